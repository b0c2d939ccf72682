import { excerpt, SchemaError } from '../base/errors.js'
import { asBuffer } from './byte-buffer.js'
import { type Column, isNull, wordsOf } from './column.js'
import { readValue } from './read-value.js'
import { toTimestamp, valueToText } from './scalars.js'

export type EpochUnit = 's' | 'ms' | 'us' | 'ns'

/** A field that holds each record's time: a timestamp, a date, ISO 8601 text, or a number since 1970. */
export interface TimeField {
  readonly field: string
  /** What a number counts. Default: milliseconds, with an error for numbers that look like another unit. */
  readonly unit?: EpochUnit | undefined
}

export interface EventTime {
  readonly ms: number
  /** False for a date or a wall-clock reading, whose `ms` is counted as if it were in UTC. */
  readonly isInstant: boolean
}

const PER_MS: Readonly<Record<EpochUnit, number>> = { s: 1e-3, ms: 1, us: 1e3, ns: 1e6 }
const MAX_DATE_MS = 8.64e15

export function eventTimeOf(value: unknown, { field, unit }: TimeField): EventTime {
  if (typeof value !== 'number' && typeof value !== 'bigint') {
    const timestamp = toTimestamp(value)
    if (timestamp !== undefined && Math.abs(timestamp.epochMs) < MAX_DATE_MS)
      return { ms: timestamp.epochMs, isInstant: timestamp.utc }
    const problem =
      value === null || value === undefined ? 'the time is missing' : `${excerpt(valueToText(value))} is not a time`
    throw new SchemaError({
      column: field,
      problem,
      remedy: 'Give each record an ISO 8601 time or a number since 1970',
    })
  }
  const perMs = PER_MS[unit ?? 'ms']
  const ms =
    unit === 's'
      ? Math.floor(Number(value) * 1000)
      : typeof value === 'bigint'
        ? Number(value / BigInt(perMs))
        : Math.floor(value / perMs)
  const looksLikeOtherUnit = unit === undefined && ((ms >= 1e9 && ms < 1e10) || ms >= 1e14)
  if (Math.abs(ms) < MAX_DATE_MS && !looksLikeOtherUnit) return { ms, isInstant: true }
  const problem = `${value} does not look like ${unit ?? 'milliseconds'} since 1970`
  throw new SchemaError({ column: field, problem, remedy: 'Set its unit (--time-unit) to s, ms, us or ns' })
}

const UTC_TEXT = /^\d{4}-\d\d-\d\d[T ]\d\d:\d\d:[0-5]\d(?:\.\d{1,9})?Z$/
const MINUTE_LENGTH = '2026-01-01T00:00'.length

/** Each row's time in milliseconds. Wall-clock readings get NaN if `instantsOnly`, to be looked at one by one. */
export function eventTimesOf(column: Column, time: TimeField, instantsOnly: boolean): Float64Array {
  const { type, length, offsets } = column
  const times = new Float64Array(length)
  const slowly = (value: unknown): number => {
    const { ms, isInstant } = eventTimeOf(value, time)
    return isInstant || !instantsOnly ? ms : Number.NaN
  }
  if (type.kind === 'timestamp' && type.unit !== 'ns') {
    const words = wordsOf(column.values)
    const perMs = PER_MS[type.unit]
    for (let row = 0; row < length; row++) {
      const count = words[row * 2 + 1]! * 2 ** 32 + (words[row * 2]! >>> 0)
      times[row] =
        isNull(column, row) || !Number.isSafeInteger(count)
          ? eventTimeOf(readValue(column, row), time).ms
          : Math.floor(count / perMs)
    }
  } else if (type.kind === 'string') {
    // Text in UTC is the common case in JSON, and neighbouring records mostly share their minute.
    const text = asBuffer(column.values as Uint8Array).toString('latin1', offsets[0], offsets[length])
    const minutes = new Map<string, number>()
    for (let row = 0; row < length; row++) {
      const value = text.slice(offsets[row]! - offsets[0]!, offsets[row + 1]! - offsets[0]!)
      if (UTC_TEXT.test(value)) {
        const minute = value.slice(0, MINUTE_LENGTH)
        if (!minutes.has(minute)) minutes.set(minute, slowly(`${minute}Z`))
        times[row] =
          minutes.get(minute)! +
          Number(value.slice(17, 19)) * 1000 +
          Number(value.slice(20, -1).padEnd(3, '0').slice(0, 3))
      } else {
        times[row] = slowly(readValue(column, row))
      }
    }
  } else {
    for (let row = 0; row < length; row++)
      times[row] = type.kind === 'date' ? eventTimeOf(readValue(column, row), time).ms : slowly(readValue(column, row))
  }
  return times
}

/** The later of two times, either of which may be unknown. */
export function maxOf(a: number | undefined, b: number | undefined): number | undefined {
  return a === undefined || (b !== undefined && b > a) ? b : a
}
