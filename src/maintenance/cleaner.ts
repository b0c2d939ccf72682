import type { Clock } from '../base/clock.js'
import { systemClock } from '../base/clock.js'
import type { Json } from '../base/json.js'
import type { Duration } from '../base/units.js'
import { parseDuration } from '../base/units.js'
import { waitingFilesOf } from '../destinations/folder/committer-state.js'
import type { JobLocation } from '../engine/job-location.js'
import type { TaskState } from '../engine/task-state.js'
import { isAlive, writersOf } from '../engine/task-state.js'
import type { LogLocation } from '../state/state-log.js'
import { StateLog } from '../state/state-log.js'
import type { WorkArea } from '../writer/commit/work-area.js'
import type { FenceRecord } from '../writer/commit/writer-fence.js'
import { admits, isSnapshotted, WriterFence } from '../writer/commit/writer-fence.js'
import type { Needs } from '../writer/writer-state.js'
import { needsOf } from '../writer/writer-state.js'

export interface CleanOptions extends JobLocation {
  readonly dryRun?: boolean | undefined
  /** Without a sign of life for this long, a job on another host or of another runtime is abandoned. Default: `'1 d'`. */
  readonly olderThan?: Duration | undefined
  /** Also give up what abandoned jobs could still resume from. A bounded job then starts its run over. */
  readonly discardUnpublished?: boolean | undefined
  readonly clock?: Clock | undefined
  /** @internal Replaces the system's randomness in state, so that a simulation can be replayed. */
  readonly random?: (() => number) | undefined
  /** @internal Replaces the look at this host's processes, all simulated ones being the same. */
  readonly isAlive?: (() => boolean | undefined) | undefined
}

const RANDOM_ID = /^[\da-f]{16}$/
const NO_NEEDS: Needs = { handles: [], tailFiles: [] }

/** A task whose log may say what is needed in a work folder. */
export interface LoggedTask<State> {
  /** Starts a sentence. */
  readonly label: string
  readonly location: LogLocation
  /** That of its first writer. */
  readonly writerId: string
  owns(writerId: string): boolean
  describe(state: State): TaskState
  /** The state to go on from, once the task is known to be abandoned. */
  abandon(state: State): State
}

/** Removes from work folders what no checkpoint and no live writer needs. */
export class Cleaner {
  readonly removed: string[] = []
  readonly kept: string[] = []
  readonly #options: CleanOptions
  readonly #dryRun: boolean
  readonly #abandonedBeforeMs: number

  constructor(options: CleanOptions) {
    this.#options = options
    this.#dryRun = options.dryRun ?? false
    this.#abandonedBeforeMs =
      (options.clock ?? systemClock).now() - parseDuration(options.olderThan ?? '1 d', 'olderThan (--older-than)')
  }

  /** `spared` are tasks that share the work folder, and that the user has not asked for. */
  async cleanArea<State extends Json>(
    area: WorkArea,
    tasks: readonly LoggedTask<State>[],
    spared: typeof tasks = [],
  ): Promise<void> {
    const others = new Set(await area.writerIds())
    // Listed first, so that the files of a run that starts meanwhile are not among them.
    const smallFiles = new Set<string>()
    for await (const { path } of area.fileSystem.list(area.compacting)) smallFiles.add(path)
    let isAllQuiet = true
    for (const task of tasks) {
      const own = [...others].filter(task.owns)
      const found = await this.#cleanTask(area, task, own)
      if (found === undefined) continue
      for (const id of own) others.delete(id)
      for (const { path } of waitingFilesOf(found.state.committer?.waiting)) smallFiles.delete(path)
      isAllQuiet &&= found.isFenced
    }
    for (const id of others) {
      const isGone =
        !spared.some(({ owns }) => owns(id)) && (await this.#cleanUnknownWriter(area, id, smallFiles.size > 0))
      isAllQuiet &&= isGone
    }
    if (isAllQuiet) await this.#deleteSmallFiles(area, smallFiles)
  }

  async #cleanTask<State extends Json>(
    area: WorkArea,
    task: LoggedTask<State>,
    writerIds: readonly string[],
  ): Promise<{ readonly state: TaskState; readonly isFenced: boolean } | undefined> {
    const { label, describe, abandon } = task
    const location = { ...task.location, random: area.random }
    const stored = await StateLog.read<State>(location)
    if (stored === undefined) return undefined
    const found = describe(stored)
    if (await this.#isOutdated(area, task, found)) return { state: found, isFenced: false }
    const isOld = found.updatedMs < this.#abandonedBeforeMs
    if (!(found.isFinished && isOld) && ((this.#options.isAlive ?? isAlive)(found.process) ?? !isOld)) {
      if (!found.isFinished && found.checkpointId > 0)
        this.kept.push(`${label} seems to be running, on ${found.process.host}.`)
      if (this.#keepsElsewhere(label, found)) return { state: found, isFenced: false }
      for (const { writerId, epoch } of writersOf(found))
        await this.#sweep(area, writerId, epoch, needsOf(writersOf(found)))
      return { state: found, isFenced: false }
    }
    // Listed before the fence, so that the folders of a run that starts meanwhile are not among them.
    const runs = (await Promise.all(writerIds.map((id) => area.runsOf(id)))).flat()
    // If the task is alive after all, the fence stops it, and nothing that it still stages can reach a checkpoint.
    const next = (latest = stored): State => abandon(latest)
    const state = describe(this.#dryRun ? next() : (await StateLog.takeOver<State>(location, next)).value)
    if (this.#keepsElsewhere(label, state)) return { state, isFenced: false }
    const needs = needsOf(writersOf(state))
    for (const run of runs) this.removed.push(...(await area.sweep(run, needs, this.#dryRun)))
    if (!state.isFinished && needs.handles.length + needs.tailFiles.length > 0)
      this.kept.push(`${label} has unpublished files. Run it again to finish it.`)
    return { state, isFenced: true }
  }

  /** A backup, or state that was left behind when the job's moved, does not know which files the job needs now. */
  async #isOutdated<State>(
    area: WorkArea,
    { label, writerId }: LoggedTask<State>,
    { writers: [own] }: TaskState,
  ): Promise<boolean> {
    const record = await StateLog.read<FenceRecord>(area.logOf(own?.writerId ?? writerId))
    if (record === undefined || admits(record, own)) return false
    this.kept.push(`${label} has gone on since this state was saved. Give the --state that it runs with.`)
    return true
  }

  /** State names its files by the path that the job was given. Under any other, they would all look unneeded. */
  #keepsElsewhere(label: string, state: TaskState): boolean {
    const path = state.writers[0]?.path
    const { handles, tailFiles } = needsOf(writersOf(state))
    const neededCount = handles.length + tailFiles.length + (state.committer?.waiting.length ?? 0)
    if (path === this.#options.destination || neededCount === 0) return false
    this.kept.push(`${label} has unpublished files, and knows this folder as ${path}. Give that path.`)
    return true
  }

  /** Its checkpoints are kept elsewhere, so only its fence record says what may be needed. True if it is gone now. */
  async #cleanUnknownWriter(area: WorkArea, writerId: string, hasSmallFiles: boolean): Promise<boolean> {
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
    await this.#sweep(area, writerId, Infinity, NO_NEEDS)
    if (!this.#dryRun) await area.removeIfEmpty(writerId)
    return true
  }

  async #sweep(area: WorkArea, writerId: string, beforeEpoch: number, needs: Needs): Promise<void> {
    for (const run of await area.runsOf(writerId)) {
      if (run.epoch < beforeEpoch) this.removed.push(...(await area.sweep(run, needs, this.#dryRun)))
    }
  }

  async #deleteSmallFiles({ fileSystem, compacting }: WorkArea, paths: Iterable<string>): Promise<void> {
    for (const path of paths) {
      if (!this.#dryRun) await fileSystem.delete(path)
      this.removed.push(path)
    }
    if (!this.#dryRun) await fileSystem.deleteEmptyFolder?.(compacting)
  }
}
