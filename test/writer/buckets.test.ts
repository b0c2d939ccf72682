import { readdirSync } from 'node:fs'
import { dirname } from 'node:path'
import { describe, expect, it } from 'vitest'
import { byFields, byTime, ColumnBatch, FileSink, FileSource, nested, parseSchema, Timestamp } from '../../src/index.js'
import { duckdb } from '../support/duckdb.js'
import { collect, manualClock, memoryWith, OUT, published } from '../support/memory.js'
import { tempFolder } from '../support/temp.js'

/** The bucket of each record, which must be the same whether it comes as an object or in columns. */
async function bucketsOf(buckets, records, schema) {
  const results = []
  for (const batch of [
    records,
    ColumnBatch.fromRows(
      parseSchema({ id: 'int32', ...schema }),
      records.map((record, id) => ({ ...record, id })),
    ),
  ]) {
    const fileSystem = await memoryWith()
    const writer = await new FileSink({ path: OUT, format: 'jsonl', fileSystem, buckets }).createWriter({
      onWarning: () => {},
    })
    await writer.writeBatch(batch === records ? records.map((record, id) => ({ ...record, id })) : batch)
    await writer.close()
    const found = []
    for (const [name, text] of Object.entries(await published(fileSystem)))
      for (const line of text.trim().split('\n')) found[JSON.parse(line).id] = dirname(name)
    results.push(found)
  }
  expect(results[1]).toEqual(results[0])
  return results[0]
}

describe('time buckets', () => {
  const at = (...times) => times.map((ts) => ({ ts }))

  it.each(['string', 'timestamp(us, utc)', 'timestamp(ns, utc)'])(
    'follows daylight saving, from a %s',
    async (type) => {
      const times = at(
        '2026-03-29T00:59:59.999Z',
        '2026-03-29T01:00:00Z',
        '2026-10-25T00:30:00Z',
        '2026-10-25T01:30:00Z',
        '2026-10-25T04:00:00+02:00',
      )
      expect(await bucketsOf(byTime({ field: 'ts', zone: 'Europe/Berlin' }), times, { ts: type })).toEqual([
        '2026-03-29--01',
        '2026-03-29--03',
        '2026-10-25--02',
        '2026-10-25--02',
        '2026-10-25--03',
      ])
    },
  )

  it('knows zones that are not a whole hour off, and times before 1970', async () => {
    const buckets = byTime({ field: 'ts', zone: 'Asia/Kathmandu', pattern: "'dt='yyyy-MM-dd/'hour='HH" })
    expect(
      await bucketsOf(
        buckets,
        at(Date.parse('2026-12-31T18:14:59Z'), Date.parse('2026-12-31T18:15:00Z'), -19_800_001),
        { ts: 'int64' },
      ),
    ).toEqual(['dt=2026-12-31/hour=23', 'dt=2027-01-01/hour=00', 'dt=1969-12-31/hour=23'])
  })

  it('takes a time without a zone as it reads', async () => {
    expect(
      await bucketsOf(byTime({ field: 'ts', zone: 'Asia/Tokyo' }), at(Timestamp.parse('2026-01-01 23:30:00')), {
        ts: 'timestamp(ms)',
      }),
    ).toEqual(['2026-01-01--23'])
  })

  it('writes ISO weeks with their own year', async () => {
    expect(
      await bucketsOf(byTime({ field: 'ts', pattern: "YYYY-'W'ww" }), at('2027-01-03', '2027-01-04', '2024-12-30'), {
        ts: 'date',
      }),
    ).toEqual(['2026-W53', '2027-W01', '2025-W01'])
  })

  it('does not file seconds under 1970', async () => {
    await expect(bucketsOf(byTime({ field: 'ts' }), at(1_767_225_600), { ts: 'int64' })).rejects.toThrow(
      /does not look like milliseconds.*--time-unit/,
    )
    expect(await bucketsOf(byTime({ field: 'ts', unit: 's' }), at(1_767_225_600), { ts: 'int64' })).toEqual([
      '2026-01-01--00',
    ])
  })

  it.each([
    ['YYYY-MM-dd', /year of the week.*Use yyyy/],
    ['yyyy-MM-DD', /day of the year.*Use dd/],
    ['yyyy-mm-dd', /Use MM for the month/],
    ['yyyy-MM-dd-hh', /Use HH/],
    ['yyyy-MM-dd-HH-MM', /Use mm for the minute/],
    ['yyyyMMddHHmmSS', /Use ss/],
    ['dt=yyyy-MM-dd', /single quotes/],
    ['%Y-%m-%d', /strftime/],
    ["'dt=yyyy", /never closes/],
  ])('refuses the pattern %s', (pattern, message) => {
    expect(() => byTime({ pattern })).toThrow(message)
  })

  it('refuses an unknown zone', () => {
    expect(() => byTime({ zone: 'Europe/Berln' })).toThrow(/no time zone "Europe\/Berln"/)
  })

  it('makes two buckets of writes at 12:59 and, after a crash, at 13:01', async () => {
    const [fileSystem, clock] = [await memoryWith(), manualClock('2026-01-01T12:59:00Z')]
    const sink = new FileSink({ path: OUT, format: 'text', fileSystem, clock, buckets: byTime() })
    const first = await sink.createWriter()
    await first.write('before')
    const state = await first.snapshot(1)
    await first.abort()
    await clock.advance(120_000)
    const second = await sink.createWriter({ restore: state })
    await second.write('after')
    await second.close()
    expect(
      Object.entries(await published(fileSystem))
        .map(([name, text]) => [dirname(name), text])
        .sort(),
    ).toEqual([
      ['2026-01-01--12', 'before\n'],
      ['2026-01-01--13', 'after\n'],
    ])
  })
})

describe('field buckets', () => {
  it('writes values that DuckDB and our source read back unchanged, and nothing outside the destination', async () => {
    const root = tempFolder()
    const values = [
      'AC/DC',
      'a=b',
      '50%',
      '..',
      '../../up',
      'São Paulo',
      'a b+c',
      '%41',
      'x\ny',
      'NULL',
      '__HIVE_DEFAULT_PARTITION__',
      '007',
      null,
    ]
    const writer = await new FileSink({ path: `${root}/out`, buckets: byFields('key') }).createWriter()
    await writer.writeBatch(values.map((key, id) => ({ id, key })))
    await writer.close()
    expect(readdirSync(root)).toEqual(['out'])
    const rows = await duckdb(
      `select key from read_parquet('${root}/out/**/*.parquet', hive_partitioning = true) order by id`,
    )
    expect(rows.map(({ key }) => key)).toEqual(values)
    const own = await collect(new FileSource({ paths: `${root}/out` }))
    expect(own.sort((a, b) => a.id - b.id).map(({ key }) => key)).toEqual(values)
    expect(
      await duckdb(
        `select column_name from (describe from read_parquet('${root}/out/**/*.parquet', hive_partitioning = false))`,
      ),
    ).toEqual([{ column_name: 'id' }])
  })

  it('has a configurable default partition, static values, and nests with time', async () => {
    const buckets = nested(
      byFields(['a', 'b'], { defaultPartition: 'none', static: { region: 'eu' } }),
      byTime({ field: 'ts', pattern: 'yyyy' }),
    )
    const records = [
      { a: 1, b: 'x', ts: '2026-01-01' },
      { a: null, b: '', ts: '2025-01-01' },
      { a: 1, b: 'none', ts: '2026-06-01' },
    ]
    expect(await bucketsOf(buckets, records, { a: 'int8', b: 'string', ts: 'date' })).toEqual([
      'region=eu/a=1/b=x/2026',
      'region=eu/a=none/b=none/2025',
      'region=eu/a=1/b=%6Eone/2026',
    ])
  })

  it('warns that empty text reads back as null, or keeps it', async () => {
    const warnings = []
    const writer = await new FileSink({
      path: OUT,
      fileSystem: await memoryWith(),
      buckets: byFields('key'),
    }).createWriter({ onWarning: (text) => warnings.push(text) })
    await writer.writeBatch([
      { id: 1, key: '' },
      { id: 2, key: '' },
    ])
    await writer.close()
    expect(warnings).toEqual([expect.stringMatching(/reads back as null.*keepEmpty/)])
    expect(await bucketsOf(byFields(['key'], { keepEmpty: true }), [{ key: '' }], { key: 'string' })).toEqual(['key='])
  })

  it('refuses a column whose folders readers would skip', () => {
    expect(() => byFields('_id')).toThrow(/hides a folder/)
  })
})

describe('a bucket function', () => {
  it('gets the timestamp, the watermark and the processing time', async () => {
    const [fileSystem, clock] = [await memoryWith(), manualClock('1970-01-01T00:00:03Z')]
    const buckets = (_record, { timestamp, watermark, processingTime }) => `${timestamp}/${watermark}/${processingTime}`
    const writer = await new FileSink({ path: OUT, format: 'text', fileSystem, clock, buckets }).createWriter()
    writer.advanceWatermark(2000)
    await writer.write('a', { timestamp: 1000 })
    await writer.writeBatch(['b'], { timestamps: [1500] })
    await writer.close()
    expect(Object.keys(await published(fileSystem)).map(dirname)).toEqual(['1000/2000/3000', '1500/2000/3000'])
  })

  it.each(['../out', '/abs', 'a//b', 'a/_b', 'a\\b', 'x'.repeat(256), undefined])(
    'may not return %s',
    async (bucket) => {
      const writer = await new FileSink({
        path: OUT,
        format: 'text',
        fileSystem: await memoryWith(),
        buckets: () => bucket,
      }).createWriter()
      await expect(writer.write('a')).rejects.toMatchObject({ code: 'SCHEMA_MISMATCH' })
      await writer.abort()
    },
  )
})
