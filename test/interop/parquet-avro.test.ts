import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import avsc from 'avsc'
import fc from 'fast-check'
import { describe, expect, it } from 'vitest'
import { avro } from '../../formats/avro/index.js'
import { parquet } from '../../formats/parquet/index.js'
import { ColumnBatch } from '../../src/records/batch.js'
import { bytesAt, isNull } from '../../src/records/column.js'
import { readValue } from '../../src/records/read-value.js'
import { formatSchema, parseSchema } from '../../src/records/schema-text.js'
import {
  anyTable,
  EVERY_TYPE,
  everyTypeRows,
  merge,
  plain,
  readResults,
  readRows,
  writeBatches,
} from '../formats/bulk-support.js'
import { corpusPath, hasCorpora } from '../support/corpora.js'
import { tempFolder } from '../support/temp.js'
import { readerPython, runTool } from './support/tools.mjs'

const python = (command, paths) =>
  JSON.parse(runTool(readerPython(), [join(import.meta.dirname, 'support/parquet_avro.py'), command, ...paths]))

const filesIn = (folder, extension) =>
  readdirSync(folder)
    .filter((name) => name.endsWith(extension))
    .map((name) => join(folder, name))

/** A value as the Python script prints it. */
function exact(column, row) {
  const { type, children, offsets, values } = column
  if (isNull(column, row)) return null
  const items = (of) => Array.from({ length: offsets[row + 1] - offsets[row] }, (_, index) => of(offsets[row] + index))
  if (type.kind === 'list') return items((at) => exact(children[0], at))
  if (type.kind === 'map') return items((at) => children.map((child) => exact(child, at)))
  if (type.kind === 'struct') return type.fields.map(({ name }, index) => [name, exact(children[index], row)])
  if (type.kind === 'boolean') return readValue(column, row)
  if (type.kind === 'decimal') return String(readValue(column, row))
  if (type.kind === 'string' || type.kind === 'json') return bytesAt(column, row).toString()
  if (type.kind === 'binary' || type.kind === 'uuid') return bytesAt(column, row).toString('hex')
  if (!type.kind.startsWith('float')) return String(values[row])
  return Number.isNaN(values[row]) ? 'NaN' : Buffer.from(Float64Array.of(values[row]).buffer).reverse().toString('hex')
}

const exactRows = ({ schema, columns, length }) =>
  Array.from({ length }, (_, row) => schema.fields.map(({ name }, index) => [name, exact(columns[index], row)]))

/** Compares text, which is many times quicker than comparing deeply. */
function expectSame(found, expected, label) {
  expect(found.length, label).toBe(expected.length)
  const row = found.findIndex((values, index) => JSON.stringify(values) !== JSON.stringify(expected[index]))
  expect(found[row], label).toEqual(expected[row])
}

async function expectSameValues(format, paths) {
  const expected = python(`read_${format.name}`, paths)
  expect(paths.length).toBeGreaterThan(0)
  for (const [index, path] of paths.entries()) {
    const results = await readResults(format, readFileSync(path))
    expectSame(
      results.flatMap(({ batch }) => exactRows(batch)),
      expected[index],
      path,
    )
  }
}

const everyType = { schema: parseSchema(EVERY_TYPE), rows: everyTypeRows(500) }

async function expectReadBack(makeFormat, compressions, tables) {
  const folder = tempFolder()
  const batches = tables.map(({ schema, rows }) => ColumnBatch.fromRows(schema, rows))
  const paths = []
  for (const [index, batch] of batches.entries()) {
    const format = makeFormat({ compression: compressions[index % compressions.length] })
    const half = batch.length >> 1
    const content = await writeBatches(format, batch.schema, [batch.slice(0, half), batch.slice(half)])
    paths.push(join(folder, `${index}`))
    writeFileSync(paths[index], index % 3 ? content : (await merge(format, batch.schema, [content], 1)).content)
  }
  const found = python(`read_${makeFormat().name}`, paths)
  for (const [index, batch] of batches.entries()) expectSame(found[index], exactRows(batch), formatSchema(batch.schema))
}

describe('parquet and pyarrow', () => {
  it('pyarrow reads what we write and copy', async () => {
    const tables = [...Array(4).fill(everyType), ...fc.sample(anyTable, { seed: 3, numRuns: 200 })]
    await expectReadBack(parquet, ['snappy', 'zstd', 'gzip', 'none'], tables)
  })

  it("we read pyarrow's encodings, codecs and page versions", async () => {
    const folder = tempFolder()
    python('write_parquet', [folder])
    await expectSameValues(parquet(), filesIn(folder, '.parquet'))
  })

  it.skipIf(!hasCorpora)('we read the public test files to the same values', async () => {
    await expectSameValues(parquet(), filesIn(corpusPath('parquet'), '.parquet'))
  })
})

describe('avro and fastavro', () => {
  it('fastavro reads what we write and copy', async () => {
    // It sees a map whose keys are not text as the array of records that Avro makes of it.
    const { codes: _, ...definition } = EVERY_TYPE
    const table = { schema: parseSchema(definition), rows: everyType.rows.map((row) => ({ ...row, codes: undefined })) }
    await expectReadBack(avro, ['deflate', 'snappy', 'zstd', 'none'], Array(4).fill(table))
  })

  it("we read fastavro's six codecs", async () => {
    const folder = tempFolder()
    python('write_avro', [folder])
    await expectSameValues(avro(), filesIn(folder, '.avro'))
  })

  it.skipIf(!hasCorpora)('we read the public test files to the same values', async () => {
    // fastavro cannot read this one.
    const odd = corpusPath('avro', 'syncInMeta.avro')
    await expectSameValues(
      avro(),
      filesIn(corpusPath('avro'), '.avro').filter((path) => path !== odd),
    )
    expect(await readRows(avro(), readFileSync(odd))).toEqual(plain(await avsc.createFileDecoder(odd).toArray()))
  })
})
