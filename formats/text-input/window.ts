import { MalformedFileError } from '../../src/base/errors.js'
import { formatSize, LIMITS, MiB } from '../../src/base/units.js'
import type { StreamInput } from '../../src/contracts/format.js'
import { directReadOf } from '../../src/io/direct-read.js'
import { ByteBuffer, viewOf } from '../../src/records/byte-buffer.js'
import { NO_BYTES } from '../../src/records/column.js'
import { CR, isLineBreak, LF, SLACK_BYTES } from '../characters/ascii.js'
import { CHARSET_HEAD_BYTES, detectCharset, toUtf8, UTF8 } from '../characters/charset.js'

const MAX_DIRECT_BYTES = 1 * MiB

/** UTF-8 text to scan. Its memory is reused, and `SLACK_BYTES` follow it. */
export interface Block {
  readonly bytes: Buffer
  readonly view: DataView
  readonly length: number
  /** No text follows, so a record that is not complete here never will be. */
  readonly isLast: boolean
}

/**
 * A stretch of a file's text as UTF-8, which moves forward. In another character set, offsets count the bytes after
 * conversion, so such a file is read from its start by one split.
 */
export class TextWindow {
  readonly path: string
  charset = UTF8
  hasByteOrderMark = false
  /** Where in the text the window starts. */
  offset = 0
  /** How far into the input the chunks have come. */
  inputOffset = 0
  readonly #input: StreamInput
  readonly #growing: boolean
  readonly #buffer = new ByteBuffer()
  /** Undefined for as long as the input is read directly. */
  #chunks: AsyncIterator<Uint8Array> | undefined
  #pending: Uint8Array = NO_BYTES
  #drained = false

  constructor(input: StreamInput, growing: boolean) {
    this.path = input.path
    this.#input = input
    this.#growing = growing
  }

  get length(): number {
    return this.#buffer.length
  }

  /** The window reaches the end of what the input has. */
  get isDrained(): boolean {
    return this.#drained
  }

  /** Finds the character set, and moves to the first character. */
  async open(statedCharset: string | undefined): Promise<void> {
    await this.fill(CHARSET_HEAD_BYTES)
    const { charset, markBytes } = detectCharset(this.#buffer.view(), statedCharset)
    this.charset = charset
    this.hasByteOrderMark = markBytes > 0
    if (charset === UTF8) return this.advance(markBytes)
    const raw = this.#replay([Buffer.from(this.#buffer.view()), this.#pending], this.#openChunks())
    this.#restart(toUtf8(raw, { path: this.path, charset, growing: this.#growing }), 0)
  }

  /** Holds `count` bytes afterwards, unless the input ends first. The size of its chunks makes no difference. */
  async fill(count: number): Promise<void> {
    const buffer = this.#buffer
    while (buffer.length < count && !this.#drained) {
      const reading = this.#chunks === undefined ? this.#readDirectly(count - buffer.length) : undefined
      if (reading !== undefined) {
        const added = await reading
        buffer.length += added
        this.#drained = added === 0
        continue
      }
      if (this.#pending.length === 0) await this.#pull()
      const taken = Math.min(count - buffer.length, this.#pending.length)
      buffer.reserve(taken + SLACK_BYTES)
      buffer.writeBytes(this.#pending, 0, taken)
      this.#pending = this.#pending.subarray(taken)
    }
  }

  /** Like `fill`, but waits for one chunk at most. */
  async fillWithAvailable(count: number): Promise<void> {
    if (this.#pending.length === 0 && !this.#drained) await this.#pull()
    await this.fill(Math.min(count, this.length + this.#pending.length))
  }

  advance(count: number): void {
    if (count === 0) return
    const buffer = this.#buffer
    const dropped = Math.min(count, buffer.length)
    buffer.bytes.copyWithin(0, dropped, buffer.length)
    buffer.length -= dropped
    this.offset += dropped
  }

  /** Moves to an offset. Converted text can only be passed over. */
  async seek(offset: number): Promise<void> {
    const isAhead = offset >= this.offset
    if (isAhead && (this.charset !== UTF8 || offset <= this.offset + this.length + this.#pending.length)) {
      for (
        this.advance(offset - this.offset);
        this.offset < offset && !this.#drained;
        this.advance(offset - this.offset)
      )
        await this.fill(Math.min(offset - this.offset, 1 << 20))
      return
    }
    await this.close()
    this.#restart(undefined, offset)
  }

  /** All the bytes in the window, with a zero after them that stops any scan. */
  block(): Block {
    this.#buffer.bytes[this.length] = 0
    return this.#block(this.length, this.#drained && !this.#growing)
  }

  /** The whole lines in the window. A last line without a line break gets one, unless the file is still growing. */
  lines(): Block {
    const { bytes } = this.#buffer
    let length = this.length
    if (this.#drained && !this.#growing) {
      if (length > 0 && !isLineBreak(bytes[length - 1])) bytes[length++] = LF
      bytes[length] = 0
      return this.#block(length, true)
    }
    // An LF may yet follow.
    if (length > 0 && bytes[length - 1] === CR) length--
    const afterFeed = bytes.subarray(0, length).lastIndexOf(LF) + 1
    return this.#block(afterFeed + bytes.subarray(afterFeed, length).lastIndexOf(CR) + 1, false)
  }

  /** The size to try next when no whole record fits in the window. */
  largerSize(line: number | undefined, remedy: string): number {
    if (this.length <= LIMITS.recordBytes) return Math.min(this.length * 2 + 1, LIMITS.recordBytes + 2)
    const problem = `a record is longer than the limit of ${formatSize(LIMITS.recordBytes)}`
    throw new MalformedFileError({ path: this.path, offsetBytes: this.offset, line, problem, remedy })
  }

  async close(): Promise<void> {
    if (!this.#drained) await this.#chunks?.return?.()
  }

  #block(length: number, isLast: boolean): Block {
    const { bytes } = this.#buffer
    return { bytes, view: viewOf(bytes), length, isLast }
  }

  #readDirectly(count: number): Promise<number> | undefined {
    const read = directReadOf(this.#input.open)
    if (read === undefined) return undefined
    const buffer = this.#buffer
    const wanted = Math.min(count, MAX_DIRECT_BYTES)
    buffer.reserve(wanted + SLACK_BYTES)
    return read(buffer.bytes.subarray(buffer.length, buffer.length + wanted), this.offset + buffer.length)
  }

  #openChunks(): AsyncIterator<Uint8Array> {
    this.#chunks ??= this.#input.open(this.offset + this.length)[Symbol.asyncIterator]()
    return this.#chunks
  }

  async #pull(): Promise<void> {
    const next = await this.#openChunks().next()
    if (next.done) this.#drained = true
    else this.#pending = next.value
  }

  #restart(chunks: AsyncIterable<Uint8Array> | undefined, offset: number): void {
    this.#chunks = chunks?.[Symbol.asyncIterator]()
    this.#pending = NO_BYTES
    this.#buffer.length = 0
    this.#drained = false
    this.offset = offset
  }

  async *#replay(taken: readonly Uint8Array[], rest: AsyncIterator<Uint8Array>): AsyncIterable<Uint8Array> {
    try {
      for (
        let next: IteratorResult<Uint8Array> = { value: Buffer.concat(taken) };
        !next.done;
        next = await rest.next()
      ) {
        this.inputOffset += next.value.length
        yield next.value
      }
    } finally {
      await rest.return?.()
    }
  }
}
