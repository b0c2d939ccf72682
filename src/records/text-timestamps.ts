// JSON has its times as text, and a table wants them as timestamps. Parsing each as a string is several times slower.

import { type Column, isNull, makeColumn, wordsOf } from './column.js'
import { type DataType, NANOS_PER_UNIT } from './schema.js'
import { epochDaysOf } from './temporal.js'

const SECONDS_LENGTH = '2026-01-31T12:00:00'.length
const [ZERO, DASH, COLON, DOT, SPACE, T, Z] = Buffer.from('0-:. TZ')
const WORD = 2 ** 32

/** NaN unless all are digits. */
function numberAt(bytes: Uint8Array, start: number, end: number): number {
  let value = 0
  for (let at = start; at < end; at++) {
    const digit = bytes[at]! - ZERO!
    value = digit >= 0 && digit <= 9 ? value * 10 + digit : Number.NaN
  }
  return value
}

function secondsOfDayAt(bytes: Uint8Array, at: number): number {
  const hours = numberAt(bytes, at, at + 2)
  const minutes = numberAt(bytes, at + 3, at + 5)
  const seconds = numberAt(bytes, at + 6, at + 8)
  const isTime = bytes[at + 2] === COLON && bytes[at + 5] === COLON && hours < 24 && minutes < 60 && seconds < 60
  return isTime ? hours * 3600 + minutes * 60 + seconds : Number.NaN
}

/** Reads text like `2026-01-31T12:00:00.5Z`, with the `Z` only for instants. Undefined at anything else. */
export function castTextToTimestamps(column: Column, type: DataType): Column | undefined {
  if (column.type.kind !== 'string' || column.type.tentative || type.kind !== 'timestamp') return undefined
  const { length, offsets, valid } = column
  const [bytes, values] = [column.values as Uint8Array, new BigInt64Array(length)]
  const [words, perSecond] = [wordsOf(values), 1e9 / Number(NANOS_PER_UNIT[type.unit])]
  let [date, daySeconds] = [Number.NaN, Number.NaN]
  for (let row = 0; row < length; row++) {
    if (isNull(column, row)) continue
    const at = offsets[row]!
    const end = offsets[row + 1]! - Number(type.utc)
    const dot = at + SECONDS_LENGTH
    const hasFraction = end > dot + 1 && end <= dot + 10 && bytes[dot] === DOT
    if ((end !== dot && !hasFraction) || (type.utc && bytes[end] !== Z)) return undefined
    if (bytes[at + 4] !== DASH || bytes[at + 7] !== DASH || (bytes[at + 10] !== T && bytes[at + 10] !== SPACE))
      return undefined
    const year = numberAt(bytes, at, at + 4)
    const month = numberAt(bytes, at + 5, at + 7)
    const day = numberAt(bytes, at + 8, at + 10)
    if (year * 10_000 + month * 100 + day !== date) {
      date = year * 10_000 + month * 100 + day
      daySeconds = (epochDaysOf(year, month, day) ?? Number.NaN) * 86_400
    }
    const whole = (daySeconds + secondsOfDayAt(bytes, at + 11)) * perSecond
    const nanos = hasFraction ? numberAt(bytes, dot + 1, end) * 10 ** (dot + 10 - end) : 0
    const fraction = nanos / (1e9 / perSecond)
    const count = whole + fraction
    if (!Number.isSafeInteger(whole) || !Number.isInteger(fraction) || !Number.isSafeInteger(count)) return undefined
    words[row * 2] = count % WORD
    words[row * 2 + 1] = Math.floor(count / WORD)
  }
  return makeColumn(type, length, { valid, values })
}
