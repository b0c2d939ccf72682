import fc from 'fast-check'
import { bzip2, deflate, gzip, lzop, zstd } from '../../../formats/compression/index.js'

export const WRITERS = { gzip: gzip(), deflate: deflate(), zstd: zstd(), bzip2: bzip2(), lzop: lzop() }

export const lines = (count) =>
  Buffer.from(
    Array.from({ length: count }, (_, n) => `${n},user-${(n * 7919) % 1000},${n % 7 ? 'view' : 'buy'}\n`).join(''),
  )

/** Bytes that do not compress. */
export function noise(length, seed = 1) {
  let state = seed
  return Buffer.alloc(length).map(() => {
    state = (Math.imul(state, 1103515245) + 12345) | 0
    return state >>> 24
  })
}

/** Stretches of noise, runs and repeats. */
export const anyContent = fc
  .array(
    fc.oneof(
      fc.uint8Array({ maxLength: 300, size: 'max' }),
      fc
        .tuple(fc.uint8Array({ minLength: 1, maxLength: 5, max: 3 }), fc.nat(700))
        .map(([unit, length]) => Buffer.alloc(length, unit)),
    ),
    { maxLength: 6 },
  )
  .map((parts) => Buffer.concat(parts))

export async function* chunksOf(content, chunkBytes = 65_536) {
  for (let at = 0; at < content.length; at += chunkBytes) yield new Uint8Array(content.subarray(at, at + chunkBytes))
}

export async function join(chunks) {
  const parts = []
  for await (const chunk of chunks) parts.push(chunk)
  return Buffer.concat(parts)
}

export const decompress = (codec, content, chunkBytes) =>
  join(codec.decompress(chunksOf(content, chunkBytes), 'data/sample'))

/** Restores the compressor after each block, and overwrites the block as the sink does. */
export async function compress(codec, ...blocks) {
  const parts = []
  let writer = codec.createCompressor()
  for (const block of blocks) {
    const reused = Buffer.from(block)
    parts.push(...(await writer.writeBlock(reused)))
    reused.fill(0)
    writer = codec.createCompressor(JSON.parse(JSON.stringify(writer.snapshot())))
  }
  return Buffer.concat([...parts, ...(await writer.finish())])
}
