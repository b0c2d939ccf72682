import { excerpt, SchemaError } from '../base/errors.js'
import { appendFields, appendPlainFields } from './append-value.js'
import { type Column, columnBytes, sliceColumn } from './column.js'
import { ColumnBuilder } from './column-builder.js'
import { isRow } from './json-text.js'
import { type PlainField, plainFields } from './plain-rows.js'
import { readRow } from './read-value.js'
import { valueToText } from './scalars.js'
import { fieldIndexes, type Row, type Schema } from './schema.js'

/** Records as columns. Iterating makes an object for each row. */
export class ColumnBatch implements Iterable<Row> {
  readonly schema: Schema
  readonly columns: readonly Column[]
  readonly length: number

  constructor(schema: Schema, columns: readonly Column[], length: number) {
    this.schema = schema
    this.columns = columns
    this.length = length
  }

  /** Throws a `SchemaError` if a row does not fit the schema exactly. */
  static fromRows(schema: Schema, rows: readonly unknown[]): ColumnBatch {
    const builder = new BatchBuilder(schema, rows.length)
    for (const row of rows) builder.appendRow(row)
    return builder.view()
  }

  get sizeBytes(): number {
    return this.columns.reduce((sum, column) => sum + columnBytes(column), 0)
  }

  column(name: string): Column | undefined {
    return this.columns[fieldIndexes(this.schema.fields).get(name) ?? -1]
  }

  row(index: number): Row {
    return readRow(this.schema.fields, this.columns, index)
  }

  /** Rows from `start` up to `end`, without a copy. */
  slice(start: number, end: number = this.length): ColumnBatch {
    const stop = Math.min(end, this.length)
    if (start === 0 && stop === this.length) return this
    const columns = this.columns.map((column) => sliceColumn(column, start, stop))
    return new ColumnBatch(this.schema, columns, stop - start)
  }

  /** The named columns that exist, in the order given, without a copy. */
  select(names: readonly string[]): ColumnBatch {
    const indexes = names.flatMap((name) => fieldIndexes(this.schema.fields).get(name) ?? [])
    const fields = indexes.map((index) => this.schema.fields[index]!)
    return new ColumnBatch(
      { fields },
      indexes.map((index) => this.columns[index]!),
      this.length,
    )
  }

  *[Symbol.iterator](): Iterator<Row> {
    for (let index = 0; index < this.length; index++) yield this.row(index)
  }
}

/** Records in bulk: columns, or a list of the user's own values. */
export type Batch<T = Row> = ColumnBatch | readonly T[]

/** The records of a batch of either kind, one by one. */
export function recordsOf<T>(batch: Batch<T>): Iterable<T> {
  return batch as Iterable<T>
}

export function recordAt<T>(batch: Batch<T>, row: number): T {
  return (batch instanceof ColumnBatch ? batch.row(row) : batch[row]) as T
}

/** A copy of the chosen rows. */
export function takeRows<T>(batch: Batch<T>, rows: Int32Array): Batch<T> {
  if (!(batch instanceof ColumnBatch)) return Array.from(rows, (row) => batch[row] as T)
  const builder = new BatchBuilder(batch.schema)
  builder.appendBatch(batch, rows)
  return builder.view()
}

export function checkRow(record: unknown): Row {
  if (isRow(record)) return record
  throw new SchemaError({
    problem: `the record ${excerpt(valueToText(record))} is not an object, so it has no columns`,
    remedy: 'Wrap it, as in { value: record }',
  })
}

/** Collects rows of one schema. */
export class BatchBuilder {
  readonly schema: Schema
  readonly columns: readonly ColumnBuilder[]
  /** Code that appends to `columns` directly moves this too. */
  length = 0
  #plainFields: readonly PlainField[] | undefined

  constructor(schema: Schema, capacityRows = 0) {
    this.schema = schema
    this.columns = schema.fields.map((field) => new ColumnBuilder(field.type, capacityRows))
  }

  get sizeBytes(): number {
    let size = 0
    for (const column of this.columns) size += column.sizeBytes
    return size
  }

  get capacityBytes(): number {
    let size = 0
    for (const column of this.columns) size += column.capacityBytes
    return size
  }

  /** Appends the whole row, or throws a `SchemaError` and appends nothing. */
  appendRow(row: unknown): void {
    try {
      this.#plainFields ??= plainFields(this.schema.fields)
      if (!appendPlainFields(this.#plainFields, this.columns, checkRow(row))) {
        this.truncate(this.length)
        appendFields(this.schema.fields, this.columns, row as Row)
      }
      this.length++
    } catch (error) {
      this.truncate(this.length)
      throw error
    }
  }

  /** Appends a batch of the same schema: all of it, or the chosen rows. */
  appendBatch(batch: ColumnBatch, rows?: Int32Array): void {
    if (rows === undefined) {
      this.appendRange(batch, 0, batch.length)
      return
    }
    for (let index = 0; index < this.columns.length; index++)
      this.columns[index]!.appendRows(batch.columns[index]!, rows)
    this.length += rows.length
  }

  /** Appends consecutive rows of a batch of the same schema. */
  appendRange(batch: ColumnBatch, start: number, end: number): void {
    for (let index = 0; index < this.columns.length; index++)
      this.columns[index]!.appendRange(batch.columns[index]!, start, end)
    this.length += end - start
  }

  /** Makes room in an empty builder for the rows of others with the same schema. */
  reserveLike(others: readonly BatchBuilder[]): void {
    for (const [index, column] of this.columns.entries())
      column.reserveLike(others.map(({ columns }) => columns[index]!))
  }

  truncate(length: number): void {
    for (const column of this.columns) column.truncate(length)
    this.length = length
  }

  /** The rows so far, without a copy. Appending leaves it intact; `truncate` does not. */
  view(): ColumnBatch {
    return new ColumnBatch(
      this.schema,
      this.columns.map((column) => column.view()),
      this.length,
    )
  }
}

/** Lines and raw bytes get a column of their own where the format needs one. */
export function asRow(record: unknown): unknown {
  if (typeof record === 'string') return { line: record }
  return record instanceof Uint8Array ? { bytes: record } : record
}
