import { excerpt } from '../../../src/base/errors.js'
import { epochDaysOf } from '../../../src/records/temporal.js'
import { Damage } from '../../binary/damage.js'

export const SECONDS_PER_DAY = 86_400
/** 15 October 1582. */
export const FIRST_GREGORIAN_DAY = -141_427
/** 1 March of the year 0 in the Julian calendar. */
const JULIAN_ORIGIN_DAY = -719_470
const START_OF_1900_SECONDS = -2_208_988_800
/** What `Date` can hold. */
const MAX_SECONDS = 8.64e12
const MAX_CACHED_DAYS = 100_000

/** The day that has the same year, month and day in the Gregorian calendar as this one has in Java's old calendar. */
export function toProlepticDay(day: number): number {
  if (day >= FIRST_GREGORIAN_DAY) return day
  // Years are counted from March, so that the leap day comes last.
  const sinceOrigin = day - JULIAN_ORIGIN_DAY
  const year = Math.floor((4 * sinceOrigin + 3) / 1461)
  const dayOfYear = sinceOrigin - Math.floor((1461 * year) / 4)
  if (dayOfYear === 365 && epochDaysOf(year + 1, 2, 29) === undefined) {
    throw new Damage(
      `29 February ${year + 1} exists only in the Julian calendar`,
      'Correct the date, or leave the column out (--columns)',
    )
  }
  return epochDaysOf(year, 3, 1)! + dayOfYear
}

function parseOffset(text: string): number | undefined {
  const match = /^(?:Etc\/)?(?:GMT|UTC)$|^(?:GMT|UTC)([+\u2212-])(\d\d?):?(\d\d)?(?::(\d\d))?$/.exec(text)
  if (match === null) return undefined
  const [, sign = '+', hours = 0, minutes = 0, seconds = 0] = match
  return (sign === '+' ? 1 : -1) * (Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds))
}

/** The seconds by which a zone's clocks are ahead of UTC at an instant. */
export type ZoneOffsets = (epochSeconds: number) => number

function lookUpOffsets(zone: string): ZoneOffsets {
  let format: Intl.DateTimeFormat
  try {
    format = new Intl.DateTimeFormat('en-US', { timeZone: zone, timeZoneName: 'longOffset' })
  } catch {
    throw new Damage(`its time zone ${excerpt(zone)} is unknown`, 'Use a newer Node.js, or write the file in UTC')
  }
  const exact: ZoneOffsets = (seconds) => {
    const text = format.format(Math.max(-MAX_SECONDS, Math.min(MAX_SECONDS, seconds)) * 1000)
    return parseOffset(text.slice(text.indexOf('GMT')))!
  }
  // A look-up takes microseconds, and nearly every day has one offset throughout.
  const midnights = new Map<number, number>()
  const atMidnight = (day: number): number => {
    if (midnights.size > MAX_CACHED_DAYS) midnights.clear()
    if (!midnights.has(day)) midnights.set(day, exact(day * SECONDS_PER_DAY))
    return midnights.get(day)!
  }
  return (seconds) => {
    const day = Math.floor(seconds / SECONDS_PER_DAY)
    const offset = atMidnight(day)
    return offset === atMidnight(day + 1) ? offset : exact(seconds)
  }
}

const zones = new Map<string, ZoneOffsets>()

/** The offsets as the writer knew them. */
export function zoneOffsets(zone: string, isFromJava: boolean): ZoneOffsets {
  const fixed = parseOffset(zone)
  if (fixed !== undefined) return () => fixed
  const offsets = zones.get(zone) ?? lookUpOffsets(zone)
  zones.set(zone, offsets)
  if (!isFromJava) return offsets
  // Java knows no local mean time: before 1900 it applies today's standard time.
  const standard = Math.min(offsets(Date.UTC(2037, 0) / 1000), offsets(Date.UTC(2037, 6) / 1000))
  return (seconds) => (seconds < START_OF_1900_SECONDS ? standard : offsets(seconds))
}
