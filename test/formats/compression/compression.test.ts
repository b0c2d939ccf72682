import { readFileSync, writeFileSync } from 'node:fs'
import { setTimeout } from 'node:timers/promises'
import zlib from 'node:zlib'
import fc from 'fast-check'
import { zipSync } from 'fflate'
import { describe, expect, it } from 'vitest'
import { loadBlockCodec } from '../../../formats/compression/blocks.js'
import { DamageError } from '../../../formats/compression/damage.js'
import { bzip2, gzip, xz, zstd } from '../../../formats/compression/index.js'
import { compressLzo } from '../../../formats/compression/lzo.js'
import { openZip } from '../../../formats/compression/zip.js'
import { MalformedFileError, StorageError } from '../../../src/base/errors.js'
import { MiB } from '../../../src/base/units.js'
import { COMPRESSIONS } from '../../../src/registry/compressions.js'
import { corpusPath, hasCorpora } from '../../support/corpora.js'
import { duckdb } from '../../support/duckdb.js'
import { tempFolder } from '../../support/temp.js'
import { inputFile } from '../bulk-support.js'
import { anyContent, chunksOf, compress, decompress, join, lines, noise, WRITERS } from './support.js'

const SAMPLE = lines(40)
/** `SAMPLE` as the xz tool writes it, and as the one block of the lz4 tool. */
const XZ_SAMPLE = Buffer.from(
  '/Td6WFoAAATm1rRGAgAhAQwAAACPmEGc4AKQANhdABgLCyeJgI+4xUEm/8NkbSlpWmEo0KIi0/WzgcG7pKjgO0I0SIu+3CNApeVY0iiUMsIazZeEvG4/8s/A//VIeI2u6Pvpu9+pnea5VwtHkO1i/SL1HJZ0NM4hRJoqgCSlqWbglnTSNug+4lpu09UrX+tg2zs4ppXWg7ud+dAZ3YrzvxNMEXtdVP92D7mmyxlByG40uKh9fwu6Ov2659pd52irBb41kLFrRop9WCLNAmksvGaxP1/4edPfrqVTsT4dUJcvc8vV69+4CDV7FQdJAd9TF4S1eSgZEgDDutO8My+IBwAB9AGRBQAASOIBc7HEZ/sCAAAAAARZWg==',
  'base64',
)
const LZ4_SAMPLE = Buffer.from(
  '4jAsdXNlci0wLGJ1eQoxDQCiOTE5LHZpZXcKMhAAMjgzOBAAEjMQADI3NTcQABI0EAAyNjc2EAASNRAAMjU5NRAAEzYQACIxNBAAEjcQADE0MzNvABI4DwAyMzUyHwASORAAMjI3MRAAEzGdADMxOTARAAOhACMxMKEAEzGiABMyoQATMaIAIzk0ogATMaMAMTg2NnMAEzGjACM3OKMAEzGkADM3MDRkAAOlADM2MjMRAAOnACM1NKcAEzGoACM0NqgAEzKoACMzOKgAEzKoADEyOTl2ABQypwATMagAEzKoACMxM6gAEzKoABM1SgETMqgAMjk3NYYAEzKoACM4OagAEzKoACM4MagAEzKoADI3MzJ1AAOnADI2NTFDABMzpwAjNTenABMzpwAjNDhPARMzqAAjNDCoABMzqAAjMzKoABMzqAAzMjQ2VQADqQAxMTY1dgAUM6gAA6cAEzOnAAOlABMzpQAjOTJNARMzpgCQODQxLHZpZXcK',
  'base64',
)

const packedSample = (name) => (name === 'xz' ? XZ_SAMPLE : compress(WRITERS[name], SAMPLE))

function mutations(content, numRuns) {
  const edit = fc.tuple(fc.noBias(fc.nat(content.length - 1)), fc.nat(255))
  return fc.sample(fc.array(edit, { minLength: 1, maxLength: 3 }), { seed: 3, numRuns }).map((edits) => {
    const damaged = Buffer.from(content)
    for (const [at, byte] of edits) damaged[at] = byte
    return damaged
  })
}

describe.each(Object.entries(WRITERS))('writing %s', (_name, codec) => {
  it('round-trips any blocks, with a restore after each', async () => {
    const property = fc.asyncProperty(
      fc.array(anyContent, { maxLength: 4 }),
      fc.integer({ min: 50, max: 999 }),
      async (blocks, chunkBytes) => {
        expect(
          (await decompress(codec, await compress(codec, ...blocks), chunkBytes)).equals(Buffer.concat(blocks)),
        ).toBe(true)
      },
    )
    await fc.assert(property, { seed: 1, numRuns: 25 })
  })

  it('round-trips blocks larger than its own', async () => {
    const block = Buffer.concat([Buffer.alloc(6 * MiB), lines(15_000), noise(100_000)])
    expect((await decompress(codec, await compress(codec, block))).equals(block)).toBe(true)
  })

  it('refuses state from a newer release', () => {
    expect(() => codec.createCompressor({ version: 2 })).toThrow(/Upgrade/)
  })
})

describe.each(Object.entries({ ...WRITERS, xz: xz() }))('reading %s', (name, codec) => {
  it('reads concatenated members, however the bytes arrive', async () => {
    const packed = await packedSample(name)
    for (const chunkBytes of [1, packed.length, 10_000]) {
      expect(String(await decompress(codec, Buffer.concat([packed, packed]), chunkBytes))).toBe(`${SAMPLE}${SAMPLE}`)
    }
  })

  it('names a file that is cut short anywhere, or has other bytes at its end', async () => {
    const packed = await packedSample(name)
    const endings = [
      Buffer.from('x'),
      Buffer.from('more text than a header has'),
      Buffer.from('\0\0\0\0x'),
      packed.subarray(0, 20),
    ]
    const damaged = [
      ...Array.from(packed, (_, length) => packed.subarray(0, length)),
      ...endings.map((end) => Buffer.concat([packed, end])),
    ]
    for (const content of damaged) {
      await expect(decompress(codec, content), `${content.length} bytes`).rejects.toMatchObject({
        code: 'MALFORMED_FILE',
        path: 'data/sample',
      })
    }
  })

  it('answers damage with the right content or a typed error', async () => {
    for (const damaged of mutations(await packedSample(name), 100)) {
      const result = await decompress(codec, damaged).catch((error) => error)
      if (result instanceof Error) expect(result).toBeInstanceOf(MalformedFileError)
      else expect(String(result)).toBe(String(SAMPLE))
    }
  })

  it('passes on a failure of the store, and closes the source when the reader stops', async () => {
    const packed = await packedSample(name)
    const failure = new StorageError({ code: 'UNAVAILABLE', path: 'p', problem: 'down', remedy: 'Wait' })
    async function* failing() {
      yield packed.subarray(0, 30)
      throw failure
    }
    await expect(join(codec.decompress(failing(), 'p'))).rejects.toBe(failure)
    let closed = false
    async function* endless() {
      try {
        for (;;) yield Buffer.concat(Array(100).fill(packed))
      } finally {
        closed = true
      }
    }
    for await (const _chunk of codec.decompress(endless(), 'p')) break
    expect(closed).toBe(true)
  })

  it('is found by its first bytes', async () => {
    const head = await packedSample(name)
    expect(COMPRESSIONS.filter((entry) => entry.matches(head)).map((entry) => entry.name)).toEqual([name])
    expect((await COMPRESSIONS.find((entry) => entry.name === name).load()).extension).toBe(codec.extension)
  })
})

describe('compressed files', () => {
  it('gives a slow consumer all of 100,000 gzipped lines, and names the file when it is cut short', async () => {
    const content = lines(100_000)
    const packed = zlib.gzipSync(content, { level: 1 })
    const parts = []
    for await (const chunk of gzip().decompress(chunksOf(packed), 'events.gz')) parts.push(await setTimeout(10, chunk))
    expect(Buffer.concat(parts).equals(content)).toBe(true)
    const short = gzip().decompress(chunksOf(packed.subarray(0, -1000)), 'events.gz')
    await expect(join(short)).rejects.toThrow(/^events\.gz: cannot be read as gzip: it is cut short/)
  })

  it.each(['gzip', 'zstd'])(
    'holds little of a %s file that expands to 1 GiB while the consumer waits',
    async (name) => {
      const packed = Buffer.concat(Array(256).fill(await compress(WRITERS[name], Buffer.alloc(4 * MiB))))
      const before = process.memoryUsage().arrayBuffers
      for await (const chunk of WRITERS[name].decompress(chunksOf(packed, packed.length), 'p')) {
        await setTimeout(200)
        expect(chunk.length).toBeLessThanOrEqual(4 * MiB)
        expect(process.memoryUsage().arrayBuffers - before).toBeLessThan(16 * MiB)
        break
      }
    },
  )

  it('reads gzip members with zeros between and after them', async () => {
    const padded = Buffer.concat([zlib.gzipSync('a'), Buffer.alloc(9), zlib.gzipSync('b'), Buffer.alloc(512)])
    for (const chunkBytes of [1, 21, 1000]) expect(String(await decompress(gzip(), padded, chunkBytes))).toBe('ab')
  })

  it('reads raw deflate', async () => {
    expect(String(await decompress(WRITERS.deflate, zlib.deflateRawSync(SAMPLE)))).toBe(String(SAMPLE))
  })

  it.each(['gzip', 'zstd'])('writes %s that DuckDB reads whole', async (name) => {
    const path = `${tempFolder()}/data.csv${WRITERS[name].extension}`
    writeFileSync(path, await compress(WRITERS[name], lines(1000), lines(500), lines(1)))
    expect(await duckdb(`select count(*) as n from read_csv('${path}', header = false)`)).toEqual([{ n: '1501' }])
  })

  it('takes no text for compressed', () => {
    for (const text of ['', 'x^2,y\n', 'BZh9,name,other\n', 'id,name\n', '\ufeffid']) {
      expect(COMPRESSIONS.some((entry) => entry.matches(Buffer.from(text)))).toBe(false)
    }
  })

  it('applies the level, and refuses one that the codec lacks', async () => {
    const content = lines(8000)
    for (const create of [gzip, zstd]) {
      expect((await compress(create({ level: 9 }), content)).length).toBeLessThan(
        (await compress(create({ level: 1 }), content)).length,
      )
    }
    expect((await decompress(bzip2(), await compress(bzip2({ level: 1 }), content))).equals(content)).toBe(true)
    expect(() => gzip({ level: 10 })).toThrow(/from 1 to 9/)
  })
})

const BLOCKS = {
  lz4: () => LZ4_SAMPLE,
  xz: () => XZ_SAMPLE,
  lzo: () => compressLzo(SAMPLE),
  brotli: () => zlib.brotliCompressSync(SAMPLE),
}

describe.each(['snappy', 'gzip', 'deflate', 'deflate-raw', 'zstd', 'bzip2', ...Object.keys(BLOCKS)])(
  '%s blocks',
  (name) => {
    it('decompress up to the limit and no further, and survive damage', async () => {
      const codec = await loadBlockCodec(name)
      const packed = await (BLOCKS[name]?.() ?? codec.compress(SAMPLE))
      expect(SAMPLE.equals(codec.decompress(packed, SAMPLE.length))).toBe(true)
      expect(codec.decompress(packed, 2 ** 30).buffer.byteLength).toBeLessThan(MiB)
      expect(() => codec.decompress(packed, SAMPLE.length - 1)).toThrow(/larger than/)
      expect(() => codec.decompress(packed.subarray(0, -2), MiB)).toThrow(DamageError)
      for (const damaged of mutations(packed, 150)) {
        let length = 0
        try {
          length = codec.decompress(damaged, 2000).length
        } catch (error) {
          expect(error).toBeInstanceOf(DamageError)
        }
        expect(length).toBeLessThanOrEqual(2000)
      }
    })
  },
)

describe('ZIP archives', () => {
  const archive = Buffer.from(
    zipSync({ folder: { 'a.csv': SAMPLE }, 'b.csv': [Buffer.from('b'), { level: 0 }] }, { mtime: '2020-01-01' }),
  )
  const expected = [
    ['folder/a.csv', String(SAMPLE)],
    ['b.csv', 'b'],
  ]
  async function unzip(content) {
    const files = []
    for (const entry of await openZip(inputFile(content))) files.push([entry.name, String(await join(entry.open()))])
    return files
  }
  function edited(edit) {
    const copy = Buffer.from(archive)
    edit(copy.subarray(copy.lastIndexOf('PK\x01\x02')))
    return copy
  }

  it('lists files but no folders, also behind a prefix', async () => {
    expect(await unzip(archive)).toEqual(expected)
    expect(await unzip(Buffer.concat([Buffer.from('#!/bin/sh\n'), archive]))).toEqual(expected)
    expect(await unzip(zipSync({}))).toEqual([])
  })

  it('says what is wrong with an entry', async () => {
    await expect(unzip(edited((entry) => entry.writeUInt16LE(1, 8)))).rejects.toThrow(/"b.csv" is encrypted/)
    await expect(unzip(edited((entry) => entry.writeUInt16LE(9, 10)))).rejects.toThrow(/method 9/)
    await expect(unzip(edited((entry) => entry.writeUInt32LE(1, 16)))).rejects.toThrow(/checksum of the entry "b.csv"/)
    await expect(unzip(edited((entry) => entry.writeUInt32LE(0, 24)))).rejects.toThrow(/size/)
    await expect(unzip(edited((entry) => entry.writeUInt32LE(0, 42)))).rejects.toThrow(/overlap/)
    await expect(unzip(archive.subarray(0, -1))).rejects.toThrow(/cut short/)
  })

  it('answers damage with the right content or a typed error', async () => {
    for (const damaged of mutations(archive, 300)) {
      const result = await unzip(damaged).catch((error) => error)
      if (result instanceof Error) expect(result).toBeInstanceOf(MalformedFileError)
      else expect(result.map(([, text]) => text).join('')).toBe(`${SAMPLE}b`)
    }
  })

  it.skipIf(!hasCorpora)('reads the flights archive', async () => {
    const entries = await openZip(inputFile(readFileSync(corpusPath('real', 'flights.csv.zip'))))
    const flights = await join(entries.find((entry) => entry.name === 'flights.csv').open())
    expect(flights.toString('latin1').trimEnd().split('\n')).toHaveLength(336_777)
  })
})
