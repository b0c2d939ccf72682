import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, it } from 'vitest'
import { csv } from '../../formats/csv/index.js'
import { jsonl } from '../../formats/jsonl/index.js'
import { AWKWARD_ROWS, AWKWARD_SCHEMA, read, write } from '../formats/text-support.js'
import { tempFolder } from '../support/temp.js'
import { readerPython, runTool } from './support/tools.mjs'

const SCRIPT = join(import.meta.dirname, 'support/text_readers.py')

// To tell empty text from null, pyarrow must refuse the `""` that marks a row of nulls in the default dialect.
const WITHOUT_NULL_ROW = AWKWARD_ROWS.slice(0, -1)

it.each([
  ['csv', { nullText: '' }, WITHOUT_NULL_ROW],
  ['csv', { nullText: '\\N', delimiter: '\t', encoding: 'utf-16' }, AWKWARD_ROWS],
  [
    'csv',
    { nullText: 'NULL', delimiter: ';', decimal: ',', lineEnding: 'crlf', bom: true, quoteAll: true },
    AWKWARD_ROWS,
  ],
  ['jsonl', {}, AWKWARD_ROWS],
])('pyarrow reads our %s with %j, and we read its CSV', async (name, options, rows) => {
  const path = join(tempFolder(), `out.${name}`)
  writeFileSync(path, write({ csv, jsonl }[name](options), rows, AWKWARD_SCHEMA))
  const found = JSON.parse(runTool(readerPython(), [SCRIPT, path, JSON.stringify(options)]))
  const asText = (value) => value?.toString() ?? null
  expect(found).toEqual(
    rows.map((row) => ({
      ...row,
      id: asText(row.id),
      price: asText(row.price),
      day: asText(row.day),
      at: asText(row.at?.epochNanos),
    })),
  )
  const back = await read(csv({ emptyRows: 'keep' }), readFileSync(`${path}.pyarrow`), {
    schema: { price: AWKWARD_SCHEMA.price },
  })
  expect(back.rows).toEqual(rows)
})
