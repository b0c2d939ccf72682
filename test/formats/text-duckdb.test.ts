import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, it } from 'vitest'
import { csv, tsv } from '../../formats/csv/index.js'
import { json } from '../../formats/json/index.js'
import { jsonl } from '../../formats/jsonl/index.js'
import { corpusPath, hasCorpora } from '../support/corpora.js'
import { duckdb } from '../support/duckdb.js'
import { tempFolder } from '../support/temp.js'
import { AWKWARD_ROWS, AWKWARD_SCHEMA, read, write } from './text-support.js'

const COLUMNS =
  "columns = {id: 'BIGINT', note: 'VARCHAR', ratio: 'DOUBLE', price: 'VARCHAR', day: 'DATE', 'at': 'TIMESTAMP_NS', flag: 'VARCHAR'}"

it.each([
  ['csv', csv(), 'read_csv', ', allow_quoted_nulls = false'],
  ['tsv', tsv(), 'read_csv', ', allow_quoted_nulls = false'],
  ['jsonl', jsonl(), 'read_json', ''],
  ['json', json(), 'read_json', ''],
])('DuckDB reads our %s', async (name, format, reader, options) => {
  const path = join(tempFolder(), `out.${name}`)
  // Its JSON reader takes a number through a float, so the decimals stay short.
  const rows = AWKWARD_ROWS.slice(0, -1).map((row) => ({ ...row, price: '12.34' }))
  writeFileSync(path, write(format, rows, AWKWARD_SCHEMA))
  expect(
    await duckdb(`SELECT * REPLACE (epoch_ns("at") AS "at") FROM ${reader}('${path}', ${COLUMNS}${options})`),
  ).toEqual(
    rows.map((row) => ({
      ...row,
      id: `${row.id}`,
      day: `${row.day}`,
      at: `${row.at.epochNanos}`,
      flag: `${row.flag}`,
    })),
  )
})

it('DuckDB reads a row of nulls in our CSV', async () => {
  const path = join(tempFolder(), 'out.csv')
  writeFileSync(
    path,
    write(
      csv(),
      [
        { a: 'x', n: 1.5 },
        { a: null, n: null },
      ],
      { a: 'string', n: 'float64' },
    ),
  )
  expect(await duckdb(`FROM '${path}'`)).toEqual([
    { a: 'x', n: 1.5 },
    { a: null, n: null },
  ])
})

describe.skipIf(!hasCorpora)('public files', () => {
  it.each([
    ['planes.csv', 3322],
    ['seattle-weather.csv', 1461],
  ])('%s has the values that DuckDB finds', async (name, count) => {
    const path = corpusPath('real', name)
    const expected = await duckdb(`SELECT to_json(t) AS line FROM read_csv('${path}', nullstr = 'NA') t`)
    const { lines } = await read(csv(), readFileSync(path))
    expect(lines).toHaveLength(count)
    expect(lines.map((line) => JSON.parse(line))).toEqual(expected.map(({ line }) => JSON.parse(line)))
  })
})
