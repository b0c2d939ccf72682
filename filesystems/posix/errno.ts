import { MillraceError, StorageError, type StorageErrorCode } from '../../src/base/errors.js'

type Meaning = readonly [code: StorageErrorCode, problem: string, remedy: string]

const DENIED: Meaning = ['ACCESS_DENIED', 'permission denied', 'Check the permissions of the path and its folders']
const FULL: Meaning = ['NO_SPACE', 'the disk or quota is full', 'Free some space and run again; the job resumes']
const MEANINGS: Readonly<Record<string, Meaning>> = {
  ENOENT: ['NOT_FOUND', 'no such file or folder', 'Check the path'],
  EEXIST: ['ALREADY_EXISTS', 'a file of that name exists', 'Move it away, or choose another name'],
  ENOTDIR: ['IO_ERROR', 'a part of the path is a file, not a folder', 'Choose another path'],
  EISDIR: ['IO_ERROR', 'this is a folder, not a file', 'Choose another path'],
  ENAMETOOLONG: ['IO_ERROR', 'the name is too long for this disk', 'Use shorter names or partition values'],
  EACCES: DENIED,
  EPERM: DENIED,
  EROFS: ['ACCESS_DENIED', 'the disk is read-only', 'Choose another place'],
  ENOSPC: FULL,
  EDQUOT: FULL,
  EFBIG: ['NO_SPACE', 'the file is larger than this disk or process allows', 'Roll smaller files, or raise the limit'],
  EMFILE: ['IO_ERROR', 'too many files are open', 'Raise the limit (ulimit -n) and run again'],
  EXDEV: ['MISCONFIGURED', 'it lies on another mount than the staged file', 'Keep the whole destination on one mount'],
}

export function hasErrno(error: unknown, ...codes: string[]): boolean {
  return error instanceof Error && codes.includes((error as NodeJS.ErrnoException).code ?? '')
}

/** The result, or undefined if the call failed in one of these expected ways. */
export async function unless<T>(codes: readonly string[], call: Promise<T>): Promise<T | undefined> {
  try {
    return await call
  } catch (error) {
    if (hasErrno(error, ...codes)) return undefined
    throw error
  }
}

export const MISSING = ['ENOENT', 'ENOTDIR'] as const

export function toStorageError(error: unknown, path: string): unknown {
  const { code: errno, syscall } = error as NodeJS.ErrnoException
  if (error instanceof MillraceError || typeof errno !== 'string') return error
  const lacksLinks = syscall === 'link' && ['EPERM', 'ENOTSUP', 'EOPNOTSUPP', 'ENOSYS'].includes(errno)
  const [code, problem, remedy]: Meaning = lacksLinks
    ? [
        'MISCONFIGURED',
        'this disk refuses hard links, which publishing without replacing needs',
        'Write to another disk',
      ]
    : (MEANINGS[errno] ?? ['IO_ERROR', `the disk failed with ${errno}`, 'Check the disk and run again'])
  return new StorageError({ code, path, problem, remedy, cause: error })
}

/** Runs system calls on behalf of `path`, and turns their errors into `StorageError`s. */
export async function atPath<T>(path: string, calls: () => Promise<T>): Promise<T> {
  try {
    return await calls()
  } catch (error) {
    throw toStorageError(error, path)
  }
}
