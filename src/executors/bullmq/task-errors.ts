import { isStorageError, MillraceError } from '../../base/errors.js'
import { isInputFault } from '../../engine/failures.js'
import type { FileSplit } from '../../sources/files/split.js'
import { decodeError, encodeError } from '../threads/rpc.js'

/** Whether any worker would fail in the same way, so that another try is of no use. */
export function isFinal(error: unknown): boolean {
  return isInputFault(error) || isStorageError(error, 'FILE_CHANGED')
}

/** BullMQ keeps only the message of an error, so the whole error goes there. */
export function packError(error: unknown): string {
  return JSON.stringify(encodeError(error))
}

/** A reason that is not a packed error is BullMQ's own: the task stalled too often. */
export function unpackError(reason: string, splits: readonly FileSplit[] = []): Error {
  if (reason.startsWith('{')) return decodeError(JSON.parse(reason))
  return new MillraceError('WORKER_DIED', splits[0]?.file.path, {
    problem: `one worker after another died or froze on the task that begins here (${reason})`,
    remedy: "Check the workers' logs and memory, then run again; the job resumes from its last checkpoint",
  })
}
