import { type ByteBuffer, viewOf } from '../../src/records/byte-buffer.js'
import { SLACK_BYTES } from '../characters/ascii.js'

/** Writes into a `ByteBuffer` through a `DataView` too. Nothing counts as written before `finish`. */
export class Output {
  bytes: Buffer
  view: DataView
  at: number
  readonly #buffer: ByteBuffer
  readonly #start: number

  constructor(buffer: ByteBuffer) {
    this.#buffer = buffer
    this.#start = this.at = buffer.length
    this.bytes = buffer.bytes
    this.view = viewOf(buffer.bytes)
  }

  reserve(count: number): void {
    if (this.at + count + SLACK_BYTES > this.bytes.length) this.#grow(count + SLACK_BYTES)
  }

  writeByte(byte: number): void {
    this.reserve(1)
    this.bytes[this.at++] = byte
  }

  writeBytes(bytes: Uint8Array): void {
    this.reserve(bytes.length)
    this.bytes.set(bytes, this.at)
    this.at += bytes.length
  }

  writeText(text: string): void {
    this.reserve(text.length > 1024 ? Buffer.byteLength(text) : text.length * 3)
    this.at += this.bytes.write(text, this.at)
  }

  /** For a few characters of ASCII, such as a line break. */
  writeAscii(text: string): void {
    this.reserve(text.length)
    for (let index = 0; index < text.length; index++) this.bytes[this.at++] = text.charCodeAt(index)
  }

  finish(): void {
    this.#buffer.length = this.at
  }

  #grow(count: number): void {
    const buffer = this.#buffer
    buffer.length = this.at
    buffer.reserve(count)
    buffer.length = this.#start
    this.bytes = buffer.bytes
    this.view = viewOf(buffer.bytes)
  }
}
