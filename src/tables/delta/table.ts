import { relativeTo } from '../../base/paths.js'
import type { FileStatus, FileSystem } from '../../contracts/file-system.js'
import { noSuchVersion, orWarn } from '../errors.js'
import type { Table, TableContext, VersionOrTime } from '../table.js'
import type { FileAction } from './actions.js'
import { deletesOf } from './files.js'
import { DeltaLog } from './log.js'
import { type LogListing, listLog } from './log-files.js'
import { fileActionsOf, resolvePath } from './log-state.js'
import { LogUpkeep } from './upkeep.js'
import { DeltaVersion } from './version.js'

const DATA_NAME = /\.parquet$|(?:^|\/)deletion_vector_[\da-f-]+\.bin$/

export class DeltaTable implements Table {
  readonly format = 'delta'
  readonly name: string
  readonly root: string
  readonly dataFolder: string
  readonly fileSystemOf: Table['fileSystemOf']
  readonly #log: DeltaLog
  readonly #upkeep: LogUpkeep
  readonly #context: TableContext
  #newest: DeltaVersion | undefined

  constructor(root: string, fileSystem: FileSystem, fileSystemOf: Table['fileSystemOf'], context: TableContext) {
    this.name = this.root = this.dataFolder = root
    this.fileSystemOf = fileSystemOf
    this.#log = new DeltaLog(fileSystem, root)
    this.#upkeep = new LogUpkeep(this.#log)
    this.#context = context
  }

  async load(): Promise<DeltaVersion> {
    const state = await this.#log.newest()
    if (this.#newest?.state !== state) this.#newest = new DeltaVersion(this.#log, this.#context, state)
    return this.#newest
  }

  async loadAt(at: VersionOrTime): Promise<DeltaVersion> {
    const listing = await listLog(this.#log.fileSystem, this.root)
    const version = 'version' in at ? Number(at.version) : await this.#versionAt(at.timeMs, listing)
    if (!Number.isSafeInteger(version)) throw noSuchVersion(this.root, JSON.stringify(at), 'Give a whole number')
    return new DeltaVersion(this.#log, this.#context, await this.#log.at(version, listing))
  }

  maintain(warn: (message: string) => void): Promise<void> {
    return orWarn(this.#keepLog(), warn)
  }

  async unreferenced(files: readonly FileStatus[]): Promise<FileStatus[]> {
    const { state, settings } = await this.load()
    const cutOffMs = this.#context.clock.now() - settings.fileRetentionMs
    const needed = new Set<string>()
    const keep = ({ path, deletionVector }: FileAction): void => {
      const deletes = deletionVector ? deletesOf(this.root, deletionVector) : undefined
      needed.add(resolvePath(this.root, path))
      if (deletes?.kind === 'vector') needed.add(deletes.path)
    }
    for await (const added of fileActionsOf(this.#log.fileSystem, state, 'add')) added.forEach(keep)
    for await (const removed of fileActionsOf(this.#log.fileSystem, state, 'remove'))
      removed.filter(({ deletionTimestamp }) => (deletionTimestamp ?? 0) > cutOffMs).forEach(keep)
    // The log may spell the folder otherwise, through a link or another scheme, so a name alone keeps a file.
    const names = new Set(Array.from(needed, (path) => path.slice(path.lastIndexOf('/'))))
    return files.filter(
      ({ path, modifiedMs }) =>
        modifiedMs <= cutOffMs &&
        DATA_NAME.test(relativeTo(this.root, path)!) &&
        !names.has(path.slice(path.lastIndexOf('/'))),
    )
  }

  async #keepLog(): Promise<void> {
    const [version, nowMs] = [this.#newest ?? (await this.load()), this.#context.clock.now()]
    if (version.tableId === undefined) return
    // Our checkpoint would drop what an unknown feature keeps in the log.
    version.checkWritable('clean')
    await this.#upkeep.checkpointIfDue(version, nowMs)
    await this.#upkeep.cleanUp(version, nowMs)
  }

  /** The last version that was committed by then. */
  async #versionAt(timeMs: number, { commits }: LogListing): Promise<number> {
    const { settings } = await this.load()
    const ownTimesFrom = settings.isOn('delta.enableInCommitTimestamps')
      ? settings.number('delta.inCommitTimestampEnablementVersion', 0)
      : Infinity
    const entries = [...commits]
    const timeOf = async ([version, { modifiedMs }]: (typeof entries)[number]): Promise<number> =>
      (version >= ownTimesFrom && (await this.#log.commitAt(version))?.actions[0]?.commitInfo?.inCommitTimestamp) ||
      Math.floor(modifiedMs)
    let [low, high] = [0, entries.length]
    while (low < high) {
      const middle = (low + high) >> 1
      if ((await timeOf(entries[middle]!)) <= timeMs) low = middle + 1
      else high = middle
    }
    if (low > 0) return entries[low - 1]![0]
    const first = entries[0] && new Date(await timeOf(entries[0])).toISOString()
    throw noSuchVersion(this.root, `as of ${new Date(timeMs).toISOString()}`, `Choose a time from ${first} on`)
  }
}
