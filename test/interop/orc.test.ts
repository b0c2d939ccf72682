import { createHash } from 'node:crypto'
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { describe, expect, it } from 'vitest'
import { orc } from '../../formats/orc/index.js'
import { Decimal } from '../../src/records/decimal.js'
import { readValue } from '../../src/records/read-value.js'
import { parseSchema } from '../../src/records/schema-text.js'
import { Timestamp } from '../../src/records/temporal.js'
import { EVERY_TYPE, everyTypeRows, readResults, readRows, rowsOf, writeRows } from '../formats/bulk-support.js'
import { trimZeros } from '../formats/orc/support.js'
import { corpusPath, hasCorpora } from '../support/corpora.js'
import { tempFolder } from '../support/temp.js'
import { runOrcTool } from './support/orc-hadoop.js'
import { readerPython, runTool } from './support/tools.mjs'

const pyarrow = (mode, ...paths) =>
  runTool(readerPython(), [`${import.meta.dirname}/support/orc-dump.py`, mode, ...paths])
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line))

/** A value as both other readers print it, by the documented mapping of types. */
function stored(value, type) {
  if (value === null) return null
  switch (type.kind) {
    case 'boolean':
    case 'float32':
    case 'float64':
      return value
    case 'binary':
      return Buffer.from(value).toString('hex')
    case 'uuid':
      return value.replaceAll('-', '')
    case 'json':
      return JSON.stringify(value)
    case 'decimal':
      return trimZeros(String(value))
    case 'time':
      return String(value.nanosOfDay / 1_000_000n)
    case 'timestamp':
      return String(value.epochNanos)
    case 'list':
      return value.map((item) => stored(item, type.element))
    case 'map':
      return Array.from(value, ([key, item]) => [stored(key, type.key), stored(item, type.value)])
    case 'struct':
      return Object.fromEntries(type.fields.map((field) => [field.name, stored(value[field.name], field.type)]))
    default:
      return String(value)
  }
}

const byColumn = ({ fields }, rows) =>
  Object.fromEntries(fields.map(({ name, type }) => [name, rows.map((row) => stored(row[name], type))]))

function save(content) {
  const path = `${tempFolder()}/data.orc`
  writeFileSync(path, content)
  return path
}

describe('files that we write', () => {
  it('are read equal by Java and pyarrow, with every codec and without rows', async () => {
    const schema = parseSchema(EVERY_TYPE)
    const rows = everyTypeRows(2000)
    const paths = []
    for (const compression of ['zlib', 'snappy', 'zstd', 'none']) {
      const format = orc({ compression, metadata: { owner: 'São', raw: Uint8Array.of(65) } })
      paths.push(save(await writeRows(format, EVERY_TYPE, rows.slice(0, 3), rows.slice(3, 1500), rows.slice(1500))))
    }
    paths.push(save(await writeRows(orc(), EVERY_TYPE)))
    const [java, python] = [runOrcTool('read', '', ...paths), pyarrow('values', ...paths)]
    expect(java.pop().rows).toEqual([])
    expect(python.pop()).toEqual(byColumn(schema, []))
    for (const file of java) {
      expect(file.rows).toEqual(rows.map((row) => stored(row, { kind: 'struct', ...schema })))
      expect(file).toMatchObject({ stripes: 3, metadata: { owner: 'São', raw: 'A' } })
    }
    for (const columns of python) expect(columns).toEqual(byColumn(schema, rows))
  })

  it('have true statistics, merged over restored writers', async () => {
    const schema = {
      n: 'int32',
      huge: 'int64',
      ratio: 'float64',
      text: 'string',
      price: 'decimal(9, 2)',
      day: 'date',
      at: 'timestamp(ns)',
      flag: 'boolean',
      blob: 'binary',
    }
    const first = {
      n: 5,
      huge: 2n ** 63n - 1n,
      ratio: 0.5,
      text: 'b',
      price: '-1.25',
      day: '2026-01-31',
      at: '1960-01-01T00:00:00.000000007',
      flag: true,
      blob: Uint8Array.of(1, 2),
    }
    const second = {
      n: -7,
      huge: 1,
      ratio: -2,
      text: 'éa',
      price: '10',
      day: '1960-02-29',
      at: '2026-01-01T10:00:00.123456789',
      flag: false,
      blob: Uint8Array.of(3),
    }
    const [{ statistics }] = runOrcTool('read', '', save(await writeRows(orc(), schema, [first], [{}], [second])))
    const common = 'count: 2 hasNull: true'
    expect(statistics).toEqual({
      n: `${common} min: -7 max: 5 sum: -2`,
      huge: `${common} min: 1 max: 9223372036854775807`,
      ratio: `${common} min: -2.0 max: 0.5 sum: -1.5`,
      text: `${common} min: b max: éa sum: 4`,
      price: `${common} min: -1.25 max: 10 sum: 8.75`,
      day: `${common} min: 1960-02-29 max: 2026-01-31`,
      at: `${common} min: 1960-01-01 00:00:00.000000007 max: 2026-01-01 10:00:00.123456789`,
      flag: `${common} true: 1`,
      blob: `${common} sum: 3`,
    })
  })

  it('lose no row when Java filters by bounds that were cut', async () => {
    const stripes = ['a', 'm', 'z'].map((letter) => [{ text: letter.repeat(300) }])
    const [{ rows }] = runOrcTool('read', 'm'.repeat(300), save(await writeRows(orc(), { text: 'string' }, ...stripes)))
    expect(rows).toContainEqual(stripes[1][0])
  })

  it('keep the timestamps around 1970', async () => {
    const nanos = ['-1', '-500000000', '-999000001', '-1000000000', '-1000000001', '-1500000000', '-1999999999', '1']
    const path = save(
      await writeRows(
        orc(),
        { at: 'timestamp(ns)' },
        nanos.map((text) => ({ at: new Timestamp(BigInt(text), false) })),
      ),
    )
    expect(pyarrow('values', path)[0].at).toEqual(nanos)
    expect(runOrcTool('read', '', path)[0].rows.map((row) => row.at)).toEqual(nanos)
  })
})

describe('files that others write', () => {
  it('are read from Java with every codec, file version and kind of time zone', async () => {
    const times = [
      '0001-01-01T00:00:00',
      '1500-06-01T01:02:03',
      '1850-07-01T12:00:00.250',
      '1960-01-01T00:00:00.000001',
      '2021-03-14T03:30:00',
      '2021-11-07T01:30:00',
      '9999-12-31T23:59:59.999999',
    ]
    const names = [
      'NONE,0.11,UTC',
      'ZLIB,0.12,America=Los_Angeles',
      'SNAPPY,0.11,Asia=Kolkata',
      'LZO,0.12,Australia=Sydney',
      'LZ4,0.12,PST',
      'ZSTD,UNSTABLE-PRE-2.0,Europe=Berlin',
      'BROTLI,0.12,GMT+8',
    ]
    const folder = tempFolder()
    const [numbers] = runOrcTool('write', times.join(), ...names.map((name) => `${folder}/${name}`))
    const expected = numbers.map((number, row) => ({
      number,
      text: `é${row % 50}`,
      at: times[row % times.length],
      instant: String(new Timestamp(BigInt(row * 86_401 - 1_000_000) * 1_000_000_000n + BigInt(row))),
      day: times[row % times.length].slice(0, 10),
      price: String(new Decimal(BigInt(row - 100) * 10n, 3)),
      choice: [{ tag: 0, field0: row, field1: null }, { tag: 1, field0: null, field1: String(row) }, null][row % 3],
    }))
    for (const name of names) {
      const rows = await readRows(orc(), readFileSync(`${folder}/${name}`))
      const actual = rows.map((row) => ({ ...JSON.parse(JSON.stringify({ ...row, number: String(row.number) })) }))
      expect(actual.length).toBe(expected.length)
      for (const [index, row] of actual.entries()) expect(row, name).toEqual(expected[index])
    }
  })

  it('are read from pyarrow', async () => {
    const rows = everyTypeRows(2000)
    const path = save(await writeRows(orc(), EVERY_TYPE, rows))
    const script = `
import sys, pyarrow as pa
from pyarrow import orc
table = orc.read_table(sys.argv[1])
table = pa.table(table.columns, names=table.column_names)
orc.write_table(table, sys.argv[1] + sys.argv[2], file_version=sys.argv[2], compression=sys.argv[3], dictionary_key_size_threshold=0.5)`
    for (const [version, codec] of [
      ['0.11', 'lz4'],
      ['0.12', 'zstd'],
    ]) {
      runTool(readerPython(), ['-c', script, path, version, codec])
      const results = await readResults(orc(), readFileSync(path + version))
      expect(byColumn(results[0].batch.schema, rowsOf(results))).toEqual(byColumn(parseSchema(EVERY_TYPE), rows))
    }
  })
})

describe.skipIf(!hasCorpora)('the examples of Apache ORC that come without expected values', () => {
  const files = hasCorpora ? readdirSync(corpusPath('orc')) : []
  const names = files.filter(
    (name) => name.endsWith('.orc') && !existsSync(corpusPath('orc', name.replace(/orc$/, 'jsn.gz'))),
  )

  it.each(names.filter((name) => !name.startsWith('demo')))('%s is read as pyarrow reads it', async (name) => {
    const results = await readResults(orc(), readFileSync(corpusPath('orc', name)))
    expect(byColumn(results[0].batch.schema, rowsOf(results))).toEqual(pyarrow('values', corpusPath('orc', name))[0])
  })

  it.each(names.filter((name) => name.startsWith('demo')))('%s has the digests that pyarrow finds', async (name) => {
    const hashes = new Map()
    for (const { batch } of await readResults(orc(), readFileSync(corpusPath('orc', name)))) {
      for (const [index, column] of batch.columns.entries()) {
        const key = batch.schema.fields[index].name
        const text = Array.from({ length: batch.length }, (_, row) => String(readValue(column, row))).join('\n')
        hashes.set(key, hashes.get(key)?.update(`\n${text}`) ?? createHash('sha256').update(text))
      }
    }
    const digests = Object.fromEntries(Array.from(hashes, ([key, hash]) => [key, hash.digest('hex')]))
    expect(digests).toEqual(pyarrow('digest', corpusPath('orc', name))[0])
  })
})
