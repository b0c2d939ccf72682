// Encodes the rows of flat columns as Avro records.
import { copyRun, wordAt } from '../bytes'

// The fields of a column, and its kinds, as formats/avro/encode-flat.ts lays them out.
const KIND: usize = 0
const VALID: usize = 4
const VALUES: usize = 8
const OFFSETS: usize = 12
/** The byte that announces a value in a union with null, or -1. */
const BRANCH: usize = 16
const COLUMN_BYTES: usize = 20

const SIZED: u32 = 0
const LONG: u32 = 1
const INT: u32 = 2
const DOUBLE: u32 = 3
const FLOAT: u32 = 4

function putLong(to: usize, value: i64): usize {
  let rest = u64((value << 1) ^ (value >> 63))
  for (; rest > 0x7f; rest >>= 7) store<u8>(to++, u32(rest) | 0x80)
  store<u8>(to, u32(rest))
  return to + 1
}

function putValue(to: usize, column: usize, row: u32): usize {
  const kind = load<u32>(column, KIND)
  const values = load<usize>(column, VALUES)
  if (kind === SIZED) {
    const start = wordAt(load<usize>(column, OFFSETS), row)
    const length = wordAt(load<usize>(column, OFFSETS), row + 1) - start
    to = inline.always(putLong(to, length))
    inline.always(copyRun(to, values + start, length))
    return to + length
  }
  if (kind === LONG) return inline.always(putLong(to, load<i64>(values + row * 8)))
  if (kind === INT) return inline.always(putLong(to, load<i32>(values + row * 4)))
  const widthBytes: u32 = kind === DOUBLE ? 8 : kind === FLOAT ? 4 : 1
  store<u64>(to, load<u64>(values + row * widthBytes))
  return to + widthBytes
}

/** Returns the bytes written. Only a column that is a union has flags. */
export function encodeRows(columns: usize, count: u32, rows: u32, out: usize): u32 {
  let to = out
  for (let row: u32 = 0; row < rows; row++) {
    for (let column = columns; column < columns + count * COLUMN_BYTES; column += COLUMN_BYTES) {
      const valid = load<usize>(column, VALID)
      const branch = load<i32>(column, BRANCH)
      // Null is the other of the two branches.
      if (valid !== 0 && load<u8>(valid + row) === 0) store<u8>(to++, branch ^ 2)
      else {
        store<u8>(to, branch)
        to = inline.always(putValue(to + u32(branch >= 0), column, row))
      }
    }
  }
  return u32(to - out)
}
