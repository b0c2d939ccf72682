import { UsageError } from '../../src/base/errors.js'
import { formatSize, GiB } from '../../src/base/units.js'
import { optionNames, warnOfUnknownOptions } from '../../src/base/usage.js'
import type { FileSystem } from '../../src/contracts/file-system.js'
import { ObjectFileSystem } from '../remote/object-file-system.js'
import { remoteSettings } from '../remote/options.js'
import { S3Connection } from './connection.js'
import { MIN_PART_BYTES, S3Multipart } from './multipart.js'
import { type S3Options, withEnvironment } from './options.js'
import { S3Store } from './store.js'

export { type Download, type DownloadOptions, downloadFiles } from '../remote/download.js'
export type { S3AssumeRole, S3Encryption, S3Options } from './options.js'

const OPTION_NAMES = optionNames<S3Options>()(
  'retry partSize maxInFlight client endpoint pathStyle region credentials assumeRole anonymous encryption storageClass checksums equalParts entropyKey',
)

/** Amazon S3 and the stores that speak its protocol, at `s3://bucket/key` and `s3a://bucket/key`. */
export function s3FileSystem(options: S3Options = {}): FileSystem {
  warnOfUnknownOptions('S3', options, OPTION_NAMES)
  const settings = remoteSettings(options)
  if (settings.partBytes < MIN_PART_BYTES || settings.partBytes > 2 * GiB) {
    const problem = `partSize (MILLRACE_PART_SIZE) is ${formatSize(settings.partBytes)}`
    throw new UsageError({ problem, remedy: 'For S3, give a size from 5 MiB to 2 GiB' })
  }
  const s3 = new S3Connection(withEnvironment(options), settings.retry)
  return new ObjectFileSystem({ ...settings, store: new S3Store(s3), multipart: new S3Multipart(s3) })
}
