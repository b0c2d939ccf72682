import { excerpt, UsageError } from '../../base/errors.js'
import { parseDuration } from '../../base/units.js'
import { DEFAULT_TIME_PATTERN } from '../../writer/buckets/by-time.js'
import { TimePattern } from '../../writer/buckets/time-pattern.js'
import { TimeZone } from '../../writer/buckets/time-zone.js'
import type { PartitionCommitOptions } from './options.js'

/** Decides when a partition's time has come. */
export class PartitionTrigger {
  readonly delayMs: number
  /** Undefined if partitions go by processing time. */
  readonly timeOf: ((bucket: string) => number | undefined) | undefined

  constructor({ trigger, delay = 0, time = DEFAULT_TIME_PATTERN, zone: zoneName }: PartitionCommitOptions) {
    this.delayMs = parseDuration(delay, 'partitionCommit.delay (--commit-delay)')
    if (trigger !== 'partition-time' || typeof time === 'function') {
      this.timeOf = trigger === 'partition-time' ? (time as (bucket: string) => number | undefined) : undefined
      return
    }
    const [pattern, zone] = [new TimePattern(time), new TimeZone(zoneName)]
    if (!pattern.hasYear) {
      throw new UsageError({
        problem: `the pattern ${excerpt(time)} has no year, so it does not tell when a partition is complete`,
        remedy: 'Give a pattern for all its folders (--partition-time), or use processing-time (--commit-trigger)',
      })
    }
    this.timeOf = (bucket) => {
      const endMs = pattern.endOfPeriod(bucket)
      // From its last millisecond, because the end itself may be an hour that daylight saving repeats.
      return endMs === undefined ? undefined : zone.toInstant(endMs - 1) + 1
    }
  }

  isPastWatermark(bucket: string, watermarkMs: number): boolean {
    return watermarkMs >= (this.timeOf?.(bucket) ?? Number.NaN) + this.delayMs
  }
}
