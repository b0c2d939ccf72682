import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { gunzipSync } from 'node:zlib'
import { describe, expect, it } from 'vitest'
import { orc } from '../../../formats/orc/index.js'
import { corpusPath, hasCorpora } from '../../support/corpora.js'
import { checkMutations, readResults, readRows, rowsOf } from '../bulk-support.js'
import { canonical, trimZeros } from './support.js'

const expectationOf = (name) => corpusPath('orc', name.replace(/orc$/, 'jsn.gz'))
const names = hasCorpora ? readdirSync(corpusPath('orc')).filter((name) => name.endsWith('.orc')) : []
const load = (name) => readFileSync(corpusPath('orc', name))

/** Numbers become text before `JSON.parse` can round them. */
const parseLine = (line) =>
  JSON.parse(
    line.replace(/"(?:[^"\\]|\\.)*"|-?\d[\d.e+-]*/g, (token) => {
      if (/^"[\d-]+ [\d:]+\.\d+"$/.test(token)) return `"${trimZeros(token.slice(1, -1))}"`
      return token.startsWith('"') ? token : `"${trimZeros(token)}"`
    }),
  )

describe.skipIf(!hasCorpora)('the examples of Apache ORC', () => {
  // The others are compared with pyarrow in the interop tests.
  it.each(names.filter((name) => existsSync(expectationOf(name))))('%s has the expected values', async (name) => {
    const lines = gunzipSync(readFileSync(expectationOf(name)))
      .toString()
      .split('\n')
      .filter(Boolean)
    const results = await readResults(orc(), load(name))
    const { fields } = results[0].batch.schema
    const rows = rowsOf(results)
    expect(rows.length).toBe(lines.length)
    for (const [index, row] of rows.entries()) {
      let expected = parseLine(lines[index])
      if (typeof expected === 'string') expected = { value: expected }
      const actual = canonical(row)
      for (const { name: column, type } of fields) {
        if (type.kind === 'float32' && row[column] !== null) expected[column] = canonical(Math.fround(expected[column]))
      }
      // The expectation cuts the unbounded decimals of Hive 0.11 to six places.
      if (name === 'orc-file-11-format.orc') actual.decimal1 = actual.decimal1.replace(/(\.\d{6})\d+/, '$1')
      if (JSON.stringify(actual) !== JSON.stringify(expected)) expect(actual, `row ${index}`).toEqual(expected)
    }
  })

  it('keeps every digit of a Hive 0.11 decimal', async () => {
    const [row] = await readRows(orc(), load('orc-file-11-format.orc'), { columns: ['decimal1'] })
    expect(String(row.decimal1)).toBe('12345678.6547456')
  })

  it('skips no stripe that holds a value, by the statistics of other writers', async () => {
    let ranges = 0
    for (const name of ['orc_split_elim_cpp.orc', 'over1k_bloom.orc', 'orc_index_int_string.orc', 'decimal64_v2.orc']) {
      const file = load(name)
      const { fields } = (await readResults(orc(), file, { end: 1 }))[0].batch.schema
      let known = []
      const mayMatch = (rangeOf) => {
        known = fields.map((field) => rangeOf(field.name))
        return true
      }
      const rows = await readRows(orc(), file, { end: 4, mayMatch })
      const order = (value) => value.epochNanos ?? value.toNumber?.() ?? value
      for (const [index, { name: column }] of fields.entries()) {
        const { min, max } = known[index] ?? {}
        if (min === undefined) continue
        ranges++
        const outside = rows.find(
          (row) => row[column] !== null && (order(row[column]) < order(min) || order(row[column]) > order(max)),
        )
        expect(outside, `${name} ${column}`).toBeUndefined()
      }
    }
    expect(ranges).toBeGreaterThan(10)
  })

  it.each(['TestOrcFile.test1.orc', 'TestOrcFile.testTimestamp.orc', 'decimal64_v2.orc'])(
    'survives damage to %s',
    async (name) => {
      expect(await checkMutations(orc(), load(name), 150)).toBeGreaterThan(30)
    },
  )
})
