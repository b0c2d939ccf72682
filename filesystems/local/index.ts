import { randomId } from '../../src/base/random.js'
import type { FileSystem } from '../../src/contracts/file-system.js'
import { DiskFileSystem, type DiskOptions } from '../posix/disk-file-system.js'
import { nodeDisk } from './node-disk.js'

export type LocalOptions = DiskOptions

/** The local disk. Its paths are absolute. */
export function localFileSystem(options: LocalOptions = {}): FileSystem {
  return new DiskFileSystem(nodeDisk, randomId, options)
}
