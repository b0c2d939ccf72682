import { stringifyJson } from '../../records/json-text.js'
import { valueToText } from '../../records/scalars.js'
import type { DataType, Field } from '../../records/schema.js'
import { sameType } from '../../records/schema.js'
import { unsupported } from '../errors.js'
import { commonStoredType } from '../evolve.js'
import { commentedType, commentFor } from '../json-columns.js'
import type { TableRules } from '../table.js'
import type { IcebergField, IcebergType } from './metadata.js'

const SCALARS = new Map<string, DataType>([
  ['boolean', { kind: 'boolean' }],
  ['int', { kind: 'int32' }],
  ['long', { kind: 'int64' }],
  ['float', { kind: 'float32' }],
  ['double', { kind: 'float64' }],
  ['date', { kind: 'date' }],
  ['time', { kind: 'time', unit: 'us' }],
  ['timestamp', { kind: 'timestamp', unit: 'us', utc: false }],
  ['timestamptz', { kind: 'timestamp', unit: 'us', utc: true }],
  ['timestamp_ns', { kind: 'timestamp', unit: 'ns', utc: false }],
  ['timestamptz_ns', { kind: 'timestamp', unit: 'ns', utc: true }],
  ['string', { kind: 'string' }],
  ['uuid', { kind: 'uuid' }],
  ['binary', { kind: 'binary' }],
  ['unknown', { kind: 'null' }],
])

export const isFixed = (type: IcebergType): boolean => typeof type === 'string' && type.startsWith('fixed')

export function typeOf(table: string, type: IcebergType, column: string): DataType {
  if (typeof type === 'string') {
    const [, precision, scale] = /^decimal\(\s*(\d+)\s*,\s*(\d+)\s*\)$/.exec(type) ?? []
    if (precision !== undefined) return { kind: 'decimal', precision: Number(precision), scale: Number(scale) }
    const scalar = SCALARS.get(isFixed(type) ? 'binary' : type)
    if (scalar !== undefined) return scalar
    throw unsupported(table, `the type ${type} in the column ${JSON.stringify(column)}`, 'read')
  }
  if (type.type === 'struct') return { kind: 'struct', fields: fieldsOf(table, type.fields) }
  if (type.type === 'list') {
    const element = typeOf(table, type.element, column)
    return {
      kind: 'list',
      element,
      elementId: type['element-id'],
      ...(type['element-required'] && { forbidsNulls: true }),
    }
  }
  const [key, value] = [typeOf(table, type.key, column), typeOf(table, type.value, column)]
  const ids = { keyId: type['key-id'], valueId: type['value-id'] }
  return { kind: 'map', key, value, ...ids, ...(type['value-required'] && { forbidsNulls: true }) }
}

export function fieldsOf(table: string, fields: readonly IcebergField[]): Field[] {
  return fields.map(({ id, name, required, type, doc }) => ({
    name,
    type: commentedType(typeOf(table, type, name), doc),
    nullable: !required,
    id,
  }))
}

/** What a nested type holds, as fields. */
function childrenOf(type: IcebergType): readonly IcebergField[] {
  if (typeof type === 'string') return []
  if (type.type === 'struct') return type.fields
  if (type.type === 'list') return [{ id: type['element-id'], name: 'element', required: false, type: type.element }]
  return [
    { id: type['key-id'], name: 'key', required: true, type: type.key },
    { id: type['value-id'], name: 'value', required: false, type: type.value },
  ]
}

/** Every field at any depth. */
export function allFields(fields: readonly IcebergField[]): IcebergField[] {
  return fields.flatMap((field) => [field, ...allFields(childrenOf(field.type))])
}

/** The fields from the top-level column down to the one with this id. Only structs lead to it. */
export function trailTo(fields: readonly IcebergField[], id: number): IcebergField[] | undefined {
  for (const field of fields) {
    const { type } = field
    const below = field.id === id ? [] : typeof type === 'object' && type.type === 'struct' && trailTo(type.fields, id)
    if (below) return [field, ...below]
  }
  return undefined
}

function typeJson(type: DataType, old: ReadonlyMap<number, IcebergField>): IcebergType {
  switch (type.kind) {
    case 'struct':
      return { type: 'struct', fields: fieldsJson(type.fields, old) }
    case 'list':
      return {
        type: 'list',
        'element-id': type.elementId!,
        element: typeJson(type.element, old),
        'element-required': type.forbidsNulls === true,
      }
    case 'map':
      return {
        type: 'map',
        'key-id': type.keyId!,
        key: typeJson(type.key, old),
        'value-id': type.valueId!,
        value: typeJson(type.value, old),
        'value-required': type.forbidsNulls === true,
      }
    case 'decimal':
      return `decimal(${type.precision}, ${type.scale})`
    default:
      return type.kind === 'json' ? 'string' : [...SCALARS].find(([, scalar]) => sameType(scalar, type))![0]
  }
}

/** The fields as metadata spells them. Those that `old` has, by their id, keep all that it says of them. */
export function fieldsJson(fields: readonly Field[], old: ReadonlyMap<number, IcebergField>): IcebergField[] {
  return fields.map(({ id, name, type, nullable }) => ({
    ...(old.get(id!) ?? { id: id!, name, required: !nullable, doc: commentFor(type) }),
    type: typeJson(type, old),
  }))
}

function defaultValue(type: IcebergType, json: unknown): unknown {
  if (json === undefined || json === null) return null
  if (typeof type === 'string') return type === 'binary' || isFixed(type) ? Buffer.from(String(json), 'hex') : json
  if (type.type === 'list') return (json as unknown[]).map((item) => defaultValue(type.element, item))
  if (type.type === 'map') {
    const { keys, values } = json as Record<'keys' | 'values', unknown[]>
    return keys.map((key, index) => [defaultValue(type.key, key), defaultValue(type.value, values[index])])
  }
  const given = json as Record<number, unknown>
  return Object.fromEntries(
    type.fields.map((field) => [field.name, defaultValue(field.type, given[field.id] ?? field['initial-default'])]),
  )
}

/** See `ReadLayout.defaults`. A nested value is JSON. */
export function initialDefaults(fields: readonly IcebergField[]): Record<string, string> {
  const entries = allFields(fields).flatMap(({ id, type, 'initial-default': json }) => {
    const value = defaultValue(type, json)
    return value === null ? [] : [[id, typeof type === 'string' ? valueToText(value) : stringifyJson(value)]]
  })
  return Object.fromEntries(entries)
}

export function icebergRules(formatVersion: number): TableRules {
  return {
    usesIds: true,
    keepsPartitionColumns: true,
    keepsEmptyPartitionValues: true,
    storedType(type) {
      if (formatVersion >= 3 && type.kind === 'timestamp' && type.unit === 'ns') return type
      const stored = commonStoredType(type)
      return stored.kind === 'int8' || stored.kind === 'int16' ? { kind: 'int32' } : stored
    },
    promotes(from, to) {
      if (from.kind === 'decimal' && to.kind === 'decimal')
        return from.scale === to.scale && from.precision < to.precision
      return ['int32 int64', 'float32 float64'].includes(`${from.kind} ${to.kind}`)
    },
  }
}
