import { NANOS_PER_SECOND } from '../../../src/records/temporal.js'
import { EPOCH_SECONDS, StreamKind } from '../constants.js'
import { outOfRange } from '../stream.js'
import type { OrcType } from '../types.js'
import { FIRST_GREGORIAN_DAY, SECONDS_PER_DAY, toProlepticDay, type ZoneOffsets, zoneOffsets } from './calendar.js'
import type { IntegerReader } from './integers.js'
import type { Stripe } from './stripe.js'

/** What the three lowest bits of stored nanoseconds say to multiply the rest by. */
const NANO_FACTORS = [1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8]

/** Reads nanoseconds since 1970: of the instant, or of what the writer's clock showed. */
export class TimestampReader {
  readonly #seconds: IntegerReader
  readonly #nanos: IntegerReader
  readonly #offsets: ZoneOffsets
  readonly #epochSeconds: bigint
  readonly #isHybridCalendar: boolean

  constructor(stripe: Stripe, type: OrcType, defaultZone: string) {
    this.#seconds = stripe.integers(type, StreamKind.data, 'signed')
    this.#nanos = stripe.integers(type, StreamKind.secondary, 'unsigned')
    const zone = type.kind === 'instant' ? 'UTC' : (stripe.timeZone ?? defaultZone)
    this.#offsets = zoneOffsets(zone, stripe.file.isFromJava)
    const epoch = Number(EPOCH_SECONDS)
    this.#epochSeconds = BigInt(epoch - this.#offsets(epoch - this.#offsets(epoch)))
    this.#isHybridCalendar = stripe.file.isHybridCalendar
  }

  available(): number {
    return this.#seconds.available()
  }

  read(count: number): bigint[] {
    const stored = this.#seconds.readLongs(count)
    const words = this.#nanos.readWords(count)
    const values: bigint[] = []
    for (let index = 0; index < count; index++) {
      // Arrow writes negative nanoseconds before 1970.
      const low = words[index * 2]!
      const nanos = (words[index * 2 + 1]! * 2 ** 29 + (low >>> 3)) * NANO_FACTORS[low & 7]!
      if (Math.abs(nanos) >= 1e9) throw outOfRange()
      let seconds = stored[index]! + this.#epochSeconds
      // Java divides milliseconds towards zero, and every other writer follows it.
      if (seconds < 0n && nanos > 999_999) seconds -= 1n
      const shift = this.#shiftSeconds(Number(seconds))
      values.push((shift === 0 ? seconds : seconds + BigInt(shift)) * NANOS_PER_SECOND + BigInt(nanos))
    }
    return values
  }

  #shiftSeconds(seconds: number): number {
    const offset = this.#offsets(seconds)
    const day = Math.floor((seconds + offset) / SECONDS_PER_DAY)
    if (day >= FIRST_GREGORIAN_DAY || !this.#isHybridCalendar) return offset
    return offset + (toProlepticDay(day) - day) * SECONDS_PER_DAY
  }
}
