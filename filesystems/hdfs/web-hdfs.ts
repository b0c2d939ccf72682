import type { IncomingMessage } from 'node:http'
import { json } from 'node:stream/consumers'
import type { StorageError } from '../../src/base/errors.js'
import { parentOf } from '../../src/base/paths.js'
import type { RetryPolicy } from '../../src/base/retry.js'
import { ignoring, nameTaken, notFound, statusError, storageError, transportError } from '../remote/failures.js'
import { errorBody, type HttpRequest, queryString, sendHttp } from '../remote/http.js'
import { refuseDotNames, splitLocation } from '../remote/location.js'

export interface HdfsAccess {
  /** The user, on a cluster without Kerberos. `HADOOP_USER_NAME`. Default: the name of the system's user. */
  readonly user?: string | undefined
  /** In its URL-safe form, or a function that gives the current one. `MILLRACE_HDFS_DELEGATION_TOKEN`. */
  readonly delegationToken?: string | (() => string | Promise<string>) | undefined
}

export interface HdfsStatus {
  readonly pathSuffix: string
  readonly type: 'FILE' | 'DIRECTORY' | 'SYMLINK'
  readonly length: number
  readonly modificationTime: number
  /** The inode, which a rename keeps and no other file ever gets. */
  readonly fileId: number
}

export type Query = { readonly op: string } & Parameters<typeof queryString>[0]

const ACCESS_REMEDY =
  "Check the file's permissions and the user (HADOOP_USER_NAME); with Kerberos, give a current delegation token " +
  '(MILLRACE_HDFS_DELEGATION_TOKEN)'
// HDFS answers 403 for nearly every exception, so only the name tells them apart.
const DENIED = /AccessControl|Security|InvalidToken|Authorization/
const PASSING =
  /Retriable|SafeMode|RecoveryInProgress|AlreadyBeingCreated|LeaseExpired|BlockMissing|NotReplicated|^IOException$|EOF|Socket|Connect/

async function responseError(
  path: string,
  response: IncomingMessage,
  token: string | undefined,
): Promise<StorageError> {
  type Body = { RemoteException: { exception?: string; message?: string } }
  const { exception = '', message = '' } = (await errorBody<Body>(response)).RemoteException ?? {}
  const firstLine = (token ? message.replaceAll(token, '***') : message).split('\n')[0]!
  const detail = exception && `${exception}: ${firstLine}`
  if (exception === 'FileAlreadyExistsException') return nameTaken(path)
  if (exception === 'FileNotFoundException') return notFound(path)
  if (exception.includes('Quota'))
    return storageError('NO_SPACE', path, `a quota is used up (${detail})`, 'Free some space')
  if (exception === 'StandbyException')
    return storageError('UNAVAILABLE', path, 'this NameNode is on standby', 'Name the active one, or a gateway')
  if (exception === '' && response.statusCode === 404)
    return storageError('MISCONFIGURED', path, 'this is no WebHDFS server', "Give the NameNode's HTTP port, often 9870")
  const status = DENIED.test(exception) ? 403 : PASSING.test(exception) ? 500 : exception ? 400 : response.statusCode!
  return statusError(path, status, detail, ACCESS_REMEDY)
}

/** The path as the NameNode knows it. */
const innerPath = (path: string): string => `/${splitLocation(path).key}`

/** The operations of WebHDFS, on whole locations. */
export class WebHdfs {
  readonly retry: RetryPolicy
  readonly #access: HdfsAccess

  constructor(access: HdfsAccess, retry: RetryPolicy) {
    this.#access = access
    this.retry = retry
  }

  /** An operation of the NameNode that is safe to repeat. */
  call<T>(method: string, path: string, query: Query): Promise<T> {
    return this.retry.run(path, async (signal) => {
      const response = await this.sendOnce(path, query, { method, signal })
      if (response.headers['content-length'] === '0') return void response.resume() as T
      return (json(response) as Promise<T>).catch((error: unknown) => Promise.reject(transportError(path, error)))
    })
  }

  /** Asks the NameNode without the body, and sends that only to the DataNode which the answer names. */
  async sendOnce(path: string, query: Query, request: Omit<HttpRequest, 'url'>): Promise<IncomingMessage> {
    refuseDotNames(path)
    const { scheme, authority } = splitLocation(path)
    const { user, delegationToken } = this.#access
    const delegation = typeof delegationToken === 'function' ? await delegationToken() : delegationToken
    const [protocol, port] = scheme === 'swebhdfs' ? ['https', 9871] : ['http', 9870]
    const host = /:\d+$/.test(authority) ? authority : `${authority}:${port}`
    const escaped = innerPath(path).split('/').map(encodeURIComponent).join('/')
    const identity = delegation ? { delegation } : { 'user.name': user }
    const url = `${protocol}://${host}/webhdfs/v1${escaped}?${queryString({ ...query, ...identity })}`
    // Clusters that guard against forged requests want this header.
    const headers = { 'content-type': 'application/octet-stream', 'x-xsrf-header': 'true' }
    try {
      let response = await sendHttp({ ...request, url, headers, body: [] })
      if (response.statusCode === 307) {
        const location = new URL(response.resume().headers.location!, url).href
        response = await sendHttp({ ...request, url: location, headers })
      } else if (response.statusCode! < 300 && request.body !== undefined) {
        response.resume()
        throw storageError('IO_ERROR', path, 'the server named no DataNode', 'Check that it speaks WebHDFS')
      }
      if (response.statusCode! < 300) return response
      throw await responseError(path, response, delegation)
    } catch (error) {
      throw transportError(path, error)
    }
  }

  async status(path: string): Promise<HdfsStatus | undefined> {
    const call = this.call<{ FileStatus: HdfsStatus }>('GET', path, { op: 'GETFILESTATUS' })
    return (await ignoring(['NOT_FOUND'], call))?.FileStatus
  }

  /** One try, since neither operation can be repeated. The bytes are on the DataNodes when it resolves. */
  async writeOnce(
    op: 'CREATE' | 'APPEND',
    path: string,
    body: HttpRequest['body'],
    signal: AbortSignal,
  ): Promise<void> {
    const request = { method: op === 'CREATE' ? 'PUT' : 'POST', body, signal }
    const response = await this.sendOnce(path, op === 'CREATE' ? { op, overwrite: false } : { op }, request)
    response.resume()
  }

  /** Never replaces. False if nothing moved, which includes a move whose answer was lost: look at `to` to find out. */
  async rename(from: string, to: string): Promise<boolean> {
    // Without `renameoptions`, a folder at the destination would receive the file.
    const query = { op: 'RENAME', destination: innerPath(to), renameoptions: 'NONE' }
    const tryRename = (): Promise<boolean | undefined> =>
      ignoring(
        ['NOT_FOUND', 'ALREADY_EXISTS'],
        this.call<{ boolean: boolean } | undefined>('PUT', from, query).then((answer) => answer?.boolean ?? true),
      )
    // More than once, because another process may remove the folder while it is empty.
    for (let round = 0; round < 4; round++) {
      if (await tryRename()) return true
      if ((await this.status(from)) === undefined || (await this.status(to)) !== undefined) return false
      await this.call('PUT', parentOf(to), { op: 'MKDIRS' })
    }
    throw storageError('IO_ERROR', to, 'HDFS refused to move the file here', 'Check the permissions of its folder')
  }

  /** A file or an empty folder. */
  async delete(path: string): Promise<void> {
    await ignoring(['NOT_FOUND'], this.call('DELETE', path, { op: 'DELETE', recursive: false }))
  }

  async *children(folder: string): AsyncIterable<HdfsStatus> {
    type Statuses = { FileStatuses: { FileStatus: HdfsStatus[] } }
    type Batch = { DirectoryListing: { partialListing: Statuses; remainingEntries: number } }
    for (let startAfter: string | undefined; ; ) {
      // With the manual's spelling, `startAfter`, the same page came back for ever for names with a space, + and %.
      const call = this.call<Batch>('GET', folder, { op: 'LISTSTATUS_BATCH', startafter: startAfter })
      const listing = (await ignoring(['NOT_FOUND'], call))?.DirectoryListing
      const entries = listing?.partialListing.FileStatuses.FileStatus ?? []
      if (startAfter !== undefined && entries.some((entry) => entry.pathSuffix === startAfter))
        throw storageError(
          'IO_ERROR',
          folder,
          'the server repeats a page of the listing',
          'Check any gateway before it',
        )
      // A file lists itself, without a name.
      yield* entries.filter((entry) => entry.pathSuffix !== '')
      if (!listing?.remainingEntries) return
      startAfter = entries.at(-1)!.pathSuffix
    }
  }
}
