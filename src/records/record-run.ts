// Reading a string's characters one by one is slow, and first makes the engine copy one that was put together from
// pieces. So the strings of a column are joined as they come, and encoded many at once.
import { KiB } from '../base/units.js'
import { appendValue } from './append-value.js'
import type { BatchBuilder } from './batch.js'
import { asBuffer } from './byte-buffer.js'
import type { ColumnBuilder } from './column-builder.js'
import { widenType } from './infer.js'
import { isRow } from './json-text.js'
import { hasOwn, INTEGER, isPlain, type PlainField, plainFields, TEXT } from './plain-rows.js'
import { fieldIndexes, type Row, type Schema } from './schema.js'

const MAX_ROWS = 256
const MAX_BYTES = 64 * KiB

const { isWellFormed } = String.prototype

/**
 * Appends records that have the keys of a schema in its order, and leave it as it is. The builder may lack some of its
 * columns, which are then only checked. Nothing else may use the builder until `end`.
 */
export class RecordRun {
  readonly schema: Schema
  /** Of the rows appended, at a byte for each character. */
  sizeBytes = 0
  readonly #builder: BatchBuilder
  readonly #fields: readonly PlainField[]
  readonly #columns: readonly (ColumnBuilder | undefined)[]
  readonly #firstRow: number
  readonly #endRow: number
  /** What each column has yet to encode. Until then its offsets count UTF-16 units. */
  readonly #texts: string[]

  constructor(schema: Schema, builder: BatchBuilder, roomRows: number) {
    const indexes = fieldIndexes(builder.schema.fields)
    this.schema = schema
    this.#builder = builder
    this.#fields = plainFields(schema.fields)
    this.#columns = this.#fields.map(({ name }) =>
      indexes.has(name) ? builder.columns[indexes.get(name)!] : undefined,
    )
    this.#firstRow = builder.length
    this.#endRow = builder.length + Math.min(roomRows, MAX_ROWS)
    this.#texts = this.#fields.map(() => '')
    for (const column of builder.columns) column.reserve(this.#endRow - this.#firstRow)
  }

  get isFull(): boolean {
    return this.#builder.length === this.#endRow || this.sizeBytes >= MAX_BYTES
  }

  /** False if the record is one for the general path. The run must then end, as it must once it is full. */
  append(record: unknown): boolean {
    let sizeBytes = -1
    try {
      if (isRow(record)) sizeBytes = this.#appendFields(record)
    } catch {
      // The general path meets the same fault, and reports it.
    }
    if (sizeBytes < 0) return false
    this.sizeBytes += sizeBytes
    this.#builder.length++
    return true
  }

  end(): void {
    const builder = this.#builder
    builder.truncate(builder.length)
    for (const [index, text] of this.#texts.entries())
      if (text !== '') encodeRows(this.#columns[index]!, this.#firstRow, text)
  }

  /** The row's size, or -1. */
  #appendFields(row: Row): number {
    const fields = this.#fields
    const texts = this.#texts
    const columns = this.#columns
    const at = this.#builder.length
    let sizeBytes = 0
    let index = 0
    for (const name in row) {
      if (index === fields.length || fields[index]!.name !== name || !hasOwn.call(row, name)) return -1
      const field = fields[index]!
      const column = columns[index]
      const value = row[name]
      if (!isPlain(field.plainKind, value)) {
        const addedBytes = appendOther(field, column, value)
        if (addedBytes < 0) return -1
        sizeBytes += addedBytes
      } else if (column !== undefined) {
        sizeBytes += column.rowBytes
        if (typeof value === 'string') {
          // The engine has many kinds of string, and finds the length sooner once it knows that this is one of them.
          const { length } = `${value}`
          if (length > MAX_BYTES || !isWellFormed.call(value)) return -1
          texts[index] += value
          column.offsets[at + 1] = column.offsets[at]! + length
          column.valid[column.length++] = 1
          sizeBytes += length
        } else if (field.plainKind === INTEGER) column.appendInteger(value as number)
        else column.appendFixed(value === true ? 1 : value === false ? 0 : (value as number))
      }
      index++
    }
    return index === fields.length ? sizeBytes : -1
  }
}

/** The value's size, or -1. */
function appendOther(field: PlainField, column: ColumnBuilder | undefined, value: unknown): number {
  const { name, type, nullable, plainKind } = field
  const isMissing = value === null || value === undefined
  if (isMissing ? !nullable : plainKind === TEXT || widenType(type, value, 'error', name) !== type) return -1
  if (column === undefined) return 0
  const before = column.sizeBytes
  appendValue(column, value, name)
  return column.sizeBytes - before
}

/** Stores the text of the rows from `firstRow` on, and makes their offsets count bytes. It may go on past the last row. */
function encodeRows(column: ColumnBuilder, firstRow: number, joined: string): void {
  const { offsets, length } = column
  const start = offsets[firstRow]!
  const text = joined.slice(0, offsets[length]! - start)
  const sizeBytes = Buffer.byteLength(text)
  const bytes = column.reserveBytes(sizeBytes - text.length)
  if (sizeBytes === text.length) {
    asBuffer(bytes).write(text, start, 'latin1')
    return
  }
  asBuffer(bytes).write(text, start)
  for (let row = firstRow + 1, at = start, units = start; row <= length; row++) {
    for (const end = offsets[row]!; units < end; units++) {
      const lead = bytes[at]!
      at += lead < 0x80 ? 1 : lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4
      if (lead >= 0xf0) units++
    }
    offsets[row] = at
  }
}
