import { excerpt } from '../../src/base/errors.js'
import { KiB } from '../../src/base/units.js'
import { ByteBuffer } from '../../src/records/byte-buffer.js'
import { Damage } from '../binary/damage.js'
import { decompressFrames } from '../binary/hadoop-framing.js'
import { type BlockCodec, type BlockCodecName, loadBlockCodec } from '../compression/blocks.js'
import { writeInt32 } from './primitives.js'

/** Hadoop's buffer has 256 KiB, and must also hold a chunk that compression made larger. */
const CHUNK_BYTES = 128 * KiB

const PACKAGE = 'org.apache.hadoop.io.compress'
/** By the names that the `compression` option has for them. */
export const WRITTEN_CODECS = {
  deflate: `${PACKAGE}.DefaultCodec`,
  gzip: `${PACKAGE}.GzipCodec`,
  bzip2: `${PACKAGE}.BZip2Codec`,
  snappy: `${PACKAGE}.SnappyCodec`,
  zstd: `${PACKAGE}.ZStandardCodec`,
  none: undefined,
}

/** By the last part of the class name, because several projects provide the same codec. */
const CODEC_CLASSES: ReadonlyMap<string, BlockCodecName> = new Map([
  ['DefaultCodec', 'deflate'],
  ['DeflateCodec', 'deflate'],
  ['GzipCodec', 'gzip'],
  ['BZip2Codec', 'bzip2'],
  ['ZStandardCodec', 'zstd'],
  ['ZstdCodec', 'zstd'],
  ['SnappyCodec', 'snappy'],
  ['Lz4Codec', 'lz4'],
  ['LzoCodec', 'lzo'],
])

/** A codec in Hadoop's framing. */
function framed(codec: BlockCodec): BlockCodec {
  const { compress } = codec
  return {
    decompress: (input, maxBytes) => decompressFrames(codec, input, maxBytes),
    ...(compress && {
      async compress(input) {
        const out = new ByteBuffer()
        writeInt32(out, input.length)
        for (let at = 0; at < input.length; at += CHUNK_BYTES) {
          const chunk = await compress(input.subarray(at, at + CHUNK_BYTES))
          writeInt32(out, chunk.length)
          out.writeBytes(chunk)
        }
        return out.view()
      },
    }),
  }
}

export async function loadHadoopCodec(className: string): Promise<BlockCodec> {
  const name = CODEC_CLASSES.get(className.slice(className.lastIndexOf('.') + 1))
  if (name === undefined) {
    const remedy = 'Write the file with deflate, gzip, bzip2, zstd, Snappy, LZ4 or LZO'
    throw new Damage(`its codec ${excerpt(className)} is not supported`, remedy)
  }
  const codec = await loadBlockCodec(name)
  return name === 'snappy' || name === 'lz4' || name === 'lzo' ? framed(codec) : codec
}
