import type { Json } from '../../src/base/json.js'
import type { BlockWriter, Compression } from '../../src/contracts/format.js'
import { BitWriter, encodeBlock, endStream } from './bzip2-encoder.js'
import { BLOCK_BYTES_PER_LEVEL, combineCrc, STREAM_MAGIC } from './bzip2-format.js'
import { type CompressionOptions, parseLevel, restoreProgress } from './compressor.js'
import { decodeStream } from './push-decoder.js'

/** The room that the reference encoder leaves in a block, and that some decoders count on. */
const BLOCK_SLACK_BYTES = 20

/** Writes a single stream, because some readers stop after the first. Blocks end inside a byte, which the snapshot holds. */
function createCompressor(level: number, restore: Json | undefined): BlockWriter<Uint8Array> {
  const progress = restoreProgress(restore, { level, hasHeader: false, crc: 0, pending: 0, pendingBits: 0 })
  const append = async (write: (bits: BitWriter) => void): Promise<Uint8Array[]> => {
    const bits = new BitWriter(progress.pending, progress.pendingBits)
    if (!progress.hasHeader) {
      bits.write(24, STREAM_MAGIC)
      bits.write(8, 0x30 + progress.level)
    }
    write(bits)
    Object.assign(progress, { hasHeader: true, pending: bits.pending, pendingBits: bits.pendingBits })
    return [bits.out.view()]
  }
  return {
    writeBlock: (block) =>
      append((bits) => {
        const capacity = progress.level * BLOCK_BYTES_PER_LEVEL - BLOCK_SLACK_BYTES
        for (let at = 0; at < block.length; ) {
          const { consumed, crc } = encodeBlock(bits, block.subarray(at), capacity)
          progress.crc = combineCrc(progress.crc, crc)
          at += consumed
        }
      }),
    snapshot: () => ({ ...progress }),
    finish: () => append((bits) => endStream(bits, progress.crc)),
  }
}

/** bzip2, at level 9 unless told otherwise (1 to 9). */
export function bzip2(options: CompressionOptions = {}): Compression {
  const level = parseLevel('bzip2', options.level ?? 9, 9)
  return {
    name: 'bzip2',
    extension: '.bz2',
    decompress: (chunks, path) =>
      decodeStream(async () => new (await import('./bzip2-decoder.js')).Bzip2Decoder(), chunks, path, 'bzip2'),
    createCompressor: (restore) => createCompressor(level, restore),
  }
}
