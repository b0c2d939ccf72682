import { bytesOf, viewOf } from './byte-buffer.js'
import { type Column, layoutOf } from './column.js'

/** Which rows are equal: a group number for each row, counted in order of appearance, and each group's first row. */
export interface RowGroups {
  readonly groupOfRow: Int32Array
  readonly firstRows: readonly number[]
}

/** Whether all rows are equal, as they mostly are in input that is sorted by this column. One `memcmp` tells. */
function isConstant(column: Column): boolean {
  const { values, offsets, length, valid } = column
  if (column.type.kind === 'null' || length < 2) return true
  if (valid !== undefined) return false
  const isFixed = layoutOf(column.type) === 'fixed'
  const width = isFixed ? values.BYTES_PER_ELEMENT : offsets[1]! - offsets[0]!
  if (!isFixed) for (let row = 1; row < length; row++) if (offsets[row + 1]! - offsets[row]! !== width) return false
  const bytes = Buffer.from(values.buffer, values.byteOffset + (isFixed ? 0 : offsets[0]!), width * length)
  return bytes.compare(bytes, width, bytes.length, 0, bytes.length - width) === 0
}

function areEqual(view: DataView, a: number, b: number, size: number): boolean {
  let at = 0
  while (at + 4 <= size && view.getInt32(a + at, true) === view.getInt32(b + at, true)) at += 4
  while (at < size && view.getUint8(a + at) === view.getUint8(b + at)) at++
  return at === size
}

/** Groups by the bytes of one flat column, within the groups so far, without making a value for any row. */
function refine(outer: Int32Array, column: Column): RowGroups {
  const { values, offsets, length, valid } = column
  const bytes = bytesOf(values)
  const view = viewOf(values)
  const width = layoutOf(column.type) === 'bytes' ? 0 : values.BYTES_PER_ELEMENT
  const groupOfRow = new Int32Array(length)
  const firstRows: number[] = []
  const slots = new Int32Array(2 ** Math.ceil(Math.log2(length * 2 + 1)))
  const mask = slots.length - 1
  let isInRun = false
  for (let row = 0; row < length; row++) {
    const isPresent = valid === undefined || valid[row] !== 0
    const start = width === 0 ? offsets[row]! : row * width
    const size = !isPresent ? 0 : width === 0 ? offsets[row + 1]! - start : width
    // Where equal rows come together, a look at the last one saves the hashing.
    if (isInRun && isPresent && outer[row - 1] === outer[row] && (valid === undefined || valid[row - 1] !== 0)) {
      const lastStart = width === 0 ? offsets[row - 1]! : start - width
      if (start - lastStart === size && areEqual(view, start, lastStart, size)) {
        groupOfRow[row] = groupOfRow[row - 1]!
        continue
      }
    }
    let hash = outer[row]!
    for (let at = 0; at < size; at++) hash = Math.imul(hash ^ bytes[start + at]!, 0x01000193)
    let slot = (hash ^ (hash >>> 15)) & mask
    for (; slots[slot] !== 0; slot = (slot + 1) & mask) {
      const first = firstRows[slots[slot]! - 1]!
      if (outer[first] !== outer[row] || (valid !== undefined && valid[first] !== valid[row])) continue
      const firstStart = width === 0 ? offsets[first]! : first * width
      if (isPresent && width === 0 && offsets[first + 1]! - firstStart !== size) continue
      if (areEqual(view, start, firstStart, size)) break
    }
    if (slots[slot] === 0) slots[slot] = firstRows.push(row)
    groupOfRow[row] = slots[slot]! - 1
    isInRun = row > 1 && groupOfRow[row] === groupOfRow[row - 1] && groupOfRow[row] === groupOfRow[row - 2]
  }
  return { groupOfRow, firstRows }
}

/** Groups the rows of flat columns of equal length by their values. */
export function groupRows(columns: readonly Column[], length: number): RowGroups {
  const all: RowGroups = { groupOfRow: new Int32Array(length), firstRows: length === 0 ? [] : [0] }
  return columns.reduce((groups, column) => (isConstant(column) ? groups : refine(groups.groupOfRow, column)), all)
}

let counting = new Int32Array(0)

/** The numbers from 0 up to `length`. The memory is shared, and must not be changed. */
export function allRows(length: number): Int32Array {
  if (length > counting.length) counting = new Int32Array(length * 2).map((_, row) => row)
  return counting.subarray(0, length)
}

/** For each key from 0 up to `keyCount`, the rows that have it, in their order. */
export function rowsByKey(keyOfRow: Int32Array, keyCount: number): Int32Array[] {
  const next = new Int32Array(keyCount + 1)
  for (let row = 0; row < keyOfRow.length; row++) next[keyOfRow[row]! + 1]!++
  for (let key = 0; key < keyCount; key++) next[key + 1]! += next[key]!
  const sorted = new Int32Array(keyOfRow.length)
  const lists = Array.from({ length: keyCount }, (_, key) => sorted.subarray(next[key], next[key + 1]))
  for (let row = 0; row < keyOfRow.length; row++) sorted[next[keyOfRow[row]!]!++] = row
  return lists
}
