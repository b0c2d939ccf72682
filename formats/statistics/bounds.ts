import { asBuffer } from '../../src/records/byte-buffer.js'

/** The bounds of some values as a file stores them, in the order of their type. */
export interface Bounds {
  readonly min: Uint8Array
  readonly max: Uint8Array
  readonly isMinExact?: boolean | undefined
  readonly isMaxExact?: boolean | undefined
}

/** Short copies of the bounds: a prefix of the lower one, and something above the upper one. Text stays UTF-8. */
export function truncateBounds(
  min: Uint8Array,
  max: Uint8Array,
  isText: boolean,
  limitBytes: number,
): Bounds | undefined {
  const isMaxExact = max.length <= limitBytes
  const upper = isMaxExact ? new Uint8Array(max) : (isText ? textAbove : bytesAbove)(prefixOf(max, isText, limitBytes))
  const lower = prefixOf(min, isText, limitBytes)
  return upper && { min: lower, max: upper, isMinExact: min.length <= limitBytes, isMaxExact }
}

export function prefixOf(value: Uint8Array, isText: boolean, limitBytes: number): Uint8Array {
  let length = Math.min(value.length, limitBytes)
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
  // Surrogates are not characters.
  const next = points[last] === 0xd7ff ? 0xe000 : points[last]! + 1
  return Buffer.from(String.fromCodePoint(...points.slice(0, last), next))
}
