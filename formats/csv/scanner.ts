import type { ReadRequest } from '../../src/contracts/format.js'
import { type Column, NO_OFFSETS } from '../../src/records/column.js'
import { buildColumn, MISSING_VALUE, UNLISTED_COLUMN } from '../cells/build-column.js'
import { type Cells, endAt, MISSING, NULL, startAt, TAG_BITS, TEXT, tagAt } from '../cells/cells.js'
import { MAX_REJECTED, Misfits } from '../cells/misfits.js'
import { TableSchema } from '../cells/table-schema.js'
import { afterLineBreak, countLineBreaks, findLineBreak, SPACE } from '../characters/ascii.js'
import { NOT_UTF8 } from '../characters/charset.js'
import {
  type Extent,
  type Fault,
  type Rejection,
  type Scan,
  type ScanProgress,
  utf8Check,
} from '../text-input/read-records.js'
import type { Block } from '../text-input/window.js'
import { stageBlock } from '../text-kernel/kernel.js'
import type { Layout } from './layout.js'
import { type CsvOptions, NONE } from './options.js'
import { CsvSplitter, INCOMPLETE } from './splitter.js'
import { CsvSyntax, canInfer, STRING } from './syntax.js'

// Short rows that are filled with nulls take more memory than their bytes suggest.
const MAX_CELLS_PER_BATCH = 1 << 20

/** Makes column batches of the records of one CSV file. */
export class CsvScanner {
  /** Where the records of the last batch start. */
  starts: Int32Array = NO_OFFSETS
  readonly #layout: Layout
  readonly #options: CsvOptions
  readonly #schema: TableSchema
  readonly #splitter: CsvSplitter
  readonly #misfits = new Misfits()
  #keepsEmptyRows: boolean | undefined

  constructor(layout: Layout, request: ReadRequest, options: CsvOptions) {
    this.#layout = layout
    this.#options = options
    this.#schema = new TableSchema(request, canInfer)
    this.#splitter = new CsvSplitter(layout.dialect)
  }

  scan(block: Block, stop: number): Scan<never> {
    const { scan, columns, length } = this.#misfits.settle(stop, (settledStop) => {
      const { starts, ...scan } = this.#splitRecords(block, settledStop)
      // The kernel's memory is reused by whatever is scanned or printed next.
      this.starts = starts.slice()
      const reject = (row: number, fault: Fault): void => this.#misfits.add(starts[row]!, fault)
      return { scan, columns: this.#buildColumns(block, starts.length, reject), length: starts.length }
    })
    const { starts } = this
    const extentOf = (row: number): Extent => {
      const start = starts[row]!
      return { start, end: new CsvSplitter(this.#layout.dialect).split(block, start, 0, 0) }
    }
    return { ...scan, batch: this.#schema.commit(columns, length), extentOf }
  }

  /** The kernel takes runs of everyday records, and the splitter the others. Both note them in the kernel's memory. */
  #splitRecords(block: Block, stop: number): ScanProgress & { readonly starts: Int32Array } {
    const { bytes } = block
    const splitter = this.#splitter
    const { delimiter, quote, escape: escaper, comment, trim } = splitter.dialect
    const width = this.#layout.names.length
    const maxRows = Math.min(block.length, Math.ceil(MAX_CELLS_PER_BATCH / width))
    const { space, kept: cells } = stageBlock(block, maxRows * (width * 8 + 4))
    const starts = space.wordsAt(cells + maxRows * width * 8, maxRows)
    splitter.data = space.wordsAt(cells, maxRows * width * 2)
    const isUtf8 = utf8Check(block)
    const hasRuns = !trim && escaper === NONE && this.#misfits.isEmpty && isUtf8(0, block.length)
    const rejected: Rejection[] = []
    let [start, lines, rows] = [0, 0, 0]
    for (let end = 0; start < stop && rows < maxRows; start = afterLineBreak(bytes, end)) {
      if (rejected.length === MAX_REJECTED) break
      if (hasRuns) {
        const before = rows
        const { calls } = space
        rows = calls.splitCsv(start, stop, rows, maxRows, cells, starts.byteOffset, width, delimiter, quote, comment)
        lines += rows - before
        start = calls.reached()
        if (start >= stop || rows === maxRows) break
      }
      const index = rows * width * 2
      end = bytes[start] === comment ? findLineBreak(bytes, start) : splitter.split(block, start, index, width)
      if (end === INCOMPLETE) break
      lines += splitter.spansLines ? countLineBreaks(bytes, start, end) + 1 : 1
      if (bytes[start] === comment || (splitter.filledCount <= 1 && this.#isSkipped(bytes, start, end))) continue
      let fault = isUtf8(start, end) ? splitter.fault : NOT_UTF8
      if (fault === undefined && splitter.fieldCount !== width) fault = this.#fitRagged(index)
      fault ??= this.#misfits.get(start)
      if (fault === undefined) starts[rows++] = start
      else rejected.push({ start, end, fault })
    }
    return { rejected, consumedBytes: start, lines, starts: starts.subarray(0, rows) }
  }

  /** Whether the record is a blank line or a row of bare delimiters that stands for nothing. */
  #isSkipped(bytes: Uint8Array, start: number, end: number): boolean {
    const { fieldCount, filledCount } = this.#splitter
    const { names, guesses } = this.#layout
    let at = start
    while (at < end && bytes[at]! <= SPACE) at++
    if (fieldCount === 1 && names.length > 1) return at === end
    if (filledCount > 0) return false
    this.#keepsEmptyRows ??= this.#layout.keepsEmptyRows()
    if (this.#options.emptyRows === undefined && names.length > 1) {
      guesses['warning about empty rows'] = this.#keepsEmptyRows
        ? 'Rows of bare delimiters are read as records of nulls. Set `emptyRows` (--empty-rows skip) to pass over them.'
        : 'Rows of bare delimiters are skipped. Set `emptyRows` (--empty-rows keep) to read them as records of nulls.'
    }
    return !this.#keepsEmptyRows
  }

  /** Fills a short row with nulls if that is allowed, or says what is wrong with the row's length. */
  #fitRagged(index: number): Fault | undefined {
    const { fieldCount, filledCount, data } = this.#splitter
    const { names, maxFields } = this.#layout
    const isLenient = this.#options.raggedRows === true || filledCount === 0
    for (let field = fieldCount; field < names.length; field++) data.set([0, MISSING], index + field * 2)
    if (filledCount <= names.length && (isLenient || (fieldCount > names.length && fieldCount <= maxFields)))
      return undefined
    const cure =
      filledCount <= names.length
        ? 'allow such rows with `raggedRows` (--ragged-rows)'
        : 'quote values that hold the delimiter'
    return {
      column: names[fieldCount],
      problem: `the row has ${fieldCount} ${fieldCount === 1 ? 'field' : 'fields'}, but the table has ${names.length} ${names.length === 1 ? 'column' : 'columns'}`,
      remedy: `Correct the row, ${cure}, or check the guessed delimiter (--delimiter) and header (--skip-lines)`,
    }
  }

  #buildColumns(block: Block, count: number, reject: (row: number, fault: Fault) => void): Map<string, Column> {
    const { names, styles, guesses } = this.#layout
    const { nullText, allText } = this.#options
    const schema = this.#schema
    const columns = new Map<string, Column>()
    for (const [index, name] of names.entries()) {
      const cells: Cells = { data: this.#splitter.data, first: index * 2, stride: names.length * 2, count }
      if (nullText) this.#markNulls(block, cells, Buffer.from(nullText))
      if (schema.isUnlisted(name)) {
        for (let row = 0; row < count; row++)
          if (tagAt(cells, row) > NULL) reject(row, { ...UNLISTED_COLUMN, column: name })
      } else if (schema.isWanted(name)) {
        const target = schema.target(name)
        const syntax = new CsvSyntax(block, this.#splitter, { style: styles[index]!, reject, guesses })
        const column = buildColumn(syntax, cells, allText && !target.isDeclared ? { ...target, type: STRING } : target)
        columns.set(name, column)
        if (!schema.isRequired(name)) continue
        for (const [row, isValid] of column.valid?.entries() ?? [])
          if (!isValid) reject(row, { ...MISSING_VALUE, column: name })
      }
    }
    return columns
  }

  /** With a text for null, an empty field is an empty string. A field that a short row lacks stays null. */
  #markNulls({ bytes }: Block, cells: Cells, nullText: Buffer): void {
    for (let row = 0; row < cells.count; row++) {
      const [start, end] = [startAt(cells, row), endAt(cells, row)]
      const isQuoted = bytes[start - 1] === this.#splitter.dialect.quote
      const isNull = !isQuoted && end - start === nullText.length && nullText.compare(bytes, start, end) === 0
      if (isNull || tagAt(cells, row) === NULL) {
        cells.data[cells.first + row * cells.stride + 1] = (end << TAG_BITS) | (isNull ? NULL : TEXT)
      }
    }
  }
}
