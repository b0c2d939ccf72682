import { LIMITS } from '../../src/base/units.js'
import { childTypes, type DataType, type Field, findField, type Schema } from '../../src/records/schema.js'
import { reinterpretBytes } from '../binary/text.js'
import {
  type AvroRecord,
  type AvroType,
  branchName,
  InvalidAvroSchema,
  shortName,
  TYPE_ATTRIBUTE,
} from './avro-types.js'

/** How the values of an Avro type lie in a column. */
export interface Shape {
  /**
   * - `optional`: a union with at most one branch besides null, held as that branch.
   * - `choice`: any other union, held as a struct with a field for each branch but null.
   * - `pairs`: an array of key-value records, held as a map.
   * - `recursion`: a record inside itself, held as JSON.
   */
  readonly form: 'scalar' | 'record' | 'array' | 'map' | 'pairs' | 'optional' | 'choice' | 'recursion'
  readonly avro: AvroType
  readonly type: DataType
  readonly nullable: boolean
  /** The fields, the branches, or the one shape of the items. */
  readonly children: readonly Shape[]
  /** About how many columns it takes, nested ones included. */
  readonly weight: number
}

// Named types that refer to each other twice double the size with each level.
const MAX_SHAPES = LIMITS.columns * 50
const MAX_PRECISION = 1000

const SCALARS = new Map<string, DataType>([
  ['null', { kind: 'null' }],
  ['boolean', { kind: 'boolean' }],
  ['int', { kind: 'int32' }],
  ['long', { kind: 'int64' }],
  ['float', { kind: 'float32' }],
  ['double', { kind: 'float64' }],
  ['bytes', { kind: 'binary' }],
  ['fixed', { kind: 'binary' }],
  ['string', { kind: 'string' }],
  ['enum', { kind: 'string' }],
])

/** The parts of a duration, each an unsigned little-endian 32-bit number. */
export const DURATION_PARTS = ['months', 'days', 'milliseconds'] as const

const DURATION: DataType = {
  kind: 'struct',
  fields: DURATION_PARTS.map((name) => ({ name, type: { kind: 'uint32' }, nullable: false })),
}

/** Primitives with a `logicalType`. */
export const LOGICAL_TYPES: readonly (readonly [primitive: string, name: string, type: DataType])[] = [
  ['int', 'date', { kind: 'date' }],
  ['int', 'time-millis', { kind: 'time', unit: 'ms' }],
  ['long', 'time-micros', { kind: 'time', unit: 'us' }],
  ['long', 'timestamp-millis', { kind: 'timestamp', unit: 'ms', utc: true }],
  ['long', 'timestamp-micros', { kind: 'timestamp', unit: 'us', utc: true }],
  ['long', 'timestamp-nanos', { kind: 'timestamp', unit: 'ns', utc: true }],
  ['long', 'local-timestamp-millis', { kind: 'timestamp', unit: 'ms', utc: false }],
  ['long', 'local-timestamp-micros', { kind: 'timestamp', unit: 'us', utc: false }],
  ['long', 'local-timestamp-nanos', { kind: 'timestamp', unit: 'ns', utc: false }],
  ['string', 'uuid', { kind: 'uuid' }],
]

/** Primitives with the type attribute. */
export const OWN_TYPES: readonly (readonly [primitive: string, name: string, type: DataType])[] = [
  ['int', 'int8', { kind: 'int8' }],
  ['int', 'int16', { kind: 'int16' }],
  ['int', 'uint8', { kind: 'uint8' }],
  ['int', 'uint16', { kind: 'uint16' }],
  ['long', 'uint32', { kind: 'uint32' }],
  ['bytes', 'uint64', { kind: 'uint64' }],
  ['long', 'time(ns)', { kind: 'time', unit: 'ns' }],
  ['string', 'json', { kind: 'json' }],
]

/** The type that a scalar's attributes give it. As the specification wants, an invalid annotation counts as none. */
export function annotatedType(avro: AvroType): DataType | undefined {
  const { logicalType, precision, scale = 0, [TYPE_ATTRIBUTE]: ownType } = avro.attributes
  const find = (table: typeof OWN_TYPES, wanted: unknown): DataType | undefined =>
    table.find(([primitive, name]) => primitive === avro.kind && name === wanted)?.[2]
  const known = find(OWN_TYPES, ownType) ?? find(LOGICAL_TYPES, logicalType)
  if (known !== undefined) return known
  if (logicalType === 'uuid' && avro.kind === 'fixed' && avro.size === 16) return { kind: 'uuid' }
  if (logicalType === 'duration' && avro.kind === 'fixed' && avro.size === 12) return DURATION
  if (logicalType !== 'decimal' || (avro.kind !== 'bytes' && avro.kind !== 'fixed')) return undefined
  const isWithin = (value: unknown, min: number, max: number): value is number =>
    Number.isInteger(value) && (value as number) >= min && (value as number) <= max
  if (!isWithin(precision, 1, MAX_PRECISION) || !isWithin(scale, 0, precision)) return undefined
  return { kind: 'decimal', precision, scale }
}

/** The shape of a whole row. A schema that is not a record gets one column, `value`. */
export function rowShapeOf(avro: AvroType, declared?: Schema): Shape {
  // A record of one field is encoded exactly as that field.
  const field = { name: 'value', column: 'value', aliases: [], type: avro, default: undefined }
  const record: AvroType =
    avro.kind === 'record' ? avro : { kind: 'record', attributes: {}, name: '', aliases: [], fields: [field] }
  return new ShapeBuilder().shapeOf(record, declared && { kind: 'struct', fields: declared.fields }, -1)
}

const expansions = new WeakMap<AvroType, Shape>()

/** The record that a `recursion` stands for, one level deep. */
export function expand({ avro }: Shape): Shape {
  const shape = expansions.get(avro) ?? rowShapeOf(avro)
  expansions.set(avro, shape)
  return shape
}

export function fieldsOf({ type }: Shape): readonly Field[] {
  return type.kind === 'struct' ? type.fields : []
}

/** For each branch of a `choice`, the index of its field. Null has -1. */
export function memberIndexes({ children }: Shape): number[] {
  let next = 0
  return children.map((branch) => (branch.avro.kind === 'null' ? -1 : next++))
}

class ShapeBuilder {
  readonly #open = new Set<AvroType>()
  #count = 0

  shapeOf(avro: AvroType, declared: DataType | undefined, depth: number): Shape {
    if (++this.#count > MAX_SHAPES) throw new InvalidAvroSchema('it has too many columns')
    if (depth > LIMITS.nestingDepth) throw new InvalidAvroSchema(`it nests deeper than ${LIMITS.nestingDepth} levels`)
    const wanted = declared && childTypes(declared).at(-1)
    switch (avro.kind) {
      case 'record':
        return this.#open.has(avro) ? shape('recursion', avro, { kind: 'json' }) : this.#record(avro, declared, depth)
      case 'map': {
        const items = this.shapeOf(avro.items, wanted, depth + 1)
        return shape('map', avro, { kind: 'map', key: { kind: 'string' }, value: items.type }, [items])
      }
      case 'array': {
        const isMap = avro.attributes.logicalType === 'map'
        const items = this.shapeOf(avro.items, isMap ? undefined : wanted, isMap ? depth : depth + 1)
        const [key, value, extra] = items.form === 'record' ? items.children : []
        if (isMap && key && value && !extra && (!key.nullable || key.type.kind === 'null'))
          return shape('pairs', avro, { kind: 'map', key: key.type, value: value.type }, [items])
        return shape('array', avro, { kind: 'list', element: items.type }, [items])
      }
      case 'union':
        return this.#union(avro, declared, depth)
      default: {
        const stored = annotatedType(avro) ?? SCALARS.get(avro.kind)!
        const isUuidText = stored.kind === 'uuid' && avro.kind === 'string' && declared?.kind === 'string'
        return shape('scalar', avro, isUuidText ? declared : reinterpretBytes(stored, declared))
      }
    }
  }

  #record(avro: AvroRecord, declared: DataType | undefined, depth: number): Shape {
    const wanted = declared?.kind === 'struct' ? declared : undefined
    this.#open.add(avro)
    const children = avro.fields.map(({ type, column }) =>
      this.shapeOf(type, findField(wanted, column)?.type, depth + 1),
    )
    this.#open.delete(avro)
    const fields = children.map(({ type, nullable }, index) => ({ name: avro.fields[index]!.column, type, nullable }))
    return shape('record', avro, { kind: 'struct', fields }, children)
  }

  #union(avro: AvroType & { kind: 'union' }, declared: DataType | undefined, depth: number): Shape {
    const isChoice = avro.branches.filter((branch) => branch.kind !== 'null').length > 1
    const children = avro.branches.map((branch) =>
      this.shapeOf(branch, isChoice ? undefined : declared, depth + +isChoice),
    )
    const members = children.filter((branch) => branch.avro.kind !== 'null')
    const nullable = members.length < children.length || members.length === 0
    if (!isChoice) return { ...shape('optional', avro, members[0]?.type ?? { kind: 'null' }, children), nullable }
    const names = memberNames(members.map((member) => branchName(member.avro)))
    const fields = members.map(({ type }, index) => ({ name: names[index]!, type, nullable: true }))
    return { ...shape('choice', avro, { kind: 'struct', fields }, children), nullable }
  }
}

/** The shortest names that tell the branches apart. Some writers repeat a type with another logical type. */
function memberNames(fullNames: readonly string[]): readonly string[] {
  const candidates = [fullNames.map(shortName), fullNames, fullNames.map((name, index) => `${name}_${index}`)]
  return candidates.find((names) => new Set(names).size === names.length)!
}

function shape(form: Shape['form'], avro: AvroType, type: DataType, children: readonly Shape[] = []): Shape {
  const weight = children.reduce(
    (sum, child) => (form === 'optional' ? Math.max(sum, child.weight) : sum + child.weight),
    1,
  )
  return { form, avro, type, nullable: type.kind === 'null', children, weight }
}
