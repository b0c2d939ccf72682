import { UsageError } from '../../src/base/errors.js'
import { optionNames, warnOfUnknownOptions } from '../../src/base/usage.js'
import type { EncoderFormat, StreamFormat } from '../../src/contracts/format.js'
import { withJoinedRead } from '../../src/io/joined-read.js'
import { EMPTY_SCHEMA, type Row } from '../../src/records/schema.js'
import { COMMA, CR, LF, TAB } from '../characters/ascii.js'
import { isUnicode, UTF8 } from '../characters/charset.js'
import { charsetWrapper, lineBreakOf, settingsOf } from '../printing/encoding.js'
import { utf8Texts } from '../text-input/joined-text.js'
import { readRecords, statedCharset } from '../text-input/read-records.js'
import { KnownBoundaries, seekRecord } from './boundaries.js'
import { CsvEncoder } from './encoder.js'
import { readJoinedCsv } from './joined.js'
import { Layouts, OVERLONG_RECORD } from './layout.js'
import { type CsvOptions, type Dialect, NONE, parseDialect } from './options.js'
import { CsvScanner } from './scanner.js'

export type { CsvOptions } from './options.js'

function checkNullText(nullText: string, { delimiter, quote }: Dialect): void {
  if (![delimiter, quote, LF, CR].some((byte) => byte !== NONE && Buffer.from(nullText).includes(byte))) return
  const problem = 'the text for null holds the delimiter, the quote or a line break'
  throw new UsageError({ problem, remedy: 'Choose another, such as \\N or NULL' })
}

const OPTION_NAMES = optionNames<CsvOptions>()(
  'encoding bom lineEnding delimiter quote escape header nullText decimal columnNames skipLines comment trim dateOrder allText raggedRows emptyRows quoteAll spreadsheet',
)

function delimited<T>(name: string, defaultDelimiter: number, options: CsvOptions): StreamFormat<T> & EncoderFormat<T> {
  warnOfUnknownOptions(name, options, OPTION_NAMES)
  const dialect = parseDialect(options, defaultDelimiter)
  const charset = statedCharset(options)
  const writing: CsvOptions = options.spreadsheet
    ? { ...options, bom: options.bom ?? isUnicode(charset ?? UTF8), lineEnding: options.lineEnding ?? 'crlf' }
    : options
  const writtenDialect = { ...dialect, delimiter: dialect.usualDelimiter }
  lineBreakOf(writing)
  checkNullText(options.nullText ?? '', writtenDialect)
  const inCharset = charsetWrapper(writing)
  const boundaries = new KnownBoundaries()
  const layouts = new Layouts(dialect, options)
  const readStream: StreamFormat<T>['readStream'] = (input, request) =>
    readRecords<T>(input, request, charset, async (window) => {
      const layout = await layouts.of(window, input.version, request)
      if (layout === undefined) return undefined
      const scanner = new CsvScanner(layout, request, options)
      const file = { dialect: layout.dialect, firstOffset: layout.first.offset }
      return {
        first: layout.first,
        guesses: layout.guesses,
        overlongRemedy: OVERLONG_RECORD,
        scan(block, stop) {
          const scan = scanner.scan(block, stop)
          const end = window.offset + scan.consumedBytes
          if (end >= request.end) boundaries.of(input.path, input.version).add(end)
          return scan
        },
        // Without quotes, every line is a record.
        ...(dialect.quote !== NONE && {
          seekRecord: (offset) =>
            seekRecord(window, offset, { ...file, known: boundaries.of(input.path, input.version) }),
        }),
      }
    })
  return {
    name,
    extension: `.${name}`,
    settings: settingsOf(options),
    splittable: true,
    infersTypes: true,
    needsSchema: true,
    readStream: withJoinedRead(readStream, (files, request) => {
      const texts = utf8Texts(files, charset)
      return texts && readJoinedCsv(files, texts, request, dialect, options)
    }),
    createEncoder: (schema) => inCharset(new CsvEncoder<T>(schema ?? EMPTY_SCHEMA, writtenDialect, writing)),
  }
}

/** Comma-separated values, and their relatives with other delimiters. */
export function csv<T = Row>(options: CsvOptions = {}): StreamFormat<T> & EncoderFormat<T> {
  return delimited('csv', COMMA, options)
}

/** Tab-separated values, quoted as in CSV. */
export function tsv<T = Row>(options: CsvOptions = {}): StreamFormat<T> & EncoderFormat<T> {
  return delimited('tsv', TAB, options)
}
