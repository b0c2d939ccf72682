import type { Json } from '../base/json.js'
import type { Parcel } from '../executors/local/shuffle.js'
import type { Schema } from '../records/schema.js'
import type { RefeedGuard } from '../stages/refeed-guard.js'
import type { Refusal } from '../stages/refusal.js'
import type { WriterMetrics } from '../writer/sink-writer.js'
import type { WriterState } from '../writer/writer-state.js'
import type { Schemas } from './job-state.js'

/** Plain data, so that it can go to another thread. */
export type LaneSpec = {
  /** Also the id of its writer. */
  readonly id: string
  /** The id for a new writer of quarantined records. */
  readonly rejectsId: string
  readonly writers: readonly WriterState[]
  readonly rejects: readonly WriterState[]
  readonly discardUnpublished: boolean
  readonly acceptDuplicates: boolean
  readonly isBounded: boolean
  readonly memoryBytes: number
  /** When types widen, go on and convert the earlier files at the end, so that the transform gets no record twice. */
  readonly convertsFiles: boolean
}

export type LaneStart = {
  readonly schemas: Schemas
  /** Rows have been written with these schemas, so in a bounded run wider ones mean converting or starting over. */
  readonly isFixed: boolean
  /** This lane's place among those that buckets are shared out between, if they are. */
  readonly shuffle?: { readonly index: number; readonly count: number } | undefined
}

/** `widened`: the run must start over with these schemas. */
export type LaneOutcome = { readonly widened: Schemas | undefined }

export type CheckpointRequest = { readonly checkpointId: number; readonly watermark: number; readonly finish: boolean }

/** One lane's part of a checkpoint. Its states hold exactly the records that its report covers. */
export type LaneCheckpoint = {
  readonly writer: WriterState
  readonly rejects: WriterState | undefined
  readonly report: Json
  readonly schemas: Schemas
  /** Since the lane started. */
  readonly records: number
  readonly badRecords: number
  readonly droppedRecords: number
}

export type LaneMetrics = {
  readonly writer: WriterMetrics
  readonly badRecords: number
  readonly droppedRecords: number
  readonly bytesRead: number
  /** Of its thread, if that is not the job's. */
  readonly requests?: { readonly requests: number; readonly retries: number }
}

/** What a lane asks of its job. */
export interface LaneHost {
  nextWork(): Promise<Json>
  /** Throws if another run has taken over. */
  guard(): Promise<void>
  /** The first rows are about to be written, with these schemas. */
  fix(schemas: Schemas): Promise<LaneStart['shuffle']>
  /** Passes rows on to the lane that owns their buckets. Resolves with those that it refuses. */
  send(laneIndex: number, parcel: Parcel): Promise<readonly Refusal[]>
  warn(message: string): void
  readonly refeedGuard?: RefeedGuard | undefined
}

/** A reader, the transform and a writer, in this thread or another. */
export interface Lane {
  /** Resolves when the input has ended, or after `stop`. */
  run(start: LaneStart): Promise<LaneOutcome>
  /** Resolves once no piece is under way, and takes no other until `resume`. */
  pause(): Promise<void>
  receive(parcel: Parcel): Promise<readonly Refusal[]>
  /** The schemas of what it has written. */
  schemas(): Promise<Schemas>
  /** Gives its files this schema. After false, the run must start over. */
  convertTo(schema: Schema): Promise<boolean>
  checkpoint(request: CheckpointRequest): Promise<LaneCheckpoint>
  resume(): Promise<void>
  commit(checkpointId: number): Promise<void>
  stop(): Promise<void>
  /** Frees everything. Never fails. */
  close(): Promise<void>
  readonly metrics: LaneMetrics
}
