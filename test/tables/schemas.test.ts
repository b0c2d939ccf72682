import { describe, expect, it } from 'vitest'
import { byFields, byTime, Decimal, FileSource, LocalDate, LocalTime, parseSchema, Timestamp } from '../../src/index.js'
import { readValue } from '../../src/records/read-value.js'
import { formatType } from '../../src/records/schema-text.js'
import { transformColumn } from '../../src/tables/transforms.js'
import { columnOfValue } from '../../src/tables/values.js'
import { collect, put, range } from '../support/memory.js'
import { COMMIT_FILE, FORMATS, LAKE, lakeOf, withIds } from '../support/tables.js'

const typesOf = async (lake) =>
  Object.fromEntries((await lake.source().inferSchema()).fields.map(({ name, type }) => [name, formatType(type)]))
const typeNamed = (text) => parseSchema({ column: text }).fields[0].type
const WIDENING = { delta: { 'delta.enableTypeWidening': 'true' }, iceberg: {} }

describe.each(FORMATS)('the columns of %s', (format) => {
  it('hold every type without loss', async () => {
    const lake = lakeOf(format)
    const uuid = '123e4567-e89b-12d3-a456-426614174000'
    const record = {
      ...{
        id: 1,
        tiny: 255,
        huge: 2n ** 64n - 1n,
        uuid,
        clock: LocalTime.parse('23:59:59.999'),
        day: new LocalDate(-1),
        price: new Decimal(-150n, 2),
      },
      ...{
        ms: Timestamp.parse('1969-12-31T23:59:59.999Z'),
        ns: Timestamp.parse('2026-01-01T00:00:00.000001'),
        any: 'text',
        nothing: null,
        empty: {},
      },
      ...{
        nested: { list: [{ at: new Date(5) }, null], map: new Map([[1, [true]]]) },
        bytes: Uint8Array.of(0, 255),
        'Odd, name': 'x',
      },
    }
    await lake.append([record], {
      schema: {
        tiny: 'uint8',
        huge: 'uint64',
        uuid: 'uuid',
        ns: formatType({ kind: 'timestamp', unit: 'ns', utc: false }),
        any: 'json',
      },
    })
    const nested = { ...record.nested, list: [{ at: Timestamp.fromDate(new Date(5)) }, null] }
    const { nothing: _nothing, ...typed } = record
    const clock = format === 'delta' ? '23:59:59.999' : record.clock
    expect(await lake.rows()).toEqual([
      { ...typed, huge: new Decimal(record.huge, 0), clock, any: '"text"', empty: '{}', nested },
    ])
    // The column stays JSON for a writer that has seen only text.
    await lake.append([{ id: 2, any: 'more', nothing: 5 }])
    expect((await lake.rows())[1]).toMatchObject({ any: '"more"', nothing: 5 })
    await lake.compact()
    expect((await lake.rows()).map(({ any }) => any)).toEqual(['"text"', '"more"'])
  })

  it('are created with the types that all of the input needs, and not at all by a run that fails', async () => {
    const lake = lakeOf(format)
    const rows = range(0, 30_000).map((id) => `${id},${id},\n`)
    await put(lake.fileSystem, 'a.csv', `id,code,nothing\n${rows.join('')}`)
    await put(lake.fileSystem, 'b.csv', 'id,code,nothing\n30000,late,\n30001,"torn')
    await expect(lake.copy()).rejects.toThrow('b.csv')
    expect(await lake.names(/parquet$|json$/)).toEqual([])
    await put(lake.fileSystem, 'b.csv', 'id,code,nothing\n30000,late,\n')
    await lake.copy()
    expect(await typesOf(lake)).toEqual({ id: 'int64', code: 'string', nothing: 'string' })
    expect(await lake.commits()).toEqual([1])
  })

  it("take a CSV file's text as it is written where the table has text", async () => {
    const lake = lakeOf(format)
    await lake.append([{ id: 0, code: 'a', day: 'b', flag: 'c' }])
    await put(
      lake.fileSystem,
      'a.csv',
      'id,Code,day,flag\n1,1.50,2026-01-01 10:00,TRUE\n2,1e3,2026-01-02 10:00,FALSE\n',
    )
    await lake.copy()
    expect((await lake.rows())[1]).toEqual({ id: 1, code: '1.50', day: '2026-01-01 10:00', flag: 'TRUE' })
    expect(lake.warnings).toEqual([])
  })

  it.each([undefined, (record) => record])(
    'grow at any depth, whatever the letter case (transform: %s)',
    async (transform) => {
      const lake = lakeOf(format)
      await lake.append([{ id: 0, user: { name: 'a' }, items: [{ sku: 1 }] }])
      await lake.add([{ ID: 1, User: { age: 5, NAME: 'b' }, items: [{ count: 2 }] }])
      await lake.add([{ ID: 2, extra: { deep: [1.5] } }])
      await lake.copy({ transform })
      expect(await lake.rows()).toEqual([
        { id: 0, user: { name: 'a', age: null }, items: [{ sku: 1, count: null }], extra: null },
        { id: 1, user: { name: 'b', age: 5 }, items: [{ sku: null, count: 2 }], extra: null },
        { id: 2, user: null, items: null, extra: { deep: [1.5] } },
      ])
      await expect(lake.append([{ a: 1, A: 2 }])).rejects.toThrow('ignore letter case')
    },
  )

  it('are promoted only when a value needs it', async () => {
    const lake = lakeOf(format, { tableProperties: WIDENING[format] })
    await lake.append([{ id: 1, x: 0.5, price: new Decimal(100n, 2) }], {
      schema: { id: 'int32', x: 'float32', price: 'decimal(5,2)' },
    })
    await lake.append([{ id: 2, price: new Decimal(200n, 2) }])
    expect(await typesOf(lake)).toMatchObject({
      id: 'int32',
      x: 'float32',
      price: formatType(typeNamed('decimal(5,2)')),
    })
    await lake.append([{ id: 2 ** 40, x: 0.1, price: new Decimal(10n ** 20n, 2) }])
    expect(await typesOf(lake)).toMatchObject({
      id: 'int64',
      x: 'float64',
      price: formatType(typeNamed('decimal(38,2)')),
    })
    expect((await lake.rows({ where: 'id > 0' })).map(({ id, x }) => [id, x])).toEqual([
      [1, 0.5],
      [2, null],
      [2 ** 40, 0.1],
    ])
  })

  it('refuse a value that they cannot hold, by its place, or quarantine it', async () => {
    const lake = lakeOf(format)
    await lake.append([{ id: 0, at: new Date(0) }])
    await lake.add([{ id: 1 }, { id: 1.5 }, { id: 2, at: '2026-01-01T00:00:00.000000001Z' }])
    await expect(lake.copy()).rejects.toThrow(/line 2, column "id": "1.5" cannot be kept exactly as int64/)
    expect(await lake.ids()).toEqual([0])
    expect((await lake.copy({ onBadRecord: 'quarantine' })).badRecords).toBe(2)
    const rejected = await collect(
      new FileSource({ paths: `${LAKE}/_rejected`, format: 'jsonl', fileSystem: lake.fileSystem }),
    )
    expect([await lake.ids(), rejected.map(({ line }) => line)]).toEqual([
      [0, 1],
      [2, 3],
    ])
  })

  it('say so when values become text', async () => {
    const lake = lakeOf(format)
    await lake.append([{ id: 0, code: 'a' }])
    await lake.append([{ id: 1, code: 5 }])
    expect(lake.warnings).toEqual([expect.stringContaining('holds "code" as text')])
  })

  it('get their ids from the table when writers find different ones at once', async () => {
    const lake = lakeOf(format)
    await Promise.all(range(0, 4).map((id) => lake.append([{ id, [`c${id}`]: id }])))
    for (const row of await lake.rows())
      expect(range(0, 4).map((id) => row[`c${id}`])).toEqual(range(0, 4).map((id) => (id === row.id ? id : null)))
  })

  it('keep awkward partition values', async () => {
    const lake = lakeOf(format, { buckets: byFields('place', 'at', 'price') })
    const places = ['New York', 'a/b', '100%', 'ü=?#+', 'NULL', '__HIVE_DEFAULT_PARTITION__', null, '']
    const rows = places.map((place, id) => ({
      id,
      place,
      at: Timestamp.parse('2026-01-01T10:00:00.000001Z'),
      price: new Decimal(-5n, 2),
    }))
    await lake.append(rows)
    const expected = format === 'delta' ? rows.with(-1, { ...rows.at(-1), place: null }) : rows
    expect([await lake.rows(), lake.warnings.length]).toEqual([expected, format === 'delta' ? 1 : 0])
    await lake.append(rows, { mode: 'overwrite', buckets: undefined })
    expect(await lake.rows()).toEqual(expected)
  })

  it('are refused before anything is written where the options do not suit a table', async () => {
    const lake = lakeOf(format)
    await lake.add(withIds([1], { kind: 'a' }))
    const refusals = [
      [{ buckets: byTime() }, 'partitioned by columns'],
      [{ buckets: byFields(['kind'], { static: { day: 1 } }) }, 'partitioned by columns'],
      [{ compact: true }, 'millrace compact'],
      [{ partitionCommit: { policies: [] } }, 'success files'],
      [{ buckets: byFields('knid') }, 'no column "knid"'],
      [{ buckets: byFields('day(id)') }, format === 'delta' ? 'no partition transforms' : 'the column is int64'],
      [{ format: 'parquet', mode: 'overwrite-all' }, 'is for a table'],
    ]
    for (const [sink, message] of refusals) await expect(lake.copy({ sink }), message).rejects.toThrow(message)
    expect(await lake.names(/parquet$|json$/)).toEqual([])
    await lake.copy()
    await expect(lake.copy({ sink: { buckets: byFields('kind') } })).rejects.toThrow(
      'is not partitioned, but the job asks for kind',
    )
    await expect(lake.copy({ sink: { mode: 'create' } })).rejects.toThrow('the table is not empty')
    await expect(lake.append(withIds([2]), { format: FORMATS.find((other) => other !== format) })).rejects.toThrow(
      'is a table whose log',
    )
    await expect(lake.sink({ format: undefined }).createWriter({ shared: true })).rejects.toThrow(
      'its writers a committer',
    )
    await lake.append(withIds([2]), { format: undefined })
    expect(await lake.ids()).toEqual([1, 2])
  })

  it('do not make a table of a folder that holds files', async () => {
    const lake = lakeOf(format)
    await lake.append(withIds([0]), { format: 'parquet' })
    await expect(lake.append(withIds([1]))).rejects.toThrow('the folder holds files')
    expect(await lake.ids()).toEqual([0])
  })
})

describe("Delta's protocol", () => {
  const actionsOf = async (lake, kind) =>
    (await Promise.all((await lake.names(COMMIT_FILE)).map(lake.text)))
      .join('')
      .trim()
      .split('\n')
      .flatMap((line) => JSON.parse(line)[kind] ?? [])

  it('is the lowest that holds the schema', async () => {
    const lake = lakeOf('delta')
    await lake.append(withIds([0]))
    await lake.append(withIds([1], { at: Timestamp.parse('2026-01-01T00:00') }))
    expect(await actionsOf(lake, 'protocol')).toEqual([
      { minReaderVersion: 1, minWriterVersion: 2 },
      {
        minReaderVersion: 3,
        minWriterVersion: 7,
        readerFeatures: ['timestampNtz'],
        writerFeatures: ['appendOnly', 'invariants', 'timestampNtz'],
      },
    ])
  })

  it.each([
    [{ protocol: { minReaderVersion: 1, minWriterVersion: 7, writerFeatures: ['rowTracking'] } }, 'rowTracking', true],
    [
      {
        protocol: {
          minReaderVersion: 3,
          minWriterVersion: 7,
          readerFeatures: ['catalogManaged'],
          writerFeatures: ['catalogManaged'],
        },
      },
      'catalogManaged',
      false,
    ],
    [{ protocol: { minReaderVersion: 1, minWriterVersion: 8 } }, 'writer version 8', true],
    [{ configuration: { 'delta.constraints.positive': 'id > 0' } }, 'delta.constraints.positive', true],
    [{ configuration: { 'delta.appendOnly': 'true' } }, 'append-only', true],
  ])('refuses %j by name', async ({ configuration, protocol }, name, isReadable) => {
    const lake = lakeOf('delta')
    await lake.append(withIds([0]))
    const action = protocol ? { protocol } : { metaData: { ...(await actionsOf(lake, 'metaData'))[0], configuration } }
    await lake.fileSystem.create(
      `${LAKE}/_delta_log/${'2'.padStart(20, '0')}.json`,
      Buffer.from(JSON.stringify(action)),
    )
    await expect(lake.append(withIds([1]), { mode: 'overwrite' })).rejects.toThrow(name)
    expect(await lake.names(/part-/)).toHaveLength(1)
    await (isReadable ? expect(lake.ids()).resolves.toEqual([0]) : expect(lake.ids()).rejects.toThrow(name))
  })

  it('has bounds that are valid JSON, and that hold the last microsecond', async () => {
    const lake = lakeOf('delta')
    const at = Timestamp.parse('2026-01-01T00:00:00.080758Z')
    await lake.append(
      [1, Number.NaN].map((x, id) => ({ id, x, y: id / 0 || 0.5, at, price: new Decimal(10n ** 30n + 1n, 2) })),
    )
    expect((await actionsOf(lake, 'add'))[0].stats).toBe(
      '{"numRecords":2,"minValues":{"id":0,"at":"2026-01-01T00:00:00.080Z","price":10000000000000000000000000000.01},' +
        '"maxValues":{"id":1,"at":"2026-01-01T00:00:00.081Z","price":10000000000000000000000000000.01},"nullCount":{"id":0,"x":0,"y":0,"at":0,"price":0}}',
    )
  })
})

describe("Iceberg's transforms", () => {
  const apply = (transform, type, value) =>
    String(
      readValue(
        transformColumn(transform, columnOfValue(typeof type === 'string' ? typeNamed(type) : type, value), 'c'),
        0,
      ),
    )
  const MICROS = { kind: 'timestamp', unit: 'us', utc: false }

  // From the appendix of the specification.
  it.each([
    ['int32', 34, 2017239379],
    ['int64', 34, 2017239379],
    ['decimal(4,2)', '14.20', -500754589],
    ['date', '2017-11-16', -653330422],
    [{ kind: 'time', unit: 'us' }, '22:31:08', -662762989],
    [MICROS, '2017-11-16T22:31:08.000001', -1207196810],
    [{ ...MICROS, unit: 'ns' }, '2017-11-16T22:31:08.000001001', -1207196810],
    ['string', 'iceberg', 1210000089],
    ['uuid', 'f79c3e09-677c-4bbd-a479-3f349cb785e7', 1488055340],
    ['binary', Uint8Array.of(0, 1, 2, 3), -188683207],
  ])('hash %j %s', (type, value, hash) => {
    expect(apply('bucket[2147483647]', type, value)).toBe(String(hash & 0x7fffffff))
  })

  it('floor', () => {
    const last = '1969-12-31T23:59:59.999999'
    expect(['year', 'month', 'day', 'hour'].map((transform) => apply(transform, MICROS, last))).toEqual([
      '-1',
      '-1',
      '1969-12-31',
      '-1',
    ])
    expect(apply('day', MICROS, '9999-12-31T23:59:59.999999')).toBe('9999-12-31')
    expect([
      apply('truncate[10]', 'int32', -1),
      apply('truncate[50]', 'decimal(4,2)', '10.65'),
      apply('truncate[2]', 'string', '😀é😀'),
    ]).toEqual(['-10', '10.50', '😀é'])
    expect(() => apply('truncate[10000]', 'int32', -(2 ** 31))).toThrow("the column's type cannot hold")
  })

  it.each([
    ['1969-12-31T23:59:59.999999Z', true],
    ['2026-03-01 00:00:00', false],
  ])('make a time of the text %s', async (ts, utc) => {
    const lake = lakeOf('iceberg', { buckets: byFields('hours(event.ts)', 'month(other)', 'truncate(name, 2)') })
    await lake.add([{ id: 0, event: { ts }, other: ts, name: 'abc' }, { id: 1 }])
    await lake.copy()
    const time = new Timestamp(Timestamp.parse(ts).epochNanos, utc)
    expect(await lake.rows({ where: `other = '${ts}'` })).toEqual([
      { id: 0, event: { ts: time }, other: time, name: 'abc' },
    ])
    expect((await lake.status()).partitionBy).toBe('hour(event.ts),month(other),truncate(2, name)')
    const partitions = (await (await (await lake.table()).load()).files()).map(({ partition }) => partition)
    expect(partitions).toContainEqual(utc ? ['-1', '-1', 'ab'] : ['492312', '674', 'ab'])
  })
})
