import fc from 'fast-check'
import { describe, expect, it } from 'vitest'
import { orc } from '../../../formats/orc/index.js'
import { encodeMessage, packed } from '../../../formats/orc/protobuf.js'
import { toProlepticDay } from '../../../formats/orc/read/calendar.js'
import { IntegerReader } from '../../../formats/orc/read/integers.js'
import { StreamReader } from '../../../formats/orc/stream.js'
import { MiB } from '../../../src/base/units.js'
import { ColumnBatch } from '../../../src/records/batch.js'
import { Decimal } from '../../../src/records/decimal.js'
import { formatType, parseSchema } from '../../../src/records/schema-text.js'
import { LocalDate, Timestamp } from '../../../src/records/temporal.js'
import { formatContract } from '../../../src/testing/index.js'
import {
  anyTable,
  checkMutations,
  EVERY_TYPE,
  everyTypeRows,
  inputFile,
  plain,
  readResults,
  readRows,
  rowsOf,
  writeBatches,
  writeRows,
} from '../bulk-support.js'
import { noise } from '../compression/support.js'

const typesOf = ({ fields }) => fields.map(({ name, type }) => [name, formatType(type).replaceAll(' not null', '')])

/** A file of one stripe, from its types and its streams as `[column, kind, bytes]`. */
function handMade(types, rows, streams) {
  const data = Buffer.concat(streams.map(([, , bytes]) => Uint8Array.from(bytes)))
  const stripeFooter = encodeMessage({
    1: streams.map(([column, kind, bytes]) => encodeMessage({ 1: kind, 2: column, 3: bytes.length })),
    2: types.map(() => encodeMessage({ 1: 0 })),
  })
  const stripe = encodeMessage({ 1: 3, 3: data.length, 4: stripeFooter.length, 5: rows })
  const footer = encodeMessage({ 3: stripe, 4: types.map(encodeMessage), 6: rows })
  const postScript = encodeMessage({ 1: footer.length })
  return Buffer.concat([Buffer.from('ORC'), data, stripeFooter, footer, postScript, Uint8Array.of(postScript.length)])
}

describe('format contract', () => {
  const format = orc({ compression: 'snappy' })
  const { id, text, exact, tags } = EVERY_TYPE
  const records = everyTypeRows(12).map((row) => ({ id: row.id, text: row.text, exact: row.exact, tags: row.tags }))
  for (const check of formatContract({ format, schema: { id, text, exact, tags }, records })) it(check.name, check.run)
})

describe('writing ORC', () => {
  it('round-trips every type', async () => {
    const rows = everyTypeRows(40)
    expect(await readRows(orc(), await writeRows(orc(), EVERY_TYPE, rows.slice(0, 7), rows.slice(7)))).toEqual(rows)
  })

  it.each(['zlib', 'snappy', 'zstd', 'none'])('round-trips streams of many chunks with %s', async (compression) => {
    const rows = Array.from({ length: 300 }, (_, n) => ({
      n,
      text: `${n}`.repeat(900),
      blob: new Uint8Array(noise(1000, n)),
    }))
    const content = await writeRows(orc({ compression }), { n: 'int32', text: 'string', blob: 'binary' }, rows)
    const flat = ({ n, text, blob }) => `${n} ${text} ${Buffer.from(blob).toString('hex')}`
    expect((await readRows(orc(), content)).map(flat)).toEqual(rows.map(flat))
  })

  it('round-trips random tables, restoring the writer and the reader at random rows', async () => {
    const format = orc({ compression: 'none' })
    const property = fc.asyncProperty(anyTable, fc.nat(), async ({ schema, rows }, seed) => {
      fc.pre(typesOf(schema).every(([, type]) => !/decimal\((39|[4-6]\d)/.test(type)))
      const batch = ColumnBatch.fromRows(schema, rows)
      const cut = seed % (rows.length + 1)
      const content = await writeBatches(format, schema, [batch.slice(0, cut), batch.slice(cut)])
      const results = await readResults(format, content)
      expect(typesOf(results[0].batch.schema)).toEqual(typesOf(schema))
      const done = results.slice(0, (seed % results.length) + 1)
      const rest = await readResults(format, content, { position: plain(done.at(-1).position) })
      expect(rowsOf([...done, ...rest])).toEqual([...batch])
    })
    await fc.assert(property, { seed: 11, numRuns: 100 })
  })

  it('keeps the timestamps around 1970', async () => {
    const nanos = [
      -1n,
      -999_000_000n,
      -999_000_001n,
      -1_000_000_000n,
      -1_000_000_001n,
      -1_500_000_000n,
      0n,
      1n,
      999_999_999n,
    ]
    const rows = nanos.map((value) => ({ at: new Timestamp(value) }))
    expect(await readRows(orc(), await writeRows(orc(), { at: 'timestamp(ns, utc)' }, rows))).toEqual(rows)
  })

  it('returns nothing that points into the batch', async () => {
    const schema = parseSchema({ ratio: 'float64', text: 'string' })
    const batch = ColumnBatch.fromRows(schema, [{ ratio: 0.5, text: 'kept' }])
    const writer = orc({ compression: 'none' }).createBulkWriter({ path: 'p', schema })
    const parts = await writer.writeBlock(batch)
    for (const column of batch.columns) column.values.fill(0)
    expect(await readRows(orc(), Buffer.concat([...parts, ...(await writer.finish())]))).toEqual([
      { ratio: 0.5, text: 'kept' },
    ])
  })

  it('refuses what it cannot do', () => {
    const schema = parseSchema({ order: 'struct<total: decimal(39, 2)>' })
    expect(() => orc().createBulkWriter({ path: 'p', schema })).toThrow(/column "order.total".*38 digits/)
    expect(() => orc({ compression: 'lzo' })).toThrow(/zlib, gzip, deflate, snappy, zstd, none/)
    expect(() => orc({ writerTimeZone: 'Nowhere' })).toThrow(/no time zone/)
    expect(() => orc().createBulkWriter({ path: 'p', schema: { fields: [] }, restore: { version: 2 } })).toThrow(
      /Upgrade/,
    )
  })
})

describe('reading ORC', () => {
  it('reads only the wanted columns, and the stripes that may match', async () => {
    const stripes = [0, 1, 2].map((id) => [{ id, blob: noise(300_000, id) }])
    const file = inputFile(await writeRows(orc({ compression: 'none' }), { id: 'int64', blob: 'binary' }, ...stripes))
    expect(await readRows(orc(), file, { columns: ['id'], mayMatch: (rangeOf) => rangeOf('id').max >= 1 })).toEqual([
      { id: 1 },
      { id: 2 },
    ])
    expect(file.bytesRead).toBeLessThan(100_000)
    expect(await readRows(orc(), file, { columns: [] })).toEqual([{}, {}, {}])
  })

  it('tells true ranges, and none for floats with a NaN', async () => {
    const schema = {
      text: 'string',
      ratio: 'float64',
      odd: 'float64',
      price: 'decimal(9, 2)',
      day: 'date',
      at: 'timestamp(ns)',
      flag: 'boolean',
      none: 'int8',
    }
    const low = {
      ratio: -1.5,
      price: new Decimal(-5n, 2),
      day: new LocalDate(-3),
      at: new Timestamp(-1n, false),
      flag: true,
    }
    const high = {
      ratio: 2,
      price: new Decimal(700n, 2),
      day: new LocalDate(9),
      at: new Timestamp(1_000_001n, false),
      flag: true,
    }
    const content = await writeRows(orc(), schema, [
      { ...high, text: 'é'.repeat(500), odd: 1 },
      { ...low, text: 'a'.repeat(500), odd: Number.NaN },
    ])
    const offered = []
    await readRows(orc(), content, { mayMatch: (rangeOf) => offered.push(rangeOf) > 0 })
    const [range] = offered
    for (const name of Object.keys(low))
      expect(range(name)).toEqual({ min: low[name], max: high[name], hasNulls: false, hasValues: true })
    expect(range('text')).toMatchObject({ min: 'a'.repeat(128), max: `${'é'.repeat(63)}ê` })
    expect(range('odd')).toEqual({ hasNulls: false, hasValues: true })
    expect(range('none')).toEqual({ hasNulls: true, hasValues: false })
    expect(range('absent')).toBeUndefined()
  })

  it('keeps batches small when rows are large, and reads lists longer than a piece', async () => {
    const list = Array.from({ length: 70_000 }, (_, n) => (n % 9 ? n : null))
    const one = ColumnBatch.fromRows(parseSchema({ list: 'list<int32>' }), [{ list }])
    const rows = Array(100).fill({ text: 'x'.repeat(200_000) })
    const results = await readResults(orc(), await writeRows(orc(), { text: 'string' }, rows))
    expect(Math.max(...results.map(({ batch }) => batch.sizeBytes))).toBeLessThan(5 * MiB)
    expect((await readRows(orc(), await writeBatches(orc(), one.schema, [one])))[0].list.join()).toBe(list.join())
  })

  it.each([
    ['short repeat', '0a2710', Array(5).fill(10_000)],
    ['direct', '5e035ca1ab1edeadbeef', [23_713, 43_806, 57_005, 48_879]],
    ['delta', 'c609020222424246', [2, 3, 5, 7, 11, 13, 17, 19, 23, 29]],
    [
      'patched base',
      '8e132b2107d01e00147028323c46505a646e78828c96a0aab4befce8',
      [2030, 2000, 2020, 1_000_000, ...Array.from({ length: 16 }, (_, n) => 2040 + n * 10)],
    ],
  ])('decodes the %s example of the specification', (_name, hex, values) => {
    const reader = new IntegerReader(new StreamReader(Buffer.from(hex, 'hex'), undefined), {
      isSigned: false,
      isV2: true,
    })
    expect(Array.from(reader.readLongs(values.length), Number)).toEqual(values)
  })

  it('gives far timestamps the finest unit that holds them, or text', async () => {
    const read = async (seconds, nanos) => {
      const streams = [
        [0, 1, [255, ...packed([seconds * 2])]],
        [0, 5, [255, ...packed([nanos * 8])]],
      ]
      const [{ batch }] = await readResults(orc(), handMade([{ 1: 9 }], 1, streams))
      return [formatType(batch.schema.fields[0].type), String(batch.row(0).value)]
    }
    expect(await read(0, 1)).toEqual(['timestamp(ns)', '2015-01-01T00:00:00.000000001'])
    expect(await read(251_982_230_399, 999_999_000)).toEqual(['timestamp(us)', '9999-12-31T23:59:59.999999'])
    expect(await read(251_982_230_399, 999_999_999)).toEqual(['string', '9999-12-31T23:59:59.999999999'])
  })

  it('applies writerTimeZone to a file that names no zone', async () => {
    const content = handMade([{ 1: 9 }], 1, [
      [0, 1, [255, ...packed([181 * 86_400 * 2])]],
      [0, 5, [255, 0]],
    ])
    const read = async (options) => String((await readRows(orc(options), content))[0].value)
    expect(await read({})).toBe('2015-07-01T00:00:00')
    expect(await read({ writerTimeZone: 'America/Los_Angeles' })).toBe('2015-07-01T01:00:00')
  })

  it('keeps the year, month and day of Julian dates', () => {
    expect(String(new LocalDate(toProlepticDay(-719_164)))).toBe('0001-01-01')
    expect(String(new LocalDate(toProlepticDay(-141_428)))).toBe('1582-10-04')
    expect(() => toProlepticDay(LocalDate.parse('1500-03-10').epochDays)).toThrow(/29 February 1500/)
  })

  it('reads a null row as null columns, and a file of no bytes as no rows', async () => {
    const content = handMade([{ 1: 12, 2: 1, 3: 'n' }, { 1: 3 }], 2, [
      [0, 0, [255, 0x40]],
      [1, 1, [255, 14]],
    ])
    expect(await readRows(orc(), content)).toEqual([{ n: null }, { n: 7 }])
    expect(await readRows(orc(), Buffer.alloc(0))).toEqual([])
  })
})

describe('bad ORC files', () => {
  it('get rows or a typed error, however they are damaged', async () => {
    const content = await writeRows(orc({ compression: 'none' }), EVERY_TYPE, everyTypeRows(9))
    expect(await checkMutations(orc(), content, 400)).toBeGreaterThan(100)
    await expect(readRows(orc(), content.subarray(0, -20))).rejects.toThrow(/cut short/)
    await expect(readRows(orc(), Buffer.from('id,name\n'))).rejects.toThrow(/not an ORC file/)
  })

  it('are refused past the limits', async () => {
    const nested = [...Array.from({ length: 200 }, (_, id) => ({ 1: 10, 2: id + 1 })), { 1: 3 }]
    await expect(readRows(orc(), handMade(nested, 0, []))).rejects.toThrow(/deeper than 100/)
    const ids = Array.from({ length: 10_001 }, (_, id) => id + 1)
    const wide = [{ 1: 12, 2: packed(ids), 3: ids.map(String) }, ...ids.map(() => ({ 1: 3 }))]
    await expect(readRows(orc(), handMade(wide, 0, []))).rejects.toThrow(/more than 10000 columns/)
    await expect(readRows(orc(), handMade([{ 1: 10, 2: 0 }], 0, []))).rejects.toThrow(/schema is damaged/)
  })

  it('allocate nothing large for a length that lies', async () => {
    const lengths = [0, 2, [255, ...packed([2 ** 29])]]
    const before = process.memoryUsage().arrayBuffers
    for (const types of [[{ 1: 7 }], [{ 1: 10, 2: 1 }, { 1: 4 }]]) {
      await expect(readRows(orc(), handMade(types, 1, [lengths]))).rejects.toThrow(/column "value".*ends before/)
    }
    expect(process.memoryUsage().arrayBuffers - before).toBeLessThan(8 * MiB)
  })
})
