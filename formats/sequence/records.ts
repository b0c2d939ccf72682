import { MillraceError } from '../../src/base/errors.js'
import type { ReadRequest } from '../../src/contracts/format.js'
import { BatchBuilder, type ColumnBatch } from '../../src/records/batch.js'
import { bytesAt } from '../../src/records/column.js'
import { parseJson } from '../../src/records/json-text.js'
import { findField, type Schema } from '../../src/records/schema.js'
import { parseSchema } from '../../src/records/schema-text.js'
import type { ByteCursor } from '../binary/byte-cursor.js'
import { Damage, forColumn } from '../binary/damage.js'
import { checkText, reinterpretBytes } from '../binary/text.js'
import { type Header, SCHEMA_ENTRY } from './header.js'
import { NULL, opaqueWritable, TEXT, type Writable, writableNamed } from './writables.js'

const COLUMNS = ['key', 'value'] as const

function parsing<T>(what: string, parse: () => T): T {
  try {
    return parse()
  } catch (error) {
    throw new Damage(
      `${what} is damaged (${error instanceof MillraceError ? error.problem : (error as Error).message})`,
    )
  }
}

/** Collects the keys and values of one file into batches. */
export class RecordCollector {
  readonly #writables: readonly Writable[]
  /** Set if each value is a whole row as JSON. */
  readonly #rowSchema: Schema | undefined
  #pairs: BatchBuilder

  constructor({ keyClass, valueClass, metadata }: Header, { declared, onDetected }: ReadRequest, keepsBytes: boolean) {
    this.#writables = [keyClass, valueClass].map((className, index) => {
      const known = keepsBytes ? undefined : writableNamed(className)
      const warning = `The column ${COLUMNS[index]} holds the serialized bytes of ${className}, which only Java can decode.`
      if (known === undefined) onDetected?.({ [`warning ${COLUMNS[index]}`]: warning })
      return known ?? opaqueWritable(className)
    })
    const [key, value] = this.#writables
    const rowSchema = key === NULL && value === TEXT ? metadata.get(SCHEMA_ENTRY) : undefined
    this.#rowSchema =
      rowSchema === undefined ? undefined : parsing('the schema', () => parseSchema(JSON.parse(rowSchema)))
    const fields = COLUMNS.map((name, index) => {
      const wanted = rowSchema === undefined ? findField(declared, name)?.type : undefined
      return { name, type: reinterpretBytes(this.#writables[index]!.type, wanted), nullable: true }
    })
    this.#pairs = new BatchBuilder({ fields })
  }

  get sizeBytes(): number {
    return this.#pairs.sizeBytes
  }

  add(keys: ByteCursor, keyBytes: number, values: ByteCursor, valueBytes: number): void {
    this.#read(0, keys, keyBytes)
    this.#read(1, values, valueBytes)
    this.#pairs.length++
  }

  /** The records since the last call. */
  take(): ColumnBatch {
    const pairs = this.#pairs.view()
    this.#pairs = new BatchBuilder(pairs.schema)
    for (const [index, column] of pairs.columns.entries()) forColumn(COLUMNS[index]!, () => checkText(column))
    if (this.#rowSchema === undefined) return pairs
    const rows = new BatchBuilder(this.#rowSchema, pairs.length)
    parsing('a row', () => {
      for (let row = 0; row < pairs.length; row++) rows.appendRow(parseJson(bytesAt(pairs.columns[1]!, row).toString()))
    })
    return rows.view()
  }

  #read(index: number, cursor: ByteCursor, sizeBytes: number): void {
    const end = cursor.at + sizeBytes
    this.#writables[index]!.read(cursor, this.#pairs.columns[index]!, sizeBytes)
    if (cursor.at !== end) throw new Damage(`a ${COLUMNS[index]} does not have the length that is stated for it`)
  }
}
