import { SchemaError } from '../../src/base/errors.js'
import { LIMITS } from '../../src/base/units.js'
import { childFields, type DataType, type Field, type Row, sameType } from '../../src/records/schema.js'
import { LOGICAL_TYPES, OWN_TYPES } from '../schemas/avro-shape.js'
import { NAME_ATTRIBUTE, TYPE_ATTRIBUTE } from '../schemas/avro-types.js'

const VALID_NAME = /^[A-Za-z_]\w*$/

const PRIMITIVES: Partial<Record<DataType['kind'], string>> = {
  null: 'null',
  boolean: 'boolean',
  int32: 'int',
  int64: 'long',
  float32: 'float',
  float64: 'double',
  string: 'string',
  binary: 'bytes',
}

/** The Avro schema for rows of these fields. Reading it gives the same fields back, without their ids. */
export function avroSchemaFor(fields: readonly Field[]): unknown {
  let records = 0

  const recordOf = (members: readonly Field[], prefix: string, depth: number): Row => {
    const name = records++ === 0 ? 'Row' : `Struct${records - 1}`
    const names = avroNames(members)
    const described = members.map(({ name: column, type, nullable, id }, index) => ({
      name: names[index],
      type: nullable ? optional(type, prefix + column, depth) : typeOf(type, prefix + column, depth),
      ...(nullable && { default: null }),
      ...(names[index] !== column && { [NAME_ATTRIBUTE]: column }),
      'field-id': id,
    }))
    return { type: 'record', name, fields: described }
  }

  const optional = (type: DataType, column: string, depth: number): unknown =>
    type.kind === 'null' ? 'null' : ['null', typeOf(type, column, depth)]

  const typeOf = (type: DataType, column: string, depth: number): unknown => {
    if (depth > LIMITS.nestingDepth)
      throw new SchemaError({ column, problem: 'it nests too deeply', remedy: 'Declare it as json (--schema)' })
    if (type.kind === 'struct') return recordOf(type.fields, `${column}.`, depth + 1)
    if (type.kind === 'list')
      return { type: 'array', items: optional(type.element, column, depth + 1), 'element-id': type.elementId }
    if (type.kind !== 'map') return scalarOf(type, column)
    if (type.key.kind === 'string')
      return {
        type: 'map',
        values: optional(type.value, column, depth + 1),
        'key-id': type.keyId,
        'value-id': type.valueId,
      }
    return { type: 'array', logicalType: 'map', items: recordOf(childFields(type), `${column}.`, depth + 1) }
  }

  return recordOf(fields, '', 0)
}

function scalarOf(type: DataType, column: string): unknown {
  if (type.kind === 'decimal') {
    if (type.scale >= 0 && type.precision >= Math.max(1, type.scale)) return decimal(type.precision, type.scale)
    const problem = 'an Avro decimal needs a scale between 0 and its precision'
    throw new SchemaError({ column, problem, remedy: 'Declare a larger precision (--schema)' })
  }
  const logical = LOGICAL_TYPES.find((entry) => sameType(entry[2], type))
  if (logical) return { type: logical[0], logicalType: logical[1] }
  const own = OWN_TYPES.find((entry) => sameType(entry[2], type))
  if (own === undefined) return PRIMITIVES[type.kind]
  return { ...(type.kind === 'uint64' ? decimal(20, 0) : { type: own[0] }), [TYPE_ATTRIBUTE]: own[1] }
}

function decimal(precision: number, scale: number): Row {
  return { type: 'bytes', logicalType: 'decimal', precision, scale }
}

/** Distinct names that Avro allows. A name that it allows already is kept. */
function avroNames(fields: readonly Field[]): string[] {
  const taken = new Set(fields.map((field) => field.name))
  return fields.map(({ name }) => {
    if (VALID_NAME.test(name)) return name
    const base = name.replace(/\W/gu, '_').replace(/^(?=\d|$)/, '_')
    let candidate = base
    for (let number = 2; taken.has(candidate); number++) candidate = `${base}_${number}`
    taken.add(candidate)
    return candidate
  })
}
