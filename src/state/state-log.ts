import { FencedError } from '../base/errors.js'
import type { Json } from '../base/json.js'
import { baseName, joinPath } from '../base/paths.js'
import { randomId } from '../base/random.js'
import type { FileStatus, FileSystem } from '../contracts/file-system.js'
import { type Blobs, blobEpoch, loadBlobs, storeBlobs } from './blobs.js'
import { createOwn, damagedState, decodeStateFile, encodeStateFile, readIfPresent } from './state-file.js'

const ENTRY_NAME = /^_(\d{12})\.state$/
const MAX_RACES = 20

export interface LogLocation {
  readonly fileSystem: FileSystem
  readonly folder: string
  readonly random?: (() => number) | undefined
}

interface Entry<T> {
  readonly sequence: number
  readonly file: FileStatus
  readonly owner: string
  readonly value: T
  readonly blobs: Blobs
}

function sequenceOf(file: FileStatus): number {
  return Number(ENTRY_NAME.exec(baseName(file.path))?.[1] ?? 0)
}

/** Entries come last, oldest first. */
async function listFiles({ fileSystem, folder }: LogLocation): Promise<FileStatus[]> {
  const files: FileStatus[] = []
  for await (const file of fileSystem.list(folder, { consistent: true })) if (file.kind === 'file') files.push(file)
  return files.sort((a, b) => sequenceOf(a) - sequenceOf(b))
}

/** The newest entry. An unreadable one is an error, because an older one would repeat what was published since. */
async function readLatest<T>(location: LogLocation): Promise<Entry<T> | undefined> {
  const { fileSystem, folder } = location
  let lastMissing: string | undefined
  for (let attempt = 0; attempt < MAX_RACES; attempt++) {
    const file = (await listFiles(location)).at(-1)
    if (file === undefined || sequenceOf(file) === 0) return undefined
    const bytes = await readIfPresent(fileSystem, file.path)
    if (bytes === undefined) continue
    const loaded = await loadBlobs(fileSystem, folder, decodeStateFile(file.path, bytes))
    if ('value' in loaded)
      return { sequence: sequenceOf(file), file, ...(loaded.value as { owner: string; value: T }), blobs: loaded.blobs }
    // A live owner may have just replaced this entry, so a missing blob means damage only if the entry is still the newest.
    if (lastMissing === file.path) throw damagedState(loaded.missing, 'this part of the state is missing')
    lastMissing = file.path
  }
  throw new FencedError(folder)
}

/**
 * One value with one owner, on any file system. Each new value is the next numbered file, created only if absent.
 * A new owner writes the next number too, so the old owner's next write finds it taken: that is the fence.
 */
export class StateLog<T extends Json> {
  /** The number of the entry with which this owner took over. Later owners have higher ones. */
  readonly epoch: number
  readonly #location: LogLocation
  readonly #owner: string
  #latest: Entry<T> | undefined
  #blobCount = 0
  #writtenBytes = 0
  /** An append is under way or has failed, so an entry after `#latest` may be our own and not a successor's. */
  #isInDoubt = false

  private constructor(location: LogLocation, latest: Entry<T> | undefined) {
    this.epoch = (latest?.sequence ?? 0) + 1
    this.#location = location
    this.#owner = randomId(location.random)
    this.#latest = latest
  }

  /** The current value, without disturbing its owner. */
  static async read<T extends Json>(location: LogLocation): Promise<T | undefined> {
    return (await readLatest<T>(location))?.value
  }

  /** Becomes the owner, with the value that `update` derives from the current one. `update` may throw to back out. */
  static async takeOver<T extends Json>(
    location: LogLocation,
    update: (current: T | undefined, epoch: number) => T | Promise<T>,
  ): Promise<StateLog<T>> {
    for (let attempt = 0; attempt < MAX_RACES; attempt++) {
      const log = new StateLog<T>(location, await readLatest<T>(location))
      if (await log.#tryAppend(await update(log.#latest?.value, log.epoch))) return log
    }
    throw new FencedError(location.folder)
  }

  get value(): T {
    return this.#latest!.value
  }

  /** The size of the last entry, without its blobs. */
  get entryBytes(): number {
    return this.#writtenBytes
  }

  /** Stores a value durably, or throws a `FencedError`. After any failure the value may or may not be stored. */
  async append(value: T): Promise<void> {
    this.#isInDoubt = true
    if (!(await this.#tryAppend(value))) throw new FencedError(this.#location.folder)
    this.#isInDoubt = false
  }

  /** Throws a `FencedError` if another has taken over. It may overlap with our own appends. */
  async checkFence(): Promise<void> {
    const [latest, wasInDoubt] = [this.#latest, this.#isInDoubt]
    if (this.#isLatestIn((await listFiles(this.#location)).slice(-1))) return
    const mayBeOwn = wasInDoubt || this.#isInDoubt || latest !== this.#latest
    if (!mayBeOwn || (await readLatest(this.#location))?.owner !== this.#owner)
      throw new FencedError(this.#location.folder)
  }

  /** Deletes the log. Every earlier owner stays fenced, since it no longer finds its own last entry. */
  async remove(): Promise<void> {
    const { fileSystem, folder } = this.#location
    const files = await listFiles(this.#location)
    const own = files.filter((file) => sequenceOf(file) <= this.#latest!.sequence)
    const isBlob = (file: FileStatus): boolean => blobEpoch(baseName(file.path)) !== undefined
    // Blobs go last, since an entry without its blob reads as damage. They stay for a successor, which may share them.
    for (const file of own) if (!isBlob(file)) await fileSystem.delete(file.path)
    if (own.length === files.length) for (const file of own) if (isBlob(file)) await fileSystem.delete(file.path)
    await fileSystem.deleteEmptyFolder?.(folder)
  }

  async #tryAppend(value: T): Promise<boolean> {
    const { fileSystem, folder } = this.#location
    const sequence = (this.#latest?.sequence ?? 0) + 1
    const path = joinPath(folder, `_${String(sequence).padStart(12, '0')}.state`)
    const known = this.#latest?.blobs ?? new Map<string, string>()
    const newName = (): string => `${this.epoch}-${this.#owner}-${this.#blobCount++}`
    const { json, blobs } = await storeBlobs(fileSystem, folder, { owner: this.#owner, value }, known, newName)
    const content = encodeStateFile(json)
    const isCreated = await createOwn(fileSystem, path, content)
    const files = await listFiles(this.#location)
    const last = files.at(-1)
    // Creating the file does not prove that we still own the log: a successor may have used this number and deleted the
    // file again. A successor deletes oldest first, so then our own last entry would be gone too.
    if (isCreated && last?.path === path && (this.#latest === undefined || this.#isLatestIn(files))) {
      this.#latest = { sequence, file: last, owner: this.#owner, value, blobs }
      this.#writtenBytes = content.length
      await this.#deleteSuperseded(files)
      return true
    }
    // We have lost the log, and our file lies below the successor's entries, where it would stay as litter.
    if (isCreated && last !== undefined && sequenceOf(last) > sequence && !this.#isLatestIn(files))
      await fileSystem.delete(path)
    if (!isCreated) await this.#deleteUnusedBlobs([...blobs].flatMap(([text, name]) => (known.has(text) ? [] : name)))
    return false
  }

  /**
   * Deletes the blobs of an entry that we failed to create. After a lost answer that entry may have been stored after
   * all, and a successor may have gone on from it, so the blobs that the newest entry names are kept.
   */
  async #deleteUnusedBlobs(names: readonly string[]): Promise<void> {
    if (names.length === 0) return
    const { fileSystem, folder } = this.#location
    const needed = new Set((await readLatest(this.#location))?.blobs.values())
    for (const name of names) if (!needed.has(name)) await fileSystem.delete(joinPath(folder, name))
  }

  #isLatestIn(files: readonly FileStatus[]): boolean {
    return files.some(({ path, version }) => path === this.#latest?.file.path && version === this.#latest.file.version)
  }

  async #deleteSuperseded(files: readonly FileStatus[]): Promise<void> {
    const needed = new Set(this.#latest!.blobs.values())
    for (const file of files.slice(0, -1)) {
      const name = baseName(file.path)
      const isOldBlob = (blobEpoch(name) ?? Infinity) <= this.epoch && !needed.has(name)
      const isTemporary = /^\..*\.tmp$/.test(name)
      if (sequenceOf(file) > 0 || isOldBlob || isTemporary) await this.#location.fileSystem.delete(file.path)
    }
  }
}
