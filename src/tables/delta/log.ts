import { forEachConcurrently, SerialQueue } from '../../base/concurrency.js'
import { isStorageError, MalformedFileError } from '../../base/errors.js'
import type { FileStatus, FileSystem } from '../../contracts/file-system.js'
import { asBuffer } from '../../records/byte-buffer.js'
import { createOwn, readIfPresent } from '../../state/state-file.js'
import { damagedTable, noSuchVersion } from '../errors.js'
import { isUnchanged } from '../metadata-files.js'
import { type Action, encodeActions } from './actions.js'
import { type CheckpointFiles, commitPath, type LogListing, lastCheckpointPath, listLog } from './log-files.js'
import { type Commit, type LogState, NO_LOG, readCheckpoint, readCommit, withCommits } from './log-state.js'

const READS_AT_ONCE = 16
// Past this many new commits, a listing is cheaper than asking for each, and there is probably a newer checkpoint.
const MAX_PROBES = 30
const MAX_LISTINGS = 3

/** The log of one table. It keeps the newest state, so that a commit costs the same however long the log is. */
export class DeltaLog {
  readonly fileSystem: FileSystem
  readonly root: string
  readonly #calls = new SerialQueue()
  #newest: LogState | undefined

  constructor(fileSystem: FileSystem, root: string) {
    this.fileSystem = fileSystem
    this.root = root
  }

  newest(): Promise<LogState> {
    return this.#calls.run(async () => {
      const known = this.#newest
      this.#newest = undefined
      for (let listings = 0; this.#newest === undefined; listings++) {
        try {
          this.#newest = (listings === 0 && known && (await this.#caughtUp(known))) || (await this.#fromListing())
        } catch (error) {
          // A clean-up or a writer may have been at work during the listing.
          const mayPass = isStorageError(error, 'NOT_FOUND', 'FILE_CHANGED') || error instanceof MalformedFileError
          if (!mayPass || listings >= MAX_LISTINGS) throw error
        }
      }
      return this.#newest
    })
  }

  async at(version: number, listing: LogListing): Promise<LogState> {
    const state = await this.#replay(listing, version)
    if (state !== undefined) return state
    const oldest = listing.commits.has(0) ? 0 : listing.checkpoints.at(-1)?.version
    throw noSuchVersion(this.root, String(version), `Choose one from ${oldest} to ${newestIn(listing)}`)
  }

  async commitAt(version: number): Promise<Commit | undefined> {
    const file = await this.fileSystem.stat(commitPath(this.root, version))
    return file && readCommit(this.fileSystem, file)
  }

  /** False for an entry that a frozen writer has put where the log was cleaned away. No version ever had it. */
  async isInHistory(version: number): Promise<boolean> {
    if (version === 0 || (await this.fileSystem.stat(commitPath(this.root, version - 1)))) return true
    return (await listLog(this.fileSystem, this.root)).checkpoints.some((checkpoint) => checkpoint.version <= version)
  }

  /** The version that `_last_checkpoint` names, which is only a hint. */
  async hintedCheckpoint(): Promise<number> {
    const bytes = await readIfPresent(this.fileSystem, lastCheckpointPath(this.root))
    return Number(/"version"\s*:\s*(\d+)/.exec(bytes ? asBuffer(bytes).toString() : '')?.[1] ?? -1)
  }

  /** Tries to make these actions the version after `base`. */
  async append(base: LogState, actions: readonly Action[], isIn: (state: LogState) => boolean): Promise<void> {
    const version = base.version + 1
    const path = commitPath(this.root, version)
    if (!(await createOwn(this.fileSystem, path, encodeActions(actions)))) return
    // The name is also free if this version was made and cleaned away while we were frozen. No reader would see ours.
    const [isIntact, hinted] = await Promise.all([this.#isIntact(base), this.hintedCheckpoint()])
    if (isIntact && hinted < version) return
    await this.forget()
    const newest = await this.newest()
    const isCovered = (newest.checkpoint?.version ?? -1) >= version
    if (isCovered && !isIn(newest)) await this.fileSystem.delete(path)
  }

  /** Goes on from a checkpoint of the state's version. */
  adopt(state: LogState, checkpoint: CheckpointFiles): Promise<void> {
    return this.#calls.run(() => {
      const fileLists = checkpoint.parts.map(({ path }) => path)
      this.#newest =
        this.#newest?.version === state.version ? { ...state, checkpoint, fileLists, recent: new Map() } : undefined
    })
  }

  forget(): Promise<void> {
    return this.#calls.run(() => {
      this.#newest = undefined
    })
  }

  /** Clean-up goes from old to new, so while a state's own files are there, it has removed nothing after them. */
  async #isIntact({ entry, checkpoint }: LogState): Promise<boolean> {
    if (entry === undefined) return false
    const files = [entry, ...(checkpoint?.parts.slice(0, 1) ?? [])]
    return !(await Promise.all(files.map((file) => isUnchanged(this.fileSystem, file)))).includes(false)
  }

  async #commitsAfter(version: number, limit: number): Promise<Commit[]> {
    const commits: Commit[] = []
    while (commits.length < limit) {
      const commit = await this.commitAt(version + commits.length + 1)
      if (commit === undefined) break
      commits.push(commit)
    }
    return commits
  }

  async #caughtUp(known: LogState): Promise<LogState | undefined> {
    const commits = await this.#commitsAfter(known.version, MAX_PROBES)
    return commits.length < MAX_PROBES && (await this.#isIntact(known)) ? withCommits(known, commits) : undefined
  }

  async #fromListing(): Promise<LogState> {
    const listing = await listLog(this.fileSystem, this.root)
    const version = newestIn(listing)
    const state = await this.#replay(listing, version)
    if (state !== undefined) return state
    let missing = version
    while (listing.commits.has(missing)) missing--
    throw damagedTable(commitPath(this.root, missing), "this entry of the table's log is missing")
  }

  /** Undefined if the log no longer reaches that version. A damaged checkpoint gives way to an older one. */
  async #replay({ commits, checkpoints }: LogListing, version: number): Promise<LogState | undefined> {
    let first = version + 1
    while (commits.has(first - 1)) first--
    let damage: unknown
    const starts = checkpoints.filter((each) => each.version <= version && each.version >= first - 1)
    for (const checkpoint of [...starts, ...(first === 0 ? [undefined] : [])]) {
      const start = await (checkpoint &&
        readCheckpoint(this.fileSystem, this.root, checkpoint).catch((error: unknown) => {
          if (!(error instanceof MalformedFileError)) throw error
          damage ??= error
          return null
        }))
      if (start === null) continue
      const base = start ? { ...start, entry: commits.get(start.version) } : NO_LOG
      const files = Array.from({ length: version - base.version }, (_, index) => commits.get(base.version + 1 + index)!)
      const state = withCommits(base, await this.#readAll(files))
      if (version < 0 || (state.protocol && state.metadata)) return state
      damage ??= damagedTable(this.root, "the table's log has no protocol or no schema")
    }
    if (damage !== undefined) throw damage
    return undefined
  }

  async #readAll(files: readonly FileStatus[]): Promise<Commit[]> {
    const commits: Commit[] = []
    await forEachConcurrently(files.entries(), READS_AT_ONCE, async ([index, file]) => {
      commits[index] = await readCommit(this.fileSystem, file)
    })
    return commits
  }
}

function newestIn({ commits, checkpoints }: LogListing): number {
  return Math.max([...commits.keys()].at(-1) ?? -1, checkpoints[0]?.version ?? -1)
}
