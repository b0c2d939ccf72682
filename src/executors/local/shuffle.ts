import { crc32 } from 'node:zlib'
import { type Batch, ColumnBatch, takeRows } from '../../records/batch.js'
import { readBatchBytes, writeBatchBytes } from '../../records/batch-bytes.js'
import { ByteBuffer } from '../../records/byte-buffer.js'
import { inferSchema } from '../../records/infer.js'
import { EMPTY_SCHEMA, type Schema } from '../../records/schema.js'
import { routeBatch } from '../../writer/buckets/route.js'
import { asRow } from '../../writer/record-shaper.js'
import type { SinkSetup } from '../../writer/setup.js'

/** Rows on their way to another lane, in one buffer that a thread can hand over without a copy. */
export type Parcel = { readonly schema: Schema; readonly bytes: Uint8Array }

export function pack(batch: ColumnBatch): Parcel {
  const out = new ByteBuffer(batch.sizeBytes + 64 * (batch.columns.length + 1))
  writeBatchBytes(out, batch)
  return { schema: batch.schema, bytes: out.view() }
}

export function unpack({ schema, bytes }: Parcel): ColumnBatch {
  return readBatchBytes(schema, bytes)
}

/** Some rows of a batch, and which they are unless it is all. */
export type Share = { readonly batch: ColumnBatch; readonly rows?: Int32Array }

/** Each lane's share of a batch, by the hash of the bucket. Records travel as columns, so they get a schema first. */
export function shareOut<T>(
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
