import avsc from 'avsc'
import fc from 'fast-check'
import { describe, expect, it } from 'vitest'
import { avro } from '../../../formats/avro/index.js'
import { ColumnBatch } from '../../../src/records/batch.js'
import { Decimal } from '../../../src/records/decimal.js'
import { parseSchema } from '../../../src/records/schema-text.js'
import { LocalDate, Timestamp } from '../../../src/records/temporal.js'
import { formatContract } from '../../../src/testing/index.js'
import {
  anyTable,
  checkMutations,
  EVERY_TYPE,
  everyTypeRows,
  merge,
  PATH,
  plain,
  readResults,
  readRows,
  rowsOf,
  writeBatches,
  writeRows,
} from '../bulk-support.js'

const record = (fields, name = 'R') => ({
  type: 'record',
  name,
  fields: Object.entries(fields).map(([key, type]) =>
    type?.field ? { name: key, ...type.field } : { name: key, type },
  ),
})

async function writeWithAvsc(schema, values, options = {}) {
  const encoder = new avsc.streams.BlockEncoder(schema, options)
  for (const value of values) encoder.write(value)
  return Buffer.concat(await encoder.end().toArray())
}

const readWithAvsc = (content) => new avsc.streams.BlockDecoder().end(content).toArray()

const long = (value) => avsc.Type.forSchema('long').toBuffer(value)

/** A file of one block with these bytes. */
function container(schema, rows, body, sizeBytes = body.length) {
  const sync = Buffer.alloc(16, 7)
  const metadata = avsc.Type.forSchema({ type: 'map', values: 'string' }).toBuffer({
    'avro.schema': JSON.stringify(schema),
  })
  return Buffer.concat([Buffer.from('Obj\x01'), metadata, sync, long(rows), long(sizeBytes), Buffer.from(body), sync])
}

describe('avro: format contract', () => {
  for (const { name, run } of formatContract({ format: avro(), records: everyTypeRows(12), schema: EVERY_TYPE }))
    it(name, run)
})

describe('avro: round trips', () => {
  it('keeps random schemas and values, with a restore at a random row', async () => {
    const property = fc.asyncProperty(anyTable, fc.nat(), async ({ schema, rows }, seed) => {
      const whole = ColumnBatch.fromRows(schema, rows)
      const cut = seed % (rows.length + 1)
      const content = await writeBatches(avro({ compression: 'none' }), schema, [whole.slice(0, cut), whole.slice(cut)])
      const results = await readResults(avro(), content)
      expect(results[0].batch.schema).toEqual(schema)
      expect(rowsOf(results)).toEqual(rows)
    })
    await fc.assert(property, { seed: 2, numRuns: 150 })
  })

  it.each(['deflate', 'snappy', 'zstd', 'none'])(
    'writes %s from writers whose calls interleave',
    async (compression) => {
      const tables = [everyTypeRows(50), everyTypeRows(3), everyTypeRows(20)]
      const contents = await Promise.all(tables.map((rows) => writeRows(avro({ compression }), EVERY_TYPE, rows, rows)))
      for (const [index, rows] of tables.entries())
        expect(await readRows(avro(), contents[index])).toEqual([...rows, ...rows])
    },
  )

  it('resumes inside a block', async () => {
    const rows = Array.from({ length: 20_000 }, (_, id) => ({ id, text: `t${id}` }))
    const content = await writeRows(avro(), { id: 'int32', text: 'string' }, rows.slice(0, 19_000), rows.slice(19_000))
    const [first] = await readResults(avro(), content)
    const rest = await readRows(avro(), content, { position: plain(first.position) })
    expect(first.position.row).toBeGreaterThan(0)
    expect([...first.batch, ...rest].map((row) => row.text).join()).toBe(rows.map((row) => row.text).join())
  })

  it('keeps column names that Avro does not allow, in a file that avsc reads', async () => {
    const row = { 'a b': 1, a_b: 2, 'a-b': 3, 9: 4, '': 5 }
    const content = await writeRows(avro(), Object.fromEntries(Object.keys(row).map((name) => [name, 'int32'])), [row])
    expect(await readRows(avro(), content)).toEqual([row])
    expect(plain(await readWithAvsc(content))).toEqual([{ a_b_2: 1, a_b: 2, a_b_3: 3, _9: 4, _: 5 }])
  })

  it('reads only the wanted columns', async () => {
    const rows = everyTypeRows(9)
    const found = await readRows(avro(), await writeRows(avro(), EVERY_TYPE, rows), {
      columns: ['point', 'id', 'absent'],
    })
    expect(found).toEqual(rows.map(({ id, point }) => ({ id, point })))
  })
})

describe("avro: other writers' schemas", () => {
  const schema = record({
    suit: { type: 'enum', name: 'Suit', symbols: ['HEARTS', 'SPADES'] },
    hash: { type: 'fixed', name: 'Hash', size: 2 },
    price: { type: 'fixed', name: 'Price', size: 3, logicalType: 'decimal', precision: 6, scale: 2 },
    seen: { type: 'long', logicalType: 'timestamp-millis' },
    note: ['string', 'null'],
    any: ['null', 'int', 'string', record({ x: 'double' }, 'geo.Point'), { type: 'array', items: 'Suit' }],
    next: ['null', 'R'],
  })
  const base = {
    suit: 'SPADES',
    hash: Buffer.of(1, 2),
    price: Buffer.of(255, 255, 156),
    seen: 5,
    note: null,
    next: null,
  }
  const values = [
    { ...base, any: 7, note: 'n', next: { ...base, any: 'deep', next: { ...base, any: null } } },
    { ...base, any: { x: 0.5 } },
    { ...base, any: ['HEARTS'] },
  ]
  const unset = { int: null, string: null, Point: null, array: null }

  it('maps enums, fixed, logical types, unions and recursion', async () => {
    const rows = await readRows(avro(), await writeWithAvsc(schema, values))
    const nested = { suit: 'SPADES', hash: 'AQI=', price: -1, seen: '1970-01-01T00:00:00.005Z', note: null }
    expect(rows[0]).toEqual({
      suit: 'SPADES',
      hash: Uint8Array.of(1, 2),
      price: new Decimal(-100n, 2),
      seen: new Timestamp(5_000_000n),
      note: 'n',
      any: { ...unset, int: 7 },
      next: { ...nested, any: { ...unset, string: 'deep' }, next: { ...nested, any: null, next: null } },
    })
    expect(rows.slice(1).map((row) => row.any)).toEqual([
      { ...unset, Point: { x: 0.5 } },
      { ...unset, array: ['HEARTS'] },
    ])
  })

  it('writes the same values back from rows, and from records with plain or wrapped unions', async () => {
    const original = await writeWithAvsc(schema, values)
    const wrapping = avsc.Type.forSchema(schema, { wrapUnions: true })
    const wrapped = values.map((value) => wrapping.fromBuffer(avsc.Type.forSchema(schema).toBuffer(value)))
    for (const records of [await readRows(avro(), original), values, wrapped])
      expect(plain(await readWithAvsc(await writeRows(avro({ schema }), undefined, records)))).toEqual(plain(values))
  })

  it.each([
    [{ suit: 'CLUBS' }, /column "suit".*CLUBS/],
    [{ hash: Buffer.of(1) }, /column "hash"/],
    [{ any: true }, /column "any"/],
    [{ any: [null] }, /column "any"/],
    [{ surplus: 1 }, /column "surplus"/],
  ])('refuses a record with %o', (change, message) => {
    const format = avro({ schema })
    expect(() => ColumnBatch.fromRows(format.schema, [format.toRow({ ...values[1], ...change })])).toThrow(message)
  })

  it('leaves out the fields that the files do not hold', async () => {
    const format = avro({ schema: record({ day: 'string', n: 'long' }) })
    const kept = parseSchema({ n: 'int32' })
    expect(
      plain(await readWithAvsc(await writeBatches(format, kept, [ColumnBatch.fromRows(kept, [{ n: 1 }])]))),
    ).toEqual([{ n: 1 }])
    expect(() => format.createBulkWriter({ path: PATH, schema: parseSchema({ other: 'int32' }) })).toThrow(
      /column "other"/,
    )
  })

  it('gives a schema that is not a record one column', async () => {
    const content = await writeRows(avro({ schema: '"string"' }), undefined, ['a', { value: 'b' }])
    expect(await readWithAvsc(content)).toEqual(['a', 'b'])
    expect(await readRows(avro(), content)).toEqual([{ value: 'a' }, { value: 'b' }])
  })

  it('maps a duration to its three parts', async () => {
    const format = avro({ schema: { type: 'fixed', name: 'Span', size: 12, logicalType: 'duration' } })
    const [bytes, value] = [
      Buffer.from(Uint32Array.of(1, 2, 2 ** 31).buffer),
      { months: 1, days: 2, milliseconds: 2 ** 31 },
    ]
    const content = await writeRows(format, undefined, [bytes, value])
    expect(await readWithAvsc(content)).toEqual([bytes, bytes])
    expect(await readRows(format, content)).toEqual([{ value }, { value }])
  })

  it('writes key-value records', async () => {
    const format = avro({ keyValue: { key: 'long', value: avsc.Type.forSchema(record({ x: 'string' })) } })
    const pairs = await readWithAvsc(
      await writeRows(format, undefined, [[1, { x: 'a' }], { key: 2, value: { x: 'b' } }]),
    )
    expect(pairs[0].constructor.type.name).toBe('org.apache.avro.mapreduce.KeyValuePair')
    expect(plain(pairs)).toEqual([
      { key: 1, value: { x: 'a' } },
      { key: 2, value: { x: 'b' } },
    ])
  })

  it('reads array blocks that state their size', async () => {
    const content = container({ type: 'array', items: 'int' }, 1, [3, 4, 2, 4, 2, 6, 0])
    expect(await readRows(avro(), content)).toEqual([{ value: [1, 2, 3] }])
  })

  it('reads unmarked text as a declared string', async () => {
    const content = await writeWithAvsc(record({ x: 'bytes' }), [{ x: Buffer.from('é') }])
    expect(await readRows(avro(), content, { declared: parseSchema({ x: 'string' }) })).toEqual([{ x: 'é' }])
  })

  it('refuses an invalid schema or compression', () => {
    expect(() => avro({ schema: record({ x: 'nope' }) })).toThrow(/schema is not a valid Avro schema/)
    expect(() => avro({ compression: 'xz' })).toThrow(/one of deflate, gzip, snappy, zstd, none/)
  })
})

describe('avro: reader schemas', () => {
  const suit = (symbols, rest) => ({ type: 'enum', name: 'Suit', symbols, ...rest })
  const writer = record({
    old: 'int',
    gone: { type: 'map', values: 'string' },
    suit: suit(['A', 'B']),
    maybe: ['null', 'int'],
    n: 'long',
  })
  const file = () => writeWithAvsc(writer, [{ old: 1, gone: { k: 'v' }, suit: 'B', maybe: null, n: 2 ** 24 + 1 }])

  it('renames, promotes, drops and adds fields', async () => {
    const readerSchema = JSON.stringify(
      record({
        suit: suit(['A', 'OTHER'], { default: 'OTHER' }),
        renamed: { field: { type: ['null', 'double'], aliases: ['old'] } },
        day: { field: { type: { type: 'int', logicalType: 'date' }, default: 3 } },
        raw: { field: { type: 'bytes', default: '\u00ff' } },
        big: { field: { type: 'long', default: 'BIG' } },
      }),
    ).replace('"BIG"', '9007199254740993')
    expect(await readRows(avro({ readerSchema }), await file())).toEqual([
      { suit: 'OTHER', renamed: 1, day: new LocalDate(3), raw: Uint8Array.of(255), big: 9007199254740993n },
    ])
  })

  it.each([
    [{ added: 'int' }, /column "added".*no default/],
    [{ old: 'string' }, /column "old".*int cannot be read as string/],
    [{ maybe: 'int' }, /column "maybe".*null cannot be read as int/],
    [{ suit: suit(['A']) }, /no symbol "B"/],
    [{ n: 'float' }, /16777217 cannot be kept exactly/],
  ])('refuses %j', async (fields, message) => {
    await expect(readRows(avro({ readerSchema: record(fields) }), await file())).rejects.toThrow(message)
  })

  it('does not take one time unit for another', async () => {
    const time = (unit) => record({ at: { type: 'long', logicalType: `timestamp-${unit}` } })
    const content = await writeWithAvsc(time('millis'), [{ at: 1 }])
    await expect(readRows(avro({ readerSchema: time('micros') }), content)).rejects.toThrow(/timestamp-millis cannot/)
  })
})

describe('avro: damage and limits', () => {
  const doubling = Array.from({ length: 40 }).reduce(
    (inner, _, level) => record({ a: inner, b: inner.name ?? inner }, `L${level}`),
    'null',
  )

  it.each([
    ['a block longer than the file', container('int', 1, [2], 2 ** 40), /ends inside a block/],
    ['too many records', container('int', 2, [2]), /ends before/],
    ['too few records', container('int', 1, [2, 2]), /more than the records/],
    ['a string longer than its block', container('string', 1, long(2 ** 40)), /ends before/],
    [
      'endless nulls in an array',
      container({ type: 'array', items: 'null' }, 1, long(2 ** 50)),
      /more than \d+ values/,
    ],
    ['endless empty records', container('null', 2 ** 50, []), /too many records/],
    ['endless recursion', container(record({ self: 'R' }), 1, []), /nests deeper/],
    ['a schema that doubles with each level', container(doubling, 0, []), /too many columns/],
    ['an int past 32 bits', container('int', 1, long(2 ** 31)), /does not fit/],
    ['invalid UTF-8', container(record({ x: 'string' }), 2, [2, 0xc3, 2, 0xa9]), /column "x".*UTF-8.*binary/],
    ['another format', Buffer.from('a,b\n'), /--from/],
  ])('refuses %s', async (_, content, message) => {
    await expect(readRows(avro(), content)).rejects.toMatchObject({
      code: 'MALFORMED_FILE',
      message: expect.stringMatching(message),
    })
  })

  it('verifies the checksum of a Snappy block', async () => {
    const content = await writeRows(avro({ compression: 'snappy' }), { x: 'string' }, [{ x: 'sample' }])
    content[content.indexOf('sample')] ^= 1
    await expect(readRows(avro(), content)).rejects.toThrow(/checksum/)
  })

  it('answers mutations with rows or a typed error', async () => {
    const content = await writeRows(avro({ compression: 'none' }), EVERY_TYPE, everyTypeRows(30))
    expect(await checkMutations(avro(), content, 400)).toBeGreaterThan(100)
  })
})

describe('avro: copying blocks', () => {
  const definition = { id: 'int32 not null' }
  const rows = Array.from({ length: 30 }, (_, id) => ({ id }))

  it('copies large blocks and decodes the rest, in order', async () => {
    const contents = [
      await writeRows(avro(), definition, rows.slice(0, 2), rows.slice(2, 10), rows.slice(10, 11)),
      await writeRows(avro({ compression: 'snappy' }), definition, rows.slice(11, 18)),
      await writeWithAvsc(record({ id: 'int' }), rows.slice(18, 24), { codec: 'deflate' }),
      await writeWithAvsc(record({ id: ['int', 'null'] }), rows.slice(24), { codec: 'deflate' }),
    ]
    const { content, copiedRows } = await merge(avro(), parseSchema(definition), contents, 5)
    expect(copiedRows).toBe(14)
    expect(plain(await readWithAvsc(content))).toEqual(rows)
  })
})
