import { MiB } from '../../src/base/units.js'
import { joinChunks } from '../../src/records/byte-buffer.js'
import { ByteCursor } from '../binary/byte-cursor.js'
import { checkSize, Damage, decodeWith } from '../binary/damage.js'
import type { BlockCodec } from '../compression/blocks.js'

/** A chunk that is stored as it is has 23 bits for its length, so writers make none larger. */
const MAX_CHUNK_BYTES = 8 * MiB

/** One stream of a stripe, decompressed a chunk at a time. */
export class StreamReader {
  readonly #codec: BlockCodec | undefined
  readonly #chunks: ByteCursor
  #window: ByteCursor

  constructor(bytes: Uint8Array, codec: BlockCodec | undefined) {
    const nothing = bytes.subarray(0, 0)
    this.#codec = codec
    this.#chunks = new ByteCursor(codec ? bytes : nothing)
    this.#window = new ByteCursor(codec ? nothing : bytes)
  }

  /** A cursor with at least this many bytes before it, or with all that are left. Valid until the next call. */
  window(sizeBytes: number): ByteCursor {
    let available = this.#window.remaining
    if (available >= sizeBytes || this.#chunks.remaining === 0) return this.#window
    const parts = available > 0 ? [this.#window.take(available)] : []
    while (available < sizeBytes && this.#chunks.remaining > 0) {
      const chunk = this.#nextChunk()
      available = checkSize('a section', available + chunk.length)
      parts.push(chunk)
    }
    this.#window = new ByteCursor(joinChunks(parts))
    return this.#window
  }

  take(sizeBytes: number): Uint8Array {
    return this.window(checkSize('the values of one batch', sizeBytes)).take(sizeBytes)
  }

  takeAll(): Uint8Array {
    return this.take(this.window(Infinity).remaining)
  }

  #nextChunk(): Uint8Array {
    const chunks = this.#chunks
    const header = chunks.byte() | (chunks.byte() << 8) | (chunks.byte() << 16)
    const bytes = chunks.take(header >> 1)
    return header & 1 ? bytes : decodeWith('a chunk is damaged', () => this.#codec!.decompress(bytes, MAX_CHUNK_BYTES))
  }
}

export function outOfRange(): Damage {
  return new Damage('a value does not fit the type of its column')
}

/** A stream as chunks with their headers, or as it is without a codec. The result never points into `bytes`. */
export async function compressChunks(
  bytes: Uint8Array,
  codec: BlockCodec | undefined,
  chunkBytes: number,
): Promise<Uint8Array[]> {
  if (codec === undefined) return [new Uint8Array(bytes)]
  const chunks: Uint8Array[] = []
  for (let at = 0; at < bytes.length; at += chunkBytes) {
    const original = bytes.subarray(at, at + chunkBytes)
    // Any chunk may be stored as it is, so a codec that is only read will do.
    const smaller = (await codec.compress?.(original)) ?? original
    const stored = smaller.length < original.length ? smaller : original
    const header = stored.length * 2 + (stored === original ? 1 : 0)
    chunks.push(Buffer.concat([Uint8Array.of(header, header >> 8, header >> 16), stored]))
  }
  return chunks
}
