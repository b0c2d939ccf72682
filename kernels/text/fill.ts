// Turns the cells of one column into its arrays. Each returns how many it took before the first that it turns down.
import { copyRun, setWord } from '../bytes'
import { BLOCK, ESCAPED, fourAt, NULL, TAG_BITS, TAG_MASK } from './block'
import { unescapeCsv, unescapeJson } from './escapes'
import { parseBoolean, parseDate, parseFloat64, parseInt64, parseTimestamp } from './scalars'

// The kinds of column, as formats/text-kernel/kernel.ts numbers them. The last two are timestamps.
const INT64: u32 = 0
const FLOAT64: u32 = 1
const BOOLEAN: u32 = 2
const DATE: u32 = 3
const INSTANT: u32 = 4

/** `NA`, `\N` or `NULL`. */
function isNullMarker(start: u32, end: u32): bool {
  const word = fourAt(start)
  if (end - start === 2) return (word & 0xffff) === 0x414e || (word & 0xffff) === 0x4e5c
  return end - start === 4 && word === 0x4c4c554e
}

/** `detail` is a float's decimal mark, or the digits of a timestamp's unit. */
export function fillFixed(
  cell: usize,
  strideBytes: u32,
  count: u32,
  tag: u32,
  valid: usize,
  to: usize,
  widthBytes: u32,
  kind: u32,
  detail: u32,
  hasNullMarkers: bool,
): u32 {
  for (let row: u32 = 0; row < count; row++, cell += strideBytes, to += widthBytes) {
    const start = load<u32>(cell)
    const packed = load<u32>(cell, 4)
    const end = packed >> TAG_BITS
    let isValue = false
    if ((packed & TAG_MASK) > NULL) {
      if ((packed & TAG_MASK) !== tag) return row
      if (kind === INT64) isValue = inline.always(parseInt64(start, end, to))
      else if (kind === FLOAT64) isValue = inline.always(parseFloat64(start, end, to, detail))
      else if (kind === BOOLEAN) isValue = inline.always(parseBoolean(start, end, to))
      else if (kind === DATE) isValue = parseDate(start, end, to)
      else isValue = parseTimestamp(start, end, to, kind === INSTANT, detail)
      if (!isValue && !(hasNullMarkers && isNullMarker(start, end))) return row
    }
    if (!isValue) store<u64>(to, 0)
    store<u8>(valid + row, u32(isValue))
  }
  return count
}

/** `ends` count from `firstOffset`. Without a `quote`, escapes are those of JSON. */
export function fillText(
  cell: usize,
  strideBytes: u32,
  count: u32,
  tag: u32,
  valid: usize,
  text: usize,
  ends: usize,
  firstOffset: u32,
  quote: i32,
  escaper: i32,
): u32 {
  let to = text
  for (let row: u32 = 0; row < count; row++, cell += strideBytes) {
    const start = load<u32>(cell)
    const found = load<u32>(cell, 4) & TAG_MASK
    const end = load<u32>(cell, 4) >> TAG_BITS
    if (found === tag) {
      inline.always(copyRun(to, BLOCK + start, end - start))
      to += end - start
    } else if (found === ESCAPED) {
      to = quote < 0 ? unescapeJson(start, end, to) : unescapeCsv(start, end, to, quote, escaper)
      if (to === 0) return row
    } else if (found > NULL) return row
    store<u8>(valid + row, u32(found > NULL))
    setWord(ends, row, firstOffset + u32(to - text))
  }
  return count
}
