import { AzureBlocks } from '../../../../../../filesystems/azure/blocks.js'
import { type AzureAddress, AzureConnection } from '../../../../../../filesystems/azure/connection.js'
import { AzureStore } from '../../../../../../filesystems/azure/store.js'
import { ObjectFileSystem } from '../../../../../../filesystems/remote/object-file-system.js'
import { remoteSettings } from '../../../../../../filesystems/remote/options.js'
import type { RetryOptions, RetryPolicy } from '../../../../../base/retry.js'
import type { FileSystem } from '../../../../../contracts/file-system.js'
import type { VendedCredentials } from './credentials.js'
import type { Grant } from './grants.js'

class VendedAzureConnection extends AzureConnection {
  readonly #credentials: VendedCredentials
  readonly #retry: RetryPolicy
  readonly #connections = new WeakMap<Grant, AzureConnection>()

  constructor(credentials: VendedCredentials, retry: RetryPolicy) {
    super({}, retry)
    this.#credentials = credentials
    this.#retry = retry
  }

  override sendOnce<T>(path: string, signal: AbortSignal, call: (address: AzureAddress) => Promise<T>): Promise<T> {
    return this.#credentials.use(path, (grant) => {
      if (grant === undefined) return super.sendOnce(path, signal, call)
      const access = { account: grant.account, sasToken: grant.secret, anonymous: false }
      if (!this.#connections.has(grant)) this.#connections.set(grant, new AzureConnection(access, this.#retry))
      return this.#connections.get(grant)!.sendOnce(path, signal, call)
    })
  }
}

export function vendedAzure(credentials: VendedCredentials, retry: RetryOptions | undefined): FileSystem {
  const settings = remoteSettings({ retry })
  const azure = new VendedAzureConnection(credentials, settings.retry)
  const store = new AzureStore(azure)
  const fileSystem = new ObjectFileSystem({ ...settings, store, multipart: new AzureBlocks(azure) })
  return Object.assign(fileSystem, { deleteEmptyFolder: (folder: string) => store.deleteEmptyFolder(folder) })
}
