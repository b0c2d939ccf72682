import { SchemaError } from '../../../src/base/errors.js'
import { LIMITS } from '../../../src/base/units.js'
import { decimalWidthBytes } from '../../../src/records/decimal.js'
import { childFields, type DataType, type Field, type IntegerKind, type Schema } from '../../../src/records/schema.js'
import { Converted, EMPTY_STRUCT_FIELD, Logical, Physical, Repetition, Unit } from '../constants.js'
import { integerType, type Struct, union } from './thrift.js'

/** How one scalar is stored. */
interface Storage {
  readonly physical: number
  readonly widthBytes?: number
  readonly converted?: number | undefined
  readonly logical?: Struct
}

/** A column of the file. */
export interface Leaf extends Storage {
  readonly path: readonly string[]
  readonly type: DataType
  readonly maxDefinition: number
  readonly maxRepetition: number
}

/** A schema as the file has it. */
export interface Layout {
  readonly elements: readonly Struct[]
  readonly leaves: readonly Leaf[]
}

type Parent = Pick<Leaf, 'path' | 'maxDefinition' | 'maxRepetition'>

// Thousands of writers share one schema.
const layouts = new WeakMap<readonly Field[], Layout>()

export function layOut({ fields }: Schema): Layout {
  if (fields.length === 0) {
    const remedy = 'Keep at least one column that is not a partition column'
    throw new SchemaError({ problem: 'a Parquet file needs at least one column', remedy })
  }
  let layout = layouts.get(fields)
  if (layout === undefined) {
    layout = new LayoutBuilder(fields)
    layouts.set(fields, layout)
  }
  return layout
}

/** The fields of the group that stands for a struct, list or map. */
export function groupFields(type: DataType): readonly Field[] {
  // Keys of type null mean that every map is empty, but readers refuse a required column of that type.
  if (type.kind === 'map' && type.key.kind === 'null') return childFields({ ...type, key: { kind: 'string' } })
  if (type.kind !== 'struct' || type.fields.length > 0) return childFields(type)
  return [{ name: EMPTY_STRUCT_FIELD, type: { kind: 'null' }, nullable: true }]
}

export function isOptional({ type, nullable }: Field): boolean {
  return nullable || type.kind === 'null'
}

class LayoutBuilder implements Layout {
  readonly elements: Struct[]
  readonly leaves: Leaf[] = []

  constructor(fields: readonly Field[]) {
    this.elements = [{ field_4: 'schema', field_5: fields.length }]
    for (const field of fields) this.#add(field, { path: [], maxDefinition: 0, maxRepetition: 0 }, 0)
  }

  #add(field: Field, parent: Parent, depth: number): void {
    const { name, type, id } = field
    const path = [...parent.path, name]
    checkField(field, path, depth)
    const repetition = isOptional(field) ? Repetition.optional : Repetition.required
    let node: Parent = { ...parent, path, maxDefinition: parent.maxDefinition + (isOptional(field) ? 1 : 0) }
    const children = groupFields(type)
    if (children.length === 0) {
      this.#addLeaf({ ...node, type, ...storageOf(type) }, repetition, id)
    } else if (type.kind === 'list' || type.kind === 'map') {
      const entry = type.kind === 'list' ? 'list' : 'key_value'
      const annotation = { field_6: Converted[type.kind], field_9: id, field_10: union(Logical[type.kind]) }
      this.elements.push({ field_3: repetition, field_4: name, field_5: 1, ...annotation })
      this.elements.push({ field_3: Repetition.repeated, field_4: entry, field_5: children.length })
      node = { path: [...path, entry], maxDefinition: node.maxDefinition + 1, maxRepetition: node.maxRepetition + 1 }
    } else {
      this.elements.push({ field_3: repetition, field_4: name, field_5: children.length, field_9: id })
    }
    for (const child of children) this.#add(child, node, depth + 1)
  }

  #addLeaf(leaf: Leaf, repetition: number, id: number | undefined): void {
    const decimal = leaf.type.kind === 'decimal' ? leaf.type : undefined
    this.leaves.push(leaf)
    this.elements.push({
      field_1: leaf.physical,
      field_2: leaf.widthBytes,
      field_3: repetition,
      field_4: leaf.path.at(-1),
      field_6: leaf.converted,
      field_7: decimal?.scale,
      field_8: decimal?.precision,
      field_9: id,
      field_10: leaf.logical,
    })
  }
}

function checkField({ name, type }: Field, path: readonly string[], depth: number): void {
  const refuse = (problem: string, remedy: string): never => {
    throw new SchemaError({ column: path.join('.'), problem, remedy })
  }
  if (!name.isWellFormed()) refuse('its name holds half of a surrogate pair, which UTF-8 cannot store', 'Rename it')
  if (depth > LIMITS.nestingDepth) refuse(`it nests deeper than ${LIMITS.nestingDepth} levels`, 'Declare it as json')
  if (type.kind === 'decimal' && !(type.scale >= 0 && type.precision >= Math.max(1, type.scale)))
    refuse('a Parquet decimal needs a scale between 0 and its precision', 'Declare a larger precision (--schema)')
}

// Converted types are written beside logical types, because older readers know only those.
function storageOf(type: DataType): Storage {
  switch (type.kind) {
    case 'null':
      return { physical: Physical.int32, logical: union(Logical.null) }
    case 'boolean':
      return { physical: Physical.boolean }
    case 'int32':
    case 'int64':
      return { physical: Physical[type.kind] }
    case 'float32':
      return { physical: Physical.float }
    case 'float64':
      return { physical: Physical.double }
    case 'binary':
      return { physical: Physical.bytes }
    case 'string':
      return { physical: Physical.bytes, converted: Converted.utf8, logical: union(Logical.string) }
    case 'json':
      return { physical: Physical.bytes, converted: Converted.json, logical: union(Logical.json) }
    case 'uuid':
      return { physical: Physical.fixed, widthBytes: 16, logical: union(Logical.uuid) }
    case 'date':
      return { physical: Physical.int32, converted: Converted.date, logical: union(Logical.date) }
    case 'decimal': {
      const { precision, scale } = type
      const logical = union(Logical.decimal, { field_1: scale, field_2: precision })
      const annotation = { converted: Converted.decimal, logical }
      if (precision <= 18) return { physical: precision <= 9 ? Physical.int32 : Physical.int64, ...annotation }
      return { physical: Physical.fixed, widthBytes: decimalWidthBytes(precision), ...annotation }
    }
    case 'time':
      return {
        physical: type.unit === 'ms' ? Physical.int32 : Physical.int64,
        converted: { ms: Converted.timeMillis, us: Converted.timeMicros, ns: undefined }[type.unit],
        logical: union(Logical.time, { field_1: false, field_2: union(Unit[type.unit]) }),
      }
    case 'timestamp':
      return {
        physical: Physical.int64,
        converted: { ms: Converted.timestampMillis, us: Converted.timestampMicros, ns: undefined }[type.unit],
        logical: union(Logical.timestamp, { field_1: type.utc, field_2: union(Unit[type.unit]) }),
      }
    default: {
      const kind = type.kind as IntegerKind
      const bits = Number(kind.replace(/\D+/, ''))
      const logical = union(Logical.integer, integerType(bits, !kind.startsWith('u')))
      return { physical: bits === 64 ? Physical.int64 : Physical.int32, converted: Converted[kind], logical }
    }
  }
}
