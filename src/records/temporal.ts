import type { TimeUnit } from './schema.js'

export const NANOS_PER_SECOND = 1_000_000_000n
export const NANOS_PER_DAY = 86_400n * NANOS_PER_SECOND
const DATE = String.raw`(\d{4}|[+-]\d{4,9})-(\d\d)-(\d\d)`
const TIME = String.raw`(\d\d):(\d\d)(?::(\d\d)(?:\.(\d{1,9})0*)?)?`
const DATE_TEXT = new RegExp(`^${DATE}$`)
const TIME_TEXT = new RegExp(`^${TIME}$`)
const TIMESTAMP_TEXT = new RegExp(String.raw`^${DATE}[Tt ]${TIME}(?: ?([Zz]|UTC|([+-])(\d\d)(?::?(\d\d))?))?$`)

// The calendar repeats every 400 years, which lets `Date` serve for years outside its own range.
const DAYS_PER_ERA = 146_097
const MS_PER_DAY = 86_400_000

/** Days since 1970-01-01 in the Gregorian calendar, or undefined if there is no such day. */
export function epochDaysOf(year: number, month: number, day: number): number | undefined {
  const eras = Math.floor((year - 2000) / 400)
  const nearYear = year - eras * 400
  const ms = Date.UTC(nearYear, month - 1, day)
  if (month < 1 || month > 12 || day < 1 || ms >= Date.UTC(nearYear, month, 1)) return undefined
  return ms / MS_PER_DAY + eras * DAYS_PER_ERA
}

function nanosOfDay([hours, minutes, seconds = '0', fraction = '']: (string | undefined)[]): bigint | undefined {
  if (Number(hours) > 23 || Number(minutes) > 59 || Number(seconds) > 59) return undefined
  const wholeSeconds = Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds)
  return BigInt(wholeSeconds * 1e9 + Number(fraction.padEnd(9, '0')))
}

export function floorDivide(value: bigint, divisor: bigint): bigint {
  return value / divisor - (value % divisor < 0n ? 1n : 0n)
}

function pad(value: number, width: number): string {
  return String(value).padStart(width, '0')
}

/** The coarsest unit that holds these nanoseconds exactly. */
export function unitOf(nanos: bigint): TimeUnit {
  return nanos % 1_000_000n === 0n ? 'ms' : nanos % 1000n === 0n ? 'us' : 'ns'
}

/** A day in the calendar, in no time zone. */
export class LocalDate {
  readonly epochDays: number

  constructor(epochDays: number) {
    this.epochDays = epochDays
  }

  /** Reads `2026-01-31`. Undefined for anything else. */
  static parse(text: string): LocalDate | undefined {
    const match = DATE_TEXT.exec(text)
    const days = match === null ? undefined : epochDaysOf(Number(match[1]), Number(match[2]), Number(match[3]))
    return days === undefined ? undefined : new LocalDate(days)
  }

  /** Midnight of that day, as a timestamp without a zone. */
  atMidnight(): Timestamp {
    return new Timestamp(BigInt(this.epochDays) * NANOS_PER_DAY, false)
  }

  toString(): string {
    const eras = Math.floor(this.epochDays / DAYS_PER_ERA)
    const date = new Date((this.epochDays - eras * DAYS_PER_ERA) * MS_PER_DAY)
    const year = date.getUTCFullYear() + eras * 400
    const yearText = year >= 0 && year <= 9999 ? pad(year, 4) : (year < 0 ? '-' : '+') + pad(Math.abs(year), 6)
    return `${yearText}-${pad(date.getUTCMonth() + 1, 2)}-${pad(date.getUTCDate(), 2)}`
  }

  toJSON(): string {
    return this.toString()
  }
}

/** A time of day, to the nanosecond. */
export class LocalTime {
  readonly nanosOfDay: bigint

  constructor(nanos: bigint) {
    this.nanosOfDay = nanos
  }

  /** Reads `23:59`, `23:59:59` or `23:59:59.123456789`. Undefined for anything else. */
  static parse(text: string): LocalTime | undefined {
    const match = TIME_TEXT.exec(text)
    const nanos = match === null ? undefined : nanosOfDay(match.slice(1))
    return nanos === undefined ? undefined : new LocalTime(nanos)
  }

  /** With 0, 3, 6 or 9 decimals, whichever is the fewest that are exact. */
  toString(): string {
    const seconds = Number(this.nanosOfDay / NANOS_PER_SECOND)
    const fraction = pad(Number(this.nanosOfDay % NANOS_PER_SECOND), 9).replace(/(?:000)+$/, '')
    const clock = `${pad(Math.floor(seconds / 3600), 2)}:${pad(Math.floor(seconds / 60) % 60, 2)}:${pad(seconds % 60, 2)}`
    return fraction === '' ? clock : `${clock}.${fraction}`
  }

  toJSON(): string {
    return this.toString()
  }
}

/** An instant (`utc`) or a wall-clock reading in no zone, to the nanosecond, which `Date` cannot hold. */
export class Timestamp {
  readonly epochNanos: bigint
  readonly utc: boolean

  constructor(epochNanos: bigint, utc = true) {
    this.epochNanos = epochNanos
    this.utc = utc
  }

  /** Reads ISO 8601, with `T` or a space. With `Z` or an offset it is an instant. Undefined for anything else. */
  static parse(text: string): Timestamp | undefined {
    const match = TIMESTAMP_TEXT.exec(text)
    if (match === null) return undefined
    const days = epochDaysOf(Number(match[1]), Number(match[2]), Number(match[3]))
    const nanos = nanosOfDay(match.slice(4, 8))
    const [zone, sign, hours = '00', minutes = '00'] = match.slice(8)
    const offset = nanosOfDay([hours, minutes])
    if (days === undefined || nanos === undefined || offset === undefined) return undefined
    return new Timestamp(BigInt(days) * NANOS_PER_DAY + nanos + (sign === '-' ? offset : -offset), zone !== undefined)
  }

  static fromDate(date: Date): Timestamp {
    return new Timestamp(BigInt(date.getTime()) * 1_000_000n)
  }

  /** Milliseconds since the epoch, rounded down. */
  get epochMs(): number {
    return Number(floorDivide(this.epochNanos, 1_000_000n))
  }

  /** Drops what is finer than a millisecond. A timestamp without a zone is taken as UTC. */
  toDate(): Date {
    return new Date(this.epochMs)
  }

  toString(): string {
    const days = floorDivide(this.epochNanos, NANOS_PER_DAY)
    const time = new LocalTime(this.epochNanos - days * NANOS_PER_DAY)
    return `${new LocalDate(Number(days))}T${time}${this.utc ? 'Z' : ''}`
  }

  toJSON(): string {
    return this.toString()
  }
}
