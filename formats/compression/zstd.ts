import type { Json } from '../../src/base/json.js'
import type { BlockWriter, Compression } from '../../src/contracts/format.js'
import { type CompressionOptions, parseLevel, restoreProgress } from './compressor.js'
import { decodeStream } from './push-decoder.js'
import { compressZstd, loadZstdDecoder } from './zstd-codec.js'

const DESCRIPTOR_OFFSET = 4
const HAS_CHECKSUM = 0x04

let hasher: Promise<{ h64Raw(input: Uint8Array): bigint }> | undefined

/** The compressor has no setting for the checksum, without which damage would go unnoticed. */
async function checksummedFrame(content: Uint8Array, level: number): Promise<Uint8Array[]> {
  hasher ??= import('xxhash-wasm').then((library) => library.default())
  const frame = await compressZstd(content, level)
  frame[DESCRIPTOR_OFFSET]! |= HAS_CHECKSUM
  const checksum = Buffer.alloc(4)
  checksum.writeUInt32LE(Number((await hasher).h64Raw(content) & 0xffffffffn))
  return [frame, checksum]
}

/** Writes a frame for each block. Unlike gzip members, frames in a row are what every zstd reader expects. */
function createCompressor(level: number, restore: Json | undefined): BlockWriter<Uint8Array> {
  const progress = restoreProgress(restore, { hasFrame: false })
  const writeBlock = async (block: Uint8Array): Promise<Uint8Array[]> => {
    if (block.length === 0 && progress.hasFrame) return []
    const frame = await checksummedFrame(block, level)
    progress.hasFrame = true
    return frame
  }
  return { writeBlock, snapshot: () => ({ ...progress }), finish: () => writeBlock(new Uint8Array(0)) }
}

/** Zstandard, at level 3 unless told otherwise (1 to 22). */
export function zstd(options: CompressionOptions = {}): Compression {
  const level = parseLevel('zstd', options.level ?? 3, 22)
  return {
    name: 'zstd',
    extension: '.zst',
    decompress: (chunks, path) => decodeStream(async () => (await loadZstdDecoder())(), chunks, path, 'zstd'),
    createCompressor: (restore) => createCompressor(level, restore),
  }
}
