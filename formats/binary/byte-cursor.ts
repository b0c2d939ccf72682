import { type ByteBuffer, viewOf } from '../../src/records/byte-buffer.js'
import { Damage } from './damage.js'

/** Reads bytes from front to back. Reading past the end throws `Damage`. */
export class ByteCursor {
  readonly bytes: Uint8Array
  readonly view: DataView
  at: number
  /** The upper half of the number that `varint64` or `zigzag64` read last. */
  high = 0

  constructor(bytes: Uint8Array, at = 0) {
    // One class of array keeps the decoders' loops monomorphic, and its `subarray` is cheaper than `Buffer`'s.
    this.bytes = new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.length)
    this.view = viewOf(bytes)
    this.at = at
  }

  get remaining(): number {
    return this.bytes.length - this.at
  }

  /** Moves on by `count` bytes, and returns where they start. */
  skip(count: number): number {
    const start = this.at
    if (!(count >= 0 && count <= this.bytes.length - start)) throw new Overrun(count)
    this.at = start + count
    return start
  }

  byte(): number {
    return this.bytes[this.skip(1)]!
  }

  /** The next bytes, without a copy. */
  take(count: number): Uint8Array {
    return this.bytes.subarray(this.skip(count), this.at)
  }

  uint32(): number {
    return this.view.getUint32(this.skip(4), true)
  }

  /** The lower half of an unsigned LEB128 number. Halves spare a `bigint` for each value. */
  varint64(): number {
    const { bytes } = this
    let at = this.at
    let low = 0
    let high = 0
    for (let shift = 0; ; shift += 7) {
      if (at >= bytes.length) throw new Overrun(1)
      const byte = bytes[at++]!
      if (shift < 32) low |= (byte & 0x7f) << shift
      if (shift === 28) high = (byte & 0x7f) >> 4
      else if (shift > 28) high |= (byte & 0x7f) << (shift - 32)
      if (shift === 63 && byte > 1) throw new Damage('a number has more than 64 bits')
      if (byte < 0x80) break
    }
    this.at = at
    this.high = high
    return low
  }

  /** The lower half of a zigzag number. */
  zigzag64(): number {
    const low = this.varint64()
    const { high } = this
    const sign = -(low & 1)
    this.high = (high >>> 1) ^ sign
    return ((low >>> 1) | (high << 31)) ^ sign
  }

  /** An unsigned count or size. Past 2^53 it is rounded, but then it fails every check of a size anyway. */
  varint(): number {
    const low = this.varint64()
    return this.high === 0 && low >= 0 ? low : (this.high >>> 0) * 2 ** 32 + (low >>> 0)
  }

  /** A signed count, size or offset, rounded like `varint`. */
  zigzag(): number {
    const low = this.zigzag64()
    return this.high === low >> 31 ? low : this.high * 2 ** 32 + (low >>> 0)
  }
}

/** The bytes ended too soon. */
export class Overrun extends Damage {
  readonly wantedBytes: number

  constructor(wantedBytes: number) {
    super(wantedBytes < 0 ? 'a length is negative' : 'the data ends before the length that it states')
    this.wantedBytes = wantedBytes
  }
}

/** Copies a run four bytes at a time, which for short values beats both a byte loop and `set`. */
export function copyRun(source: DataView, start: number, length: number, target: DataView, at: number): void {
  if (length < 4) {
    for (let index = 0; index < length; index++) target.setUint8(at + index, source.getUint8(start + index))
  } else if (length > 256) {
    const run = new Uint8Array(source.buffer, source.byteOffset + start, length)
    new Uint8Array(target.buffer, target.byteOffset + at, length).set(run)
  } else {
    const last = length - 4
    for (let index = 0; index < last; index += 4)
      target.setInt32(at + index, source.getInt32(start + index, true), true)
    target.setInt32(at + last, source.getInt32(start + last, true), true)
  }
}

/** Writes an unsigned 32-bit LEB128 number, and returns the offset after it. */
export function putVarint(target: Uint8Array, at: number, value: number): number {
  let rest = value
  let to = at
  while ((rest & ~0x7f) !== 0) {
    target[to++] = rest | 0x80
    rest >>>= 7
  }
  target[to] = rest
  return to + 1
}

/** An unsigned number of any width. */
export function writeBigVarint(out: ByteBuffer, value: bigint): void {
  let rest = value
  for (; rest > 127n; rest >>= 7n) out.writeByte(Number(rest & 127n) | 128)
  out.writeByte(Number(rest))
}
