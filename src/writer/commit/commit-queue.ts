import { forEachConcurrently } from '../../base/concurrency.js'
import type { FileHandle } from '../../contracts/file-system.js'
import type { TailStore } from '../buffers/tail-store.js'
import type { FileLedger } from '../file-ledger.js'
import { type ClosedFile, needsOf, type SnapshotId, type WriterStateContent } from '../writer-state.js'
import type { WorkArea, WriterRun } from './work-area.js'
import { WriterFence } from './writer-fence.js'

export const COMMITS_AT_ONCE = 16

/** The staged data that the restored snapshots name, and the other writers in whose folders some of it lies. */
export interface Inheritance {
  readonly handles: readonly FileHandle[]
  readonly tailFiles: readonly string[]
  readonly absorbed: readonly SnapshotId[]
}

/** The second phase: publishes a snapshot's pending files, then deletes what no snapshot needs any more. */
export class CommitQueue {
  /** The writers whose snapshots this one has restored. Emptied once it needs none of their staged data. */
  absorbed: readonly SnapshotId[]
  readonly #area: WorkArea
  readonly #fence: WriterFence
  readonly #ledger: FileLedger
  readonly #tails: TailStore
  readonly #inherited: ReadonlySet<string>
  /** Taken but not committed, oldest first, with the tail files begun since the one before. */
  readonly #snapshots: { readonly state: WriterStateContent; readonly newTails: readonly string[] }[] = []
  /** The staged data of the last committed or restored snapshot, to which a recovery may still go back. */
  #committedNeeds: Omit<Inheritance, 'absorbed'>
  /**
   * What earlier runs have left to delete. `all`: this run has not committed yet. `inherited`: only what restored files
   * still use. `none`: nothing.
   */
  #leftToDelete: 'all' | 'inherited' | 'none' = 'all'

  constructor(area: WorkArea, fence: WriterFence, ledger: FileLedger, tails: TailStore, inheritance: Inheritance) {
    this.absorbed = inheritance.absorbed
    this.#area = area
    this.#fence = fence
    this.#ledger = ledger
    this.#tails = tails
    this.#inherited = new Set([...inheritance.handles.map((handle) => handle.target), ...inheritance.tailFiles])
    this.#committedNeeds = inheritance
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
    const oldTails = [...this.#committedNeeds.tailFiles, ...covered.flatMap(({ newTails }) => newTails)].filter(
      (path) => !neededTails.has(path),
    )

    const hasWork = unpublished.length + superseded.length + oldTails.length + state.toCompact.length > 0
    if (hasWork || state.isFinished || this.#leftToDelete === 'all') await this.#fence.beginCommit(state)
    if (this.#leftToDelete === 'all')
      for (const last of this.absorbed) await WriterFence.retire(this.#area, last.writerId, last)
    await publish(this.#area, unpublished, (file) => this.#ledger.published(file))
    if (unpublished.length > 0) await this.#fence.endCommit()
    for (const { bucket, path } of state.toCompact) this.#ledger.forget(bucket, path)

    const { writer } = this.#area.fileSystem
    await forEachConcurrently(superseded, COMMITS_AT_ONCE, ([handle, successor]) => writer.release(handle, successor))
    await forEachConcurrently(oldTails, COMMITS_AT_ONCE, (path) => this.#tails.delete(path))
    this.#snapshots.splice(0, count)
    this.#committedNeeds = needsOf([{ ...state, pending: [] }])
    await this.#cleanUpEarlierRuns()
  }

  /** Deletes what this run has staged, except what any snapshot needs: the runtime may have stored one without a commit. */
  async sweepOwnRun(run: WriterRun): Promise<void> {
    const outstanding = needsOf(this.#snapshots.map(({ state }) => state))
    const handles = [...this.#committedNeeds.handles, ...outstanding.handles]
    await this.#area.sweep(run, { handles, tailFiles: [...this.#committedNeeds.tailFiles, ...outstanding.tailFiles] })
  }

  /** The handles that no recovery can go back to after this commit, each with the current handle of its file, if any. */
  #superseded(
    older: readonly WriterStateContent[],
    current: readonly FileHandle[],
  ): [FileHandle, FileHandle | undefined][] {
    const successors = new Map(current.map((handle) => [handle.target, handle]))
    const handles = new Set([
      ...this.#committedNeeds.handles,
      ...needsOf(older.map((state) => ({ ...state, pending: [] }))).handles,
    ])
    return [...handles]
      .filter((handle) => successors.get(handle.target) !== handle)
      .map((handle) => [handle, successors.get(handle.target)])
  }

  /**
   * Deletes what earlier runs have staged. This has to wait for this run's first commit: until then the runtime may yet
   * restore a later snapshot of an earlier run than the one that this run began from, and would need its files.
   */
  async #cleanUpEarlierRuns(): Promise<void> {
    if (this.#leftToDelete === 'none') return
    const needs = this.#committedNeeds
    const needsInherited = [...needs.handles.map((handle) => handle.target), ...needs.tailFiles].some((path) =>
      this.#inherited.has(path),
    )
    if (this.#leftToDelete === 'inherited' && needsInherited) return
    const area = this.#area
    const { writerId, epoch } = this.#fence
    for (const run of await area.runsOf(writerId)) if (run.epoch < epoch) await area.sweep(run, needs)
    for (const { writerId: absorbedId, lineage } of this.absorbed) {
      for (const run of await area.runsOf(absorbedId)) if (run.lineage === lineage) await area.sweep(run, needs)
      await area.removeIfEmpty(absorbedId)
    }
    this.#leftToDelete = needsInherited ? 'inherited' : 'none'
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
