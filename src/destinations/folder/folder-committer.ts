import { forEachConcurrently, SerialQueue } from '../../base/concurrency.js'
import { StateError, UsageError } from '../../base/errors.js'
import { joinPath } from '../../base/paths.js'
import { parsePartitions } from '../../records/hive-path.js'
import type { Schema } from '../../records/schema.js'
import { checkSeal, type Sealed, seal } from '../../state/seal.js'
import { COMMITS_AT_ONCE } from '../../writer/commit/commit-queue.js'
import type { WriterOptions } from '../../writer/options.js'
import { PartWriter } from '../../writer/part-writer.js'
import { fileSchemaOf } from '../../writer/record-shaper.js'
import type { SinkSetup } from '../../writer/setup.js'
import type { WriterMetrics } from '../../writer/sink-writer.js'
import type { WriterState } from '../../writer/writer-state.js'
import { Compactor, type WaitingGroup } from './compactor.js'
import { planOverwrite, type ReplacedFile, removeReplaced } from './overwrite.js'
import { type DatedFile, type OpenPartition, PartitionTracker } from './partition-commit.js'
import { PartitionTrigger } from './partition-trigger.js'

/** What follows once a checkpoint's files are published. All of it is safe to repeat. */
type FollowUp = {
  /** Small files that were merged, and orphans. */
  readonly spent: readonly string[]
  /** Older files of the partitions that were overwritten. */
  readonly replaced: readonly ReplacedFile[]
  readonly partitions: readonly string[]
  readonly schema: Schema | null
}

/** The committer's part of a checkpoint: plain data, to be stored as it is. */
export type CommitterState = Sealed<{
  readonly writer: WriterState
  readonly waiting: readonly WaitingGroup[]
  readonly openPartitions: readonly OpenPartition[]
  readonly followUps: readonly FollowUp[]
}>

export interface CommitterOptions
  extends Omit<WriterOptions, 'restore' | 'shared' | 'memory' | 'signal' | 'onWarning'> {
  readonly restore?: CommitterState | readonly CommitterState[] | undefined
}

export interface CommitterSnapshotOptions {
  /** All writers have finished for good, so every partition is complete. Default: all of them have finished. */
  readonly endOfInput?: boolean | undefined
  /** Replaces the lowest of the writers' watermarks. */
  readonly watermark?: number | undefined
  /**
   * The writers have converted their files to one schema, which the small files are to get too.
   * @internal
   */
  readonly convertsFiles?: boolean | undefined
}

/**
 * The work that needs all writers of a job: compaction, partition commit and overwriting. Create it after the writers have been restored and before any writes,
 * snapshot it with their states, and commit it after they have committed.
 */
export class TableCommitter<T = unknown> {
  readonly #setup: SinkSetup<T>
  readonly #isBounded: boolean
  readonly #writer: PartWriter<T>
  readonly #compactor: Compactor<T>
  readonly #trigger: PartitionTrigger | undefined
  readonly #partitions: PartitionTracker
  readonly #calls = new SerialQueue()
  readonly #followUps = new Map<number, FollowUp>()
  #hasPlannedOverwrite = false
  #removedFiles: readonly string[] = []

  private constructor(
    setup: SinkSetup<T>,
    writer: PartWriter<T>,
    states: readonly CommitterState[],
    options: CommitterOptions,
  ) {
    const { partitionCommit } = setup.options
    this.#setup = setup
    this.#isBounded = options.bounded ?? false
    this.#writer = writer
    this.#compactor = new Compactor(
      setup,
      writer,
      options.discardUnpublished ? [] : states.flatMap((state) => state.waiting),
    )
    this.#trigger = partitionCommit && new PartitionTrigger(partitionCommit)
    this.#partitions = new PartitionTracker(
      this.#trigger,
      states.flatMap((state) => state.openPartitions),
    )
  }

  /** @internal */
  static async create<T>(setup: SinkSetup<T>, options: CommitterOptions): Promise<TableCommitter<T>> {
    const states = [options.restore ?? []].flat()
    for (const state of states) {
      checkSeal('the state of a committer', state)
      if (state.writer.path === setup.path || state.waiting.length + state.followUps.length === 0) continue
      throw new StateError({
        code: 'STATE_MISMATCH',
        path: setup.path,
        problem: `the state has unfinished files for ${state.writer.path}`,
        remedy: 'Finish the job there, and move the folder afterwards',
      })
    }
    if (setup.options.mode === 'overwrite' && !options.bounded) {
      throw new UsageError({
        problem: 'overwriting needs an input that ends',
        remedy: 'Leave out --watch, or create the writer with bounded: true',
      })
    }
    const writerOptions = { ...options, restore: undefined, bounded: false, isCommitter: true }
    const writer = await PartWriter.create(
      setup,
      states.map((state) => state.writer),
      writerOptions,
    )
    const committer = new TableCommitter(setup, writer, states, options)
    for (const followUp of states.flatMap((state) => state.followUps)) await committer.#followUp(followUp)
    await writer.noteReplacing([])
    await committer.#compactor.noteSuspects()
    return committer
  }

  /** Of the merged files. */
  get metrics(): WriterMetrics {
    const waiting = this.#compactor.waiting.reduce((sum, group) => sum + group.files.length, 0)
    return { ...this.#writer.metrics, pendingFiles: this.#writer.metrics.pendingFiles + waiting }
  }

  /**
   * The older files that overwriting has removed.
   * @internal
   */
  get removedFiles(): readonly string[] {
    return this.#removedFiles
  }

  /** Whether no file waits to be merged or published. */
  get isIdle(): boolean {
    return this.#compactor.waiting.length + this.#followUps.size === 0
  }

  /** Pass the states of all writers at this checkpoint. Merging happens here, so this can take a while. */
  snapshot(
    checkpointId: number,
    writers: readonly WriterState[],
    options: CommitterSnapshotOptions = {},
  ): Promise<CommitterState> {
    return this.#calls.run(async () => {
      try {
        return await this.#snapshot(checkpointId, writers, options)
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

  /** Frees the committer. What is not committed stays for a restore. Never fails. */
  abort(): Promise<void> {
    return this.#writer.abort()
  }

  async #snapshot(
    checkpointId: number,
    writers: readonly WriterState[],
    options: CommitterSnapshotOptions,
  ): Promise<CommitterState> {
    const areFinished = writers.every((state) => state.isFinished)
    const isEnd = areFinished && (options.endOfInput ?? true)
    const watermark = options.watermark ?? Math.min(...writers.map((state) => state.watermark ?? -Infinity))
    const mayPublish = areFinished || !this.#isBounded
    const compactor = this.#compactor

    compactor.collect(writers, checkpointId)
    if (areFinished) await compactor.noteSuspects()
    const orphans = compactor.takeOrphans(writers)
    const small = (): DatedFile[] =>
      compactor.waiting.flatMap(({ bucket, files }) => files.map(({ createdMs }) => ({ bucket, createdMs })))
    const published = [
      ...small(),
      ...writers.flatMap((state) => state.pending.filter((file) => file.since === checkpointId)),
    ]
    const mustMerge = (bucket: string): boolean =>
      areFinished || this.#trigger?.isPastWatermark(bucket, watermark) === true
    const schema = writers.find((state) => state.schema !== null)?.schema ?? null
    const wider = options.convertsFiles && schema ? fileSchemaOf(schema, this.#setup.buckets) : undefined
    const merged = mayPublish ? await compactor.merge(checkpointId, mustMerge, wider) : []
    const writer = await this.#writer.snapshot(checkpointId)

    const unpublished = [...small(), ...writers.flatMap((state) => [...state.inProgress, ...state.held])]
    if (mayPublish) this.#partitions.note([...published, ...unpublished])
    const partitions = mayPublish
      ? this.#partitions.takeReady(unpublished, { ms: this.#setup.clock.now(), watermark, isEnd })
      : []
    const replaced = areFinished ? await this.#planOverwrite([...writers, writer]) : []
    const spent = orphans.length === 0 || (await compactor.isFolderShared(writer)) ? merged : [...merged, ...orphans]
    if (spent.length + replaced.length + partitions.length > 0)
      this.#followUps.set(checkpointId, { spent, replaced, partitions, schema })
    return seal({
      writer,
      waiting: compactor.waiting,
      openPartitions: this.#partitions.open,
      followUps: [...this.#followUps.values()],
    })
  }

  /** Listed before the new files are published and kept in the state, so that a recovery removes the same ones. */
  async #planOverwrite(states: readonly WriterState[]): Promise<FollowUp['replaced']> {
    if (this.#setup.options.mode !== 'overwrite' || this.#hasPlannedOverwrite) return []
    this.#hasPlannedOverwrite = true
    const replaced = await planOverwrite(this.#setup, states)
    await this.#writer.noteReplacing(replaced.map(([path]) => path))
    return replaced
  }

  async #followUp({ spent, replaced, partitions, schema }: FollowUp): Promise<void> {
    const { fileSystem, path, format, options, area } = this.#setup
    await forEachConcurrently(spent, COMMITS_AT_ONCE, (file) => fileSystem.delete(file))
    if (spent.length > 0) await fileSystem.deleteEmptyFolder?.(area.compacting)
    this.#removedFiles = [...this.#removedFiles, ...(await removeReplaced(this.#setup, replaced))]
    const table = { path, format: format.name, schema: schema ?? undefined }
    for (const bucket of partitions) {
      const partition = { bucket, path: joinPath(path, bucket), values: parsePartitions(bucket), table, fileSystem }
      for (const policy of options.partitionCommit?.policies ?? []) await policy(partition)
    }
  }
}
