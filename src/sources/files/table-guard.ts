import { forEachConcurrently } from '../../base/concurrency.js'
import { joinPath, parentOf, relativeTo } from '../../base/paths.js'
import type { FileStatus } from '../../contracts/file-system.js'
import { hasRealFolders } from '../../io/files.js'
import { realLocation } from '../../registry/locations.js'
import {
  foldersAround,
  type LoggedTable,
  mayBeTableData,
  refusalOf,
  refuseTableAround,
  suspectedRoots,
  tableAt,
  unlessClosed,
} from '../../tables/recognize.js'
import { type LoggedFile, SparkLog } from '../../tables/spark-log.js'
import { type ListingObserver, splitGlob } from './listing.js'
import { mayHoldMatches } from './path-columns.js'
import type { SourceSetup } from './setup.js'

const LOOKS_AT_ONCE = 16

/** A folder with Spark's streaming log, as of the current listing. */
interface SparkFolder {
  readonly root: string
  readonly files: readonly LoggedFile[]
  readonly committed: ReadonlySet<string>
  /** Those that the listing has shown. */
  readonly found: Set<string>
}

/**
 * Keeps a source from reading other tools' tables as if they were plain folders. Asking the store about each folder
 * would cost more than listing it, so it asks only where the listing has shown a log, or cannot have shown one yet.
 */
export class TableGuard<T> implements ListingObserver {
  readonly #setup: SourceSetup<T>
  readonly #warn: (message: string) => void
  readonly #sparkLogs = new Map<string, SparkLog>()
  /** What the store has said about each folder. */
  readonly #tables = new Map<string, Promise<LoggedTable | undefined>>()
  readonly #sparkFolders = new Map<string, Promise<SparkFolder>>()
  readonly #suspects = new Set<string>()
  readonly #listedRoots = new Set<string>()
  /** Where the listing stands. It has not finished this folder, or those above it. */
  #position: string | undefined
  #hasCheckedRoots = false

  constructor(setup: SourceSetup<T>, warn: (message: string) => void) {
    this.#setup = setup
    this.#warn = warn
  }

  onRoot(root: string): void {
    this.#listedRoots.add(root)
  }

  onFolder(folder: string): void {
    for (const root of suspectedRoots(folder)) this.#suspects.add(root)
  }

  onFileIn(folder: string): void {
    this.#position = folder
    this.onFolder(folder)
  }

  /** The files that may be read: all but those that Spark has not committed. Throws for those of any other table. */
  async admit<Item extends { readonly file: FileStatus }>(items: readonly Item[], isListed: boolean): Promise<Item[]> {
    if (this.#setup.options.rawFiles) return [...items]
    if (isListed) this.#position = undefined
    const samples = new Map<string, string>()
    for (const { file } of items) {
      const folder = parentOf(file.path)
      if (!samples.has(folder) || mayBeTableData(file.path)) samples.set(folder, file.path)
    }
    const folders = new Map<string, SparkFolder | undefined>()
    await forEachConcurrently(samples, LOOKS_AT_ONCE, async ([folder, sample]) => {
      // Looking above the source takes several requests, which plain text in an object store is spared.
      const looksAbove =
        mayBeTableData(sample) || this.#setup.disposes || hasRealFolders(await this.#setup.fileSystemOf(sample))
      folders.set(folder, await this.#check(folder, looksAbove))
    })
    return items.filter(({ file }) => {
      const spark = folders.get(parentOf(file.path))
      return spark === undefined || this.#isCommitted(spark, file.path)
    })
  }

  /** Returns the files that Spark's logs list for this source, and that are gone. */
  async endListing(wasRead: (path: string) => boolean): Promise<string[]> {
    if (!this.#hasCheckedRoots) await this.#checkRoots()
    const missing: string[] = []
    for (const folder of await Promise.all(this.#sparkFolders.values()))
      missing.push(...(await this.#missingFrom(folder, wasRead)))
    // A watched folder may become a table. Those above it are asked about only once.
    for (const folder of this.#tables.keys())
      if (this.#isListed(folder) || this.#setup.paths.includes(folder)) this.#tables.delete(folder)
    this.#sparkFolders.clear()
    this.#suspects.clear()
    return missing
  }

  /** A table is refused even if it has no file that is new. */
  async #checkRoots(): Promise<void> {
    const { archive, fileSystemOf, options } = this.#setup
    if (archive !== undefined) await refuseTableAround(await fileSystemOf(archive), archive, 'write')
    if (!options.rawFiles)
      await forEachConcurrently(this.#listedRoots, LOOKS_AT_ONCE, (root) => this.#check(root, false))
    this.#hasCheckedRoots = true
  }

  async #check(folder: string, looksAbove: boolean): Promise<SparkFolder | undefined> {
    const doubtful = this.#foldersUpToLinks(folder).filter((each) =>
      this.#isListed(each) ? this.#suspects.has(each) || !this.#isSurveyed(each) : looksAbove,
    )
    const table = (await Promise.all(doubtful.map((each) => this.tableAt(each)))).find((found) => found !== undefined)
    if (table === undefined) return undefined
    if (this.#setup.disposes) throw refusalOf(table, 'dispose')
    // Whoever names the log itself, or the rejected records, wants to read those.
    const named = [table.logFolder, joinPath(table.root, '_rejected')]
    if (this.#setup.paths.every((path) => named.some((folder) => relativeTo(folder, path) !== undefined)))
      return undefined
    if (table.kind !== 'spark') throw refusalOf(table, 'read')
    if (!this.#sparkFolders.has(table.root)) this.#sparkFolders.set(table.root, this.#readSparkLog(table))
    return this.#sparkFolders.get(table.root)
  }

  /** Resolving the links of every folder would be slow, so only those on the way to its root are. */
  #foldersUpToLinks(folder: string): string[] {
    return this.#isSurveyed(folder) ? [folder, ...this.#foldersUpToLinks(parentOf(folder))] : foldersAround(folder)
  }

  #isListed(folder: string): boolean {
    for (let above = folder; !this.#listedRoots.has(above); above = parentOf(above))
      if (above === parentOf(above)) return false
    return true
  }

  /** Whether the listing has shown all that lies directly in a folder. Of a root it may show only some names. */
  #isSurveyed(folder: string): boolean {
    const isOpen = this.#position !== undefined && relativeTo(folder, this.#position) !== undefined
    return !isOpen && !this.#listedRoots.has(folder) && this.#isListed(folder)
  }

  tableAt(folder: string): Promise<LoggedTable | undefined> {
    if (!this.#tables.has(folder)) {
      const table = this.#setup.fileSystemOf(folder).then((fileSystem) => tableAt(fileSystem, folder))
      this.#tables.set(folder, table.catch(unlessClosed))
    }
    return this.#tables.get(folder)!
  }

  async #readSparkLog({ root, logFolder }: LoggedTable): Promise<SparkFolder> {
    if (!this.#sparkLogs.has(root))
      this.#sparkLogs.set(root, new SparkLog(await this.#setup.fileSystemOf(root), logFolder))
    const files = await this.#sparkLogs.get(root)!.committedFiles()
    return { root, files, committed: new Set(files.flat()), found: new Set() }
  }

  #isCommitted({ root, committed, found }: SparkFolder, path: string): boolean {
    const relative = relativeTo(root, path) ?? relativeTo(root, realLocation(path)) ?? ''
    found.add(relative)
    // In a watch, it is usually about to be committed.
    if (!committed.has(relative) && this.#setup.watch === undefined)
      this.#warn(`${path} is left out: Spark's streaming log in ${root} does not list it.`)
    return committed.has(relative)
  }

  /** Only where the source means all of the folder, since a glob or a filter may leave out any file. */
  async #missingFrom({ root, files, found }: SparkFolder, wasRead: (path: string) => boolean): Promise<string[]> {
    const setup = this.#setup
    const { paths, watch, options } = setup
    const sourceRoot = paths.find((path) => splitGlob(path) === undefined && relativeTo(path, root) !== undefined)
    if (sourceRoot === undefined || (watch ?? options.filter ?? options.enumerator) !== undefined) return []
    const fileSystem = await setup.fileSystemOf(root)
    const missing: string[] = []
    await forEachConcurrently(files, LOOKS_AT_ONCE, async (file) => {
      const places = file.map((relative) => joinPath(root, relative))
      if (file.some((relative) => found.has(relative)) || places.some(wasRead)) return
      if (!mayHoldMatches(setup, parentOf(places[0]!), sourceRoot)) return
      for (const place of places) if ((await fileSystem.stat(place)) !== undefined) return
      missing.push(places[0]!)
    })
    return missing.sort()
  }
}
