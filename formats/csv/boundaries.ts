import { afterLineBreak, findLineBreak, isLineBreak } from '../characters/ascii.js'
import { BATCH_BYTES } from '../text-input/read-records.js'
import type { Block, TextWindow } from '../text-input/window.js'
import { stageText } from '../text-kernel/kernel.js'
import { OVERLONG_RECORD } from './layout.js'
import { type Dialect, NONE } from './options.js'
import { CsvSplitter, INCOMPLETE } from './splitter.js'

const MAX_FILES = 64
const MAX_OFFSETS_PER_FILE = 4096

/** Offsets at which records are known to start, for the files that were split most recently. */
export class KnownBoundaries {
  readonly #files = new Map<string, Set<number>>()

  of(path: string, version: string): Set<number> {
    const key = JSON.stringify([path, version])
    const offsets = this.#files.get(key) ?? new Set()
    this.#files.delete(key)
    this.#files.set(key, offsets)
    if (this.#files.size > MAX_FILES) this.#files.delete(this.#files.keys().next().value!)
    if (offsets.size > MAX_OFFSETS_PER_FILE) offsets.clear()
    return offsets
  }
}

/** Passes the records of a block that start before `stop`. Only lines with an odd quote need a closer look. */
function passRecords(splitter: CsvSplitter, block: Block, stop: number): number {
  const { delimiter, quote, escape: escaper, comment } = splitter.dialect
  const { bytes } = block
  const text = bytes.subarray(0, stop)
  const { calls } = stageText(bytes.subarray(0, block.length), 0)
  let at = 0
  while (at < stop) {
    const found = escaper === NONE ? calls.findOddQuote(at, stop, delimiter, quote) : text.indexOf(quote, at)
    let start = found < 0 ? stop - 1 : found
    // Both bytes of a CRLF belong to the line before them.
    if (start > at && afterLineBreak(bytes, start - 1) > start) start--
    while (start > at && !isLineBreak(bytes[start - 1])) start--
    const end = bytes[start] === comment ? findLineBreak(bytes, start) : splitter.split(block, start, 0, 0)
    if (end === INCOMPLETE) return start
    at = afterLineBreak(bytes, end)
  }
  return at
}

/**
 * Moves to the first record that starts at or after `offset`. Whether a line break lies inside quotes cannot be told
 * from the text around it, so this follows the quotes from the nearest record that is known.
 */
export async function seekRecord(
  window: TextWindow,
  offset: number,
  file: { readonly dialect: Dialect; readonly firstOffset: number; readonly known: Set<number> },
): Promise<void> {
  const splitter = new CsvSplitter(file.dialect)
  await window.seek(Math.max(file.firstOffset, ...[...file.known].filter((known) => known <= offset)))
  for (let sizeBytes = BATCH_BYTES; window.offset < offset; ) {
    await window.fill(sizeBytes)
    const block = window.lines()
    const passed = passRecords(splitter, block, Math.min(block.length, offset - window.offset))
    if (passed === 0 && window.isDrained) return window.advance(window.length)
    sizeBytes = passed === 0 ? window.largerSize(undefined, OVERLONG_RECORD) : BATCH_BYTES
    window.advance(passed)
  }
  file.known.add(window.offset)
}
