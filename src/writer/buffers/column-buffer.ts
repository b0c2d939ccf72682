import { SchemaError } from '../../base/errors.js'
import type { Json } from '../../base/json.js'
import { KiB } from '../../base/units.js'
import type { BulkWriter, BulkWriterFormat, ColumnStatistics } from '../../contracts/format.js'
import { type Batch, BatchBuilder, ColumnBatch, takeRows } from '../../records/batch.js'
import { readBatchBytes, writeBatchBytes } from '../../records/batch-bytes.js'
import type { ByteBuffer } from '../../records/byte-buffer.js'
import { conformBatch } from '../../records/conform.js'
import { allRows } from '../../records/group-rows.js'
import type { RecordRun } from '../../records/record-run.js'
import type { Schema } from '../../records/schema.js'
import type { BlockBuffer } from './block-buffer.js'
import type { RowStore, SharedRows } from './row-store.js'

// What the objects behind a column's arrays take.
const COLUMN_OVERHEAD_BYTES = 800
// A file with more rows than this is a busy one, and gets columns of its own.
const MAX_SHARED_ROWS = 1024
const CHUNK_ROWS = 8192
const CHUNK_BYTES = 1024 * KiB
// Records that do not suit a run tend to come together.
const ROWS_BETWEEN_TRIES = 64

/** A file's rows lie among the shared ones while they are few, and from then on in chunks of its own. */
export class ColumnBuffer<T> implements BlockBuffer<T> {
  readonly isExact = false
  readonly blockRows: number
  readonly blockBytes: number
  length = 0
  readonly #format: BulkWriterFormat
  readonly #path: string
  readonly #store: RowStore
  #schema: Schema
  #writer: BulkWriter
  #shared: { readonly rows: SharedRows; readonly numbers: number[] } | undefined
  #chunks: BatchBuilder[] = []
  /** Of the shared rows, or of all chunks but the last. */
  #earlierBytes = 0
  #earlierCapacityBytes = 0
  #lastChunkBytes = 0
  /** The buffer was busy when it was last emptied, and so is likely to be again. */
  #wasBusy = false
  /** Has the last chunk to itself. */
  #run: RecordRun | undefined
  #rowsUntilRun = 0

  constructor(
    format: BulkWriterFormat,
    path: string,
    schema: Schema,
    shared: { readonly maxBlockBytes: number; readonly rowStore: RowStore },
    restore?: Json,
  ) {
    this.blockRows = format.blockRows
    this.blockBytes = Math.min(format.blockBytes, shared.maxBlockBytes)
    this.#store = shared.rowStore
    this.#format = format
    this.#path = path
    this.#schema = schema
    this.#writer = format.createBulkWriter({ path, schema, ...(restore !== undefined && { restore }) })
  }

  get sizeBytes(): number {
    return this.#earlierBytes + this.#lastChunkBytes + (this.#run?.sizeBytes ?? 0)
  }

  get memoryBytes(): number {
    const overheadBytes = this.#chunks.length * this.#schema.fields.length * COLUMN_OVERHEAD_BYTES
    const lastBytes = (this.#chunks.at(-1)?.capacityBytes ?? 0) + (this.#run?.sizeBytes ?? 0)
    return this.#earlierCapacityBytes + lastBytes + overheadBytes
  }

  get isSharing(): boolean {
    return this.#shared !== undefined
  }

  get canResume(): boolean {
    return this.#writer.snapshot !== undefined
  }

  appendRecord(record: T): void {
    if (this.#mayShare(1)) {
      const shared = this.#shared ?? { rows: this.#store.sharedRows(this.#schema), numbers: [] }
      this.#earlierBytes += shared.rows.appendRecord(record, shared.numbers)
      this.#shared = shared
    } else {
      const chunk = this.#chunkWithRoom()
      chunk.appendRow(record)
      this.#lastChunkBytes = chunk.sizeBytes
    }
    this.length++
  }

  appendPlainly(record: T, recordSchema: Schema): boolean {
    if (this.#run?.schema !== recordSchema) {
      if (this.#chunks.length === 0 || --this.#rowsUntilRun > 0) return false
      const chunk = this.#chunkWithRoom()
      this.#run = this.#store.startRun(recordSchema, chunk, CHUNK_ROWS - chunk.length)
    }
    const run = this.#run
    const isAppended = run?.append(record) ?? false
    if (isAppended) this.length++
    else this.#rowsUntilRun = ROWS_BETWEEN_TRIES
    if (!isAppended || run!.isFull) this.#endRun()
    return isAppended
  }

  appendBatch(batch: Batch<T>, rows: Int32Array | undefined): void {
    if (batch instanceof ColumnBatch) this.#appendColumns(batch, rows)
    else this.#appendColumns(ColumnBatch.fromRows(this.#schema, (rows ? takeRows(batch, rows) : batch) as readonly T[]))
  }

  widen(schema: Schema, isAllHere: boolean): boolean {
    if (!isAllHere) return false
    let widened: ColumnBatch
    try {
      widened = conformBatch(this.#copyTo(new BatchBuilder(this.#schema), 0), schema)
    } catch (error) {
      if (error instanceof SchemaError) return false
      throw error
    }
    this.#writer = this.#format.createBulkWriter({ path: this.#path, schema })
    this.drop()
    this.#schema = schema
    this.#appendColumns(widened)
    return true
  }

  serialize(start: number, out: ByteBuffer): void {
    writeBatchBytes(out, this.#rowsFrom(start))
  }

  prepend(pieces: readonly Uint8Array[]): void {
    const later = this.length === 0 ? undefined : this.#copyTo(this.#store.takeBlock(this.#schema), 0)
    this.drop()
    for (const piece of pieces) this.#appendToChunks(readBatchBytes(this.#schema, piece))
    if (later !== undefined) this.#appendToChunks(later)
  }

  drop(): void {
    this.#endRun()
    this.#shared?.rows.release(this.#shared.numbers.length)
    if (this.length > 0) this.#wasBusy = this.length > MAX_SHARED_ROWS
    for (const chunk of this.#chunks) this.#store.giveBack(chunk)
    this.#shared = undefined
    this.#chunks = []
    this.length = this.#earlierBytes = this.#earlierCapacityBytes = this.#lastChunkBytes = 0
  }

  async encode(isLast: boolean): Promise<readonly Uint8Array[]> {
    const block = this.length === 0 ? [] : await this.#writer.writeBlock(this.#rowsFrom(0))
    this.drop()
    return isLast ? [...block, ...(await this.#writer.finish())] : block
  }

  snapshot(): Json {
    return this.#writer.snapshot?.() ?? null
  }

  statistics(): Promise<readonly ColumnStatistics[]> | undefined {
    return this.#writer.statistics?.()
  }

  #mayShare(rows: number): boolean {
    return this.#chunks.length === 0 && !this.#wasBusy && this.length + rows <= MAX_SHARED_ROWS
  }

  #endRun(): void {
    if (this.#run === undefined) return
    this.#store.endRun(this.#run)
    this.#run = undefined
    this.#lastChunkBytes = this.#chunks.at(-1)!.sizeBytes
  }

  #appendColumns(batch: ColumnBatch, rows?: Int32Array): void {
    const count = (rows ?? batch).length
    if (count === 0) return
    if (!this.#mayShare(count)) {
      this.#appendToChunks(batch, rows)
      return
    }
    this.#shared ??= { rows: this.#store.sharedRows(this.#schema), numbers: [] }
    this.#earlierBytes += this.#shared.rows.appendRows(batch, rows ?? allRows(count), this.#shared.numbers)
    this.length += count
  }

  #appendToChunks(batch: ColumnBatch, rows?: Int32Array): void {
    const count = (rows ?? batch).length
    for (let start = 0; start < count; ) {
      const chunk = this.#chunkWithRoom()
      const end = Math.min(count, start + CHUNK_ROWS - chunk.length)
      if (rows === undefined) chunk.appendRange(batch, start, end)
      else chunk.appendBatch(batch, rows.subarray(start, end))
      this.#lastChunkBytes = chunk.sizeBytes
      this.length += end - start
      start = end
    }
  }

  #chunkWithRoom(): BatchBuilder {
    this.#endRun()
    const last = this.#chunks[this.#chunks.length - 1]
    if (last !== undefined && last.length < CHUNK_ROWS && this.#lastChunkBytes < CHUNK_BYTES) return last
    const chunk = this.#store.takeChunk(this.#schema) ?? new BatchBuilder(this.#schema)
    if (last !== undefined) chunk.reserveLike([last])
    if (this.#shared !== undefined) {
      this.#shared.rows.copyTo(chunk, this.#shared.numbers)
      this.#shared.rows.release(this.length)
      this.#shared = undefined
      this.#earlierBytes = 0
    }
    this.#earlierBytes += this.#lastChunkBytes
    this.#earlierCapacityBytes += last?.capacityBytes ?? 0
    this.#lastChunkBytes = chunk.sizeBytes
    this.#chunks.push(chunk)
    return chunk
  }

  /** Good until the next call on any buffer of the writer. */
  #rowsFrom(start: number): ColumnBatch {
    this.#endRun()
    if (this.#chunks.length !== 1) return this.#copyTo(this.#store.takeBlock(this.#schema), start)
    return new ColumnBatch(this.#schema, this.#chunks[0]!.view().columns, this.length).slice(start)
  }

  #copyTo(target: BatchBuilder, start: number): ColumnBatch {
    this.#endRun()
    this.#shared?.rows.copyTo(target, this.#shared.numbers.slice(start))
    if (start === 0) target.reserveLike(this.#chunks)
    let skipped = start
    for (const chunk of this.#chunks) {
      if (skipped < chunk.length) target.appendRange(chunk.view(), skipped, chunk.length)
      skipped = Math.max(0, skipped - chunk.length)
    }
    return new ColumnBatch(this.#schema, target.view().columns, target.length)
  }
}
