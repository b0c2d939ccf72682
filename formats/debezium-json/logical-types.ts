import { Decimal } from '../../src/records/decimal.js'
import { isRow } from '../../src/records/json-text.js'
import { LocalDate, LocalTime, NANOS_PER_DAY, Timestamp } from '../../src/records/temporal.js'

/** Respells a value, given and returned as JSON text. Undefined leaves it as it is. */
export type Decoder = (json: string) => string | undefined

const MAX_SCALE = 16_383

function decimalText(base64: unknown, scale: unknown): string | undefined {
  const digits = typeof scale === 'string' || typeof scale === 'number' ? Number(scale) : Number.NaN
  if (typeof base64 !== 'string' || !Number.isInteger(digits) || Math.abs(digits) > MAX_SCALE) return undefined
  return Decimal.fromBytes(Buffer.from(base64, 'base64'), digits).toString()
}

function counted(nanosPerUnit: bigint, make: (nanos: bigint) => object | undefined): Decoder {
  return (json) => {
    const nanos = /^-?\d{1,19}$/.test(json) ? BigInt(json) * nanosPerUnit : undefined
    // Databases store infinity as an extreme count, which is no date.
    const value = nanos !== undefined && BigInt.asIntN(72, nanos) === nanos ? make(nanos) : undefined
    return value && `"${value}"`
  }
}

const timestamp = (nanos: bigint): object => new Timestamp(nanos, false)
// MySQL's TIME is a duration too, and then stays a count.
const time = (nanos: bigint): object | undefined =>
  nanos >= 0n && nanos < NANOS_PER_DAY ? new LocalTime(nanos) : undefined

const DECODERS = new Map<string, Decoder>([
  ['Date', counted(NANOS_PER_DAY, (nanos) => new LocalDate(Number(nanos / NANOS_PER_DAY)))],
  ['Time', counted(1_000_000n, time)],
  ['MicroTime', counted(1000n, time)],
  ['NanoTime', counted(1n, time)],
  ['Timestamp', counted(1_000_000n, timestamp)],
  ['MicroTimestamp', counted(1000n, timestamp)],
  ['NanoTimestamp', counted(1n, timestamp)],
  [
    'VariableScaleDecimal',
    (json) => {
      const parts = parseLoosely(json)
      return isRow(parts) ? decimalText(parts.value, parts.scale) : undefined
    },
  ],
])

function parseLoosely(json: string): unknown {
  try {
    return JSON.parse(json)
  } catch {
    // Only `NaN` and its kin get here, and they need no decoding.
    return undefined
  }
}

function fieldsOf(schema: unknown): Record<string, unknown>[] {
  return isRow(schema) && Array.isArray(schema.fields) ? schema.fields.filter(isRow) : []
}

/** For each column whose JSON is Base64 or a count, what turns it into a number or ISO 8601 text. */
export function decodersOf(envelopeSchema: string): ReadonlyMap<unknown, Decoder> {
  const row = fieldsOf(parseLoosely(envelopeSchema)).find(({ field }) => field === 'after' || field === 'before')
  const decoders = new Map<unknown, Decoder>()
  for (const { field, name, parameters } of fieldsOf(row)) {
    const type =
      typeof name === 'string'
        ? /^(?:io\.debezium\.(?:time|data)|org\.apache\.kafka\.connect\.data)\.(\w+)$/.exec(name)?.[1]
        : undefined
    const decoder =
      type === 'Decimal' && isRow(parameters)
        ? (json: string) => decimalText(parseLoosely(json), parameters.scale)
        : DECODERS.get(type ?? '')
    if (decoder !== undefined) decoders.set(field, decoder)
  }
  return decoders
}
