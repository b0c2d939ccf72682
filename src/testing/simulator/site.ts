import { MemoryDisk } from '../../../filesystems/memory/memory-disk.js'
import type { Disk } from '../../../filesystems/posix/disk.js'
import { DiskFileSystem } from '../../../filesystems/posix/disk-file-system.js'
import type { Clock } from '../../base/clock.js'
import { isHiddenName, isVisiblePath, relativeTo } from '../../base/paths.js'
import type { FileSystem } from '../../contracts/file-system.js'
import { readAll } from '../../io/files.js'
import type { TestStore } from '../contracts/check.js'
import { interceptDisk } from '../faults/intercept-disk.js'
import { interceptFileSystem } from '../faults/intercept-file-system.js'
import type { Interceptor } from '../faults/plan.js'
import type { Scenario } from './scenario.js'

/** A process's own time and randomness. */
export interface Surroundings {
  readonly clock: Clock
  random(): number
}

/** Where a simulated job runs. */
export interface Site {
  readonly root: string
  /** Without faults and outside the schedule, for setting up and checking. */
  readonly direct: FileSystem
  /** For one process. */
  connect(intercept: Interceptor, surroundings: Surroundings): Promise<FileSystem>
  /** The files below a folder that a query engine would see, with their content. */
  visibleFiles(folder: string): Promise<Map<string, Uint8Array>> | Map<string, Uint8Array>
  /** Whether an operation of this name can change what is visible. */
  canChangeOutput(operation: string): boolean
  /** Adds to the end of a file, as a logger does. Only in memory. */
  append?(path: string, bytes: Uint8Array): Promise<void>
  rename?(path: string, newPath: string): Promise<void>
  truncate?(path: string): Promise<void>
  losePower?(random: () => number): void
  hiddenLeftovers(): Promise<readonly string[]>
  dispose(): Promise<void>
}

export interface SiteChanges {
  /** Replaces each process's file system, for instance with one that has a bug. */
  readonly fileSystem?: ((fileSystem: FileSystem) => FileSystem) | undefined
  /** @internal */
  readonly disk?: ((disk: Disk) => Disk) | undefined
}

const READING = new Set(['stat', 'list', 'open', 'read', 'stream', 'close', 'readFolder'])
const INVISIBLE = new Set([...READING, 'sync', 'syncFolder', 'makeFolder'])

/** Whether an operation of this name changes nothing in the store. */
export const isReading = (operation: string): boolean => READING.has(operation)

function withoutResume(fileSystem: FileSystem): FileSystem {
  const passed = interceptFileSystem(fileSystem, (name, _path, perform) => {
    if (name === 'persist' || name === 'recover') throw new Error(`${name} was called on a store that cannot resume`)
    return perform(undefined)
  })
  return { ...passed, writer: { ...passed.writer, canResume: false } }
}

export function adjusted(fileSystem: FileSystem, { canResume }: Scenario, changes: SiteChanges): FileSystem {
  const changed = changes.fileSystem?.(fileSystem) ?? fileSystem
  return canResume ? changed : withoutResume(changed)
}

export function memorySite(scenario: Scenario, clock: Clock, changes: SiteChanges): Site {
  const disk = new MemoryDisk(clock)
  let names = 0
  const over = (calls: Disk): FileSystem => new DiskFileSystem(calls, () => String(names++), { maxOpenFiles: 2 })
  const direct = over(disk)
  const syncParent = (path: string): Promise<void> => disk.syncFolder(path.slice(0, path.lastIndexOf('/')))
  return {
    root: 'memory://simulation',
    direct,
    async connect(intercept) {
      if (scenario.layer === 'store') return interceptFileSystem(adjusted(over(disk), scenario, changes), intercept)
      const calls = interceptDisk(disk, intercept, (path) => disk.dropUnsyncedBytes(path))
      return adjusted(over(changes.disk?.(calls) ?? calls), scenario, changes)
    },
    visibleFiles: (folder) => disk.peek(folder, (name) => !isHiddenName(name)),
    canChangeOutput: (operation) => !INVISIBLE.has(operation),
    async append(path, bytes) {
      if ((await direct.stat(path)) === undefined) return direct.create(path, bytes)
      const file = await disk.open(path, 'write')
      await file.write(bytes, (await file.stat()).sizeBytes)
      await file.sync()
    },
    async rename(path, newPath) {
      await disk.link(path, newPath)
      await disk.unlink(path)
      await syncParent(path)
    },
    truncate: async (path) => disk.truncate(path),
    losePower: (random) => disk.losePower(random),
    hiddenLeftovers: async () => [],
    dispose: async () => {},
  }
}

export async function storeSite(store: TestStore, scenario: Scenario, changes: SiteChanges): Promise<Site> {
  const direct = await store.connect()
  const contents = new Map<string, Uint8Array>()
  return {
    root: store.root,
    direct,
    connect: async (intercept) => interceptFileSystem(adjusted(await store.connect(), scenario, changes), intercept),
    async visibleFiles(folder) {
      const files = new Map<string, Uint8Array>()
      const isVisible = (path: string): boolean => isVisiblePath(relativeTo(folder, path)!)
      for await (const file of direct.list(folder, { recursive: true, descend: isVisible })) {
        if (!isVisible(file.path)) continue
        const key = `${file.version} ${file.path}`
        if (!contents.has(key)) contents.set(key, await readAll(direct, file))
        files.set(file.path, contents.get(key)!)
      }
      return files
    },
    // Each look costs requests, so state files, which are most of the operations, are passed over.
    canChangeOutput: (operation) =>
      !READING.has(operation) && operation !== 'create' && operation !== 'deleteEmptyFolder',
    hiddenLeftovers: async () => (await store.hiddenLeftovers?.()) ?? [],
    dispose: async () => store.dispose?.(),
  }
}
