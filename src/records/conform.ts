import { SchemaError } from '../base/errors.js'
import { appendValue } from './append-value.js'
import { ColumnBatch } from './batch.js'
import { arrayTypeOf, type Column, hasZero, makeColumn, type NumberArray, sliceColumn, wordsOf } from './column.js'
import { ColumnBuilder } from './column-builder.js'
import { readValue } from './read-value.js'
import type { DataType, Field, Schema } from './schema.js'
import { childTypes, fieldIndexes, isIntegerKind, isNested, isTentative, NANOS_PER_UNIT, sameType } from './schema.js'
import { castTextToTimestamps } from './text-timestamps.js'

/** A column that holds one value, or null, in every row. */
export function constantColumn({ name, type }: Field, value: unknown, length: number): Column {
  const one = new ColumnBuilder(type)
  appendValue(one, value, name)
  const builder = new ColumnBuilder(type)
  builder.appendRows(one.view(), new Int32Array(length))
  return builder.view()
}

const WORD = 2 ** 32

/** Between times of one kind, and between integers, without a `bigint` for each value. Undefined at anything unusual. */
function castCounts(column: Column, type: DataType): Column | undefined {
  const { type: from, length, valid } = column
  const isTime =
    (from.kind === 'time' && type.kind === 'time') ||
    (from.kind === 'timestamp' && type.kind === 'timestamp' && from.utc === type.utc)
  const areIntegers = isIntegerKind(from.kind) && isIntegerKind(type.kind) && ![from.kind, type.kind].includes('uint64')
  if (!isTime && !areIntegers) return undefined
  const unitOf = (of: DataType): number => ('unit' in of ? Number(NANOS_PER_UNIT[of.unit]) : 1)
  const factor = unitOf(from) / unitOf(type)
  if (factor < 1) return undefined
  const values = new (arrayTypeOf(type))(length)
  const [isWide, becomesWide] = [column.values.BYTES_PER_ELEMENT === 8, values.BYTES_PER_ELEMENT === 8]
  const source = isWide ? wordsOf(column.values) : (column.values as NumberArray)
  const target = becomesWide ? wordsOf(values) : (values as NumberArray)
  for (let row = 0; row < length; row++) {
    if (valid !== undefined && valid[row] === 0) continue
    const count = (isWide ? source[row * 2 + 1]! * WORD + (source[row * 2]! >>> 0) : source[row]!) * factor
    if (Math.abs(count) > Number.MAX_SAFE_INTEGER) return undefined
    if (becomesWide) {
      target[row * 2] = count % WORD
      target[row * 2 + 1] = Math.floor(count / WORD)
    } else {
      target[row] = count
      if (target[row] !== count) return undefined
    }
  }
  return makeColumn(type, length, { valid, values })
}

/** A list or map whose children hold only what its own rows need. */
function withOwnChildren(column: Column): Column {
  const [start, end] = [column.offsets[0]!, column.offsets[column.length]!]
  const children = column.children.map((child) => sliceColumn(child, start, end))
  return { ...column, offsets: start === 0 ? column.offsets : column.offsets.map((offset) => offset - start), children }
}

/** The same values as another type, or a `SchemaError` if one of them would change. */
export function castColumn(column: Column, type: DataType, name: string): Column {
  const from = column.type
  if (sameType(from, type)) return column
  if (from.kind === 'struct' && type.kind === 'struct')
    return { ...column, type, children: conformFields(from.fields, column.children, type.fields, column, `${name}.`) }
  if (from.kind === type.kind && isNested(type)) {
    const own = withOwnChildren(column)
    return { ...own, type, children: childTypes(type).map((to, index) => castColumn(own.children[index]!, to, name)) }
  }
  const cast = castCounts(column, type) ?? castTextToTimestamps(column, type)
  if (cast !== undefined) return cast
  // Markers such as `NA` were text only for as long as the column held nothing else.
  const onlyMarkers = isTentative(from) && type.kind !== 'json'
  const builder = new ColumnBuilder(type, column.length)
  for (let row = 0; row < column.length; row++) appendValue(builder, onlyMarkers ? null : readValue(column, row), name)
  return builder.view()
}

/** `parent` is the struct or batch that holds the columns. Where it is null, they may be too. */
function conformFields(
  from: readonly Field[],
  columns: readonly Column[],
  to: readonly Field[],
  parent: { readonly length: number; readonly valid?: Uint8Array | undefined },
  prefix: string,
): Column[] {
  const extra = from.find(({ name }) => !fieldIndexes(to).has(name))
  if (extra !== undefined) {
    throw new SchemaError({
      column: prefix + extra.name,
      problem: 'the schema has no such column',
      remedy: 'Add it to the schema',
    })
  }
  return to.map((field) => {
    const name = prefix + field.name
    const found = columns[fieldIndexes(from).get(field.name) ?? -1]
    const column = found ? castColumn(found, field.type, name) : constantColumn(field, null, parent.length)
    if (field.nullable || !hasZero(column.valid)) return column
    if (parent.valid?.subarray(0, parent.length).every((flag, row) => flag === 0 || column.valid![row] !== 0))
      return column
    const problem = 'a value is missing, but the column is not nullable'
    throw new SchemaError({ column: name, problem, remedy: 'Let the schema allow nulls there' })
  })
}

/** The batch in a schema that has all its columns: reordered, widened, and with nulls for those that it lacks. */
export function conformBatch(batch: ColumnBatch, schema: Schema): ColumnBatch {
  if (batch.schema === schema) return batch
  const columns = conformFields(batch.schema.fields, batch.columns, schema.fields, batch, '')
  return new ColumnBatch(schema, columns, batch.length)
}
