/** What a cell's bytes are. */
export const MISSING = 0
export const NULL = 1
/** Text that stands for itself, without its quotes. */
export const TEXT = 2
/** Text with escapes, without its quotes. */
export const ESCAPED = 3
export const NUMBER = 4
export const BOOLEAN = 5
export const OBJECT = 6
export const ARRAY = 7

export const TAG_BITS = 3
export const TAG_MASK = 7

/**
 * Where the values of one column lie in a block. A scan finds them first and they are converted column by column, so
 * that the loops are simple and a wider type costs only its own column. A cell is two numbers in `data`: the offset of
 * its first byte, and the offset after its last byte shifted left by `TAG_BITS`, plus its tag.
 */
export interface Cells {
  readonly data: Int32Array
  /** The index of the first cell, and the distance from one to the next. */
  readonly first: number
  readonly stride: number
  readonly count: number
}

export function tagAt({ data, first, stride }: Cells, row: number): number {
  return data[first + row * stride + 1]! & TAG_MASK
}

export function startAt({ data, first, stride }: Cells, row: number): number {
  return data[first + row * stride]!
}

export function endAt({ data, first, stride }: Cells, row: number): number {
  return data[first + row * stride + 1]! >> TAG_BITS
}

const SLAB_LENGTH = 16_384
let slab = new Int32Array(0)

/** Zeros. An allocation costs as much as scanning a small file, so short arrays share one. */
function allocate(length: number): Int32Array {
  if (length > SLAB_LENGTH / 8) return new Int32Array(length)
  if (length > slab.length) slab = new Int32Array(SLAB_LENGTH)
  const taken = slab.subarray(0, length)
  slab = slab.subarray(length)
  return taken
}

/** The same numbers in an array that has room for at least `length`. Not for batches, whose memory may move. */
export function withRoom(data: Int32Array, length: number): Int32Array {
  if (length <= data.length) return data
  const larger = allocate(Math.max(length, data.length * (data.length < SLAB_LENGTH ? 4 : 2)))
  larger.set(data)
  return larger
}
