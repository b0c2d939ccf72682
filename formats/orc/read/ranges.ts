import { isUtf8 } from 'node:buffer'
import type { ColumnRange } from '../../../src/contracts/format.js'
import { asBuffer } from '../../../src/records/byte-buffer.js'
import { Decimal } from '../../../src/records/decimal.js'
import { type DataType, isIntegerKind } from '../../../src/records/schema.js'
import { LocalDate, NANOS_PER_DAY, NANOS_PER_SECOND, Timestamp } from '../../../src/records/temporal.js'
import { decodeStatistics, type Statistics } from '../statistics.js'
import type { OrcType } from '../types.js'
import { FIRST_GREGORIAN_DAY } from './calendar.js'
import type { OrcFile } from './tail.js'

/** The version of Java's writer from which the bounds of decimals are right. */
const TRUE_DECIMALS_VERSION = 7

export type ValueRange = readonly [min: unknown, max: unknown]

function asInteger(value: bigint): number | bigint {
  return Number.isSafeInteger(Number(value)) ? Number(value) : value
}

/** What decides how far the bounds in a file can be trusted. */
export type Provenance = Pick<OrcFile, 'isFromJava' | 'writerVersion' | 'isHybridCalendar'>

function integerBounds(
  file: Provenance,
  type: OrcType,
  target: DataType,
  min: bigint,
  max: bigint,
): ValueRange | undefined {
  if (
    type.kind === 'decimal' &&
    (type.precision === 0 || (file.isFromJava && file.writerVersion < TRUE_DECIMALS_VERSION))
  )
    return undefined
  if (isIntegerKind(target.kind)) return [asInteger(min), asInteger(max)]
  if (target.kind === 'decimal') return [new Decimal(min, type.scale), new Decimal(max, type.scale)]
  const minDay = target.kind === 'date' ? min : min / NANOS_PER_DAY - 2n
  if (file.isHybridCalendar && minDay < FIRST_GREGORIAN_DAY) return undefined
  if (target.kind === 'date') return [new LocalDate(Number(min)), new LocalDate(Number(max))]
  if (target.kind !== 'timestamp') return undefined
  // Other writers' bounds can be a second off before 1970, and those of clock readings can be in another zone.
  const margin = type.original ? 0n : target.utc ? NANOS_PER_SECOND : NANOS_PER_DAY
  return [new Timestamp(min - margin, target.utc), new Timestamp(max + margin, target.utc)]
}

/** The bounds of a column that has values, as values of `target`. */
export function boundsOf(
  file: Provenance,
  type: OrcType,
  target: DataType,
  { count, min, max, sum }: Statistics,
): ValueRange | undefined {
  if (target.kind === 'boolean') return sum === undefined ? undefined : [Number(sum) === count, sum > 0]
  if (typeof min === 'bigint' && typeof max === 'bigint') return integerBounds(file, type, target, min, max)
  // Bounds ignore NaN, but the sum gives it away.
  if (typeof min === 'number' && typeof max === 'number') return Number.isFinite(sum) ? [min, max] : undefined
  if (target.kind !== 'string' || !(min instanceof Uint8Array && max instanceof Uint8Array)) return undefined
  return isUtf8(min) && isUtf8(max) ? [asBuffer(min).toString(), asBuffer(max).toString()] : undefined
}

/** What a stripe's statistics say about a column, as far as its writer can be trusted. */
export function rangeOf(
  file: OrcFile,
  type: OrcType,
  target: DataType,
  encoded: Uint8Array,
  rows: number,
): ColumnRange | undefined {
  const statistics = decodeStatistics(encoded, type)
  const { count } = statistics
  // The first writers merged statistics wrongly.
  if (count === undefined || file.writerVersion === 0) return undefined
  const bounds = count > 0 ? boundsOf(file, type, target, statistics) : undefined
  return {
    hasNulls: count < rows || statistics.hasNull === true,
    hasValues: count > 0,
    ...(bounds && { min: bounds[0], max: bounds[1] }),
  }
}
