import { SchemaError } from '../../../src/base/errors.js'
import { LIMITS } from '../../../src/base/units.js'
import { childFields, type DataType, isNested, type Schema } from '../../../src/records/schema.js'
import { formatType } from '../../../src/records/schema-text.js'
import { KINDS, MAX_PRECISION, Pair, Type } from '../constants.js'
import { encodeMessage, packed } from '../protobuf.js'
import { ID_ATTRIBUTE, type OrcType, PLAIN_TYPES, storedKind, TYPE_ATTRIBUTE } from '../types.js'

const UINT64_DIGITS = { precision: 20, scale: 0 }
const NO_DIGITS = { precision: 0, scale: 0 }

/** Shared, because a sink may have thousands of writers for one schema. */
const layouts = new WeakMap<Schema['fields'], OrcType>()

function buildLayout(schema: Schema): OrcType {
  let nextId = 0
  let leaves = 0
  const build = (type: DataType, path: readonly string[], depth: number, fieldId?: number): OrcType => {
    const refuse = (problem: string, remedy: string): never => {
      throw new SchemaError({ column: path.join('.'), problem, remedy })
    }
    const inner = childFields(type)
    if (depth > LIMITS.nestingDepth + 1) refuse(`it is nested deeper than ${LIMITS.nestingDepth} levels`, 'Flatten it')
    if (inner.length === 0 && ++leaves > LIMITS.columns)
      refuse(`there are more than ${LIMITS.columns} columns`, 'Split the table')
    if (path.at(-1)?.isWellFormed() === false)
      refuse('its name holds half of a surrogate pair, which UTF-8 cannot store', 'Rename it')
    const { precision, scale } = type.kind === 'decimal' ? type : type.kind === 'uint64' ? UINT64_DIGITS : NO_DIGITS
    if (precision > MAX_PRECISION) {
      refuse(
        `ORC holds decimals of up to ${MAX_PRECISION} digits, not ${precision}`,
        'Declare it as a narrower decimal or as string in the schema (--schema)',
      )
    }
    const id = nextId++
    const kind = storedKind(type)
    const fieldNames = type.kind === 'struct' ? type.fields.map((field) => field.name) : []
    const children = inner.map((child, index) =>
      build(child.type, [...path, ...fieldNames.slice(index, index + 1)], depth + 1, child.id),
    )
    const isNative = isNested(type) || type.kind === 'decimal' || PLAIN_TYPES[kind]?.kind === type.kind
    return { id, kind, children, fieldNames, precision, scale, original: isNative ? undefined : type, fieldId }
  }
  return build({ kind: 'struct', fields: schema.fields }, [], 0)
}

/** The type tree of a file with this schema, or a `SchemaError`. */
export function layoutOfSchema(schema: Schema): OrcType {
  const root = layouts.get(schema.fields) ?? buildLayout(schema)
  layouts.set(schema.fields, root)
  return root
}

export function encodeType({ kind, children, fieldNames, precision, scale, original, fieldId }: OrcType): Buffer {
  const attributes = { [TYPE_ATTRIBUTE]: original && formatType(original), [ID_ATTRIBUTE]: fieldId?.toString() }
  return encodeMessage({
    [Type.kind]: KINDS.indexOf(kind),
    [Type.subtypes]: children.length > 0 ? packed(children.map((child) => child.id)) : undefined,
    [Type.fieldNames]: [...fieldNames],
    ...(kind === 'decimal' && { [Type.precision]: precision, [Type.scale]: scale }),
    [Type.attributes]: Object.entries(attributes).flatMap(([key, value]) =>
      value === undefined ? [] : encodeMessage({ [Pair.key]: key, [Pair.value]: value }),
    ),
  })
}
