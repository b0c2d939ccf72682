import { promisify } from 'node:util'
import zlib from 'node:zlib'
import type { Json } from '../../src/base/json.js'
import { KiB } from '../../src/base/units.js'
import type { BlockWriter, Compression } from '../../src/contracts/format.js'
import { type ChunkReader, readChunks } from './chunk-reader.js'
import { type CompressionOptions, parseLevel, restoreProgress } from './compressor.js'
import { DamageError, trailingBytes } from './damage.js'
import { inflate } from './inflate.js'

/** An empty block that is marked as the last. */
const FINAL_BLOCK = [3, 0]
const deflateRaw = promisify(zlib.deflateRaw)

const ADLER_MODULUS = 65521
/** The sums stay below 2^31 for this many bytes. */
const ADLER_RUN_BYTES = 3800

/** The checksum of zlib and lzop, which `node:zlib` does not export. */
export function adler32(bytes: Uint8Array, previous = 1): number {
  let low = previous & 0xffff
  let high = previous >>> 16
  for (let at = 0; at < bytes.length; ) {
    for (const end = Math.min(bytes.length, at + ADLER_RUN_BYTES); at < end; at++) {
      low = (low + bytes[at]!) | 0
      high = (high + low) | 0
    }
    low %= ADLER_MODULUS
    high %= ADLER_MODULUS
  }
  return ((high << 16) | low) >>> 0
}

/** What surrounds a deflate stream. */
interface Wrapper {
  readonly header: readonly number[]
  checksum(bytes: Uint8Array, previous?: number): number
  trailer(checksum: number, sizeBytes: number): Uint8Array
}

const GZIP: Wrapper = {
  header: [0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 255],
  checksum: zlib.crc32,
  trailer(checksum, sizeBytes) {
    const trailer = Buffer.alloc(8)
    trailer.writeUInt32LE(checksum)
    trailer.writeUInt32LE(sizeBytes % 2 ** 32, 4)
    return trailer
  },
}

const ZLIB: Wrapper = {
  header: [0x78, 0x9c],
  checksum: adler32,
  trailer: (checksum) => Uint8Array.of(checksum >>> 24, checksum >>> 16, checksum >>> 8, checksum),
}

/**
 * Writes a single member, because some readers stop after the first. Each block ends on a byte and refers to no
 * earlier one, so the running checksum is all that is needed to continue.
 */
function createCompressor(wrapper: Wrapper, level: number, restore: Json | undefined): BlockWriter<Uint8Array> {
  let progress = restoreProgress(restore, { checksum: wrapper.checksum(Buffer.alloc(0)), sizeBytes: 0 })
  const header = (): Uint8Array[] => (progress.sizeBytes === 0 ? [Uint8Array.from(wrapper.header)] : [])
  return {
    async writeBlock(block) {
      if (block.length === 0) return []
      const options = { level, finishFlush: zlib.constants.Z_SYNC_FLUSH, chunkSize: (block.length >> 1) + KiB }
      const deflating = deflateRaw(block, options)
      const checksum = wrapper.checksum(block, progress.checksum)
      const output = [...header(), await deflating]
      progress = { ...progress, checksum, sizeBytes: progress.sizeBytes + block.length }
      return output
    },
    snapshot: () => progress,
    async finish() {
      return [...header(), Uint8Array.from(FINAL_BLOCK), wrapper.trailer(progress.checksum, progress.sizeBytes)]
    },
  }
}

/** Tapes and block devices pad files with zeros. Returns false at the end of the input. */
async function skipPadding(input: ChunkReader): Promise<boolean> {
  for (let chunk = await input.next(); chunk !== undefined; chunk = await input.next()) {
    const start = chunk.findIndex((byte) => byte !== 0)
    if (start < 0) continue
    input.unread(chunk.subarray(start))
    return true
  }
  return false
}

function hasZlibHeader(head: Buffer): boolean {
  return head.length === 2 && (head[0]! & 0x8f) === 8 && head.readUInt16BE() % 31 === 0
}

function hasGzipHeader(head: Buffer): boolean {
  return head[0] === 0x1f && head[1] === 0x8b
}

async function* gunzipMembers(input: ChunkReader): AsyncGenerator<Uint8Array> {
  const head = await input.peek(2)
  if (head.length === 2 && !hasGzipHeader(head)) {
    throw new DamageError('it does not start like a gzip file', 'If it is not compressed, take .gz off its name')
  }
  for (;;) {
    yield* inflate(input, 'gzip')
    if (!(await skipPadding(input))) return
    if (!hasGzipHeader(await input.peek(2))) throw trailingBytes()
  }
}

async function* inflateMembers(input: ChunkReader): AsyncGenerator<Uint8Array> {
  const isWrapped = hasZlibHeader(await input.peek(2))
  for (;;) {
    yield* inflate(input, isWrapped ? 'zlib' : 'raw')
    const head = await input.peek(2)
    if (head.length === 0) return
    if (isWrapped && !hasZlibHeader(head)) throw trailingBytes()
  }
}

/** gzip, at level 6 unless told otherwise (1 to 9). */
export function gzip(options: CompressionOptions = {}): Compression {
  const level = parseLevel('gzip', options.level ?? 6, 9)
  return {
    name: 'gzip',
    extension: '.gz',
    decompress: (chunks, path) => readChunks(chunks, path, 'gzip', gunzipMembers),
    createCompressor: (restore) => createCompressor(GZIP, level, restore),
  }
}

/** Deflate in the zlib wrapper, as Hadoop and Flink write it; raw deflate is read too. Levels are as for gzip. */
export function deflate(options: CompressionOptions = {}): Compression {
  const level = parseLevel('deflate', options.level ?? 6, 9)
  return {
    name: 'deflate',
    extension: '.deflate',
    decompress: (chunks, path) => readChunks(chunks, path, 'deflate', inflateMembers),
    createCompressor: (restore) => createCompressor(ZLIB, level, restore),
  }
}
