import { excerpt, SchemaError } from '../../src/base/errors.js'
import type { Encoder } from '../../src/contracts/format.js'
import { type Batch, ColumnBatch } from '../../src/records/batch.js'
import { ByteBuffer } from '../../src/records/byte-buffer.js'
import type { Schema } from '../../src/records/schema.js'
import { CR, copyWords, LF, SPACE } from '../characters/ascii.js'
import { DECIMAL, FLOAT, JSON_TEXT, NESTED, OTHER, STRING, TIMESTAMP } from '../printing/column-printer.js'
import { lineBreakOf } from '../printing/encoding.js'
import { JsonPrinter } from '../printing/json-printer.js'
import { Output } from '../printing/output.js'
import { printRows } from '../printing/print-rows.js'
import { type CsvOptions, type Dialect, NONE } from './options.js'
import { looksLikeValue } from './spellings.js'

const APOSTROPHE = 0x27
const FORMULA_START = /^(?:[\t\r]|\s*[-=+@＝＋－＠])/
// Unquoted, these would mislead a reader that guesses the delimiter or the header.
const MISLEADING_NAME = /[,;|\t]|^[\s#]|\s$|^sep=/i

interface FieldKind {
  readonly isText: boolean
  readonly wantsQuotes: boolean
}

const TEXT_FIELD: FieldKind = { isText: true, wantsQuotes: false }
const VALUE_FIELD: FieldKind = { isText: false, wantsQuotes: false }

/** Writes column batches of one schema as CSV in UTF-8. */
export class CsvEncoder<T> implements Encoder<T> {
  readonly #schema: Schema
  readonly #dialect: Dialect
  readonly #options: CsvOptions
  readonly #lineBreak: string
  readonly #nullText: string
  /** The bytes that make a value need quotes, as a list and as a table. */
  readonly #specialBytes: readonly number[]
  readonly #special = new Uint8Array(256)
  /** Numbers and dates can be written without a look at their text. */
  readonly #isEveryday: boolean
  /** Text is written as it is, unless it needs quotes. */
  readonly #isPlainText: boolean
  readonly #scratch = new Output(new ByteBuffer())

  constructor(schema: Schema, dialect: Dialect, options: CsvOptions) {
    this.#schema = schema
    this.#dialect = dialect
    this.#options = options
    this.#lineBreak = lineBreakOf(options)
    this.#nullText = options.nullText ?? ''
    const lookalikes = schema.fields.length === 1 && dialect.quote !== NONE ? Buffer.from(',;|\t') : []
    this.#specialBytes = [dialect.delimiter, dialect.quote, dialect.escape, CR, LF, ...lookalikes].filter(
      (byte) => byte !== NONE,
    )
    for (const byte of this.#specialBytes) this.#special[byte] = 1
    const clashes = Buffer.from('+-.:').some((byte) => this.#special[byte] === 1)
    const isNullLikeValue = /^(?:-?\d|true$|false$|NaN$|-?Infinity$)/.test(this.#nullText)
    this.#isEveryday = !clashes && !isNullLikeValue && !options.quoteAll && options.decimal !== ','
    this.#isPlainText = !options.quoteAll && !options.spreadsheet && this.#nullText === ''
  }

  header(buffer: ByteBuffer): void {
    if (this.#options.header === false || this.#schema.fields.length === 0) return
    const out = new Output(buffer)
    for (const [index, { name }] of this.#schema.fields.entries()) {
      if (index > 0) out.writeByte(this.#dialect.delimiter)
      const text = Buffer.from(name)
      const wantsQuotes = this.#dialect.quote !== NONE && (MISLEADING_NAME.test(name) || looksLikeValue(name))
      this.#writeField(out, text, 0, text.length, name, { isText: true, wantsQuotes })
    }
    out.writeAscii(this.#lineBreak)
    out.finish()
  }

  encode(records: Batch<T>, buffer: ByteBuffer): void {
    const batch = records instanceof ColumnBatch ? records : ColumnBatch.fromRows(this.#schema, records)
    if (batch.columns.length === 0 && batch.length > 0) {
      throw new SchemaError({ problem: 'CSV cannot hold records without columns', remedy: 'Write jsonl instead' })
    }
    const out = new Output(buffer)
    let print: ((row: number) => void) | undefined
    const printRow = (row: number): void => {
      print ??= this.#rowPrinter(batch, out)
      print(row)
    }
    const dialect = this.#dialect
    const isUsual = this.#isEveryday && this.#isPlainText && dialect.quote !== NONE && dialect.escape === NONE
    if (isUsual && batch.columns.length > 1) {
      const delimiters = batch.columns.map((_, index) => (index === 0 ? '' : String.fromCharCode(dialect.delimiter)))
      printRows(batch, out, { separators: [...delimiters, this.#lineBreak], dialect }, printRow)
    } else for (let row = 0; row < batch.length; row++) printRow(row)
    out.finish()
  }

  #rowPrinter(batch: ColumnBatch, out: Output): (row: number) => void {
    const printers = batch.columns.map((column) => new JsonPrinter(column))
    const clean = printers.map((printer) => this.#isClean(printer))
    const { delimiter } = this.#dialect
    const isEveryday = this.#isEveryday
    const isPlainText = this.#isPlainText
    return (row) => {
      const rowStart = out.at
      for (let index = 0; index < printers.length; index++) {
        const printer = printers[index]!
        if (index > 0) out.writeByte(delimiter)
        if (printer.valid[row] === 0) {
          if (this.#nullText !== '') out.writeText(this.#nullText)
        } else if (printer.style < OTHER && isEveryday) printer.print(out, row)
        else if (printer.style !== STRING || !isPlainText || !this.#copyPlain(out, printer, row, clean[index]!)) {
          this.#writeValue(out, printer, row, batch.schema.fields[index]!.name)
        }
      }
      if (out.at - rowStart === printers.length - 1) this.#markEmptyRow(out, printers, rowStart)
      out.writeAscii(this.#lineBreak)
    }
  }

  /** Readers skip a row of bare delimiters. A quoted empty field in a column of numbers or dates is null as well. */
  #markEmptyRow(out: Output, printers: readonly JsonPrinter[], rowStart: number): void {
    const { delimiter, quote } = this.#dialect
    const typed = printers.findIndex(({ style, column }) => style <= TIMESTAMP || column.type.kind === 'uint64')
    const marked = typed >= 0 ? typed : printers.findIndex(({ style }) => style === JSON_TEXT)
    if (marked < 0 || quote === NONE) return
    out.reserve(2)
    out.at += 2
    out.bytes.fill(delimiter, rowStart, out.at).fill(quote, rowStart + marked, rowStart + marked + 2)
  }

  /** Whether no text in a column needs quotes for what it holds. A native search of them all is the fastest way to know. */
  #isClean({ style, bytes, offsets, column }: JsonPrinter): boolean {
    if (style !== STRING) return false
    const text = bytes.subarray(offsets[0], offsets[column.length])
    return !this.#specialBytes.some((byte) => text.includes(byte))
  }

  /** False, with nothing written, if the text needs quotes. */
  #copyPlain(out: Output, { bytes, view, offsets }: JsonPrinter, row: number, isClean: boolean): boolean {
    const start = offsets[row]!
    const end = offsets[row + 1]!
    if (start === end || end + 4 > bytes.length || bytes[start] === SPACE || bytes[start] === this.#dialect.comment)
      return false
    const special = this.#special
    if (!isClean) for (let at = start; at < end; at++) if (special[bytes[at]!] !== 0) return false
    out.reserve(end - start)
    copyWords(view, start, end, out.view, out.at)
    out.at += end - start
    return true
  }

  #writeValue(out: Output, printer: JsonPrinter, row: number, column: string): void {
    const { style, offsets } = printer
    if (style === STRING || style === JSON_TEXT) {
      this.#writeField(out, printer.bytes, offsets[row]!, offsets[row + 1]!, column, TEXT_FIELD)
      return
    }
    const scratch = this.#scratch
    scratch.at = 0
    if (style === NESTED) printer.printJson(scratch, row)
    else printer.print(scratch, row)
    if (this.#options.decimal === ',' && (style === FLOAT || style === DECIMAL)) {
      const point = scratch.bytes.subarray(0, scratch.at).indexOf('.')
      if (point >= 0) scratch.bytes.write(',', point)
    }
    this.#writeField(out, scratch.bytes, 0, scratch.at, column, style >= OTHER ? TEXT_FIELD : VALUE_FIELD)
  }

  #writeField(out: Output, bytes: Buffer, start: number, end: number, column: string, kind: FieldKind): void {
    const { quote, escape: escaper, comment } = this.#dialect
    const isFormula = this.#options.spreadsheet && kind.isText && FORMULA_START.test(bytes.toString('utf8', start, end))
    const nullText = this.#nullText
    let needsQuotes = end - start <= nullText.length * 3 && bytes.toString('utf8', start, end) === nullText
    for (let at = start; at < end && !needsQuotes; at++) needsQuotes = this.#special[bytes[at]!] === 1
    if (needsQuotes && quote === NONE) {
      throw new SchemaError({
        column,
        problem: `${excerpt(bytes.toString('utf8', start, end))} cannot be written without quotes`,
        remedy: 'Allow quotes, or choose another `delimiter` (--out-delimiter) or `nullText` (--out-null)',
      })
    }
    const isOdd = start === end || bytes[start] === SPACE || bytes[start] === comment
    const isQuoted = quote !== NONE && (needsQuotes || isOdd || kind.wantsQuotes || this.#options.quoteAll === true)
    out.reserve((end - start) * 2 + 3)
    const target = out.bytes
    let to = out.at
    if (isQuoted) target[to++] = quote
    if (isFormula) target[to++] = APOSTROPHE
    for (let at = start; at < end; at++) {
      const byte = bytes[at]!
      if (byte === quote || byte === escaper) target[to++] = escaper === NONE ? quote : escaper
      target[to++] = byte
    }
    if (isQuoted) target[to++] = quote
    out.at = to
  }
}
