import { SerialQueue } from '../../base/concurrency.js'
import { SchemaError } from '../../base/errors.js'
import { MiB } from '../../base/units.js'
import type { BadRecord } from '../../contracts/format.js'
import { quarantineSink } from '../../destinations/quarantine.js'
import type { Schemas } from '../../engine/job-state.js'
import type {
  CheckpointRequest,
  Lane,
  LaneCheckpoint,
  LaneHost,
  LaneMetrics,
  LaneOutcome,
  LaneSpec,
  LaneStart,
} from '../../engine/lane.js'
import type { JobDefinition } from '../../engine/options.js'
import { obstacleToConverting, sameSchemas } from '../../engine/widening.js'
import { type Batch, ColumnBatch, recordAt } from '../../records/batch.js'
import { conformBatch } from '../../records/conform.js'
import { mergeSchemas } from '../../records/merge.js'
import type { Schema } from '../../records/schema.js'
import type { LaneReader, SourceChunk, SourceDriver } from '../../sources/source.js'
import { applyBadRecordPolicy, describeFirstBadRecord } from '../../stages/bad-records.js'
import { badRecordsOf, type Origin, type Refusal, refusalOf } from '../../stages/refusal.js'
import { type Output, TransformStage } from '../../stages/transform.js'
import { NotConvertible } from '../../writer/read-back.js'
import type { SinkSetup } from '../../writer/setup.js'
import type { SinkWriter, WriteBatchOptions } from '../../writer/sink-writer.js'
import { collectAfter } from './gc.js'
import { type Parcel, pack, type Share, shareOut, unpack } from './shuffle.js'

// Before starting over, a run reads this much further for more surprises. Growing with each try keeps the waste bounded.
const LOOK_AHEAD_FACTOR = 3
const MIN_LOOK_AHEAD_BYTES = 4 * MiB

async function* takenApart<T>(
  pieces: AsyncIterable<SourceChunk<T>>,
  mayStayWhole: () => boolean,
): AsyncIterable<SourceChunk<T>> {
  for await (const piece of pieces) {
    if (piece.parts === undefined || mayStayWhole()) yield piece
    else yield* piece.parts()
  }
}

/** The work of one lane, wherever it runs. */
export class LocalLane<In, Out> implements Lane {
  readonly #job: JobDefinition<In, Out>
  readonly #driver: SourceDriver<In>
  readonly #sink: SinkSetup<Out>
  readonly #spec: LaneSpec
  readonly #host: LaneHost
  readonly #writer: SinkWriter<Out>
  /** Whole pieces and checkpoints take turns. */
  readonly #turns = new SerialQueue()
  /** Lets `close` wait for a writer of bad records that is just being opened. */
  readonly #quarantining = new SerialQueue()
  readonly #stopped = new AbortController()
  readonly #stage: TransformStage<In, Out>
  #rejects: SinkWriter<BadRecord> | undefined
  #input: LaneReader<In> | undefined
  #schemas: Schemas = {}
  /** Holds the rows of all lanes that have sent some here. */
  #sharedSchema: Schema | undefined
  #shuffle: LaneStart['shuffle']
  #resume: (() => void) | undefined
  #badRecords = 0
  #droppedRecords = 0
  #bytesRead = 0
  #failure: { readonly error: unknown } | undefined

  private constructor(
    job: JobDefinition<In, Out>,
    driver: SourceDriver<In>,
    sink: SinkSetup<Out>,
    spec: LaneSpec,
    host: LaneHost,
    writer: SinkWriter<Out>,
  ) {
    this.#job = job
    this.#driver = driver
    this.#sink = sink
    this.#spec = spec
    this.#host = host
    this.#writer = writer
    const { transform, onBadRecord } = job
    const keepsInputs = onBadRecord === 'quarantine' || typeof onBadRecord === 'function'
    this.#stage = new TransformStage({
      transform,
      sink,
      isBounded: spec.isBounded,
      keepsInputs,
      guard: host.refeedGuard,
    })
  }

  static async open<In, Out>(
    job: JobDefinition<In, Out>,
    driver: SourceDriver<In>,
    spec: LaneSpec,
    host: LaneHost,
  ): Promise<LocalLane<In, Out>> {
    const { id, writers: restore, isBounded: bounded, memoryBytes: memory, discardUnpublished, acceptDuplicates } = spec
    const writer = await job.sink.createWriter({
      id,
      restore,
      bounded,
      memory,
      discardUnpublished,
      acceptDuplicates,
      shared: true,
      guard: host.guard,
      onWarning: host.warn,
    })
    const lane = new LocalLane(job, driver, await job.sink.setUp(), spec, host, writer)
    try {
      if (spec.rejects.length > 0) await lane.#openRejects()
    } catch (error) {
      await lane.close()
      throw error
    }
    return lane
  }

  get metrics(): LaneMetrics {
    return {
      writer: this.#writer.metrics,
      badRecords: this.#badRecords,
      droppedRecords: this.#droppedRecords,
      bytesRead: this.#bytesRead,
    }
  }

  async run({ schemas, isFixed: startsFixed, shuffle }: LaneStart): Promise<LaneOutcome> {
    const { isBounded, convertsFiles } = this.#spec
    const { nextWork, warn } = this.#host
    const input = this.#driver.createReader({ schema: schemas.source, isBounded, nextWork, warn })
    const stage = this.#stage
    stage.schema = schemas.output
    this.#input = input
    this.#schemas = schemas
    this.#shuffle = shuffle
    let [isFixed, isFed] = [startsFixed, startsFixed]
    let lookAheadBytes: number | undefined
    const needsRestart = (found: Schemas): boolean =>
      convertsFiles
        ? lookAheadBytes !== undefined || (isFed && obstacleToConverting(this.#schemas, found) !== undefined)
        : isBounded && isFixed && !sameSchemas(this.#schemas, found)
    // A transform may be slow, and checkpoints and stopping wait for a whole piece.
    const mayMixFiles = (): boolean => isFixed && this.#job.transform === undefined
    for await (const piece of takenApart(input.pieces(this.#stopped.signal), mayMixFiles)) {
      const isInVain = convertsFiles && needsRestart({ source: input.schema, output: stage.schema })
      const output = isInVain ? undefined : await stage.apply(piece, input.schema !== undefined)
      const found = { source: input.schema, output: stage.schema }
      if (output === undefined || needsRestart(found)) {
        lookAheadBytes =
          (lookAheadBytes ?? MIN_LOOK_AHEAD_BYTES + this.#bytesRead * LOOK_AHEAD_FACTOR) - piece.sizeBytes
        if (lookAheadBytes > 0) continue
        break
      }
      isFed ||= piece.batch.length > 0
      if (
        !isFixed &&
        (output.batch.length > 0 ||
          (this.#job.transform === undefined && piece.sizeBytes > 0 && found.output !== undefined))
      ) {
        this.#shuffle = await this.#host.fix(found)
        isFixed = true
      }
      await this.#turns.run(() => this.#deliver(piece, output, found))
      collectAfter(piece.batch instanceof ColumnBatch ? piece.batch.sizeBytes : 0, {
        usedBytes: this.#writer.metrics.memoryBytes,
        limitBytes: this.#spec.memoryBytes,
      })
    }
    return { widened: lookAheadBytes === undefined ? undefined : { source: input.schema, output: stage.schema } }
  }

  pause(): Promise<void> {
    return new Promise((paused) => {
      void this.#turns.run(() => {
        paused()
        return this.#stopped.signal.reason === 'closed'
          ? undefined
          : new Promise<void>((resume) => (this.#resume = resume))
      })
    })
  }

  async resume(): Promise<void> {
    this.#resume?.()
    this.#resume = undefined
  }

  receive(parcel: Parcel): Promise<readonly Refusal[]> {
    return this.#writeShared(unpack(parcel))
  }

  async schemas(): Promise<Schemas> {
    return this.#schemas
  }

  async convertTo(schema: Schema): Promise<boolean> {
    try {
      await this.#writer.convertTo(schema)
      return true
    } catch (error) {
      if (error instanceof NotConvertible) return false
      throw error
    }
  }

  async checkpoint({ checkpointId, watermark, finish }: CheckpointRequest): Promise<LaneCheckpoint> {
    // Everything is captured in one turn. The snapshots then become durable while the next pieces are written.
    const capture = (): { readonly durable: Promise<LaneCheckpoint> } => {
      if (this.#failure !== undefined) throw this.#failure.error
      const writers = this.#rejects ? [this.#writer, this.#rejects] : [this.#writer]
      this.#writer.advanceWatermark(watermark)
      const finished = finish ? writers.map((writer) => writer.finish()) : []
      const states = Promise.all(writers.map((writer) => writer.snapshot(checkpointId)))
      const rest = {
        report: this.#input?.takeReport() ?? null,
        schemas: this.#schemas,
        records: this.#writer.metrics.records,
        badRecords: this.#badRecords,
        droppedRecords: this.#droppedRecords,
      }
      const durable = Promise.all([states, ...finished]).then(([[writer, rejects]]) => ({
        writer: writer!,
        rejects,
        ...rest,
      }))
      durable.catch(() => {})
      return { durable }
    }
    return (this.#resume === undefined ? await this.#turns.run(capture) : capture()).durable
  }

  async commit(checkpointId: number): Promise<void> {
    await this.#writer.commit(checkpointId)
    await this.#rejects?.commit(checkpointId)
  }

  async stop(): Promise<void> {
    this.#stopped.abort()
  }

  async close(): Promise<void> {
    this.#failure ??= { error: new Error('the lane is closed') }
    this.#stopped.abort('closed')
    await this.resume()
    await this.#writer.abort()
    await this.#quarantining.run(() => this.#rejects?.abort())
  }

  async #deliver(piece: SourceChunk<In>, output: Output<Out>, schemas: Schemas): Promise<void> {
    try {
      if (this.#failure !== undefined) throw this.#failure.error
      const isDoomed = (this.#job.onBadRecord ?? 'fail') === 'fail' && piece.bad.length + output.refusals.length > 0
      // Each split ends with an empty piece.
      const refused = isDoomed || output.batch.length === 0 ? [] : await this.#writeOutput(output, schemas.output)
      const refusals = refused.toSorted((a, b) => a.row - b.row).map((each) => this.#stage.traceBack(output, each))
      const originOf = (row: number): Origin => ({ record: recordAt(output.inputs, row), ...piece.originOf(row) })
      await this.#reject([...piece.bad, ...badRecordsOf([...output.refusals, ...refusals], originOf)])
      if (piece.watermark !== undefined) this.#writer.advanceWatermark(piece.watermark)
      piece.accept()
      this.#schemas = schemas
      this.#droppedRecords += output.droppedRecords
      this.#bytesRead += piece.sizeBytes
    } catch (error) {
      // Part of the piece may be in a writer, so no checkpoint may follow.
      this.#failure ??= { error }
      throw error
    }
  }

  /** Resolves with the rows that this lane's writer, or that of another, has refused. */
  async #writeOutput({ batch, timestamps }: Output<Out>, schema: Schema | undefined): Promise<readonly Refusal[]> {
    const shares = this.#shareOut(batch, schema)
    if (shares === undefined) {
      // Other lanes may have widened a shuffling writer's schema, which it must then keep.
      return this.#write(batch, { timestamps, schema: this.#shuffle && !this.#spec.isBounded ? undefined : schema })
    }
    const writing = shares.map(async (share, lane) => {
      if (share === undefined) return []
      const refusals = await (lane === this.#shuffle!.index
        ? this.#writeShared(share.batch)
        : this.#host.send(lane, pack(share.batch)))
      return refusals.map((refusal) => ({ ...refusal, row: share.rows?.[refusal.row] ?? refusal.row }))
    })
    return (await Promise.all(writing)).flat()
  }

  #shareOut(batch: Batch<Out>, schema: Schema | undefined): (Share | undefined)[] | undefined {
    try {
      return this.#shuffle && shareOut(this.#sink, batch, schema, this.#shuffle.count)
    } catch (error) {
      // A batch with a bad record stays here, where the writer singles that record out.
      if (error instanceof SchemaError) return undefined
      throw error
    }
  }

  /** Lanes that convert their files widen each by itself, and a writer would begin a file whenever the schema changes. */
  #writeShared(batch: ColumnBatch): Promise<readonly Refusal[]> {
    if (!this.#spec.isBounded) return this.#write(batch, {})
    this.#sharedSchema = mergeSchemas(this.#sharedSchema ?? batch.schema, batch.schema, 'json')
    try {
      return this.#write(conformBatch(batch, this.#sharedSchema), { schema: this.#sharedSchema })
    } catch (error) {
      if (error instanceof SchemaError) return this.#write(batch, { schema: batch.schema })
      throw error
    }
  }

  async #write(batch: Batch<Out>, options: WriteBatchOptions): Promise<readonly Refusal[]> {
    const refusals: Refusal[] = []
    await this.#writer.writeBatch(batch, {
      ...options,
      onBadRecord: (_record, error, row) => void refusals.push(refusalOf(row, error)),
    })
    return refusals
  }

  async #reject(bad: readonly BadRecord[]): Promise<void> {
    if (bad.length === 0) return
    const policy = this.#job.onBadRecord
    await applyBadRecordPolicy(policy, bad, () =>
      this.#quarantining.run(async () => {
        if (this.#failure !== undefined) throw this.#failure.error
        await (this.#rejects ?? (await this.#openRejects())).writeBatch(bad)
      }),
    )
    if (this.#badRecords === 0) this.#host.warn(describeFirstBadRecord(policy, bad[0]!))
    this.#badRecords += bad.length
  }

  /** Only when it is needed, so that a job without bad records has no trace of it. */
  async #openRejects(): Promise<SinkWriter<BadRecord>> {
    const { rejects: restore, rejectsId, isBounded: bounded, discardUnpublished, acceptDuplicates } = this.#spec
    const id = restore[0]?.writerId ?? rejectsId
    this.#rejects = await quarantineSink(this.#job.sink).createWriter({
      id,
      restore,
      bounded,
      discardUnpublished,
      acceptDuplicates,
      shared: true,
      guard: this.#host.guard,
    })
    return this.#rejects
  }
}
