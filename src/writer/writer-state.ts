import type { Json } from '../base/json.js'
import type { FileHandle } from '../contracts/file-system.js'
import type { ColumnStatistics } from '../contracts/format.js'
import type { Schema } from '../records/schema.js'
import type { Sealed } from '../state/seal.js'

/** A stretch of a tail file: the file's index in `tailFiles`, and where the stretch lies in it. */
export type StoredSegment = readonly [file: number, offsetBytes: number, lengthBytes: number]

export type InProgressFile = {
  readonly bucket: string
  readonly path: string
  readonly rows: number
  readonly createdMs: number
  readonly lastWriteMs: number
  /** An index into `schemas`. */
  readonly schema: number | null
  /** The blocks written so far. Null before the first. */
  readonly handle: FileHandle | null
  /** The snapshot of the bulk writer or the compressor. */
  readonly blocks: Json
  /** What has not yet filled a block. */
  readonly tail: readonly StoredSegment[]
  readonly tailRows: number
  readonly tailBytes: number
}

export type ClosedFile = {
  readonly bucket: string
  readonly rows: number
  readonly createdMs: number
  readonly handle: FileHandle
  /** @internal Only if the destination collects them. */
  readonly statistics?: readonly ColumnStatistics[] | undefined
}

/** Closed, but kept back until a bounded job ends. */
export type HeldFile = ClosedFile & {
  /** @internal An index into `schemas`, if the writer's schema has widened since the file was written. */
  readonly schema?: number | undefined
}

/** `since` is the first checkpoint that listed it. */
export type PendingFile = ClosedFile & {
  readonly since: number
  /** @internal An index into `schemas`, if the destination asks for each file's. */
  readonly schema?: number | undefined
}

/** A complete file under a hidden name, which the table committer merges with others. */
export type SmallFile = {
  readonly bucket: string
  readonly path: string
  readonly rows: number
  readonly sizeBytes: number
  readonly createdMs: number
  /** An index into `schemas`. */
  readonly schema: number | null
}

/** Identifies one snapshot of one writer. */
export type SnapshotId = {
  /** Names the writer's folder. */
  readonly writerId: string
  /** Tells this writer from an earlier one of the same id that has been removed. */
  readonly lineage: string
  /** Grows each time that a writer of this id takes over. */
  readonly epoch: number
  readonly checkpointId: number
}

export type WriterStateContent = SnapshotId & {
  readonly path: string
  /** The random part of this run's file names. */
  readonly uid: string
  /** The format and compression that the in-progress files are in. */
  readonly format: Json
  /** Of all records so far. */
  readonly schema: Schema | null
  readonly watermark: number | null
  readonly isFinished: boolean
  readonly inProgress: readonly InProgressFile[]
  readonly schemas: readonly Schema[]
  readonly tailFiles: readonly string[]
  /** Closed, and published when this checkpoint is committed or restored. */
  readonly pending: readonly PendingFile[]
  readonly held: readonly HeldFile[]
  readonly toCompact: readonly SmallFile[]
  /** Writers that were merged into this one, and whose folders may still hold its files. */
  readonly absorbed: readonly SnapshotId[]
}

/** One writer's part of a checkpoint: plain data, to be stored as it is. Do not rely on its members. */
export type WriterState = Sealed<WriterStateContent>

/** The staged data that a state needs. */
export interface Needs {
  readonly handles: readonly FileHandle[]
  readonly tailFiles: readonly string[]
}

export function needsOf(states: readonly WriterStateContent[]): Needs {
  const files = states.flatMap((state) => [...state.inProgress, ...state.pending, ...state.held])
  return { handles: files.flatMap((file) => file.handle ?? []), tailFiles: states.flatMap((state) => state.tailFiles) }
}
