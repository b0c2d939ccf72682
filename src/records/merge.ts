import { SchemaError } from '../base/errors.js'
import { LIMITS } from '../base/units.js'
import {
  type DataType,
  type Field,
  fieldIndexes,
  findField,
  INTEGER_RANGES,
  type IntegerKind,
  isIntegerKind,
  isNested,
  isTentative,
  MAX_INFERRED_PRECISION,
  NANOS_PER_UNIT,
  type Schema,
  sameSchema,
  sameType,
  type TimeUnit,
} from './schema.js'
import { formatType } from './schema-text.js'

/** What a column becomes when its values share no type: text, JSON text, or a `SchemaError`. */
export type OnConflict = 'string' | 'json' | 'error'

// An object with more keys than this is a dictionary, and a column for each key would swamp the file.
const MAX_STRUCT_FIELDS = 1000

/**
 * The narrowest type that can hold both, or `a` itself if that is `a`. Single values may still not fit (2^60 in a
 * float); converting them then fails or widens again, and never rounds.
 */
export function mergeTypes(a: DataType, b: DataType, onConflict: OnConflict, column: string): DataType {
  if (a === b || b.kind === 'null') return a
  if (a.kind === 'null') return b
  if (isTentative(a)) {
    if (b.kind === 'string' ? !b.tentative : overridesNullMarkers(b)) return b
  }
  if (isTentative(b) && overridesNullMarkers(a)) return a
  if (a.kind === 'list' && b.kind === 'list') {
    const element = mergeTypes(a.element, b.element, onConflict, column)
    return withIds(element === a.element ? a : { ...a, element }, b, 'elementId')
  }
  if (a.kind === 'map' && b.kind === 'map') {
    const key = mergeTypes(a.key, b.key, onConflict, column)
    const value = mergeTypes(a.value, b.value, onConflict, column)
    return withIds(key === a.key && value === a.value ? a : { ...a, key, value }, b, 'keyId', 'valueId')
  }
  if (a.kind === 'struct' && b.kind === 'struct')
    return structOf(a, mergeFields(a.fields, b.fields, onConflict, `${column}.`), onConflict)
  const merged = sameType(a, b) ? a : (mergeNumbers(a, b) ?? mergeTimes(a, b) ?? conflictType(a, b, onConflict, column))
  return sameType(a, merged) ? a : merged
}

/** `own` with the field ids that only `other` has, or itself if there are none. */
function withIds<T>(own: T, other: T, ...keys: (keyof T)[]): T {
  const missing = keys.filter((key) => own[key] === undefined && other[key] !== undefined)
  return missing.length === 0 ? own : { ...own, ...Object.fromEntries(missing.map((key) => [key, other[key]])) }
}

/** `struct` with other fields, or itself if they are its own. */
export function structOf(
  struct: DataType & { kind: 'struct' },
  fields: readonly Field[],
  onConflict: OnConflict,
): DataType {
  if (fields === struct.fields) return struct
  return fields.length > MAX_STRUCT_FIELDS && onConflict !== 'error' ? { kind: 'json' } : { kind: 'struct', fields }
}

/** Merges by column name. New columns come last, and one that either side lacks is nullable. Returns `a` if it suffices. */
export function mergeSchemas(a: Schema, b: Schema, onConflict: OnConflict): Schema {
  const fields = mergeFields(a.fields, b.fields, onConflict, '')
  return fields === a.fields ? a : { fields: checkColumnCount(fields) }
}

export function checkColumnCount(fields: readonly Field[]): readonly Field[] {
  if (fields.length <= LIMITS.columns) return fields
  const remedy = 'Keep varying keys inside one column of type map or json'
  throw new SchemaError({ problem: `the records have more than ${LIMITS.columns} different columns`, remedy })
}

/** The type for values that share no other. */
export function conflictType(a: DataType, b: DataType, onConflict: OnConflict, column: string): DataType {
  if (a.kind === 'json' || b.kind === 'json') return { kind: 'json' }
  if (onConflict !== 'error') return { kind: isNested(a) || isNested(b) ? 'json' : onConflict }
  throw new SchemaError({
    column,
    problem: `it was ${formatType(a)} so far, but is ${formatType(b)} here`,
    remedy: 'Declare one type that holds both, such as string or json, in the schema (--schema)',
  })
}

function overridesNullMarkers(type: DataType): boolean {
  return !isNested(type) && !['string', 'json', 'binary'].includes(type.kind)
}

function mergeFields(
  a: readonly Field[],
  b: readonly Field[],
  onConflict: OnConflict,
  prefix: string,
): readonly Field[] {
  if (a === b) return a
  const [indexesOfA, indexesOfB] = [fieldIndexes(a), fieldIndexes(b)]
  const merged = a.map((field) => {
    const other = b[indexesOfB.get(field.name) ?? -1]
    const type = other === undefined ? field.type : mergeTypes(field.type, other.type, onConflict, prefix + field.name)
    const nullable = field.nullable || other === undefined || other.nullable
    const widened = type === field.type && nullable === field.nullable ? field : { ...field, type, nullable }
    return other === undefined ? widened : withIds(widened, other, 'id')
  })
  for (const field of b) if (!indexesOfA.has(field.name)) merged.push({ ...field, nullable: true })
  return merged.every((field, index) => field === a[index]) ? a : merged
}

/** Digits before and after the point. A float has no such bounds, so it gets room for everyday values. */
function digitsOf(type: DataType): readonly [whole: number, scale: number] | undefined {
  if (type.kind === 'decimal') return [type.precision - type.scale, type.scale]
  if (isIntegerKind(type.kind)) return [INTEGER_RANGES[type.kind][1].toString().length, 0]
  return type.kind === 'float32' || type.kind === 'float64' ? [MAX_INFERRED_PRECISION, 9] : undefined
}

function mergeNumbers(a: DataType, b: DataType): DataType | undefined {
  const [digitsOfA, digitsOfB] = [digitsOf(a), digitsOf(b)]
  if (digitsOfA === undefined || digitsOfB === undefined) return undefined
  if (isIntegerKind(a.kind) && isIntegerKind(b.kind)) {
    const bounds = [...INTEGER_RANGES[a.kind], ...INTEGER_RANGES[b.kind]]
    const holdsBoth = (kind: IntegerKind): boolean =>
      bounds.every((bound) => bound >= INTEGER_RANGES[kind][0] && bound <= INTEGER_RANGES[kind][1])
    const kind = ([a.kind, b.kind, 'int16', 'int32', 'int64'] as const).find(holdsBoth)
    if (kind !== undefined) return { kind }
  } else if (a.kind !== 'decimal' && b.kind !== 'decimal') {
    return { kind: 'float64' }
  }
  const scale = Math.max(digitsOfA[1], digitsOfB[1])
  const limit = Math.max(
    MAX_INFERRED_PRECISION,
    ...[a, b].map((type) => (type.kind === 'decimal' ? type.precision : 0)),
  )
  return { kind: 'decimal', precision: Math.min(limit, Math.max(digitsOfA[0], digitsOfB[0]) + scale), scale }
}

function mergeTimes(a: DataType, b: DataType): DataType | undefined {
  const finer = (x: TimeUnit, y: TimeUnit): TimeUnit => (NANOS_PER_UNIT[x] < NANOS_PER_UNIT[y] ? x : y)
  if (a.kind === 'time' && b.kind === 'time') return { kind: 'time', unit: finer(a.unit, b.unit) }
  if (a.kind === 'timestamp' && b.kind === 'timestamp' && a.utc === b.utc) return { ...a, unit: finer(a.unit, b.unit) }
  if (a.kind === 'date' && b.kind === 'timestamp' && !b.utc) return b
  return b.kind === 'date' && a.kind === 'timestamp' && !a.utc ? a : undefined
}

/** `found` with the declared types in place and the other declared columns after it; in declared order if that is all. */
export function applyDeclared(found: Schema, declared: Schema | undefined): Schema {
  if (declared === undefined) return found
  const undeclared = found.fields.find((field) => findField(declared, field.name) === undefined)
  if (undeclared !== undefined && declared.strict) {
    const remedy = 'Add it to the schema, or leave out "strict"'
    throw new SchemaError({ column: undeclared.name, problem: 'the declared schema has no such column', remedy })
  }
  if (undeclared === undefined) return sameSchema(found, declared) ? found : { fields: declared.fields }
  const fields = [
    ...found.fields.map((field) => findField(declared, field.name) ?? field),
    ...declared.fields.filter((field) => findField(found, field.name) === undefined),
  ]
  return fields.every((field, index) => field === found.fields[index]) ? found : { fields }
}
