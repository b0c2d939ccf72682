import { SerialQueue } from '../base/concurrency.js'
import { FencedError, SchemaError, StorageError, UsageError } from '../base/errors.js'
import { parentOf } from '../base/paths.js'
import { parseSize } from '../base/units.js'
import type { Batch } from '../records/batch.js'
import type { Schema } from '../records/schema.js'
import { seal } from '../state/seal.js'
import { BucketRouter } from './bucket-router.js'
import { CommitQueue } from './commit/commit-queue.js'
import { type Recovered, recover } from './commit/recovery.js'
import type { WriterFence } from './commit/writer-fence.js'
import { convertFiles } from './conversion.js'
import { FileLedger } from './file-ledger.js'
import { OpenFiles } from './open-files.js'
import type { WriterOptions } from './options.js'
import { PartFactory } from './part-factory.js'
import type { PartSnapshot } from './part-file.js'
import { RollTimer } from './roll-timer.js'
import { Rolling } from './rolling.js'
import type { SinkSetup } from './setup.js'
import type { SinkWriter, WriteBatchOptions, WriteOptions, WriterMetrics } from './sink-writer.js'
import { storeFiles } from './stored-files.js'
import type { WriterState, WriterStateContent } from './writer-state.js'

const DONE = Promise.resolve()

/** Puts the calls of one writer in order, and ties its parts together. */
export class PartWriter<T> implements SinkWriter<T> {
  readonly #setup: SinkSetup<T>
  readonly #isBounded: boolean
  readonly #fence: WriterFence
  readonly #ledger: FileLedger
  readonly #factory: PartFactory<T>
  readonly #rolling: Rolling<T>
  readonly #files: OpenFiles<T>
  readonly #router: BucketRouter<T>
  readonly #commits: CommitQueue
  readonly #timer: RollTimer
  readonly #writes = new SerialQueue()
  /** Snapshots become durable, and are committed, here, while writing goes on. */
  readonly #checkpoints = new SerialQueue()
  #lastCheckpointId: number
  #isFinished = false
  #ended: Promise<void> | undefined

  private constructor(setup: SinkSetup<T>, options: WriterOptions, recovered: Recovered, ledger: FileLedger) {
    const { clock, fileSystem, area } = setup
    const memoryBytes = parseSize(options.memory ?? setup.options.memory ?? '128 MiB', 'memory')
    const rolling = new Rolling(setup.options.rolling ?? {}, options.bounded ?? false, fileSystem.writer.maxFileBytes)
    const factory = new PartFactory(setup, recovered.fence, memoryBytes)
    this.#setup = setup
    this.#isBounded = options.bounded ?? false
    this.#fence = recovered.fence
    this.#ledger = ledger
    this.#factory = factory
    this.#rolling = rolling
    this.#timer = new RollTimer(clock, () => void this.#write(() => this.#rollOnTime()).catch(() => {}))
    this.#files = new OpenFiles(setup, { factory, ledger, rolling, memoryBytes }, (file) =>
      this.#timer.wakeBy(rolling.nextCheckMs(file, clock.now())),
    )
    this.#router = new BucketRouter(setup, this.#files, recovered, options)
    this.#commits = new CommitQueue(area, recovered.fence, ledger, factory.tails, recovered.inheritance)
    this.#lastCheckpointId = recovered.checkpointId
  }

  static async create<T>(
    setup: SinkSetup<T>,
    states: readonly WriterState[],
    options: WriterOptions,
  ): Promise<PartWriter<T>> {
    const ledger = new FileLedger(setup.options.listener)
    const recovered = await recover(setup, states, options, ledger)
    const writer = new PartWriter(setup, options, recovered, ledger)
    try {
      await writer.#write(() => writer.#adopt(recovered))
    } catch (error) {
      await writer.abort()
      throw error
    }
    return writer
  }

  get metrics(): WriterMetrics {
    const { finished, closedCount } = this.#ledger
    return {
      records: this.#router.records,
      inProgressFiles: this.#files.count,
      pendingFiles: closedCount,
      finishedFiles: finished.files,
      finishedRecords: finished.rows,
      finishedBytes: finished.bytes,
      memoryBytes: this.#files.memoryBytes + this.#factory.io.bytes,
    }
  }

  get id(): string {
    return this.#fence.writerId
  }

  /** Whether nothing is left to publish. */
  get isEmpty(): boolean {
    return this.#ledger.isEmpty
  }

  get nextCheckpointId(): number {
    return this.#lastCheckpointId + 1
  }

  write(record: T, options?: WriteOptions): Promise<void> {
    if (!this.#writes.isIdle) return this.#writes.run(() => this.#addRecord(record, options?.timestamp, false))
    return this.#addRecord(record, options?.timestamp, true)
  }

  writeBatch(batch: Batch<T>, options: WriteBatchOptions = {}): Promise<void> {
    return this.#write(() => {
      this.#checkNotFinished()
      return this.#router.addBatch(batch, options)
    })
  }

  /** Adds a whole file whose bytes come from elsewhere, as compaction makes them. */
  writeFile(
    bucket: string,
    content: (path: string) => AsyncGenerator<Uint8Array, number>,
    extension?: string,
  ): Promise<void> {
    return this.#write(async () => {
      const { writer, streams, newScratch } = this.#factory
      const createdMs = this.#setup.clock.now()
      const path = this.#factory.nextPath(bucket, createdMs, extension)
      this.#ledger.track(bucket, path)
      const stream = await writer.open(path, newScratch())
      streams.add(stream)
      const chunks = content(path)
      let next = await chunks.next()
      try {
        for (; !next.done; next = await chunks.next()) await stream.write(next.value)
      } finally {
        await chunks.return(0)
      }
      this.#ledger.closed({ bucket, rows: next.value, createdMs, handle: await stream.closeForCommit() })
      streams.delete(stream)
    })
  }

  advanceWatermark(watermarkMs: number): void {
    const advance = (): void => {
      this.#router.watermark = Math.max(this.#router.watermark, watermarkMs)
    }
    if (this.#writes.isIdle) advance()
    else void this.#writes.run(advance)
  }

  closeBucket(bucket: string): Promise<void> {
    return this.#write(() => this.#files.closeWhere((file) => file.bucket === bucket))
  }

  convertTo(schema: Schema): Promise<void> {
    return this.#write(async () => {
      const parts = { setup: this.#setup, factory: this.#factory, ledger: this.#ledger, files: this.#files }
      // Without a schema it has no files, and must not seem to have any columns.
      const { shaper } = this.#router
      if (this.#setup.isTyped && shaper.schema)
        await convertFiles(parts, await shaper.resolving(() => shaper.settle(schema)))
    })
  }

  finish(): Promise<void> {
    return this.#write(async () => {
      this.#isFinished = true
      await this.#files.closeWhere(() => true)
    })
  }

  snapshot(checkpointId: number): Promise<WriterState> {
    if (!Number.isSafeInteger(checkpointId) || checkpointId <= this.#lastCheckpointId) {
      const problem = `checkpoint ${checkpointId} does not come after checkpoint ${this.#lastCheckpointId}`
      return Promise.reject(
        new UsageError({ problem, remedy: 'Number checkpoints with increasing integers, also across restores' }),
      )
    }
    this.#lastCheckpointId = checkpointId
    const captured = this.#write(() => this.#capture(checkpointId))
    captured.catch(() => {})
    return this.#checkpoints.run(() => this.#guard(async () => (await captured)()))
  }

  commit(checkpointId: number): Promise<void> {
    return this.#checkpoints.run(() => this.#guard(() => this.#commits.commit(checkpointId)))
  }

  /** Tells others which finished files they must leave alone, or with none that this is over. */
  noteReplacing(paths: readonly string[]): Promise<void> {
    return this.#checkpoints.run(() => this.#guard(() => this.#fence.noteReplacing(paths)))
  }

  async close(): Promise<void> {
    if (this.#ended !== undefined && this.isEmpty) return this.#ended
    try {
      await this.finish()
      await this.#checkpoints.run(() => {})
      if (this.isEmpty) return
      const checkpointId = this.nextCheckpointId
      await this.snapshot(checkpointId)
      await this.commit(checkpointId)
    } finally {
      await this.abort()
    }
  }

  abort(
    reason: unknown = new UsageError({ problem: 'the writer is closed', remedy: 'Create a new one' }),
  ): Promise<void> {
    const { io, streams } = this.#factory
    io.fail(reason)
    this.#timer.stop()
    this.#ended ??= (async () => {
      await Promise.all([this.#writes.run(() => {}), this.#checkpoints.run(() => {})])
      await io.settled()
      for (const stream of streams) await stream.abandon()
      // What cannot be removed now goes with the next run's first commit.
      await this.#commits.sweepOwnRun(this.#fence).catch(() => {})
    })()
    return this.#ended
  }

  async #adopt({ inProgress, held }: Recovered): Promise<void> {
    for (const { file, schema } of held) {
      this.#ledger.track(file.bucket, file.handle.target)
      this.#ledger.closed(file, schema)
    }
    for (const snapshot of inProgress) await this.#files.adopt(this.#factory.restore(snapshot))
  }

  /** Most records only need appending in memory, and then cost no promise and no turn of the queue. */
  #addRecord(record: T, timestamp: number | undefined, isIdle: boolean): Promise<void> {
    try {
      this.#factory.io.check()
      this.#checkNotFinished()
      const rest = this.#router.addRecord(record, timestamp)
      if (rest === undefined) return DONE
      return (isIdle ? this.#write(rest) : this.#guard(rest)).then((refusal) => {
        if (refusal !== undefined) throw refusal
      })
    } catch (error) {
      if (!(error instanceof SchemaError)) this.#factory.io.fail(error)
      return this.#explain(error).then((explained) => Promise.reject(explained))
    }
  }

  async #rollOnTime(): Promise<void> {
    const nowMs = this.#setup.clock.now()
    await this.#files.closeWhere((file) => this.#rolling.rollsOnTime(file, nowMs))
    for (const file of this.#files.all()) this.#timer.wakeBy(this.#rolling.nextCheckMs(file, nowMs))
  }

  /** Fixes what the snapshot covers, and returns the wait for it to be durable. */
  async #capture(checkpointId: number): Promise<() => Promise<WriterState>> {
    const { io, tails, writer, uid } = this.#factory
    const { watermark, shaper } = this.#router
    const { fileSchema } = shaper
    await this.#files.closeWhere(
      (file) =>
        !writer.canResume ||
        !file.buffer.canResume ||
        // A file for compaction is committed as soon as it closes, which would take the stream away from this checkpoint.
        (file.hasBlocks && parentOf(file.path) === this.#setup.area.compacting) ||
        this.#rolling.rollsOnCheckpoint(file) ||
        (!this.#isBounded && this.#setup.isBucketComplete?.(file.bucket, watermark) === true),
    )
    const paths = this.#ledger.paths()
    const parts: Promise<PartSnapshot>[] = []
    for (const file of this.#files.all()) {
      await io.room()
      parts.push((await file.snapshot()).durable)
      this.#files.charge(file)
      paths.delete(file.path)
    }
    tails.flush()
    const [newTails, written, isFinished] = [tails.takeCreated(), io.settled(), this.#isFinished]
    const { writerId, lineage, epoch } = this.#fence
    const { path, formatSettings: format } = this.#setup
    const header = {
      writerId,
      lineage,
      epoch,
      checkpointId,
      path,
      uid,
      format,
      schema: shaper.schema ?? null,
      isFinished,
    }

    return async () => {
      await written
      io.check()
      await this.#fence.beforeSnapshot()
      const files = this.#ledger.capture(checkpointId, this.#isBounded && !isFinished, paths)
      const state: WriterStateContent = {
        ...header,
        ...storeFiles(await Promise.all(parts), files, fileSchema, this.#factory.collectsStatistics),
        watermark: Number.isFinite(watermark) ? watermark : watermark > 0 ? Number.MAX_VALUE : null,
        absorbed: this.#commits.absorbed,
      }
      this.#commits.add(state, newTails)
      return seal(state)
    }
  }

  #checkNotFinished(): void {
    if (this.#isFinished)
      throw new UsageError({ problem: 'a record came after finish()', remedy: 'Create a new writer for it' })
  }

  #write<Result>(task: () => Promise<Result>): Promise<Result> {
    return this.#writes.run(() => this.#guard(task))
  }

  /** Any failure is final, so that no later snapshot can pass over records that it lost. */
  async #guard<Result>(task: () => Promise<Result>): Promise<Result> {
    try {
      this.#factory.io.check()
      return await task()
    } catch (error) {
      this.#factory.io.fail(error)
      this.#timer.stop()
      throw await this.#explain(error)
    }
  }

  /** A successor's clean-up makes files vanish under a stale writer, which is better reported as the fence. */
  async #explain(error: unknown): Promise<unknown> {
    if (!(error instanceof StorageError) || error.code === 'THROTTLED' || error.code === 'UNAVAILABLE') return error
    return this.#fence.check().then(
      () => error,
      (reason: unknown) => (reason instanceof FencedError ? reason : error),
    )
  }
}
