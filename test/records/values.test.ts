import fc from 'fast-check'
import { describe, expect, it } from 'vitest'
import { parseDuration, parseSize } from '../../src/base/units.js'
import {
  ColumnBatch,
  Decimal,
  formatSchema,
  LocalDate,
  LocalTime,
  parseJson,
  parseSchema,
  stringifyJson,
  Timestamp,
} from '../../src/index.js'
import { BatchBuilder, takeRows } from '../../src/records/batch.js'
import { readBatchBytes, writeBatchBytes } from '../../src/records/batch-bytes.js'
import { ByteBuffer } from '../../src/records/byte-buffer.js'
import { inferSchema } from '../../src/records/infer.js'
import { EMPTY_SCHEMA } from '../../src/records/schema.js'
import { formatType } from '../../src/records/schema-text.js'

const store = (type, value) => ColumnBatch.fromRows(parseSchema({ v: type }), [{ v: value }]).row(0).v
const inferred = (values, onConflict = 'json') =>
  inferSchema(
    values.map((v) => ({ v })),
    EMPTY_SCHEMA,
    { onConflict },
  )

describe('values', () => {
  it.each([
    ['int64', -(2n ** 63n)],
    ['int64', 9007199254740993n],
    ['uint64', 2n ** 64n - 1n],
    ['float64', -0],
    ['decimal(38, 10)', Decimal.parse('-1234567890123456789012345678.0123456789')],
    ['date', LocalDate.parse('0001-01-01')],
    ['time(ns)', LocalTime.parse('23:59:59.999999999')],
    ['timestamp(ns, utc)', Timestamp.parse('1969-12-31T23:59:59.999999999Z')],
    ['binary', Uint8Array.of(0, 255)],
    ['uuid', '00112233-4455-6677-8899-aabbccddeeff'],
    [
      'map<int32, list<struct<"a b": string>>>',
      new Map([
        [1, [{ 'a b': '😀' }, null]],
        [2, null],
      ]),
    ],
    ['struct<__proto__: int8, constructor: int8>', parseJson('{"__proto__":1,"constructor":null}')],
  ])('keeps %s exactly', (type, value) => {
    expect(store(type, value)).toEqual(value)
    expect(store(type, parseJson(stringifyJson(value)))).toEqual(value)
  })

  it.each([
    ['int8', 128],
    ['int64', 2 ** 60],
    ['int64', 1.5],
    ['float64', 9007199254740993n],
    ['float32', 16_777_217],
    ['decimal(4, 2)', '0.001'],
    ['decimal(4, 2)', 100],
    ['date', '2026-02-29'],
    ['timestamp(ms, utc)', '2026-01-01T00:00:00.0001Z'],
    ['timestamp(ms)', '2026-01-01T00:00:00Z'],
    ['timestamp(ns, utc)', '9999-01-01T00:00:00Z'],
    ['string', '\ud83d'],
    ['struct<a: int8>', { a: 1, b: 2 }],
    ['int8 not null', null],
  ])('refuses to change a value to fit %s', (type, value) => {
    expect(() => store(type, value)).toThrow(/^column "v/)
  })

  it('agrees with Date on the calendar', () => {
    const property = fc.property(fc.date({ noInvalidDate: true }), (date) => {
      const text = date.toISOString().replace('.000Z', 'Z')
      expect([String(Timestamp.fromDate(date)), Timestamp.parse(text).epochMs]).toEqual([text, date.getTime()])
    })
    fc.assert(property, { seed: 1 })
  })

  it('rounds no number in JSON', () => {
    const text =
      '[9007199254740993,-9223372036854775808,0.1,0.1234567890123456789,363136542.25891101,"12345678901234567890"]'
    expect(stringifyJson(parseJson(text))).toBe(text)
  })
})

describe('inference', () => {
  it.each([
    [[1, null, 2], 'int64'],
    [[1, 2.5], 'float64'],
    [[9007199254740993n, 0.5], 'decimal(38, 9)'],
    [[1, 'one'], 'json'],
    [[new Date(0), Timestamp.parse('2026-01-01T00:00:00.000001Z')], 'timestamp(us, utc)'],
    [[[], [{ a: 1 }], [{ b: true }]], 'list<struct<a: int64, b: boolean>>'],
  ])('finds a type for %o', (values, type) => {
    expect(formatType(inferred(values).fields[0].type)).toBe(type)
  })

  it('names the column of a conflict', () => {
    expect(() => inferred([{ a: 1 }, { a: 'x' }], 'error')).toThrow(/column "v.a": it was int64 so far, but is string/)
  })

  it('holds any JSON, through slices, selections and the stored form', () => {
    const withoutNulls = (value) => JSON.parse(stringifyJson(value), (_key, item) => item ?? undefined)
    const property = fc.property(fc.array(fc.jsonValue({ maxDepth: 3 }), { minLength: 3, maxLength: 8 }), (values) => {
      const schema = inferred(values)
      fc.pre(schema.fields.length > 0)
      const out = new ByteBuffer()
      writeBatchBytes(
        out,
        ColumnBatch.fromRows(
          schema,
          values.map((v) => ({ v })),
        ).slice(1),
      )
      const builder = new BatchBuilder(schema)
      builder.appendBatch(readBatchBytes(builder.schema, out.view()))
      const [second, first] = takeRows(builder.view(), Int32Array.of(1, 0))
      expect(withoutNulls([first.v, second.v])).toEqual(withoutNulls(values.slice(1, 3)))
      expect(parseSchema(JSON.parse(formatSchema(schema)))).toEqual(schema)
    })
    fc.assert(property, { seed: 1, numRuns: 500 })
  })
})

describe('units', () => {
  it('reads sizes and durations as people type them', () => {
    expect(['128MiB', '128 MB', '1.5g', '512', 7].map((size) => parseSize(size, 'size'))).toEqual([
      2 ** 27,
      128e6,
      1.5 * 2 ** 30,
      512,
      7,
    ])
    expect(['200ms', '5 min', '1h30m', '0'].map((time) => parseDuration(time, 'time'))).toEqual([
      200, 300_000, 5_400_000, 0,
    ])
  })

  it.each(['10', '-1s', 'soon', ''])('refuses the duration %j', (text) => {
    expect(() => parseDuration(text, '--settle')).toThrow(/--settle is .* not a duration/)
  })
})
