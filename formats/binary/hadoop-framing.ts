import { createHash } from 'node:crypto'
import { joinChunks } from '../../src/records/byte-buffer.js'
import type { BlockCodec } from '../compression/blocks.js'
import { tooLarge } from '../compression/damage.js'
import { ByteCursor } from './byte-cursor.js'

export const SYNC_BYTES = 16

/** What separates the blocks of an Avro file or a SequenceFile. It follows from the path, so a replayed job writes the same bytes. */
export function syncMarkerFor(path: string): Buffer {
  return createHash('sha256').update(path).digest().subarray(0, SYNC_BYTES)
}

/** Hadoop's framing of codecs that have none: a decompressed size, then chunks with their sizes until it is reached. */
export function decompressFrames(codec: BlockCodec, input: Uint8Array, maxBytes: number): Uint8Array {
  const cursor = new ByteCursor(input)
  const nextSize = (): number => cursor.view.getInt32(cursor.skip(4))
  const parts: Uint8Array[] = []
  for (let totalBytes = 0; cursor.remaining > 0; ) {
    let missingBytes = nextSize() >>> 0
    totalBytes += missingBytes
    if (totalBytes > maxBytes) throw tooLarge('a decompressed block', maxBytes)
    while (missingBytes > 0) {
      parts.push(codec.decompress(cursor.take(nextSize()), missingBytes))
      missingBytes -= parts.at(-1)!.length
    }
  }
  return joinChunks(parts)
}
