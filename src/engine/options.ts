import type { Clock } from '../base/clock.js'
import type { Json } from '../base/json.js'
import type { Duration, Size } from '../base/units.js'
import { optionNames } from '../base/usage.js'
import type { FileSystem } from '../contracts/file-system.js'
import type { BadRecord } from '../contracts/format.js'
import type { FileSink } from '../destinations/file-sink.js'
import type { Batch } from '../records/batch.js'
import type { Row } from '../records/schema.js'
import type { FileSource } from '../sources/files/file-source.js'
import type { BadRecordHandler, BadRecordPolicy } from '../stages/bad-records.js'
import type { JobEvent, Logger } from './events.js'

export interface SourcePage<T, Position> {
  readonly records: Batch<T>
  /** Where to continue after these records. Plain JSON data. */
  readonly position: Position
  /** Records in the same stretch that could not be read. */
  readonly bad?: readonly BadRecord[] | undefined
  /** Each record's event time in milliseconds. */
  readonly timestamps?: ArrayLike<number> | undefined
  readonly watermark?: number | undefined
}

/** Anything that can go on from a position: a database cursor, a paged API, a log. */
export interface ReplayableSource<T, Position = Json> {
  /**
   * Names what is read, such as `'shop.orders'`, without any secret. It is stored with the position, and a source of
   * another identity is then refused instead of being given that position.
   */
  readonly identity?: string | undefined
  /** The records after `position`, or from the start. */
  read(position: Position | undefined, signal: AbortSignal): AsyncIterable<SourcePage<T, Position>>
  /** Publish nothing before the end, and give all files one schema. Default: false, so files appear as they roll. */
  readonly isBounded?: boolean | undefined
  /** Everything up to here is safe, and will not be asked for again. */
  commit?(position: Position): Promise<void> | void
}

export type Transformed<Out> = Out | readonly Out[] | null | undefined

/**
 * Returns a record, an array of records, or null or undefined to drop it. What it returns is copied, so it may reuse its
 * objects. After a crash it gets the records since the last checkpoint again; only one result is kept. Throwing a
 * `SchemaError` makes the record a bad one.
 */
export type Transform<In, Out> = (record: In) => Transformed<Out> | Promise<Transformed<Out>>

/** What a job does. This is also what a job module exports by default. */
export interface JobDefinition<In = Row, Out = In> {
  // biome-ignore lint/suspicious/noExplicitAny: the position is the source's own business
  readonly source: FileSource<In> | ReplayableSource<In, any>
  readonly sink: FileSink<Out>
  readonly transform?: Transform<In, Out> | undefined
  /** Default: `'fail'`. `'quarantine'` keeps each bad record, once, under `_rejected` in the destination. */
  readonly onBadRecord?: BadRecordPolicy | BadRecordHandler | undefined
  /** Default: `'10 s'`. */
  readonly checkpointEvery?: Duration | undefined
  /** The folder for checkpoints. Default: `_millrace` in the destination. */
  readonly state?: string | { readonly path: string; readonly fileSystem?: FileSystem | undefined } | undefined
  /** Tells apart jobs that write into one destination. Default: `'job'`. */
  readonly name?: string | undefined
  /** For the whole process. Default: `'512 MiB'`. */
  readonly memory?: Size | undefined
  /** How many readers and writers work at once. Default: 1, or the number of cores for a job module. */
  readonly parallelism?: number | undefined
  /** Send each bucket's records to one writer, so that more writers do not mean more files. */
  readonly shuffle?: boolean | undefined
  /** Go on from state that is older than what has been published, or from none. */
  readonly acceptDuplicates?: boolean | undefined
}

/** Where a worker thread gets the job from: a module whose default export is the job, or a function of `args`. */
export type JobModule = {
  readonly url: string
  readonly args?: Json | undefined
  /** Replace the settings that the module gives. */
  readonly overrides?: Omit<JobDefinition, 'source' | 'sink' | 'transform'> | undefined
}

export interface RunOptions<In = Row, Out = In> extends JobDefinition<In, Out> {
  /** Stops the job. A continuous one publishes its open files and resolves; a bounded one checkpoints and rejects. */
  readonly signal?: AbortSignal | undefined
  /** Lets the parallel readers and writers run on worker threads instead of this one. */
  readonly module?: JobModule | undefined
  readonly onEvent?: ((event: JobEvent) => void) | undefined
  /** Default: warnings go to `process.emitWarning`, unless there is an `onEvent`. */
  readonly logger?: Logger | undefined
  readonly clock?: Clock | undefined
  /** Replaces the system's randomness in state, so that a simulation can be replayed. */
  readonly random?: (() => number) | undefined
}

export const RUN_OPTIONS = optionNames<RunOptions>()(
  'source sink transform onBadRecord checkpointEvery state name memory parallelism shuffle acceptDuplicates signal module onEvent logger clock random',
)
