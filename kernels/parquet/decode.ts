// The encodings of a page, read back. The page may be damaged.
import { copyRun, setWord } from '../bytes'

/** Joins runs that each follow their length. False if they take more than `roomBytes`, without their lengths. */
export function readPlainRuns(page: usize, count: u32, roomBytes: u32, to: usize, ends: usize): bool {
  let written: u32 = 0
  for (let index: u32 = 0; index < count; index++) {
    const length = load<u32>(page)
    if (length > roomBytes - written) return false
    inline.always(copyRun(to + written, page + 4, length))
    page += 4 + length
    written += length
    setWord(ends, index, written)
  }
  return true
}
