// A merged file's statistics, from those of its sources. Each bound is copied from the file that has it, because its
// meaning depends on the writer's version. What one source with values does not state, the result does not state either.
import { checkKnownFields } from '../../../src/contracts/merger.js'
import { Decimal } from '../../../src/records/decimal.js'
import { MAX_PRECISION } from '../constants.js'
import { encodeMessage, Message, packed, selectFields } from '../protobuf.js'

/** Gives some encoded fields of the result, from the same message of each source. */
type Rule = (sources: readonly Buffer[]) => Buffer

/** Reads what a rule works on. */
type Read<T> = (message: Message) => T | undefined

const NOTHING = Buffer.alloc(0)
const Column = { count: 1, hasNull: 10, sizeBytes: 11 } as const

function readAll<T>(sources: readonly Buffer[], read: Read<T>): T[] | undefined {
  const values = sources.map((bytes) => read(new Message(bytes)))
  return values.includes(undefined) ? undefined : (values as T[])
}

/** A lower and an upper bound, each stored in some fields. NaN wins, since it says that the true bound is unknown. */
function bounds<T>(
  [lower, upper]: readonly [readonly number[], readonly number[]],
  read: (message: Message, ...fields: number[]) => T | undefined,
  compare: (a: T, b: T) => number = (a, b) => (a < b ? -1 : a > b ? 1 : 0),
): Rule[] {
  const bound =
    (fields: readonly number[], sign: 1 | -1): Rule =>
    (sources) => {
      const values = readAll(sources, (message) => read(message, ...fields))
      if (values === undefined) return NOTHING
      const best = values.reduce((a, b) => (Number.isNaN(b) || compare(b, a) * sign > 0 ? b : a))
      return selectFields(sources[values.findIndex((value) => Object.is(value, best))]!, fields)
    }
  return [bound(lower, -1), bound(upper, 1)]
}

function total<T>(field: number, read: Read<T>, add: (values: T[]) => Parameters<typeof encodeMessage>[0][0]): Rule {
  return (sources) => {
    const values = readAll(sources, read)
    return encodeMessage({ [field]: values && add(values) })
  }
}

const sum = (values: readonly number[]): number => values.reduce((a, b) => a + b, 0)
const signed = (message: Message, field: number): bigint | undefined => message.signed(field)
const double = (message: Message, field: number): number | undefined => message.double(field)
const decimal = (message: Message, field: number): Decimal | undefined => Decimal.parse(message.text(field) ?? '')

function countTotal(field: number): Rule {
  return total(field, (message) => message.number(field), sum)
}

/** Writers leave out a sum that overflows. */
function signedTotal(field: number): Rule {
  return total(
    field,
    (message) => message.signed(field),
    (values) => {
      const result = values.reduce((a, b) => a + b)
      return BigInt.asIntN(64, result) === result ? result : undefined
    },
  )
}

function addDecimals(values: readonly Decimal[]): Decimal {
  const scale = values.reduce((most, value) => Math.max(most, value.scale), 0)
  return new Decimal(
    values.reduce((result, value) => result + value.withScale(scale)!.unscaled, 0n),
    scale,
  )
}

/** Milliseconds, and the nanoseconds after them plus one. Without those, an upper bound takes the whole millisecond. */
function instant(message: Message, msField: number, nanosField: number): bigint | undefined {
  const ms = message.signed(msField)
  const nanos = message.number(nanosField) ?? (nanosField === 5 ? 1 : 1e6)
  return ms === undefined ? undefined : ms * 1_000_000n + BigInt(nanos)
}

const MIN_MAX = [[1], [2]] as const
const EXACT_OR_CUT = [
  [1, 4],
  [2, 5],
] as const
const UTC_WITH_NANOS = [
  [3, 5],
  [4, 6],
] as const

/** By their field in `ColumnStatistics`: integers, floats, text, booleans, decimals, dates, bytes, times, collections. */
const SECTIONS: Readonly<Record<number, readonly Rule[]>> = {
  2: [...bounds(MIN_MAX, signed), signedTotal(3)],
  3: [
    ...bounds(MIN_MAX, double),
    total(
      3,
      (message) => message.double(3),
      (values) => ({ double: sum(values) }),
    ),
  ],
  4: [
    ...bounds(EXACT_OR_CUT, (message, exact, cut) => message.bytes(exact) ?? message.bytes(cut), Buffer.compare),
    signedTotal(3),
  ],
  5: [
    total(
      1,
      (message) => message.numbers(1)[0],
      (values) => packed([sum(values)]),
    ),
  ],
  6: [
    ...bounds(MIN_MAX, decimal, (a, b) => a.compare(b)),
    total(
      3,
      (message) => decimal(message, 3),
      (values) => (addDecimals(values).precision <= MAX_PRECISION ? addDecimals(values).toString() : undefined),
    ),
  ],
  7: bounds(MIN_MAX, signed),
  8: [signedTotal(1)],
  9: [...bounds(MIN_MAX, signed), ...bounds(UTC_WITH_NANOS, instant)],
  12: [...bounds(MIN_MAX, (message, field) => message.number(field)), countTotal(3)],
}

const COLUMN_RULES: readonly Rule[] = [
  countTotal(Column.count),
  total(
    Column.hasNull,
    (message) => message.number(Column.hasNull),
    (flags) => Number(flags.some(Boolean)),
  ),
  countTotal(Column.sizeBytes),
]

/** Throws `Unmergeable` or `Damage` if a column's statistics could not be merged with others. */
export function checkStatistics(column: Buffer): void {
  const known = [...Object.values(Column), ...Object.keys(SECTIONS).map(Number)]
  checkKnownFields('the statistics of a column', new Message(column).fields, known)
  mergeColumnStatistics([column])
}

export function mergeColumnStatistics(columns: readonly Buffer[]): Buffer {
  const withValues = columns.filter((bytes) => new Message(bytes).number(Column.count) !== 0)
  const sections = Object.entries(SECTIONS).map(([field, rules]) => {
    const sources = readAll(withValues.length > 0 ? withValues : columns, (message) => message.bytes(Number(field)))
    return encodeMessage({ [field]: sources && Buffer.concat(rules.map((rule) => rule(sources))) })
  })
  return Buffer.concat([...COLUMN_RULES.map((rule) => rule(columns)), ...sections])
}
