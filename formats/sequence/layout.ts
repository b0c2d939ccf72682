import { SchemaError } from '../../src/base/errors.js'
import type { ColumnBatch } from '../../src/records/batch.js'
import type { ByteBuffer } from '../../src/records/byte-buffer.js'
import { isNull } from '../../src/records/column.js'
import { stringifyJson } from '../../src/records/json-text.js'
import { type DataType, findField, type Row, type Schema, setField } from '../../src/records/schema.js'
import { formatSchema } from '../../src/records/schema-text.js'
import { SCHEMA_ENTRY } from './header.js'
import { writeText } from './primitives.js'
import { NULL, TEXT, writableFor } from './writables.js'

/** The key or the value of each record. */
export interface Side {
  readonly className: string
  write(batch: ColumnBatch, row: number, out: ByteBuffer): void
}

/** How rows become keys and values. */
export interface Layout {
  readonly key: Side
  readonly value: Side
  readonly metadata: readonly (readonly [string, string])[]
}

const NOTHING: Side = { className: NULL.className, write() {} }
const JSON_ROW: Side = {
  className: TEXT.className,
  write: (batch, row, out) =>
    writeText(out, stringifyJson(markFloats(batch.row(row), { kind: 'struct', fields: batch.schema.fields }))),
}

/** Spells whole floats past 2^53 with an exponent, because bare digits would be read as another, exact integer. */
function markFloats(value: unknown, type: DataType): unknown {
  if (value === null) return value
  if (type.kind === 'list') return (value as unknown[]).map((item) => markFloats(item, type.element))
  if (type.kind === 'map') {
    return new Map(
      Array.from(value as Map<unknown, unknown>, ([key, item]) => [
        markFloats(key, type.key),
        markFloats(item, type.value),
      ]),
    )
  }
  if (type.kind === 'struct')
    for (const { name, type: inner } of type.fields)
      setField(value as Row, name, markFloats((value as Row)[name], inner))
  const isFloat = type.kind === 'float32' || type.kind === 'float64'
  return isFloat && Number.isInteger(value) && !Number.isSafeInteger(value) ? (value as number).toExponential() : value
}

function sideOf(schema: Schema, name: string): Side | undefined {
  const field = findField(schema, name)
  const writable = field === undefined ? NULL : writableFor(field.type)
  if (writable === NULL) return NOTHING
  if (writable === undefined) return undefined
  return {
    className: writable.className,
    write(batch, row, out) {
      const column = batch.column(name)!
      if (isNull(column, row)) {
        const problem = `a value is null, which ${writable.className} cannot be`
        throw new SchemaError({
          column: name,
          problem,
          remedy: 'Leave such rows out (--where), or write whole rows as JSON (jsonRows)',
        })
      }
      writable.write!(column, row, out)
    },
  }
}

/** The columns `key` and `value` become Writables. Rows of any other schema become JSON text with no key. */
export function layoutOf(schema: Schema, jsonRows: boolean): Layout {
  const [key, value] = [sideOf(schema, 'key'), sideOf(schema, 'value')]
  const isPair = schema.fields.length > 0 && schema.fields.every(({ name }) => name === 'key' || name === 'value')
  if (isPair && key && value && !jsonRows) return { key, value, metadata: [] }
  return { key: NOTHING, value: JSON_ROW, metadata: [[SCHEMA_ENTRY, formatSchema({ fields: schema.fields })]] }
}
