import { readdirSync } from 'node:fs'
import { describe, expect, it } from 'vitest'
import { FileSource, Timestamp } from '../../src/index.js'
import { stringifyJson } from '../../src/records/json-text.js'
import { valueToText } from '../../src/records/scalars.js'
import { corpusPath, hasCorpora } from '../support/corpora.js'
import { duckdb } from '../support/duckdb.js'
import { collect } from '../support/memory.js'

/** The expected files leave out whether a time is an instant, and keep no order. */
function comparable(value) {
  if (value instanceof Timestamp) return String(value.epochNanos)
  if (value instanceof Map) return [...value].map((entry) => stringifyJson(comparable(entry))).sort()
  if (Array.isArray(value)) return value.map(comparable)
  if (value?.constructor !== Object) return value
  return Object.fromEntries(
    Object.keys(value)
      .sort()
      .map((name) => [name, comparable(value[name])]),
  )
}

const rowsOf = async (options) =>
  (await collect(new FileSource(options))).map((row) => stringifyJson(comparable(row))).sort()

describe.skipIf(!hasCorpora).each([
  ['delta', 27],
  ['iceberg', 12],
])('%s tables that other engines wrote', (format, count) => {
  const names = (hasCorpora ? readdirSync(corpusPath(format)) : []).flatMap(
    (name) => /^(.*)\.expected\.parquet$/.exec(name)?.[1] ?? [],
  )

  it('are all here', () => expect(names).toHaveLength(count))

  it.each(names)('%s has its expected rows, also under filters', async (name) => {
    const [paths, expected] = [corpusPath(format, name), corpusPath(format, `${name}.expected.parquet`)]
    const rows = await rowsOf({ paths })
    expect(rows).toEqual(await rowsOf({ paths: expected }))
    expect(String(rows.length)).toBe((await duckdb(`select count(*) as n from '${expected}'`))[0].n)

    const all = await collect(new FileSource({ paths: expected }))
    const { fields } = await new FileSource({ paths }).inferSchema()
    for (const { name: column, type } of fields.slice(0, 12)) {
      if (['list', 'map', 'struct', 'binary'].includes(type.kind)) continue
      const values = all.map((row) => row[column]).filter((value) => value !== null && !Number.isNaN(value))
      const literals = [values[0], values.at(-1)].flatMap((value) =>
        value === undefined ? [] : `'${valueToText(value).replaceAll("'", "''")}'`,
      )
      for (const test of [
        'is null',
        ...literals.flatMap((literal) => [`= ${literal}`, `> ${literal}`, `<= ${literal}`]),
      ]) {
        const where = `"${column.replaceAll('"', '""')}" ${test}`
        expect(await rowsOf({ paths, where }), where).toEqual(await rowsOf({ paths: expected, where }))
      }
    }
  })
})
