import { SchemaError } from '../../src/base/errors.js'
import type { ColumnBatch } from '../../src/records/batch.js'
import type { Column } from '../../src/records/column.js'
import { isRow } from '../../src/records/json-text.js'

function checkOne(format: string, names: readonly string[]): void {
  if (names.length === 1) return
  throw new SchemaError({
    problem: `the ${format} format holds one value for each record, but the records have ${names.length} columns`,
    remedy: 'Choose one column (--columns), or write another format such as csv or jsonl',
  })
}

export function onlyColumn(format: string, batch: ColumnBatch): Column {
  checkOne(
    format,
    batch.schema.fields.map((field) => field.name),
  )
  return batch.columns[0]!
}

/** The record itself or, if it is an object, the value of its only column. Never null. */
export function onlyValue(format: string, record: unknown): unknown {
  if (isRow(record)) checkOne(format, Object.keys(record))
  const value = isRow(record) ? Object.values(record)[0] : record
  if (value !== null && value !== undefined) return value
  throw new SchemaError({
    problem: `a value is null, which the ${format} format cannot tell from an empty one`,
    remedy: 'Filter the nulls out (--where), or write another format such as csv or jsonl',
  })
}
