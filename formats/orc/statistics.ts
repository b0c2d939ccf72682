import { Decimal } from '../../src/records/decimal.js'
import { floorDivide } from '../../src/records/temporal.js'
import { type Kind, MAX_PRECISION, NANOS_PER_MS } from './constants.js'
import { encodeMessage, Message, packed } from './protobuf.js'
import type { OrcType } from './types.js'

/** Integers, days, nanoseconds and unscaled decimals are `bigint`s, floats are numbers, and text is its bytes. */
export type Bound = bigint | number | Uint8Array

export interface Statistics {
  /** Of the values that are not null. */
  readonly count: number | undefined
  readonly hasNull: boolean | undefined
  readonly min?: Bound | undefined
  readonly max?: Bound | undefined
  /** Long text is cut to a bound that no row need have. */
  readonly isMinCut?: boolean | undefined
  readonly isMaxCut?: boolean | undefined
  /** Of the values; for text and binary of their lengths, and for booleans the number that are true. */
  readonly sum?: bigint | number | undefined
}

type Details = Omit<Statistics, 'count' | 'hasNull'>

/** The message inside `ColumnStatistics` that a kind of column has. */
interface Section {
  readonly field: number
  encode(details: Details, type: OrcType): Parameters<typeof encodeMessage>[0]
  decode(message: Message, type: OrcType): Details
}

const COUNT_FIELD = 1
const HAS_NULL_FIELD = 10

function given<T, Result>(value: T | undefined, convert: (value: NonNullable<T>) => Result): Result | undefined {
  return value === undefined || value === null ? undefined : convert(value)
}

const INTEGERS: Section = {
  field: 2,
  encode: ({ min, max, sum }) => ({
    1: min,
    2: max,
    3: given(sum, (total) => (BigInt.asIntN(64, BigInt(total)) === total ? total : undefined)),
  }),
  decode: (message) => ({ min: message.signed(1), max: message.signed(2), sum: message.signed(3) }),
}

const FLOATS: Section = {
  field: 3,
  encode({ min, max, sum }) {
    const [low, high, total] = [min, max, sum].map((value) => given(value, (double) => ({ double: double as number })))
    return { 1: low, 2: high, 3: total }
  },
  decode: (message) => ({ min: message.double(1), max: message.double(2), sum: message.double(3) }),
}

const TEXT: Section = {
  field: 4,
  encode: ({ min, max, sum, isMinCut, isMaxCut }) => ({ [isMinCut ? 4 : 1]: min, [isMaxCut ? 5 : 2]: max, 3: sum }),
  decode: (message) => ({
    min: message.bytes(1) ?? message.bytes(4),
    max: message.bytes(2) ?? message.bytes(5),
    isMinCut: message.bytes(4) !== undefined,
    isMaxCut: message.bytes(5) !== undefined,
    sum: message.signed(3),
  }),
}

const BOOLEANS: Section = {
  field: 5,
  encode: ({ sum }) => ({ 1: packed([Number(sum)]) }),
  decode: (message) => ({ sum: given(message.numbers(1)[0], BigInt) }),
}

const DECIMALS: Section = {
  field: 6,
  encode({ min, max, sum }, { scale }) {
    const [low, high, total] = [min, max, sum].map((value) => {
      const decimal = given(value, (unscaled) => new Decimal(unscaled as bigint, scale))
      return decimal && decimal.precision <= MAX_PRECISION ? decimal.toString() : undefined
    })
    return { 1: low, 2: high, 3: total }
  },
  decode(message, { scale }) {
    const [min, max, sum] = [1, 2, 3].map(
      (field) => Decimal.parse(message.text(field) ?? '')?.withScale(scale)?.unscaled,
    )
    return { min, max, sum }
  },
}

const DATES: Section = { field: 7, encode: ({ min, max }) => ({ 1: min, 2: max }), decode: INTEGERS.decode }

const BINARY: Section = {
  field: 8,
  encode: ({ sum }) => ({ 1: sum }),
  decode: (message) => ({ sum: message.signed(1) }),
}

/** Milliseconds, and the nanoseconds after them plus one, so that 0 means unknown. */
const TIMESTAMPS: Section = {
  field: 9,
  encode({ min, max }) {
    if (typeof min !== 'bigint' || typeof max !== 'bigint') return {}
    const [minMs, maxMs] = [floorDivide(min, NANOS_PER_MS), floorDivide(max, NANOS_PER_MS)]
    return { 3: minMs, 4: maxMs, 5: Number(min - minMs * NANOS_PER_MS) + 1, 6: Number(max - maxMs * NANOS_PER_MS) + 1 }
  },
  decode: (message) => ({
    min: given(
      message.signed(3) ?? message.signed(1),
      (ms) => ms * NANOS_PER_MS + BigInt((message.number(5) || 1) - 1),
    ),
    max: given(
      message.signed(4) ?? message.signed(2),
      (ms) => ms * NANOS_PER_MS + BigInt((message.number(6) || 1e6) - 1),
    ),
  }),
}

const SECTIONS: Readonly<Partial<Record<Kind, Section>>> = {
  boolean: BOOLEANS,
  byte: INTEGERS,
  short: INTEGERS,
  int: INTEGERS,
  long: INTEGERS,
  float: FLOATS,
  double: FLOATS,
  string: TEXT,
  varchar: TEXT,
  decimal: DECIMALS,
  date: DATES,
  binary: BINARY,
  timestamp: TIMESTAMPS,
  instant: TIMESTAMPS,
}

export function encodeStatistics(statistics: Statistics, type: OrcType): Buffer {
  const section = SECTIONS[type.kind]
  return encodeMessage({
    [COUNT_FIELD]: statistics.count,
    [HAS_NULL_FIELD]: Number(statistics.hasNull),
    ...(section && { [section.field]: encodeMessage(section.encode(statistics, type)) }),
  })
}

export function decodeStatistics(bytes: Uint8Array, type: OrcType): Statistics {
  const message = new Message(bytes)
  const section = SECTIONS[type.kind]
  return {
    count: message.number(COUNT_FIELD),
    hasNull: given(message.number(HAS_NULL_FIELD), Boolean),
    ...(section && given(message.message(section.field), (details) => section.decode(details, type))),
  }
}

/** Whether `bound` lies beyond `other` in the direction of `sign`. Anything does beyond nothing or NaN. */
function isBeyond(bound: Bound | undefined, other: Bound | undefined, sign: 1 | -1): boolean {
  if (bound === undefined) return false
  if (other === undefined || Number.isNaN(other)) return true
  if (typeof bound === 'object' || typeof other === 'object')
    return Buffer.compare(bound as Buffer, other as Buffer) === sign
  return sign > 0 ? bound > other : bound < other
}

/** For our own statistics, in which only a sum can be unknown. */
export function mergeStatistics(a: Statistics, b: Statistics): Statistics {
  const { min, isMinCut } = isBeyond(b.min, a.min, -1) ? b : a
  const { max, isMaxCut } = isBeyond(b.max, a.max, 1) ? b : a
  const sum = a.sum === undefined || b.sum === undefined ? undefined : (a.sum as number) + (b.sum as number)
  return { count: a.count! + b.count!, hasNull: a.hasNull || b.hasNull, min, max, isMinCut, isMaxCut, sum }
}
