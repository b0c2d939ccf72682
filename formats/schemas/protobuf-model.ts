import { UsageError } from '../../src/base/errors.js'
import { type DataType, type Field, getField, setField } from '../../src/records/schema.js'
import { checkDepth, copyOf, fromLong, isObject, type RecordModel } from './record-model.js'

/** The parts of a protobufjs `Type` that are used, so that protobufjs need not be installed. */
export interface ProtobufType {
  readonly fieldsArray: readonly ProtobufField[]
  readonly root?: { resolveAll(): unknown }
  readonly oneofsArray?: readonly { readonly name: string }[]
}

interface ProtobufField {
  readonly name: string
  readonly type: string
  readonly repeated: boolean
  readonly map: boolean
  readonly keyType?: string
  readonly required: boolean
  readonly hasPresence?: unknown
  readonly partOf?: object | null
  readonly typeDefault?: unknown
  readonly resolvedType?: ProtobufType | { readonly valuesById: Readonly<Record<number, string>> } | null
}

const SCALARS: Readonly<Record<string, DataType>> = {
  double: { kind: 'float64' },
  float: { kind: 'float32' },
  int32: { kind: 'int32' },
  sint32: { kind: 'int32' },
  sfixed32: { kind: 'int32' },
  uint32: { kind: 'uint32' },
  fixed32: { kind: 'uint32' },
  int64: { kind: 'int64' },
  sint64: { kind: 'int64' },
  sfixed64: { kind: 'int64' },
  uint64: { kind: 'uint64' },
  fixed64: { kind: 'uint64' },
  bool: { kind: 'boolean' },
  string: { kind: 'string' },
  bytes: { kind: 'binary' },
}

export function protobufModel(message: ProtobufType): RecordModel {
  try {
    // Until then, a field knows neither its type nor whether it can be unset.
    message.root?.resolveAll()
    return { schema: { fields: fieldsOf(message, []) }, toRow: (record) => convertMessage(message, record, 0) }
  } catch (cause) {
    const problem = `the Protobuf message type cannot be used: ${(cause as Error).message}`
    throw new UsageError({ problem, remedy: "Pass a protobufjs Type, as from root.lookupType('Event')", cause })
  }
}

function messageOf({ resolvedType }: ProtobufField): ProtobufType | undefined {
  return resolvedType && 'fieldsArray' in resolvedType ? resolvedType : undefined
}

/** Whether the field can be unset. Otherwise an absent value means its default. */
function isNullable(field: ProtobufField): boolean {
  if (field.repeated || field.map || field.required) return false
  return Boolean(messageOf(field) ?? field.partOf ?? field.hasPresence)
}

function fieldsOf(message: ProtobufType, outer: readonly ProtobufType[]): Field[] {
  const open = [...outer, message]
  return message.fieldsArray.map((field) => {
    const inner = messageOf(field)
    let type: DataType = field.resolvedType ? { kind: 'string' } : SCALARS[field.type]!
    if (inner) type = open.includes(inner) ? { kind: 'json' } : { kind: 'struct', fields: fieldsOf(inner, open) }
    if (field.map) type = { kind: 'map', key: SCALARS[field.keyType!]!, value: type }
    else if (field.repeated) type = { kind: 'list', element: type }
    return { name: field.name, type, nullable: isNullable(field) }
  })
}

function convertMessage(message: ProtobufType, record: unknown, depth: number): unknown {
  if (!isObject(record)) return record
  const row = copyOf(record)
  // `toObject` can add the name of the member that is set.
  for (const { name } of message.oneofsArray ?? []) if (Object.hasOwn(row, name)) row[name] = undefined
  for (const field of message.fieldsArray) {
    checkDepth(depth, field.name)
    setField(row, field.name, convertField(field, getField(record, field.name) ?? undefined, depth + 1))
  }
  return row
}

function convertField(field: ProtobufField, value: unknown, depth: number): unknown {
  const item = (element: unknown): unknown => convertValue(field, element, depth)
  if (field.map) {
    if (value !== undefined && !(value instanceof Map) && !isObject(value)) return value
    const entries = value instanceof Map ? [...value] : Object.entries(value ?? {})
    return new Map(entries.map(([key, element]) => [convertKey(field.keyType!, key), item(element)]))
  }
  if (field.repeated) return Array.isArray(value) ? value.map(item) : (value ?? [])
  if (value !== undefined) return item(value)
  return isNullable(field) || field.required ? null : item(field.typeDefault)
}

function convertValue(field: ProtobufField, value: unknown, depth: number): unknown {
  const { resolvedType, type } = field
  if (resolvedType && 'fieldsArray' in resolvedType) return convertMessage(resolvedType, value, depth)
  // A number that the enum does not list yet is kept as its digits.
  if (resolvedType) return typeof value === 'number' ? (resolvedType.valuesById[value] ?? String(value)) : value
  if (type === 'bytes' && Array.isArray(value) && value.every((byte) => (byte & 0xff) === byte))
    return Uint8Array.from(value)
  if (!type.endsWith('64')) return value
  return typeof value === 'string' && /^-?\d+$/.test(value)
    ? BigInt(value)
    : fromLong(value, SCALARS[type]!.kind === 'uint64')
}

/** protobufjs decodes a 64-bit key to eight characters, one for each byte. */
function convertKey(keyType: string, key: unknown): unknown {
  if (!keyType.endsWith('64') || typeof key !== 'string' || key.length !== 8 || /^-?\d+$/.test(key)) return key
  const bytes = Buffer.from(key, 'latin1')
  return SCALARS[keyType]!.kind === 'uint64' ? bytes.readBigUInt64LE() : bytes.readBigInt64LE()
}
