import { StorageError } from '../../src/base/errors.js'
import { isVisiblePath, relativeTo } from '../../src/base/paths.js'
import type { FileStatus, ListOptions } from '../../src/contracts/file-system.js'
import { itemsOf } from '../../src/io/pages.js'
import type { Disk, DiskStat } from './disk.js'
import { atPath, hasErrno, MISSING, toStorageError, unless } from './errno.js'
import { versionOf } from './input-file.js'

const STATS_AT_ONCE = 64

export function toStatus(path: string, stat: DiskStat): FileStatus {
  const { sizeBytes, modifiedMs, identity } = stat
  return {
    path,
    kind: stat.kind === 'folder' ? 'folder' : 'file',
    sizeBytes,
    modifiedMs,
    version: versionOf(stat),
    identity,
  }
}

/** Undefined for what has vanished, a broken link, a pipe or a device. */
function entryOf(path: string, stat: DiskStat | Error): FileStatus | undefined {
  if (!(stat instanceof Error)) return stat.kind === 'other' ? undefined : toStatus(path, stat)
  if (!hasErrno(stat, ...MISSING, 'ELOOP')) throw toStorageError(stat, path)
  if (!path.includes('\uFFFD')) return undefined
  throw new StorageError({ code: 'IO_ERROR', path, problem: 'the name is not valid UTF-8', remedy: 'Rename the file' })
}

async function namesIn(disk: Disk, folder: string, prefix = ''): Promise<string[]> {
  const all = (await atPath(folder, () => unless(MISSING, disk.readFolder(folder)))) ?? []
  return all.filter((name) => name.startsWith(prefix)).sort()
}

type Pages = AsyncIterable<readonly FileStatus[]>

async function* entriesNamed(disk: Disk, folder: string, names: readonly string[]): Pages {
  const prefix = folder.endsWith('/') ? folder : `${folder}/`
  for (let start = 0; start < names.length; start += STATS_AT_ONCE) {
    const paths = names.slice(start, start + STATS_AT_ONCE).map((name) => prefix + name)
    const stats = await (disk.statAll?.(paths) ??
      Promise.all(paths.map((path) => disk.stat(path).catch((error: Error) => error))))
    yield paths.map((path, index) => entryOf(path, stats[index]!)).filter((entry) => entry !== undefined)
  }
}

async function* entriesOf(disk: Disk, folder: string, { prefix, consistent }: ListOptions): Pages {
  let names = await namesIn(disk, folder, prefix)
  if (!consistent) return yield* entriesNamed(disk, folder, names)
  // A file that has vanished since the names were read may have a successor that they lack.
  for (;;) {
    const entries: FileStatus[] = []
    for await (const page of entriesNamed(disk, folder, names)) entries.push(...page)
    if (entries.length === names.length) return yield entries
    const before = names
    names = await namesIn(disk, folder, prefix)
    if (names.every((name) => before.includes(name))) return yield entries
  }
}

export function listFolder(disk: Disk, root: string, options: ListOptions): AsyncIterable<FileStatus> {
  return itemsOf(options.recursive ? listTree(disk, root, options) : entriesOf(disk, root, options))
}

/** Follows symbolic links, except to a folder that the listing reaches anyway: its files would be read twice. */
async function* listTree(disk: Disk, root: string, options: ListOptions): Pages {
  const realPath = (path: string): Promise<string | undefined> =>
    atPath(path, () => unless(MISSING, disk.realPath(path)))
  const realRoot = (await realPath(root)) ?? root
  const visited = new Set([realRoot])

  async function* enter(folder: string): Pages {
    if (options.descend?.(folder) === false) return
    const real = await realPath(folder)
    if (real === undefined || visited.has(real) || relativeTo(real, realRoot) !== undefined) return
    const inside = relativeTo(realRoot, real)
    const isReached = inside?.startsWith(options.prefix ?? '') && isVisiblePath(inside)
    if (isReached && inside !== relativeTo(root, folder)) return
    if (inside === undefined) visited.add(real)
    yield* walk(folder)
  }

  async function* walk(folder: string, prefix?: string): Pages {
    for await (const page of entriesOf(disk, folder, { prefix })) {
      if (page.every(({ kind }) => kind === 'file')) yield page
      else for (const entry of page) yield* entry.kind === 'file' ? [[entry]] : enter(entry.path)
    }
  }
  yield* walk(root, options.prefix)
}
