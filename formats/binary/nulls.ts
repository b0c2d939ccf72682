// Parquet and ORC store nothing for a null, while a column has a slot for it.

import { arrayTypeOf, type Column, layoutOf, makeColumn, type NumberArray, wordsOf } from '../../src/records/column.js'

/** How many of the levels or flags have this value. */
export function countEqual(levels: Uint8Array, level: number): number {
  let count = 0
  for (let index = 0; index < levels.length; index++) count += +(levels[index] === level)
  return count
}

/** Puts the rows of `dense` where `slots` has a 1, and nulls elsewhere. */
export function spread(dense: Column, slots: Uint8Array): Column {
  const { length } = slots
  if (dense.length === length) return dense
  const { type } = dense
  let valid = slots
  if (dense.valid !== undefined) {
    valid = new Uint8Array(length)
    spreadNumbers(dense.valid, slots, valid)
  }
  const layout = layoutOf(type)
  if (layout === 'fixed') {
    const values = new (arrayTypeOf(type))(length)
    if (values.BYTES_PER_ELEMENT === 8) spreadPairs(wordsOf(dense.values), slots, wordsOf(values))
    else if (values.BYTES_PER_ELEMENT === 4) spreadNumbers(wordsOf(dense.values), slots, wordsOf(values))
    else spreadNumbers(dense.values as NumberArray, slots, values as NumberArray)
    return makeColumn(type, length, { valid, values })
  }
  if (layout === 'struct' || layout === 'null')
    return makeColumn(type, length, { valid, children: dense.children.map((child) => spread(child, slots)) })
  const offsets = new Int32Array(length + 1)
  const denseOffsets = dense.offsets
  offsets[0] = denseOffsets[0]!
  for (let row = 0, from = 0; row < length; row++) {
    from += slots[row]!
    offsets[row + 1] = denseOffsets[from]!
  }
  return makeColumn(type, length, { valid, values: dense.values, offsets, children: dense.children })
}

function spreadNumbers(dense: NumberArray, valid: Uint8Array, target: NumberArray): void {
  for (let row = 0, from = 0; row < valid.length; row++) if (valid[row] === 1) target[row] = dense[from++]!
}

function spreadPairs(dense: Int32Array, valid: Uint8Array, target: Int32Array): void {
  for (let row = 0, from = 0; row < valid.length; row++) {
    if (valid[row] === 0) continue
    target[row * 2] = dense[from++]!
    target[row * 2 + 1] = dense[from++]!
  }
}
