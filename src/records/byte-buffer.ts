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

export function bytesOf(array: ArrayBufferView): Uint8Array {
  return new Uint8Array(array.buffer, array.byteOffset, array.byteLength)
}

/** The same memory, with `Buffer`'s methods. */
export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)
}

/** Bytes with any content, for a caller that shows only those it has filled. Zeroing large ones takes as long as filling. */
export function uninitialized(length: number): Uint8Array {
  return length < 4096 ? new Uint8Array(length) : new Uint8Array(Buffer.allocUnsafeSlow(length).buffer, 0, length)
}

export function sizeOf(parts: readonly Uint8Array[]): number {
  return parts.reduce((sum, part) => sum + part.length, 0)
}

/** Copies only if there are several. */
export function joinChunks(parts: readonly Uint8Array[]): Buffer {
  return parts.length === 1 ? asBuffer(parts[0]!) : Buffer.concat(parts)
}

export function viewOf(array: ArrayBufferView): DataView {
  return new DataView(array.buffer, array.byteOffset, array.byteLength)
}
