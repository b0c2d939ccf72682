import { SerialQueue } from '../../base/concurrency.js'
import { StateError } from '../../base/errors.js'
import { checkSeal, seal } from '../../state/seal.js'
import { PartWriter } from '../../writer/part-writer.js'
import type { SinkSetup } from '../../writer/setup.js'
import type { WriterMetrics } from '../../writer/sink-writer.js'
import type { CheckpointFiles } from '../checkpoint-files.js'
import { dataFilesOf } from '../checkpoint-files.js'
import { type CommitterOptions, SinkCommitter } from '../destination.js'
import type { CommitterState, FollowUp } from './committer-state.js'
import { waitingFilesOf } from './committer-state.js'
import { Compactor } from './compactor.js'
import type { FileSinkOptions } from './options.js'
import { CompactionLimits, checkBoundedOverwrite } from './options.js'
import { Overwrite } from './overwrite.js'
import { PartitionCommit } from './partition-commit.js'

/** Compaction, overwriting and partition commit. */
export class FolderCommitter<T> extends SinkCommitter<T> {
  readonly #isBounded: boolean
  /** Publishes the merged files, and holds the committer's fence. */
  readonly #writer: PartWriter<T>
  readonly #compactor: Compactor<T>
  readonly #overwrite: Overwrite<T>
  readonly #partitions: PartitionCommit<T>
  readonly #calls = new SerialQueue()
  /** Of the checkpoints that are not committed, by their id. */
  readonly #followUps = new Map<number, FollowUp>()

  private constructor(
    setup: SinkSetup<T>,
    { compact, mode, partitionCommit }: FileSinkOptions<T>,
    writer: PartWriter<T>,
    options: CommitterOptions,
  ) {
    super()
    const states = [options.restore ?? []].flat()
    const waiting = options.discardUnpublished ? [] : states.flatMap((state) => state.waiting)
    const openPartitions = states.flatMap((state) => state.openPartitions)
    this.#isBounded = options.bounded ?? false
    this.#writer = writer
    this.#compactor = new Compactor(setup, writer, new CompactionLimits(compact), waiting)
    this.#overwrite = new Overwrite(setup, writer, mode === 'overwrite')
    this.#partitions = new PartitionCommit(setup, partitionCommit, openPartitions)
  }

  static async create<T>(
    setup: SinkSetup<T>,
    sink: FileSinkOptions<T>,
    options: CommitterOptions,
  ): Promise<FolderCommitter<T>> {
    const states = [options.restore ?? []].flat()
    for (const state of states) {
      checkSeal('the state of a committer', state)
      if (state.table !== undefined) {
        const problem = 'the state is that of a job which wrote a table here, but the folder is none'
        throw new StateError({ code: 'STATE_MISMATCH', path: setup.path, problem, remedy: "Give the table's format" })
      }
      if (state.writer.path === setup.path || state.waiting.length + state.followUps.length === 0) continue
      throw new StateError({
        code: 'STATE_MISMATCH',
        path: setup.path,
        problem: `the state has unfinished files for ${state.writer.path}`,
        remedy: 'Finish the job there, and move the folder afterwards',
      })
    }
    checkBoundedOverwrite(sink, options)
    const writerOptions = { ...options, restore: undefined, bounded: false, isCommitter: true }
    const writer = await PartWriter.create(
      setup,
      states.map((state) => state.writer),
      writerOptions,
    )
    const committer = new FolderCommitter(setup, sink, writer, options)
    for (const followUp of states.flatMap((state) => state.followUps)) await committer.#followUp(followUp)
    await writer.noteReplacing([])
    await committer.#compactor.noteSuspects()
    return committer
  }

  get metrics(): WriterMetrics {
    const waiting = this.#compactor.waiting.reduce((sum, { files }) => sum + files.length, 0)
    return { ...this.#writer.metrics, pendingFiles: this.#writer.metrics.pendingFiles + waiting }
  }

  get removedFiles(): readonly string[] {
    return this.#overwrite.removedFiles
  }

  get isIdle(): boolean {
    return this.#compactor.waiting.length + this.#followUps.size === 0
  }

  prepare(checkpointId: number, files: CheckpointFiles): Promise<CommitterState> {
    return this.#calls.run(async () => {
      try {
        return await this.#prepare(checkpointId, files)
      } catch (error) {
        // Half a merge is in the writer, so no later snapshot may succeed.
        await this.#writer.abort(error)
        throw error
      }
    })
  }

  commit(checkpointId: number): Promise<void> {
    return this.#calls.run(async () => {
      await this.#writer.commit(checkpointId)
      for (const [id, followUp] of this.#followUps) {
        if (id > checkpointId) break
        await this.#followUp(followUp)
        if (followUp.replaced.length > 0) await this.#writer.noteReplacing([])
        this.#followUps.delete(id)
      }
    })
  }

  abort(): Promise<void> {
    return this.#writer.abort()
  }

  async #prepare(checkpointId: number, files: CheckpointFiles): Promise<CommitterState> {
    const compactor = this.#compactor
    const mayPublish = files.input !== 'flowing' || !this.#isBounded
    const orphans = await compactor.collect(checkpointId, files)
    const smallBefore = waitingFilesOf(compactor.waiting)
    const merged = mayPublish ? await compactor.merge(checkpointId, files) : []
    const writer = await this.#writer.snapshot(checkpointId)
    // The other parts see the files as they are after compaction.
    const all: CheckpointFiles = {
      ...files,
      pending: [...files.pending, ...dataFilesOf(writer)],
      added: [...smallBefore, ...files.added],
      unpublished: [...waitingFilesOf(compactor.waiting), ...files.unpublished],
      writers: [...files.writers, writer],
    }
    const partitions = mayPublish ? this.#partitions.prepare(all) : []
    const replaced = await this.#overwrite.prepare(all)
    const spent = orphans.length === 0 || (await compactor.isFolderShared(writer)) ? merged : [...merged, ...orphans]
    if (spent.length + replaced.length + partitions.length > 0)
      this.#followUps.set(checkpointId, { spent, replaced, partitions, schema: files.schema })
    return seal({
      writer,
      waiting: compactor.waiting,
      openPartitions: this.#partitions.open,
      followUps: [...this.#followUps.values()],
    })
  }

  /** A partition is announced last, when it holds just the files that it is meant to. */
  async #followUp(followUp: FollowUp): Promise<void> {
    for (const part of [this.#compactor, this.#overwrite, this.#partitions]) await part.commit(followUp)
  }
}
