import { bytesAt, type Column } from '../../../src/records/column.js'
import { ColumnBuilder } from '../../../src/records/column-builder.js'
import { prefixOf, truncateBounds } from '../../statistics/bounds.js'
import { StreamKind } from '../constants.js'
import { encodeIntegers } from './run-length.js'
import type { EncodedValues } from './scalars.js'

/** Longer text is cut in the statistics, which every snapshot holds. */
const MAX_BOUND_BYTES = 128
/** A dictionary is given up if nearly all of this many values differ, or in the end more than half. */
const SAMPLE_ROWS = 10_000

function compareRows({ values, offsets }: Column, a: number, b: number): number {
  const [startA, startB] = [offsets[a]!, offsets[b]!]
  const [lengthA, lengthB] = [offsets[a + 1]! - startA, offsets[b + 1]! - startB]
  for (let at = 0, end = Math.min(lengthA, lengthB); at < end; at++) {
    const difference = (values[startA + at] as number) - (values[startB + at] as number)
    if (difference !== 0) return difference
  }
  return lengthA - lengthB
}

/** The rows in which each value first occurs, and for every row that first row. Undefined if too many differ. */
function findDistinct(column: Column): { distinct: number[]; firstRows: Int32Array } | undefined {
  const { offsets, length } = column
  const bytes = column.values as Uint8Array
  const shift = Math.clz32(length)
  const table = new Int32Array(2 ** (32 - shift)).fill(-1)
  const firstRows = new Int32Array(length)
  const distinct: number[] = []
  for (let row = 0; row < length; row++) {
    let hash = 0x811c9dc5 | 0
    for (let at = offsets[row]!; at < offsets[row + 1]!; at++) hash = Math.imul(hash ^ bytes[at]!, 0x01000193)
    let slot = Math.imul(hash, 0x9e3779b1) >>> shift
    while (table[slot]! >= 0 && compareRows(column, table[slot]!, row) !== 0) slot = (slot + 1) & (table.length - 1)
    if (table[slot]! < 0) {
      table[slot] = row
      if (distinct.push(row) * 2 > length || (row >= SAMPLE_ROWS && distinct.length > row * 0.9)) return undefined
    }
    firstRows[row] = table[slot]!
  }
  return { distinct, firstRows }
}

export function encodeLengths({ offsets, length }: Column): Uint8Array {
  const words = new Int32Array(length * 2)
  for (let row = 0; row < length; row++) words[row * 2] = offsets[row + 1]! - offsets[row]!
  return encodeIntegers(words, 'unsigned')
}

function contentOf({ values, offsets, length }: Column): Uint8Array {
  return (values as Uint8Array).subarray(offsets[0], offsets[length])
}

function boundsOf(column: Column): EncodedValues['details'] {
  if (column.length === 0) return {}
  let [lowest, highest] = [0, 0]
  for (let row = 1; row < column.length; row++) {
    if (compareRows(column, row, highest) > 0) highest = row
    else if (compareRows(column, row, lowest) < 0) lowest = row
  }
  const [min, max] = [bytesAt(column, lowest), bytesAt(column, highest)]
  return {
    min: prefixOf(min, true, MAX_BOUND_BYTES),
    max: truncateBounds(min, max, true, MAX_BOUND_BYTES)?.max ?? max,
    isMinCut: min.length > MAX_BOUND_BYTES,
    isMaxCut: max.length > MAX_BOUND_BYTES,
  }
}

export function encodeBinary(column: Column): EncodedValues {
  const content = contentOf(column)
  return {
    streams: { [StreamKind.data]: content, [StreamKind.length]: encodeLengths(column) },
    details: { sum: BigInt(content.length) },
  }
}

export function encodeText(column: Column): EncodedValues {
  const found = column.length > 0 ? findDistinct(column) : undefined
  if (found === undefined) {
    const { streams, details } = encodeBinary(column)
    return { streams, details: { ...details, ...boundsOf(column) } }
  }
  const sortedRows = Int32Array.from(found.distinct.sort((a, b) => compareRows(column, a, b)))
  const builder = new ColumnBuilder(column.type)
  builder.appendRows(column, sortedRows)
  const dictionary = builder.view()
  const entries = new Int32Array(column.length)
  for (const [entry, row] of sortedRows.entries()) entries[row] = entry
  const indexes = new Int32Array(column.length * 2)
  for (let row = 0; row < column.length; row++) indexes[row * 2] = entries[found.firstRows[row]!]!
  return {
    streams: {
      [StreamKind.data]: encodeIntegers(indexes, 'unsigned'),
      [StreamKind.length]: encodeLengths(dictionary),
      [StreamKind.dictionary]: contentOf(dictionary),
    },
    details: { sum: BigInt(contentOf(column).length), ...boundsOf(dictionary) },
    dictionarySize: dictionary.length,
  }
}
