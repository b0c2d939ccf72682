import { FencedError, StateError } from '../../base/errors.js'
import { randomId } from '../../base/random.js'
import { StateLog } from '../../state/state-log.js'
import type { PendingFile, SnapshotId, WriterStateContent } from '../writer-state.js'
import type { WorkArea } from './work-area.js'

/**
 * The last snapshot whose commit has begun. Its files may be visible, so restoring an older snapshot would write their
 * records again. Only this one and those that came from it may be restored.
 */
type CommitMark = {
  readonly epoch: number
  readonly checkpointId: number
  /** The epoch in which the mark was moved here: the snapshot's own, or that of the writer which restored it. */
  readonly raisedIn: number
  /**
   * The files that were pending up to this checkpoint of `epoch` are published. Recovery must not look for them again,
   * since `compact` or the user may have removed them.
   */
  readonly publishedThrough: number | null
  /** Files that a recovery would publish again, so that `compact` must leave them alone. */
  readonly publishing: readonly string[]
}

export type FenceRecord = {
  /** See `SnapshotId`. */
  readonly lineage: string
  /** The oldest snapshot that may be restored. Null before the first commit. */
  readonly floor: CommitMark | null
  /** The writer has handed out a snapshot. A runtime may have stored that, so `clean` must keep its files. */
  readonly hasSnapshots?: boolean | undefined
  /** The writer's files belong to another writer now, and this record is about to be deleted. */
  readonly isRetired?: boolean
  /** The writer is that of a committer, so its job may have small files in the work folder that wait to be merged. */
  readonly isCommitter?: boolean | undefined
  /**
   * In a folder, files that an overwrite has yet to remove: if `compact` merged them first, their records would stay.
   * In a table, files that have yet to be committed, which `clean` would take for orphans.
   */
  readonly replacing?: readonly string[] | undefined
}

export interface TakeOverOptions {
  readonly acceptDuplicates?: boolean | undefined
  readonly guard?: (() => Promise<void>) | undefined
  readonly isCommitter?: boolean | undefined
}

function isAtFloor(floor: CommitMark | null | undefined, id: SnapshotId): boolean {
  return floor?.epoch === id.epoch && floor.checkpointId === id.checkpointId
}

function markCommit(floor: CommitMark | null | undefined, to: WriterStateContent, raisedIn: number): CommitMark {
  const publishedThrough = floor?.epoch === to.epoch ? floor.publishedThrough : null
  const publishing = to.pending.map((file) => file.handle.target)
  return { epoch: to.epoch, checkpointId: to.checkpointId, raisedIn, publishedThrough, publishing }
}

export function isSnapshotted(record: FenceRecord | undefined): boolean {
  return record !== undefined && !record.isRetired && (record.floor !== null || record.hasSnapshots === true)
}

/** Whether restoring this snapshot, or starting without one, would publish nothing twice. */
export function admits(record: FenceRecord | undefined, id: SnapshotId | undefined): boolean {
  if (id === undefined) return (record?.floor ?? null) === null
  if (record?.lineage !== id.lineage || record.isRetired) return false
  const { floor } = record
  if (floor === null) return true
  // A writer that took over after the floor was raised was checked against it then, so its snapshots come from a safe one.
  return id.epoch === floor.epoch ? id.checkpointId >= floor.checkpointId : id.epoch >= floor.raisedIn
}

function outdated(path: string, record: FenceRecord | undefined, id: SnapshotId | undefined): StateError {
  const committed = `checkpoint ${record?.floor?.checkpointId} has been committed here`
  const problem =
    id === undefined
      ? `there is no state to restore, but ${committed}`
      : record?.lineage === id.lineage && !record.isRetired
        ? `the state is of checkpoint ${id.checkpointId}, but ${committed} since`
        : `the state of checkpoint ${id.checkpointId} is of a writer that has since been merged into another or removed`
  return new StateError({
    code: 'STATE_OUTDATED',
    path,
    problem: `${problem}, so going on could write records twice`,
    remedy: 'Use the latest state, or accept that with acceptDuplicates (--accept-duplicates)',
  })
}

/** A writer's small record at the destination. It fences earlier writers and refuses outdated state. */
export class WriterFence {
  readonly writerId: string
  /** False if the restored state was outdated and the user accepted that. */
  readonly isStateCurrent: boolean
  readonly #log: StateLog<FenceRecord>

  private constructor(writerId: string, log: StateLog<FenceRecord>, isStateCurrent: boolean) {
    this.writerId = writerId
    this.isStateCurrent = isStateCurrent
    this.#log = log
  }

  /**
   * Makes every earlier writer of this id fail at its next snapshot or commit. Recovery is about to publish the restored
   * snapshot's pending files, so this also raises the floor to that snapshot, as `beginCommit` would.
   */
  static async takeOver(
    area: WorkArea,
    writerId: string,
    restored: WriterStateContent | undefined,
    options: TakeOverOptions,
  ): Promise<WriterFence> {
    let isCurrent = true
    const log = await StateLog.takeOver<FenceRecord>(area.logOf(writerId), async (record, epoch) => {
      await options.guard?.()
      isCurrent = admits(record, restored)
      if (!isCurrent && !options.acceptDuplicates) throw outdated(area.logOf(writerId).folder, record, restored)
      const lineage = record?.lineage ?? restored?.lineage ?? randomId(area.random)
      const { isCommitter } = options
      if (restored === undefined || !isCurrent)
        return { lineage, isCommitter, floor: record?.floor ?? null, hasSnapshots: record?.hasSnapshots }
      if (record !== undefined && isAtFloor(record.floor, restored)) return { ...record, isCommitter }
      return { lineage, isCommitter, floor: markCommit(record?.floor, restored, epoch), replacing: record?.replacing }
    })
    return new WriterFence(writerId, log, isCurrent)
  }

  /**
   * Fences a writer and deletes its record. `last` is the snapshot from which another writer has taken over its files;
   * this throws if the writer has committed a later one. With `'never-snapshotted'` it throws if the writer has handed
   * out any. Repeatable.
   */
  static async retire(area: WorkArea, writerId: string, last?: SnapshotId | 'never-snapshotted'): Promise<void> {
    const location = area.logOf(writerId)
    const id = typeof last === 'object' ? last : undefined
    const current = await StateLog.read<FenceRecord>(location)
    if (current !== undefined && id !== undefined && current.lineage !== id.lineage) return
    const log = await StateLog.takeOver<FenceRecord>(location, (record) => {
      if (id && record && !record.isRetired && !admits(record, id)) throw outdated(location.folder, record, id)
      if (last === 'never-snapshotted' && isSnapshotted(record)) throw new FencedError(location.folder)
      return { lineage: record?.lineage ?? id?.lineage ?? '', floor: record?.floor ?? null, isRetired: true }
    })
    await log.remove()
  }

  get epoch(): number {
    return this.#log.epoch
  }

  get lineage(): string {
    return this.#log.value.lineage
  }

  /** The pending files of a snapshot that are not known to be published. */
  unpublished(state: WriterStateContent): PendingFile[] {
    const { floor } = this.#log.value
    const publishedThrough = floor?.epoch === state.epoch ? floor.publishedThrough : null
    return state.pending.filter((file) => file.since > (publishedThrough ?? -Infinity))
  }

  /** Must succeed before a snapshot is handed out, or `clean` could take the snapshot's files for abandoned. */
  beforeSnapshot(): Promise<void> {
    const record = this.#log.value
    return isSnapshotted(record) ? this.check() : this.#log.append({ ...record, hasSnapshots: true })
  }

  check(): Promise<void> {
    return this.#log.checkFence()
  }

  async noteReplacing(paths: readonly string[]): Promise<void> {
    const record = this.#log.value
    if (paths.length > 0 || record.replacing !== undefined)
      await this.#log.append({ ...record, replacing: paths.length > 0 ? paths : undefined })
  }

  /** Must succeed before a commit publishes or deletes anything. It fails for a stale writer, and outdates older snapshots. */
  beginCommit(state: WriterStateContent): Promise<void> {
    return this.#log.append({ ...this.#log.value, floor: markCommit(this.#log.value.floor, state, this.epoch) })
  }

  endCommit(): Promise<void> {
    const floor = this.#log.value.floor!
    return this.#log.append({
      ...this.#log.value,
      floor: { ...floor, publishedThrough: floor.checkpointId, publishing: [] },
    })
  }
}

/** Fences a writer and deletes all that it has not published. No checkpoint that may be restored must name it. */
export async function removeWriter(area: WorkArea, writerId: string): Promise<void> {
  await WriterFence.retire(area, writerId)
  for (const run of await area.runsOf(writerId)) await area.sweep(run, { handles: [], tailFiles: [] })
  await area.removeIfEmpty(writerId)
}
