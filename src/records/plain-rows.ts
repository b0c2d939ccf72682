// Most records have exactly their schema's keys, in its order, and values that need no conversion. Going through such
// a record with `for in` is several times faster than looking up each field. All others take the general path.
import type { DataType, Field } from './schema.js'

const OTHER = 0
export const TEXT = 1
export const INTEGER = 2
const FLOAT = 3
const BOOLEAN = 4

const PLAIN_KINDS: Partial<Record<DataType['kind'], number>> = {
  string: TEXT,
  int64: INTEGER,
  float64: FLOAT,
  boolean: BOOLEAN,
}

export interface PlainField extends Field {
  /** Which values the column takes as they are. */
  readonly plainKind: number
}

const cache = new WeakMap<readonly Field[], readonly PlainField[]>()

export function plainFields(fields: readonly Field[]): readonly PlainField[] {
  let plain = cache.get(fields)
  if (plain === undefined) {
    plain = fields.map(({ name, type, nullable }) => ({
      name,
      type,
      nullable,
      plainKind: PLAIN_KINDS[type.kind] ?? OTHER,
    }))
    cache.set(fields, plain)
  }
  return plain
}

export function isPlain(plainKind: number, value: unknown): boolean {
  if (typeof value === 'string') return plainKind === TEXT
  if (typeof value === 'boolean') return plainKind === BOOLEAN
  if (typeof value !== 'number') return false
  return plainKind === FLOAT || (plainKind === INTEGER && Number.isSafeInteger(value) && !Object.is(value, -0))
}

/** Spelled so that the engine knows the answer inside `for in`. */
export const { hasOwnProperty: hasOwn } = Object.prototype
