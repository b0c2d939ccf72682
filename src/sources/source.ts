// What the engine needs of a source. A coordinator in the job's thread holds the position and hands out work; a reader
// in each lane turns work into chunks, and reports which of them are in the writer.

import type { Json } from '../base/json.js'
import type { BadRecord } from '../contracts/format.js'
import type { Schema } from '../records/schema.js'
import type { Chunk, Stage } from '../stages/chunk.js'
import type { SourceMetrics } from './files/coordinator.js'

/** A chunk as the source gives it. */
export interface SourceChunk<T> extends Chunk<T> {
  /** Records in the same stretch of input that could not be read. */
  readonly bad: readonly BadRecord[]
  readonly watermark?: number | undefined
  /** Call once it is in the writer, with what the stages made of it, so that the next report covers it. */
  accept(output: Chunk): void
  /** Of a chunk that holds many small files: the same as one chunk for each, to be accepted instead of it. */
  parts?(): readonly SourceChunk<T>[]
}

export interface LaneReader<T> {
  /** Ends soon after the signal aborts. */
  chunks(signal: AbortSignal): AsyncIterable<SourceChunk<T>>
  /** What has been accepted since the last call, or null. */
  takeReport(): Json
  /** Of all that it has read, if the source keeps one widening schema. */
  readonly schema: Schema | undefined
  /** Its own buffers set off the garbage collector often enough, so the lane need not. */
  readonly causesCollections?: boolean
}

export interface LaneReaderOptions {
  readonly schema: Schema | undefined
  /** A value that needs a wider type is a bad record, because files with the present one may be published. */
  readonly keepsTypes: boolean
  /** The destination has these as text, in any letter case. Guessing another type would turn `1.50` into `1.5`. */
  readonly textColumns?: readonly string[] | undefined
  /** Null if there is none. Work is plain data, so that it can go to another thread. */
  nextWork(): Promise<unknown>
  /** Offers a wider schema to the tasks that share one, and resolves with what they all have now. */
  shareSchema(found: Schema): Promise<Schema>
  warn(message: string): void
}

/** A source as a lane sees it. */
export interface LaneSource<T> {
  createReader(options: LaneReaderOptions): LaneReader<T> | Promise<LaneReader<T>>
  /** The filter, projection and validation that the source's options ask for. */
  createStages(): Stage[]
}

/** The part of a source that takes part in checkpoints. Its position is made up of the lanes' reports. */
export interface SourcePosition {
  report(report: Json): void
  snapshot(checkpointId: number): Json
  /** What was read before `publishedBeforeMs` is in finished files. */
  commit?(checkpointId: number, publishedBeforeMs: number): Promise<void>
  readonly watermark: number
}

export interface SourceCoordinator extends SourcePosition {
  /** Finds the first work, and throws if the source cannot be read at all. */
  prepare(): Promise<void>
  /** Answers a lane's request for work. `host` is where the lane runs, if not here. */
  nextWork(laneId: string, host?: string): Promise<Json>
  /** About how many bytes of input some work is, where that is known. */
  sizeOf?(work: unknown): number
  /** Throws if the options do not match the input that has been read. */
  check?(): void
  readonly metrics?: SourceMetrics
}

export interface SourceCoordinatorOptions {
  readonly restore: Json
  readonly lanes: number
  readonly isBounded: boolean
  warn(message: string): void
}

/** A source that one task reads as a whole. */
export interface SourceDriver<T> extends LaneSource<T> {
  readonly isBounded: boolean
  /** Whether the input's end is the end of the data, as opposed to a pause. */
  readonly ends: boolean
  readonly maxLanes: number
  /** Whether input is deleted once it is read. */
  readonly deletesInput: boolean
  /** The source's own option, which is for iterating it. */
  readonly onBadRecord?: unknown
  /** See `ReplayableSource`. */
  readonly identity?: string | undefined
  /** The files, folders and globs that it reads. */
  readonly paths: readonly string[]
  readonly settings: { readonly selection: Readonly<Record<string, Json>>; readonly typing: Json; readonly input: Json }
  createCoordinator(options: SourceCoordinatorOptions): Promise<SourceCoordinator>
  /** The position after a run that began afresh although `earlier` had been read. */
  combine(earlier: Json, later: Json): Json
}
