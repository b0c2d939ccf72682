import type { BlobServiceClient, BlockBlobClient, ContainerClient, RestError } from '@azure/storage-blob'
import { MillraceError, UsageError } from '../../src/base/errors.js'
import type { RetryPolicy } from '../../src/base/retry.js'
import { environmentFlag, environmentText } from '../remote/environment.js'
import { missingBucket, nameTaken, statusError, storageError, transportError } from '../remote/failures.js'
import { refuseDotNames, splitLocation } from '../remote/location.js'

export interface AzureAccess {
  /** Your own client, made with `retryOptions: { maxTries: 1 }`. It replaces the other options here. */
  readonly client?: BlobServiceClient
  /** `AZURE_STORAGE_CONNECTION_STRING`. */
  readonly connectionString?: string
  /** For locations that name none. `AZURE_STORAGE_ACCOUNT`. */
  readonly account?: string
  /** The account's URL. `AZURE_STORAGE_SERVICE_ENDPOINT`. Default: `https://ACCOUNT.blob.core.windows.net`. */
  readonly endpoint?: string
  /** `AZURE_STORAGE_KEY`. */
  readonly accountKey?: string
  /** `AZURE_STORAGE_SAS_TOKEN`. */
  readonly sasToken?: string
  /** A token credential, such as `new DefaultAzureCredential()` of `@azure/identity`. */
  readonly credential?: {
    getToken(scopes: string | string[]): Promise<{ token: string; expiresOnTimestamp: number } | null>
  }
  /** Sends requests without credentials. `MILLRACE_AZURE_ANONYMOUS`. */
  readonly anonymous?: boolean
}

export interface AzureAddress {
  readonly container: ContainerClient
  readonly blob: BlockBlobClient
  readonly key: string
  readonly abortSignal: AbortSignal
}

const ACCESS_REMEDY = 'Check the credentials, and that they have the role Storage Blob Data Contributor'
const PIPELINE = { retryOptions: { maxTries: 1 } }

export const errorCodeOf = (error: unknown): string | undefined =>
  (error as RestError).response?.headers.get('x-ms-error-code') ?? (error as RestError).code

function toAzureError(path: string, error: unknown): MillraceError {
  if (error instanceof MillraceError) return error
  const { statusCode, name, message } = error as RestError
  if (/^(CredentialUnavailable|(Aggregate)?Authentication)Error$/.test(name))
    return storageError('MISCONFIGURED', path, `the credential gave no token (${message})`, 'Sign in, or check it')
  if (statusCode === undefined || statusCode < 300) return transportError(path, error)
  const code = errorCodeOf(error) ?? ''
  if (code === 'ContainerNotFound') return missingBucket(path, 'container')
  if (code === 'BlobAlreadyExists' || code === 'ConditionNotMet') return nameTaken(path)
  const status = { Md5Mismatch: 500, PublicAccessNotPermitted: 403 }[code] ?? statusCode
  // The message is left out: that of a failed signature quotes the request.
  return statusError(path, status, code, ACCESS_REMEDY)
}

async function loadSdk(): Promise<typeof import('@azure/storage-blob')> {
  try {
    return await import('@azure/storage-blob')
  } catch (cause) {
    const problem = 'Azure locations need the package @azure/storage-blob, which could not be loaded'
    throw new UsageError({ problem, remedy: 'Run npm install @azure/storage-blob@12.32', cause })
  }
}

/** Credentials among the options are never mixed with those of the environment. */
function withEnvironment(access: AzureAccess): AzureAccess {
  const anonymous = access.anonymous ?? environmentFlag('MILLRACE_AZURE_ANONYMOUS')
  const account = access.account ?? environmentText('AZURE_STORAGE_ACCOUNT')
  const endpoint = access.endpoint ?? environmentText('AZURE_STORAGE_SERVICE_ENDPOINT')
  if (anonymous) return { client: access.client, account, endpoint, anonymous }
  if (access.connectionString || access.accountKey || access.sasToken || access.credential)
    return { ...access, account, endpoint }
  return {
    client: access.client,
    account,
    endpoint,
    connectionString: environmentText('AZURE_STORAGE_CONNECTION_STRING'),
    accountKey: environmentText('AZURE_STORAGE_KEY'),
    sasToken: environmentText('AZURE_STORAGE_SAS_TOKEN'),
  }
}

/** `host` is what follows the `@` of a location, if anything does. */
async function createService(access: AzureAccess, path: string, host: string | undefined): Promise<BlobServiceClient> {
  const { client, connectionString, accountKey, sasToken, credential, anonymous } = access
  if (client) return client
  const { BlobServiceClient, StorageSharedKeyCredential } = await loadSdk()
  if (connectionString) {
    try {
      return BlobServiceClient.fromConnectionString(connectionString, PIPELINE)
    } catch {
      const remedy = 'Copy it whole from the storage account into AZURE_STORAGE_CONNECTION_STRING'
      throw storageError('MISCONFIGURED', path, 'the connection string is not valid', remedy)
    }
  }
  const account = access.endpoint ? (access.account ?? host?.split('.')[0]) : (host?.split('.')[0] ?? access.account)
  if (account === undefined || !(accountKey || sasToken || credential || anonymous)) {
    const remedy =
      'Set AZURE_STORAGE_CONNECTION_STRING, or AZURE_STORAGE_ACCOUNT with AZURE_STORAGE_KEY or AZURE_STORAGE_SAS_TOKEN'
    throw storageError('MISCONFIGURED', path, `no Azure ${account ? 'credentials were' : 'account was'} found`, remedy)
  }
  const blobHost = host?.includes('.') ? host.replace('.dfs.', '.blob.') : `${account}.blob.core.windows.net`
  const url = (access.endpoint ?? `https://${blobHost}`) + (sasToken ? `?${sasToken.replace(/^\?/, '')}` : '')
  const signer = accountKey && !sasToken ? new StorageSharedKeyCredential(account, accountKey) : credential
  return new BlobServiceClient(url, signer, PIPELINE)
}

/** The clients, and the way from a location to a request and from its failure to an error of ours. */
export class AzureConnection {
  readonly #access: AzureAccess
  readonly #retry: RetryPolicy
  readonly #containers = new Map<string, ContainerClient>()

  constructor(access: AzureAccess, retry: RetryPolicy) {
    this.#access = withEnvironment(access)
    this.#retry = retry
  }

  send<T>(path: string, call: (address: AzureAddress) => Promise<T>): Promise<T> {
    return this.#retry.run(path, (signal) => this.sendOnce(path, signal, call))
  }

  async sendOnce<T>(path: string, abortSignal: AbortSignal, call: (address: AzureAddress) => Promise<T>): Promise<T> {
    refuseDotNames(path)
    const { authority, key } = splitLocation(path)
    try {
      const container = this.#containers.get(authority) ?? (await this.#connect(path, authority))
      return await call({ container, blob: container.getBlockBlobClient(key), key, abortSignal })
    } catch (error) {
      throw toAzureError(path, error)
    }
  }

  async #connect(path: string, authority: string): Promise<ContainerClient> {
    const [name, host] = authority.split('@')
    const service = await createService(this.#access, path, host)
    const { client, connectionString, endpoint, account } = this.#access
    const [named, configured] = [
      host?.split('.')[0],
      client || connectionString ? service.accountName : endpoint && account,
    ]
    if (named && configured && named !== configured) {
      const problem = `the location is in the account ${named}, and the credentials are for ${configured}`
      throw storageError('MISCONFIGURED', path, problem, 'Give credentials for that account')
    }
    const container = service.getContainerClient(name!)
    this.#containers.set(authority, container)
    return container
  }
}
