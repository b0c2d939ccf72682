// Iceberg's partition transforms, on whole columns.

import { SchemaError } from '../base/errors.js'
import { appendValue } from '../records/append-value.js'
import { viewOf } from '../records/byte-buffer.js'
import { bytesAt, type Column, isNull, makeColumn, wordsOf } from '../records/column.js'
import { ColumnBuilder } from '../records/column-builder.js'
import { constantColumn } from '../records/conform.js'
import { Decimal } from '../records/decimal.js'
import { readValue } from '../records/read-value.js'
import { storeScalar, toDecimal, valueToText } from '../records/scalars.js'
import { type DataType, isNested, NANOS_PER_UNIT } from '../records/schema.js'
import { floorDivide, LocalDate } from '../records/temporal.js'
import { murmur3 } from './murmur3.js'

const INT32: DataType = { kind: 'int32' }
const NANOS_PER_HOUR = 3_600_000_000_000n

const SOURCE_KINDS: Readonly<Record<string, readonly DataType['kind'][]>> = {
  year: ['date', 'timestamp'],
  month: ['date', 'timestamp'],
  day: ['date', 'timestamp'],
  hour: ['timestamp'],
  bucket: ['int32', 'int64', 'decimal', 'date', 'time', 'timestamp', 'string', 'uuid', 'binary'],
  truncate: ['int32', 'int64', 'decimal', 'string', 'binary'],
}

export function splitTransform(transform: string): readonly [name: string, width: number] {
  const [, name = transform, width] = /^(\w+)\[(\d+)\]$/.exec(transform) ?? []
  return [name, Number(width)]
}

export function isTimeTransform(transform: string): boolean {
  return ['year', 'month', 'day', 'hour'].includes(transform)
}

/** False also for a transform that is unknown. */
export function canTransform(transform: string, type: DataType): boolean {
  if (transform === 'identity' || transform === 'void') return !isNested(type) && type.kind !== 'json'
  const [name] = splitTransform(transform)
  return Object.hasOwn(SOURCE_KINDS, name) && SOURCE_KINDS[name]!.includes(type.kind)
}

export function resultType(transform: string, source: DataType): DataType {
  if (transform === 'day') return { kind: 'date' }
  return isTimeTransform(transform) || transform.startsWith('bucket') ? INT32 : source
}

function mapToInt32(column: Column, type: DataType, valueAt: (row: number) => number): Column {
  const values = new Int32Array(column.length)
  for (let row = 0; row < column.length; row++) if (!isNull(column, row)) values[row] = valueAt(row)
  return makeColumn(type, column.length, { valid: column.valid, values })
}

function hourReader({ type, values }: Column): (row: number) => number {
  if (type.kind !== 'timestamp') return (row) => (values[row] as number) * 24
  const perHour = NANOS_PER_HOUR / NANOS_PER_UNIT[type.unit]
  const [words, divisor] = [wordsOf(values), Number(perHour)]
  return (row) => {
    const count = words[row * 2 + 1]! * 2 ** 32 + (words[row * 2]! >>> 0)
    if (!Number.isSafeInteger(count)) return Number(floorDivide(values[row] as bigint, perHour))
    const rest = count % divisor
    return (count - rest) / divisor - (rest < 0 ? 1 : 0)
  }
}

function timeReader(transform: string, column: Column): (row: number) => number {
  const hourAt = hourReader(column)
  if (transform === 'hour') return hourAt
  const dayAt = (row: number): number => Math.floor(hourAt(row) / 24)
  if (transform === 'day') return dayAt
  const periods = new Map<number, number>()
  return (row) => {
    const day = dayAt(row)
    if (!periods.has(day)) {
      const [, year, month] = /^([+-]?\d+)-(\d+)/.exec(String(new LocalDate(day)))!.map(Number)
      periods.set(day, transform === 'year' ? year! - 1970 : (year! - 1970) * 12 + month! - 1)
    }
    return periods.get(day)!
  }
}

function hashReader(column: Column): (row: number) => number {
  const { type, values, offsets } = column
  const view = viewOf(values)
  if (type.kind === 'decimal')
    return (row) => {
      const shortest = Decimal.fromBytes(bytesAt(column, row), 0).toBytes()
      return murmur3(viewOf(shortest), 0, shortest.length)
    }
  if (values.BYTES_PER_ELEMENT === 1) return (row) => murmur3(view, offsets[row]!, offsets[row + 1]!)
  const isNanos = 'unit' in type && type.unit === 'ns'
  if (values.BYTES_PER_ELEMENT === 8 && !isNanos) return (row) => murmur3(view, row * 8, row * 8 + 8)
  const long = new DataView(new ArrayBuffer(8))
  return (row) => {
    long.setBigInt64(0, isNanos ? floorDivide(values[row] as bigint, 1000n) : BigInt(values[row]!), true)
    return murmur3(long, 0, 8)
  }
}

function truncated(value: unknown, type: DataType, width: number, name: string): unknown {
  if (value === null) return null
  if (value instanceof Uint8Array) return value.subarray(0, width)
  if (typeof value === 'string') return [...value.slice(0, width * 2)].slice(0, width).join('')
  const { unscaled, scale } = toDecimal(value)!
  const floor = new Decimal(floorDivide(unscaled, BigInt(width)) * BigInt(width), scale)
  if (storeScalar(type, floor) !== undefined) return floor
  throw new SchemaError({
    column: name,
    problem: `truncating ${valueToText(value)} gives the partition ${floor}, which the column's type cannot hold`,
    remedy: 'Correct the value, or give the column a wider type',
  })
}

/** Each row's partition value. `name` is for errors. */
export function transformColumn(transform: string, column: Column, name: string): Column {
  const { type, length } = column
  if (transform === 'identity') return column
  if (transform === 'void') return constantColumn({ name, type, nullable: true }, null, length)
  if (isTimeTransform(transform)) return mapToInt32(column, resultType(transform, type), timeReader(transform, column))
  const [kind, width] = splitTransform(transform)
  if (kind === 'bucket') {
    const hashAt = hashReader(column)
    return mapToInt32(column, INT32, (row) => (hashAt(row) & 0x7fffffff) % width)
  }
  const builder = new ColumnBuilder(type, length)
  for (let row = 0; row < length; row++)
    appendValue(builder, truncated(readValue(column, row), type, width, name), name)
  return builder.view()
}
