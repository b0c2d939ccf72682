import { storageError } from '../../../../../../filesystems/remote/failures.js'
import type { RetryOptions } from '../../../../../base/retry.js'
import type { FileSystem } from '../../../../../contracts/file-system.js'
import { fileSystemFor } from '../../../../../registry/locations.js'
import type { VendedCredentials } from './credentials.js'
import { type StoreKind, storeKindOf } from './grants.js'

type Open = (credentials: VendedCredentials, retry: RetryOptions | undefined) => FileSystem

const OPENERS: Readonly<Record<StoreKind, () => Promise<Open>>> = {
  s3: async () => (await import('./s3.js')).vendedS3,
  gcs: async () => (await import('./gcs.js')).vendedGcs,
  azure: async () => (await import('./azure.js')).vendedAzure,
}

/** One file system for each kind of store. It picks credentials for each request, so open files outlive them. */
export class VendedStores {
  readonly #credentials: VendedCredentials
  readonly #retry: RetryOptions | undefined
  readonly #opened = new Map<StoreKind, Promise<FileSystem>>()

  constructor(credentials: VendedCredentials, retry: RetryOptions | undefined) {
    this.#credentials = credentials
    this.#retry = retry
  }

  async fileSystemOf(path: string): Promise<FileSystem> {
    const kind = this.#credentials.grantFor(path)?.kind
    if (kind !== undefined) {
      const opened = this.#opened.get(kind) ?? OPENERS[kind]().then((open) => open(this.#credentials, this.#retry))
      this.#opened.set(kind, opened)
      return opened
    }
    if (storeKindOf(path) !== 's3' || !this.#credentials.wantsRemoteSigning) return fileSystemFor(path)
    const problem = 'the catalog asks for remote signing (s3.remote-signing-enabled), which Millrace does not support'
    const remedy = 'Turn on credential vending in the catalog, or pass a fileSystem with credentials of your own'
    throw storageError('MISCONFIGURED', path, problem, remedy)
  }
}
