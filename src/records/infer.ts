import { SchemaError } from '../base/errors.js'
import { LIMITS } from '../base/units.js'
import { misfit } from './append-value.js'
import { checkRow } from './batch.js'
import { Decimal } from './decimal.js'
import { isRow } from './json-text.js'
import { checkColumnCount, conflictType, mergeTypes, type OnConflict, structOf } from './merge.js'
import { hasOwn, isPlain, plainFields } from './plain-rows.js'
import { storeScalar, toDecimal } from './scalars.js'
import {
  type DataType,
  type Field,
  fieldIndexes,
  findField,
  getField,
  isIntegerKind,
  MAX_INFERRED_PRECISION,
  type Row,
  type Schema,
} from './schema.js'
import { LocalDate, LocalTime, Timestamp, unitOf } from './temporal.js'

const NULL: DataType = { kind: 'null' }
const STRING: DataType = { kind: 'string' }
const BOOLEAN: DataType = { kind: 'boolean' }
const INT64: DataType = { kind: 'int64' }
const FLOAT64: DataType = { kind: 'float64' }
const JSON_TEXT: DataType = { kind: 'json' }

function decimalType({ precision, scale }: Decimal): DataType {
  return precision > MAX_INFERRED_PRECISION ? JSON_TEXT : { kind: 'decimal', precision: MAX_INFERRED_PRECISION, scale }
}

/** The type of a value on its own. A container starts out empty. */
function typeOf(value: unknown): DataType {
  if (typeof value === 'string') return STRING
  if (typeof value === 'number') return Number.isSafeInteger(value) && !Object.is(value, -0) ? INT64 : FLOAT64
  if (typeof value === 'boolean') return BOOLEAN
  if (typeof value === 'bigint') return BigInt.asIntN(64, value) === value ? INT64 : decimalType(new Decimal(value, 0))
  if (Array.isArray(value)) return { kind: 'list', element: NULL }
  if (isRow(value)) return { kind: 'struct', fields: [] }
  if (value instanceof Map) return { kind: 'map', key: NULL, value: NULL }
  if (value instanceof Decimal) return decimalType(value)
  if (value instanceof Date) return { kind: 'timestamp', unit: 'ms', utc: true }
  if (value instanceof Timestamp) return { kind: 'timestamp', unit: unitOf(value.epochNanos), utc: value.utc }
  if (value instanceof LocalDate) return { kind: 'date' }
  if (value instanceof LocalTime) return { kind: 'time', unit: unitOf(value.nanosOfDay) }
  return value instanceof Uint8Array ? { kind: 'binary' } : JSON_TEXT
}

function isNumeric({ kind }: DataType): boolean {
  return isIntegerKind(kind) || kind === 'float32' || kind === 'float64' || kind === 'decimal'
}

function widenScalar(type: DataType, value: unknown, onConflict: OnConflict, column: string): DataType {
  const own = typeOf(value)
  if (own.kind === type.kind && (own === STRING || own === INT64 || own === FLOAT64 || own === BOOLEAN)) return type
  const fits = (candidate: DataType): boolean => storeScalar(candidate, value) !== undefined
  const bothNumeric = isNumeric(type) && isNumeric(own)
  const isAlike =
    own.kind === type.kind || (bothNumeric && !Object.is(value, -0)) || (type.kind === 'uuid' && own === STRING)
  if (isAlike && fits(type)) return type
  // Only a reader of text, where every value is text to begin with, may put a number into a string column.
  if (type.kind === 'string' && onConflict === 'string') return type
  const merged = type.kind === 'uuid' && own === STRING ? STRING : mergeTypes(type, own, onConflict, column)
  if (merged.kind === 'json' || fits(merged)) return merged
  const decimal = bothNumeric ? toDecimal(value) : undefined
  const exact =
    decimal && mergeTypes(merged.kind === 'decimal' ? type : merged, decimalType(decimal), onConflict, column)
  if (exact !== undefined && fits(exact) && (exact.kind !== 'json' || onConflict !== 'error')) return exact
  if (onConflict === 'error' || type.kind === 'null') throw misfit(column, merged, value)
  return conflictType(type, own, onConflict, column)
}

/** The narrowest type that holds `value` as well as what `type` held: `type` itself if the value fits. */
export function widenType(type: DataType, value: unknown, onConflict: OnConflict, column: string, depth = 0): DataType {
  if (value === null || value === undefined || type.kind === 'json') return type
  if (typeof value !== 'object') return widenScalar(type, value, onConflict, column)
  if (depth > LIMITS.nestingDepth) {
    const problem = `values nest deeper than ${LIMITS.nestingDepth} levels, or in a circle`
    throw new SchemaError({ column: column.split('.')[0], problem, remedy: 'Flatten the value' })
  }
  const start = type.kind === 'null' ? typeOf(value) : type
  if (start.kind === 'list' && Array.isArray(value)) {
    let { element } = start
    for (const item of value) element = widenType(element, item, onConflict, column, depth + 1)
    return element === start.element ? start : { ...start, element }
  }
  if (start.kind === 'map' && value instanceof Map) {
    let { key, value: item } = start
    for (const entry of value) {
      key = widenType(key, entry[0], onConflict, column, depth + 1)
      item = widenType(item, entry[1], onConflict, column, depth + 1)
    }
    return key === start.key && item === start.value ? start : { ...start, key, value: item }
  }
  if (start.kind === 'struct' && isRow(value)) {
    return structOf(start, widenFields(start.fields, value, { onConflict }, `${column}.`, depth + 1), onConflict)
  }
  return widenScalar(type, value, onConflict, column)
}

export interface InferenceRules {
  readonly onConflict: OnConflict
  /** These columns keep their type whatever the values are. */
  readonly declared?: Schema | undefined
  /** A new column starts from the type that it has here, if the value is of that kind, and keeps its field id. */
  readonly hints?: Schema | undefined
}

function hintedType(name: string, value: unknown, { hints }: InferenceRules): DataType {
  const hint = findField(hints, name)?.type
  try {
    return hint === undefined ? NULL : widenType(hint, value, 'error', name)
  } catch {
    return NULL
  }
}

/** Whether the row has exactly these keys in this order, and values that fit as they are. */
function fitsPlainly(fields: readonly Field[], row: Row): boolean {
  const plain = plainFields(fields)
  let index = 0
  for (const name in row) {
    if (index === plain.length || plain[index]!.name !== name || !hasOwn.call(row, name)) return false
    const { plainKind, nullable } = plain[index++]!
    if (row[name] === null ? !nullable : !isPlain(plainKind, row[name])) return false
  }
  return index === plain.length
}

function widenFields(
  fields: readonly Field[],
  row: Row,
  rules: InferenceRules,
  prefix: string,
  depth: number,
): readonly Field[] {
  if (fitsPlainly(fields, row)) return fields
  const { declared, onConflict } = rules
  let widened: Field[] | undefined
  let present = 0
  for (let index = 0; index < fields.length; index++) {
    const field = fields[index]!
    const value = getField(row, field.name)
    if (value !== undefined) present++
    if (declared !== undefined && findField(declared, field.name) !== undefined) continue
    const type = widenType(field.type, value, onConflict, prefix + field.name, depth)
    const nullable = field.nullable || value === null || value === undefined
    if (type === field.type && nullable === field.nullable) continue
    widened ??= [...fields]
    widened[index] = { ...field, type, nullable }
  }
  const names = Object.keys(row)
  if (names.length === present) return widened ?? fields
  const indexes = fieldIndexes(fields)
  for (const name of names) {
    const value = row[name]
    const fixed = findField(declared, name)
    if (indexes.has(name) || value === undefined || (declared?.strict && fixed === undefined)) continue
    widened ??= [...fields]
    const type = fixed?.type ?? widenType(hintedType(name, value, rules), value, onConflict, prefix + name, depth)
    widened.push(fixed ?? { ...findField(rules.hints, name), name, type, nullable: true })
  }
  return widened ?? fields
}

/** The narrowest schema that holds `record` as well as what `schema` held: `schema` itself if the record fits. */
export function widenSchema(schema: Schema, record: unknown, rules: InferenceRules): Schema {
  const fields = widenFields(schema.fields, checkRow(record), rules, '', 0)
  return fields === schema.fields ? schema : { fields: checkColumnCount(fields) }
}

/** The schema of some records. A later value can rule out the type that earlier ones got, so it runs until it settles. */
export function inferSchema(records: readonly unknown[], start: Schema, rules: InferenceRules): Schema {
  for (let schema = start; ; ) {
    const before = schema
    for (const record of records) schema = widenSchema(schema, record, rules)
    if (schema === before) return schema
  }
}
