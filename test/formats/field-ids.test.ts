import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { describe, expect, it } from 'vitest'
import { avro } from '../../formats/avro/index.js'
import { Footer, Pair, Type } from '../../formats/orc/constants.js'
import { orc } from '../../formats/orc/index.js'
import { Message } from '../../formats/orc/protobuf.js'
import { openOrcFile } from '../../formats/orc/read/tail.js'
import { parquet } from '../../formats/parquet/index.js'
import { compact, FileSink, FileSource, run } from '../../src/index.js'
import { ColumnBatch } from '../../src/records/batch.js'
import { conformBatch } from '../../src/records/conform.js'
import { inferSchema } from '../../src/records/infer.js'
import { applyDeclared, mergeSchemas } from '../../src/records/merge.js'
import { EMPTY_SCHEMA, sameSchema } from '../../src/records/schema.js'
import { formatSchema, parseSchema } from '../../src/records/schema-text.js'
import { duckdb } from '../support/duckdb.js'
import { tempFolder } from '../support/temp.js'
import { inputFile, merge, NUMBERED, plain, readRows, writeRows } from './bulk-support.js'

const IDS = [1, 2, 3, 4, 5, 6, 7, 8, 9, 10]
const UNNUMBERED = JSON.parse(JSON.stringify(NUMBERED).replace(/ id \d+/g, ''))
const [numbered, unnumbered] = [parseSchema(NUMBERED), parseSchema(UNNUMBERED)]
const row = (id) => ({ id, tags: ['a'], scores: new Map([['b', 1]]), codes: new Map([[2, { id }]]) })

describe('a schema with field ids', () => {
  it('is the same after printing, and after parsing again', () => {
    expect(numbered.fields[2]).toEqual({
      name: 'scores',
      type: { kind: 'map', key: { kind: 'string' }, value: { kind: 'int32' }, keyId: 5, valueId: 6 },
      nullable: true,
      id: 4,
    })
    expect(parseSchema(JSON.parse(formatSchema(numbered)))).toStrictEqual(numbered)
    expect(parseSchema(plain(numbered))).toStrictEqual(numbered)
  })

  it.each([
    [{ a: 'int32 id 1', b: 'list<int32 id 1>' }, 'the field id 1 to both "a" and "b.element"'],
    [{ a: 'int32 id -1.5' }, 'the field id "-1.5"'],
    [{ a: 'int32 id 2147483648' }, 'from 0 to 2147483647'],
    [{ fields: [{ name: 'a', type: 'int32', id: '1' }] }, 'Use a whole number'],
    [{ fields: [{ name: 'a', type: { kind: 'list', element: { kind: 'date' }, elementId: 0.5 } }] }, 'id "0.5"'],
  ])('is refused if it is %j', (definition, message) => {
    expect(() => parseSchema(definition)).toThrow(message)
  })

  it('differs from one with other ids, but shares its columns', () => {
    expect(sameSchema(numbered, plain(numbered))).toBe(true)
    expect(sameSchema(numbered, unnumbered)).toBe(false)
    expect(sameSchema(numbered, parseSchema({ ...NUMBERED, tags: 'list<string id 11> id 2' }))).toBe(false)
    const batch = ColumnBatch.fromRows(unnumbered, [row(1)])
    for (const [index, column] of conformBatch(batch, numbered).columns.entries())
      expect(column).toBe(batch.columns[index])
  })

  it('keeps them when it is merged, declared or widened', () => {
    expect(mergeSchemas(numbered, unnumbered, 'error')).toBe(numbered)
    expect(mergeSchemas(unnumbered, numbered, 'error')).toEqual(numbered)
    expect(applyDeclared(unnumbered, numbered)).toEqual(numbered)
    const wider = { ...row(0.5), scores: new Map([['b', 0.5]]), tags: [1] }
    const idsOf = (schema) =>
      JSON.stringify(schema)
        .match(/id":\d+/gi)
        .sort()
    expect(idsOf(inferSchema([wider], numbered, { onConflict: 'json' }))).toEqual(idsOf(numbered))
    expect(idsOf(inferSchema([row(1)], EMPTY_SCHEMA, { onConflict: 'json', hints: numbered }))).toEqual(idsOf(numbered))
  })
})

async function inputOf(rows) {
  const path = `${tempFolder()}/in.parquet`
  writeFileSync(path, await writeRows(parquet(), UNNUMBERED, rows))
  return path
}

async function parquetIds(path) {
  const elements = await duckdb(`SELECT field_id FROM parquet_schema('${path}') WHERE field_id IS NOT NULL`)
  return elements.map(({ field_id }) => Number(field_id))
}

function avroIds(path) {
  const matches = readFileSync(path, 'latin1').matchAll(/"(?:field|element|key|value)-id":(\d+)/g)
  return Array.from(matches, (match) => Number(match[1])).sort((a, b) => a - b)
}

async function orcIds(path) {
  const { footer } = await openOrcFile(inputFile(readFileSync(path)))
  const attributes = new Message(footer).messages(Footer.types).flatMap((type) => type.messages(Type.attributes))
  return attributes.filter((pair) => pair.text(Pair.key) === 'iceberg.id').map((pair) => Number(pair.text(Pair.value)))
}

describe.each([
  ['parquet', parquet, parquetIds],
  ['avro', avro, avroIds],
  ['orc', orc, orcIds],
])('field ids in %s', (_name, format, idsIn) => {
  async function writeFiles(options) {
    const path = tempFolder()
    const sink = new FileSink({ path, format: format(), schema: NUMBERED, rolling: { maxRows: 1 }, ...options })
    await run({ source: new FileSource({ paths: await inputOf([row(1), row(2), row(3)]) }), sink })
    return path
  }
  const filesIn = (path) => readdirSync(path).flatMap((name) => (/^[._]/.test(name) ? [] : `${path}/${name}`))

  async function expectOneNumberedFile(path) {
    const [file, ...others] = filesIn(path)
    expect(others).toEqual([])
    expect(await idsIn(file)).toEqual(IDS)
    const rows = await readRows(format(), readFileSync(file))
    expect(rows.sort((a, b) => a.id - b.id)).toEqual([row(1), row(2), row(3)])
  }

  it('are in every file, and stay through compact', async () => {
    const path = await writeFiles()
    expect(await Promise.all(filesIn(path).map(idsIn))).toEqual([IDS, IDS, IDS])
    await compact({ path })
    await expectOneNumberedFile(path)
  })

  it("stay through the sink's compaction", async () => {
    await expectOneNumberedFile(await writeFiles({ compact: true }))
  })
})

it.each([parquet(), avro()])('field ids do not keep $name blocks from being copied', async (format) => {
  const content = await writeRows(format, NUMBERED, [row(1)])
  expect((await merge(format, numbered, [content], 1)).copiedRows).toBe(1)
})
