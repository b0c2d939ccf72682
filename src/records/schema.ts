import type { Json } from '../base/json.js'

export type TimeUnit = 'ms' | 'us' | 'ns'
export type IntegerKind = 'int8' | 'int16' | 'int32' | 'int64' | 'uint8' | 'uint16' | 'uint32' | 'uint64'

export type DataType =
  /** Nothing but nulls has been seen. */
  | { readonly kind: 'null' }
  | { readonly kind: 'boolean' | IntegerKind | 'float32' | 'float64' | 'date' | 'binary' | 'uuid' }
  /** `tentative`: only markers such as `NA` have been seen, so numbers or dates may yet turn them into nulls. */
  | { readonly kind: 'string'; readonly tentative?: true }
  /** JSON text, for values that share no other type. */
  | { readonly kind: 'json' }
  | { readonly kind: 'decimal'; readonly precision: number; readonly scale: number }
  | { readonly kind: 'time'; readonly unit: TimeUnit }
  /** An instant if `utc`, and otherwise a wall-clock reading in no zone. */
  | { readonly kind: 'timestamp'; readonly unit: TimeUnit; readonly utc: boolean }
  /** List elements and map values may be null; map keys may not. */
  | {
      readonly kind: 'list'
      readonly element: DataType
      readonly elementId?: number | undefined
      /** @internal A table allows no null among the elements. */
      readonly forbidsNulls?: boolean | undefined
    }
  | {
      readonly kind: 'map'
      readonly key: DataType
      readonly value: DataType
      readonly keyId?: number | undefined
      readonly valueId?: number | undefined
      /** @internal A table allows no null among the values. */
      readonly forbidsNulls?: boolean | undefined
    }
  | { readonly kind: 'struct'; readonly fields: readonly Field[] }

export type Field = {
  readonly name: string
  readonly type: DataType
  readonly nullable: boolean
  /** The field id, by which table formats find a column whatever its name. Unique among all the ids of a schema. */
  readonly id?: number | undefined
  /** @internal Its name in a table's files, if that is another. Null if the files leave it out. */
  readonly physicalName?: string | null | undefined
}

export type Schema = {
  readonly fields: readonly Field[]
  /** In a declared schema: a column that is not listed is a bad record, instead of being inferred. */
  readonly strict?: boolean
  /** @internal What a destination that has imposed this schema needs to know about the files of it. */
  readonly note?: Json | undefined
}

/** A record as an object. */
export type Row = Record<string, unknown>

export const EMPTY_SCHEMA: Schema = { fields: [] }

/** The widest decimal that common engines read exactly. Inference never goes past it. */
export const MAX_INFERRED_PRECISION = 38

export const NANOS_PER_UNIT: Readonly<Record<TimeUnit, bigint>> = { ms: 1_000_000n, us: 1000n, ns: 1n }

export const INTEGER_RANGES: Readonly<Record<IntegerKind, readonly [min: bigint, max: bigint]>> = {
  int8: [-128n, 127n],
  int16: [-32_768n, 32_767n],
  int32: [-(2n ** 31n), 2n ** 31n - 1n],
  int64: [-(2n ** 63n), 2n ** 63n - 1n],
  uint8: [0n, 255n],
  uint16: [0n, 65_535n],
  uint32: [0n, 2n ** 32n - 1n],
  uint64: [0n, 2n ** 64n - 1n],
}

export function isIntegerKind(kind: string): kind is IntegerKind {
  return Object.hasOwn(INTEGER_RANGES, kind)
}

export function isTentative(type: DataType): boolean {
  return type.kind === 'string' && type.tentative === true
}

export function isNested(type: DataType): boolean {
  return type.kind === 'list' || type.kind === 'map' || type.kind === 'struct'
}

export function childTypes(type: DataType): readonly DataType[] {
  if (type.kind === 'list') return [type.element]
  if (type.kind === 'map') return [type.key, type.value]
  return type.kind === 'struct' ? type.fields.map((field) => field.type) : []
}

/** What a nested type holds, as fields. Those of a list and a map have the names that Parquet and Iceberg give them. */
export function childFields(type: DataType): readonly Field[] {
  if (type.kind === 'list') return [{ name: 'element', type: type.element, nullable: true, id: type.elementId }]
  if (type.kind !== 'map') return type.kind === 'struct' ? type.fields : []
  return [
    { name: 'key', type: type.key, nullable: false, id: type.keyId },
    { name: 'value', type: type.value, nullable: true, id: type.valueId },
  ]
}

/** A nested type with other children, which are given as `childFields` gives them. */
export function withChildFields(type: DataType, children: readonly Field[]): DataType {
  const [first, second] = children as [Field, Field]
  if (type.kind === 'list') return { ...type, element: first.type, elementId: first.id }
  if (type.kind === 'map') return { ...type, key: first.type, value: second.type, keyId: first.id, valueId: second.id }
  return type.kind === 'struct' ? { kind: 'struct', fields: children } : type
}

/** Whether two types store the same values the same way. `tentative` and field ids make no difference. */
export function sameType(a: DataType, b: DataType): boolean {
  if (a === b) return true
  if (a.kind === 'decimal' && b.kind === 'decimal') return a.precision === b.precision && a.scale === b.scale
  if (a.kind === 'time' && b.kind === 'time') return a.unit === b.unit
  if (a.kind === 'timestamp' && b.kind === 'timestamp') return a.unit === b.unit && a.utc === b.utc
  if (a.kind === 'list' && b.kind === 'list') return sameType(a.element, b.element)
  if (a.kind === 'map' && b.kind === 'map') return sameType(a.key, b.key) && sameType(a.value, b.value)
  if (a.kind === 'struct' && b.kind === 'struct') return sameColumns(a, b)
  return a.kind === b.kind
}

/** Whether two schemas are the same apart from their field ids. */
export function sameColumns(a: Schema, b: Schema): boolean {
  if (a.fields === b.fields) return true
  return (
    a.fields.length === b.fields.length &&
    a.fields.every((field, index) => {
      const other = b.fields[index]!
      return field.name === other.name && field.nullable === other.nullable && sameType(field.type, other.type)
    })
  )
}

/** Whether a file written with one schema is a file of the other, field ids included. */
export function sameSchema(a: Schema, b: Schema): boolean {
  return sameColumns(a, b) && sameIds(a.fields, b.fields)
}

function sameIds(a: readonly Field[], b: readonly Field[]): boolean {
  if (a === b) return true
  return a.every(({ id, type }, index) => {
    const other = b[index]!
    return id === other.id && (!isNested(type) || sameIds(childFields(type), childFields(other.type)))
  })
}

const indexCache = new WeakMap<readonly Field[], ReadonlyMap<string, number>>()

/** The position of each field by name. Cached, so it is cheap to call for every record. */
export function fieldIndexes(fields: readonly Field[]): ReadonlyMap<string, number> {
  let indexes = indexCache.get(fields)
  if (indexes === undefined) {
    indexes = new Map(fields.map((field, index) => [field.name, index]))
    indexCache.set(fields, indexes)
  }
  return indexes
}

export function findField(schema: Schema | undefined, name: string): Field | undefined {
  return schema?.fields[fieldIndexes(schema.fields).get(name) ?? -1]
}

/** Sets a property even if it is called `__proto__`. */
export function setField(row: Row, name: string, value: unknown): void {
  if (name !== '__proto__') row[name] = value
  else Object.defineProperty(row, name, { value, enumerable: true, writable: true, configurable: true })
}

/** Reads a property, but not one that every object inherits, such as `constructor`. */
export function getField(row: Row, name: string): unknown {
  return Object.hasOwn(row, name) ? row[name] : undefined
}
