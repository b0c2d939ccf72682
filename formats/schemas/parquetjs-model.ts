import { UsageError } from '../../src/base/errors.js'
import { type DataType, type Field, getField, setField } from '../../src/records/schema.js'
import { parseSchema } from '../../src/records/schema-text.js'
import { copyOf, fromCount, isObject, type RecordModel } from './record-model.js'

/** What parquetjs-lite's `ParquetSchema` takes. Encodings and compression in it are ignored. */
export type ParquetjsDefinition = Readonly<Record<string, ParquetjsField>>

interface ParquetjsField {
  readonly type?: string
  readonly optional?: boolean
  readonly repeated?: boolean
  readonly fields?: ParquetjsDefinition
  readonly [other: string]: unknown
}

interface Converter {
  readonly type: DataType
  convert(value: unknown): unknown
}

const TYPES = new Map(
  Object.entries({
    BOOLEAN: 'boolean',
    INT32: 'int32',
    INT64: 'int64',
    INT96: 'decimal(29, 0)',
    FLOAT: 'float32',
    DOUBLE: 'float64',
    BYTE_ARRAY: 'binary',
    FIXED_LEN_BYTE_ARRAY: 'binary',
    UTF8: 'string',
    ENUM: 'string',
    JSON: 'json',
    DATE: 'date',
    TIME_MILLIS: 'time(ms)',
    TIME_MICROS: 'time(us)',
    TIMESTAMP_MILLIS: 'timestamp(ms, utc)',
    TIMESTAMP_MICROS: 'timestamp(us, utc)',
    INT_8: 'int8',
    INT_16: 'int16',
    INT_32: 'int32',
    INT_64: 'int64',
    UINT_8: 'uint8',
    UINT_16: 'uint16',
    UINT_32: 'uint32',
    UINT_64: 'uint64',
    INTERVAL: 'struct<months: uint32, days: uint32, milliseconds: uint32>',
  }),
)

/** Takes a definition, or a `ParquetSchema` made from one. */
export function parquetjsModel(given: ParquetjsDefinition | { readonly schema: ParquetjsDefinition }): RecordModel {
  const isInstance = 'fieldList' in given && Array.isArray(given.fieldList)
  const { type, convert } = groupOf((isInstance ? given.schema : given) as ParquetjsDefinition)
  return { schema: { fields: type.fields }, toRow: convert }
}

function groupOf(
  definition: ParquetjsDefinition,
): Converter & { readonly type: { readonly fields: readonly Field[] } } {
  const members = Object.entries(definition).map(([name, field]) => ({
    name,
    nullable: field.optional === true && !field.repeated,
    ...(field.repeated ? listOf(converterOf(name, field)) : converterOf(name, field)),
  }))
  return {
    type: { kind: 'struct', fields: members.map(({ name, type, nullable }) => ({ name, type, nullable })) },
    convert(record) {
      if (!isObject(record)) return record
      const row = copyOf(record)
      for (const { name, convert } of members) setField(row, name, convert(getField(record, name)))
      return row
    },
  }
}

/** A repeated field takes a list, one value or nothing. */
function listOf(item: Converter): Converter {
  return { type: { kind: 'list', element: item.type }, convert: (value) => [value ?? []].flat().map(item.convert) }
}

function converterOf(name: string, field: ParquetjsField): Converter {
  if (field.fields) return collectionOf(field) ?? groupOf(field.fields)
  const typeText = TYPES.get(field.type ?? '')
  if (typeText === undefined) {
    const problem = `the parquetjs type of ${JSON.stringify(name)}, ${field.type}, is not supported`
    throw new UsageError({ problem, remedy: `Use one of ${[...TYPES.keys()].join(', ')}` })
  }
  const { type } = parseSchema({ value: typeText }).fields[0]!
  const isText = (value: unknown): value is string => type.kind === 'binary' && typeof value === 'string'
  return { type, convert: (value) => (isText(value) ? Buffer.from(value) : fromCount(type, value)) }
}

/** A LIST or MAP group, whose records spell out the middle level: `{ list: [{ element }] }`. */
function collectionOf({ type: annotation, fields }: ParquetjsField): Converter | undefined {
  const [[middle, entry] = [], extra] = Object.entries(fields!)
  const isMap = annotation === 'MAP'
  if ((!isMap && annotation !== 'LIST') || extra || !entry?.repeated || !entry.fields) return undefined
  const entries = groupOf(entry.fields)
  const parts = entries.type.fields
  if (parts.length !== (isMap ? 2 : 1)) return undefined
  const hasOnly = (value: unknown, names: readonly string[]): value is Record<string, unknown> =>
    isObject(value) && Object.keys(value).every((key) => names.includes(key))
  const names = parts.map((part) => part.name)
  const itemOf = (value: unknown): unknown => {
    if (!hasOnly(value, names)) return value
    const row = entries.convert(value) as Record<string, unknown>
    return isMap ? names.map((name) => row[name]) : row[names[0]!]
  }
  return {
    type: isMap
      ? { kind: 'map', key: parts[0]!.type, value: parts[1]!.type }
      : { kind: 'list', element: parts[0]!.type },
    convert: (value) => (hasOnly(value, [middle!]) ? [value[middle!] ?? []].flat().map(itemOf) : value),
  }
}
