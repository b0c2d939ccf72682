import { SchemaError } from '../../src/base/errors.js'
import { LIMITS } from '../../src/base/units.js'
import { type DataType, NANOS_PER_UNIT, type Row, type Schema, setField } from '../../src/records/schema.js'
import { LocalDate, LocalTime, Timestamp } from '../../src/records/temporal.js'

/** Another library's schema as ours, and its records as rows of that schema. */
export interface RecordModel {
  readonly schema: Schema
  /** What does not fit is passed on as it is, for the column to refuse. */
  toRow(record: unknown): unknown
}

/** A count of days or time units, as other libraries hold dates and times, as the value that it stands for. */
export function fromCount(type: DataType, value: unknown): unknown {
  if (typeof value !== 'bigint' && !Number.isSafeInteger(value)) return value
  const count = BigInt(value as number | bigint)
  if (type.kind === 'date') return new LocalDate(Number(count))
  if (type.kind === 'time') return new LocalTime(count * NANOS_PER_UNIT[type.unit])
  return type.kind === 'timestamp' ? new Timestamp(count * NANOS_PER_UNIT[type.unit], type.utc) : value
}

/** An instance of the `long` package's class as a `bigint`. Anything else stays as it is. */
export function fromLong(value: unknown, isUnsigned: boolean): unknown {
  const { low, high } = (value ?? {}) as Row
  if (typeof low !== 'number' || typeof high !== 'number') return value
  return (BigInt(isUnsigned ? high >>> 0 : high | 0) << 32n) | BigInt(low >>> 0)
}

/** Whether a value is an object with properties for content, of whatever class. */
export function isObject(value: unknown): value is Row {
  return Object.prototype.toString.call(value) === '[object Object]'
}

/** A plain copy. It keeps properties that the schema lacks, so that they are refused and not dropped. */
export function copyOf(object: Row): Row {
  const row: Row = {}
  for (const key of Object.keys(object)) setField(row, key, object[key])
  return row
}

export function checkDepth(depth: number, column: string): void {
  if (depth <= LIMITS.nestingDepth) return
  const problem = `values nest deeper than ${LIMITS.nestingDepth} levels, or in a circle`
  throw new SchemaError({ column, problem, remedy: 'Flatten the record' })
}
