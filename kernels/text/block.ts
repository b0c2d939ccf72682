// The block of text, and the cells that point into it, as formats/cells/cells.ts describes them.
import { CR, LF, ZERO } from '../bytes'

/** Where the block lies: at the first address of a workspace. Offsets count from here. */
export const BLOCK: usize = 2048

export const NULL: u32 = 1
export const TEXT: u32 = 2
export const ESCAPED: u32 = 3
export const NUMBER: u32 = 4
export const BOOLEAN: u32 = 5
export const OBJECT: u32 = 6
export const ARRAY: u32 = 7
export const TAG_BITS: u32 = 3
export const TAG_MASK: u32 = 7

/** No scan that succeeds ends at offset 0, so this stands for anything that is left to the general path. */
export const UNUSUAL: u32 = 0

export function byteAt(at: u32): u32 {
  return load<u8>(at, BLOCK)
}

export function fourAt(at: u32): u32 {
  return load<u32>(at, BLOCK)
}

export function sixteenAt(at: u32): v128 {
  return v128.load(at, BLOCK)
}

/** Above 9 for anything but a digit. */
export function digitAt(at: u32): u32 {
  return byteAt(at) - ZERO
}

/** Where the next line starts, if a line break lies at `at`. */
export function afterLineBreak(at: u32): u32 {
  const byte = byteAt(at)
  if (byte === LF) return at + 1
  if (byte !== CR) return UNUSUAL
  return byteAt(at + 1) === LF ? at + 2 : at + 1
}

let reachedOffset: u32 = 0

export function reach(offset: u32): void {
  reachedOffset = offset
}

/** The offset after the last record that a scan has taken. */
export function reached(): u32 {
  return reachedOffset
}
