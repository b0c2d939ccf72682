// Roaring bitmaps in their portable form. The kept library for them is a native addon that compiles when it is installed.

const [WITH_RUNS, WITHOUT_RUNS] = [12_347, 12_346]
const MAX_ARRAY_CARDINALITY = 4096
const BITMAP_BYTES = 8192
const MIN_CONTAINERS_FOR_OFFSETS = 4
const PORTABLE_MAGIC = 1_681_511_377
/** Early Delta writers gave each bitmap's length instead of its key. */
const NATIVE_MAGIC = 1_681_511_376

/** Reads a bitmap of 32-bit numbers at `start`, adds `base` to each, and returns where it ends. */
function readBitmap(bytes: Buffer, start: number, base: number, add: (value: number) => void): number {
  const cookie = bytes.readUInt32LE(start)
  const hasRuns = (cookie & 0xffff) === WITH_RUNS
  if (!hasRuns && cookie !== WITHOUT_RUNS) throw new RangeError('no Roaring bitmap starts here')
  const count = hasRuns ? (cookie >>> 16) + 1 : bytes.readUInt32LE(start + 4)
  const headers = start + 4 + (hasRuns ? Math.ceil(count / 8) : 4)
  let at = headers + count * (hasRuns && count < MIN_CONTAINERS_FOR_OFFSETS ? 4 : 8)
  for (let index = 0; index < count; index++) {
    const high = base + bytes.readUInt16LE(headers + index * 4) * 2 ** 16
    const cardinality = bytes.readUInt16LE(headers + index * 4 + 2) + 1
    if (hasRuns && (bytes.readUInt8(start + 4 + (index >> 3)) >> (index & 7)) & 1) {
      const end = at + 2 + bytes.readUInt16LE(at) * 4
      for (at += 2; at < end; at += 4)
        for (let step = 0; step <= bytes.readUInt16LE(at + 2); step++) add(high + bytes.readUInt16LE(at) + step)
    } else if (cardinality <= MAX_ARRAY_CARDINALITY) {
      for (const end = at + cardinality * 2; at < end; at += 2) add(high + bytes.readUInt16LE(at))
    } else {
      for (let bit = 0; bit < BITMAP_BYTES * 8; bit++)
        if ((bytes.readUInt8(at + (bit >> 3)) >> (bit & 7)) & 1) add(high + bit)
      at += BITMAP_BYTES
    }
  }
  return at
}

/** Calls `add` with each row number of a deletion vector. Throws a `RangeError` for damage. */
export function readVector(bytes: Buffer, add: (row: number) => void): void {
  if (bytes.readUInt32LE(0) === PORTABLE_MAGIC) {
    for (let [left, at] = [bytes.readBigUInt64LE(4), 12]; left > 0; left--)
      at = readBitmap(bytes, at + 4, bytes.readUInt32LE(at) * 2 ** 32, add)
    return
  }
  const isBigEndian = bytes.readUInt32BE(0) === NATIVE_MAGIC
  if (!isBigEndian && bytes.readUInt32LE(0) !== NATIVE_MAGIC) throw new RangeError('no deletion vector starts here')
  const count = isBigEndian ? bytes.readUInt32BE(4) : bytes.readUInt32LE(4)
  for (let [index, at] = [0, 8]; index < count; index++) at = readBitmap(bytes, at + 4, index * 2 ** 32, add)
}
