import type { ByteBuffer } from '../../../src/records/byte-buffer.js'
import type { Bounds } from '../../statistics/bounds.js'
import type { ParquetSpace } from '../kernel.js'

/** The values of a column chunk in their physical type, without the nulls. */
export interface Values {
  readonly count: number
  /** The size in plain encoding. */
  readonly plainBytes: number
  /** Where the values from `start` on, at least one, first take about `budgetBytes`. */
  endWithin(start: number, budgetBytes: number): number
  writePlain(out: ByteBuffer, start: number, end: number): void
  /** Undefined if too many values differ. */
  toDictionary(): Dictionary | undefined
  /** Undefined if there are none that every reader would take to be true. */
  bounds(): Bounds | undefined
}

export interface Dictionary {
  readonly entries: Values
  readonly indexes: Int32Array
}

const MAX_ENTRIES = 1 << 16

/** The room for a hash table, the indexes and the entries' offsets or numbers. */
export function dictionaryBytes(count: number): number {
  return count * 4 + Math.min(count, MAX_ENTRIES) * 24
}

/** A hash table for the distinct ones among `count` values, and room for each value's index. */
export function takeTable(
  space: ParquetSpace,
  count: number,
): Readonly<Record<'slots' | 'slotBits' | 'maxEntries' | 'indexes', number>> {
  const maxEntries = Math.min(count, MAX_ENTRIES)
  const slotBits = 32 - Math.clz32(maxEntries * 2 - 1)
  return { slots: space.take(4 << slotBits), slotBits, maxEntries, indexes: space.take(count * 4) }
}
