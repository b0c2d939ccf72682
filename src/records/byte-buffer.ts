/** Bytes that grow at the end. Hot loops may `reserve`, then write into `bytes` and move `length` themselves. */
export class ByteBuffer {
  bytes: Buffer
  length = 0

  constructor(capacity = 0) {
    this.bytes = Buffer.allocUnsafeSlow(capacity)
  }

  /** Makes room for `count` more bytes. This may replace `bytes`. */
  reserve(count: number): void {
    if (this.length + count <= this.bytes.length) return
    const grown = Buffer.allocUnsafeSlow(Math.max(this.length + count, this.bytes.length * 2, 64))
    this.bytes.copy(grown, 0, 0, this.length)
    this.bytes = grown
  }

  writeByte(byte: number): void {
    this.reserve(1)
    this.bytes[this.length++] = byte
  }

  writeBytes(source: Uint8Array, start = 0, end = source.length): void {
    this.reserve(end - start)
    copyBytes(source, start, end, this.bytes, this.length)
    this.length += end - start
  }

  /** Appends as UTF-8. */
  writeText(text: string): void {
    this.reserve(text.length > 1024 ? Buffer.byteLength(text) : text.length * 3)
    this.length += this.bytes.write(text, this.length)
  }

  /** The content so far, without a copy. */
  view(): Buffer {
    return this.bytes.subarray(0, this.length)
  }
}

/** Copies short runs by hand, because `subarray` allocates. */
export function copyBytes(source: Uint8Array, start: number, end: number, target: Uint8Array, at: number): void {
  if (end - start > 48) target.set(source.subarray(start, end), at)
  else for (let from = start, to = at; from < end; ) target[to++] = source[from++]!
}

/** How far `moveRun` may go past the end of a run, on both sides. */
export const MOVE_SLACK_BYTES = 16

/** Copies a short run in steps of 16 bytes, so that the processor can foresee their number although lengths vary. */
export function moveRun(source: DataView, start: number, length: number, target: DataView, at: number): void {
  for (let from = start, to = at; from < start + length; from += 16, to += 16) {
    target.setInt32(to, source.getInt32(from, true), true)
    target.setInt32(to + 4, source.getInt32(from + 4, true), true)
    target.setInt32(to + 8, source.getInt32(from + 8, true), true)
    target.setInt32(to + 12, source.getInt32(from + 12, true), true)
  }
}

/** The same memory, with `Buffer`'s methods. */
export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)
}

/** Bytes with any content, for a caller that fills them all. Zeroing large ones would take as long as that does. */
export function uninitialized(length: number): Uint8Array {
  return length < 4096 ? new Uint8Array(length) : new Uint8Array(Buffer.allocUnsafeSlow(length).buffer, 0, length)
}
