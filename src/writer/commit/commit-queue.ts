import { forEachConcurrently } from '../../base/concurrency.js'
import type { FileHandle } from '../../contracts/recoverable-writer.js'
import type { TailStore } from '../buffers/tail-store.js'
import type { FileLedger } from '../file-ledger.js'
import { type ClosedFile, needsOf, type SnapshotId, type WriterStateContent } from '../writer-state.js'
import type { WorkArea, WriterRun } from './work-area.js'
import { WriterFence } from './writer-fence.js'

export const COMMITS_AT_ONCE = 16

/** The staged data that the state of earlier runs named, and the writers whose folders hold it. */
export interface Inheritance {
  readonly handles: readonly FileHandle[]
  readonly tailFiles: readonly string[]
  readonly absorbed: readonly SnapshotId[]
}

/** The second phase: publishes a snapshot's pending files, then deletes what no snapshot needs any more. */
export class CommitQueue {
  /** Cleared once nothing of theirs is needed and their folders are gone. */
  absorbed: readonly SnapshotId[]
  readonly #area: WorkArea
  readonly #fence: WriterFence
  readonly #ledger: FileLedger
  readonly #tails: TailStore
  readonly #inherited: ReadonlySet<string>
  /** Taken but not committed, oldest first, with the tail files begun since the one before. */
  readonly #snapshots: { readonly state: WriterStateContent; readonly newTails: readonly string[] }[] = []
  /** What the last committed or restored snapshot needs. */
  #base: Omit<Inheritance, 'absorbed'>
  #cleanUp: 'all' | 'inherited' | 'none' = 'all'

  constructor(area: WorkArea, fence: WriterFence, ledger: FileLedger, tails: TailStore, inheritance: Inheritance) {
    this.absorbed = inheritance.absorbed
    this.#area = area
    this.#fence = fence
    this.#ledger = ledger
    this.#tails = tails
    this.#inherited = new Set([...inheritance.handles.map((handle) => handle.target), ...inheritance.tailFiles])
    this.#base = inheritance
  }

  add(state: WriterStateContent, newTails: readonly string[]): void {
    this.#snapshots.push({ state, newTails })
  }

  /** Commits the latest snapshot up to this id, which covers all before it. A late or repeated notice does nothing. */
  async commit(checkpointId: number): Promise<void> {
    const count = this.#snapshots.findLastIndex(({ state }) => state.checkpointId <= checkpointId) + 1
    if (count === 0) return
    const covered = this.#snapshots.slice(0, count)
    const { state } = covered.at(-1)!
    const needs = needsOf([state])
    const unpublished = this.#fence.unpublished(state)
    const superseded = this.#superseded(
      covered.slice(0, -1).map((snapshot) => snapshot.state),
      needs.handles,
    )
    const neededTails = new Set(needs.tailFiles)
    const oldTails = [...this.#base.tailFiles, ...covered.flatMap(({ newTails }) => newTails)].filter(
      (path) => !neededTails.has(path),
    )

    const hasWork = unpublished.length + superseded.length + oldTails.length + state.toCompact.length > 0
    if (hasWork || state.isFinished || this.#cleanUp === 'all') await this.#fence.beginCommit(state)
    if (this.#cleanUp === 'all')
      for (const last of this.absorbed) await WriterFence.retire(this.#area, last.writerId, last)
    await publish(this.#area, unpublished, (file) => this.#ledger.published(file))
    if (unpublished.length > 0) await this.#fence.endCommit()
    for (const { bucket, path } of state.toCompact) this.#ledger.forget(bucket, path)

    const { writer } = this.#area.fileSystem
    await forEachConcurrently(superseded, COMMITS_AT_ONCE, ([handle, successor]) => writer.release(handle, successor))
    await forEachConcurrently(oldTails, COMMITS_AT_ONCE, (path) => this.#tails.delete(path))
    this.#snapshots.splice(0, count)
    this.#base = needsOf([{ ...state, pending: [] }])
    await this.#cleanUpEarlierRuns()
  }

  /** Deletes what this run staged and no snapshot names. A snapshot that was not committed may still be restored. */
  async sweepOwnRun(run: WriterRun): Promise<void> {
    const outstanding = needsOf(this.#snapshots.map(({ state }) => state))
    const handles = [...this.#base.handles, ...outstanding.handles]
    await this.#area.sweep(run, { handles, tailFiles: [...this.#base.tailFiles, ...outstanding.tailFiles] })
  }

  /** Older handles, each with the current one of its file, if the file still has one. */
  #superseded(
    older: readonly WriterStateContent[],
    current: readonly FileHandle[],
  ): [FileHandle, FileHandle | undefined][] {
    const successors = new Map(current.map((handle) => [handle.target, handle]))
    const handles = new Set([
      ...this.#base.handles,
      ...needsOf(older.map((state) => ({ ...state, pending: [] }))).handles,
    ])
    return [...handles]
      .filter((handle) => successors.get(handle.target) !== handle)
      .map((handle) => [handle, successors.get(handle.target)])
  }

  /** Waits for this run's first commit: until then, a later snapshot of an earlier run may be the one that counts. */
  async #cleanUpEarlierRuns(): Promise<void> {
    if (this.#cleanUp === 'none') return
    const needs = this.#base
    const needsInherited = [...needs.handles.map((handle) => handle.target), ...needs.tailFiles].some((path) =>
      this.#inherited.has(path),
    )
    if (this.#cleanUp === 'inherited' && needsInherited) return
    const area = this.#area
    const { writerId, epoch } = this.#fence
    for (const run of await area.runsOf(writerId)) if (run.epoch < epoch) await area.sweep(run, needs)
    for (const { writerId: absorbedId, lineage } of this.absorbed) {
      for (const run of await area.runsOf(absorbedId)) if (run.lineage === lineage) await area.sweep(run, needs)
      await area.removeIfEmpty(absorbedId)
    }
    this.#cleanUp = needsInherited ? 'inherited' : 'none'
    if (!needsInherited) this.absorbed = []
  }
}

/** The one way in which a file becomes visible, in normal running and in recovery. */
export function publish(
  area: WorkArea,
  files: readonly ClosedFile[],
  onPublished: (file: ClosedFile) => void,
): Promise<void> {
  return forEachConcurrently(files, COMMITS_AT_ONCE, async (file) => {
    await area.fileSystem.writer.commit(file.handle)
    onPublished(file)
  })
}
