import { Decimal } from '../../../src/records/decimal.js'
import { StreamKind } from '../constants.js'
import { unzigzag } from '../protobuf.js'
import { outOfRange, type StreamReader } from '../stream.js'
import type { OrcType } from '../types.js'
import { IntegerReader } from './integers.js'
import type { Stripe } from './stripe.js'

/** Hive 0.11 bounds neither digits nor scale. These are far past what it could compute with. */
const MAX_VALUE_BYTES = 128
const MAX_SCALE = 1000n
const MAX_INTEGER_PRECISION = 18

export interface DecimalReader {
  /** How many values can surely be read: 0 only at the end of the stripe. */
  available(): number
  /** Each in the scale that it is stored with. */
  read(count: number): Decimal[]
}

function readUnscaled(stream: StreamReader): bigint {
  const cursor = stream.window(MAX_VALUE_BYTES)
  let value = 0n
  // Four bytes at a time, because each step with a `bigint` is slow.
  for (let shift = 0; shift < MAX_VALUE_BYTES * 7; shift += 28) {
    let group = 0
    let byte = 128
    for (let bits = 0; bits < 28 && byte >= 128; bits += 7) {
      byte = cursor.byte()
      group |= (byte & 127) << bits
    }
    value = shift === 0 ? BigInt(group) : value | (BigInt(group) << BigInt(shift))
    if (byte < 128) return unzigzag(value)
  }
  throw outOfRange()
}

export function decimalReader(stripe: Stripe, type: OrcType): DecimalReader {
  const data = stripe.stream(type, StreamKind.data)
  if (stripe.file.hasIntegerDecimals && type.precision > 0 && type.precision <= MAX_INTEGER_PRECISION) {
    const integers = new IntegerReader(data, { isSigned: true, isV2: true })
    return {
      available: () => integers.available(),
      read: (count) => Array.from(integers.readLongs(count), (unscaled) => new Decimal(unscaled, type.scale)),
    }
  }
  const scales = stripe.integers(type, StreamKind.secondary, 'signed')
  return {
    available: () => scales.available(),
    read: (count) =>
      Array.from(scales.readLongs(count), (scale) => {
        if (scale > MAX_SCALE || scale < -MAX_SCALE) throw outOfRange()
        return new Decimal(readUnscaled(data), Number(scale))
      }),
  }
}
