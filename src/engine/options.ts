import type { Clock } from '../base/clock.js'
import type { Json } from '../base/json.js'
import type { Duration, Size } from '../base/units.js'
import { optionNames } from '../base/usage.js'
import type { FileSystem } from '../contracts/file-system.js'
import type { BadRecordHandler, BadRecordPolicy } from '../destinations/bad-records.js'
import type { FileSink } from '../destinations/file-sink.js'
import type { Row } from '../records/schema.js'
import type { FileSource } from '../sources/files/file-source.js'
import type { KafkaSource } from '../sources/kafka/kafka-source.js'
import type { ReplayableSource } from '../sources/replayable.js'
import type { Transform } from '../stages/transform.js'
import type { JobEvent, Logger } from './events.js'

// biome-ignore lint/suspicious/noExplicitAny: the position is the source's own business
type SingleTaskSource<In> = FileSource<In> | ReplayableSource<In, any>

export type AnySource<In> = SingleTaskSource<In> | KafkaSource<In>
export type AnyJob<In = unknown, Out = In> = JobDefinition<In, Out, AnySource<In>>

/** What a job does. This is also what a job module exports by default. */
export interface JobDefinition<In = Row, Out = In, Source = SingleTaskSource<In>> {
  readonly source: Source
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
  /** How many readers and writers work at once. Default: 1, or the number of cores for a job module that reads files. */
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

export interface RunOptions<In = Row, Out = In, Source = SingleTaskSource<In>> extends JobDefinition<In, Out, Source> {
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

export type AnyRunOptions<In = unknown, Out = In> = RunOptions<In, Out, AnySource<In>>

export const RUN_OPTIONS = optionNames<RunOptions>()(
  'source sink transform onBadRecord checkpointEvery state name memory parallelism shuffle acceptDuplicates signal module onEvent logger clock random',
)
