import { unlessAborted } from '../../base/concurrency.js'
import type { Json } from '../../base/json.js'
import type { Batch } from '../../records/batch.js'
import { asBuffer } from '../../records/byte-buffer.js'
import { maxOf } from '../../records/event-time.js'
import type { Row, Schema } from '../../records/schema.js'
import { EMPTY_SCHEMA } from '../../records/schema.js'
import { conformChunk, maxEventTimeOf } from '../../stages/selection.js'
import type { LaneReader, LaneReaderOptions, SourceChunk } from '../source.js'
import type { BatchCodecs } from './brokers.js'
import type { FetchedPartition } from './fetch-response.js'
import type { Message, MessageBlock, Stretch } from './messages.js'
import { blocksOf, bytesOfValue } from './messages.js'
import { RowMaker } from './row-maker.js'
import type { KafkaSetup } from './setup.js'
import type { TopicPartition } from './topics.js'
import type { Fault, Reject } from './values.js'
import { ValueTypes } from './values.js'

/** What a broker has sent for one partition. Plain data, so that it can go to another thread. */
export interface PartitionWork extends TopicPartition, Pick<FetchedPartition, 'aborted'> {
  /** Names the partition in messages. */
  readonly path: string
  readonly stretch: Stretch
  /** None if only the offset moves, past messages that are lost. */
  readonly batches: readonly Uint8Array[]
  /** The job's types at the moment. */
  readonly schema: Schema | undefined
}

/** What a lane has written since its last report. */
export type PartitionReport = {
  readonly offset: number
  readonly maxEventTime: number | null
  readonly hasMessages: boolean
}

/** One pass into typed arrays, since lists of this length for each block keep the garbage collector busy. */
function placesOf(
  messages: readonly Message[],
  firstOffset: number,
): { timestamps: Float64Array; readRows: Float64Array; latestMs: number | undefined } {
  const [timestamps, readRows] = [new Float64Array(messages.length), new Float64Array(messages.length)]
  let latestMs = -Infinity
  for (let row = 0; row < messages.length; row++) {
    const { timestampMs, offset } = messages[row]!
    timestamps[row] = timestampMs
    readRows[row] = offset - firstOffset
    if (timestampMs > latestMs) latestMs = timestampMs
  }
  return { timestamps, readRows, latestMs: messages.length > 0 ? latestMs : undefined }
}

/** Turns the record batches of one Kafka partition into chunks. */
export class PartitionReader implements LaneReader<Row> {
  readonly causesCollections = true
  readonly #setup: KafkaSetup
  readonly #codecs: BatchCodecs
  readonly #types: ValueTypes
  readonly #rows: RowMaker
  readonly #nextWork: () => Promise<unknown>
  #report: PartitionReport | null = null

  private constructor(
    setup: KafkaSetup,
    codecs: BatchCodecs,
    types: ValueTypes,
    rows: RowMaker,
    { nextWork }: LaneReaderOptions,
  ) {
    this.#setup = setup
    this.#codecs = codecs
    this.#types = types
    this.#rows = rows
    this.#nextWork = nextWork
  }

  static async create(setup: KafkaSetup, codecs: BatchCodecs, options: LaneReaderOptions): Promise<PartitionReader> {
    const types = new ValueTypes(setup.declared, options.schema, options.shareSchema)
    return new PartitionReader(setup, codecs, types, await RowMaker.create(setup, types, options.warn), options)
  }

  get schema(): Schema {
    return this.#types.schema ?? EMPTY_SCHEMA
  }

  async *chunks(signal: AbortSignal): AsyncIterable<SourceChunk<Row>> {
    // Each work has a generator of its own, since a waiting one keeps alive whatever its variables last held.
    while (yield* this.#readNext(signal));
  }

  /** False once there is no more work. */
  async *#readNext(signal: AbortSignal): AsyncGenerator<SourceChunk<Row>, boolean> {
    const work = (await unlessAborted(this.#nextWork(), signal)) as PartitionWork | null | undefined
    if (!work) return false
    const { stretch, aborted, path, batches } = work
    this.#types.learn(work.schema)
    let offset = stretch.from
    for await (const block of blocksOf({ batches: batches.map(asBuffer), aborted }, stretch, this.#codecs, path)) {
      for await (const chunk of this.#chunksOf(work, block)) {
        if (signal.aborted) return false
        yield chunk
      }
      offset = block.nextOffset
    }
    yield this.#endOfBlock(path, offset, 0, false)
    return !signal.aborted
  }

  /** The lane keeps its last chunk while it waits, perhaps for hours, so this one refers to no message. */
  #endOfBlock(path: string, offset: number, sizeBytes: number, hasMessages: boolean): SourceChunk<Row> {
    const accept = (): void => this.#note(offset, undefined, hasMessages)
    return { batch: [], bad: [], place: `${path} ${offset}`, sizeBytes, originOf: () => ({ path }), accept }
  }

  #note(offset: number, maxEventTime: number | undefined, hasMessages: boolean): void {
    const before = this.#report
    const latest = maxOf(before?.maxEventTime ?? undefined, maxEventTime) ?? null
    this.#report = { offset, maxEventTime: latest, hasMessages: hasMessages || (before?.hasMessages ?? false) }
  }

  takeReport(): Json {
    const report = this.#report
    this.#report = null
    return report
  }

  /** A checkpoint can fall after any chunk, so each takes along the bad messages before its last row, and no others. */
  async *#chunksOf(
    work: PartitionWork,
    { bytes, sizeBytes, messages: all, nextOffset }: MessageBlock,
  ): AsyncIterable<SourceChunk<Row>> {
    const { eventTime, latenessMs } = this.#setup
    let rejected: [Message, Fault][] = []
    let byOffset: Map<number, Message> | undefined
    const messageAt = (offset: number): Message => {
      byOffset ??= new Map(all.map((message) => [message.offset, message]))
      return byOffset.get(offset)!
    }
    const chunkOf = (batch: Batch<Row>, messages: readonly Message[], offset: number): SourceChunk<Row> => {
      const own = rejected.filter(([message]) => message.offset < offset)
      rejected = rejected.filter(([message]) => message.offset >= offset)
      // Rows are numbered by offset, so that bad records keep their order whichever step refuses them.
      const firstOffset = all[0]?.offset ?? 0
      const { timestamps, readRows, latestMs } = placesOf(messages, firstOffset)
      // Before any filter, or a partition whose messages are all left out would hold the watermark back for ever.
      const maxEventTime = eventTime ? maxEventTimeOf(batch, eventTime) : latestMs
      return {
        batch,
        timestamps,
        sizeBytes: 0,
        place: `${work.path} ${offset}`,
        readRows,
        refusals: own.map(([message, { problem, remedy, column }]) => ({
          row: message.offset - firstOffset,
          problem,
          remedy,
          column,
        })),
        originOf: (row) => ({
          path: `${work.path}, offset ${firstOffset + row}`,
          raw: bytesOfValue(bytes, messageAt(firstOffset + row)),
        }),
        bad: [],
        watermark: maxEventTime === undefined ? undefined : maxEventTime - latenessMs,
        accept: () => this.#note(offset, maxEventTime, all.length > 0),
      }
    }
    const reject: Reject = (message, fault) => void rejected.push([message, fault])
    for await (const { batch, messages } of this.#rows.rowsOf(all, { ...work, bytes }, reject)) {
      if (messages.length === 0) continue
      const chunk = chunkOf(batch, messages, messages.at(-1)!.offset + 1)
      yield conformChunk(chunk, this.#rows.schema) as SourceChunk<Row>
    }
    if (rejected.length > 0) yield chunkOf([], [], nextOffset)
    yield this.#endOfBlock(work.path, nextOffset, sizeBytes, all.length > 0)
  }
}
