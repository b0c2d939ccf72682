import { expect, it } from 'vitest'
import { json } from '../../../formats/json/index.js'
import { AWKWARD_ROWS, AWKWARD_SCHEMA, itKeepsTheContract, read, write } from '../text-support.js'

itKeepsTheContract('json', { format: json(), records: AWKWARD_ROWS, schema: AWKWARD_SCHEMA })

const records = [
  { a: 1, b: ['],'] },
  { a: 2, b: [] },
]

it.each([
  ['a minified array', JSON.stringify(records)],
  [
    'an indented array in UTF-16',
    Buffer.from(`\ufeff${JSON.stringify(records, null, 2).replaceAll('\n', '\r\n')}`, 'utf16le'),
  ],
  ['indented objects', records.map((record) => JSON.stringify(record, null, 2)).join('')],
  ['one array after another', records.map((record) => JSON.stringify([record])).join('\n[]')],
])('reads %s', async (_, content) => {
  expect(await read(json(), content, { live: true, chunkBytes: 1 })).toMatchObject({ rows: records, errors: [] })
})

it('streams a long array in batches, and cuts no number', async () => {
  const numbers = Array.from({ length: 70_000 }, (_, index) => 1e14 + index)
  const { results } = await read(json({ valueColumn: 'v' }), JSON.stringify(numbers))
  expect(results.length).toBeGreaterThan(1)
  expect(results.flatMap(({ batch }) => Array.from(batch.column('v').values, Number)).join()).toBe(numbers.join())
})

it('reads on after a bad element', async () => {
  const { rows, errors, raws } = await read(json(), '[\n{"a":1},\n{"a":oops,\n"b":"}"},\n7,\n{"a":2}]')
  expect(rows).toEqual([{ a: 1 }, { a: 2 }])
  expect(raws).toEqual(['{"a":oops,\n"b":"}"}', '7'])
  expect(errors[1]).toMatch(/^in\/sample, line 5/)
})

it('refuses an array that is cut short anywhere', async () => {
  const content = JSON.stringify(records)
  for (let length = 1; length < content.length; length++) {
    await expect(read(json(), content.slice(0, length))).rejects.toThrow(/^in\/sample, line 1: the file ends inside/)
  }
})

it('writes an array that JSON.parse reads', () => {
  expect(JSON.parse(write(json(), records))).toEqual(records)
  expect(JSON.parse(write(json(), []))).toEqual([])
})
