import { UsageError } from '../../base/errors.js'
import { checkRow } from '../../records/batch.js'
import { makeColumn } from '../../records/column.js'
import { type EpochUnit, type EventTime, eventTimeOf, eventTimesOf } from '../../records/event-time.js'
import { getField } from '../../records/schema.js'
import { type BucketAssigner, type BucketContext, requireColumn } from './assigner.js'
import { TimePattern } from './time-pattern.js'
import { TimeZone } from './time-zone.js'

export const DEFAULT_TIME_PATTERN = 'yyyy-MM-dd--HH'

export interface TimeBucketOptions {
  /** Take the event time from this field. A date or a timestamp without a zone is used as it reads. */
  readonly field?: string | undefined
  /** What a number in that field counts. Default: milliseconds. */
  readonly unit?: EpochUnit | undefined
  /** Without a field: the clock (default), or the timestamp that was passed along with the record. */
  readonly time?: 'processing' | 'event' | undefined
  /** Default: `yyyy-MM-dd--HH`. */
  readonly pattern?: string | undefined
  /** Default: `UTC`. */
  readonly zone?: string | undefined
}

// Until 1972 some zones were not a whole number of minutes from UTC.
const WHOLE_MINUTE_OFFSETS_SINCE_MS = Date.UTC(1973, 0)

/** Folders by date and time, such as `2026-01-31--23`. */
export function byTime(options: TimeBucketOptions = {}): BucketAssigner<unknown> {
  const { field, unit, time = 'processing', pattern: patternText = DEFAULT_TIME_PATTERN } = options
  const pattern = new TimePattern(patternText)
  const zone = new TimeZone(options.zone)
  const stepOf = (ms: number): number => ms - mod(ms, ms < WHOLE_MINUTE_OFFSETS_SINCE_MS ? 1000 : pattern.stepMs)
  const recent = new Map<number, string>()

  const timeOf = (record: unknown, { timestamp, processingTime }: BucketContext): EventTime => {
    if (field !== undefined) return eventTimeOf(getField(checkRow(record), field), { field, unit })
    if (time === 'processing') return { ms: processingTime, isInstant: true }
    if (timestamp !== undefined) return eventTimeOf(timestamp, { field: 'timestamp', unit: 'ms' })
    throw new UsageError({
      problem: 'buckets go by event time, but the record has none',
      remedy: 'Pass a timestamp with it, or name the field that holds it',
    })
  }

  return {
    bucketOf(record, context) {
      const { ms, isInstant } = timeOf(record, context)
      if (!isInstant) return pattern.format(ms)
      const step = stepOf(ms)
      if (recent.size > 10_000) recent.clear()
      if (!recent.has(step)) recent.set(step, pattern.format(zone.toWallClock(step)))
      return recent.get(step)!
    },
    fields: field === undefined ? [] : [field],
    keyColumns(batch) {
      if (field === undefined) return time === 'processing' ? [] : undefined
      const values = eventTimesOf(requireColumn(batch, field), { field, unit }, zone.name !== 'UTC').map(stepOf)
      return values.some(Number.isNaN) ? undefined : [makeColumn({ kind: 'float64' }, batch.length, { values })]
    },
    settings: { time: field ?? time, pattern: patternText, zone: zone.name },
  }
}

function mod(value: number, divisor: number): number {
  return ((value % divisor) + divisor) % divisor
}
