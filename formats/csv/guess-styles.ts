import { excerpt } from '../../src/base/errors.js'
import { COMMA } from '../characters/ascii.js'
import type { Block } from '../text-input/window.js'
import type { CsvOptions, Dialect } from './options.js'
import { sampleRows } from './sample.js'
import { isNullMarker, isNumber, parseMoment, plainNumber, type ValueStyle } from './spellings.js'

type Mark = ValueStyle['decimal']
type Order = 'dmy' | 'mdy'

const SEMICOLON = 0x3b
// Most files have none of these, and are spared a look at every value. They match UTF-8 that was read as Latin-1.
const LOCAL_DATE_OR_GROUPS = /[-/.] ?\d\d?[-/.] ?\d{4}|\d(?:[ ']|\xc2\xa0|\xe2\x80[\xaf\x99])\d{3}/
const QUOTED_COMMA_NUMBER = /["']-?\d[\d.]*,\d/

/** What the values of a column allow, and what they prove. */
interface Evidence<T> {
  readonly possible: readonly T[]
  readonly proven: T | undefined
}

function weighMarks(values: readonly string[], isCommaDelimited: boolean): Evidence<Mark> {
  const possible = (['.', ','] as const).filter((decimal) =>
    values.every((text) => isNumber(plainNumber(text, { decimal, grouped: true }))),
  )
  // Without a fraction, `1.234.567` may be an identifier. Between commas, `"1,2"` may be a list.
  const proof = { '.': /\.\d|^-?\d\d?,\d{2,3},/, ',': isCommaDelimited ? /\D\d{3},|,\d*0$|^-?0,/ : /,\d/ }
  const [only] = possible
  return {
    possible,
    proven: possible.length === 1 && values.some((text) => proof[only!].test(text)) ? only : undefined,
  }
}

function weighOrders(values: readonly string[]): Evidence<Order> {
  const isLocal = values.some((text) => /^\d\d?[-/.] ?\d/.test(text))
  const possible = (['dmy', 'mdy'] as const).filter(
    (order) => isLocal && values.every((text) => parseMoment(text, order) !== undefined),
  )
  return { possible, proven: possible.length === 1 ? possible[0] : undefined }
}

/** What a column proves or, failing that, what all columns that prove something agree on. */
function settle<T>(own: Evidence<T>, all: readonly Evidence<T>[]): T | undefined {
  const [shared, other] = new Set(all.flatMap(({ proven }) => proven ?? []))
  return (
    own.proven ?? (other === undefined && shared !== undefined && own.possible.includes(shared) ? shared : undefined)
  )
}

function hasGroups(values: readonly string[], decimal: Mark | undefined, isProven: boolean): boolean {
  const grouped = values.filter((text) => !isNumber(plainNumber(text, { decimal: decimal ?? '.', grouped: false })))
  // `555 123 456` is a phone number, unless fractions show that the column holds amounts.
  if (grouped.some((text) => text.includes(' ')) && !isProven) return false
  return grouped.length > 0 && (decimal !== undefined || grouped.every((text) => !/[.,]/.test(text)))
}

/** False if every column of this text surely has the stated style. */
export function worthALook(text: string, delimiter: number): boolean {
  if (LOCAL_DATE_OR_GROUPS.test(text)) return true
  return delimiter === COMMA
    ? QUOTED_COMMA_NUMBER.test(text)
    : /\d,\d/.test(text) || (delimiter === SEMICOLON && /\d\.\d{3}/.test(text))
}

/** How each column spells numbers and dates, judged by the records in the block. What is in doubt stays text. */
export function guessStyles(
  sample: { readonly block: Block; readonly start: number; readonly dialect: Dialect },
  names: readonly string[],
  options: CsvOptions,
  guesses: Record<string, string>,
  isDeclaredText: (name: string) => boolean,
): ValueStyle[] {
  const { block, start, dialect } = sample
  const stated: ValueStyle = {
    decimal: options.decimal ?? '.',
    grouped: options.decimal !== undefined,
    dateOrder: options.dateOrder,
  }
  if (!worthALook(block.bytes.toString('latin1', start, block.length), dialect.delimiter))
    return names.map(() => stated)
  const rows = sampleRows(block, start, dialect, Number.POSITIVE_INFINITY)
  const columns = names.map((_, index) =>
    rows.map(({ cells }) => cells[index]?.trim() ?? '').filter((text) => !isNullMarker(text)),
  )
  const marks = columns.map((values) => weighMarks(values, dialect.delimiter === COMMA))
  const orders = columns.map(weighOrders)
  return columns.map((values, index) => {
    const name = excerpt(names[index]!)
    const [mark, order] = [marks[index]!, orders[index]!]
    const decimal = options.decimal ?? settle(mark, marks)
    const dateOrder = options.dateOrder ?? settle(order, orders)
    const grouped =
      stated.grouped || (mark.possible.length > 0 && hasGroups(values, decimal, mark.proven !== undefined))
    const style = { decimal: decimal ?? '.', grouped, dateOrder }
    if (isDeclaredText(names[index]!)) return style
    if (mark.proven === ',' || (grouped && !stated.grouped)) {
      guesses[`numbers in ${name}`] =
        `decimal ${style.decimal === ',' ? 'comma' : 'point'}${grouped ? ', grouped digits' : ''}`
    }
    if (order.possible.length > 0 && dateOrder !== undefined) guesses[`dates in ${name}`] = dateOrder
    const doubtful = dialect.delimiter === SEMICOLON && mark.possible.length === 2 ? /[.,]/ : /,/
    const example =
      decimal === undefined && mark.possible.length > 0 ? values.find((text) => doubtful.test(text)) : undefined
    if (example !== undefined) {
      guesses[`warning about ${name}`] =
        `Column ${name} is read ${example.includes(',') ? 'as text' : 'with a decimal point'}, but ${excerpt(example)} is ambiguous. ` +
        'Name the decimal mark with `decimal` (--decimal point or --decimal comma).'
    } else if (order.possible.length === 2 && dateOrder === undefined) {
      guesses[`warning about ${name}`] =
        `Column ${name} is read as text, because the date ${excerpt(values[0]!)} is ambiguous between day and month. ` +
        'Set `dateOrder` (--date-order dmy or --date-order mdy).'
    }
    return style
  })
}
