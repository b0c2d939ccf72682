import { ByteBuffer, viewOf } from '../../src/records/byte-buffer.js'
import { copyRun, putVarint } from '../binary/byte-cursor.js'

/** A buffer that takes Avro's primitives. */
export class Output extends ByteBuffer {
  #view = viewOf(this.bytes)

  override reserve(count: number): void {
    if (this.length + count <= this.bytes.length) return
    super.reserve(count)
    this.#view = viewOf(this.bytes)
  }

  writeInt(value: number): void {
    this.reserve(5)
    this.length = putVarint(this.bytes, this.length, (value << 1) ^ (value >> 31))
  }

  /** Takes the two halves of the number, so that no `bigint` is made. */
  writeLong(low: number, high: number): void {
    this.reserve(10)
    const sign = high >> 31
    let restLow = (low << 1) ^ sign
    let restHigh = ((high << 1) | (low >>> 31)) ^ sign
    const { bytes } = this
    let at = this.length
    while (restHigh !== 0) {
      bytes[at++] = restLow | 0x80
      restLow = (restLow >>> 7) | (restHigh << 25)
      restHigh >>>= 7
    }
    this.length = putVarint(bytes, at, restLow)
  }

  writeWord(word: number): void {
    this.reserve(4)
    this.#view.setInt32(this.length, word, true)
    this.length += 4
  }

  /** Bytes or text, after their length. */
  writeSized(source: DataView, start: number, length: number): void {
    this.reserve(5 + length)
    const at = putVarint(this.bytes, this.length, length << 1)
    copyRun(source, start, length, this.#view, at)
    this.length = at + length
  }

  writeString(text: string): void {
    this.writeInt(Buffer.byteLength(text))
    this.writeText(text)
  }
}
