import { joinChunks } from '../../src/records/byte-buffer.js'
import { cutShort, inFile } from './damage.js'

/** Reads a stream of chunks in pieces of the caller's choosing. */
export class ChunkReader {
  /** The number of bytes handed out so far. */
  offsetBytes = 0
  readonly #source: AsyncIterator<Uint8Array>
  readonly #returned: Uint8Array[] = []

  constructor(chunks: AsyncIterable<Uint8Array>) {
    this.#source = chunks[Symbol.asyncIterator]()
  }

  /** The next bytes, at least one. Undefined at the end. */
  async next(): Promise<Uint8Array | undefined> {
    let chunk = this.#returned.pop()
    while (chunk === undefined || chunk.length === 0) {
      const result = await this.#source.next()
      if (result.done) return undefined
      chunk = result.value
    }
    this.offsetBytes += chunk.length
    return chunk
  }

  /** Puts bytes back, to be read first. */
  unread(bytes: Uint8Array): void {
    if (bytes.length > 0) this.#returned.push(bytes)
    this.offsetBytes -= bytes.length
  }

  /** Fewer than `count` bytes only at the end. A count that lies allocates no more than the stream holds. */
  async takeUpTo(count: number): Promise<Buffer> {
    const parts: Uint8Array[] = []
    for (let missing = count; missing > 0; ) {
      const chunk = await this.next()
      if (chunk === undefined) break
      parts.push(chunk.subarray(0, missing))
      this.unread(chunk.subarray(missing))
      missing -= chunk.length
    }
    return joinChunks(parts)
  }

  async take(count: number): Promise<Buffer> {
    const bytes = await this.takeUpTo(count)
    if (bytes.length < count) throw cutShort()
    return bytes
  }

  async peek(count: number): Promise<Buffer> {
    const bytes = await this.takeUpTo(count)
    this.unread(bytes)
    return bytes
  }

  async close(): Promise<void> {
    await this.#source.return?.()
  }
}

/** Runs a decoder over the content of a file, names the file in its errors, and closes the source. */
export async function* readChunks<T>(
  chunks: AsyncIterable<Uint8Array>,
  path: string,
  kind: string,
  decode: (input: ChunkReader) => AsyncIterable<T>,
): AsyncGenerator<T> {
  const input = new ChunkReader(chunks)
  try {
    yield* decode(input)
  } catch (error) {
    throw inFile(error, path, kind)
  } finally {
    await input.close()
  }
}
