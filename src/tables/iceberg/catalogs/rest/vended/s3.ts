import { ObjectFileSystem } from '../../../../../../filesystems/remote/object-file-system.js'
import { remoteSettings } from '../../../../../../filesystems/remote/options.js'
import { type S3Call, S3Connection } from '../../../../../../filesystems/s3/connection.js'
import { s3FileSystem } from '../../../../../../filesystems/s3/index.js'
import { S3Multipart } from '../../../../../../filesystems/s3/multipart.js'
import { type S3Options, withEnvironment } from '../../../../../../filesystems/s3/options.js'
import { S3Store } from '../../../../../../filesystems/s3/store.js'
import type { RetryOptions, RetryPolicy } from '../../../../../base/retry.js'
import type { FileSystem } from '../../../../../contracts/file-system.js'
import type { VendedCredentials } from './credentials.js'
import type { Grant } from './grants.js'

function keysOf({ secret, properties }: Grant): Exclude<S3Options['credentials'], undefined | (() => unknown)> {
  return {
    accessKeyId: properties['s3.access-key-id']!,
    secretAccessKey: secret,
    sessionToken: properties['s3.session-token'] || undefined,
    // The SDK asks for each request only if the keys look expired. Otherwise it would keep using rejected ones.
    expiration: new Date(0),
  }
}

function addressingOf({ properties }: Grant): S3Options {
  const pathStyle = properties['s3.path-style-access']
  return {
    endpoint: properties['s3.endpoint'] || undefined,
    pathStyle: pathStyle ? pathStyle.toLowerCase() === 'true' : undefined,
    region: properties['client.region'] || properties['s3.region'] || undefined,
  }
}

class VendedS3Connection extends S3Connection {
  readonly #credentials: VendedCredentials
  readonly #retry: RetryPolicy
  // Every load may bring new keys. A client for each would open new sockets for each commit.
  readonly #clients = new Map<string, { grant: Grant; readonly s3: S3Connection }>()

  constructor(credentials: VendedCredentials, retry: RetryPolicy) {
    super(withEnvironment({}), retry)
    this.#credentials = credentials
    this.#retry = retry
  }

  override sendOnce<T>(path: string, signal: AbortSignal, call: S3Call<T>): Promise<T> {
    return this.#credentials.use(path, (grant) =>
      grant ? this.#connectionFor(grant).sendOnce(path, signal, call) : super.sendOnce(path, signal, call),
    )
  }

  #connectionFor(grant: Grant): S3Connection {
    const addressing = addressingOf(grant)
    const key = JSON.stringify([grant.prefix, addressing])
    const s3 =
      this.#clients.get(key)?.s3 ??
      new S3Connection(
        {
          ...withEnvironment(addressing),
          credentials: async () => keysOf(this.#clients.get(key)!.grant),
          assumeRole: undefined,
          anonymous: false,
        },
        this.#retry,
      )
    this.#clients.set(key, { grant, s3 })
    return s3
  }
}

export function vendedS3(credentials: VendedCredentials, retry: RetryOptions | undefined): FileSystem {
  // Only for its check of the part size.
  s3FileSystem()
  const settings = remoteSettings({ retry })
  const s3 = new VendedS3Connection(credentials, settings.retry)
  return new ObjectFileSystem({ ...settings, store: new S3Store(s3), multipart: new S3Multipart(s3) })
}
