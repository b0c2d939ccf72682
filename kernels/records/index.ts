// Picks rows out of a column.
import { copyRun, setWord, wordAt } from '../bytes'

function gather<T>(values: usize, rows: usize, count: u32, to: usize): void {
  for (let index: u32 = 0; index < count; index++)
    store<T>(to + index * sizeof<T>(), load<T>(values + wordAt(rows, index) * sizeof<T>()))
}

export function gatherFixed(values: usize, widthBytes: u32, rows: usize, count: u32, to: usize): void {
  if (widthBytes === 8) gather<u64>(values, rows, count, to)
  else if (widthBytes === 4) gather<u32>(values, rows, count, to)
  else if (widthBytes === 2) gather<u16>(values, rows, count, to)
  else gather<u8>(values, rows, count, to)
}

/** Returns the bytes written, or -1 if they need more room. `ends` count from `firstOffset`. */
export function gatherRuns(
  text: usize,
  offsets: usize,
  rows: usize,
  count: u32,
  to: usize,
  roomBytes: u32,
  ends: usize,
  firstOffset: u32,
): i32 {
  let written: u32 = 0
  for (let index: u32 = 0; index < count; index++) {
    const start = wordAt(offsets, wordAt(rows, index))
    const length = wordAt(offsets, wordAt(rows, index) + 1) - start
    if (length > roomBytes - written) return -1
    inline.always(copyRun(to + written, text + start, length))
    written += length
    setWord(ends, index, firstOffset + written)
  }
  return written
}
