import { describe, expect, it } from 'vitest'
import { jsonl } from '../../../formats/jsonl/index.js'
import { AWKWARD_ROWS, AWKWARD_SCHEMA, itKeepsTheContract, read, write } from '../text-support.js'

itKeepsTheContract('jsonl', { format: jsonl(), records: AWKWARD_ROWS, schema: AWKWARD_SCHEMA })

describe('inference', () => {
  it.each([
    [['9007199254740993', '-9223372036854775808', 'null'], 'int64'],
    [['1.0', '2.0'], 'float64'],
    [['0.12345678901234567890123'], 'decimal(38, 23)'],
    [['"2026-01-31"', '"NA"', '"5"', '""', '"é\\n\\""'], 'string'],
    [['1.50', '"1.50"', 'true', '{"a":[1.0]}'], 'json'],
    [['1e400'], 'json'],
    [['[]', '[1,null]', 'null'], 'list<int64>'],
    [['[1,"a"]'], 'list<json>'],
    [['[[{"__proto__":1.5}],[]]'], 'list<list<struct<__proto__: float64>>>'],
    [['{}'], 'struct<>'],
  ])('reads %j as %s, and writes the same text', async (values, type) => {
    const content = values.map((value) => `{"v":${value}}\n`).join('')
    const { types, results } = await read(jsonl(), content)
    expect(types).toEqual({ v: type })
    expect(write(jsonl(), results[0].batch).toString()).toBe(content)
  })

  it('takes keys in any order, new, missing or escaped', async () => {
    const { rows } = await read(
      jsonl(),
      '{"a":1,"b":{"x":1}}\r\n\r\n \n\ufeff{ "b" : {"y":2}, "\\u0061": 2 }\n{"c":NaN}',
    )
    expect(rows).toEqual([
      { a: 1, b: { x: 1, y: null }, c: null },
      { a: 2, b: { x: null, y: 2 }, c: null },
      { a: null, b: null, c: Number.NaN },
    ])
  })

  it('keeps a dictionary with ever new keys as JSON', async () => {
    const records = Array.from({ length: 1500 }, (_, index) => ({ v: { [`key${index}`]: index } }))
    expect(await read(jsonl(), write(jsonl(), records))).toMatchObject({ types: { v: 'json' }, rows: records })
  })

  it('converts only the columns that are wanted', async () => {
    expect((await read(jsonl(), '{"a":1,"b":2}', { columns: ['b'] })).rows).toEqual([{ b: 2 }])
  })

  it('reads any value into a column on request', async () => {
    expect((await read(jsonl({ valueColumn: 'v' }), '1\n"a"\nnull\n')).rows).toEqual([
      { v: 1 },
      { v: 'a' },
      { v: null },
    ])
  })
})

describe('bad records', () => {
  it.each([
    ['{"a":1,"a":2}', /the key "a" twice/],
    ['{"new":[{"k":1,"\\u006b":2}]}', /the key "k" twice/],
    ['{"a":"x","new":[1,', /the line ends.*--from json/],
    ['{"a":"x"} {"a":2}', /the end of the line/],
    ['[1]', /not a JSON object.*--value-column/],
    ['{"a":"\xe9"}', /not valid UTF-8/],
    ['{"a":2,"s":"\\ud800"}', /half of a surrogate pair/],
    ['{"a":1e99999}', /exponent/],
    ['{"a":"x","n":{"id":1.5}}', /column "n.id": "1.5" cannot be kept exactly as int8/],
    ['{"n":{}}', /column "n.id": the value is missing/],
    ['{"n":{"id":1,"other":1}}', /column "n.other": the schema has no such column/],
    [`{"a":${'['.repeat(100_000)}`, /deeper than 100 levels/],
  ])('leave no trace in their neighbours (%#)', async (line, message) => {
    const content = Buffer.from(`{"a":1}\n${line}\n{"a":3}\n`, 'latin1')
    const { rows, types, errors, raws } = await read(jsonl(), content, { schema: { n: 'struct<id: int8 not null>' } })
    expect({ rows, types, raws }).toEqual({ rows: [{ a: 1 }, { a: 3 }], types: { a: 'int64' }, raws: [line] })
    expect(errors[0]).toMatch(/^in\/sample, line 2/)
    expect(errors[0]).toMatch(message)
  })
})

it('leaves the unfinished line of a growing file for later', async () => {
  const early = await read(jsonl(), '{"a":1}\n{"a":2}', { growing: true })
  const late = await read(jsonl(), '{"a":1}\n{"a":2}\n', { growing: true, position: early.results.at(-1).position })
  expect([early.rows, late.rows]).toEqual([[{ a: 1 }], [{ a: 2 }]])
})

it('refuses a position from a newer release', async () => {
  await expect(read(jsonl(), '{}', { position: { version: 2 } })).rejects.toMatchObject({ code: 'STATE_TOO_NEW' })
})
