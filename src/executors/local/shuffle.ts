import { crc32 } from 'node:zlib'
import { SchemaError } from '../../base/errors.js'
import type { LaneHost, Parcel, ShufflePlace } from '../../engine/lane.js'
import { asRow, type Batch, ColumnBatch, takeRows } from '../../records/batch.js'
import { readBatchBytes, writeBatchBytes } from '../../records/batch-bytes.js'
import { ByteBuffer } from '../../records/byte-buffer.js'
import { conformBatch } from '../../records/conform.js'
import { inferSchema } from '../../records/infer.js'
import { mergeSchemas } from '../../records/merge.js'
import { EMPTY_SCHEMA, type Schema } from '../../records/schema.js'
import type { Refusal } from '../../stages/chunk.js'
import { refusalOf } from '../../stages/chunk.js'
import { routeBatch } from '../../writer/buckets/route.js'
import type { SinkSetup } from '../../writer/setup.js'
import type { SinkWriter, WriteBatchOptions } from '../../writer/sink-writer.js'

function pack(batch: ColumnBatch): Parcel {
  const out = new ByteBuffer(batch.sizeBytes + 64 * (batch.columns.length + 1))
  writeBatchBytes(out, batch)
  return { schema: batch.schema, bytes: out.view() }
}

/** Some rows of a batch, and which they are unless it is all. */
type Share = { readonly batch: ColumnBatch; readonly rows?: Int32Array }

/** Each lane's share of a batch, by the hash of the bucket. Records travel as columns, so they get a schema first. */
function shareOut<T>(
  sink: SinkSetup<T>,
  batch: Batch<T>,
  schema: Schema | undefined,
  count: number,
): (Share | undefined)[] {
  const context = { timestamp: undefined, watermark: -Infinity, processingTime: sink.clock.now(), warn: () => {} }
  const routes = routeBatch(sink.buckets, batch, context)
  const rows = batch instanceof ColumnBatch ? [] : batch.map(asRow)
  const columns =
    batch instanceof ColumnBatch
      ? batch
      : ColumnBatch.fromRows(schema ?? inferSchema(rows, EMPTY_SCHEMA, { onConflict: 'json' }), rows)
  const owners = routes.map(({ bucket }) => crc32(bucket) % count)
  return Array.from({ length: count }, (_, lane) => {
    const own = routes.filter((_route, index) => owners[index] === lane)
    if (own.length === 0 || own.length === routes.length) return own.length === 0 ? undefined : { batch: columns }
    const chosen = new Int32Array(own.reduce((sum, route) => sum + route.rows.length, 0))
    own.reduce((at, route) => {
      chosen.set(route.rows, at)
      return at + route.rows.length
    }, 0)
    return { batch: takeRows(columns, chosen) as ColumnBatch, rows: chosen }
  })
}

/** Puts each of a lane's rows into the writer of the lane that owns its bucket. */
export class Shuffler<T> {
  readonly #sink: SinkSetup<T>
  readonly #writer: SinkWriter<T>
  readonly #host: LaneHost
  readonly #isBounded: boolean
  /** Holds the rows of all lanes that have sent some here. */
  #sharedSchema: Schema | undefined

  constructor(sink: SinkSetup<T>, writer: SinkWriter<T>, host: LaneHost, isBounded: boolean) {
    this.#sink = sink
    this.#writer = writer
    this.#host = host
    this.#isBounded = isBounded
  }

  /** Resolves with the rows that this lane's writer, or that of another, has refused. */
  async write(place: ShufflePlace, batch: Batch<T>, options: WriteBatchOptions): Promise<readonly Refusal[]> {
    const shares = this.#shareOut(batch, options.schema, place.count)
    // Other lanes may have widened the schema of a continuous writer that shuffles, which it must then keep.
    if (shares === undefined)
      return writeRows(this.#writer, batch, this.#isBounded ? options : { timestamps: options.timestamps })
    const writing = shares.map(async (share, lane) => {
      if (share === undefined) return []
      const refusals = await (lane === place.index
        ? this.#writeShared(share.batch)
        : this.#host.send(lane, pack(share.batch)))
      return refusals.map((refusal) => ({ ...refusal, row: share.rows?.[refusal.row] ?? refusal.row }))
    })
    return (await Promise.all(writing)).flat()
  }

  receive({ schema, bytes }: Parcel): Promise<readonly Refusal[]> {
    return this.#writeShared(readBatchBytes(schema, bytes))
  }

  #shareOut(batch: Batch<T>, schema: Schema | undefined, count: number): (Share | undefined)[] | undefined {
    try {
      return shareOut(this.#sink, batch, schema, count)
    } catch (error) {
      // A batch with a bad record stays here, where the writer singles that record out.
      if (error instanceof SchemaError) return undefined
      throw error
    }
  }

  /** Lanes that convert their files widen each by itself, and a writer would begin a file whenever the schema changes. */
  #writeShared(batch: ColumnBatch): Promise<readonly Refusal[]> {
    if (!this.#isBounded) return writeRows(this.#writer, batch, {})
    this.#sharedSchema = mergeSchemas(this.#sharedSchema ?? batch.schema, batch.schema, 'json')
    try {
      return writeRows(this.#writer, conformBatch(batch, this.#sharedSchema), { schema: this.#sharedSchema })
    } catch (error) {
      if (error instanceof SchemaError) return writeRows(this.#writer, batch, { schema: batch.schema })
      throw error
    }
  }
}

/** Resolves with the rows that the writer has refused. */
export async function writeRows<T>(
  writer: SinkWriter<T>,
  batch: Batch<T>,
  options: WriteBatchOptions,
): Promise<readonly Refusal[]> {
  const refusals: Refusal[] = []
  await writer.writeBatch(batch, {
    ...options,
    onBadRecord: (_record, error, row) => void refusals.push(refusalOf(row, error)),
  })
  return refusals
}
