import { expect, it } from 'vitest'
import { MAX_REJECTED } from '../../../formats/cells/misfits.js'
import { csv } from '../../../formats/csv/index.js'
import { debeziumJson } from '../../../formats/debezium-json/index.js'
import { json } from '../../../formats/json/index.js'
import { jsonl } from '../../../formats/jsonl/index.js'
import { read } from '../text-support.js'

// Every hundredth is good. The others are too large for the column or, now and then, not valid at all.
const values = Array.from({ length: 4500 }, (_, index) =>
  index % 100 === 0 ? index / 100 : index % 100 === 1 ? '1,' : 999,
)

it.each([
  ['csv', csv(), `v\n${values.join('\n')}`],
  ['jsonl', jsonl(), values.map((v) => `{"v":${v}}`).join('\n')],
  ['json', json(), `[${values.map((v) => `{"v":${v}}`)}]`],
  ['debezium-json', debeziumJson(), values.map((v) => `{"op":"c","after":{"v":${v}}}`).join('\n')],
])('%s reports a flood of bad records in bounded batches, each once', async (_, format, content) => {
  const { results, rows, raws } = await read(format, content, { schema: { v: 'int8' } })
  expect(rows.map(({ v }) => v)).toEqual([...Array(45).keys()])
  expect(raws).toHaveLength(values.length - 45)
  expect(Math.max(...results.map(({ bad }) => bad.length))).toBeLessThan(MAX_REJECTED + 50)
})
