import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import parquetjs from 'parquetjs-lite'
import { describe, expect, it } from 'vitest'
import { Converted, Encoding, Physical, Repetition } from '../../../formats/parquet/constants.js'
import { parquet } from '../../../formats/parquet/index.js'
import { serialize } from '../../../formats/parquet/write/thrift.js'
import { parseSchema } from '../../../src/records/schema-text.js'
import { LocalDate, Timestamp } from '../../../src/records/temporal.js'
import { corpusPath, hasCorpora } from '../../support/corpora.js'
import { duckdb } from '../../support/duckdb.js'
import { tempFolder } from '../../support/temp.js'
import { checkMutations, EVERY_TYPE, everyTypeRows, inputFile, merge, readRows, writeRows } from '../bulk-support.js'

const { required, optional, repeated } = Repetition
const group = (name, repetition, children, converted) => ({
  field_3: repetition,
  field_4: name,
  field_5: children,
  field_6: converted,
})
const leaf = (name, repetition, physical = Physical.int32, converted = undefined) => ({
  field_1: physical,
  field_3: repetition,
  field_4: name,
  field_6: converted,
})
const int32s = (...values) => Buffer.from(Int32Array.of(...values).buffer)
const levels = (...values) =>
  Buffer.concat([int32s(values.length * 2), Buffer.from(values.flatMap((level) => [2, level]))])

/** A file of one column and one page, without a checksum, as older writers made them. */
function handmade(elements, { rows, count, body, levelEncoding = Encoding.rle, page, statistics, footer }) {
  const details = { field_1: count, field_2: Encoding.plain, field_3: levelEncoding, field_4: levelEncoding }
  const chunk = Buffer.concat([
    serialize({ field_1: 0, field_2: body.length, field_3: body.length, field_5: details, ...page }),
    body,
  ])
  const size = BigInt(chunk.length)
  const column = {
    field_1: elements.at(-1).field_1,
    field_4: 0,
    field_5: BigInt(count),
    field_6: size,
    field_7: size,
    field_9: 4n,
    field_12: statistics,
  }
  const rowGroup = { field_1: [{ field_3: column }], field_3: BigInt(rows) }
  const metadata = serialize({
    field_1: 1,
    field_2: [group('root', undefined, 1), ...elements],
    field_3: BigInt(rows),
    field_4: [rowGroup],
    ...footer,
  })
  return Buffer.concat([Buffer.from('PAR1'), chunk, metadata, int32s(metadata.length), Buffer.from('PAR1')])
}

async function writtenByDuckdb(query, options = '') {
  const path = join(tempFolder(), 'duck.parquet')
  await duckdb(`COPY (${query}) TO '${path}' (FORMAT parquet${options})`)
  return readFileSync(path)
}

async function rangesIn(content, column, request) {
  const ranges = []
  await readRows(parquet(), content, { ...request, mayMatch: (rangeOf) => ranges.push(rangeOf(column)) < 0 })
  return ranges
}

describe('parquet: older layouts', () => {
  const list = group('x', required, 1, Converted.list)
  const twoValues = { rows: 2, count: 3, body: Buffer.concat([levels(0, 1, 0), levels(1, 1, 0), int32s(7, 8)]) }

  it.each([
    ['a bare repeated field', [leaf('x', repeated)], [7, 8]],
    ['a list of two levels', [list, leaf('item', repeated)], [7, 8]],
    ['a list of three levels with other names', [list, group('bag', repeated, 1), leaf('item', required)], [7, 8]],
    ['a repeated group called array', [list, group('array', repeated, 1), leaf('a', required)], [{ a: 7 }, { a: 8 }]],
    [
      'a repeated group called x_tuple',
      [list, group('x_tuple', repeated, 1), leaf('a', required)],
      [{ a: 7 }, { a: 8 }],
    ],
    [
      'a map without values',
      [group('x', required, 1, Converted.mapKeyValue), group('map', repeated, 1), leaf('key', required)],
      [7, 8],
    ],
  ])('reads %s', async (_, elements, x) => {
    expect(await readRows(parquet(), handmade(elements, twoValues))).toEqual([{ x }, { x: [] }])
  })

  it('reads bit-packed levels', async () => {
    const body = Buffer.concat([Buffer.of(0b1010_0000), int32s(7, 8)])
    const content = handmade([leaf('x', optional)], { rows: 3, count: 3, body, levelEncoding: Encoding.bitPacked })
    expect(await readRows(parquet(), content)).toEqual([{ x: 7 }, { x: null }, { x: 8 }])
  })

  it('reads INT96 in microseconds where nanoseconds do not reach, and never rounds', async () => {
    const int96 = (nanos, days) =>
      handmade([leaf('x', required, Physical.int96)], { rows: 1, count: 1, body: int32s(nanos, 0, 2_440_588 + days) })
    const lastDay = LocalDate.parse('9999-12-31').epochDays
    expect(await readRows(parquet(), int96(1, -1))).toEqual([{ x: Timestamp.parse('1969-12-31T00:00:00.000000001') }])
    expect(await readRows(parquet(), int96(1000, lastDay))).toEqual([
      { x: Timestamp.parse('9999-12-31T00:00:00.000001') },
    ])
    await expect(readRows(parquet(), int96(1, lastDay))).rejects.toThrow(/column "x".*96-bit/)
  })

  it('reads timestamps of twelve fixed bytes', async () => {
    const x = Timestamp.parse('0001-01-01T00:00:00Z')
    const element = {
      field_1: Physical.fixed,
      field_2: 12,
      ...leaf('x', required, Physical.fixed),
      field_10: { field_8: { field_1: true, field_2: { field_3: {} } } },
    }
    const body = int32s(...[0n, 32n, 64n].map((shift) => Number(BigInt.asIntN(32, x.epochNanos >> shift))))
    expect(await readRows(parquet(), handmade([element], { rows: 1, count: 1, body }))).toEqual([{ x }])
  })

  it('ignores an annotation that does not go with the physical type', async () => {
    const content = handmade([leaf('x', required, Physical.int32, Converted.utf8)], {
      rows: 1,
      count: 1,
      body: int32s(7),
    })
    expect(await readRows(parquet(), content)).toEqual([{ x: 7 }])
  })

  it('reads bytes as the declared string or binary, and refuses text that is not UTF-8', async () => {
    const file = (converted, bytes) =>
      handmade([leaf('x', required, Physical.bytes, converted)], {
        rows: 1,
        count: 1,
        body: Buffer.concat([int32s(bytes.length), bytes]),
      })
    const as = (type) => ({ declared: parseSchema({ x: type }) })
    expect(await readRows(parquet(), file(undefined, Buffer.from('é')), as('string'))).toEqual([{ x: 'é' }])
    expect(await readRows(parquet(), file(Converted.utf8, Buffer.of(255)), as('binary'))).toEqual([
      { x: Uint8Array.of(255) },
    ])
    await expect(readRows(parquet(), file(Converted.utf8, Buffer.of(255)))).rejects.toThrow(/column "x".*UTF-8.*binary/)
  })

  it.each(['brotli', 'lz4'])("reads DuckDB's second format version with %s", async (codec) => {
    const query = `SELECT range * -3000000007 AS n, 'text ' || range AS s, (range / 7)::DOUBLE AS d FROM range(300)`
    const content = await writtenByDuckdb(query, `, PARQUET_VERSION v2, COMPRESSION ${codec}`)
    expect(await readRows(parquet(), content)).toEqual(
      Array.from({ length: 300 }, (_, i) => ({ n: 0 - i * 3000000007, s: `text ${i}`, d: i / 7 })),
    )
  })

  it.skipIf(!hasCorpora).each(['delta_binary_packed', 'delta_byte_array', 'delta_encoding_required_column'])(
    'reads %s to the published values',
    async (name) => {
      const expected = await duckdb(
        `FROM read_csv('${corpusPath('parquet', `${name}_expect.csv`)}', all_varchar = true, header = true)`,
      )
      const rows = await readRows(parquet(), readFileSync(corpusPath('parquet', `${name}.parquet`)))
      const texts = (row) => Object.values(row).map((value) => (value === null ? null : String(value)))
      expect(rows.map(texts)).toEqual(expected.map(texts))
    },
  )
})

describe('parquet: projection and pruning', () => {
  it("reads parquetjs-lite's files, but ignores their false bounds", async () => {
    const path = join(tempFolder(), 'lite.parquet')
    const writer = await parquetjs.ParquetWriter.openFile(new parquetjs.ParquetSchema({ x: { type: 'INT64' } }), path)
    for (const x of ['1', '8', '19']) await writer.appendRow({ x })
    await writer.close()
    expect(await readRows(parquet(), readFileSync(path))).toEqual([{ x: 1 }, { x: 8 }, { x: 19 }])
    expect(await rangesIn(readFileSync(path), 'x')).toEqual([{ hasNulls: false, hasValues: true }])
  })

  it('fetches only the wanted columns', async () => {
    const rows = Array.from({ length: 1000 }, (_, id) => ({ id, text: `${id}`.repeat(300) }))
    const file = inputFile(await writeRows(parquet({ compression: 'none' }), { id: 'int32', text: 'string' }, rows))
    expect(await readRows(parquet(), file, { columns: ['id'] })).toEqual(rows.map(({ id }) => ({ id })))
    expect(file.bytesRead).toBeLessThan(file.sizeBytes / 10)
    expect(await readRows(parquet(), file, { columns: [] })).toHaveLength(1000)
  })

  it('skips the row groups that cannot match', async () => {
    const content = await writeRows(
      parquet(),
      { x: 'date' },
      [{ x: '1970-01-02' }, { x: null }],
      [{ x: '1970-01-09' }],
      [{ x: null }],
    )
    expect(await rangesIn(content, 'x')).toEqual([
      { min: new LocalDate(1), max: new LocalDate(1), hasNulls: true, hasValues: true },
      { min: new LocalDate(8), max: new LocalDate(8), hasNulls: false, hasValues: true },
      { hasNulls: true, hasValues: false },
    ])
    expect(await readRows(parquet(), content, { mayMatch: (rangeOf) => rangeOf('x').min?.epochDays > 5 })).toEqual([
      { x: new LocalDate(8) },
    ])
    expect(await rangesIn(content, 'x', { declared: parseSchema({ x: 'string' }) })).toEqual([
      undefined,
      undefined,
      undefined,
    ])
  })

  it.each([
    ['signed numbers in the deprecated fields', leaf('x', required), 1, { min: 1, max: 1 }],
    ['unsigned numbers in the deprecated fields', leaf('x', required, Physical.int32, Converted.uint32), 1, {}],
    ['floats from a writer that ignores NaN', leaf('x', required, Physical.float), 5, { min: 2 ** -149 }],
  ])('judges the bounds of %s', async (_, element, field, range) => {
    const statistics = { [`field_${field}`]: int32s(1), [`field_${field + 1}`]: int32s(1) }
    const content = handmade([element], {
      rows: 1,
      count: 1,
      body: int32s(1),
      statistics,
      footer: { field_7: [{ field_1: {} }] },
    })
    expect(await rangesIn(content, 'x')).toEqual([range])
  })
})

describe('parquet: damage and limits', () => {
  const one = { rows: 1, count: 1, body: int32s(1) }
  const ending = (...parts) => Buffer.concat([Buffer.from('PAR1'), ...parts, Buffer.from('PAR1')])
  const deep = [...Array.from({ length: 300 }, () => group('g', required, 1)), leaf('x', required)]

  it.each([
    ['a file that is cut short', handmade([leaf('x', required)], one).subarray(0, -1), /cut short/],
    ['an encrypted file', Buffer.from('PARE........PARE'), /encrypted/],
    ['a footer longer than the file', ending(int32s(2 ** 30)), /longer than the file/],
    ['a list longer than the footer', ending(Buffer.of(0x29, 0xfc, 0xff, 0xff, 0xff, 0x0f), int32s(6)), /ends before/],
    [
      'a page longer than its chunk',
      handmade([leaf('x', required)], { ...one, page: { field_3: 2 ** 30 } }),
      /ends before/,
    ],
    [
      'more values than bytes',
      handmade([leaf('x', required)], { ...one, rows: 2 ** 27, count: 2 ** 27 }),
      /ends before/,
    ],
    ['more values than the limit', handmade([leaf('x', required)], { ...one, rows: 2 ** 30, count: 2 ** 30 }), /limit/],
    ['more values than rows', handmade([leaf('x', required)], { ...one, count: 2 }), /disagrees/],
    ['a level above the highest', handmade([leaf('x', optional)], { ...one, body: levels(2) }), /out of range/],
    [
      'a number outside its type',
      handmade([leaf('x', required, Physical.int32, Converted.int8)], { ...one, body: int32s(300) }),
      /300/,
    ],
    ['a schema that nests too deeply', handmade(deep, one), /nests deeper/],
  ])('refuses %s', async (_, content, message) => {
    await expect(readRows(parquet(), content)).rejects.toMatchObject({
      code: 'MALFORMED_FILE',
      message: expect.stringMatching(message),
    })
  })

  it('verifies page checksums, also when it copies', async () => {
    const format = parquet({ compression: 'none' })
    const content = await writeRows(format, { x: 'string' }, [{ x: 'sample' }])
    content[content.indexOf('sample')] ^= 1
    await expect(readRows(format, content)).rejects.toThrow(/column "x".*checksum/)
    await expect(merge(format, parseSchema({ x: 'string' }), [content], 1)).rejects.toThrow(/checksum/)
  })

  it.each(['v1', 'v2'])('answers mutations of %s pages with rows or a typed error', async (version) => {
    const query = `SELECT range * 77 AS n, 's' || range AS s, 'k' || range % 3 AS k, range % 2 = 0 AS b, range / 3 AS d,
      CASE WHEN range % 4 > 0 THEN [{ a: range, m: MAP { 'x': [range, NULL] } }] END AS nested FROM range(24)`
    const content = await writtenByDuckdb(query, `, PARQUET_VERSION ${version}, COMPRESSION uncompressed`)
    expect(await checkMutations(parquet(), content, 300)).toBeGreaterThan(100)
  })
})

describe('parquet: copying row groups', () => {
  it('copies large row groups and decodes the rest, in order', async () => {
    const rows = everyTypeRows(60)
    const contents = [
      await writeRows(parquet(), EVERY_TYPE, rows.slice(0, 2), rows.slice(2, 40)),
      await writeRows(parquet({ compression: 'gzip' }), EVERY_TYPE, rows.slice(40, 50)),
      await writeRows(parquet(), { ...EVERY_TYPE, id: 'int64' }, rows.slice(50)),
    ]
    const { content, copiedRows } = await merge(parquet(), parseSchema(EVERY_TYPE), contents, 5)
    expect(copiedRows).toBe(38)
    expect(await readRows(parquet(), content)).toEqual(rows)
    expect(
      content.equals(
        await writeRows(parquet(), EVERY_TYPE, rows.slice(0, 2), rows.slice(2, 40), rows.slice(40, 50), rows.slice(50)),
      ),
    ).toBe(true)
  })

  it("copies another writer's row groups with their statistics", async () => {
    const theirs = await writtenByDuckdb(`SELECT range AS id, ['k' || range % 3] AS tags FROM range(100)`)
    const { content, copiedRows } = await merge(
      parquet(),
      parseSchema({ id: 'int64', tags: 'list<string>' }),
      [theirs, theirs],
      5,
    )
    const rows = await readRows(parquet(), theirs)
    expect(copiedRows).toBe(200)
    expect(await readRows(parquet(), content)).toEqual([...rows, ...rows])
    expect((await rangesIn(content, 'id'))[1]).toMatchObject({ min: 0, max: 99 })
  })
})
