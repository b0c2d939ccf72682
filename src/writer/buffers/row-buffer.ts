import type { Json } from '../../base/json.js'
import { MiB } from '../../base/units.js'
import type { BlockWriter, Compression, Encoder, EncoderFormat } from '../../contracts/format.js'
import { type Batch, ColumnBatch, takeRows } from '../../records/batch.js'
import { ByteBuffer } from '../../records/byte-buffer.js'
import type { Schema } from '../../records/schema.js'
import type { BlockBuffer } from './block-buffer.js'

export class RowBuffer<T> implements BlockBuffer<T> {
  readonly isSharing = false
  readonly blockRows = Infinity
  readonly blockBytes: number
  readonly #format: EncoderFormat<T>
  readonly #compressor: BlockWriter<Uint8Array> | undefined
  #schema: Schema | undefined
  #encoder: Encoder<T>
  #bytes = new ByteBuffer()

  constructor(
    format: EncoderFormat<T>,
    compression: Compression | undefined,
    schema: Schema | undefined,
    maxBlockBytes = Infinity,
    restore?: Json,
  ) {
    // Without compression, the bytes of one batch had better be a block: they then need no room to grow.
    this.blockBytes = Math.min(compression === undefined ? MiB / 2 : MiB, maxBlockBytes)
    this.#format = format
    this.#compressor = compression?.createCompressor?.(restore)
    this.#schema = schema
    this.#encoder = format.createEncoder(schema)
  }

  get length(): number {
    return this.#bytes.length
  }

  get sizeBytes(): number {
    return this.#bytes.length
  }

  get memoryBytes(): number {
    return this.#bytes.bytes.length
  }

  get isExact(): boolean {
    return this.#compressor === undefined
  }

  get canResume(): boolean {
    return this.#compressor === undefined || this.#compressor.snapshot !== undefined
  }

  appendRecord(record: T, rowsBefore: number): void {
    this.appendBatch([record], undefined, rowsBefore)
  }

  appendBatch(batch: Batch<T>, rows: Int32Array | undefined, rowsBefore: number): void {
    const chosen = rows === undefined ? batch : takeRows(batch, rows)
    const typed =
      this.#schema === undefined || chosen instanceof ColumnBatch ? chosen : ColumnBatch.fromRows(this.#schema, chosen)
    const { length } = this.#bytes
    try {
      if (rowsBefore === 0) this.#encoder.header?.(this.#bytes)
      this.#encoder.encode(typed, this.#bytes, rowsBefore)
    } catch (error) {
      this.#bytes.length = length
      throw error
    }
  }

  /** Rows that are already encoded stay as they are, so only the header has to hold. */
  widen(schema: Schema): boolean {
    const encoder = this.#format.createEncoder(schema)
    const [before, after] = [new ByteBuffer(), new ByteBuffer()]
    this.#encoder.header?.(before)
    encoder.header?.(after)
    const addsColumns = this.#format.needsSchema && schema.fields.length !== this.#schema?.fields.length
    if (addsColumns || !before.view().equals(after.view())) return false
    this.#schema = schema
    this.#encoder = encoder
    return true
  }

  serialize(start: number, out: ByteBuffer): void {
    out.writeBytes(this.#bytes.bytes, start, this.#bytes.length)
  }

  prepend(pieces: readonly Uint8Array[]): void {
    const all = [...pieces, this.#bytes.view()]
    this.#bytes = new ByteBuffer(all.reduce((sum, piece) => sum + piece.length, 0))
    for (const piece of all) this.#bytes.writeBytes(piece)
  }

  drop(): void {
    this.#bytes = new ByteBuffer()
  }

  async encode(isLast: boolean): Promise<readonly Uint8Array[]> {
    if (isLast) this.#encoder.footer?.(this.#bytes)
    const block = this.#bytes.view()
    this.drop()
    if (this.#compressor === undefined) return [block]
    const compressed = block.length === 0 ? [] : await this.#compressor.writeBlock(block)
    return isLast ? [...compressed, ...(await this.#compressor.finish())] : compressed
  }

  snapshot(): Json {
    return this.#compressor?.snapshot?.() ?? null
  }
}
