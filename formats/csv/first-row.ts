// The reader guesses whether the first row is a header, and a wrong guess can be corrected by reading again. Compaction
// deletes the rows that it takes for headers, and keeps the others among the records, so it needs more than a guess.
import { asBuffer, viewOf } from '../../src/records/byte-buffer.js'
import { LF, SLACK_BYTES } from '../characters/ascii.js'
import { type CsvOptions, parseDialect } from './options.js'
import { sampleRows } from './sample.js'
import { isNullMarker, looksLikeValue, parseMoment } from './spellings.js'

// These stand among numbers where one is missing, so they do not name a column of numbers.
const PLACEHOLDER = /^(?:[-+]?(?:nan|inf|infinity)|nat|n\.?\/?[ad]\.?|null|nil|none|missing|unknown|undefined|tbd)$/i
const YEAR = /^(?:1[89]|20)\d\d$/

type Content = 'empty' | 'number' | 'boolean' | 'date' | 'text'

export interface FirstRow {
  /** With its line break, if it has one. */
  readonly sizeBytes: number
  readonly cells: readonly string[]
  /** What each column holds in the rows that follow. It is `text` if they disagree. */
  readonly below: readonly Content[]
}

function contentOf(cell: string): Content {
  if (isNullMarker(cell) || PLACEHOLDER.test(cell)) return 'empty'
  if (parseMoment(cell, 'dmy') ?? parseMoment(cell, 'mdy')) return 'date'
  if (!looksLikeValue(cell)) return 'text'
  return /^[tf]/i.test(cell) ? 'boolean' : 'number'
}

function isValue(content: Content): boolean {
  return content !== 'empty' && content !== 'text'
}

function combine(contents: readonly Content[]): Content {
  const [only = 'empty', other] = new Set(contents.filter((content) => content !== 'empty'))
  return other === undefined ? only : 'text'
}

/** Of UTF-8 text without a byte-order mark. Undefined if the text does not start with a whole row. */
export function readFirstRow(head: Uint8Array, isWhole: boolean, options: CsvOptions): FirstRow | undefined {
  const text = isWhole ? head : head.subarray(0, asBuffer(head).lastIndexOf(LF) + 1)
  const length = text.length + (text.at(-1) === LF ? 0 : 1)
  const bytes = Buffer.alloc(length + SLACK_BYTES)
  bytes.set(text)
  bytes[length - 1] = LF
  const block = { bytes, view: viewOf(bytes), length, isLast: isWhole }
  const [first, ...body] = sampleRows(block, 0, parseDialect(options, LF), Infinity)
  if (first?.start !== 0 || first.fault !== undefined) return undefined
  return {
    sizeBytes: Math.min(first.next, text.length),
    cells: first.cells.map((cell) => cell.trim()),
    below: first.cells.map((_, column) => combine(body.map(({ cells }) => contentOf(cells[column]?.trim() ?? '')))),
  }
}

/**
 * What a row is, from all files that start with it. It is a header if it holds no value, and has a word above a column of
 * nothing but values. It is a record if it starts only one file, and has values where the rows below do.
 */
export function proveFirstRow(files: readonly FirstRow[]): 'header' | 'record' | undefined {
  const { cells } = files[0]!
  // A comment, or Excel's way to state the delimiter.
  if (/^(?:#|sep=)/i.test(cells[0] ?? '')) return undefined
  const columns = cells.map((cell, index) => ({
    cell,
    top: contentOf(cell),
    below: combine(files.map(({ below }) => below[index] ?? 'empty')),
  }))
  const values = columns.filter(({ top }) => isValue(top))
  const named = columns.filter(({ top, below }) => top === 'text' && isValue(below))
  if (values.length === 0) return named.some(({ cell }) => /\p{L}/u.test(cell)) ? 'header' : undefined
  // Years name the columns of a wide table, and pandas numbers nameless columns from 0.
  const mayBeNames =
    values.every(({ cell }) => YEAR.test(cell)) || values.every(({ cell }, index) => cell === String(index))
  const isRecord =
    files.length === 1 && named.length === 0 && values.every(({ top, below }) => combine([top, below]) === top)
  return isRecord && !mayBeNames ? 'record' : undefined
}
