export const TAB = 0x09
export const LF = 0x0a
export const CR = 0x0d
export const SPACE = 0x20
export const QUOTE = 0x22
export const PLUS = 0x2b
export const COMMA = 0x2c
export const MINUS = 0x2d
export const POINT = 0x2e
export const ZERO = 0x30
export const COLON = 0x3a
export const OPEN_BRACKET = 0x5b
export const BACKSLASH = 0x5c
export const CLOSE_BRACKET = 0x5d
export const OPEN_BRACE = 0x7b
export const CLOSE_BRACE = 0x7d

/** Loops that move four bytes at a time may touch this many bytes past the end of their data. */
export const SLACK_BYTES = 8

export function isLineBreak(byte: number | undefined): boolean {
  return byte === LF || byte === CR
}

/** The first CR or LF from `at` on. There must be one. */
export function findLineBreak(bytes: Uint8Array, at: number): number {
  while (bytes[at] !== LF && bytes[at] !== CR) at++
  return at
}

/** Where the next line starts, given the first byte of a line break. */
export function afterLineBreak(bytes: Uint8Array, at: number): number {
  return bytes[at] === CR && bytes[at + 1] === LF ? at + 2 : at + 1
}

/** CR, LF and CRLF count once each. */
export function countLineBreaks(bytes: Uint8Array, start: number, end: number): number {
  let count = 0
  for (let at = start; at < end; at++) {
    const byte = bytes[at]!
    if (byte <= CR && (byte === LF || (byte === CR && bytes[at + 1] !== LF))) count++
  }
  return count
}

/** Copies four bytes at a time, which beats a native call for short runs. Both sides need `SLACK_BYTES`. */
export function copyWords(source: DataView, start: number, end: number, target: DataView, at: number): void {
  for (let from = start, to = at; from < end; from += 4, to += 4) target.setInt32(to, source.getInt32(from, true), true)
}

/** Which of four bytes, read little-endian, is the first to have its top bit set. */
export function firstMarked(marks: number): number {
  return (31 - Math.clz32(marks & -marks)) >> 3
}
