import { parentOf, relativeTo } from '../../base/paths.js'
import { parseCount, parseSize, type Size } from '../../base/units.js'
import type { BlockLocation, FileStatus } from '../../contracts/file-system.js'
import { itemsOf, pagesOf } from '../../io/pages.js'
import { compileFilter, type ListedFile, type PathFilter } from './listing.js'

export interface SplitRange {
  readonly start: number
  /** Default: the end of the file. */
  readonly end?: number | undefined
  readonly hosts?: readonly string[] | undefined
}

export interface EnumeratedFile {
  readonly file: FileStatus
  /** The folder below which `key=value` names are partitions. Default: the file's own. */
  readonly root?: string | undefined
  /** Any byte ranges that do not overlap; the format finds the records. Default: the whole file. */
  readonly ranges?: readonly SplitRange[] | undefined
}

export interface EnumerationContext {
  /** The files of the source's paths that pass its filters and have not been read yet. */
  files(): AsyncIterable<ListedFile>
  isSplittable(file: FileStatus): Promise<boolean>
  /** Empty where the store has no such thing. */
  blockLocations(file: FileStatus): Promise<readonly BlockLocation[]>
  /** How many splits the runtime can use at least. */
  readonly wantedSplits: number
}

/** Finds files and cuts them into splits. It is called for each run, or each poll; files that are known are ignored. */
export type FileEnumerator = (context: EnumerationContext) => AsyncIterable<EnumeratedFile>

export function coversWhole(ranges: readonly SplitRange[], { sizeBytes }: FileStatus): boolean {
  const reach = ranges
    .toSorted((a, b) => a.start - b.start)
    .reduce((reached, { start, end = Infinity }) => (start <= reached ? Math.max(reached, end) : reached), 0)
  return reach >= sizeBytes
}

/** The hosts of the blocks in a range, those with most of its bytes first. */
function hostsOf(blocks: readonly BlockLocation[], start: number, end: number): string[] {
  if (blocks.length === 0) return []
  const bytes = new Map<string, number>()
  for (const { offsetBytes, lengthBytes, hosts } of blocks) {
    const overlap = Math.min(end, offsetBytes + lengthBytes) - Math.max(start, offsetBytes)
    if (overlap > 0) for (const host of hosts) bytes.set(host, (bytes.get(host) ?? 0) + overlap)
  }
  const most = Math.max(0, ...bytes.values())
  return [...bytes]
    .filter(([, count]) => count * 2 > most)
    .sort((a, b) => b[1] - a[1])
    .map(([host]) => host)
}

function whole({ file, root }: ListedFile, blocks: readonly BlockLocation[]): EnumeratedFile {
  return { file, root, ranges: [{ start: 0, hosts: hostsOf(blocks, 0, Infinity) }] }
}

/** One split for each file, at any depth. */
export function nonSplitting(): FileEnumerator {
  async function* enumerate(context: EnumerationContext): AsyncIterable<EnumeratedFile[]> {
    for await (const page of pagesOf(context.files())) {
      const enumerated: EnumeratedFile[] = []
      for (const listed of page) enumerated.push(whole(listed, await context.blockLocations(listed.file)))
      yield enumerated
    }
  }
  return (context) => itemsOf(enumerate(context))
}

export interface BlockSplittingOptions {
  /** At least this many splits, as far as the formats and `minSize` allow. Default: what the runtime asks for. */
  readonly splits?: number | undefined
  /** Default: `'128 MiB'`. A store's own blocks are never joined. */
  readonly maxSize?: Size | undefined
  /** Default: 1 byte if `splits` is given, and otherwise `'8 MiB'`. */
  readonly minSize?: Size | undefined
}

/** Cuts files of splittable formats at block borders, and further if that gives too few splits. */
export function blockSplitting(options: BlockSplittingOptions = {}): FileEnumerator {
  const maxBytes = parseSize(options.maxSize ?? '128 MiB', 'maxSize')
  const minBytes = parseSize(options.minSize ?? (options.splits === undefined ? '8 MiB' : 1), 'minSize')
  const splits = options.splits === undefined ? undefined : parseCount(options.splits, 'splits')

  function cut(listed: ListedFile, blocks: readonly BlockLocation[], splitBytes: number): EnumeratedFile {
    const { file } = listed
    const borders = [...new Set([0, ...blocks.map((block) => block.offsetBytes), file.sizeBytes])].sort((a, b) => a - b)
    const ranges = borders.slice(1).flatMap((blockEnd, index) => {
      const blockStart = borders[index]!
      const count = Math.ceil((blockEnd - blockStart) / splitBytes)
      const borderAt = (piece: number): number => blockStart + Math.floor(((blockEnd - blockStart) * piece) / count)
      const hosts = hostsOf(blocks, blockStart, blockEnd)
      return Array.from({ length: count }, (_, piece) => ({ start: borderAt(piece), end: borderAt(piece + 1), hosts }))
    })
    return { ...listed, ranges }
  }

  async function* enumerate(context: EnumerationContext): AsyncIterable<EnumeratedFile[]> {
    const wanted = splits ?? context.wantedSplits
    // The first files decide the size, so that the listing can stream: with this many, there are enough splits anyway.
    const firstCount = Math.max(wanted, 100)
    let held: ListedFile[] = []
    let splitBytes: number | undefined
    async function flush(): Promise<EnumeratedFile[]> {
      const totalBytes = held.slice(0, firstCount).reduce((sum, { file }) => sum + file.sizeBytes, 0)
      splitBytes ??= Math.min(maxBytes, Math.max(minBytes, Math.floor(totalBytes / wanted)))
      const enumerated: EnumeratedFile[] = []
      for (const listed of held.splice(0)) {
        const { file } = listed
        const blocks = await context.blockLocations(file)
        const isCut = (file.sizeBytes > splitBytes || blocks.length > 1) && (await context.isSplittable(file))
        enumerated.push(isCut ? cut(listed, blocks, splitBytes) : whole(listed, blocks))
      }
      return enumerated
    }
    for await (const page of pagesOf(context.files())) {
      held = held.concat(page)
      if (held.length >= firstCount || splitBytes !== undefined) yield flush()
    }
    yield flush()
  }
  return (context) => itemsOf(enumerate(context))
}

/** Takes every file below a folder that matches, like Flink's "all directory" enumerators. */
export function wholeFolders(folders: PathFilter, inner: FileEnumerator = nonSplitting()): FileEnumerator {
  return async function* (context) {
    const matches = await compileFilter(folders)
    async function* files(): AsyncIterable<ListedFile> {
      for await (const listed of context.files()) {
        for (let path = parentOf(listed.file.path); relativeTo(listed.root, path); path = parentOf(path)) {
          if (!matches({ root: listed.root, file: { path, kind: 'folder', sizeBytes: 0, modifiedMs: 0, version: '' } }))
            continue
          yield listed
          break
        }
      }
    }
    yield* inner({ ...context, files })
  }
}
