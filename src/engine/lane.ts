import type { Json } from '../base/json.js'
import type { Schema } from '../records/schema.js'
import type { Refusal } from '../stages/chunk.js'
import type { RefeedGuard } from '../stages/refeed-guard.js'
import type { WriterState } from '../writer/writer-state.js'
import type { LaneMetrics } from './metrics.js'
import type { Schemas } from './widening.js'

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
  /** Open the writer of quarantined records although `rejects` is empty, to clean up after an earlier one of its id. */
  readonly hadRejects?: boolean | undefined
  /** See `pipelineOf`. */
  readonly workFolder?: string | undefined
  readonly isBounded: boolean
  readonly memoryBytes: number
  /**
   * What happens when later records need wider types. `new-files`: the files so far stay as they are. `start-over`: so
   * that all files of a run have one schema. `convert`: the files so far are converted at the end, which gives one
   * schema too, and gives a transform no record twice.
   */
  readonly onWidening: 'new-files' | 'start-over' | 'convert'
}

/** A lane's place among those that buckets are shared out between. */
export type ShufflePlace = { readonly index: number; readonly count: number }

export type LaneStart = {
  readonly schemas: Schemas
  /** Rows have been written with these schemas, so in a bounded run wider ones mean converting or starting over. */
  readonly isFixed: boolean
  readonly shuffle?: ShufflePlace | undefined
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

/** Rows on their way to another lane, in one buffer that a thread can hand over without a copy. */
export type Parcel = { readonly schema: Schema; readonly bytes: Uint8Array }

/** What a lane asks of its job. */
export interface LaneHost {
  nextWork(): Promise<unknown>
  /** Throws if another run has taken over. */
  guard(): Promise<void>
  /** The first rows are about to be written, with these schemas. */
  fix(schemas: Schemas): Promise<LaneStart['shuffle']>
  /** Passes rows on to the lane that owns their buckets. Resolves with those that it refuses. */
  send(laneIndex: number, parcel: Parcel): Promise<readonly Refusal[]>
  /** Offers a wider schema to the job's other tasks, and resolves with what they all have now. */
  shareSchema(part: keyof Schemas, found: Schema): Promise<Schema>
  warn(message: string): void
  readonly refeedGuard?: RefeedGuard | undefined
}

/** For a lane that has no others beside it. */
export function soleLaneHost(host: Pick<LaneHost, 'warn'> & Partial<LaneHost>): LaneHost {
  return {
    nextWork: async () => null,
    guard: async () => {},
    fix: async () => undefined,
    send: async () => [],
    shareSchema: async (_part, found) => found,
    ...host,
  }
}

/** A reader, the stages and a writer, in this thread or another. */
export interface Lane {
  /** Resolves when the input has ended, or after `stop`. */
  run(start: LaneStart): Promise<LaneOutcome>
  /** Resolves once no chunk is under way, and takes no other until `resume`. */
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
