import { excerpt, UsageError } from '../base/errors.js'

/** A command-line flag that sets one option of some formats. */
export interface FormatFlag {
  /** As commander takes it: `--delimiter <char>`, `--spreadsheet` or `--no-header`. */
  readonly flag: string
  readonly help: string
  /** The formats that take it. With any other, the flag is a usage error. */
  readonly formats: readonly string[]
  /** The key in the format's options. */
  readonly option: string
  parse?(text: string): unknown
}

const CSV = ['csv', 'tsv']
const CHANGES = ['debezium-json', 'canal-json']
const JSON_RECORDS = ['jsonl', 'json']
const TEXT = [...CSV, ...JSON_RECORDS, 'text', ...CHANGES]

function flag(
  spelling: string,
  formats: readonly string[],
  option: string,
  help: string,
  parse?: (text: string) => unknown,
): FormatFlag {
  return { flag: spelling, formats, option, help, ...(parse && { parse }) }
}

function parseDecimalMark(text: string): string {
  if (/^(?:point|dot|\.)$/i.test(text)) return '.'
  if (/^(?:comma|,)$/i.test(text)) return ','
  throw new UsageError({ problem: `the decimal mark is ${excerpt(text)}`, remedy: 'Use point or comma' })
}

function parseLineCount(text: string): number {
  if (/^\d+$/.test(text)) return Number(text)
  throw new UsageError({ problem: `--skip-lines is ${excerpt(text)}`, remedy: 'Give a whole number, 0 or more' })
}

const parseNames = (text: string): string[] => text.split(',').map((name) => name.trim())
const lowerCase = (text: string): string => text.toLowerCase()

export const INPUT_FORMAT_FLAGS: readonly FormatFlag[] = [
  flag('--encoding <name>', TEXT, 'encoding', 'character set of files without a byte-order mark (default: utf-8)'),
  flag('--delimiter <char>', CSV, 'delimiter', 'what separates fields, such as ";" or tab (default: guessed)'),
  flag('--quote <char>', CSV, 'quote', 'what encloses fields (default: ")'),
  flag('--no-quote', CSV, 'quote', 'quotes are ordinary text'),
  flag('--escape <char>', CSV, 'escape', 'what precedes a quote inside quotes (default: another quote)'),
  flag('--header', CSV, 'header', 'the first row names the columns (default: guessed)'),
  flag('--no-header', CSV, 'header', 'the first row is a record'),
  flag('--column-names <a,b>', CSV, 'columnNames', 'names for the columns, in order', parseNames),
  flag('--skip-lines <n>', CSV, 'skipLines', 'lines above the table (default: guessed)', parseLineCount),
  flag('--comment <char>', CSV, 'comment', 'pass over lines that start with this'),
  flag('--trim', CSV, 'trim', 'drop spaces around unquoted values (default: guessed)'),
  flag('--no-trim', CSV, 'trim', 'keep spaces around values'),
  flag('--null <text>', CSV, 'nullText', 'the unquoted text for null in any column'),
  flag('--decimal <mark>', CSV, 'decimal', 'point or comma (default: guessed)', parseDecimalMark),
  flag('--date-order <order>', CSV, 'dateOrder', 'dmy or mdy, for dates such as 01/02/2026', lowerCase),
  flag(
    '--as-written',
    JSON_RECORDS,
    'asWritten',
    'give each record only its own keys, and no nulls for those of others',
  ),
  flag('--all-text', CSV, 'allText', 'read every undeclared column as text'),
  flag('--ragged-rows', CSV, 'raggedRows', 'fill short rows with nulls, and ignore empty extra fields'),
  flag('--empty-rows <rule>', CSV, 'emptyRows', 'skip or keep rows of bare delimiters (default: guessed)', lowerCase),
  flag('--value-column <name>', JSON_RECORDS, 'valueColumn', 'read each JSON value whole into this column'),
  flag('--record-size <size>', ['raw'], 'recordSize', 'read raw files in pieces (default: whole)'),
  flag('--kind-column <name>', CHANGES, 'kindColumn', 'column for the kind of a change (default: row_kind)'),
  flag('--change-metadata <name>', CHANGES, 'metadataColumn', 'column for the rest of a change message'),
]

export const OUTPUT_FORMAT_FLAGS: readonly FormatFlag[] = [
  flag('--out-encoding <name>', TEXT, 'encoding', 'character set (default: utf-8)'),
  flag('--bom', TEXT, 'bom', 'start each file with a byte-order mark'),
  flag('--no-bom', TEXT, 'bom', 'write no byte-order mark, even in UTF-16'),
  flag('--line-ending <kind>', TEXT, 'lineEnding', 'lf, crlf or cr (default: lf)', lowerCase),
  flag('--out-delimiter <char>', CSV, 'delimiter', 'what separates fields, such as ";" or tab'),
  flag('--out-quote <char>', CSV, 'quote', 'what encloses fields (default: ")'),
  flag('--no-out-quote', CSV, 'quote', 'write no quotes; a value that needs them is an error'),
  flag('--out-escape <char>', CSV, 'escape', 'what precedes a quote inside quotes (default: another quote)'),
  flag('--quote-all', CSV, 'quoteAll', 'quote every value that is not null'),
  flag('--no-out-header', CSV, 'header', 'write no header'),
  flag('--out-null <text>', CSV, 'nullText', 'text for null (default: an empty field)'),
  flag('--out-decimal <mark>', CSV, 'decimal', 'point or comma (default: point)', parseDecimalMark),
  flag('--spreadsheet', CSV, 'spreadsheet', 'add a byte-order mark and CRLF, and keep formulas from running'),
  flag('--out-kind-column <name>', CHANGES, 'kindColumn', 'column with the kind of a change (default: row_kind)'),
]
