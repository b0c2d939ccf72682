import { COMMA, findLineBreak, SPACE, TAB } from '../characters/ascii.js'
import type { Block } from '../text-input/window.js'
import { type CsvOptions, type Dialect, NONE, type StatedDialect } from './options.js'
import { type SampleRow, sampleRows } from './sample.js'
import { isNullMarker, looksLikeValue } from './spellings.js'

export const DELIMITERS = [COMMA, 0x3b, TAB, 0x7c]
const SAMPLE_ROWS = 40

/** The top of a file in one dialect. */
export interface TableSample {
  readonly dialect: Dialect
  /** The rows above the table. */
  readonly titles: readonly SampleRow[]
  /** The header, if there is one, and the first records. */
  readonly rows: readonly SampleRow[]
}

/** Whether a column has values in these rows, and all are numbers, booleans or dates. */
export function holdsValues(rows: readonly SampleRow[], column: number): boolean {
  let found = false
  for (const { cells } of rows) {
    if (isNullMarker(cells[column]?.trim() ?? '')) continue
    if (!looksLikeValue(cells[column]!)) return false
    found = true
  }
  return found
}

/** Text above a column of numbers or dates is its name. */
export function isProvenHeader({ cells }: SampleRow, body: readonly SampleRow[]): boolean {
  return cells.some((text, column) => !isNullMarker(text.trim()) && !looksLikeValue(text) && holdsValues(body, column))
}

/** Whether the first row names the columns. Without a sign to the contrary, it does. */
export function isHeader(first: SampleRow, body: readonly SampleRow[]): boolean {
  const values = first.cells.flatMap((text, column) => {
    const isSetApart = first.quoted[column] && !body.some((row) => row.quoted[column] && row.cells[column] !== '')
    return looksLikeValue(text) && !isSetApart ? [column] : []
  })
  if (values.length === 0 || isProvenHeader(first, body)) return true
  // Years and days name the columns of a wide table.
  const isPeriod = (text = ''): boolean => /^\s*(?:1[89]|20)\d\d(?:-\d\d-\d\d)?\s*$/.test(text)
  return (
    body.length > 0 &&
    values.every((column) => isPeriod(first.cells[column]) && !body.some((row) => isPeriod(row.cells[column])))
  )
}

function usualWidth(rows: readonly SampleRow[]): number {
  const counts = new Map<number, number>()
  for (const { cells } of rows) counts.set(cells.length, (counts.get(cells.length) ?? 0) + 1)
  const [usual] = [...counts].filter(([width]) => width > 1).sort((a, b) => b[1] - a[1] || b[0] - a[0])
  return usual?.[0] ?? 1
}

/** How many rows stand above the header. Skipping a record would lose it, so the signs must be clear. */
function countTitles(rows: readonly SampleRow[]): number {
  const width = usualWidth(rows)
  const mostFilled = Math.max(...rows.map((row) => row.filled))
  const isPadded = ({ cells, filled }: SampleRow): boolean =>
    filled <= 2 && filled < mostFilled && cells[0] !== '' && cells.at(-1) === ''
  // Merged cells that group the columns leave gaps between their names.
  const isGrouping = (row: SampleRow, index: number): boolean =>
    row.cells[0] !== '' &&
    row.cells.includes('') &&
    rows[index + 1]?.filled === width &&
    isProvenHeader(rows[index + 1]!, rows.slice(index + 2)) &&
    !row.cells.some(looksLikeValue)
  const top = rows.findIndex((row, index) => row.cells.length >= width && !isPadded(row) && !isGrouping(row, index))
  const header = rows[top]
  if (top <= 0 || header === undefined) return 0
  const [titles, body] = [rows.slice(0, top), rows.slice(top + 1)]
  const isRecord = (row: SampleRow): boolean => row.cells.length >= width || row.cells.length > 1
  if (titles.some((row) => row.filled >= header.filled) || !body.some(isRecord) || !isHeader(header, body)) return 0
  if (body.filter(isRecord).length * 2 < body.length) return 0
  const isPhrase = (row: SampleRow): boolean =>
    row.filled === 1 && (isPadded(row) || (width > 2 && /\S \S/.test(row.cells[0]!)))
  const isComment = (row: SampleRow): boolean => row.cells[0]?.startsWith('#') === true
  return header.followsGap || titles.every(isComment) || titles.every(isPhrase) || isProvenHeader(header, body)
    ? top
    : 0
}

/** Higher for a likelier delimiter: rows as wide as the first, then values that make sense, then more columns. */
function score({ titles, rows }: TableSample): number {
  const width = rows[0]?.cells.length ?? 0
  if (width < 2) return 0
  const even = rows.filter((row) => row.cells.length === width)
  const cells = even.slice(0, 5).flatMap((row) => row.cells)
  const clean = cells.filter((text) => looksLikeValue(text) || !/[,;\t|"]/.test(text)).length / cells.length
  return (even.length + titles.length / 2) / (rows.length + titles.length) + clean / 20 + Math.min(width, 100) / 1e4
}

/** `a, b, c`: a space after every delimiter of the first row belongs to the delimiter. */
function isSpacedOut({ rows: [first], dialect }: TableSample): boolean {
  if (first === undefined || first.cells.length < 2 || dialect.delimiter === SPACE) return false
  const rest = first.cells.slice(1)
  return (
    rest.some((text) => text !== '') && rest.every((text, index) => !first.quoted[index + 1] && /^(?: |$)/.test(text))
  )
}

/** Most files start with names above values, with one kind of delimiter. Small files gain from stopping there. */
function obviousTable(block: Block, start: number, stated: Dialect): TableSample | undefined {
  const firstLine = block.bytes.subarray(start, start < block.length ? findLineBreak(block.bytes, start) : start)
  const [delimiter, other] =
    stated.delimiter === NONE ? DELIMITERS.filter((byte) => firstLine.includes(byte)) : [stated.delimiter]
  if (delimiter === undefined || other !== undefined || delimiter === stated.quote) return undefined
  const dialect = { ...stated, delimiter }
  const rows = sampleRows(block, start, dialect, 3)
  const [first, ...body] = rows
  const width = first?.filled ?? 0
  if (width < 4 || body.length < 2 || rows.some(({ cells }) => cells.length !== width)) return undefined
  const isPlain = first!.cells.every((text) => !text.startsWith(' ') && !looksLikeValue(text))
  return isPlain && isProvenHeader(first!, body) ? { dialect, titles: [], rows } : undefined
}

/** Finds the delimiter, if the dialect has none yet, and where the table starts. */
export function guessTable(block: Block, start: number, given: StatedDialect, options: CsvOptions): TableSample {
  const { usualDelimiter: usual, ...rest } = given
  // A file that is said to have tabs and has some is not second-guessed.
  const hasTabs = usual === TAB && block.bytes.subarray(start, block.length).includes(TAB)
  const stated = rest.delimiter === NONE && hasTabs ? { ...rest, delimiter: TAB } : rest
  const obvious = obviousTable(block, start, stated)
  if (obvious !== undefined) return obvious
  const sample = (dialect: Dialect): TableSample => {
    const rows = sampleRows(block, start, dialect, SAMPLE_ROWS)
    const isEven = rows.every((row) => row.cells.length === rows[0]!.cells.length) && !rows[0]?.cells.includes('')
    const top = isEven || options.skipLines !== undefined || options.header === false ? 0 : countTitles(rows)
    return { dialect, titles: rows.slice(0, top), rows: rows.slice(top) }
  }
  const sampleSpaced = (delimiter: number): TableSample => {
    const table = sample({ ...stated, delimiter })
    return options.trim === undefined && isSpacedOut(table) ? sample({ ...stated, delimiter, trim: true }) : table
  }
  if (stated.delimiter !== NONE) return sampleSpaced(stated.delimiter)
  const head = block.bytes.subarray(start, Math.min(block.length, start + 16_384))
  const taken = [stated.quote, stated.escape, stated.comment]
  const others = DELIMITERS.filter((byte) => byte !== usual && !taken.includes(byte) && head.includes(byte))
  const candidates = [usual, ...others]
  return candidates.map(sampleSpaced).reduce((best, table) => (score(table) > score(best) ? table : best))
}
