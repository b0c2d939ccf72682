import type { Json } from '../base/json.js'
import type { BadRecord } from '../contracts/format.js'
import type { Batch } from '../records/batch.js'
import type { Schema } from '../records/schema.js'
import type { Origin } from '../stages/refusal.js'
import type { SourceMetrics } from './files/coordinator.js'

export interface SourceChunk<T> {
  readonly batch: Batch<T>
  readonly bad: readonly BadRecord[]
  /** Where it starts in the source. The same when it is read again. */
  readonly place: string
  /** Good until the next piece is asked for. It has no `record` where that is the batch's own. */
  originOf(row: number): Origin
  readonly sizeBytes: number
  readonly timestamps?: ArrayLike<number> | undefined
  readonly watermark?: number | undefined
  /** Call once the piece is in the writer, so that the next report covers it. */
  accept(): void
  /** Of a piece that holds many small files: the same as one piece for each, to be accepted instead of it. */
  parts?(): readonly SourceChunk<T>[]
}

/** One lane's end of a source. */
export interface LaneReader<T> {
  /** Ends soon after the signal aborts. */
  pieces(signal: AbortSignal): AsyncIterable<SourceChunk<T>>
  /** What has been accepted since the last call. */
  takeReport(): Json
  readonly schema: Schema | undefined
}

/** The job's end of a source: it holds the position, made up of the lanes' reports. */
export interface SourceCoordinator {
  /** Finds the first work, and throws if the source cannot be read at all. */
  prepare(): Promise<void>
  /** Answers a lane's request for work. `host` is where the lane runs, if not here. */
  nextWork(laneId: string, host?: string): Promise<Json>
  /** About how many bytes of input some work is, where that is known. */
  sizeOf?(work: Json): number
  report(report: Json): void
  snapshot(checkpointId: number): Json
  /** What was read before `publishedBeforeMs` is in finished files. */
  commit(checkpointId: number, publishedBeforeMs: number): Promise<void>
  /** Throws if the options do not match the input that has been read. */
  check(): void
  readonly watermark: number
  readonly metrics: SourceMetrics | undefined
}

export interface LaneReaderOptions {
  readonly schema: Schema | undefined
  readonly isBounded: boolean
  nextWork(): Promise<Json>
  warn(message: string): void
}

export interface SourceCoordinatorOptions {
  readonly restore: Json
  readonly lanes: number
  readonly isBounded: boolean
  warn(message: string): void
}

/** How the runtime uses one kind of source. */
export interface SourceDriver<T> {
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
  createReader(options: LaneReaderOptions): LaneReader<T>
  /** The position after a run that began afresh although `earlier` had been read. */
  combine(earlier: Json, later: Json): Json
}
