import { checkSize, Damage, decodeWith } from '../binary/damage.js'
import { decompressFrames } from '../binary/hadoop-framing.js'
import { type BlockCodec, loadBlockCodec } from '../compression/blocks.js'
import { Codec } from './constants.js'

export interface PageCompressor {
  readonly codec: number
  /** The result does not point into `page`. */
  compress(page: Uint8Array): Promise<Uint8Array>
}

/** Returns exactly `sizeBytes`, or throws `Damage`. */
export type PageDecompressor = (input: Uint8Array, sizeBytes: number) => Uint8Array

const BLOCK_CODECS = new Map<number, Parameters<typeof loadBlockCodec>[0]>([
  [Codec.snappy, 'snappy'],
  [Codec.gzip, 'gzip'],
  [Codec.lzo, 'lzo'],
  [Codec.brotli, 'brotli'],
  [Codec.lz4Hadoop, 'lz4'],
  [Codec.zstd, 'zstd'],
  [Codec.lz4, 'lz4'],
])

export async function loadCompressor(codec: number): Promise<PageCompressor> {
  if (codec === Codec.none) return { codec, compress: async (page) => new Uint8Array(page) }
  const blocks = await loadBlockCodec(BLOCK_CODECS.get(codec)!)
  return { codec, compress: (page) => blocks.compress!(page) }
}

export async function loadDecompressor(codec: number): Promise<PageDecompressor> {
  if (codec === Codec.none) return (input) => input
  const name = BLOCK_CODECS.get(codec)
  if (name === undefined)
    throw new Damage(`compression codec ${codec} is unknown`, 'If the file is not damaged, write it again with zstd')
  const blocks = await loadBlockCodec(name)
  const mayHaveFrames = codec === Codec.lz4Hadoop || codec === Codec.lzo
  return (input, sizeBytes) => {
    if (checkSize('a page', sizeBytes) === 0) return input.subarray(0, 0)
    const page =
      (mayHaveFrames ? tryHadoopFrames(blocks, input, sizeBytes) : undefined) ??
      decodeWith(`a page cannot be decompressed as ${name}`, () => blocks.decompress(input, sizeBytes))
    if (page.length !== sizeBytes) throw new Damage(`a page has ${page.length} bytes, but says it has ${sizeBytes}`)
    return page
  }
}

/** Writers disagree on whether these codecs have Hadoop's framing, and nothing but trying tells. */
function tryHadoopFrames(blocks: BlockCodec, input: Uint8Array, sizeBytes: number): Uint8Array | undefined {
  try {
    const page = decompressFrames(blocks, input, sizeBytes)
    return page.length === sizeBytes ? page : undefined
  } catch {
    return undefined
  }
}
