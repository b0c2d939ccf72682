import { tzOffset } from '@date-fns/tz/tzOffset'
import { excerpt, UsageError } from '../../base/errors.js'

const DAY_MS = 86_400_000

/** Converts between instants and wall-clock readings, both in milliseconds since 1970. */
export class TimeZone {
  readonly name: string

  constructor(name = 'UTC') {
    this.name = name
    if (name === 'UTC' || /^[+-](?:0\d|1[0-4]):[0-5]\d$/.test(name)) return
    try {
      new Intl.DateTimeFormat('en', { timeZone: name })
    } catch (cause) {
      const remedy = 'Use a name such as Europe/Berlin or UTC, or an offset such as +05:30'
      throw new UsageError({ problem: `there is no time zone ${excerpt(name)}`, remedy, cause })
    }
  }

  toWallClock(instantMs: number): number {
    return instantMs + this.#offsetMs(instantMs)
  }

  /** A reading that occurs twice counts as the later instant, so that nothing is taken for complete too early. */
  toInstant(wallClockMs: number): number {
    const later = wallClockMs - this.#offsetMs(wallClockMs + DAY_MS)
    return this.toWallClock(later) === wallClockMs ? later : wallClockMs - this.#offsetMs(wallClockMs - DAY_MS)
  }

  #offsetMs(instantMs: number): number {
    return this.name === 'UTC' ? 0 : Math.round(tzOffset(this.name, new Date(instantMs)) * 60_000)
  }
}
