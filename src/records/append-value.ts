import { excerpt, SchemaError } from '../base/errors.js'
import type { ColumnBuilder } from './column-builder.js'
import { isRow } from './json-text.js'
import { hasOwn, INTEGER, isPlain, type PlainField } from './plain-rows.js'
import { storeScalar, valueToText } from './scalars.js'
import { type DataType, type Field, fieldIndexes, getField, type Row } from './schema.js'
import { formatType } from './schema-text.js'

export function misfit(column: string, type: DataType, value: unknown): SchemaError {
  const isBrokenText = typeof value === 'string' && !value.isWellFormed()
  return new SchemaError({
    column,
    problem: isBrokenText
      ? `${excerpt(value)} holds half of a surrogate pair, which UTF-8 cannot store`
      : `${excerpt(valueToText(value))} cannot be kept exactly as ${formatType(type)}`,
    remedy: 'Correct the value, or declare a type that holds it in the schema (--schema)',
  })
}

/**
 * Appends a JavaScript value, or its text, exactly. Otherwise it throws a `SchemaError` that names `column`, and the
 * caller must `truncate` the builder.
 */
export function appendValue(builder: ColumnBuilder, value: unknown, column: string): void {
  const { type, children } = builder
  if (value === null || value === undefined) {
    builder.appendNull()
  } else if (type.kind === 'list') {
    if (!Array.isArray(value)) throw misfit(column, type, value)
    for (const item of value) appendValue(children[0]!, item, column)
    builder.endNested()
  } else if (type.kind === 'map') {
    for (const entry of mapEntries(value) ?? [undefined]) {
      if (!Array.isArray(entry) || entry.length !== 2 || (entry[0] ?? null) === null) throw misfit(column, type, value)
      appendValue(children[0]!, entry[0], column)
      appendValue(children[1]!, entry[1], column)
    }
    builder.endNested()
  } else if (type.kind === 'struct') {
    if (!isRow(value)) throw misfit(column, type, value)
    appendFields(type.fields, children, value, `${column}.`)
    builder.endNested()
  } else {
    const stored = storeScalar(type, value)
    if (stored === undefined) throw misfit(column, type, value)
    if (typeof stored === 'string') builder.appendText(stored)
    else if (typeof stored === 'object') builder.appendBytes(stored)
    else builder.appendFixed(stored)
  }
}

function mapEntries(value: unknown): Iterable<unknown> | undefined {
  if (value instanceof Map || Array.isArray(value)) return value
  return isRow(value) ? Object.entries(value) : undefined
}

/** Appends an object's properties to the builders of `fields`. A property without a field is an error, never dropped. */
export function appendFields(
  fields: readonly Field[],
  builders: readonly ColumnBuilder[],
  row: Row,
  prefix = '',
): void {
  for (let index = 0; index < fields.length; index++) {
    const { name, nullable } = fields[index]!
    const value = getField(row, name)
    if (!nullable && (value === undefined || value === null)) {
      const remedy = 'Give it a value, or let the schema allow nulls there'
      throw new SchemaError({
        column: prefix + name,
        problem: 'the value is missing, but the column is not nullable',
        remedy,
      })
    }
    appendValue(builders[index]!, value, prefix + name)
  }
  const indexes = fieldIndexes(fields)
  for (const name of Object.keys(row)) {
    if (indexes.has(name) || row[name] === undefined) continue
    const remedy = 'Add it to the schema, or remove it from the record'
    throw new SchemaError({ column: prefix + name, problem: 'the schema has no such column', remedy })
  }
}

/** Like `appendFields`, for a row with exactly these keys in this order. After false the caller must `truncate`. */
export function appendPlainFields(
  fields: readonly PlainField[],
  builders: readonly ColumnBuilder[],
  row: Row,
): boolean {
  let index = 0
  for (const name in row) {
    if (index === fields.length || fields[index]!.name !== name || !hasOwn.call(row, name)) return false
    const { plainKind, nullable } = fields[index]!
    const builder = builders[index++]!
    const value = row[name]
    if (!isPlain(plainKind, value)) {
      if (!nullable && (value === undefined || value === null)) return false
      appendValue(builder, value, name)
    } else if (typeof value === 'string') {
      if (!builder.appendShortText(value)) appendValue(builder, value, name)
    } else if (plainKind === INTEGER) builder.appendInteger(value as number)
    else builder.appendFixed(Number(value))
  }
  return index === fields.length
}
