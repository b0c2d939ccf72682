import { asBuffer } from '../../src/records/byte-buffer.js'
import type { Bounds } from '../parquet/chunk-metadata.js'

const MAX_BOUND_BYTES = 64

/** Short copies of the bounds: a prefix of the lower one, and something above the upper one. Text stays UTF-8. */
export function truncateBounds(min: Uint8Array, max: Uint8Array, isText: boolean): Bounds | undefined {
  const isMaxExact = max.length <= MAX_BOUND_BYTES
  const upper = isMaxExact ? new Uint8Array(max) : (isText ? textAbove : bytesAbove)(prefixOf(max, isText))
  return upper && { min: prefixOf(min, isText), max: upper, isMinExact: min.length <= MAX_BOUND_BYTES, isMaxExact }
}

function prefixOf(value: Uint8Array, isText: boolean): Uint8Array {
  let length = Math.min(value.length, MAX_BOUND_BYTES)
  while (isText && length > 0 && length < value.length && (value[length]! & 0xc0) === 0x80) length--
  return new Uint8Array(value.subarray(0, length))
}

function bytesAbove(prefix: Uint8Array): Uint8Array | undefined {
  const last = prefix.findLastIndex((byte) => byte < 0xff)
  return last < 0 ? undefined : prefix.slice(0, last + 1).fill(prefix[last]! + 1, last)
}

function textAbove(prefix: Uint8Array): Uint8Array | undefined {
  const points = Array.from(asBuffer(prefix).toString(), (character) => character.codePointAt(0)!)
  const last = points.findLastIndex((point) => point < 0x10ffff)
  if (last < 0) return undefined
  const next = points[last] === 0xd7ff ? 0xe000 : points[last]! + 1
  return Buffer.from(String.fromCodePoint(...points.slice(0, last), next))
}
