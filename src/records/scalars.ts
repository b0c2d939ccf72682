import { asBuffer } from './byte-buffer.js'
import { Decimal, exactFloat } from './decimal.js'
import { stringifyJson } from './json-text.js'
import { type DataType, INTEGER_RANGES, type IntegerKind, NANOS_PER_UNIT, type TimeUnit } from './schema.js'
import { LocalDate, LocalTime, NANOS_PER_DAY, Timestamp } from './temporal.js'

/** A scalar as a column holds it. Text stands for its UTF-8 bytes. */
export type Stored = number | bigint | string | Uint8Array

const UUID_TEXT = /^[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$/i
const SPECIAL_FLOATS = new Map(
  Object.entries({ nan: Number.NaN, inf: 1 / 0, infinity: 1 / 0, '-inf': -1 / 0, '-infinity': -1 / 0 }),
)

/** A value as text: what a CSV cell, a partition folder or an error message shows. Nested values are JSON. */
export function valueToText(value: unknown): string {
  if (typeof value === 'string') return value
  if (typeof value === 'number') return Object.is(value, -0) ? '-0.0' : String(value)
  if (value instanceof Uint8Array) return asBuffer(value).toString('base64')
  const json = stringifyJson(value)
  return json.startsWith('"') ? (JSON.parse(json) as string) : json
}

/** Any finite number as a decimal. A float counts as its shortest spelling. */
export function toDecimal(value: unknown): Decimal | undefined {
  if (value instanceof Decimal) return value
  if (typeof value === 'bigint') return new Decimal(value, 0)
  return typeof value === 'number' || typeof value === 'string' ? Decimal.parse(String(value)) : undefined
}

export function toTimestamp(value: unknown): Timestamp | undefined {
  if (value instanceof Timestamp) return value
  if (value instanceof LocalDate) return value.atMidnight()
  if (value instanceof Date) return Number.isNaN(value.getTime()) ? undefined : Timestamp.fromDate(value)
  return typeof value === 'string' ? (Timestamp.parse(value) ?? LocalDate.parse(value)?.atMidnight()) : undefined
}

function storeInteger(kind: IntegerKind, value: unknown): Stored | undefined {
  // A float past 2^53 has probably been rounded already, so it is not taken for an integer.
  if (typeof value === 'number' && !Number.isSafeInteger(value)) return undefined
  const integer = typeof value === 'number' ? BigInt(value) : toDecimal(value)?.withScale(0)?.unscaled
  const [min, max] = INTEGER_RANGES[kind]
  if (integer === undefined || integer < min || integer > max) return undefined
  return kind === 'int64' || kind === 'uint64' ? integer : Number(integer)
}

function storeFloat(value: unknown): number | undefined {
  if (typeof value === 'number') return value
  if (typeof value === 'string') return exactFloat(value) ?? SPECIAL_FLOATS.get(value.toLowerCase().replace(/^\+/, ''))
  return typeof value === 'bigint' || value instanceof Decimal ? exactFloat(String(value)) : undefined
}

/** Accepts a float32's own value, and any spelling of it with up to 9 digits, such as `0.1`. */
function storeFloat32(value: unknown): number | undefined {
  const float = storeFloat(value)
  if (float === undefined || Object.is(Math.fround(float), float)) return float
  for (let digits = 1; digits <= 9; digits++) if (Number(Math.fround(float).toPrecision(digits)) === float) return float
  return undefined
}

function inUnit(nanos: bigint | undefined, unit: TimeUnit): bigint | undefined {
  if (nanos === undefined || nanos % NANOS_PER_UNIT[unit] !== 0n) return undefined
  const count = nanos / NANOS_PER_UNIT[unit]
  return BigInt.asIntN(64, count) === count ? count : undefined
}

function storeDate(value: unknown): number | undefined {
  const nanos = toTimestamp(value)?.epochNanos
  if (nanos === undefined || nanos % NANOS_PER_DAY !== 0n) return undefined
  const days = Number(nanos / NANOS_PER_DAY)
  return (days | 0) === days ? days : undefined
}

function storeBinary(value: unknown): Uint8Array | undefined {
  if (typeof value !== 'string') return value instanceof Uint8Array ? value : undefined
  const bytes = Buffer.from(value, 'base64')
  return bytes.toString('base64') === value ? bytes : undefined
}

/**
 * Converts a value, or its text, to what a column of a scalar type stores. Undefined if that would change the value.
 * This is the one place that decides what fits a type.
 */
export function storeScalar(type: DataType, value: unknown): Stored | undefined {
  switch (type.kind) {
    case 'string': {
      const text = valueToText(value)
      return text.isWellFormed() ? text : undefined
    }
    case 'json':
      return stringifyJson(value)
    case 'boolean': {
      const flag = typeof value === 'string' ? value.toLowerCase() : value
      return flag === true || flag === 'true' ? 1 : flag === false || flag === 'false' ? 0 : undefined
    }
    case 'float64':
      return storeFloat(value)
    case 'float32':
      return storeFloat32(value)
    case 'decimal': {
      const decimal = toDecimal(value)?.withScale(type.scale)
      return decimal !== undefined && decimal.precision <= type.precision ? decimal.toBytes() : undefined
    }
    case 'date':
      return storeDate(value)
    case 'time': {
      const time = typeof value === 'string' ? LocalTime.parse(value) : value
      return time instanceof LocalTime ? inUnit(time.nanosOfDay, type.unit) : undefined
    }
    case 'timestamp': {
      const timestamp = toTimestamp(value)
      return timestamp?.utc === type.utc ? inUnit(timestamp.epochNanos, type.unit) : undefined
    }
    case 'binary':
      return storeBinary(value)
    case 'uuid':
      if (value instanceof Uint8Array) return value.length === 16 ? value : undefined
      return typeof value === 'string' && UUID_TEXT.test(value)
        ? Buffer.from(value.replaceAll('-', ''), 'hex')
        : undefined
    case 'null':
    case 'list':
    case 'map':
    case 'struct':
      return undefined
    default:
      return storeInteger(type.kind, value)
  }
}
