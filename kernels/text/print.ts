// Prints the rows of flat columns as CSV or JSON lines.
import { BACKSLASH, CR, copyRun, LF, QUOTE, SPACE, wordAt } from '../bytes'
import { reach } from './block'
import { printDate, printFloat, printInteger, printTimestamp } from './print-scalars'

// The fields of a column, and its kinds, as formats/printing/print-rows.ts lays them out.
const KIND: usize = 0
const VALID: usize = 4
const VALUES: usize = 8
const OFFSETS: usize = 12
const PER_SECOND: usize = 16
const PREFIX: usize = 20
const PREFIX_BYTES: usize = 24
const COLUMN_BYTES: usize = 28

const STRING: u32 = 0
const INT64: u32 = 1
const INT32: u32 = 2
const FLOAT64: u32 = 3
const BOOLEAN: u32 = 4
const DATE: u32 = 5
const INSTANT: u32 = 6

/** Copies the text, and tells whether it is free of control characters and of these two bytes. */
function copyPlain(to: usize, text: usize, length: u32, first: u32, second: u32): bool {
  for (let done: u32 = 0; done < length; done += 16) {
    const bytes = v128.load(text + done)
    v128.store(to + done, bytes)
    const marked = v128.or(i8x16.eq(bytes, i8x16.splat(first as i8)), i8x16.eq(bytes, i8x16.splat(second as i8)))
    const marks = i8x16.bitmask(v128.or(marked, i8x16.le_u(bytes, i8x16.splat(0x1f))))
    if (marks !== 0) return done + ctz(marks) >= length
  }
  return true
}

function escapeJson(to: usize, text: usize, length: u32): usize {
  for (const end = text + length; text < end; text++) {
    let byte: u32 = load<u8>(text)
    if (byte < SPACE || byte === QUOTE || byte === BACKSLASH) {
      if (byte < SPACE) byte = byte === LF ? 0x6e : byte === CR ? 0x72 : byte === 0x09 ? 0x74 : 0
      if (byte === 0) return 0
      store<u8>(to++, BACKSLASH)
    }
    store<u8>(to++, byte)
  }
  return to
}

function printJsonString(to: usize, text: usize, length: u32): usize {
  store<u8>(to++, QUOTE)
  to = inline.always(copyPlain(to, text, length, QUOTE, BACKSLASH)) ? to + length : escapeJson(to, text, length)
  if (to === 0) return 0
  store<u8>(to, QUOTE)
  return to + 1
}

function printCsvString(to: usize, text: usize, length: u32, delimiter: u32, quote: u32, comment: u32): usize {
  const first: u32 = load<u8>(text)
  let needsQuotes = length === 0 || first === SPACE || first === comment
  if (!needsQuotes && inline.always(copyPlain(to, text, length, delimiter, quote))) return to + length
  let end = to + 1
  for (let at: u32 = 0; at < length; at++) {
    const byte: u32 = load<u8>(text + at)
    if (byte === delimiter || byte === quote || byte === LF || byte === CR) needsQuotes = true
    if (byte === quote) store<u8>(end++, quote)
    store<u8>(end++, byte)
  }
  if (!needsQuotes) {
    copyRun(to, text, length)
    return to + length
  }
  store<u8>(to, quote)
  store<u8>(end, quote)
  return end + 1
}

function printScalar(to: usize, column: usize, kind: u32, row: u32, isJson: bool): usize {
  const values = load<usize>(column, VALUES)
  if (kind === INT64) return printInteger(to, load<i64>(values + row * 8))
  if (kind === INT32) return printInteger(to, load<i32>(values + row * 4))
  if (kind === FLOAT64) return printFloat(to, load<f64>(values + row * 8))
  if (kind === BOOLEAN) {
    const isTrue = load<u8>(values + row) !== 0
    store<u32>(to, select<u32>(0x65757274, 0x736c6166, isTrue))
    store<u8>(to + 4, 0x65)
    return to + 5 - u32(isTrue)
  }
  if (isJson) store<u8>(to++, QUOTE)
  if (kind === DATE) to = printDate(to, load<i32>(values + row * 4))
  else to = printTimestamp(to, load<i64>(values + row * 8), load<i32>(column, PER_SECOND))
  if (to === 0) return 0
  if (kind === INSTANT) store<u8>(to++, 0x5a)
  if (isJson) store<u8>(to++, QUOTE)
  return to
}

function printPrefix(to: usize, column: usize): usize {
  inline.always(copyRun(to, load<usize>(column, PREFIX), load<u32>(column, PREFIX_BYTES)))
  return to + load<u32>(column, PREFIX_BYTES)
}

/** Returns the end, or 0 for a row with an unusual value, or without any. After the columns comes one of only a prefix. */
function printRow(to: usize, column: usize, count: u32, row: u32, delimiter: i32, quote: u32, comment: u32): usize {
  let hasValue = false
  for (const end = column + count * COLUMN_BYTES; column < end; column += COLUMN_BYTES) {
    to = inline.always(printPrefix(to, column))
    const valid = load<usize>(column, VALID)
    if (valid !== 0 && load<u8>(valid + row) === 0) {
      store<u32>(to, 0x6c6c756e)
      if (delimiter < 0) to += 4
      continue
    }
    hasValue = true
    const kind = load<u32>(column, KIND)
    if (kind === STRING) {
      const start = wordAt(load<usize>(column, OFFSETS), row)
      const length = wordAt(load<usize>(column, OFFSETS), row + 1) - start
      const text = load<usize>(column, VALUES) + start
      to =
        delimiter < 0 ? printJsonString(to, text, length) : printCsvString(to, text, length, delimiter, quote, comment)
    } else to = printScalar(to, column, kind, row, delimiter < 0)
    if (to === 0) return 0
  }
  return hasValue ? printPrefix(to, column) : 0
}

/** Prints up to the first unusual row, and returns that row. `reached` is the bytes written. Without a `delimiter`, as JSON. */
export function printRows(
  columns: usize,
  count: u32,
  row: u32,
  rows: u32,
  out: usize,
  delimiter: i32,
  quote: u32,
  comment: u32,
): u32 {
  let to = out
  for (; row < rows; row++) {
    const end = printRow(to, columns, count, row, delimiter, quote, comment)
    if (end === 0) break
    to = end
  }
  reach(u32(to - out))
  return row
}
