import { ByteBuffer, bytesOf } from '../../../src/records/byte-buffer.js'
import { bytesAt, type Column, type NumberArray, wordsOf } from '../../../src/records/column.js'
import { Decimal } from '../../../src/records/decimal.js'
import { NANOS_PER_UNIT } from '../../../src/records/schema.js'
import { floorDivide, NANOS_PER_SECOND } from '../../../src/records/temporal.js'
import { writeBigVarint } from '../../binary/byte-cursor.js'
import { EPOCH_SECONDS, StreamKind } from '../constants.js'
import { zigzag } from '../protobuf.js'
import type { Statistics } from '../statistics.js'
import type { OrcType } from '../types.js'
import { encodeBooleans, encodeBytes, encodeIntegers, widen } from './run-length.js'

/** The values of a column that has no nulls, as one stripe stores them. */
export interface EncodedValues {
  /** By kind. They may point into the column. */
  readonly streams: Readonly<Record<number, Uint8Array>>
  readonly details: Omit<Statistics, 'count' | 'hasNull'>
  readonly dictionarySize?: number
}

function summarize(words: Int32Array): { min?: bigint; max?: bigint; sum: bigint } {
  if (words.length === 0) return { sum: 0n }
  const isBelow = (a: number, b: number): boolean =>
    words[a + 1] === words[b + 1] ? words[a]! >>> 0 < words[b]! >>> 0 : words[a + 1]! < words[b + 1]!
  let [lowest, highest, sum] = [0, 0, 0n]
  // The sums of 2^20 words are exact in a float.
  for (let start = 0; start < words.length; start += 2 ** 21) {
    let [lows, highs] = [0, 0]
    for (let at = start, end = Math.min(words.length, start + 2 ** 21); at < end; at += 2) {
      if (isBelow(at, lowest)) lowest = at
      else if (isBelow(highest, at)) highest = at
      lows += words[at]! >>> 0
      highs += words[at + 1]!
    }
    sum += (BigInt(highs) << 32n) + BigInt(lows)
  }
  const longs = new BigInt64Array(words.buffer, words.byteOffset, words.length / 2)
  return { min: longs[lowest / 2]!, max: longs[highest / 2]!, sum }
}

export function encodeFlags({ values }: Column): EncodedValues {
  const flags = values as Uint8Array
  const trueCount = flags.reduce((count, flag) => count + Math.sign(flag), 0)
  return { streams: { [StreamKind.data]: encodeBooleans(flags) }, details: { sum: BigInt(trueCount) } }
}

export function encodeWholeNumbers({ values }: Column, { kind }: OrcType): EncodedValues {
  const words = values.BYTES_PER_ELEMENT === 8 ? wordsOf(values) : widen(values as NumberArray)
  const data = kind === 'byte' ? encodeBytes(values as Int8Array) : encodeIntegers(words, 'signed')
  return { streams: { [StreamKind.data]: data }, details: summarize(words) }
}

export function encodeFloats({ values }: Column): EncodedValues {
  let [min, max, sum] = [Infinity, -Infinity, 0]
  for (let index = 0; index < values.length; index++) {
    const value = values[index] as number
    // A NaN shows in the sum, which is where readers look for it.
    sum += value
    if (Number.isNaN(value)) continue
    min = Math.min(min, value)
    max = Math.max(max, value)
  }
  const bounds = min <= max ? { min, max } : values.length > 0 ? { min: Number.NaN, max: Number.NaN } : {}
  return { streams: { [StreamKind.data]: bytesOf(values) }, details: { ...bounds, sum } }
}

export function encodeDecimals(column: Column, { scale }: OrcType): EncodedValues {
  const data = new ByteBuffer()
  let min: bigint | undefined
  let max: bigint | undefined
  let sum = 0n
  for (let row = 0; row < column.length; row++) {
    const unscaled =
      column.type.kind === 'uint64'
        ? (column.values[row] as bigint)
        : Decimal.fromBytes(bytesAt(column, row), scale).unscaled
    writeBigVarint(data, zigzag(unscaled))
    if (min === undefined || unscaled < min) min = unscaled
    if (max === undefined || unscaled > max) max = unscaled
    sum += unscaled
  }
  const scales = encodeIntegers(widen(new Int8Array(column.length).fill(scale)), 'signed')
  return { streams: { [StreamKind.data]: data.view(), [StreamKind.secondary]: scales }, details: { min, max, sum } }
}

/** Moves trailing decimal zeros into a count in the three lowest bits. */
function packNanos(nanos: number): number {
  if (nanos === 0 || nanos % 100 !== 0) return nanos * 8
  let [digits, zeros] = [nanos / 100, 1]
  for (; digits % 10 === 0 && zeros < 7; zeros++) digits /= 10
  return digits * 8 + zeros
}

export function encodeTimestamps({ type, values, length }: Column): EncodedValues {
  const unit = NANOS_PER_UNIT[type.kind === 'timestamp' ? type.unit : 'ns']
  const perSecond = NANOS_PER_SECOND / unit
  const allSeconds = new BigInt64Array(length)
  const nanoWords = new Int32Array(length * 2)
  for (let row = 0; row < length; row++) {
    const value = values[row] as bigint
    let seconds = floorDivide(value, perSecond)
    let nanos = Number(value - seconds * perSecond) * Number(unit)
    // Readers take a second off such values, but only if it is still negative. So the last second of 1969 has no
    // regular form, and gets negative nanoseconds, as Arrow writes it.
    if (seconds < 0n && nanos > 999_999) {
      seconds += 1n
      if (seconds === 0n) nanos -= 1e9
    }
    allSeconds[row] = seconds - EPOCH_SECONDS
    const stored = packNanos(nanos)
    nanoWords[row * 2] = stored
    nanoWords[row * 2 + 1] = Math.floor(stored / 2 ** 32)
  }
  const { min, max } = summarize(wordsOf(values))
  return {
    streams: {
      [StreamKind.data]: encodeIntegers(wordsOf(allSeconds), 'signed'),
      [StreamKind.secondary]: encodeIntegers(nanoWords, 'unsigned'),
    },
    details: { min: min && min * unit, max: max && max * unit },
  }
}
