import type { IncomingMessage } from 'node:http'
import { GcsComposer } from '../../../../../../filesystems/gcs/composer.js'
import { GcsConnection, type GcsRequest } from '../../../../../../filesystems/gcs/connection.js'
import { GcsStore } from '../../../../../../filesystems/gcs/store.js'
import { ObjectFileSystem } from '../../../../../../filesystems/remote/object-file-system.js'
import { remoteSettings } from '../../../../../../filesystems/remote/options.js'
import type { RetryOptions, RetryPolicy } from '../../../../../base/retry.js'
import type { FileSystem } from '../../../../../contracts/file-system.js'
import type { VendedCredentials } from './credentials.js'

class VendedGcsConnection extends GcsConnection {
  readonly #credentials: VendedCredentials
  readonly #retry: RetryPolicy

  constructor(credentials: VendedCredentials, retry: RetryPolicy) {
    super({}, retry)
    this.#credentials = credentials
    this.#retry = retry
  }

  override sendOnce(path: string, request: GcsRequest, signal: AbortSignal): Promise<IncomingMessage> {
    return this.#credentials.use(path, (grant) => {
      if (grant === undefined) return super.sendOnce(path, request, signal)
      // Anonymous, so that it looks for no credentials of its own.
      const access = { endpoint: grant.properties['gcs.service.host'] || undefined, anonymous: true }
      const headers = { ...request.headers, authorization: `Bearer ${grant.secret}` }
      return new GcsConnection(access, this.#retry).sendOnce(path, { ...request, headers }, signal)
    })
  }
}

export function vendedGcs(credentials: VendedCredentials, retry: RetryOptions | undefined): FileSystem {
  const settings = remoteSettings({ retry })
  const gcs = new VendedGcsConnection(credentials, settings.retry)
  // Pieces stay beside their file: the credentials would not reach a temporary location.
  return new ObjectFileSystem({ ...settings, store: new GcsStore(gcs), composer: new GcsComposer(gcs, undefined) })
}
