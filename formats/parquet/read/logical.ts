import { viewOf } from '../../../src/records/byte-buffer.js'
import {
  arrayTypeOf,
  type Column,
  makeColumn,
  type NumberArray,
  type ValueArray,
  wordsOf,
} from '../../../src/records/column.js'
import { type DataType, NANOS_PER_UNIT, type TimeUnit } from '../../../src/records/schema.js'
import { NANOS_PER_DAY } from '../../../src/records/temporal.js'
import { Damage } from '../../binary/damage.js'
import { checkText } from '../../binary/text.js'
import { Physical } from '../constants.js'
import type { PhysicalValues } from './physical.js'
import type { Leaf } from './schema.js'

const JULIAN_DAY_OF_EPOCH = 2_440_588
const EARLIEST_MICROS_IN_NANOS = -(2n ** 63n) * 1000n

/** A 96-bit timestamp does not fit the unit that it is read in. */
export class TimestampMisfit extends Damage {}

/** Physical values as a column without nulls. */
export function toLogical(leaf: Leaf, { bytes, offsets }: PhysicalValues, count: number): Column {
  const { type, physical, widthBytes } = leaf
  const fixed = (values: ValueArray): Column => makeColumn(type, count, { values })
  switch (type.kind) {
    case 'null':
      if (count > 0) throw new Damage('a column of nulls holds a value')
      return fixed(bytes)
    case 'decimal':
    case 'string':
    case 'json':
    case 'binary':
    case 'uuid': {
      const isNumber = physical === Physical.int32 || physical === Physical.int64
      const values = isNumber ? toBigEndian(bytes, widthBytes) : bytes
      const column = makeColumn(type, count, { values, offsets: offsets ?? evenOffsets(count, widthBytes) })
      checkText(column)
      return column
    }
    case 'int8':
    case 'int16':
    case 'uint8':
    case 'uint16':
      return fixed(narrow(viewAs({ kind: 'int32' }, bytes) as Int32Array, type))
    case 'time':
      return fixed(
        physical === Physical.int32 ? widen(viewAs({ kind: 'int32' }, bytes) as Int32Array) : viewAs(type, bytes),
      )
    case 'timestamp':
      return fixed(leaf.longUnit ? from96Bits(leaf, viewOf(bytes), count, type.unit) : viewAs(type, bytes))
    default:
      return fixed(physical === Physical.fixed ? fromFloat16(viewOf(bytes), count) : viewAs(type, bytes))
  }
}

function viewAs(type: DataType, bytes: Uint8Array): ValueArray {
  const ArrayType = arrayTypeOf(type)
  const aligned = bytes.byteOffset % ArrayType.BYTES_PER_ELEMENT === 0 ? bytes : new Uint8Array(bytes)
  return new ArrayType(aligned.buffer as ArrayBuffer, aligned.byteOffset, bytes.length / ArrayType.BYTES_PER_ELEMENT)
}

function evenOffsets(count: number, widthBytes: number): Int32Array {
  const offsets = new Int32Array(count + 1)
  for (let index = 1; index <= count; index++) offsets[index] = index * widthBytes
  return offsets
}

function toBigEndian(bytes: Uint8Array, widthBytes: number): Uint8Array {
  const copy = new Uint8Array(bytes)
  if (widthBytes === 4) Buffer.from(copy.buffer).swap32()
  else Buffer.from(copy.buffer).swap64()
  return copy
}

function narrow(words: Int32Array, type: DataType): ValueArray {
  const values = new (arrayTypeOf(type))(words.length) as NumberArray
  values.set(words)
  for (let index = 0; index < words.length; index++)
    if (values[index] !== words[index]) throw new Damage(`${words[index]} does not fit the type ${type.kind}`)
  return values
}

function widen(narrowWords: Int32Array): BigInt64Array {
  const values = new BigInt64Array(narrowWords.length)
  const words = wordsOf(values)
  for (let index = 0; index < narrowWords.length; index++) {
    words[index * 2] = narrowWords[index]!
    words[index * 2 + 1] = narrowWords[index]! >> 31
  }
  return values
}

function from96Bits({ physical, longUnit }: Leaf, view: DataView, count: number, unit: TimeUnit): BigInt64Array {
  const values = new BigInt64Array(count)
  const nanosPerUnit = NANOS_PER_UNIT[unit]
  for (let index = 0; index < count; index++) {
    const low = view.getBigInt64(index * 12, true)
    const high = view.getInt32(index * 12 + 8, true)
    const nanos =
      physical === Physical.int96
        ? nanosOfJulian(high, low)
        : ((BigInt(high) << 64n) | BigInt.asUintN(64, low)) * NANOS_PER_UNIT[longUnit!]
    values[index] = nanos / nanosPerUnit
    if (values[index]! * nanosPerUnit !== nanos) {
      throw new TimestampMisfit(
        `a 96-bit timestamp does not fit 64 bits of ${unit}`,
        'Declare the column in the schema (--schema): timestamp(us) reaches further, and timestamp(ns) is finer',
      )
    }
  }
  return values
}

function nanosOfJulian(day: number, nanosOfDay: bigint): bigint {
  const nanos = BigInt(day - JULIAN_DAY_OF_EPOCH) * NANOS_PER_DAY + nanosOfDay
  // Spark's microseconds wrap around when it shifts a far future time to the Julian epoch.
  return nanos < EARLIEST_MICROS_IN_NANOS ? nanos - 2n * EARLIEST_MICROS_IN_NANOS : nanos
}

function fromFloat16(view: DataView, count: number): Float32Array {
  const values = new Float32Array(count)
  for (let index = 0; index < count; index++) {
    const bits = view.getUint16(index * 2, true)
    const exponent = (bits >> 10) & 0x1f
    const fraction = bits & 0x3ff
    let magnitude = exponent === 0 ? fraction * 2 ** -24 : (1024 + fraction) * 2 ** (exponent - 25)
    if (exponent === 0x1f) magnitude = fraction === 0 ? Number.POSITIVE_INFINITY : Number.NaN
    values[index] = bits & 0x8000 ? -magnitude : magnitude
  }
  return values
}
