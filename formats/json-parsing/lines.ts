import { MAX_REJECTED } from '../cells/misfits.js'
import { afterLineBreak, findLineBreak, isLineBreak } from '../characters/ascii.js'
import { NOT_UTF8 } from '../characters/charset.js'
import { type Extent, type Rejection, type ScanProgress, utf8Check } from '../text-input/read-records.js'
import type { Block } from '../text-input/window.js'
import { JsonFault, type JsonLexer } from './lexer.js'

export const OVERLONG_LINE = 'Put one record on each line or, if the file is one array, use json() (--from json)'

const SHORT_RUN_LINES = 16

/** Files that were joined together have a byte-order mark where each began. */
function skipByteOrderMark(bytes: Uint8Array, at: number): number {
  return bytes[at] === 0xef && bytes[at + 1] === 0xbb && bytes[at + 2] === 0xbf ? at + 3 : at
}

/** The line that an offset lies in. */
export function lineAround(bytes: Buffer, at: number): Extent {
  let start = at
  while (start > 0 && !isLineBreak(bytes[start - 1])) start--
  return { start, end: findLineBreak(bytes, at) }
}

/** What takes the JSON of lines. A `JsonTable` is one. */
export interface LineCollector {
  readonly parser: JsonLexer
  readonly length: number
  readonly isFull: boolean
  /** Takes the JSON at `at` and returns its end, or throws a `JsonFault`. */
  add(at: number): number
  /** Takes as many whole lines of sound UTF-8 as it can at once, a record from each, and returns their end. */
  addLines?(block: Block, at: number, stop: number): number
  truncate(length: number): void
}

/** Adds each line that is not blank and starts before `stop`. */
export function collectLines(table: LineCollector, block: Block, stop: number): ScanProgress {
  const { bytes } = block
  const { parser } = table
  const isUtf8 = utf8Check(block)
  const rejected: Rejection[] = []
  let start = 0
  let lines = 0
  // After a short run, ever more lines are taken one by one, so that unusual input wastes little.
  let nextRunLine = isUtf8(0, block.length) ? 0 : Infinity
  let pause = 1
  while (start < stop && !table.isFull && rejected.length < MAX_REJECTED) {
    const before = table.length
    if (lines >= nextRunLine) {
      start = table.addLines?.(block, start, stop) ?? start
      lines += table.length - before
      pause = table.length - before < SHORT_RUN_LINES ? pause * 2 : 1
      nextRunLine = lines + (pause >> 1)
      continue
    }
    let end = parser.skipSpace(skipByteOrderMark(bytes, start))
    try {
      if (!isLineBreak(bytes[end])) end = parser.skipSpace(table.add(end))
      if (!isLineBreak(bytes[end])) throw parser.unexpected(end, 'the end of the line')
      if (!isUtf8(start, end)) throw new JsonFault(NOT_UTF8.problem, NOT_UTF8.remedy)
    } catch (fault) {
      if (!(fault instanceof JsonFault)) throw fault
      table.truncate(before)
      end = findLineBreak(bytes, start)
      rejected.push({ start, end, fault: isUtf8(start, end) ? fault : NOT_UTF8 })
    }
    start = afterLineBreak(bytes, end)
    lines++
  }
  return { rejected, consumedBytes: start, lines }
}
