import avsc from 'avsc'
import parquetjs from 'parquetjs-lite'
import protobuf from 'protobufjs'
import { describe, expect, it } from 'vitest'
import { parquet } from '../../../formats/parquet/index.js'
import { Decimal } from '../../../src/records/decimal.js'
import { parseSchema } from '../../../src/records/schema-text.js'
import { LocalDate, LocalTime, Timestamp } from '../../../src/records/temporal.js'
import { readRows, writeRows } from '../bulk-support.js'

const roundTrip = async (format, records) => readRows(parquet(), await writeRows(format, undefined, records))

describe('parquet: a schema from Avro', () => {
  it("writes avsc's records", async () => {
    const avroSchema = {
      type: 'record',
      name: 'Order',
      fields: [
        { name: 'day', type: { type: 'int', logicalType: 'date' } },
        { name: 'price', type: { type: 'bytes', logicalType: 'decimal', precision: 5, scale: 2 } },
        { name: 'code', type: ['null', 'int', 'long'] },
        { name: 'tags', type: { type: 'map', values: 'string' }, default: { a: 'b' } },
      ],
    }
    const type = avsc.Type.forSchema(avroSchema)
    const given = { day: 3, price: Buffer.of(1, 0), code: { long: 5 } }
    const row = {
      day: new LocalDate(3),
      price: new Decimal(256n, 2),
      code: { int: null, long: 5 },
      tags: new Map([['a', 'b']]),
    }
    expect(await roundTrip(parquet({ avroSchema }), [type.fromBuffer(type.toBuffer(given)), given, row])).toEqual([
      row,
      row,
      row,
    ])
  })
})

describe('parquet: a schema from Protobuf', () => {
  const { root } = protobuf.parse(`syntax = "proto3";
    enum Kind { VIEW = 0; CLICK = 1; }
    message Place { string city = 1; }
    message Event {
      sint64 id = 1; fixed64 big = 2; Kind kind = 3; optional string note = 4; bytes raw = 5; repeated float parts = 6;
      map<int64, Place> places = 7; map<bool, int32> flags = 8; Place home = 9; Event parent = 10;
      oneof target { string url = 11; uint32 page = 12; }
    }`)
  const Event = root.lookupType('Event')
  const unset = {
    id: 0,
    big: 0,
    kind: 'VIEW',
    note: null,
    raw: new Uint8Array(),
    parts: [],
    places: new Map(),
    flags: new Map(),
    home: null,
    parent: null,
    url: null,
    page: null,
  }

  it('maps the types', () => {
    expect(parquet({ protobufType: Event }).schema.fields).toEqual(
      parseSchema({
        id: 'int64 not null',
        big: 'uint64 not null',
        kind: 'string not null',
        note: 'string',
        raw: 'binary not null',
        parts: 'list<float32> not null',
        places: 'map<int64, struct<city: string not null>> not null',
        flags: 'map<boolean, int32> not null',
        home: 'struct<city: string not null>',
        parent: 'json',
        url: 'string',
        page: 'uint32',
      }).fields,
    )
  })

  it('writes decoded messages, created messages and their plain objects', async () => {
    const message = Event.fromObject({
      id: '-9007199254740993',
      big: '18446744073709551615',
      kind: 'CLICK',
      note: '',
      raw: Uint8Array.of(9),
      parts: [0.1],
      places: { '-5': { city: 'Köln' } },
      flags: { true: 1 },
      parent: { id: '9007199254740993' },
      page: 0,
    })
    const decoded = Event.decode(Event.encode(message).finish())
    const row = {
      ...unset,
      id: -9007199254740993n,
      big: 18446744073709551615n,
      kind: 'CLICK',
      note: '',
      raw: Uint8Array.of(9),
      parts: [Math.fround(0.1)],
      places: new Map([[-5, { city: 'Köln' }]]),
      flags: new Map([[true, 1]]),
      parent: { ...unset, id: 9007199254740993n, raw: '', places: {}, flags: {} },
      page: 0,
    }
    const records = [
      decoded,
      message,
      decoded.toJSON(),
      Event.toObject(decoded, { oneofs: true }),
      Event.create({ kind: 7 }),
    ]
    expect(await roundTrip(parquet({ protobufType: Event }), records)).toEqual([
      row,
      row,
      row,
      row,
      { ...unset, kind: '7' },
    ])
  })

  it('refuses a property that the message lacks', async () => {
    await expect(async () => roundTrip(parquet({ protobufType: Event }), [{ surplus: 1 }])).rejects.toThrow(
      /column "surplus"/,
    )
  })
})

describe('parquet: a schema from parquetjs-lite', () => {
  const definition = () => ({
    name: { type: 'UTF8' },
    count: { type: 'INT64', optional: true },
    at: { type: 'TIMESTAMP_MILLIS' },
    clock: { type: 'TIME_MILLIS' },
    raw: { type: 'BYTE_ARRAY' },
    colours: { type: 'UTF8', repeated: true },
    stock: { repeated: true, fields: { price: { type: 'DOUBLE' } } },
    list: {
      type: 'LIST',
      optional: true,
      fields: { list: { repeated: true, fields: { element: { type: 'INT32' } } } },
    },
  })

  it('writes its rows', async () => {
    const shared = { name: 'apples', clock: 5, raw: 'abcd' }
    const records = [
      {
        ...shared,
        count: 2n ** 60n,
        at: new Date(7),
        colours: 'red',
        stock: [{ price: 2.5 }],
        list: { list: [{ element: 1 }] },
      },
      { ...shared, at: 7 },
    ]
    const row = {
      name: 'apples',
      at: new Timestamp(7_000_000n),
      clock: new LocalTime(5_000_000n),
      raw: Uint8Array.of(97, 98, 99, 100),
    }
    for (const parquetjsSchema of [definition(), new parquetjs.ParquetSchema(definition())]) {
      expect(await roundTrip(parquet({ parquetjsSchema }), records)).toEqual([
        { ...row, count: 2n ** 60n, colours: ['red'], stock: [{ price: 2.5 }], list: [1] },
        { ...row, count: null, colours: [], stock: [], list: null },
      ])
    }
  })

  it('refuses an unknown type, and two schemas', () => {
    expect(() => parquet({ parquetjsSchema: { x: { type: 'BSON' } } })).toThrow(/"x", BSON, is not supported/)
    expect(() => parquet({ parquetjsSchema: definition(), avroSchema: 'int' })).toThrow(/more than one/)
  })
})
