import { promisify } from 'node:util'
import { crc32, deflateRaw, deflateRawSync } from 'node:zlib'
import { excerpt } from '../../src/base/errors.js'
import { KiB, LIMITS } from '../../src/base/units.js'
import { viewOf } from '../../src/records/byte-buffer.js'
import { Damage, decodeWith } from '../binary/damage.js'
import { type BlockCodecName, loadBlockCodec } from '../compression/blocks.js'

const CHECKSUM_BYTES = 4
// Up to this size a block is deflated at once. The thread pool's timing would keep a simulated table from replaying.
const SMALL_BLOCK_BYTES = 16 * KiB

const BLOCK_CODECS = new Map<string, BlockCodecName>([
  ['deflate', 'deflate-raw'],
  ['snappy', 'snappy'],
  ['zstandard', 'zstd'],
  ['bzip2', 'bzip2'],
  ['xz', 'xz'],
])

/** Compresses a block, given the codec's name in the header. The result does not point into `block`. */
export async function compressBlock(codec: string, block: Uint8Array): Promise<Uint8Array[]> {
  if (codec === 'null') return [new Uint8Array(block)]
  // The fastest level, because deflate is the default and would otherwise take most of a job's time.
  if (codec === 'deflate') {
    const deflate = block.length <= SMALL_BLOCK_BYTES ? deflateRawSync : promisify(deflateRaw)
    return [await deflate(block, { level: 1, chunkSize: (block.length >> 1) + KiB })]
  }
  const compressed = await (await loadBlockCodec(BLOCK_CODECS.get(codec)!)).compress!(block)
  if (codec !== 'snappy') return [compressed]
  const checksum = new Uint8Array(CHECKSUM_BYTES)
  viewOf(checksum).setUint32(0, crc32(block))
  return [compressed, checksum]
}

export async function loadDecompressor(codec: string): Promise<(stored: Uint8Array) => Uint8Array> {
  if (codec === 'null') return (stored) => stored
  const name = BLOCK_CODECS.get(codec)
  if (name === undefined)
    throw new Damage(
      `the codec ${excerpt(codec)} is unknown`,
      'If the file is not damaged, write it again with deflate',
    )
  const blocks = await loadBlockCodec(name)
  const decompress = (stored: Uint8Array): Uint8Array =>
    decodeWith(`a block cannot be decompressed as ${codec}`, () => blocks.decompress(stored, LIMITS.blockBytes))
  if (codec !== 'snappy') return decompress
  return (stored) => {
    const end = stored.length - CHECKSUM_BYTES
    const block = decompress(stored.subarray(0, Math.max(0, end)))
    if (end < 0 || crc32(block) !== viewOf(stored).getUint32(end)) throw new Damage('a block fails its checksum')
    return block
  }
}
