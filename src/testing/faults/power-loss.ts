import { MemoryDisk } from '../../../filesystems/memory/memory-disk.js'
import { DiskFileSystem } from '../../../filesystems/posix/disk-file-system.js'
import { type Clock, systemClock } from '../../base/clock.js'
import { Random } from '../../base/random.js'
import type { FileSystem } from '../../contracts/file-system.js'
import { interceptDisk } from './intercept-disk.js'

/** A disk in memory that can lose power. The local file system's own code runs on it. */
export interface PowerLossMachine {
  /** A file system for one process. Its paths look like `memory://data/a.csv`. */
  boot(): FileSystem
  /** Ends every process. Each byte and folder entry that was not synced may vanish, as the seed decides. */
  losePower(seed?: number): void
}

export function powerLossMachine({ clock = systemClock }: { readonly clock?: Clock } = {}): PowerLossMachine {
  const disk = new MemoryDisk(clock)
  let [boots, names] = [0, 0]
  return {
    boot() {
      const boot = boots
      const calls = interceptDisk(
        disk,
        (_name, _path, perform) => perform(boot === boots ? undefined : 'crash'),
        () => {},
      )
      return new DiskFileSystem(calls, () => String(names++))
    },
    losePower(seed = boots) {
      boots++
      disk.losePower(new Random(seed, 'power').next)
    },
  }
}
