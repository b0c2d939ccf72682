// What partition values and column metrics prove of the rows of a file or a manifest.

import { SchemaError } from '../../base/errors.js'
import type { ColumnRange } from '../../contracts/format.js'
import { readValue } from '../../records/read-value.js'
import type { DataType, Field } from '../../records/schema.js'
import { isNested } from '../../records/schema.js'
import { epochDaysOf, LocalDate, NANOS_PER_DAY, Timestamp } from '../../records/temporal.js'
import { canTransform, isTimeTransform, transformColumn } from '../transforms.js'
import { columnOfValue, rangeOfConstant } from '../values.js'
import { type ById, decodeValue, type Metrics } from './bounds.js'
import type { PartitionSummary } from './manifests.js'
import type { Level } from './specs.js'

/** The first nanosecond of the period `offset` after this one. */
function startOf(transform: string, period: unknown, offset: number): Timestamp {
  const count = (period instanceof LocalDate ? period.epochDays : (period as number)) + offset
  if (transform === 'hour') return new Timestamp((BigInt(count) * NANOS_PER_DAY) / 24n)
  const months = transform === 'year' ? count * 12 : count
  const days =
    transform === 'day' ? count : epochDaysOf(1970 + Math.floor(months / 12), (((months % 12) + 12) % 12) + 1, 1)!
  return new Timestamp(BigInt(days) * NANOS_PER_DAY)
}

function bucketOf(transform: string, type: DataType, text: string): number | undefined {
  try {
    return readValue(transformColumn(transform, columnOfValue(type, text), ''), 0) as number
  } catch (error) {
    if (error instanceof SchemaError) return undefined
    throw error
  }
}

/** Of the source column, in the partitions from `lowest` to `highest`. */
function rangeOfPartitions({ source: { transform, type } }: Level, lowest: unknown, highest: unknown): ColumnRange {
  if (lowest === undefined || highest === undefined || !canTransform(transform, type)) return {}
  if (transform === 'identity') return type.kind.startsWith('float') ? { min: lowest } : { min: lowest, max: highest }
  if (isTimeTransform(transform)) {
    // Early releases of Iceberg put times before 1970 into the next period.
    const min =
      startOf(transform, lowest, 0).epochNanos > 0n ? startOf(transform, lowest, 0) : startOf(transform, lowest, -1)
    return { min, max: new Timestamp(startOf(transform, highest, 1).epochNanos - 1n) }
  }
  if (!transform.startsWith('bucket')) return type.kind === 'string' ? { min: lowest } : {}
  const mayHold = (text: string, isQuoted: boolean): boolean => {
    // Text that is compared with a number is equal in many spellings.
    const bucket = type.kind === 'string' && !isQuoted ? undefined : bucketOf(transform, type, text)
    return bucket === undefined || (bucket >= (lowest as number) && bucket <= (highest as number))
  }
  return { mayHold }
}

function levelsOn(levels: readonly Level[], { id, type }: Field): [Level, number][] {
  const isComparable = type.kind !== 'binary' && type.kind !== 'uuid'
  return levels.flatMap((level, index) =>
    isComparable &&
    level.source.id === id &&
    canTransform(level.source.transform, level.source.type) &&
    level.source.transform !== 'void'
      ? [[level, index]]
      : [],
  )
}

export function rangeOfManifest(
  field: Field,
  levels: readonly Level[],
  summaries: readonly PartitionSummary[] | null | undefined,
): ColumnRange {
  const ranges = levelsOn(levels, field).map(([level, index]) => {
    const [lowest, highest] = [summaries?.[index]?.lower_bound, summaries?.[index]?.upper_bound]
    return rangeOfPartitions(level, decodeValue(level.resultType, lowest), decodeValue(level.resultType, highest))
  })
  return Object.assign({}, ...ranges)
}

function rangeOfMetrics({ id, type }: Field, metrics: Metrics): ColumnRange {
  const of = <Value>(list: ById<Value> | null | undefined): Value | undefined =>
    list?.find(({ key }) => key === id)?.value
  const nulls = of(metrics.null_value_counts)
  const min = decodeValue(type, of(metrics.lower_bounds))
  // NaN sorts above all numbers, and is in no bound.
  const mayHideNaN = type.kind.startsWith('float') && of(metrics.nan_value_counts) !== 0
  const max = mayHideNaN ? undefined : decodeValue(type, of(metrics.upper_bounds))
  return {
    ...(min !== undefined && { min }),
    ...(max !== undefined && { max }),
    ...(nulls !== undefined && { hasNulls: nulls > 0, hasValues: nulls !== of(metrics.value_counts) }),
  }
}

export function rangeOfFile(
  field: Field,
  levels: readonly Level[],
  partition: readonly unknown[],
  metrics: Metrics,
): ColumnRange {
  if (isNested(field.type)) return {}
  const ranges: ColumnRange[] = []
  for (const [level, index] of levelsOn(levels, field)) {
    const value = partition[index]
    if (value === null || level.source.transform === 'identity') return rangeOfConstant(value)
    ranges.push(rangeOfPartitions(level, value, value))
  }
  return Object.assign({}, ...ranges, rangeOfMetrics(field, metrics))
}
