import { UsageError } from '../../src/base/errors.js'
import { optionNames, warnOfUnknownOptions } from '../../src/base/usage.js'
import type { FileSystem } from '../../src/contracts/file-system.js'
import { environmentText } from '../remote/environment.js'
import { ObjectFileSystem } from '../remote/object-file-system.js'
import { type RemoteOptions, remoteSettings } from '../remote/options.js'
import { GcsComposer } from './composer.js'
import { type GcsAccess, GcsConnection } from './connection.js'
import { GcsStore } from './store.js'

/** An option that is left out comes from the environment variable named with it. */
export interface GcsOptions extends RemoteOptions, GcsAccess {
  /**
   * A prefix or bucket for the pieces of unpublished files, such as `'gs://scratch/millrace'`.
   * `MILLRACE_GCS_TEMPORARY_LOCATION`. Default: the sink's own hidden folder.
   */
  readonly temporaryLocation?: string
}

const OPTION_NAMES = optionNames<GcsOptions>()(
  'retry partSize maxInFlight temporaryLocation client endpoint credentials keyFilename anonymous',
)

/** Google Cloud Storage, at `gs://bucket/name`. */
export function gcsFileSystem(options: GcsOptions = {}): FileSystem {
  warnOfUnknownOptions('GCS', options, OPTION_NAMES)
  const temporaryLocation = options.temporaryLocation ?? environmentText('MILLRACE_GCS_TEMPORARY_LOCATION')
  if (temporaryLocation !== undefined && !/^gs:\/\/[^/]/.test(temporaryLocation)) {
    const problem = `temporaryLocation (MILLRACE_GCS_TEMPORARY_LOCATION) is ${JSON.stringify(temporaryLocation)}`
    throw new UsageError({ problem, remedy: 'Write a whole location, such as gs://bucket/tmp' })
  }
  const settings = remoteSettings(options)
  const gcs = new GcsConnection(options, settings.retry)
  return new ObjectFileSystem({
    ...settings,
    store: new GcsStore(gcs),
    composer: new GcsComposer(gcs, temporaryLocation),
  })
}
