/** Reads the numbers of Kafka's protocol. Offsets and times fit a double, so no `bigint` is made for them. */
export class WireCursor {
  readonly bytes: Buffer
  at: number

  constructor(bytes: Buffer, at = 0) {
    this.bytes = bytes
    this.at = at
  }

  int16(): number {
    return this.bytes.readInt16BE(this.skip(2))
  }

  int32(): number {
    return this.bytes.readInt32BE(this.skip(4))
  }

  int64(): number {
    return this.int32() * 2 ** 32 + (this.int32() >>> 0)
  }

  unsigned(): number {
    let value = 0
    for (let scale = 1; ; scale *= 128) {
      const byte = this.bytes[this.at++]
      if (byte === undefined) throw new RangeError('a number is cut short')
      value += (byte & 127) * scale
      if (byte < 128) return value
    }
  }

  zigzag(): number {
    const value = this.unsigned()
    return value % 2 === 0 ? value / 2 : -(value + 1) / 2
  }

  /** Returns where the bytes began. */
  skip(length: number): number {
    const start = this.at
    if (length < 0 || start + length > this.bytes.length) throw new RangeError('a field is cut short')
    this.at += length
    return start
  }

  take(length: number): Buffer {
    return this.bytes.subarray(this.skip(length), this.at)
  }
}
