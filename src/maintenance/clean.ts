import { type Clock, systemClock } from '../base/clock.js'
import { StorageError } from '../base/errors.js'
import { baseName, joinPath } from '../base/paths.js'
import { type Duration, parseDuration } from '../base/units.js'
import { optionNames, warnOfUnknownOptions } from '../base/usage.js'
import type { FileSystem } from '../contracts/file-system.js'
import { type JobLocation, type JobState, jobLogOf, jobNameOf } from '../engine/job-state.js'
import { epochOfWriter, writersOf } from '../engine/orphans.js'
import { isAlive } from '../engine/status.js'
import { fileSystemFor, normalizeLocation } from '../registry/locations.js'
import { seal } from '../state/seal.js'
import { StateLog } from '../state/state-log.js'
import { refuseTableAround } from '../tables/recognize.js'
import { WorkArea } from '../writer/commit/work-area.js'
import { admits, type FenceRecord, isSnapshotted, WriterFence } from '../writer/commit/writer-fence.js'
import { WORK_FOLDER } from '../writer/setup.js'
import { type Needs, needsOf, type WriterState } from '../writer/writer-state.js'

export interface CleanOptions extends JobLocation {
  readonly dryRun?: boolean | undefined
  /** Without a sign of life for this long, a job on another host or of another runtime is abandoned. Default: `'1 d'`. */
  readonly olderThan?: Duration | undefined
  /** Also give up what abandoned jobs could still resume from. A bounded job then starts its run over. */
  readonly discardUnpublished?: boolean | undefined
  readonly clock?: Clock | undefined
}

export type CleanResult = {
  /** Or, in a dry run, what would be. */
  readonly removed: readonly string[]
  /** What was left alone, and why. */
  readonly kept: readonly string[]
}

const CLEAN_OPTIONS = optionNames<CleanOptions>()(
  'destination fileSystem state name dryRun olderThan discardUnpublished clock',
)
const RANDOM_ID = /^[\da-f]{16}$/
const NO_NEEDS: Needs = { handles: [], tailFiles: [] }

/** A bounded run's state as it was before the run wrote anything. */
function withoutRun(state: JobState): JobState {
  const emptied = ({ version: _version, checksum: _checksum, ...writer }: WriterState): WriterState =>
    seal({ ...writer, inProgress: [], held: [], toCompact: [], tailFiles: [], schemas: [] })
  const {
    version: _version,
    checksum: _checksum,
    ...committer
  } = state.committer ?? ({} as NonNullable<JobState['committer']>)
  return {
    ...state,
    ...state.runStart,
    phase: 'idle',
    runStart: null,
    input: null,
    failure: 'its unpublished files were discarded',
    writers: state.writers.map(emptied),
    rejects: state.rejects.map(emptied),
    committer: state.committer && seal({ ...committer, waiting: [] }),
  }
}

class Cleaner {
  readonly removed: string[] = []
  readonly kept: string[] = []
  readonly #options: CleanOptions
  readonly #area: WorkArea
  readonly #dryRun: boolean
  readonly #abandonedBeforeMs: number

  constructor(options: CleanOptions, fileSystem: FileSystem) {
    this.#options = options
    this.#area = new WorkArea(fileSystem, joinPath(options.destination, WORK_FOLDER))
    this.#dryRun = options.dryRun ?? false
    this.#abandonedBeforeMs =
      (options.clock ?? systemClock).now() - parseDuration(options.olderThan ?? '1 d', 'olderThan (--older-than)')
  }

  async run(): Promise<void> {
    const others = new Set(await this.#area.writerIds())
    // Listed first, so that the files of a run that starts meanwhile are not among them.
    const smallFiles = new Set<string>()
    for await (const { path } of this.#area.fileSystem.list(this.#area.compacting)) smallFiles.add(path)
    let isAllQuiet = true
    const writersOfJob = (name: string): string[] =>
      [...others].filter((id) => id === name || id === `${name}-table` || epochOfWriter(name, id) !== undefined)
    const present = await this.#jobNames()
    const isOneJob = this.#options.name !== undefined || this.#options.state !== undefined
    for (const name of isOneJob ? [jobNameOf(this.#options.name)] : present) {
      const own = writersOfJob(name)
      const job = await this.#cleanJob(name, own)
      if (job === undefined) continue
      for (const id of own) others.delete(id)
      for (const { files } of job.state.committer?.waiting ?? []) for (const { path } of files) smallFiles.delete(path)
      isAllQuiet &&= job.isFenced
    }
    // Those of a job that was not asked for are not abandoned writers.
    for (const id of isOneJob ? present.flatMap(writersOfJob) : []) {
      others.delete(id)
      isAllQuiet = false
    }
    for (const id of others) isAllQuiet = (await this.#cleanUnknownWriter(id, smallFiles.size > 0)) && isAllQuiet
    if (isAllQuiet) await this.#deleteSmallFiles(smallFiles)
  }

  async #jobNames(): Promise<string[]> {
    const { destination } = this.#options
    const names: string[] = []
    for await (const { path } of this.#area.fileSystem.list(joinPath(destination, WORK_FOLDER, 'jobs')))
      names.push(baseName(path))
    return names
  }

  async #cleanJob(
    name: string,
    writerIds: readonly string[],
  ): Promise<{ readonly state: JobState; readonly isFenced: boolean } | undefined> {
    const location = await jobLogOf({ ...this.#options, name })
    const found = await StateLog.read<JobState>(location)
    if (found === undefined) return undefined
    if (await this.#isOutdated(name, found)) return { state: found, isFenced: false }
    const isFinished = found.phase === 'idle' && found.updatedMs < this.#abandonedBeforeMs
    if (!isFinished && (isAlive(found.process) ?? found.updatedMs >= this.#abandonedBeforeMs)) {
      if (found.phase !== 'idle') this.kept.push(`The job ${name} seems to be running, on ${found.process.host}.`)
      if (this.#keepsElsewhere(name, found)) return { state: found, isFenced: false }
      for (const { writerId, epoch } of writersOf(found)) await this.#sweep(writerId, epoch, needsOf(writersOf(found)))
      return { state: found, isFenced: false }
    }

    const mayDiscard = (state: JobState): boolean =>
      Boolean(this.#options.discardUnpublished) && state.isBounded && state.phase === 'running'
    const next = (state = found): JobState => (mayDiscard(state) ? withoutRun(state) : state)
    // Listed before the fence, so that the folders of a run that starts meanwhile are not among them.
    const runs = (await Promise.all(writerIds.map((id) => this.#area.runsOf(id)))).flat()
    // If the job is alive after all, the fence stops it, and nothing that it still stages can reach a checkpoint.
    const state = this.#dryRun ? next() : (await StateLog.takeOver<JobState>(location, next)).value
    if (this.#keepsElsewhere(name, state)) return { state, isFenced: false }
    const needs = needsOf(writersOf(state))
    for (const run of runs) this.removed.push(...(await this.#area.sweep(run, needs, this.#dryRun)))
    if (needs.handles.length + needs.tailFiles.length > 0)
      this.kept.push(`The job ${name} has unpublished files. Run it again to finish it.`)
    return { state, isFenced: true }
  }

  /** A backup, or state that was left behind when the job's moved, does not know which files the job needs now. */
  async #isOutdated(name: string, { writers: [own] }: JobState): Promise<boolean> {
    const record = await StateLog.read<FenceRecord>(this.#area.logOf(own?.writerId ?? name))
    if (record === undefined || admits(record, own)) return false
    this.kept.push(`The job ${name} has gone on since this state was saved. Give the --state that it runs with.`)
    return true
  }

  /** State names its files by the path that the job was given. Under any other, they would all look unneeded. */
  #keepsElsewhere(name: string, state: JobState): boolean {
    const path = state.writers[0]?.path
    const { handles, tailFiles } = needsOf(writersOf(state))
    const neededCount = handles.length + tailFiles.length + (state.committer?.waiting.length ?? 0)
    if (path === this.#options.destination || neededCount === 0) return false
    this.kept.push(`The job ${name} has unpublished files, and knows this folder as ${path}. Give that path.`)
    return true
  }

  /** Its checkpoints are kept elsewhere, so only its fence record says what may be needed. True if it is gone now. */
  async #cleanUnknownWriter(writerId: string, hasSmallFiles: boolean): Promise<boolean> {
    const area = this.#area
    const record = await StateLog.read<FenceRecord>(area.logOf(writerId))
    const runs = await area.runsOf(writerId)
    // A named writer with nothing to give up has finished or is waiting, and could not go on without its record.
    if (isSnapshotted(record) && runs.length === 0 && !hasSmallFiles && !RANDOM_ID.test(writerId)) return false
    let lastActiveMs = -Infinity
    for (const folder of [area.logOf(writerId).folder, ...runs.map((run) => area.folderOf(run))]) {
      for await (const file of area.fileSystem.list(folder, { recursive: true }))
        lastActiveMs = Math.max(lastActiveMs, file.modifiedMs)
    }
    const { discardUnpublished } = this.#options
    // Without a record it was merged into another writer, which may still need its files.
    const mayBeNeeded = record === undefined || record.isRetired || isSnapshotted(record)
    if (lastActiveMs >= this.#abandonedBeforeMs || (mayBeNeeded && !discardUnpublished)) {
      const reason = mayBeNeeded ? 'a checkpoint that is kept elsewhere may need them' : 'it may be running'
      if (runs.length > 0) this.kept.push(`The writer ${writerId} has unpublished files, but ${reason}.`)
      return false
    }
    if (!this.#dryRun) await WriterFence.retire(area, writerId, discardUnpublished ? undefined : 'never-snapshotted')
    await this.#sweep(writerId, Infinity, NO_NEEDS)
    if (!this.#dryRun) await area.removeIfEmpty(writerId)
    return true
  }

  async #sweep(writerId: string, beforeEpoch: number, needs: Needs): Promise<void> {
    for (const run of await this.#area.runsOf(writerId)) {
      if (run.epoch < beforeEpoch) this.removed.push(...(await this.#area.sweep(run, needs, this.#dryRun)))
    }
  }

  async #deleteSmallFiles(paths: Iterable<string>): Promise<void> {
    const { fileSystem, compacting } = this.#area
    for (const path of paths) {
      if (!this.#dryRun) await fileSystem.delete(path)
      this.removed.push(path)
    }
    if (!this.#dryRun) await fileSystem.deleteEmptyFolder?.(compacting)
  }
}

/** Removes what abandoned jobs left at a destination, and nothing that a checkpoint or a live job needs. */
export async function clean(options: CleanOptions): Promise<CleanResult> {
  warnOfUnknownOptions('clean', options, CLEAN_OPTIONS)
  const destination = normalizeLocation(options.destination)
  const fileSystem = options.fileSystem ?? (await fileSystemFor(destination))
  if ((await fileSystem.stat(destination))?.kind !== 'folder') {
    throw new StorageError({
      code: 'NOT_FOUND',
      path: destination,
      problem: 'no such folder',
      remedy: 'Give the destination of a job',
    })
  }
  await refuseTableAround(fileSystem, destination, 'maintain')
  const cleaner = new Cleaner({ ...options, destination }, fileSystem)
  await cleaner.run()
  return { removed: cleaner.removed, kept: cleaner.kept }
}
