import { excerpt, UsageError } from '../../base/errors.js'
import type { ColumnRange } from '../../contracts/format.js'
import { Decimal } from '../../records/decimal.js'
import { toDecimal, toTimestamp, valueToText } from '../../records/scalars.js'
import { LocalDate, LocalTime, Timestamp } from '../../records/temporal.js'
import type { Condition, Literal, Operator } from './parse.js'

const HOLDS: Readonly<Record<Operator, (order: number) => boolean>> = {
  '=': (order) => order === 0,
  '!=': (order) => order !== 0,
  '<': (order) => order < 0,
  '<=': (order) => order <= 0,
  '>': (order) => order > 0,
  '>=': (order) => order >= 0,
}

interface Readings {
  readonly decimal: Decimal | undefined
  readonly float: number
  readonly timestamp: Timestamp | undefined
  readonly time: LocalTime | undefined
  readonly utf8: Buffer
}

const readings = new WeakMap<Literal, Readings>()

function readingsOf(literal: Literal): Readings {
  const { text } = literal
  if (!readings.has(literal)) {
    readings.set(literal, {
      decimal: Decimal.parse(text),
      float: Number(text),
      timestamp: toTimestamp(text),
      time: LocalTime.parse(text),
      utf8: Buffer.from(text),
    })
  }
  return readings.get(literal)!
}

const orderOf = (a: number | bigint, b: number | bigint): number => (a < b ? -1 : a > b ? 1 : 0)

/** The literal takes the value's type. Undefined if it cannot; null if this one value is not comparable. */
function compare(value: unknown, literal: Literal): number | null | undefined {
  const { decimal, float, timestamp, time, utf8 } = readingsOf(literal)
  if (typeof value === 'string') {
    if (!literal.isQuoted && decimal !== undefined) return Decimal.parse(value)?.compare(decimal) ?? null
    // By code point, as the statistics of files are.
    return value === literal.text
      ? 0
      : /^[\0-\ud7ff]*$/.test(literal.text)
        ? value < literal.text
          ? -1
          : 1
        : Buffer.from(value).compare(utf8)
  }
  if (typeof value === 'number' && decimal !== undefined) {
    // NaN sorts last, as in SQL. A float32 that was written as 0.1 equals 0.1.
    return Number.isNaN(value)
      ? 1
      : value === Math.fround(float) && !Number.isInteger(value)
        ? 0
        : orderOf(value, float)
  }
  if (typeof value === 'bigint' || value instanceof Decimal) return decimal && toDecimal(value)!.compare(decimal)
  if (typeof value === 'boolean')
    return /^(?:true|false)$/i.test(literal.text) ? orderOf(+value, +/^t/i.test(literal.text)) : undefined
  if (value instanceof LocalTime) return time && orderOf(value.nanosOfDay, time.nanosOfDay)
  const isMoment = value instanceof Timestamp || value instanceof LocalDate || value instanceof Date
  return isMoment && timestamp ? orderOf(toTimestamp(value)!.epochNanos, timestamp.epochNanos) : undefined
}

/** SQL's `like`, without the backtracking that a regular expression would do. */
function isLike(text: readonly string[], pattern: readonly string[]): boolean {
  let [at, next, star, resume] = [0, 0, -1, 0]
  while (at < text.length) {
    if (pattern[next] === '%') [star, resume] = [next++, at]
    else if (pattern[next] === '_' || pattern[next] === text[at]) [at, next] = [at + 1, next + 1]
    else if (star < 0) return false
    else [next, at] = [star + 1, ++resume]
  }
  return pattern.slice(next).every((character) => character === '%')
}

/** True, false or, as in SQL, null where a null makes it unknown. */
export function evaluate(condition: Condition, valueAt: (column: string) => unknown): boolean | null {
  if ('parts' in condition) {
    const decisive = condition.kind === 'or'
    let result: boolean | null = !decisive
    for (const part of condition.parts) {
      const outcome = evaluate(part, valueAt)
      if (outcome === decisive) return decisive
      if (outcome === null) result = null
    }
    return result
  }
  if (condition.kind === 'not') {
    const outcome = evaluate(condition.part, valueAt)
    return outcome === null ? null : !outcome
  }
  const value = valueAt(condition.column) ?? null
  if (condition.kind === 'null') return value === null
  if (value === null) return null
  if (condition.kind === 'like') return isLike([...valueToText(value)], [...condition.pattern])
  const order = compare(value, condition.literal)
  if (order !== undefined) return order === null ? null : HOLDS[condition.operator](order)
  throw new UsageError({
    problem: `the condition compares ${excerpt(condition.column)}, which holds ${excerpt(valueToText(value))}, with ${excerpt(condition.literal.text)}`,
    remedy: "Use a value of the column's type",
  })
}

/** False only if no row within the ranges can make the condition come out as `wanted`. */
export function mayBe(
  wanted: boolean,
  condition: Condition,
  rangeOf: (column: string) => ColumnRange | undefined,
): boolean {
  if ('parts' in condition) {
    const test = (part: Condition): boolean => mayBe(wanted, part, rangeOf)
    return (condition.kind === 'or') === wanted ? condition.parts.some(test) : condition.parts.every(test)
  }
  if (condition.kind === 'not') return mayBe(!wanted, condition.part, rangeOf)
  const { min, max, hasNulls = true, hasValues = true, mayHold } = rangeOf(condition.column) ?? {}
  if (condition.kind === 'null') return wanted ? hasNulls : hasValues
  if (!hasValues) return false
  const isSingle = min !== undefined && min === max
  if (condition.kind === 'like') return !isSingle || isLike([...valueToText(min)], [...condition.pattern]) === wanted
  const needsEqual = condition.operator === (wanted ? '=' : '!=')
  if (needsEqual && mayHold?.(condition.literal.text, condition.literal.isQuoted) === false) return false
  // Text is ordered as text, which says nothing about the numbers that it spells.
  if (!isSingle && typeof (min ?? max) === 'string' && !condition.literal.isQuoted) return true
  const lowest = (min === undefined ? undefined : compare(min, condition.literal)) ?? -1
  const highest = (max === undefined ? undefined : compare(max, condition.literal)) ?? 1
  return [-1, 0, 1].some((order) => order >= lowest && order <= highest && HOLDS[condition.operator](order) === wanted)
}
