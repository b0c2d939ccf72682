import type { ColumnRange } from '../contracts/format.js'
import { appendValue } from '../records/append-value.js'
import type { Column } from '../records/column.js'
import { ColumnBuilder } from '../records/column-builder.js'
import { readValue } from '../records/read-value.js'
import type { Stored } from '../records/scalars.js'
import { valueToText } from '../records/scalars.js'
import type { DataType } from '../records/schema.js'

/** A column of this one value, which may be given as text. Throws a `SchemaError` if it does not fit. */
export function columnOfValue(type: DataType, value: unknown, name = ''): Column {
  const builder = new ColumnBuilder(type)
  appendValue(builder, value, name)
  return builder.view()
}

export function typedValue(type: DataType, text: unknown, name?: string): unknown {
  return readValue(columnOfValue(type, text, name), 0)
}

/** The value that a column of the type holds as `stored`. */
export function valueOfStored(type: DataType, stored: Stored | boolean): unknown {
  const builder = new ColumnBuilder(type)
  if (typeof stored === 'string') builder.appendText(stored)
  else if (typeof stored === 'object') builder.appendBytes(stored)
  else
    builder.appendFixed(
      builder.values.BYTES_PER_ELEMENT === 8 && type.kind !== 'float64' ? BigInt(stored) : Number(stored),
    )
  return readValue(builder.view(), 0)
}

export function textOf(value: unknown): string | null {
  return value === null || value === undefined ? null : valueToText(value)
}

/** That of a column in which every row has this value. */
export function rangeOfConstant(value: unknown): ColumnRange {
  return value === null ? { hasValues: false } : { min: value, max: value, hasNulls: false }
}
