import { createRequire } from 'node:module'
import { promisify } from 'node:util'
import zlib from 'node:zlib'
import type * as Snappy from 'snappy'
import { UsageError } from '../../src/base/errors.js'
import { KiB } from '../../src/base/units.js'
import { DamageError, tooLarge } from './damage.js'
import { decodeBlock, type PushDecoder } from './push-decoder.js'

/** `deflate` has the zlib wrapper. `snappy`, `lz4` and `lzo` have no framing at all. */
export type BlockCodecName =
  'snappy' | 'gzip' | 'deflate' | 'deflate-raw' | 'zstd' | 'brotli' | 'lz4' | 'lzo' | 'bzip2' | 'xz'

/** Compresses the pages and blocks inside a file, each on its own. */
export interface BlockCodec {
  /** Throws a `DamageError` if the block is damaged or holds more than `maxBytes`. The result may be unaligned. */
  decompress(input: Uint8Array, maxBytes: number): Uint8Array
  compress?(input: Uint8Array): Promise<Uint8Array>
}

/** The longest copy that Snappy has makes 64 bytes out of 3. */
const SNAPPY_MAX_RATIO = 22

function snappyLength(input: Uint8Array): number {
  let length = 0
  for (let index = 0; index < Math.min(5, input.length); index++) {
    length += (input[index]! & 127) * 128 ** index
    if (input[index]! < 128) break
  }
  return length
}

async function loadSnappy(): Promise<BlockCodec> {
  // An import takes three times as long, because Node searches the library's source for its exports.
  const { compressSync, uncompressSync } = createRequire(import.meta.url)('snappy') as typeof Snappy
  return {
    decompress(input, maxBytes) {
      const length = snappyLength(input)
      if (length > input.length * SNAPPY_MAX_RATIO) throw new DamageError('a Snappy block states a false length')
      if (length > maxBytes) throw tooLarge('a decompressed block', maxBytes)
      try {
        return uncompressSync(input, { asBuffer: true }) as Buffer
      } catch (cause) {
        throw new DamageError('a Snappy block is damaged', undefined, cause)
      }
    },
    // The thread pool would cost about a tenth more processor time at the size of a page.
    compress: async (input) => compressSync(input),
  }
}

function zlibCodec(
  inflate: (input: Uint8Array, options: zlib.ZlibOptions) => Buffer,
  deflate?: (input: Uint8Array, options: zlib.ZlibOptions) => Promise<Buffer>,
): BlockCodec {
  const decompress = (input: Uint8Array, maxBytes: number): Uint8Array => {
    // One chunk that holds everything saves a copy.
    const chunkSize = Math.max(zlib.constants.Z_MIN_CHUNK, Math.min(maxBytes + 1, input.length * 8 + 4 * KiB))
    let output: Buffer | undefined
    try {
      output = inflate(input, { chunkSize, maxOutputLength: Math.max(1, maxBytes) })
    } catch (cause) {
      const { code, message } = cause as NodeJS.ErrnoException
      if (code !== 'ERR_BUFFER_TOO_LARGE') throw new DamageError(`a block is damaged (${message})`, undefined, cause)
    }
    if (output === undefined || output.length > maxBytes) throw tooLarge('a decompressed block', maxBytes)
    return output
  }
  if (deflate === undefined) return { decompress }
  return { decompress, compress: (input) => deflate(input, { chunkSize: (input.length >> 1) + KiB }) }
}

function decoding(createDecoder: () => PushDecoder): BlockCodec['decompress'] {
  return (input, maxBytes) => decodeBlock(createDecoder(), input, maxBytes)
}

const LOADERS: Readonly<Record<BlockCodecName, () => Promise<BlockCodec>>> = {
  snappy: loadSnappy,
  gzip: async () => zlibCodec(zlib.gunzipSync, promisify(zlib.gzip)),
  deflate: async () => zlibCodec(zlib.inflateSync, promisify(zlib.deflate)),
  'deflate-raw': async () => zlibCodec(zlib.inflateRawSync, promisify(zlib.deflateRaw)),
  brotli: async () => zlibCodec(zlib.brotliDecompressSync),
  async zstd() {
    const { compressZstd, loadZstdDecoder } = await import('./zstd-codec.js')
    return { decompress: decoding(await loadZstdDecoder()), compress: (input) => compressZstd(input) }
  },
  lz4: async () => ({ decompress: (await import('./lz4.js')).decompressLz4 }),
  lzo: async () => ({ decompress: (await import('./lzo.js')).decompressLzo }),
  async bzip2() {
    const { Bzip2Decoder } = await import('./bzip2-decoder.js')
    const { bzip2 } = await import('./bzip2.js')
    const compress = async (input: Uint8Array): Promise<Uint8Array> => {
      const writer = bzip2().createCompressor!()
      return Buffer.concat([...(await writer.writeBlock(input)), ...(await writer.finish())])
    }
    return { decompress: decoding(() => new Bzip2Decoder()), compress }
  },
  async xz() {
    const { loadXzDecoder } = await import('./xz.js')
    return { decompress: decoding(await loadXzDecoder()) }
  },
}

const loaded = new Map<BlockCodecName, Promise<BlockCodec>>()

/** Loads the codec's library on first use. */
export function loadBlockCodec(name: BlockCodecName): Promise<BlockCodec> {
  const codec = loaded.get(name) ?? LOADERS[name]()
  loaded.set(name, codec)
  return codec
}

/** What the `compression` option of a format stands for, or a `UsageError` that lists the choices. */
export function chooseCompression<T>(format: string, choices: Readonly<Record<string, T>>, name: string): T {
  const key = String(name).toLowerCase()
  if (Object.hasOwn(choices, key)) return choices[key]!
  throw new UsageError({
    problem: `${format} cannot be written with the compression ${JSON.stringify(name)}`,
    remedy: `Set compression (--compression) to one of ${Object.keys(choices).join(', ')}`,
  })
}
