import type { StreamReader } from '../stream.js'

const MIN_RUN = 3
const MAX_LITERALS = 128

/** Run-length encoded bytes. */
export class ByteReader {
  readonly #stream: StreamReader
  #pending: Uint8Array = new Uint8Array(0)

  constructor(stream: StreamReader) {
    this.#stream = stream
  }

  read(count: number): Uint8Array<ArrayBuffer> {
    const bytes = new Uint8Array(count)
    for (let at = 0; at < count; ) {
      if (this.#pending.length === 0) this.#pending = this.#nextRun()
      const part = this.#pending.subarray(0, count - at)
      bytes.set(part, at)
      at += part.length
      this.#pending = this.#pending.subarray(part.length)
    }
    return bytes
  }

  #nextRun(): Uint8Array {
    const cursor = this.#stream.window(1 + MAX_LITERALS)
    const header = cursor.byte()
    return header < 128 ? new Uint8Array(header + MIN_RUN).fill(cursor.byte()) : cursor.take(256 - header)
  }
}

/** Bits in run-length encoded bytes, the highest first. */
export class BooleanReader {
  readonly #bytes: ByteReader
  #byte = 0
  #bitsLeft = 0

  constructor(stream: StreamReader) {
    this.#bytes = new ByteReader(stream)
  }

  /** A byte for each. */
  read(count: number): Uint8Array {
    const bytes = this.#bytes.read(Math.ceil(Math.max(0, count - this.#bitsLeft) / 8))
    const flags = new Uint8Array(count)
    for (let index = 0, at = 0; index < count; index++) {
      if (this.#bitsLeft === 0) {
        this.#byte = bytes[at++]!
        this.#bitsLeft = 8
      }
      flags[index] = (this.#byte >> --this.#bitsLeft) & 1
    }
    return flags
  }
}
