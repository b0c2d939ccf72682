import { StorageError } from '../../base/errors.js'
import { relativeTo } from '../../base/paths.js'
import type { FileStatus, FileSystem } from '../../contracts/file-system.js'
import { hasRealFolders } from '../../io/files.js'
import { blockSplitting, type EnumeratedFile, nonSplitting } from './enumerators.js'
import { readNote } from './file-note.js'
import type { KnownFiles } from './known-files.js'
import { compileFilter, type ListedFile, type ListingObserver, listPath, splitGlob } from './listing.js'
import { mayHoldMatches } from './path-columns.js'
import type { SourceSetup } from './setup.js'

// One listing can miss a file that is being renamed, and a forgotten file would be read again.
const MISSES_BEFORE_FORGETTING = 3
const POLLS_BEFORE_LOOKING_AGAIN = 1000
// `hdfs dfs -put` writes under this name, and a file's length there stands still until a whole block is full.
const HADOOP_UPLOAD_SUFFIX = '._COPYING_'

export interface DiscoveryOptions {
  readonly wantedSplits: number
  readonly observer: ListingObserver
  /** True for a file or folder that must never be read. */
  isExcluded(path: string, kind: FileStatus['kind']): boolean
  /** True for a file that is being read, or waits to be deleted or archived. */
  isBusy(path: string): boolean
  /** A path that names nothing is an error. */
  readonly pathsMustExist: boolean
  warn(message: string): void
}

/** Lists the source's paths, and picks out the files that are new and ready. */
export class Discovery<T> {
  /** Counts the listings that have ended. */
  generation = 0
  readonly #setup: SourceSetup<T>
  readonly #known: KnownFiles
  readonly #options: DiscoveryOptions
  /** Files that were seen but may still be being written. */
  #settling = new Map<string, { readonly version: string; readonly sinceMs: number; readonly generation: number }>()
  #misses = new Map<string, number>()
  #listed = new Set<string>()
  #knownListed = 0
  #looksForGone = false
  readonly #warned = new Set<string>()
  readonly #rootIdentities = new Map<string, string | undefined>()

  constructor(setup: SourceSetup<T>, known: KnownFiles, options: DiscoveryOptions) {
    this.#setup = setup
    this.#known = known
    this.#options = options
  }

  get settlingCount(): number {
    return this.#settling.size
  }

  /** The first listing that saw a file which has not been handed on yet. */
  get oldestGeneration(): number {
    let oldest = Infinity
    for (const { generation } of this.#settling.values()) oldest = Math.min(oldest, generation)
    return oldest
  }

  /** Cuts the files into splits with the user's enumerator, or the default one. */
  enumerate(files: () => AsyncIterable<ListedFile>): AsyncIterable<EnumeratedFile> {
    const { options, detector, fileSystemOf } = this.#setup
    const { wantedSplits } = this.#options
    const enumerator = options.enumerator ?? (wantedSplits > 1 ? blockSplitting() : nonSplitting())
    return enumerator({
      files,
      wantedSplits,
      isSplittable: (file) => detector.isSplittable(file.path),
      blockLocations: async (file) => (await (await fileSystemOf(file.path)).blockLocations?.(file)) ?? [],
    })
  }

  /** Pages of every file of the paths that passes the filters, known or not. */
  async *list(): AsyncIterable<readonly ListedFile[]> {
    const setup = this.#setup
    const { options, watch, archive, where, partitionFilters, clock } = setup
    const passes = options.filter === undefined ? undefined : await compileFilter(options.filter)
    const rules = {
      observer: this.#options.observer,
      includeHidden: options.includeHidden ?? false,
      prunes: where !== undefined || partitionFilters.length > 0,
      mayEnter: (folder: string, root: string): boolean =>
        !this.#options.isExcluded(folder, 'folder') &&
        (archive === undefined || relativeTo(archive, folder) === undefined) &&
        mayHoldMatches(setup, folder, root),
    }
    const isAdmitted = (listed: ListedFile): boolean => {
      const { path, modifiedMs } = listed.file
      if (!rules.includeHidden && path.endsWith(HADOOP_UPLOAD_SUFFIX)) return false
      const isTooOld = watch !== undefined && modifiedMs < clock.now() - watch.maxAgeMs
      if (isTooOld || passes?.(listed) === false || this.#options.isExcluded(path, 'file')) return false
      this.#noteListed(path)
      return true
    }
    for (const path of setup.paths) {
      const listing = listPath(await setup.fileSystemOf(path), path, rules)
      let next = await listing.next()
      for (; !next.done; next = await listing.next()) yield next.value.filter(isAdmitted)
      if (next.value || !this.#options.pathsMustExist) continue
      const problem = splitGlob(path) === undefined ? 'no such file or folder' : 'no file matches this pattern'
      throw new StorageError({
        code: 'NOT_FOUND',
        path,
        problem,
        remedy: 'Check the spelling; names that start with . or _ are skipped',
      })
    }
  }

  /** Whether a file is to be read, now or once it has settled. */
  isWanted(file: FileStatus): boolean {
    if (this.#options.isBusy(file.path)) return false
    const note = this.#known.get(file.path)
    if (note === undefined) return true
    if (readNote(note).version === file.version) return false
    // It would have been forgotten, had its folder not been in doubt.
    const wasGone = (this.#misses.get(file.path) ?? 0) >= MISSES_BEFORE_FORGETTING
    if (wasGone) this.#known.set(file.path, null)
    if (wasGone || this.#setup.onChange === 'reread') return true
    this.reportChange(file.path)
    return false
  }

  reportChange(path: string): void {
    const remedy =
      this.#setup.onChange === 'follow'
        ? 'Only uncompressed lines or rows that were followed from their start can be followed'
        : 'Choose what should happen with onChange (--on-change ignore, reread or follow)'
    if (this.#setup.onChange === 'fail')
      throw new StorageError({ code: 'FILE_CHANGED', path, problem: 'the file changed after it was read', remedy })
    if (!this.#warned.has(path))
      this.#options.warn(`${path} changed after it was read, and the change is ignored. ${remedy}.`)
    this.#warned.add(path)
  }

  /** The listing that first saw this version, if it has not changed for long enough. */
  settledSince(file: FileStatus): number | undefined {
    const { watch, clock } = this.#setup
    if (watch === undefined) return this.generation
    const seen = this.#settling.get(file.path)
    const sinceMs = seen?.version === file.version ? seen.sinceMs : clock.now()
    const generation = seen?.generation ?? this.generation
    if (clock.now() - sinceMs >= watch.settleMs) return generation
    this.#settling.set(file.path, { version: file.version, sinceMs, generation })
    this.#listed.add(file.path)
    return undefined
  }

  /** Tells the current listing that this path exists. */
  #noteListed(path: string): void {
    const isKnown = this.#known.get(path) !== undefined
    if (isKnown) this.#knownListed++
    // With a million files the set is large, so known ones join it only when some seem to be gone.
    if (this.#setup.watch !== undefined && (!isKnown || this.#looksForGone || this.#settling.has(path)))
      this.#listed.add(path)
  }

  handedOn(path: string): void {
    this.#settling.delete(path)
  }

  /** After a whole listing: forgets files that are gone or too old. */
  async endListing(): Promise<void> {
    const [listed, misses, isComplete] = [this.#listed, this.#misses, this.#looksForGone]
    this.generation++
    this.#looksForGone = this.#knownListed < this.#known.size || this.#setup.paths.length > 1
    this.#listed = new Set()
    this.#misses = new Map()
    this.#knownListed = 0
    for (const path of this.#settling.keys()) if (!listed.has(path)) this.#settling.delete(path)
    if (this.#setup.watch === undefined) return
    const roots = this.#setup.paths.map((path) => splitGlob(path)?.root ?? path)
    for (const root of roots) if (!this.#rootIdentities.has(root)) await this.#noteIdentity(root)
    if (!isComplete) return
    const intact = await this.#intactAmong(roots)
    const gone: string[] = []
    for (const [path, note] of this.#known.entries()) {
      const isBelow = (root: string): boolean => relativeTo(root, path) !== undefined
      if (listed.has(path) || !roots.some(isBelow)) continue
      const count = (misses.get(path) ?? 0) + 1
      this.#misses.set(path, count)
      if (count < MISSES_BEFORE_FORGETTING || !intact.some(isBelow)) continue
      // It may only have dropped out of the filters. A followed file is never too old: it would be read anew if it grew.
      const file = await (await this.#setup.fileSystemOf(path)).stat(path)
      const oldestMs = readNote(note).mark ? -Infinity : this.#setup.clock.now() - this.#setup.watch.maxAgeMs
      if (file === undefined || file.modifiedMs < oldestMs) gone.push(path)
      else this.#misses.set(path, -POLLS_BEFORE_LOOKING_AGAIN)
    }
    for (const path of gone) {
      this.#known.set(path, null)
      this.#warned.delete(path)
    }
  }

  /** Waits until the folder holds something, since an empty one may be a mount point without its disk. */
  async #noteIdentity(root: string): Promise<void> {
    const fileSystem = await this.#setup.fileSystemOf(root)
    if (!hasRealFolders(fileSystem)) return
    const status = await fileSystem.stat(root)
    if (status?.kind === 'file' || (status !== undefined && !(await isEmptyFolder(fileSystem, root))))
      this.#rootIdentities.set(root, status.identity)
  }

  /** A folder that has vanished, or been replaced by an empty mount point, says nothing about its files. */
  async #intactAmong(roots: readonly string[]): Promise<string[]> {
    const intact: string[] = []
    for (const root of roots) {
      const fileSystem = await this.#setup.fileSystemOf(root)
      const status = this.#rootIdentities.has(root) ? await fileSystem.stat(root) : undefined
      if (!hasRealFolders(fileSystem) || (status !== undefined && status.identity === this.#rootIdentities.get(root)))
        intact.push(root)
    }
    return intact
  }
}

/** Also true for one that is missing. */
export async function isEmptyFolder(fileSystem: FileSystem, folder: string): Promise<boolean> {
  for await (const _entry of fileSystem.list(folder)) return false
  return true
}
