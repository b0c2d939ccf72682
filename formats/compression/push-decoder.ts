import { setImmediate } from 'node:timers/promises'
import { joinChunks } from '../../src/records/byte-buffer.js'
import { inFile, tooLarge } from './damage.js'

/** A synchronous decoder of concatenated members. It yields chunks of bounded size, and throws `DamageError`s. */
export interface PushDecoder {
  push(input: Uint8Array): Iterable<Uint8Array>
  /** The input is over: yields what is left, and throws if a member is unfinished. */
  end(): Iterable<Uint8Array>
  /** Frees memory that the garbage collector cannot see. */
  dispose?(): void
}

export function decodeBlock(decoder: PushDecoder, input: Uint8Array, maxBytes: number): Uint8Array {
  const parts: Uint8Array[] = []
  let sizeBytes = 0
  const collect = (chunks: Iterable<Uint8Array>): void => {
    for (const chunk of chunks) {
      sizeBytes += chunk.length
      if (sizeBytes > maxBytes) throw tooLarge('a decompressed block', maxBytes)
      parts.push(chunk)
    }
  }
  try {
    collect(decoder.push(input))
    collect(decoder.end())
    return joinChunks(parts)
  } finally {
    decoder.dispose?.()
  }
}

export async function* decodeStream(
  createDecoder: () => Promise<PushDecoder>,
  chunks: AsyncIterable<Uint8Array>,
  path: string,
  codec: string,
): AsyncGenerator<Uint8Array> {
  const decoder = await createDecoder()
  try {
    for await (const chunk of chunks) {
      for (const output of decoder.push(chunk)) {
        yield output
        // One chunk of input can hold gigabytes: timers and signals must get their turn.
        await setImmediate()
      }
    }
    yield* decoder.end()
  } catch (error) {
    throw inFile(error, path, codec)
  } finally {
    decoder.dispose?.()
  }
}
