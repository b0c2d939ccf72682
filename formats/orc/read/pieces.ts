import { LIMITS } from '../../../src/base/units.js'
import {
  arrayTypeOf,
  type Column,
  layoutOf,
  makeColumn,
  type NumberArray,
  wordsOf,
} from '../../../src/records/column.js'
import { ColumnBuilder } from '../../../src/records/column-builder.js'
import { checkSize, Damage } from '../../binary/damage.js'
import type { IntegerReader } from './integers.js'
import type { ReadColumn } from './scalars.js'

const PIECE_VALUES = 65_536

/** Reads a count that the file states. Memory grows only with the values that are really there. */
export function readInPieces(read: ReadColumn, count: number): Column {
  const first = read(Math.min(count, PIECE_VALUES))
  if (first.length === count) return first
  const builder = new ColumnBuilder(first.type)
  for (let piece = first; piece.length > 0; piece = read(Math.min(count - builder.length, PIECE_VALUES))) {
    builder.appendRange(piece, 0, piece.length)
    checkSize('the values of one batch', builder.sizeBytes)
  }
  return builder.view()
}

/** Reads lengths, and sums them up. */
export function readOffsets(lengths: IntegerReader, count: number): Int32Array {
  const words = lengths.readWords(count)
  const offsets = new Int32Array(count + 1)
  for (let index = 0, total = 0; index < count; index++) {
    total += (words[index * 2 + 1]! >>> 0) * 2 ** 32 + (words[index * 2]! >>> 0)
    if (total > LIMITS.blockBytes)
      throw new Damage('a length is false, or the values of one batch are past the limit of 1 GiB')
    offsets[index + 1] = total
  }
  return offsets
}

function scatter(dense: NumberArray, slots: Uint8Array, target: NumberArray, width: number): void {
  for (let row = 0, from = 0; row < slots.length; row++) {
    if (slots[row] === 0) continue
    for (let part = 0; part < width; part++) target[row * width + part] = dense[from++]!
  }
}

/** ORC stores nothing for a null, and a column has a slot for it. Puts the rows of `dense` where `slots` has a 1. */
export function spread(dense: Column, slots: Uint8Array): Column {
  const { length } = slots
  if (dense.length === length) return dense
  const { type } = dense
  let valid = slots
  if (dense.valid !== undefined) {
    valid = new Uint8Array(length)
    scatter(dense.valid, slots, valid, 1)
  }
  const layout = layoutOf(type)
  if (layout === 'fixed') {
    const values = new (arrayTypeOf(type))(length)
    if (values.BYTES_PER_ELEMENT < 4) scatter(dense.values as NumberArray, slots, values as NumberArray, 1)
    else scatter(wordsOf(dense.values), slots, wordsOf(values), values.BYTES_PER_ELEMENT / 4)
    return makeColumn(type, length, { valid, values })
  }
  if (layout === 'struct' || layout === 'null') {
    return makeColumn(type, length, { valid, children: dense.children.map((child) => spread(child, slots)) })
  }
  const offsets = new Int32Array(length + 1)
  for (let row = 0, from = 0; row <= length; from += slots[row++] ?? 0) offsets[row] = dense.offsets[from]!
  return { ...dense, length, valid, offsets }
}

export function countOnes(flags: Uint8Array): number {
  let count = 0
  for (let index = 0; index < flags.length; index++) count += flags[index]!
  return count
}
