import { ZERO } from '../characters/ascii.js'

export const LETTER_U = 0x75

/** For the byte after a backslash, the byte that the two stand for, or 0. */
export const SIMPLE_ESCAPES = new Uint8Array(256)
for (const letter of '"\\/bfnrt') {
  SIMPLE_ESCAPES[letter.charCodeAt(0)] = (JSON.parse(`"\\${letter}"`) as string).charCodeAt(0)
}

/** The number that four hexadecimal digits spell, or -1. */
export function parseHex(bytes: Uint8Array, start: number): number {
  let value = 0
  for (let at = start; at < start + 4; at++) {
    const byte = bytes[at]!
    if ((byte - ZERO) >>> 0 <= 9) value = value * 16 + byte - ZERO
    else if (((byte | 0x20) - 0x61) >>> 0 <= 5) value = value * 16 + (byte | 0x20) - 0x57
    else return -1
  }
  return value
}
