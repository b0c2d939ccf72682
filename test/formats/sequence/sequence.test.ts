import fc from 'fast-check'
import { describe, expect, it } from 'vitest'
import { sequence } from '../../../formats/sequence/index.js'
import { ColumnBatch } from '../../../src/records/batch.js'
import { parseSchema } from '../../../src/records/schema-text.js'
import { formatContract } from '../../../src/testing/index.js'
import {
  anyTable,
  checkMutations,
  EVERY_TYPE,
  everyTypeRows,
  PATH,
  plain,
  readResults,
  readRows,
  rowsOf,
  writeBatches,
  writeRows,
} from '../bulk-support.js'

const PAIR = { key: 'int64', value: 'string' }
const pairs = (count) =>
  Array.from({ length: count }, (_, n) => ({
    key: [9007199254740993n, -9223372036854775808n][n] ?? n,
    value: ['', 'São Paulo', 'x'.repeat(130)][n % 3],
  }))

describe.each([
  [{ compression: 'none' }, PAIR, pairs(13)],
  [{ compression: 'snappy', compressionType: 'record' }, PAIR, pairs(13)],
  [{}, PAIR, pairs(13)],
  [{ compression: 'snappy' }, EVERY_TYPE, everyTypeRows(8)],
])('format contract: %j', (options, schema, records) => {
  for (const check of formatContract({ format: sequence(options), schema, records })) it(check.name, check.run)
})

describe('SequenceFile', () => {
  it.each(['deflate', 'gzip', 'bzip2', 'snappy', 'zstd'])(
    'round-trips with %s, and survives damage',
    async (compression) => {
      for (const compressionType of ['block', 'record']) {
        const content = await writeRows(sequence({ compression, compressionType }), PAIR, pairs(3), pairs(2))
        expect(await readRows(sequence(), content)).toEqual([...pairs(3), ...pairs(2)])
        expect(await checkMutations(sequence(), content, 60)).toBeGreaterThan(20)
      }
    },
  )

  it('survives damage to uncompressed records of both layouts', async () => {
    const format = sequence({ compression: 'none' })
    expect(await checkMutations(format, await writeRows(format, PAIR, pairs(2), pairs(2)), 300)).toBeGreaterThan(100)
    expect(await checkMutations(format, await writeRows(format, EVERY_TYPE, everyTypeRows(2)), 300)).toBeGreaterThan(
      100,
    )
  })

  it('round-trips random tables, with a restore at a random row', async () => {
    const format = sequence({ compression: 'snappy', jsonRows: true })
    const property = fc.asyncProperty(anyTable, fc.nat(), async ({ schema, rows }, seed) => {
      const batch = ColumnBatch.fromRows(schema, rows)
      const cut = seed % (rows.length + 1)
      const results = await readResults(
        format,
        await writeBatches(format, schema, [batch.slice(0, cut), batch.slice(cut)]),
      )
      expect(results[0].batch.schema).toEqual(schema)
      expect(rowsOf(results)).toEqual([...batch])
    })
    await fc.assert(property, { seed: 5, numRuns: 100 })
  })

  it.each([
    ['boolean', 'BooleanWritable', fc.boolean()],
    ['int8', 'ByteWritable', fc.integer({ min: -128, max: 127 })],
    ['int16', 'ShortWritable', fc.integer({ min: -32_768, max: 32_767 })],
    ['int32', 'IntWritable', fc.integer()],
    ['float32', 'FloatWritable', fc.float()],
    ['float64', 'DoubleWritable', fc.double()],
    ['binary', 'BytesWritable', fc.uint8Array()],
    ['string', 'Text', fc.string({ unit: 'binary' })],
  ])('writes a lone %s value as a %s with a null key', async (type, className, arbitrary) => {
    const rows = fc.sample(arbitrary, { seed: 1, numRuns: 50 }).map((value) => ({ value }))
    const content = await writeRows(sequence(), { value: type }, rows)
    expect(content.includes(`org.apache.hadoop.io.${className}`)).toBe(true)
    expect(await readRows(sequence(), content)).toEqual(rows.map((row) => ({ key: null, ...row })))
  })

  it('splits a long run of records at its sync markers, and resumes inside a split', async () => {
    const format = sequence({ compression: 'none' })
    const rows = pairs(40_000)
    const content = await writeRows(format, PAIR, rows)
    const splits = [
      [0, 150_000],
      [150_000, 2_000_000],
      [2_000_000, Infinity],
    ]
    const keys = []
    for (const [start, end] of splits) {
      const [first] = await readResults(format, content, { start, end })
      const rest = await readResults(format, content, { start, end, position: plain(first.position) })
      expect(first.batch.length).toBeGreaterThan(0)
      for (const row of rowsOf([first, ...rest])) keys.push(row.key)
    }
    expect(keys.join()).toBe(rows.map((row) => row.key).join())
  })

  it('names the column of a null, which no Writable holds', async () => {
    const rows = [{ key: 1, value: null }]
    await expect(writeRows(sequence(), PAIR, rows)).rejects.toMatchObject({ code: 'SCHEMA_MISMATCH', column: 'value' })
    expect(await readRows(sequence(), await writeRows(sequence({ jsonRows: true }), PAIR, rows))).toEqual(rows)
  })

  it('reads an unknown class as its bytes, with a warning', async () => {
    const content = await writeRows(sequence(), { key: 'int32' }, [{ key: 258 }])
    content.write('Own', content.indexOf('IntWritable'))
    const guesses = []
    const rows = await readRows(sequence(), content, { onDetected: (guess) => guesses.push(...Object.values(guess)) })
    expect(rows).toEqual([{ key: Uint8Array.of(0, 0, 1, 2), value: null }])
    expect(guesses).toEqual([expect.stringContaining('OwnWritable')])
  })

  it('reads text that is not UTF-8 only as declared binary', async () => {
    const content = await writeRows(sequence({ compression: 'none' }), { value: 'string' }, [{ value: 'a' }])
    content[content.length - 1] = 0xff
    await expect(readRows(sequence(), content)).rejects.toThrow(/"value".*not valid UTF-8/)
    const declared = parseSchema({ value: 'binary' })
    expect(await readRows(sequence(), content, { declared })).toEqual([{ key: null, value: Uint8Array.of(0xff) }])
  })

  it('refuses truncation, false lengths and unknown options', async () => {
    const content = await writeRows(sequence({ compression: 'none' }), { key: 'int32' }, [{ key: 1 }])
    await expect(readRows(sequence(), content.subarray(0, -1))).rejects.toThrow(new RegExp(`${PATH}.*cut short`))
    content.writeInt32BE(2 ** 30, content.length - 12)
    await expect(readRows(sequence(), content)).rejects.toThrow(/larger than the 64.0 MiB/)
    expect(() => sequence({ compression: 'lzma' })).toThrow(/deflate, gzip, bzip2, snappy, zstd, none/)
    expect(() => sequence({ compressionType: 'page' })).toThrow(/block or record/)
  })
})
