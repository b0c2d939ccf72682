import { optionNames, warnOfUnknownOptions } from '../../src/base/usage.js'
import type { FileSystem } from '../../src/contracts/file-system.js'
import { ObjectFileSystem } from '../remote/object-file-system.js'
import { type RemoteOptions, remoteSettings } from '../remote/options.js'
import { AzureBlocks } from './blocks.js'
import { type AzureAccess, AzureConnection } from './connection.js'
import { AzureStore } from './store.js'

/** An option that is left out comes from the environment variable named with it. */
export interface AzureOptions extends RemoteOptions, AzureAccess {}

const OPTION_NAMES = optionNames<AzureOptions>()(
  'retry partSize maxInFlight client connectionString account endpoint accountKey sasToken credential anonymous',
)

/**
 * Azure Blob Storage, at `az://container/name` and `abfs[s]://container@account.dfs.core.windows.net/name`.
 * Needs the package `@azure/storage-blob`.
 */
export function azureFileSystem(options: AzureOptions = {}): FileSystem {
  warnOfUnknownOptions('Azure', options, OPTION_NAMES)
  const settings = remoteSettings(options)
  const azure = new AzureConnection(options, settings.retry)
  const store = new AzureStore(azure)
  const fileSystem = new ObjectFileSystem({ ...settings, store, multipart: new AzureBlocks(azure) })
  return Object.assign(fileSystem, { deleteEmptyFolder: (folder: string) => store.deleteEmptyFolder(folder) })
}
