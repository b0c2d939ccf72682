import { isUtf8 } from 'node:buffer'
import { MalformedFileError } from '../../src/base/errors.js'
import { KiB, LIMITS } from '../../src/base/units.js'
import type { ReadRequest } from '../../src/contracts/format.js'
import { findField } from '../../src/records/schema.js'
import { afterLineBreak, countLineBreaks, findLineBreak, TAB } from '../characters/ascii.js'
import { NOT_UTF8 } from '../characters/charset.js'
import type { Fault } from '../text-input/read-records.js'
import type { Block, TextWindow } from '../text-input/window.js'
import { matchKnownNames, uniqueNames } from './column-names.js'
import { guessStyles } from './guess-styles.js'
import { DELIMITERS, guessTable, holdsValues, isHeader, isProvenHeader, type TableSample } from './guess-table.js'
import { type CsvOptions, type Dialect, NONE, type StatedDialect } from './options.js'
import type { SampleRow } from './sample.js'
import { looksLikeValue, type ValueStyle } from './spellings.js'
import { QUOTE_REMEDY } from './splitter.js'

/** Every split looks at the same stretch, so all come to the same layout. */
const SAMPLE_BYTES = 256 * KiB

export const OVERLONG_RECORD = `Look for a quote that never closes, or ${QUOTE_REMEDY}`

/** What the top of a file says about all its records. */
export interface Layout {
  readonly dialect: Dialect
  readonly names: readonly string[]
  readonly styles: readonly ValueStyle[]
  /** Rows may have this many fields, if those past the last column are empty. */
  readonly maxFields: number
  readonly first: { readonly offset: number; readonly line: number }
  readonly guesses: Record<string, string>
  keepsEmptyRows(): boolean
}

interface Head {
  readonly block: Block
  /** Where the lines that are skipped without a look end. */
  readonly start: number
  readonly table: TableSample
}

function readHead(block: Block, stated: StatedDialect, options: CsvOptions): Head {
  const { bytes, length } = block
  // Excel's way to state the delimiter.
  const hint = /^"?sep=([^\w\r\n"\x80-\xff])"?[,;]*[\r\n]/i.exec(bytes.toString('latin1', 0, Math.min(length, 64)))
  const dialect = hint !== null && stated.delimiter === NONE ? { ...stated, delimiter: hint[1]!.charCodeAt(0) } : stated
  let start = 0
  for (let lines = Math.max(options.skipLines ?? 0, hint === null ? 0 : 1); lines > 0 && start < length; lines--) {
    start = afterLineBreak(bytes, findLineBreak(bytes, start))
  }
  return { block, start, table: guessTable(block, start, dialect, options) }
}

async function fillHead(
  window: TextWindow,
  request: ReadRequest,
  dialect: StatedDialect,
  options: CsvOptions,
): Promise<Head> {
  for (let sizeBytes = SAMPLE_BYTES; ; sizeBytes = Math.max(sizeBytes, window.largerSize(undefined, OVERLONG_RECORD))) {
    if (!request.live) await window.fill(sizeBytes)
    const head = readHead(window.lines(), dialect, options)
    const { rows } = head.table
    const isEnough =
      rows.length > 1 || (rows.length === 1 && (options.header === false || window.length > LIMITS.recordBytes))
    if (isEnough || window.isDrained) return head
    if (request.live) await window.fillWithAvailable(sizeBytes)
  }
}

function checkFirstRow({ bytes }: Block, row: SampleRow, isHeaderRow: boolean): Fault | undefined {
  if (row.cells.length > LIMITS.columns) {
    return {
      problem: `the table has more than ${LIMITS.columns} columns`,
      remedy: 'Check the `delimiter` (--delimiter)',
    }
  }
  if (isHeaderRow && bytes.subarray(row.start, row.next).includes(0)) {
    const remedy = 'Save it as CSV, or name its format (--from) or its character set (--encoding)'
    return { problem: 'the file holds binary data where a CSV header should be', remedy }
  }
  return isHeaderRow && !isUtf8(bytes.subarray(row.start, row.next)) ? NOT_UTF8 : row.fault
}

function guessHeader(
  first: SampleRow,
  body: readonly SampleRow[],
  givenNames: readonly string[] | undefined,
  declaredNames: readonly string[] | undefined,
): boolean {
  const known = new Set(givenNames ?? declaredNames)
  if (first.cells.some((text) => known.has(text.trim()))) return true
  // Whoever names the columns probably has a file without a header, so it takes more to believe in one.
  return givenNames === undefined ? isHeader(first, body) : isProvenHeader(first, body)
}

/** The header's names, without those of the empty columns that spreadsheets leave at the right. */
function headerNames(header: SampleRow, body: readonly SampleRow[]): string[] {
  // Quotes keep the spaces around a name, unless the file has them around everything.
  const isAllQuoted = [header, ...body.slice(0, 1)].every(({ cells, quoted }) =>
    cells.every((text, index) => quoted[index] || !text),
  )
  const names = header.cells.map((text, index) => (header.quoted[index] && !isAllQuoted ? text : text.trim()))
  while (names.length > 1 && names.at(-1) === '' && body.every(({ cells }) => !cells[names.length - 1])) names.pop()
  return names
}

function describe(
  { dialect, titles }: TableSample,
  hasHeader: boolean,
  options: CsvOptions,
  line: number,
): Record<string, string> {
  const guesses: Record<string, string> = {
    delimiter: JSON.stringify(String.fromCharCode(dialect.delimiter)),
    header: hasHeader ? `line ${line}` : 'none',
  }
  if (dialect.trim) guesses.spaces = 'trimmed'
  if (titles.length > 0) {
    guesses['warning about the title'] =
      `The text above line ${line} is taken for a title and skipped. Set \`skipLines\` (--skip-lines) if the table starts elsewhere.`
  }
  if (!hasHeader && options.header === undefined && options.columnNames === undefined) {
    guesses['warning about the header'] =
      'The first row looks like a record and is read as one. Set `header` (--header) if it names the columns.'
  }
  return guesses
}

/** Undefined if the file has no row yet. */
function layoutOf(
  { block, start, table }: Head,
  window: Pick<TextWindow, 'path' | 'offset'>,
  request: ReadRequest,
  options: CsvOptions,
): Layout | undefined {
  const { dialect } = table
  const [first, ...body] = table.rows
  if (first === undefined) return undefined
  const { declared, inferred } = request
  const declaredNames = declared?.fields.map((field) => field.name)
  const hasHeader = options.header ?? guessHeader(first, body, options.columnNames, declaredNames)
  const lineOf = (offset: number): number => 1 + countLineBreaks(block.bytes, 0, offset)
  const fault = checkFirstRow(block, first, hasHeader)
  if (fault !== undefined && (hasHeader || options.columnNames === undefined)) {
    throw new MalformedFileError({ ...fault, path: window.path, line: lineOf(first.start) })
  }
  const own = hasHeader
    ? headerNames(first, body)
    : declaredNames?.length === first.cells.length
      ? declaredNames
      : first.cells.map(() => '')
  const names = options.columnNames ?? matchKnownNames(uniqueNames(own), [declared, inferred])
  const records = hasHeader ? body : table.rows
  const offset = hasHeader ? first.next : start
  const guesses = describe(table, hasHeader, options, lineOf(first.start))
  const isText = (name: string): boolean =>
    (findField(declared, name)?.type.kind ?? (options.allText || request.prefersText?.(name) ? 'string' : '')) ===
    'string'
  const endsInDelimiter =
    records.length > 1 && records.every(({ cells }) => cells.length === names.length + 1 && cells.at(-1) === '')
  return {
    dialect,
    names,
    styles: guessStyles({ block, start: offset, dialect }, names, options, guesses, isText),
    maxFields: Math.max(first.cells.length, names.length + (endsInDelimiter ? 1 : 0)),
    first: { offset: window.offset + offset, line: lineOf(offset) },
    guesses,
    // A writer can mark a record of nulls with `""` in a column of numbers or dates. Among text alone, it cannot.
    keepsEmptyRows: () =>
      options.emptyRows === undefined
        ? names.length === 1 || !names.some((name, column) => !isText(name) && holdsValues(records, column))
        : options.emptyRows === 'keep',
  }
}

/** The layout of a whole file, if every file with the same first line and rows as wide as that is sure to have it too. */
export function sharedLayout(
  block: Block,
  request: ReadRequest,
  stated: StatedDialect,
  options: CsvOptions,
): Layout | undefined {
  const head = readHead(block, stated, options)
  const [first] = head.table.rows
  if (first?.start !== 0 || first.cells.length < 2 || checkFirstRow(block, first, true) !== undefined) return undefined
  const line = block.bytes.subarray(0, first.next)
  const isDelimiterSure = stated.delimiter !== NONE || DELIMITERS.filter((byte) => line.includes(byte)).length === 1
  const isName = (text: string): boolean => text !== '' && text === text.trim() && !looksLikeValue(text)
  const isHeaderSure = (options.header ?? options.columnNames === undefined) && first.cells.every(isName)
  // A tab anywhere in a file settles the delimiter of tab-separated values.
  const mayTurnToTabs = stated.delimiter === NONE && stated.usualDelimiter === TAB && !line.includes(TAB)
  if (!isDelimiterSure || !isHeaderSure || mayTurnToTabs) return undefined
  const layout = layoutOf(head, { path: '', offset: 0 }, request, options)!
  return layout.maxFields === first.cells.length ? layout : undefined
}

/** Keeps the last layout, because guessing takes as long as reading megabytes, and the next split mostly shares it. */
export class Layouts {
  readonly #stated: StatedDialect
  readonly #options: CsvOptions
  #last: { readonly key: readonly unknown[]; readonly layout: Layout } | undefined

  constructor(stated: StatedDialect, options: CsvOptions) {
    this.#stated = stated
    this.#options = options
  }

  /** Undefined if the file has no row yet. The window does not move. */
  async of(window: TextWindow, version: string, request: ReadRequest): Promise<Layout | undefined> {
    const key = [window.path, version, request.declared, request.inferred, request.growing]
    if (request.start > 0 && this.#last?.key.every((part, index) => part === key[index])) return this.#last.layout
    const head = await fillHead(window, request, this.#stated, this.#options)
    const layout = layoutOf(head, window, request, this.#options)
    this.#last = layout && { key, layout }
    return layout
  }
}
