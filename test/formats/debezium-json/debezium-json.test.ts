import { expect, it } from 'vitest'
import { debeziumJson } from '../../../formats/debezium-json/index.js'
import { jsonl } from '../../../formats/jsonl/index.js'
import { CHANGE_ROWS, CHANGE_SCHEMA, itKeepsTheContract, read, write } from '../text-support.js'

itKeepsTheContract('debezium-json', { format: debeziumJson(), records: CHANGE_ROWS, schema: CHANGE_SCHEMA })

const messages = [
  { before: null, after: { id: 9007199254740993n }, op: 'r' },
  { before: { id: 1 }, after: { id: 2 }, op: 'u' },
  { before: null, after: { id: 3 }, op: 'u' },
  { before: { id: 2 }, after: null, op: 'd' },
  null,
]

it.each([
  ['without', messages],
  ['with', messages.map((payload) => ({ schema: null, payload }))],
])('reads messages %s the envelope', async (_, content) => {
  const { rows, errors } = await read(debeziumJson(), write(jsonl(), content))
  expect(errors).toEqual([])
  expect(rows.map(Object.values)).toEqual([
    ['insert', 9007199254740993n],
    ['update_before', 1],
    ['update_after', 2],
    ['update_after', 3],
    ['delete', 2],
  ])
})

it("decodes the envelope's decimals and times, and keeps the metadata on request", async () => {
  const fields = [
    { field: 'price', name: 'org.apache.kafka.connect.data.Decimal', parameters: { scale: '2' } },
    { field: 'ratio', name: 'io.debezium.data.VariableScaleDecimal' },
    { field: 'day', name: 'io.debezium.time.Date' },
    { field: 'at', name: 'io.debezium.time.MicroTimestamp' },
  ]
  const after = { price: '+y4=', ratio: { scale: 1, value: 'Dw==' }, day: 365, at: 1_000_001 }
  const message = {
    schema: { fields: [{ field: 'after', fields }] },
    payload: { after, op: 'c', source: { table: 't' } },
  }
  expect((await read(debeziumJson({ kindColumn: 'k', metadataColumn: 'm' }), JSON.stringify(message))).rows).toEqual([
    {
      k: 'insert',
      price: -12.34,
      ratio: 1.5,
      day: '1971-01-01',
      at: '1970-01-01T00:00:01.000001',
      m: { op: 'c', source: { table: 't' } },
    },
  ])
})

it('rejects a message as a whole', async () => {
  const bad = [
    '{"op":"u","before":{"id":1},"after":{"id":"x"}}',
    '{"op":"t"}',
    '{"id":1}',
    '{"op":"c","after":{"row_kind":1}}',
  ]
  const { rows, raws, errors } = await read(debeziumJson(), [...bad, '{"op":"c","after":{"id":5}}'].join('\n'), {
    schema: { id: 'int8' },
  })
  expect({ rows, raws }).toEqual({ rows: [{ row_kind: 'insert', id: 5 }], raws: bad })
  expect(errors[3]).toMatch(/line 4.*--kind-column/)
})

it('writes an update as one message, and a record without a kind as an insert', () => {
  const rows = [{ row_kind: 'update_before', id: 1 }, { row_kind: 'update_after', id: 2 }, { id: 3 }]
  expect(write(debeziumJson(), rows).toString()).toBe(
    '{"before":{"id":1},"after":{"id":2},"op":"u"}\n{"before":null,"after":{"id":3},"op":"c"}\n',
  )
  expect(() => write(debeziumJson(), [{ row_kind: 'upsert' }])).toThrow(/column "row_kind": "upsert" is not a kind/)
})
