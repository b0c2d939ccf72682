import { LIMITS, MiB } from '../../src/base/units.js'
import { BatchBuilder, type ColumnBatch } from '../../src/records/batch.js'
import { parseJson } from '../../src/records/json-text.js'
import type { Schema } from '../../src/records/schema.js'
import { Damage } from '../binary/damage.js'
import { fieldsOf, rowShapeOf, type Shape } from '../schemas/avro-shape.js'
import { type AvroRecord, type AvroType, InvalidAvroSchema, parseAvroSchema } from '../schemas/avro-types.js'
import { BlockCursor } from './block-cursor.js'
import { loadDecompressor } from './codecs.js'
import type { Header, StoredBlock } from './container.js'
import { checkAllText, type DecodeFields, fieldsDecoder } from './decode.js'

const BATCH_ROWS = 8192
const BATCH_BYTES = 2 * MiB

export interface Selection {
  readonly readerSchema?: AvroType | undefined
  readonly declared?: Schema | undefined
  readonly columns?: readonly string[] | undefined
}

/** Collects the rows of a file's blocks into batches. Its methods throw `Damage`. */
export class RowDecoder {
  readonly writerShape: Shape
  readonly #decompress: (stored: Uint8Array) => Uint8Array
  readonly #decode: DecodeFields
  readonly #weight: number
  #builder: BatchBuilder
  #sizeBytes = 0

  private constructor(schemaText: string, selection: Selection, decompress: (stored: Uint8Array) => Uint8Array) {
    const { readerSchema, declared } = selection
    const writer = parseAvroSchema(parseJson(schemaText))
    this.writerShape = rowShapeOf(writer, declared)
    const shape = readerSchema ? rowShapeOf(readerSchema, declared) : this.writerShape
    const columns = selection.columns && new Set(selection.columns)
    const fields = fieldsOf(shape)
    const wanted = [...fields.keys()].filter((index) => columns?.has(fields[index]!.name) ?? true)
    this.#decode = fieldsDecoder(this.writerShape.avro as AvroRecord, shape, wanted)
    this.#builder = new BatchBuilder({ fields: wanted.map((index) => fields[index]!) })
    this.#weight = shape.weight
    this.#decompress = decompress
  }

  static async open({ schemaText, codec }: Header, selection: Selection = {}): Promise<RowDecoder> {
    const decompress = await loadDecompressor(codec)
    try {
      return new RowDecoder(schemaText, selection, decompress)
    } catch (error) {
      if (!(error instanceof InvalidAvroSchema || error instanceof SyntaxError)) throw error
      throw new Damage(`the file's schema is not valid: ${error.message}`)
    }
  }

  get pendingRows(): number {
    return this.#builder.length
  }

  /** Decodes a block's rows from `firstRow` on. Whenever a batch is full, yields it with the number of the next row. */
  *decode({ body, rows }: StoredBlock, firstRow = 0): Generator<{ batch: ColumnBatch; nextRow: number }> {
    const cursor = new BlockCursor(rows === 0 && body.length === 0 ? body : this.#decompress(body))
    for (let row = 0; row < rows; row++) {
      const start = cursor.at
      cursor.slots = 0
      if (row < firstRow) {
        cursor.skipValue(this.writerShape.avro)
        continue
      }
      this.#decode(cursor, this.#builder.columns)
      // Records of nothing but nulls take no bytes, so only this limit stops a count that lies.
      if (cursor.at === start && rows > LIMITS.recordBytes) throw new Damage('a block states too many records')
      if (row === rows - 1) checkEnd(cursor)
      this.#sizeBytes += cursor.at - start + cursor.slots + this.#weight
      if (++this.#builder.length >= BATCH_ROWS || this.#sizeBytes >= BATCH_BYTES)
        yield { batch: this.flush(), nextRow: row + 1 }
    }
    checkEnd(cursor)
  }

  /** The rows that no batch has had yet. */
  flush(): ColumnBatch {
    const batch = this.#builder.view()
    for (const [index, { name }] of batch.schema.fields.entries()) checkAllText(batch.columns[index]!, name)
    this.#builder = new BatchBuilder(batch.schema)
    this.#sizeBytes = 0
    return batch
  }
}

function checkEnd(cursor: BlockCursor): void {
  if (cursor.remaining > 0) throw new Damage('a block holds more than the records that it states')
}
