import { LIMITS } from '../../../src/base/units.js'
import type { Column } from '../../../src/records/column.js'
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
