import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import fc from 'fast-check'
import parquetjs from 'parquetjs-lite'
import { describe, expect, it } from 'vitest'
import { parquet } from '../../../formats/parquet/index.js'
import { ColumnBatch } from '../../../src/records/batch.js'
import { parseSchema } from '../../../src/records/schema-text.js'
import { formatContract } from '../../../src/testing/index.js'
import { duckdb } from '../../support/duckdb.js'
import { tempFolder } from '../../support/temp.js'
import {
  anyTable,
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

function saved(content) {
  const path = join(tempFolder(), 'sample.parquet')
  writeFileSync(path, content)
  return path
}

async function statistics(type, values) {
  const path = saved(
    await writeRows(
      parquet(),
      { x: type },
      values.map((x) => ({ x })),
    ),
  )
  const columns = 'stats_min_value AS min, stats_max_value AS max, stats_null_count::INT AS nulls'
  return (await duckdb(`SELECT ${columns} FROM parquet_metadata('${path}')`))[0]
}

describe('parquet: format contract', () => {
  for (const { name, run } of formatContract({ format: parquet(), records: everyTypeRows(12), schema: EVERY_TYPE }))
    it(name, run)
})

describe('parquet: round trips', () => {
  it('keeps random schemas and values, with a restore at a random row', async () => {
    const property = fc.asyncProperty(anyTable, fc.nat(), async ({ schema, rows }, seed) => {
      const whole = ColumnBatch.fromRows(schema, rows)
      const cut = seed % (rows.length + 1)
      const content = await writeBatches(parquet(), schema, [whole.slice(0, cut), whole.slice(cut)])
      const results = await readResults(parquet(), content)
      expect(results[0].batch.schema).toEqual(schema)
      expect(rowsOf(results)).toEqual(rows)
      const position = { version: 1, rowGroup: 0, row: seed % Math.max(1, cut) }
      expect(await readRows(parquet(), content, { position })).toEqual(rows.slice(position.row))
    })
    await fc.assert(property, { seed: 1, numRuns: 150 })
  })

  it.each(['snappy', 'zstd', 'gzip', 'none'])('writes %s, which DuckDB reads', async (compression) => {
    const rows = everyTypeRows(300)
    const content = await writeRows(parquet({ compression }), EVERY_TYPE, rows)
    expect(await readRows(parquet(), content)).toEqual(rows)
    const path = saved(content)
    expect(await duckdb(`SELECT DISTINCT compression FROM parquet_metadata('${path}')`)).toEqual([
      { compression: compression === 'none' ? 'UNCOMPRESSED' : compression.toUpperCase() },
    ])
    expect(await duckdb(`SELECT count(text)::INT AS n FROM '${path}' WHERE text = '😀'`)).toEqual([
      { n: rows.filter((row) => row.text === '😀').length },
    ])
  })

  it('spreads large columns over pages, and resumes inside a row group', async () => {
    const definition = { id: 'int64', text: 'string', kind: 'string', items: 'list<int32>', flag: 'boolean' }
    const rows = Array.from({ length: 70_000 }, (_, id) => ({
      id,
      text: id % 7 === 0 ? null : `value ${id}`.repeat(id === 500 ? 50_000 : 1),
      kind: id > 69_000 ? null : `kind ${id % 300}`,
      items: Array.from({ length: id === 9 ? 70_000 : id % 3 }, (_, index) => id + index),
      flag: id % 11 === 0 ? null : id % 3 === 0,
    }))
    const content = await writeRows(parquet(), definition, rows)
    const results = await readResults(parquet(), content)
    expect(JSON.stringify(rowsOf(results)) === JSON.stringify(rows)).toBe(true)
    const rest = await readResults(parquet(), content, { position: plain(results.at(-2).position) })
    expect(JSON.stringify(rowsOf(rest))).toBe(JSON.stringify(rowsOf(results.slice(-1))))
    const sums = 'sum(length(text))::INT AS text, count(kind)::INT AS kinds, sum(len(items))::INT AS items'
    const sum = (of) => rows.reduce((total, row) => total + of(row), 0)
    expect(await duckdb(`SELECT ${sums} FROM '${saved(content)}'`)).toEqual([
      { text: sum((row) => row.text?.length ?? 0), kinds: 69_001, items: sum((row) => row.items.length) },
    ])
  })

  it('keeps writers apart when their calls interleave', async () => {
    const tables = Array.from({ length: 20 }, (_, index) => everyTypeRows(index + 1))
    const contents = await Promise.all(
      tables.map((rows) => writeRows(parquet({ compression: 'gzip' }), EVERY_TYPE, rows)),
    )
    expect(await Promise.all(contents.map((content) => readRows(parquet(), content)))).toEqual(tables)
  })
})

describe('parquet: other readers', () => {
  it('gives DuckDB every type', async () => {
    const path = saved(await writeRows(parquet(), EVERY_TYPE, everyTypeRows(2)))
    const select = `SELECT * REPLACE (epoch_us(seen) AS seen) FROM '${path}' OFFSET 1`
    expect(await duckdb(select)).toEqual([
      {
        id: '-9223372036854775808',
        flag: false,
        tiny: -127,
        unsigned: 4294967294,
        huge: '18446744073709551614',
        single: 0.25,
        ratio: 0.1,
        price: '-2.02',
        total: '-999999999999999.998',
        wide: '-9999999999999999999999999999.9999999998',
        text: 'São Paulo',
        blob: '\\x00\\xFF\\x01',
        key: 'ffeeddcc-0011-4233-8455-000000000001',
        extra: '{"n":1}',
        day: '1969-12-31',
        clock: '23:59:59.998',
        seen: '0',
        exact: '2026-01-01 00:00:00.12345679',
        nothing: null,
        tags: [['a', null], [], null],
        scores: [{ key: 'b', value: null }],
        codes: [{ key: 1, value: 'x' }],
        point: { x: 1, inner: null },
      },
    ])
  })

  it('gives parquetjs-lite the types that it knows', async () => {
    const rows = Array.from({ length: 100 }, (_, id) => ({
      id,
      city: id % 9 ? 'Köln' : null,
      ratio: id / 2,
      ok: id > 5,
    }))
    const definition = { id: 'int32 not null', city: 'string', ratio: 'float64', ok: 'boolean' }
    const reader = await parquetjs.ParquetReader.openBuffer(await writeRows(parquet(), definition, rows))
    const cursor = reader.getCursor()
    const found = []
    for (let row = await cursor.next(); row; row = await cursor.next()) found.push({ city: null, ...row })
    expect(found).toEqual(rows)
  })
})

describe('parquet: statistics', () => {
  it.each([
    ['string', ['z', 'é', '😀', '\uffff', null, 'A'], 'A', '😀'],
    ['uint32', [1, 4294967295, null], '1', '4294967295'],
    ['uint64', [2n ** 63n, 2 ** 31, 7, null], '7', '9223372036854775808'],
    ['int64', [-1, 2 ** 31, -(2 ** 32), null, 5], '-4294967296', '2147483648'],
    ['decimal(30, 1)', ['-0.1', '12.8', '-25.7', null], '-25.7', '12.8'],
    ['decimal(5, 1)', ['-0.1', '12.8', null], '-0.1', '12.8'],
    ['float64', [0, null], '-0.0', '0.0'],
    ['float32', [1, Number.NaN, null], null, null],
    ['boolean', [true, null], 'true', 'true'],
    ['string', [null], null, null],
    ['string', [`a${'é'.repeat(99)}`, null], `a${'é'.repeat(31)}`, `a${'é'.repeat(30)}ê`],
    ['binary', [new Uint8Array(99).fill(255), null], null, null],
  ])('are true for %s (%#)', async (type, values, min, max) => {
    expect(await statistics(type, values)).toEqual({ min, max, nulls: 1 })
  })

  it('are the extremes of random bytes, and a dictionary keeps values apart that differ in one byte', async () => {
    const tail = fc.array(fc.constantFrom(0, 1, 0x80, 0xff), { maxLength: 7 })
    const value = fc
      .tuple(fc.constantFrom(0, 3, 12, 13, 28, 30, 30), tail)
      .map(([length, bytes]) => Buffer.from([...Array(length).fill(1), ...bytes]))
    const property = fc.asyncProperty(
      fc.array(value, { minLength: 1, maxLength: 30 }),
      fc.boolean(),
      async (values, repeats) => {
        const rows = (repeats ? [...values, ...values, ...values] : values).map((x) => ({ x: new Uint8Array(x) }))
        const sorted = values.toSorted(Buffer.compare).map((x) => new Uint8Array(x))
        const mayMatch = (rangeOf) => expect(rangeOf('x')).toMatchObject({ min: sorted[0], max: sorted.at(-1) })
        expect(await readRows(parquet(), await writeRows(parquet(), { x: 'binary' }, rows), { mayMatch })).toEqual(rows)
      },
    )
    await fc.assert(property, { seed: 4, numRuns: 400 })
  })

  it('do not let DuckDB miss long values', async () => {
    const long = 'x'.repeat(200)
    const path = saved(await writeRows(parquet(), { x: 'string' }, [{ x: `${long}a` }, { x: `${long}b` }]))
    expect(await duckdb(`SELECT x FROM '${path}' WHERE x = '${long}b'`)).toEqual([{ x: `${long}b` }])
    expect(await duckdb(`SELECT min(x) AS a, max(x) AS b FROM '${path}'`)).toEqual([{ a: `${long}a`, b: `${long}b` }])
  })
})

describe('parquet: refusals', () => {
  it('lists the choices for an unknown compression', () => {
    expect(() => parquet({ compression: 'rar' })).toThrow(/one of snappy, zstd, gzip, deflate, none/)
  })

  it('refuses a schema without columns', () => {
    expect(() => parquet().createBulkWriter({ path: PATH, schema: { fields: [] } })).toThrow(/at least one column/)
  })

  it('refuses a null in a column that is not nullable', async () => {
    const batch = ColumnBatch.fromRows(parseSchema({ x: 'int32' }), [{ x: null }])
    await expect(writeBatches(parquet(), parseSchema({ x: 'int32 not null' }), [batch])).rejects.toThrow(/column "x"/)
  })

  it('refuses a snapshot of a newer release', () => {
    const file = { path: PATH, schema: parseSchema({ x: 'int32' }), restore: { version: 2 } }
    expect(() => parquet().createBulkWriter(file)).toThrow(/Upgrade/)
  })
})
