import { MAX_REJECTED } from '../cells/misfits.js'
import {
  BACKSLASH,
  CLOSE_BRACE,
  CLOSE_BRACKET,
  COMMA,
  CR,
  countLineBreaks,
  OPEN_BRACE,
  OPEN_BRACKET,
  QUOTE,
  SPACE,
} from '../characters/ascii.js'
import { NOT_UTF8 } from '../characters/charset.js'
import { JsonFault } from '../json-parsing/lexer.js'
import type { JsonTable } from '../json-parsing/table.js'
import { type Fault, type Rejection, type ScanProgress, utf8Check } from '../text-input/read-records.js'
import type { Block } from '../text-input/window.js'

/** Outside any array, where an element may start, or after an element. */
type State = 'outside' | 'before' | 'after'

const CUT_SHORT: Fault = {
  problem: 'the file ends inside a JSON array or value',
  remedy: 'Get the whole file, or look for a bracket or quote that never closes',
}

/** The end of a value, going by brackets and quotes alone, so that it also serves for a damaged one. -1 if it goes on. */
export function findEnd({ bytes, length, isLast }: Block, start: number): number {
  let depth = 0
  let isInString = false
  for (let at = start; at < length; at++) {
    const byte = bytes[at]!
    if (isInString) {
      if (byte === BACKSLASH) at++
      else isInString = byte !== QUOTE
    } else if (byte === QUOTE) isInString = true
    else if (byte === OPEN_BRACE || byte === OPEN_BRACKET) depth++
    else if (byte === CLOSE_BRACE || byte === CLOSE_BRACKET) {
      if (--depth <= 0) return depth < 0 ? at : at + 1
    } else if (depth === 0 && (byte === COMMA || byte <= SPACE)) return at
  }
  return isLast && depth === 0 && !isInString ? length : -1
}

/** Adds the elements of the arrays at the top of a file, and any other values there. */
export function scanDocument(table: JsonTable, block: Block, stop: number, saved: string | undefined): ScanProgress {
  const { bytes, length, isLast } = block
  const { parser } = table
  const isUtf8 = utf8Check(block)
  const rejected: Rejection[] = []
  let state = (saved ?? 'outside') as State
  let fatal: Fault | undefined

  /** Returns the end of the record, or -1 if it has to wait or cannot be found. */
  const addRecord = (start: number): number => {
    const before = table.length
    try {
      const end = table.add(start)
      if (!isUtf8(start, end)) throw new JsonFault(NOT_UTF8.problem, NOT_UTF8.remedy)
      // A number may have more digits in the next block.
      if (end < length || isLast || bytes[end - 1] === CLOSE_BRACE) return end
      table.truncate(before)
      return -1
    } catch (fault) {
      if (!(fault instanceof JsonFault)) throw fault
      table.truncate(before)
      const end = findEnd(block, start)
      if (end > start) rejected.push({ start, end, fault: isUtf8(start, end) ? fault : NOT_UTF8 })
      else if (end === start) fatal = fault
      else if (isLast) fatal = CUT_SHORT
      return end > start ? end : -1
    }
  }

  let at = length === 0 ? 0 : parser.skipSpace(0)
  for (; at < stop && !table.isFull && rejected.length < MAX_REJECTED; at = parser.skipSpace(at)) {
    const byte = bytes[at]
    if (byte === (state === 'outside' ? OPEN_BRACKET : CLOSE_BRACKET) || (state === 'after' && byte === COMMA)) {
      state = byte === CLOSE_BRACKET ? 'outside' : 'before'
      at++
    } else if (state === 'after') {
      fatal = { problem: parser.unexpected(at, 'a comma or ]').problem, remedy: 'Correct the file' }
      break
    } else {
      const end = addRecord(at)
      if (end < 0) break
      if (state === 'before') state = 'after'
      at = end
    }
  }
  if (at === length && isLast && state !== 'outside') fatal = CUT_SHORT
  // An LF may yet follow, and the two count as one line break.
  if (at === length && !isLast && bytes[at - 1] === CR) at--
  return { rejected, consumedBytes: at, lines: countLineBreaks(bytes, 0, at), state, fatal }
}
