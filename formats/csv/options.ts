import { UsageError } from '../../src/base/errors.js'
import { checkChoice, type TextWriteOptions } from '../printing/encoding.js'

/** What is left out is guessed for each file on reading, and has the stated default on writing. */
export interface CsvOptions extends TextWriteOptions {
  /** One character, or `'tab'`. Default: a comma; guessed among comma, semicolon, tab and pipe. */
  readonly delimiter?: string | undefined
  /** Default: `'"'`. With `false`, quotes are ordinary text. */
  readonly quote?: string | false | undefined
  /** The character before a quote inside quotes, such as a backslash. Default: the quote is doubled. */
  readonly escape?: string | undefined
  /** Whether the first row names the columns. Default: `true`. */
  readonly header?: boolean | undefined
  /** The unquoted text that stands for null in any column, such as `'\\N'`. Default: nothing at all. */
  readonly nullText?: string | undefined
  /** The decimal mark. Default: `'.'`. On reading, stating it also allows grouped digits. */
  readonly decimal?: '.' | ',' | undefined

  /** Reading: the names of the columns, in place of those in the header. */
  readonly columnNames?: readonly string[] | undefined
  /** Reading: how many lines come before the table. */
  readonly skipLines?: number | undefined
  /** Reading: lines that start with this character are passed over. */
  readonly comment?: string | undefined
  /** Reading: drop the spaces around unquoted values. */
  readonly trim?: boolean | undefined
  /** Reading: whether `01/02/2026` has the day or the month first. */
  readonly dateOrder?: 'dmy' | 'mdy' | undefined
  /** Reading: every column that is not declared is text. */
  readonly allText?: boolean | undefined
  /** Reading: fill short rows with nulls and ignore empty extra fields. Default: such rows are bad records. */
  readonly raggedRows?: boolean | undefined
  /** Reading: whether a row without any value is passed over or is a record of nulls. */
  readonly emptyRows?: 'skip' | 'keep' | undefined

  /** Writing: quote every value that is not null. */
  readonly quoteAll?: boolean | undefined
  /** Writing: a byte-order mark, CRLF, and an apostrophe before text that a spreadsheet would run as a formula. */
  readonly spreadsheet?: boolean | undefined
}

/** No byte equals this, so it switches a character of a dialect off. */
export const NONE = -1

/** The characters that give a file its structure, as bytes. */
export interface Dialect {
  readonly delimiter: number
  readonly quote: number
  readonly escape: number
  readonly comment: number
  readonly trim: boolean
}

/** The dialect as far as the options fix it. Its delimiter is `NONE` if it is to be guessed. */
export interface StatedDialect extends Dialect {
  /** The delimiter that is written, and that is read if nothing speaks for another. */
  readonly usualDelimiter: number
}

const CHARACTER_NAMES = new Map(
  Object.entries({ tab: '\t', '\\t': '\t', comma: ',', semicolon: ';', pipe: '|', space: ' ' }),
)

function parseCharacter(option: string, text: string | false | undefined): number {
  if (text === undefined || text === false) return NONE
  const character = CHARACTER_NAMES.get(String(text).toLowerCase()) ?? String(text)
  if (/^[^\r\n\da-z\u0080-\uffff]$/i.test(character)) return character.charCodeAt(0)
  throw new UsageError({
    problem: `the CSV ${option} is ${JSON.stringify(text)}`,
    remedy: 'Give one ASCII character that is not a letter, a digit or a line break, or the word tab',
  })
}

/** Checks the options. */
export function parseDialect(options: CsvOptions, defaultDelimiter: number): StatedDialect {
  checkChoice('the decimal mark', options.decimal, ['.', ','])
  checkChoice('the date order', options.dateOrder, ['dmy', 'mdy'])
  checkChoice('the rule for empty rows', options.emptyRows, ['skip', 'keep'])
  const { skipLines = 0, columnNames = [] } = options
  if (!Number.isSafeInteger(skipLines) || skipLines < 0) {
    throw new UsageError({ problem: `the lines to skip are ${skipLines}`, remedy: 'Give a whole number, 0 or more' })
  }
  if (new Set(columnNames).size < columnNames.length) {
    throw new UsageError({ problem: 'the column names hold a name twice', remedy: 'Give each column its own name' })
  }
  const delimiter = parseCharacter('delimiter', options.delimiter)
  const quote = parseCharacter('quote', options.quote ?? '"')
  const escaper = parseCharacter('escape', options.escape === (options.quote ?? '"') ? undefined : options.escape)
  const comment = parseCharacter('comment', options.comment)
  const usualDelimiter = delimiter === NONE ? defaultDelimiter : delimiter
  const used = [usualDelimiter, quote, escaper, comment].filter((byte) => byte !== NONE)
  if (new Set(used).size < used.length) {
    const problem = 'the CSV delimiter, quote, escape and comment characters are not all different'
    throw new UsageError({ problem, remedy: 'Give each its own character' })
  }
  return { delimiter, usualDelimiter, quote, escape: escaper, comment, trim: options.trim ?? false }
}
