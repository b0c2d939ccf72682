import type { DataType } from './schema.js'

export type NumberArray =
  Int8Array | Int16Array | Int32Array | Uint8Array | Uint16Array | Uint32Array | Float32Array | Float64Array
export type ValueArray = NumberArray | BigInt64Array | BigUint64Array

/**
 * The values of one column, laid out as in Arrow, except that validity and booleans take a byte each.
 *
 * | Type | `values` | `offsets` | `children` |
 * |---|---|---|---|
 * | boolean, integers, floats | the matching typed array | | |
 * | date | `Int32Array` of days since 1970 | | |
 * | time, timestamp | `BigInt64Array` in the type's unit | | |
 * | string, json | UTF-8 bytes | into `values` | |
 * | binary, uuid (16 bytes), decimal (unscaled, big-endian two's complement) | bytes | into `values` | |
 * | list, map | | into the children | elements; keys and values |
 * | struct | | | one for each field, as long as the struct and null where it is |
 * | null | | | |
 *
 * A null has a slot too: any number, or an empty range. `offsets` has `length + 1` entries and need not start at 0.
 */
export interface Column {
  readonly type: DataType
  readonly length: number
  /** 1 for a value and 0 for a null. May be undefined if there are no nulls. */
  readonly valid: Uint8Array | undefined
  readonly values: ValueArray
  readonly offsets: Int32Array
  readonly children: readonly Column[]
}

export type Layout = 'fixed' | 'bytes' | 'repeated' | 'struct' | 'null'

interface ValueArrayConstructor {
  new (length: number): ValueArray
  new (buffer: ArrayBuffer, byteOffset: number, length: number): ValueArray
  readonly BYTES_PER_ELEMENT: number
}

const FIXED_ARRAYS: Partial<Record<DataType['kind'], ValueArrayConstructor>> = {
  boolean: Uint8Array,
  int8: Int8Array,
  int16: Int16Array,
  int32: Int32Array,
  int64: BigInt64Array,
  uint8: Uint8Array,
  uint16: Uint16Array,
  uint32: Uint32Array,
  uint64: BigUint64Array,
  float32: Float32Array,
  float64: Float64Array,
  date: Int32Array,
  time: BigInt64Array,
  timestamp: BigInt64Array,
}

export const NO_OFFSETS = new Int32Array(0)
export const NO_BYTES = new Uint8Array(0)

export function layoutOf({ kind }: DataType): Layout {
  if (kind === 'null' || kind === 'struct') return kind
  if (kind === 'list' || kind === 'map') return 'repeated'
  return kind in FIXED_ARRAYS ? 'fixed' : 'bytes'
}

export function arrayTypeOf(type: DataType): ValueArrayConstructor {
  return FIXED_ARRAYS[type.kind] ?? Uint8Array
}

/** A column with the parts that its layout does not use left empty. */
export function makeColumn(type: DataType, length: number, parts: Partial<Omit<Column, 'type' | 'length'>>): Column {
  const { valid, values = NO_BYTES, offsets = NO_OFFSETS, children = [] } = parts
  return { type, length, valid, values, offsets, children }
}

/** Whether any flag is 0. A `Buffer` searches with `memchr`, many times faster than a typed array does. */
export function hasZero(flags: Uint8Array | undefined): boolean {
  if (flags === undefined) return false
  return flags.length < 256 ? flags.includes(0) : Buffer.prototype.indexOf.call(flags, 0) >= 0
}

export function isNull(column: Column, row: number): boolean {
  return column.valid !== undefined && column.valid[row] === 0
}

/** The bytes of one value in a column with the `bytes` layout, without a copy. */
export function bytesAt({ values, offsets }: Column, row: number): Buffer {
  return Buffer.from(values.buffer, values.byteOffset + offsets[row]!, offsets[row + 1]! - offsets[row]!)
}

/** A 64-bit array as pairs of 32-bit words, low word first, for loops that must not make a `bigint` per value. */
export function wordsOf(values: ValueArray): Int32Array {
  return new Int32Array(values.buffer, values.byteOffset, values.byteLength >> 2)
}

/** Rows from `start` up to `end`, without a copy. */
export function sliceColumn(column: Column, start: number, end: number): Column {
  const layout = layoutOf(column.type)
  return makeColumn(column.type, end - start, {
    valid: column.valid?.subarray(start, end),
    values: layout === 'fixed' ? column.values.subarray(start, end) : column.values,
    offsets: layout === 'bytes' || layout === 'repeated' ? column.offsets.subarray(start, end + 1) : NO_OFFSETS,
    children: layout === 'struct' ? column.children.map((child) => sliceColumn(child, start, end)) : column.children,
  })
}

/** The memory that rows from `start` up to `end` take. */
export function columnBytes(column: Column, start = 0, end = column.length): number {
  const { offsets, children } = column
  const rows = end - start
  switch (layoutOf(column.type)) {
    case 'fixed':
      return rows * (1 + column.values.BYTES_PER_ELEMENT)
    case 'bytes':
      return rows * 5 + offsets[end]! - offsets[start]!
    case 'repeated':
      return children.reduce((sum, child) => sum + columnBytes(child, offsets[start], offsets[end]), rows * 5)
    default:
      return children.reduce((sum, child) => sum + columnBytes(child, start, end), rows)
  }
}

/** A function that tells the memory that one row of these columns takes. */
export function rowSizer(columns: readonly Column[]): (row: number) => number {
  const having = (...layouts: Layout[]): Column[] => columns.filter(({ type }) => layouts.includes(layoutOf(type)))
  const [texts, nested] = [having('bytes').map(({ offsets }) => offsets), having('repeated', 'struct')]
  const fixedBytes = having('fixed', 'null').reduce((sum, column) => sum + columnBytes(column, 0, 1), texts.length * 5)
  return (row) => {
    let size = fixedBytes
    for (let index = 0; index < texts.length; index++) size += texts[index]![row + 1]! - texts[index]![row]!
    for (let index = 0; index < nested.length; index++) size += columnBytes(nested[index]!, row, row + 1)
    return size
  }
}
