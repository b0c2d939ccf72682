import type { IncomingMessage } from 'node:http'
import { json } from 'node:stream/consumers'
import type { Storage, StorageOptions } from '@google-cloud/storage'
import type { StorageError } from '../../src/base/errors.js'
import type { RetryPolicy } from '../../src/base/retry.js'
import { environmentFlag, environmentText } from '../remote/environment.js'
import { missingBucket, nameTaken, statusError, storageError, transportError } from '../remote/failures.js'
import { errorBody, type HttpRequest, queryString, sendHttp } from '../remote/http.js'
import { splitLocation } from '../remote/location.js'

export interface GcsAccess {
  /** Your own client. Its endpoint and credentials are used. */
  readonly client?: Storage
  /** `STORAGE_EMULATOR_HOST`. Requests to it are anonymous, unless credentials are given here. */
  readonly endpoint?: string
  /** Default: Application Default Credentials, such as `GOOGLE_APPLICATION_CREDENTIALS`. */
  readonly credentials?: StorageOptions['credentials']
  readonly keyFilename?: string
  /** Sends requests without credentials. `MILLRACE_GCS_ANONYMOUS`. */
  readonly anonymous?: boolean
}

export interface GcsRequest extends Omit<HttpRequest, 'url' | 'signal'> {
  /** Below the endpoint. */
  readonly resource: string
  readonly query?: Parameters<typeof queryString>[0]
}

export const bucketResource = (path: string): string => `b/${encodeURIComponent(splitLocation(path).authority)}/o`

export const objectResource = (path: string): string =>
  `${bucketResource(path)}/${encodeURIComponent(splitLocation(path).key)}`

const ACCESS_REMEDY = 'Check the credentials, and that they have the role roles/storage.objectUser on the bucket'
const NETWORK_FAULT = /^E(CONN|TIMED|AI_|NOTFOUND|(NET|HOST)UNREACH|PIPE)/

async function responseError(path: string, response: IncomingMessage): Promise<StorageError> {
  const status = response.statusCode!
  const message = (await errorBody<{ error: { message?: string } }>(response)).error?.message ?? ''
  if (status === 404 && /bucket does not exist/i.test(message)) return missingBucket(path, 'bucket')
  if (status === 412) return nameTaken(path)
  if (status === 400 && /crc32c/i.test(message))
    return storageError('UNAVAILABLE', path, `the bytes arrived damaged (${message})`, 'Check the network')
  return statusError(path, status, message, ACCESS_REMEDY)
}

function credentialsError(path: string, error: unknown): Error {
  const { message, code, response } = error as Error & { code?: unknown; response?: { status: number } }
  const isPassing = response ? response.status === 429 || response.status >= 500 : NETWORK_FAULT.test(`${code}`)
  if (isPassing) return transportError(path, error)
  const remedy =
    'Set GOOGLE_APPLICATION_CREDENTIALS to a key file; for a public bucket, set anonymous (MILLRACE_GCS_ANONYMOUS=true)'
  // The message about a file that is not JSON would quote the key in it.
  const detail = error instanceof SyntaxError ? 'the key file is not JSON' : message.split('\n')[0]
  return storageError('MISCONFIGURED', path, `no usable Google credentials were found (${detail})`, remedy)
}

/**
 * The JSON API, with the SDK's credentials. The SDK's own calls cannot be aborted after a time-out, and its compose
 * sends neither the checksum nor the metadata that proves whose an object is.
 */
export class GcsConnection {
  readonly #access: GcsAccess
  readonly #retry: RetryPolicy
  readonly #endpoint: string
  readonly #isAnonymous: boolean
  #client: Promise<Storage> | undefined

  constructor(access: GcsAccess, retry: RetryPolicy) {
    const { client, credentials, keyFilename } = access
    const custom = client?.apiEndpoint ?? access.endpoint ?? environmentText('STORAGE_EMULATOR_HOST')
    const endpoint = (custom ?? 'https://storage.googleapis.com').replace(/(\/storage\/v1)?\/*$/, '')
    const isEmulator = client
      ? client.customEndpoint && !client.useAuthWithCustomEndpoint
      : custom !== undefined && !credentials && !keyFilename && !/\.googleapis\.com$/.test(endpoint)
    this.#access = access
    this.#retry = retry
    this.#endpoint = endpoint.includes('://') ? endpoint : `http://${endpoint}`
    this.#isAnonymous = access.anonymous ?? environmentFlag('MILLRACE_GCS_ANONYMOUS') ?? isEmulator
    this.#client = client && Promise.resolve(client)
  }

  /** A request whose answer is JSON, or empty. */
  call<T>(path: string, request: GcsRequest): Promise<T> {
    return this.#retry.run(path, async (signal) => {
      const response = await this.sendOnce(path, request, signal)
      if (request.method === 'DELETE') return void response.resume() as T
      return (json(response) as Promise<T>).catch((error: unknown) => Promise.reject(transportError(path, error)))
    })
  }

  async sendOnce(path: string, request: GcsRequest, signal: AbortSignal): Promise<IncomingMessage> {
    const url = `${this.#endpoint}/${request.resource}?${queryString(request.query ?? {})}`
    const headers = { ...request.headers, ...(await this.#authorization(path)) }
    try {
      const response = await sendHttp({ ...request, url, headers, signal })
      if (response.statusCode! < 300) return response
      throw await responseError(path, response)
    } catch (error) {
      throw transportError(path, error)
    }
  }

  async #authorization(path: string): Promise<Record<string, string>> {
    if (this.#isAnonymous) return {}
    const { credentials, keyFilename } = this.#access
    this.#client ??= import('@google-cloud/storage').then(({ Storage }) => new Storage({ credentials, keyFilename }))
    try {
      // A plain object, or `Headers` from a client with version 10 of the auth library.
      return Object.fromEntries(new Headers(await (await this.#client).authClient.getRequestHeaders(this.#endpoint)))
    } catch (error) {
      throw credentialsError(path, error)
    }
  }
}
