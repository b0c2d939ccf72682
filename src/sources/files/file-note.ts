import type { FileStatus } from '../../contracts/file-system.js'
import type { SplitPosition } from './split.js'

/** How far a followed file has been read, and how to recognize it under any name. */
export type FollowMark = {
  readonly identity: string | null
  readonly sizeBytes: number
  /** Of its first and last bytes up to `sizeBytes`. */
  readonly fingerprint: number
  readonly position: SplitPosition | null
  /** @internal Of its first line, its first two, and so on. They tell a copy that is shorter than `sizeBytes`. */
  readonly lineChecksums?: readonly number[] | undefined
  /** @internal It is compressed. The size and the fingerprint are of the stored bytes, and the position is in the content. */
  readonly isPacked?: boolean | undefined
  /** @internal It is rotated, and is read to its very end. */
  readonly isFinished?: boolean | undefined
  /** @internal It lies outside the source and is from before its log was followed, so it is never read. */
  readonly isIgnored?: boolean | undefined
  /** @internal The user has been told that it is gone. */
  readonly isReported?: boolean | undefined
}

/** What is remembered about a file that has been read. */
export interface FileNote {
  readonly version: string
  readonly modifiedMs: number
  readonly mark?: FollowMark | undefined
}

export function writeNote(
  { version, modifiedMs }: Pick<FileStatus, 'version' | 'modifiedMs'>,
  mark?: FollowMark,
): string {
  return JSON.stringify([version, Math.ceil(modifiedMs / 1000), ...(mark ? [mark] : [])])
}

export function readNote(text: string): FileNote {
  const [version, modifiedSeconds, mark] = JSON.parse(text) as [string, number, FollowMark?]
  return { version, modifiedMs: modifiedSeconds * 1000, mark }
}
