import { type Clock, systemClock } from '../../src/base/clock.js'
import type { FileSystem } from '../../src/contracts/file-system.js'
import { DiskFileSystem } from '../posix/disk-file-system.js'
import { MemoryDisk } from './memory-disk.js'

export interface MemoryOptions {
  /** Gives files their modification times. */
  readonly clock?: Clock
}

/** An empty file system in memory, for tests. Its paths look like `memory://data/a.csv`. */
export function memoryFileSystem({ clock = systemClock }: MemoryOptions = {}): FileSystem {
  let count = 0
  return new DiskFileSystem(new MemoryDisk(clock), () => String(count++))
}
