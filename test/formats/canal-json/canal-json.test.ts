import { expect, it } from 'vitest'
import { canalJson } from '../../../formats/canal-json/index.js'
import { jsonl } from '../../../formats/jsonl/index.js'
import { CHANGE_ROWS, CHANGE_SCHEMA, itKeepsTheContract, read, write } from '../text-support.js'

itKeepsTheContract('canal-json', { format: canalJson(), records: CHANGE_ROWS, schema: CHANGE_SCHEMA })

it('rebuilds old rows from the changed columns, and types numbers by their MySQL type', async () => {
  const mysqlType = { id: 'bigint(20) unsigned', zip: 'varchar(5)' }
  const messages = [
    { data: null, isDdl: true, type: 'ALTER' },
    {
      data: [
        { id: '1', zip: '10001' },
        { id: '9007199254740993', zip: null },
      ],
      old: [{ zip: null }, { id: '2' }],
      mysqlType,
      type: 'UPDATE',
    },
    { data: [{ id: '1', zip: '10001' }], old: null, mysqlType, type: 'DELETE' },
    { data: null, isDdl: true, type: 'TRUNCATE' },
  ]
  const { rows, errors } = await read(canalJson(), write(jsonl(), messages))
  expect(rows.map(Object.values)).toEqual([
    ['update_before', 1, null],
    ['update_after', 1, '10001'],
    ['update_before', 2, null],
    ['update_after', 9007199254740993n, null],
    ['delete', 1, '10001'],
  ])
  expect(errors).toEqual([expect.stringMatching(/line 4.*"TRUNCATE"/)])
})

it('names in the old row a column that only the new one has', () => {
  const rows = [
    { row_kind: 'update_before', id: 1 },
    { row_kind: 'update_after', id: 1, note: 'x' },
  ]
  expect(write(canalJson(), rows).toString()).toBe(
    '{"data":[{"id":1,"note":"x"}],"old":[{"id":1,"note":null}],"type":"UPDATE"}\n',
  )
})
