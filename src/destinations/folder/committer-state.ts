import type { Schema } from '../../records/schema.js'
import type { Sealed } from '../../state/seal.js'
import type { WriterState } from '../../writer/writer-state.js'
import type { TableState } from '../table/table-state.js'

export type WaitingFile = {
  readonly path: string
  readonly rows: number
  readonly sizeBytes: number
  readonly createdMs: number
}

/** Small files that can become one: those of one bucket and schema. */
export type WaitingGroup = {
  readonly bucket: string
  readonly schema: Schema | null
  readonly sinceMs: number
  readonly sinceCheckpoint: number
  readonly files: readonly WaitingFile[]
}

/** An older file of a partition that is overwritten. */
export type ReplacedFile = readonly [path: string, version: string]

/** A bucket with data that has not been announced, and when the oldest of it was begun. */
export type OpenPartition = readonly [bucket: string, sinceMs: number]

/** What follows once a checkpoint's files are published. All of it is safe to repeat. */
export type FollowUp = {
  /** Small files that were merged, and orphans. */
  readonly spent: readonly string[]
  /** Older files of the partitions that were overwritten. */
  readonly replaced: readonly ReplacedFile[]
  readonly partitions: readonly string[]
  readonly schema: Schema | null
}

/** The committer's part of a checkpoint: plain data, to be stored as it is. Do not rely on its members. */
export type CommitterState = Sealed<{
  readonly writer: WriterState
  readonly waiting: readonly WaitingGroup[]
  readonly openPartitions: readonly OpenPartition[]
  readonly followUps: readonly FollowUp[]
  /** @internal */
  readonly table?: TableState | undefined
}>

/** The small files that wait to be merged. */
export function waitingFilesOf(groups: readonly WaitingGroup[] = []): (WaitingFile & { readonly bucket: string })[] {
  return groups.flatMap(({ bucket, files }) => files.map((file) => ({ ...file, bucket })))
}
