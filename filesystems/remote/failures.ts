import { isStorageError, MillraceError, StorageError, type StorageErrorCode } from '../../src/base/errors.js'

export const storageError = (code: StorageErrorCode, path: string, problem: string, remedy: string): StorageError =>
  new StorageError({ code, path, problem, remedy })

export const nameTaken = (path: string): StorageError =>
  storageError('ALREADY_EXISTS', path, 'another file already has this name', 'Move it away and run again')

export const fileChanged = (path: string): StorageError =>
  storageError('FILE_CHANGED', path, 'the file changed while it was being read', 'Run again once it is complete')

export const notFound = (path: string): StorageError =>
  storageError('NOT_FOUND', path, 'there is no such file', 'Check the location')

export const missingBucket = (path: string, kind: 'bucket' | 'container'): StorageError =>
  storageError('MISCONFIGURED', path, `the ${kind} does not exist`, `Create it, or check its name and the endpoint`)

/** A size that the store left out is unknown, not zero: the file would pass for empty, and could be deleted unread. */
export function statedSize(path: string, size: number | string | undefined): number {
  if (/^\d+$/.test(String(size))) return Number(size)
  throw storageError(
    'IO_ERROR',
    path,
    'the store does not tell the size of this file',
    'Check the endpoint and any proxy',
  )
}

export function reencoded(path: string): StorageError {
  const problem = 'the object was re-encoded on its way here, so its bytes are not those that are stored'
  return storageError('IO_ERROR', path, problem, 'Store it without a Content-Encoding, or read it without a proxy')
}

export function stagedDataLost(target: string, what = 'its unpublished data is missing or damaged'): StorageError {
  const problem = `${what}: a lifecycle rule may have removed it, or a newer run has taken over`
  const remedy =
    'If no newer run is at work, make such rules wait longer than a job can be down, ' +
    'and run the job into a new destination to write these records again'
  return storageError('STAGED_DATA_LOST', target, problem, remedy)
}

/** What a status means on every store. `detail` is the store's own explanation. */
export function statusError(path: string, status: number, detail: string, accessRemedy: string): StorageError {
  const answer = `HTTP ${status}${detail === '' ? '' : `, ${detail.replace(/\s+/g, ' ').slice(0, 300)}`}`
  if (status === 401 || status === 403)
    return storageError('ACCESS_DENIED', path, `access is denied (${answer})`, accessRemedy)
  if (status === 404) return notFound(path)
  if (status === 429 || status === 503) {
    const remedy = 'Run again later, or checkpoint less often (checkpointEvery, --checkpoint-every)'
    return storageError('THROTTLED', path, `the store is limiting requests (${answer})`, remedy)
  }
  if (status === 408 || (status >= 500 && status !== 501))
    return storageError('UNAVAILABLE', path, `the store failed (${answer})`, 'Run again later')
  return storageError('IO_ERROR', path, `the store refused the request (${answer})`, 'Check the location and options')
}

// Not ENOTFOUND, which a resolver under load also gives for a name that exists.
const WRONG_ENDPOINT = /^(EPROTO|ERR_INVALID_URL|ERR_TLS_.*|.*CERT.*|UNABLE_TO_VERIFY_.*)$/

/** A request that got no whole answer. The cause is left out, because SDKs attach the request with its secrets. */
export function transportError(path: string, error: unknown): MillraceError {
  if (error instanceof MillraceError) return error
  const { code = '', message = '' } = error as NodeJS.ErrnoException
  const detail = (message || code).split('\n')[0]!.replace(/\?\S+/g, '')
  if (WRONG_ENDPOINT.test(code))
    return storageError('MISCONFIGURED', path, `the store cannot be reached (${detail})`, 'Check the endpoint')
  const remedy = 'Check the network and the endpoint, then run again'
  return storageError('UNAVAILABLE', path, `the connection to the store failed (${detail})`, remedy)
}

/** Undefined instead of a failure with one of these codes. */
export async function ignoring<T>(codes: StorageErrorCode[], call: Promise<T>): Promise<T | undefined> {
  try {
    return await call
  } catch (error) {
    if (isStorageError(error, ...codes)) return undefined
    throw error
  }
}
