import { crc32 } from 'node:zlib'
import type { Json } from '../../src/base/json.js'
import { KiB, MiB } from '../../src/base/units.js'
import type { BlockWriter, Compression } from '../../src/contracts/format.js'
import { type ChunkReader, readChunks } from './chunk-reader.js'
import { restoreProgress } from './compressor.js'
import { DamageError, tooLarge, trailingBytes } from './damage.js'
import { adler32 } from './deflate.js'
import { compressLzo, decompressLzo } from './lzo.js'

const MAGIC = Buffer.from([0x89, 0x4c, 0x5a, 0x4f, 0x00, 0x0d, 0x0a, 0x1a, 0x0a])
const FLAG = {
  contentAdler: 0x1,
  packedAdler: 0x2,
  extraField: 0x40,
  contentCrc: 0x100,
  packedCrc: 0x200,
  multipart: 0x400,
  filter: 0x800,
  headerCrc: 0x1000,
  unix: 0x0300_0000,
} as const
/** The release that added three fields to the header. */
const LONG_HEADER_VERSION = 0x0940
/** The `lzop` tool takes 256 KiB, but not every Hadoop codec does with its default buffer. */
const WRITTEN_BLOCK_BYTES = 64 * KiB
const MAX_BLOCK_BYTES = 64 * MiB

async function readWord(input: ChunkReader): Promise<number> {
  return (await input.take(4)).readUInt32BE()
}

/** Returns the flags. */
async function readHeader(input: ChunkReader): Promise<number> {
  const parts: Buffer[] = []
  const take = async (count: number): Promise<Buffer> => parts[parts.push(await input.take(count)) - 1]!
  const isLong = (await take(4)).readUInt16BE() >= LONG_HEADER_VERSION
  const method = (await take(isLong ? 4 : 1))[isLong ? 2 : 0]!
  const flags = (await take(4)).readUInt32BE()
  if (method < 1 || method > 3 || flags & (FLAG.filter | FLAG.multipart | FLAG.extraField)) {
    throw new DamageError('it uses a filter or method other than LZO1X', 'Compress it again with the default settings')
  }
  const modeAndTimeBytes = isLong ? 12 : 8
  await take((await take(modeAndTimeBytes + 1))[modeAndTimeBytes]!)
  verify(Buffer.concat(parts), [[flags & FLAG.headerCrc ? crc32 : adler32, await readWord(input)]])
  return flags
}

type Check = readonly [checksum: (bytes: Uint8Array) => number, expected: number]

async function readChecks(input: ChunkReader, hasAdler: number, hasCrc: number): Promise<Check[]> {
  const checks: Check[] = []
  if (hasAdler) checks.push([adler32, await readWord(input)])
  if (hasCrc) checks.push([crc32, await readWord(input)])
  return checks
}

function verify(bytes: Uint8Array, checks: readonly Check[]): void {
  if (checks.some(([checksum, expected]) => checksum(bytes) !== expected))
    throw new DamageError('a checksum does not match')
}

async function readBlock(input: ChunkReader, flags: number, sizeBytes: number): Promise<Uint8Array> {
  const packedBytes = await readWord(input)
  if (sizeBytes > MAX_BLOCK_BYTES) throw tooLarge('a block', MAX_BLOCK_BYTES)
  if (packedBytes > sizeBytes) throw new DamageError('a block states a false length')
  const isPacked = packedBytes < sizeBytes
  const contentChecks = await readChecks(input, flags & FLAG.contentAdler, flags & FLAG.contentCrc)
  const packedChecks = isPacked ? await readChecks(input, flags & FLAG.packedAdler, flags & FLAG.packedCrc) : []
  const packed = await input.take(packedBytes)
  verify(packed, packedChecks)
  const content = isPacked ? decompressLzo(packed, sizeBytes) : packed
  if (content.length !== sizeBytes) throw new DamageError('a block states a false length')
  verify(content, contentChecks)
  return content
}

async function* readMembers(input: ChunkReader): AsyncGenerator<Uint8Array> {
  if (!MAGIC.equals(await input.take(MAGIC.length))) throw new DamageError('it does not start like an lzop file')
  for (;;) {
    const flags = await readHeader(input)
    for (let sizeBytes = await readWord(input); sizeBytes > 0; sizeBytes = await readWord(input)) {
      yield await readBlock(input, flags, sizeBytes)
    }
    const head = await input.takeUpTo(MAGIC.length)
    if (head.length === 0) return
    if (!MAGIC.equals(head)) throw trailingBytes()
  }
}

function words(...values: number[]): Buffer {
  const bytes = Buffer.alloc(values.length * 4)
  for (const [index, value] of values.entries()) bytes.writeUInt32BE(value, index * 4)
  return bytes
}

function header(): Buffer {
  const versionsAndMethod = words(0x1010_2050, (LONG_HEADER_VERSION << 16) | 0x0105)
  const flagsModeAndTime = words(FLAG.unix | FLAG.contentAdler, 0o100644, 0, 0)
  const emptyName = Buffer.of(0)
  const fields = Buffer.concat([versionsAndMethod, flagsModeAndTime, emptyName])
  return Buffer.concat([MAGIC, fields, words(adler32(fields))])
}

function createCompressor(restore: Json | undefined): BlockWriter<Uint8Array> {
  const progress = restoreProgress(restore, { hasHeader: false })
  const start = (): Uint8Array[] => {
    const output = progress.hasHeader ? [] : [header()]
    progress.hasHeader = true
    return output
  }
  return {
    async writeBlock(block) {
      const output = start()
      for (let at = 0; at < block.length; at += WRITTEN_BLOCK_BYTES) {
        const content = block.subarray(at, at + WRITTEN_BLOCK_BYTES)
        const packed = compressLzo(content)
        const stored = packed.length < content.length ? packed : new Uint8Array(content)
        output.push(words(content.length, stored.length, adler32(content)), stored)
      }
      return output
    },
    snapshot: () => ({ ...progress }),
    finish: async () => [...start(), words(0)],
  }
}

/** LZO in the container of the `lzop` tool, which Hadoop uses too. */
export function lzop(): Compression {
  return {
    name: 'lzop',
    extension: '.lzo',
    decompress: (chunks, path) => readChunks(chunks, path, 'lzop', readMembers),
    createCompressor,
  }
}
