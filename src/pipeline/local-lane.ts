import { SerialQueue } from '../contracts/concurrency.js'
import { SchemaError } from '../contracts/errors.js'
import type { BadRecord } from '../contracts/format.js'
import { MiB } from '../contracts/units.js'
import { type Batch, ColumnBatch } from '../records/batch.js'
import { type Schema, sameSchema } from '../records/schema.js'
import type { SinkSetup } from '../sink/setup.js'
import type { SinkWriter, WriteBatchOptions } from '../sink/sink-writer.js'
import { badRecord } from '../source/batch-shaper.js'
import { collectAfter } from './collector.js'
import type { Input, Piece, SourceDriver } from './feed.js'
import type { Schemas } from './job-state.js'
import type {
  CheckpointRequest,
  Lane,
  LaneCheckpoint,
  LaneHost,
  LaneMetrics,
  LaneOutcome,
  LaneSpec,
  LaneStart,
} from './lane.js'
import type { JobDefinition } from './options.js'
import { quarantineSink } from './quarantine.js'
import { type Parcel, pack, shareOut, unpack } from './shuffle.js'
import { type Output, TransformStage } from './transform-stage.js'

// Before starting over, a run reads this much further for more surprises. Growing with each try keeps the waste bounded.
const LOOK_AHEAD_FACTOR = 3
const MIN_LOOK_AHEAD_BYTES = 4 * MiB

function isSame(a: Schema | undefined, b: Schema | undefined): boolean {
  return a === undefined || b === undefined ? a === b : sameSchema(a, b)
}

async function* takenApart<T>(pieces: AsyncIterable<Piece<T>>, mayStayWhole: () => boolean): AsyncIterable<Piece<T>> {
  for await (const piece of pieces) {
    if (piece.parts === undefined || mayStayWhole()) yield piece
    else yield* piece.parts()
  }
}

/** Tells which file a row of the piece is from. */
function pathsOf<T>(piece: Piece<T>): (row: number) => string {
  let paths: string[] | undefined
  return (row) => {
    paths ??= piece.parts?.().flatMap(({ batch, path }) => Array<string>(batch.length).fill(path))
    return paths?.[row] ?? piece.path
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
  /** Rows from other lanes wait only for this, or two lanes that send to each other would wait for ever. */
  readonly #writes = new SerialQueue()
  readonly #stopped = new AbortController()
  #rejects: SinkWriter<BadRecord> | undefined
  #input: Input<In> | undefined
  #schemas: Schemas = {}
  #shuffle: LaneStart['shuffle']
  #resume: (() => void) | undefined
  #badRecords = 0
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
    return { writer: this.#writer.metrics, badRecords: this.#badRecords, bytesRead: this.#bytesRead }
  }

  async run({ schemas, isFixed: startsFixed, shuffle }: LaneStart): Promise<LaneOutcome> {
    const { isBounded } = this.#spec
    const { nextWork, warn } = this.#host
    const input = this.#driver.createInput({ schema: schemas.source, isBounded, nextWork, warn })
    const stage = new TransformStage(this.#job.transform, this.#sink, schemas.output, isBounded)
    this.#input = input
    this.#schemas = schemas
    this.#shuffle = shuffle
    let isFixed = startsFixed
    let lookAheadBytes: number | undefined
    // The records of a transform or a shuffle cannot be traced back to their rows, and errors must name the right file.
    const mayMixFiles = (): boolean => isFixed && this.#job.transform === undefined && this.#shuffle === undefined
    for await (const piece of takenApart(input.pieces(this.#stopped.signal), mayMixFiles)) {
      const output = await stage.apply(piece, input.schema !== undefined)
      const found = { source: input.schema, output: stage.schema }
      if (
        isBounded &&
        isFixed &&
        !(isSame(found.source, this.#schemas.source) && isSame(found.output, this.#schemas.output))
      ) {
        lookAheadBytes =
          (lookAheadBytes ?? MIN_LOOK_AHEAD_BYTES + this.#bytesRead * LOOK_AHEAD_FACTOR) - piece.sizeBytes
        if (lookAheadBytes > 0) continue
        break
      }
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

  receive(parcel: Parcel): Promise<void> {
    return this.#write(
      unpack(parcel),
      { schema: this.#spec.isBounded ? parcel.schema : undefined },
      () => parcel.path,
      [],
    )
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
    await this.#writes.run(() => this.#rejects?.abort())
  }

  async #deliver(piece: Piece<In>, { batch, timestamps, bad }: Output<Out>, schemas: Schemas): Promise<void> {
    try {
      if (this.#failure !== undefined) throw this.#failure.error
      const [own, sent] = this.#share(batch, schemas.output, piece.path)
      // Other lanes may have widened a shuffling writer's schema, which it must then keep.
      const schema = this.#shuffle !== undefined && !this.#spec.isBounded ? undefined : schemas.output
      // Each split ends with an empty piece.
      if (batch.length + bad.length > 0)
        await Promise.all([this.#write(own, { timestamps, schema }, pathsOf(piece), bad), ...sent])
      if (piece.watermark !== undefined) this.#writer.advanceWatermark(piece.watermark)
      piece.accept()
      this.#schemas = schemas
      this.#bytesRead += piece.sizeBytes
    } catch (error) {
      // Part of the piece may be in a writer, so no checkpoint may follow.
      this.#failure ??= { error }
      throw error
    }
  }

  #share(batch: Batch<Out>, schema: Schema | undefined, path: string): readonly [Batch<Out>, Promise<void>[]] {
    if (this.#shuffle === undefined || batch.length === 0) return [batch, []]
    const { index, count } = this.#shuffle
    try {
      const shares = shareOut(this.#sink, batch, schema, count)
      return [
        shares[index] ?? [],
        shares.flatMap((share, lane) => (share && lane !== index ? this.#host.send(lane, pack(share, path)) : [])),
      ]
    } catch (error) {
      // A batch with a bad record stays here, where the writer singles that record out.
      if (error instanceof SchemaError) return [batch, []]
      throw error
    }
  }

  #write(
    batch: Batch<Out>,
    options: WriteBatchOptions,
    pathOf: (row: number) => string,
    bad: BadRecord[],
  ): Promise<void> {
    const { onBadRecord: policy = 'fail' } = this.#job
    return this.#writes.run(async () => {
      if (bad.length === 0 || policy !== 'fail') {
        await this.#writer.writeBatch(batch, {
          ...options,
          onBadRecord: (record, error, row) => void bad.push(badRecord(pathOf(row), record, error)),
        })
      }
      if (bad.length === 0) return
      if (policy === 'fail') throw bad[0]!.error
      if (this.#badRecords === 0)
        this.#host.warn(
          `Bad records are ${policy === 'skip' ? 'skipped' : 'quarantined'}. The first: ${bad[0]!.error.message}`,
        )
      this.#badRecords += bad.length
      if (policy === 'quarantine') await (this.#rejects ?? (await this.#openRejects())).writeBatch(bad)
    })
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
