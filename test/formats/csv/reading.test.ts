import { readdirSync, readFileSync } from 'node:fs'
import { unzipSync } from 'fflate'
import { describe, expect, it } from 'vitest'
import { csv } from '../../../formats/csv/index.js'
import { LIMITS } from '../../../src/base/units.js'
import { parseSchema } from '../../../src/records/schema-text.js'
import { corpusPath, hasCorpora } from '../../support/corpora.js'
import { inputOf, read } from '../text-support.js'

const column = (...cells) => `v\n${cells.join('\n')}\n`

describe('inference', () => {
  it.each([
    [['1', '-2', '', 'NA', '\\N', 'N/A', 'NULL', '""'], 'int64', '1 -2 null null null null null null'],
    [['NA', '1'], 'int64', 'null 1'],
    [['9007199254740993', '-9223372036854775808'], 'int64', '9007199254740993 -9223372036854775808'],
    [['9223372036854775808', '1'], 'decimal(38, 0)', '9223372036854775808 1'],
    [['1', '2.0'], 'float64', '1 2'],
    [['0.1', '1e-7', '0.30000000000000004', '-0', 'NaN'], 'float64', '0.1 1e-7 0.30000000000000004 -0.0 "NaN"'],
    [['0.5', '9007199254740993'], 'decimal(38, 9)', '0.500000000 9007199254740993.000000000'],
    [
      ['363136542.25891101', '0.12345678901234567'],
      'decimal(38, 17)',
      '363136542.25891101000000000 0.12345678901234567',
    ],
    [['0.10000000000000001', '1.000000000000000056e-01'], 'float64', '0.1 0.1'],
    [['0.12345678901234567890123'], 'decimal(38, 23)', '0.12345678901234567890123'],
    [['1'.repeat(40), '1.50'], 'string', `"${'1'.repeat(40)}" "1.50"`],
    [['10001', '00501'], 'string', '"10001" "00501"'],
    [['+15551234567', '555 123 456'], 'string', '"+15551234567" "555 123 456"'],
    [['"1,2"', '"3,4"'], 'string', '"1,2" "3,4"'],
    [['1.10', 'NA', 'x', '', '""'], 'string', '"1.10" "NA" "x" null ""'],
    [['true', 'FALSE', 'NA'], 'boolean', 'true false null'],
    [['true', '1'], 'string', '"true" "1"'],
    [['2024-02-29', 'NA'], 'date', '"2024-02-29" null'],
    [['2024-02-29', '2023-02-29'], 'string', '"2024-02-29" "2023-02-29"'],
    [['2026-01-31', '2026-01-31 10:00'], 'timestamp(us)', '"2026-01-31T00:00:00" "2026-01-31T10:00:00"'],
    [['2026-01-31T10:00:00+01:00'], 'timestamp(us, utc)', '"2026-01-31T09:00:00Z"'],
    [['2026-01-31T10:00:00.123456789Z'], 'timestamp(ns, utc)', '"2026-01-31T10:00:00.123456789Z"'],
    [['2026-01-31T10:00Z', '2026-01-31T10:00'], 'string', '"2026-01-31T10:00Z" "2026-01-31T10:00"'],
  ])('reads %j as %s', async (cells, type, values) => {
    const { types, lines } = await read(csv(), column(...cells))
    expect(types).toEqual({ v: type })
    expect(lines.map((line) => line.slice(5, -1)).join(' ')).toBe(values)
  })

  it('leaves a column of markers open to numbers', async () => {
    const { results, rows } = await read(csv(), column('NA'))
    expect(results[0].batch.schema.fields[0].type).toEqual({ kind: 'string', tentative: true })
    expect(rows).toEqual([{ v: 'NA' }])
  })

  it('starts from the types of other files, and keeps their schema object', async () => {
    const inferred = parseSchema({ zip: 'string', n: 'float64' })
    const { results, rows } = await read(csv(), 'ZIP,n\n10001,1\n', { inferred })
    expect(rows).toEqual([{ zip: '10001', n: 1 }])
    expect(results[0].batch.schema).toBe(inferred)
  })

  it('widens late in a file, and never narrows again', async () => {
    const filler = `1,${'x'.repeat(1000)}\n`.repeat(2200)
    const { results } = await read(csv(), `v,w\n${filler}1.5,x\n${filler}`)
    const schemas = [...new Set(results.map(({ batch }) => batch.schema))]
    expect(schemas.map(({ fields }) => fields[0].type.kind)).toEqual(['int64', 'float64'])
  })
})

describe('bad records', () => {
  it('are named by line and column, keep their bytes, and spare the rest', async () => {
    const content = Buffer.from(
      'id,n\r\n1,"2"\r\n"a\r\nb",x\r\n3\r\n4,5,6\r\n\xe9,1\r\n5,"stray\r\n6,"7"\r\n7,"open\r\n8,9',
      'latin1',
    )
    const { rows, errors, raws } = await read(csv(), content, { schema: { n: 'int8' } })
    expect(rows).toEqual([
      { id: 1, n: 2 },
      { id: 6, n: 7 },
      { id: 8, n: 9 },
    ])
    expect(raws).toEqual(['"a\r\nb",x', '3', '4,5,6', '\xe9,1', '5,"stray', '7,"open'])
    expect(errors).toEqual([
      expect.stringMatching(/^in\/sample, line 3, column "n": "x" cannot be kept exactly as int8/),
      expect.stringMatching(/line 5, column "n": the row has 1 field.*--ragged-rows/),
      expect.stringMatching(/line 6: the row has 3 fields/),
      expect.stringMatching(/line 7: .*UTF-8.*--encoding/),
      expect.stringMatching(/line 8: text follows the closing quote.*--no-quote/),
      expect.stringMatching(/line 10: a quoted field never closes/),
    ])
  })

  it('include missing required values and, in a strict schema, unlisted ones', async () => {
    const schema = { fields: [{ name: 'id', type: 'int64 not null' }], strict: true }
    const { rows, errors } = await read(csv(), 'id,extra\n1,\nNA,\n3,x\n', { schema })
    expect(rows).toEqual([{ id: 1 }])
    expect(errors).toEqual([
      expect.stringMatching(/line 3.*not nullable/),
      expect.stringMatching(/"extra".*no such column/),
    ])
  })
})

describe('limits', () => {
  it('stop an endless record', async () => {
    const chunk = Buffer.alloc(1 << 20, 'x')
    let sentBytes = 0
    async function* open() {
      yield Buffer.from('a,b\n1,2\n3,4\n5,"')
      for (; ; sentBytes += chunk.length) yield chunk
    }
    await expect(read(csv(), { ...inputOf(''), open })).rejects.toThrow(/in\/sample, line 4: a record is longer than/)
    expect(sentBytes).toBeLessThan(LIMITS.recordBytes + 2 * chunk.length)
  })

  it('refuse too many columns, and take as many as allowed', async () => {
    const table = (width) => `${Array(width).fill('name')}\n${Array(width).fill('1')}\n`
    await expect(read(csv(), table(LIMITS.columns + 1))).rejects.toThrow(/in\/sample.*more than 10000 columns/)
    expect(Object.keys((await read(csv(), table(LIMITS.columns))).rows[0])).toHaveLength(LIMITS.columns)
  })
})

describe('input that is not complete yet', () => {
  it('is read up to its last whole record, and later from there, at every length', async () => {
    const content = Buffer.from('id,note\r\n1,"a\r\nb"\r\n22,é\r\n333,c\r\n')
    for (let length = 0; length <= content.length; length++) {
      const early = await read(csv(), content.subarray(0, length), { growing: true })
      const late = await read(csv(), content, { growing: true, position: early.results.at(-1)?.position })
      expect([...early.lines, ...late.lines, ...early.errors, ...late.errors]).toEqual(
        (await read(csv(), content)).lines,
      )
    }
  })

  it('gives its records without waiting for more, if it is live', async () => {
    async function* open() {
      yield Buffer.from('id\n1\n2\n')
      await new Promise(() => {})
    }
    const results = csv().readStream({ ...inputOf(''), open }, { start: 0, end: Infinity, live: true })
    const { value } = await results[Symbol.asyncIterator]().next()
    expect([...value.batch]).toEqual([{ id: 1 }, { id: 2 }])
  })
})

it('splits a large file whose quoted fields look like records', async () => {
  const rows = Array.from({ length: 300 }, (_, id) => `${id},"${'7,fake\n'.repeat(1500)}"\n`)
  const input = inputOf(`id,note\n${rows.join('')}`)
  const format = csv()
  const ids = []
  for (const start of [2_400_000, 0, 1_200_000]) {
    ids.push(...(await read(format, input, { start, end: start + 1_200_000 })).rows.map(({ id }) => id))
  }
  expect(ids.sort((a, b) => a - b)).toEqual([...rows.keys()])
})

describe.skipIf(!hasCorpora)('public files', () => {
  it('csv-spectrum has the expected text', async () => {
    const names = readdirSync(corpusPath('csv')).filter((name) => name.endsWith('.csv'))
    expect(names).not.toEqual([])
    for (const name of names) {
      const expected = JSON.parse(readFileSync(corpusPath('csv', name.replace(/csv$/, 'json')), 'utf8'))
      // Some checkouts of the set have lost the carriage returns that these names promise.
      const content = readFileSync(corpusPath('csv', name), 'utf8').replace(
        /\r?\n/g,
        name.includes('crlf') ? '\r\n' : '$&',
      )
      expect((await read(csv({ allText: true }), content)).rows, name).toEqual(expected)
    }
  })

  it('flights has the published figures', async () => {
    const content = unzipSync(readFileSync(corpusPath('real/flights.csv.zip')))['flights.csv']
    const totals = { rows: 0, delays: 0, delay: 0n, distance: 0n }
    for await (const { batch } of csv().readStream(inputOf(content), { start: 0, end: Infinity })) {
      const { values, valid } = batch.column('dep_delay')
      const delays = values.filter((_, row) => valid?.[row] !== 0)
      totals.rows += batch.length
      totals.delays += delays.length
      totals.delay += delays.reduce((sum, value) => sum + value)
      totals.distance += batch.column('distance').values.reduce((sum, value) => sum + value)
      expect(batch.column('time_hour').type).toEqual({ kind: 'timestamp', unit: 'us', utc: true })
    }
    expect(totals).toEqual({ rows: 336_776, delays: 328_521, delay: 4_152_200n, distance: 350_217_607n })
  })
})
