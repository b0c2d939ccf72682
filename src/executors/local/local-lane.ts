import { SerialQueue } from '../../base/concurrency.js'
import { MiB } from '../../base/units.js'
import { BadRecordOutput } from '../../destinations/bad-records.js'
import type {
  CheckpointRequest,
  Lane,
  LaneCheckpoint,
  LaneHost,
  LaneOutcome,
  LaneSpec,
  LaneStart,
  Parcel,
  ShufflePlace,
} from '../../engine/lane.js'
import type { LaneMetrics } from '../../engine/metrics.js'
import type { Pipeline } from '../../engine/pipeline.js'
import type { Schemas } from '../../engine/widening.js'
import { obstacleToConverting, sameSchemas } from '../../engine/widening.js'
import type { Batch } from '../../records/batch.js'
import { ColumnBatch, recordAt, recordsOf } from '../../records/batch.js'
import { RecordList } from '../../records/record-list.js'
import type { Schema } from '../../records/schema.js'
import type { LaneReader, SourceChunk } from '../../sources/source.js'
import type { Chunk, Origin, Stage } from '../../stages/chunk.js'
import { badRecordsOf, type Refusal, refuseRows } from '../../stages/chunk.js'
import { OutputSchema } from '../../stages/output-schema.js'
import { transformStage } from '../../stages/transform.js'
import type { WriterOptions } from '../../writer/options.js'
import { NotConvertible } from '../../writer/read-back.js'
import type { SinkSetup } from '../../writer/setup.js'
import type { SinkWriter, WriteBatchOptions } from '../../writer/sink-writer.js'
import { collectAfter } from './gc.js'
import { Shuffler, writeRows } from './shuffle.js'

// Before starting over, a run reads this much further for more surprises. Growing with each try keeps the waste bounded.
const LOOK_AHEAD_FACTOR = 3
const MIN_LOOK_AHEAD_BYTES = 4 * MiB

async function* takenApart<T>(
  chunks: AsyncIterable<SourceChunk<T>>,
  mayStayWhole: () => boolean,
): AsyncIterable<SourceChunk<T>> {
  for await (const chunk of chunks) {
    if (chunk.parts === undefined || mayStayWhole()) yield chunk
    else yield* chunk.parts()
  }
}

function writerOptionsOf(
  { isBounded, discardUnpublished, acceptDuplicates, onWidening }: LaneSpec,
  { guard }: LaneHost,
): WriterOptions {
  return { bounded: isBounded, hasOneSchema: onWidening !== 'new-files', discardUnpublished, acceptDuplicates, guard }
}

/** The work of one lane, wherever it runs: a reader, the stages and a writer. */
export class LocalLane<In, Out> implements Lane {
  readonly #pipeline: Pipeline<In, Out>
  readonly #spec: LaneSpec
  readonly #host: LaneHost
  readonly #sink: SinkSetup<Out>
  readonly #writer: SinkWriter<Out>
  readonly #shuffler: Shuffler<Out>
  readonly #rejects: BadRecordOutput
  /** Whole chunks and checkpoints take turns. */
  readonly #turns = new SerialQueue()
  readonly #stopped = new AbortController()
  #place: ShufflePlace | undefined
  #reader: LaneReader<In> | undefined
  /** Of what is in the writer. */
  #schemas: Schemas = {}
  #resume: (() => void) | undefined
  #droppedRecords = 0
  #bytesRead = 0
  #failure: { readonly error: unknown } | undefined

  private constructor(
    pipeline: Pipeline<In, Out>,
    spec: LaneSpec,
    host: LaneHost,
    sink: SinkSetup<Out>,
    writer: SinkWriter<Out>,
  ) {
    this.#pipeline = pipeline
    this.#spec = spec
    this.#host = host
    this.#sink = sink
    this.#writer = writer
    this.#shuffler = new Shuffler(sink, writer, host, spec.isBounded)
    const { rejects: restore, rejectsId } = spec
    const options = { ...writerOptionsOf(spec, host), id: restore[0]?.writerId ?? rejectsId, restore }
    this.#rejects = new BadRecordOutput(
      pipeline.onBadRecord,
      () => pipeline.destination.openQuarantine(options),
      host.warn,
    )
  }

  static async open<In, Out>(pipeline: Pipeline<In, Out>, spec: LaneSpec, host: LaneHost): Promise<LocalLane<In, Out>> {
    const { destination } = pipeline
    const { id, writers: restore, memoryBytes: memory } = spec
    const writer = await destination.openWriter({
      ...writerOptionsOf(spec, host),
      id,
      restore,
      memory,
      onWarning: host.warn,
    })
    const lane = new LocalLane(pipeline, spec, host, await destination.setUp(), writer)
    try {
      if (spec.rejects.length > 0 || spec.hadRejects) await lane.#rejects.open()
    } catch (error) {
      await lane.close()
      throw error
    }
    return lane
  }

  get metrics(): LaneMetrics {
    return {
      writer: this.#writer.metrics,
      badRecords: this.#rejects.count,
      droppedRecords: this.#droppedRecords,
      bytesRead: this.#bytesRead,
    }
  }

  async run({ schemas, isFixed: startsFixed, shuffle }: LaneStart): Promise<LaneOutcome> {
    const { source, transform } = this.#pipeline
    const { onWidening } = this.#spec
    const { nextWork, warn, shareSchema, refeedGuard } = this.#host
    const reader = await source.createReader({
      schema: schemas.source,
      keepsTypes: onWidening === 'new-files',
      textColumns: transform ? undefined : this.#sink.textColumns,
      shareSchema: (found) => shareSchema('source', found),
      nextWork,
      warn,
    })
    const output = this.#outputSchemaOf(reader, schemas.output)
    const stages = [
      ...source.createStages(),
      ...(transform ? [transformStage(transform, refeedGuard)] : []),
      output.stage,
    ]
    const found = (): Schemas => ({ source: reader.schema, output: output.schema })
    this.#reader = reader
    this.#schemas = schemas
    this.#place = shuffle
    let [isFixed, isFed] = [startsFixed, startsFixed]
    let lookAheadBytes: number | undefined
    const needsRestart = (): boolean =>
      onWidening === 'convert'
        ? lookAheadBytes !== undefined || (isFed && obstacleToConverting(this.#schemas, found()) !== undefined)
        : onWidening === 'start-over' && isFixed && !sameSchemas(this.#schemas, found())
    // A transform may be slow, and checkpoints and stopping wait for a whole chunk.
    const mayMixFiles = (): boolean => isFixed && transform === undefined
    for await (const read of takenApart(reader.chunks(this.#stopped.signal), mayMixFiles)) {
      // The transform should not get records whose output is going to be dropped.
      const chunk = onWidening === 'convert' && needsRestart() ? undefined : await this.#applyStages(stages, read)
      if (chunk === undefined || needsRestart()) {
        lookAheadBytes = (lookAheadBytes ?? MIN_LOOK_AHEAD_BYTES + this.#bytesRead * LOOK_AHEAD_FACTOR) - read.sizeBytes
        if (lookAheadBytes > 0) continue
        break
      }
      isFed ||= Boolean(chunk.transformInput?.length)
      const showsColumns = transform === undefined && read.sizeBytes > 0 && output.schema !== undefined
      if (!isFixed && (chunk.batch.length > 0 || showsColumns)) {
        this.#place = await this.#host.fix(found())
        isFixed = true
      }
      await this.#turns.run(() => this.#deliver(read, chunk, found(), output.isInferred))
      if (reader.causesCollections) continue
      collectAfter(read.batch instanceof ColumnBatch ? read.batch.sizeBytes : 0, {
        usedBytes: this.#writer.metrics.memoryBytes,
        limitBytes: this.#spec.memoryBytes,
      })
    }
    return { widened: lookAheadBytes === undefined ? undefined : found() }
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
    return this.#shuffler.receive(parcel)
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
    // Everything is captured in one turn. The snapshots then become durable while the next chunks are written.
    const capture = (): { readonly durable: Promise<LaneCheckpoint> } => {
      if (this.#failure !== undefined) throw this.#failure.error
      const writers = this.#rejects.writer ? [this.#writer, this.#rejects.writer] : [this.#writer]
      this.#writer.advanceWatermark(watermark)
      const finished = finish ? writers.map((writer) => writer.finish()) : []
      const states = Promise.all(writers.map((writer) => writer.snapshot(checkpointId)))
      const rest = {
        report: this.#reader?.takeReport() ?? null,
        schemas: this.#schemas,
        records: this.#writer.metrics.records,
        badRecords: this.#rejects.count,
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
    await this.#rejects.writer?.commit(checkpointId)
  }

  async stop(): Promise<void> {
    this.#stopped.abort()
  }

  async close(): Promise<void> {
    this.#failure ??= { error: new Error('the lane is closed') }
    this.#stopped.abort('closed')
    await this.resume()
    await this.#writer.abort()
    await this.#rejects.close()
  }

  #outputSchemaOf(reader: LaneReader<In>, start: Schema | undefined): OutputSchema {
    const { isTyped, format, options, declared } = this.#sink
    return new OutputSchema(start, {
      declared,
      onConflict: this.#spec.onWidening === 'new-files' ? 'error' : 'json',
      infersRecords: isTyped && !format.toRow && !options.validate,
      isSourceTyped: () => reader.schema !== undefined,
      share: (found) => this.#host.shareSchema('output', found),
    })
  }

  async #applyStages(stages: readonly Stage[], read: SourceChunk<In>): Promise<Chunk> {
    // A transform may change the objects of a list, and a bad record is to be kept as it was read.
    const isAtRisk = this.#pipeline.transform && this.#rejects.keepsRecords && !(read.batch instanceof ColumnBatch)
    const copies = isAtRisk ? new RecordList<In>() : undefined
    for (const record of copies ? recordsOf(read.batch) : []) copies!.push(record)
    let chunk: Chunk = read
    for (const stage of stages) chunk = await stage(chunk)
    const asRead = copies?.take() ?? read.batch
    const originOf = (row: number): Origin => {
      const origin = read.originOf(row)
      return origin.raw || 'record' in origin ? origin : { ...origin, record: recordAt(asRead, row) }
    }
    return { ...chunk, originOf }
  }

  #write(batch: Batch<Out>, options: WriteBatchOptions): Promise<readonly Refusal[]> {
    return this.#place ? this.#shuffler.write(this.#place, batch, options) : writeRows(this.#writer, batch, options)
  }

  async #deliver(read: SourceChunk<In>, chunk: Chunk, schemas: Schemas, isInferred: boolean): Promise<void> {
    try {
      if (this.#failure !== undefined) throw this.#failure.error
      const { batch, timestamps, refusals = [], droppedRecords = 0 } = chunk as Chunk<Out>
      const isDoomed = this.#rejects.fails && read.bad.length + refusals.length > 0
      const options = { timestamps, schema: schemas.output, isInferred }
      const refused = isDoomed || batch.length === 0 ? [] : await this.#write(batch, options)
      await this.#rejects.take([...read.bad, ...badRecordsOf(refuseRows(chunk, refused))])
      if (read.watermark !== undefined) this.#writer.advanceWatermark(read.watermark)
      read.accept(chunk)
      this.#schemas = schemas
      this.#droppedRecords += droppedRecords
      this.#bytesRead += read.sizeBytes
    } catch (error) {
      // Part of the chunk may be in a writer while the source's position is before it, so no checkpoint may follow.
      this.#failure ??= { error }
      throw error
    }
  }
}
