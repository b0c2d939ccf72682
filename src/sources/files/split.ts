import { StorageError } from '../../base/errors.js'
import type { Json } from '../../base/json.js'
import type { FileStatus } from '../../contracts/file-system.js'
import type { TableRead } from './table-position.js'

export type SplitPosition = {
  /** The format's own position. */
  readonly at?: Json | undefined
  /** In an archive: how many entries are done. */
  readonly entry?: number | undefined
  /** Records after `at` that have been delivered. */
  readonly skip?: number | undefined
}

/** A part of one file, and the unit of work of a reader. Plain data. */
export type FileSplit = {
  readonly id: string
  readonly file: FileStatus
  /** The folder below which `key=value` names are partitions. */
  readonly root: string
  readonly start: number
  /** Null if the split runs to the end of the file. */
  readonly end: number | null
  /** The hosts that have these bytes on their own disks. */
  readonly hosts: readonly string[]
  readonly position?: SplitPosition | undefined
  /** How many of its bytes have been read. */
  readonly doneBytes?: number | undefined
  /** The file is followed as it grows. */
  readonly growing?: boolean | undefined
  /** @internal Of a followed file, which may be truncated and written again while it is read. */
  readonly fingerprint?: number | undefined
  /** @internal Of a file that a table lists. Its status is then made up, as the file never changes. */
  readonly table?: TableRead | undefined
}

/** How far a reader has come in one split. */
export type SplitProgress = {
  readonly id: string
  readonly status: 'reading' | 'done' | 'missing' | 'changed'
  readonly position: SplitPosition | undefined
  readonly doneBytes: number
  /** Set if the file had changed before its first record was read, and this version was read instead. */
  readonly file?: FileStatus | undefined
  readonly maxEventTime?: number | undefined
  /** @internal Set if a part of the file was passed over, and says which. Such a file is not deleted or archived. */
  readonly unread?: string | undefined
}

export function splitBytes({ start, end, file }: FileSplit): number {
  return Math.max(0, (end ?? file.sizeBytes) - start)
}

export function fileGone(path: string): StorageError {
  return new StorageError({
    code: 'NOT_FOUND',
    path,
    problem: 'the file was listed, but is gone before all of it was read',
    remedy: 'Put it back, or go on without it with onMissingFile: "skip" (--on-missing-file skip)',
  })
}
