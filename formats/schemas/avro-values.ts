import { isUtf8 } from 'node:buffer'
import { excerpt, SchemaError } from '../../src/base/errors.js'
import { asBuffer } from '../../src/records/byte-buffer.js'
import { Decimal } from '../../src/records/decimal.js'
import { valueToText } from '../../src/records/scalars.js'
import { findField, getField, type Row, setField } from '../../src/records/schema.js'
import { LocalDate, LocalTime, Timestamp } from '../../src/records/temporal.js'
import { DURATION_PARTS, expand, fieldsOf, memberIndexes, type Shape } from './avro-shape.js'
import { type AvroRecord, branchName } from './avro-types.js'
import { checkDepth, copyOf, fromCount, fromLong, isObject } from './record-model.js'

interface Place {
  readonly column: string
  readonly depth: number
  /** In a schema's default, bytes are Latin-1 text and a union's value is never wrapped. */
  readonly isDefault: boolean
}

/** A value as avsc holds it, or as the Avro reader yields it, in the form that its column takes. */
export function fromAvroValue(shape: Shape, value: unknown): unknown {
  return convert(shape, value, { column: '', depth: -1, isDefault: false })
}

export function fromAvroDefault(shape: Shape, json: unknown, column: string): unknown {
  return convert(shape, json, { column, depth: 0, isDefault: true })
}

export function notInAvroType(column: string, what: string, { avro }: Shape): SchemaError {
  const problem = `${what} does not fit the Avro ${avro.kind}${'name' in avro ? ` ${avro.name}` : ''}`
  return new SchemaError({ column, problem, remedy: 'Correct the value, or change the Avro schema' })
}

function convert(shape: Shape, value: unknown, place: Place): unknown {
  const inner = { ...place, depth: place.depth + 1 }
  if (value === null || value === undefined) return null
  checkDepth(place.depth, place.column)
  const item = (element: unknown): unknown => {
    const items = shape.children[0]!
    if (!items.nullable && (element ?? null) === null) throw notInAvroType(place.column, 'null', items)
    return convert(items, element, inner)
  }
  switch (shape.form) {
    case 'scalar':
      return convertScalar(shape, value, place)
    case 'recursion':
      return convert(expand(shape), value, place)
    case 'record':
      return isObject(value) ? convertRecord(shape, value, inner) : value
    case 'array':
      return Array.isArray(value) ? value.map(item) : value
    case 'pairs':
      return Array.isArray(value) ? value.map((pair) => pairOf(shape.children[0]!, item(pair))) : value
    case 'map': {
      const entries = value instanceof Map ? [...value] : isObject(value) ? Object.entries(value) : undefined
      return entries ? new Map(entries.map(([key, element]) => [key, item(element)])) : value
    }
    default:
      return convertUnion(shape, value, place)
  }
}

function convertScalar(shape: Shape, given: unknown, { column, isDefault }: Place): unknown {
  const { avro, type } = shape
  const isBytes = avro.kind === 'bytes' || avro.kind === 'fixed'
  const value = isDefault && isBytes && typeof given === 'string' ? Buffer.from(given, 'latin1') : given
  if (avro.kind === 'int' || avro.kind === 'long') return fromCount(type, fromLong(value, false))
  if (avro.kind === 'float' && isDefault && typeof value === 'number') return Math.fround(value)
  const isWrongSize = avro.kind === 'fixed' && value instanceof Uint8Array && value.length !== avro.size
  if (isWrongSize || (avro.kind === 'enum' && !avro.symbols.includes(value as string)))
    throw notInAvroType(column, excerpt(valueToText(value)), shape)
  if (!(value instanceof Uint8Array)) return value
  if (type.kind === 'struct')
    return Object.fromEntries(DURATION_PARTS.map((name, index) => [name, asBuffer(value).readUInt32LE(index * 4)]))
  if (type.kind === 'string') {
    if (!isUtf8(value)) throw notInAvroType(column, 'text that is not UTF-8', shape)
    return asBuffer(value).toString()
  }
  return type.kind === 'decimal' ? Decimal.fromBytes(value, type.scale) : value
}

function convertRecord(shape: Shape, record: Row, place: Place): Row {
  const row = copyOf(record)
  for (const [index, field] of (shape.avro as AvroRecord).fields.entries()) {
    const given = getField(record, field.column)
    const column = place.column === '' ? field.column : `${place.column}.${field.column}`
    const isDefault = place.isDefault || given === undefined
    const value = convert(shape.children[index]!, given === undefined ? field.default : given, {
      ...place,
      column,
      isDefault,
    })
    setField(row, field.column, value)
  }
  return row
}

function pairOf(entry: Shape, value: unknown): unknown {
  return isObject(value) ? fieldsOf(entry).map(({ name }) => getField(value, name)) : value
}

function convertUnion(shape: Shape, value: unknown, place: Place): unknown {
  const [index, content] = (place.isDefault ? undefined : unwrap(shape, value)) ?? [branchOf(shape, value), value]
  if (index < 0) throw notInAvroType(place.column, `a value of type ${typeof value}`, shape)
  const converted = convert(shape.children[index]!, content, place)
  if (shape.form === 'optional') return converted
  const row: Row = {}
  setField(row, fieldsOf(shape)[memberIndexes(shape)[index]!]!.name, converted)
  return row
}

/** The branch and content of a value such as `{ string: 'a' }`, unless it could as well be a map or record. */
function unwrap(shape: Shape, value: unknown): [branch: number, content: unknown] | undefined {
  if (!isObject(value)) return undefined
  const keys = Object.keys(value)
  const [key, other] = keys.filter((name) => (value[name] ?? null) !== null)
  if (key === undefined || other !== undefined) return undefined
  const members = shape.form === 'choice' ? fieldsOf(shape).map(({ name }) => name) : []
  const member = members.indexOf(key)
  const index =
    member >= 0
      ? memberIndexes(shape).indexOf(member)
      : shape.children.findIndex((branch) => branchName(branch.avro) === key)
  if (index < 0 || keys.some((name) => name !== key && !members.includes(name))) return undefined
  const isCertain = typeof value.unwrap === 'function' || (members.length > 0 && keys.length === members.length)
  return isCertain || !shape.children.some((branch) => takesObject(branch, value)) ? [index, value[key]] : undefined
}

function takesObject(branch: Shape, value: Row): boolean {
  if (branch.form === 'map' || (branch.form === 'scalar' && branch.type.kind === 'json')) return true
  if (branch.avro.kind !== 'record') return false
  const record = branch.form === 'recursion' ? expand(branch) : branch
  return Object.keys(value).every((key) => findField({ fields: fieldsOf(record) }, key) !== undefined)
}

function branchOf({ form, children }: Shape, value: unknown): number {
  if (form === 'optional') return children.findIndex((branch) => branch.avro.kind !== 'null')
  // avsc's record classes know their type.
  const recordName = (value as { constructor?: { type?: { name?: unknown } } }).constructor?.type?.name
  const named = children.findIndex((branch) => branchName(branch.avro) === recordName)
  return named >= 0 ? named : children.findIndex((branch) => takes(branch, value))
}

function takes(branch: Shape, value: unknown): boolean {
  const { avro, type } = branch
  if (typeof value === 'string') return avro.kind === 'enum' ? avro.symbols.includes(value) : avro.kind === 'string'
  if (typeof value === 'boolean') return avro.kind === 'boolean'
  if (typeof value === 'bigint') return avro.kind === 'long'
  if (typeof value === 'number') {
    if (avro.kind === 'int' || avro.kind === 'long')
      return avro.kind === 'int' ? (value | 0) === value : Number.isSafeInteger(value)
    return avro.kind === 'double' || avro.kind === 'float'
  }
  if (value instanceof Uint8Array) return avro.kind === 'fixed' ? avro.size === value.length : avro.kind === 'bytes'
  if (Array.isArray(value)) return avro.kind === 'array'
  if (value instanceof Map) return type.kind === 'map'
  if (value instanceof Date || value instanceof Timestamp) return type.kind === 'timestamp'
  if (value instanceof LocalDate) return type.kind === 'date'
  if (value instanceof LocalTime) return type.kind === 'time'
  if (value instanceof Decimal) return type.kind === 'decimal'
  return isObject(value) && takesObject(branch, value)
}
