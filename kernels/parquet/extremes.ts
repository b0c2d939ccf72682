// Each stores at `result` which value is the smallest and which is the largest.
import { setWord, sharedBytes, wordAt } from '../bytes'

// As formats/parquet/write/word-values.ts numbers them.
const SIGNED: u32 = 0
const UNSIGNED: u32 = 1

function compareRuns(text: usize, offsets: usize, a: u32, b: u32, isSigned: bool): i32 {
  const aStart = text + wordAt(offsets, a)
  const bStart = text + wordAt(offsets, b)
  const aLength = wordAt(offsets, a + 1) - wordAt(offsets, a)
  const bLength = wordAt(offsets, b + 1) - wordAt(offsets, b)
  const shared = inline.always(sharedBytes(aStart, bStart, min(aLength, bLength)))
  if (shared >= min(aLength, bLength)) return aLength - bLength
  if (isSigned && shared === 0) return i32(load<i8>(aStart)) - i32(load<i8>(bStart))
  return i32(load<u8>(aStart + shared)) - i32(load<u8>(bStart + shared))
}

/** As `compareRuns`, but 0 unless they differ within 32 bytes. No branch depends on where that is. */
function compareHeads(a: usize, b: usize, limit: u32): i32 {
  const low = i8x16.bitmask(i8x16.eq(v128.load(a), v128.load(b)))
  const high = i8x16.bitmask(i8x16.eq(v128.load(a, 16), v128.load(b, 16)))
  const shared: u32 = ctz(~(low | (high << 16)) | (1 << 31))
  return select<i32>(i32(load<u8>(a + shared)) - i32(load<u8>(b + shared)), 0, shared < limit)
}

/** Runs of bytes, whose first bit is a sign if `isSigned`. */
export function findExtremeRuns(text: usize, offsets: usize, count: u32, isSigned: bool, result: usize): void {
  let least: u32 = 0
  let most: u32 = 0
  let leastAt = text + wordAt(offsets, 0)
  let mostAt = leastAt
  // The length of the shorter extreme.
  let limit: u32 = 0
  for (let index: u32 = 1; index < count; index++) {
    const at = text + wordAt(offsets, index)
    const shortest = min(limit, wordAt(offsets, index + 1) - wordAt(offsets, index))
    const isBelowMost = inline.always(compareHeads(at, mostAt, shortest)) < 0
    if (isBelowMost && inline.always(compareHeads(at, leastAt, shortest)) > 0) continue
    if (inline.always(compareRuns(text, offsets, index, most, isSigned)) > 0) most = index
    else if (inline.always(compareRuns(text, offsets, index, least, isSigned)) < 0) least = index
    leastAt = text + wordAt(offsets, least)
    mostAt = text + wordAt(offsets, most)
    if (!isSigned)
      limit = u32(min(text + wordAt(offsets, least + 1) - leastAt, text + wordAt(offsets, most + 1) - mostAt))
  }
  setWord(result, 0, least)
  setWord(result, 1, most)
}

function findExtremes<T>(values: usize, count: u32, result: usize): bool {
  let least = load<T>(values)
  let most = least
  store<u64>(result, 0)
  for (let index: u32 = 0; index < count; index++) {
    const value = load<T>(values + index * sizeof<T>())
    // biome-ignore lint/suspicious/noGlobalIsNan: AssemblyScript has its own, which converts nothing.
    if (isFloat<T>() && isNaN<f64>(f64(value))) return false
    if (value < least) {
      least = value
      setWord(result, 0, index)
    } else if (value > most) {
      most = value
      setWord(result, 1, index)
    }
  }
  return true
}

/** False if a value is NaN. */
export function findExtremeNumbers(values: usize, widthBytes: u32, count: u32, order: u32, result: usize): bool {
  const isWide = widthBytes === 8
  if (order === SIGNED)
    return isWide ? findExtremes<i64>(values, count, result) : findExtremes<i32>(values, count, result)
  if (order === UNSIGNED)
    return isWide ? findExtremes<u64>(values, count, result) : findExtremes<u32>(values, count, result)
  return isWide ? findExtremes<f64>(values, count, result) : findExtremes<f32>(values, count, result)
}
