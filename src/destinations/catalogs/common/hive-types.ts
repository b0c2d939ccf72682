import { SchemaError } from '../../../base/errors.js'
import type { DataType, Field } from '../../../records/schema.js'

export type CatalogColumn = { readonly name: string; readonly type: string }

const SCALARS: Readonly<Partial<Record<DataType['kind'], string>>> = {
  boolean: 'boolean',
  int8: 'tinyint',
  int16: 'smallint',
  int32: 'int',
  int64: 'bigint',
  uint8: 'smallint',
  uint16: 'int',
  uint32: 'bigint',
  uint64: 'decimal(20,0)',
  float32: 'float',
  float64: 'double',
  date: 'date',
  timestamp: 'timestamp',
  binary: 'binary',
  string: 'string',
  json: 'string',
}
const MAX_PRECISION = 38
/** A type is text that engines parse, so a name with punctuation could change its meaning. */
const PLAIN_NAME = /^\w+$/

function refuse(column: string, problem: string): never {
  throw new SchemaError({
    column,
    problem,
    remedy: 'The files are published: create the table yourself, and run again',
  })
}

/** Undefined while nothing but nulls has been seen. */
function hiveType(type: DataType, column: string): string | undefined {
  switch (type.kind) {
    case 'null':
      return undefined
    case 'list': {
      const element = hiveType(type.element, column)
      return element && `array<${element}>`
    }
    case 'map': {
      const [key, value] = [hiveType(type.key, column), hiveType(type.value, column)]
      return key && value && `map<${key},${value}>`
    }
    case 'struct': {
      const members = columnsOf(type.fields, column).map(({ name, type }) => `${name}:${type}`)
      return members.length === 0 ? undefined : `struct<${members.join(',')}>`
    }
    case 'decimal':
      if (type.precision > MAX_PRECISION) refuse(column, `Hive has no decimal of ${type.precision} digits`)
      return `decimal(${type.precision},${type.scale})`
    default:
      return SCALARS[type.kind] ?? refuse(column, `Hive has no ${type.kind} type`)
  }
}

/** A column that holds only nulls is left out until it has a type. */
export function columnsOf(fields: readonly Field[], parent?: string): CatalogColumn[] {
  const names = new Set<string>()
  return fields.flatMap((field) => {
    const [name, column] = [field.name.toLowerCase(), parent === undefined ? field.name : `${parent}.${field.name}`]
    if (!PLAIN_NAME.test(name)) refuse(column, 'Hive allows only letters, digits and _ in a name')
    if (names.size === names.add(name).size) refuse(column, 'Hive cannot tell it from a column in other letter case')
    const type = hiveType(field.type, column)
    return type === undefined ? [] : [{ name, type }]
  })
}

/** Folders spell other types in ways that engines disagree on, so those stay text. */
export function partitionKeyOf(name: string, field: Field | undefined): CatalogColumn {
  const type: DataType = field && /^(int\d+|date|boolean)$/.test(field.type.kind) ? field.type : { kind: 'string' }
  return columnsOf([{ name, type, nullable: true }])[0]!
}
