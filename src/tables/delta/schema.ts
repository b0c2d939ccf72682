import type { DataType, Field } from '../../records/schema.js'
import { childTypes, isNested, sameType } from '../../records/schema.js'
import { damagedTable, unsupported } from '../errors.js'
import { commentedType, commentFor } from '../json-columns.js'

export interface DeltaField {
  readonly name: string
  readonly type: DeltaType
  readonly nullable: boolean
  readonly metadata?: Readonly<Record<string, unknown>>
}

export type DeltaStruct = { readonly type: 'struct'; readonly fields: readonly DeltaField[] }

type DeltaType =
  | string
  | DeltaStruct
  | { readonly type: 'array'; readonly elementType: DeltaType; readonly containsNull: boolean }
  | {
      readonly type: 'map'
      readonly keyType: DeltaType
      readonly valueType: DeltaType
      readonly valueContainsNull: boolean
    }
  | { readonly type: 'udt'; readonly sqlType: DeltaType }

const ID_KEY = 'delta.columnMapping.id'
const NAME_KEY = 'delta.columnMapping.physicalName'
const CHANGES_KEY = 'delta.typeChanges'

const SCALARS = new Map<string, DataType>([
  ['boolean', { kind: 'boolean' }],
  ['byte', { kind: 'int8' }],
  ['short', { kind: 'int16' }],
  ['integer', { kind: 'int32' }],
  ['long', { kind: 'int64' }],
  ['float', { kind: 'float32' }],
  ['double', { kind: 'float64' }],
  ['string', { kind: 'string' }],
  ['binary', { kind: 'binary' }],
  ['date', { kind: 'date' }],
  ['timestamp', { kind: 'timestamp', unit: 'us', utc: true }],
  ['timestamp_ntz', { kind: 'timestamp', unit: 'us', utc: false }],
  ['void', { kind: 'null' }],
])

export function parseStruct(table: string, schemaString: string): DeltaStruct {
  try {
    const struct = JSON.parse(schemaString) as DeltaStruct
    if (Array.isArray(struct.fields)) return struct
  } catch {}
  throw damagedTable(table, "the table's schema is damaged")
}

/** `isMapped`: the table has column mapping. */
export function fieldsOfStruct(table: string, { fields }: DeltaStruct, isMapped: boolean): Field[] {
  const typeOf = (type: DeltaType, column: string): DataType => {
    if (typeof type === 'string') {
      const [, precision, scale] = /^decimal\(\s*(\d+)\s*,\s*(\d+)\s*\)$/.exec(type) ?? []
      if (precision !== undefined) return { kind: 'decimal', precision: Number(precision), scale: Number(scale) }
      const scalar = SCALARS.get(type.replace(/^(?:var)?char\(\d+\)$/, 'string'))
      if (scalar !== undefined) return scalar
      throw unsupported(table, `the type ${type} in the column ${JSON.stringify(column)}`, 'read')
    }
    if (type.type === 'struct') return { kind: 'struct', fields: fieldsOfStruct(table, type, isMapped) }
    if (type.type === 'udt') return typeOf(type.sqlType, column)
    if (type.type === 'array')
      return {
        kind: 'list',
        element: typeOf(type.elementType, column),
        ...(!type.containsNull && { forbidsNulls: true }),
      }
    const [key, value] = [typeOf(type.keyType, column), typeOf(type.valueType, column)]
    return { kind: 'map', key, value, ...(!type.valueContainsNull && { forbidsNulls: true }) }
  }
  return fields.map(({ name, type, nullable, metadata = {} }) => ({
    name,
    type: commentedType(typeOf(type, name), metadata.comment),
    nullable,
    ...(isMapped && { id: metadata[ID_KEY] as number, physicalName: metadata[NAME_KEY] as string }),
  }))
}

function scalarName(type: DataType): string {
  if (type.kind === 'decimal') return `decimal(${type.precision},${type.scale})`
  return type.kind === 'json' ? 'string' : [...SCALARS].find(([, scalar]) => sameType(scalar, type))![0]
}

type TypeChange = { readonly fromType: string; readonly toType: string; readonly fieldPath?: string | undefined }

function typeJson(
  type: DataType,
  old: DeltaType | undefined,
  path: readonly string[],
  changes: TypeChange[],
): DeltaType {
  if (typeof old === 'object' && old.type === 'udt') return old
  const was = (typeof old === 'object' ? old : {}) as Partial<
    Record<'elementType' | 'keyType' | 'valueType', DeltaType>
  >
  if (type.kind === 'struct') return structOf(type.fields, old as DeltaStruct | undefined)
  if (type.kind === 'list') {
    const elementType = typeJson(type.element, was.elementType, [...path, 'element'], changes)
    return { type: 'array', elementType, containsNull: !type.forbidsNulls }
  }
  if (type.kind === 'map') {
    const keyType = typeJson(type.key, was.keyType, [...path, 'key'], changes)
    const valueType = typeJson(type.value, was.valueType, [...path, 'value'], changes)
    return { type: 'map', keyType, valueType, valueContainsNull: !type.forbidsNulls }
  }
  const toType = scalarName(type)
  if (typeof old !== 'string' || old.replaceAll(' ', '') === toType || toType === 'string') return old ?? toType
  changes.push({ fromType: old, toType, fieldPath: path.join('.') || undefined })
  return toType
}

/** The fields as the log spells them. Those that `old` has keep all that it says of them. */
export function structOf(fields: readonly Field[], old: DeltaStruct | undefined): DeltaStruct {
  const known = new Map(old?.fields.map((field) => [field.name, field]))
  return {
    type: 'struct',
    fields: fields.map(({ name, type, nullable, id, physicalName }): DeltaField => {
      const was = known.get(name)
      const changes: TypeChange[] = []
      const json = typeJson(type, was?.type, [], changes)
      const metadata = was?.metadata ?? { comment: commentFor(type), [ID_KEY]: id, [NAME_KEY]: physicalName }
      const history = changes.length > 0 && { [CHANGES_KEY]: [metadata[CHANGES_KEY] ?? [], changes].flat() }
      return { name, type: json, nullable, metadata: { ...metadata, ...history } }
    }),
  }
}

/** Every field at any depth. */
export function allFields(type: DeltaType): DeltaField[] {
  if (typeof type === 'string' || type.type === 'udt') return []
  if (type.type === 'struct') return type.fields.flatMap((field) => [field, ...allFields(field.type)])
  return type.type === 'array'
    ? allFields(type.elementType)
    : [...allFields(type.keyType), ...allFields(type.valueType)]
}

export function hasZonelessTimestamp(type: DataType): boolean {
  return isNested(type) ? childTypes(type).some(hasZonelessTimestamp) : type.kind === 'timestamp' && !type.utc
}
