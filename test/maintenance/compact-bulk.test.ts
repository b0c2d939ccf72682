import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import fc from 'fast-check'
import { parquetMetadata } from 'hyparquet'
import { describe, expect, it, vi } from 'vitest'
import { Container } from '../../formats/avro/container.js'
import { avro } from '../../formats/avro/index.js'
import { AvroMerger } from '../../formats/avro/merger.js'
import { orc } from '../../formats/orc/index.js'
import { mergeColumnStatistics } from '../../formats/orc/merge/statistics.js'
import { encodeMessage, Message } from '../../formats/orc/protobuf.js'
import { openOrcFile } from '../../formats/orc/read/tail.js'
import { parquet } from '../../formats/parquet/index.js'
import { RawStruct } from '../../formats/parquet/merge/raw-struct.js'
import { readHeader } from '../../formats/sequence/header.js'
import { sequence } from '../../formats/sequence/index.js'
import { compact, FileSink } from '../../src/index.js'
import { visibleFiles } from '../../src/testing/contracts/check.js'
import { inputFile, readRows, writeRows } from '../formats/bulk-support.js'
import { corpusPath, hasCorpora } from '../support/corpora.js'
import { duckdb } from '../support/duckdb.js'
import { IN, memoryWith, OUT, range, readBack } from '../support/memory.js'
import { tempFolder } from '../support/temp.js'
import { compacted } from './support.js'

const FORMATS = { parquet, avro, orc, sequence }
const footerOf = (bytes) => parquetMetadata(new Uint8Array(bytes).buffer)
const twice = (bytes) => ({ a: bytes, b: bytes })
const both = (reason) => ({ a: expect.stringMatching(reason), b: expect.stringMatching(reason) })

async function fromDuckdb(select, options = '') {
  const path = `${tempFolder()}/file`
  await duckdb(`copy (select ${select}) to '${path}' (format parquet ${options && `, ${options}`})`)
  return readFileSync(path)
}

const withMetadata = (key, value, select = '1 as id') => fromDuckdb(select, `kv_metadata {'${key}': '${value}'}`)

function changeFooter(bytes, change) {
  const start = bytes.length - 8 - bytes.readUInt32LE(bytes.length - 8)
  const footer = change(RawStruct.read(bytes.subarray(start))).encode()
  const tail = Buffer.from(bytes.subarray(-8))
  tail.writeUInt32LE(footer.length)
  return Buffer.concat([bytes.subarray(0, start), footer, tail])
}

describe('Parquet of another writer', () => {
  const columns = (id) => `${id}::int as id, interval 3 day as wait, timetz '10:00:00+02' as noon, [1, null] as list`

  it('keeps its schema, field ids, writer and codec, also beside a file without rows', async () => {
    const options = "field_ids 'auto', compression brotli"
    const files = {
      a: await fromDuckdb(`${columns(0)} where false`, options),
      b: await fromDuckdb(columns(1), options),
      c: await fromDuckdb(columns(2), options),
    }
    const { merged, names, rows } = await compacted(files)
    const [{ schema, created_by }, after] = [footerOf(files.b), footerOf(merged[0])]
    expect([names.length, after.schema, after.created_by, after.num_rows]).toEqual([1, schema, created_by, 2n])
    expect(after.row_groups.map((group) => group.columns[0].meta_data.codec)).toEqual(['BROTLI', 'BROTLI'])
    expect((await rows()).map(({ id }) => id)).toEqual([1, 2])
  })

  it.each([undefined, 'zstd', 'none'])('keeps its Bloom filters with the compression %s', async (compression) => {
    const root = tempFolder()
    for (const id of [0, 1])
      writeFileSync(`${root}/${id}.parquet`, await fromDuckdb(`(range % 3 * 2 + ${id})::int as id from range(900)`))
    await compact({ path: root, compression })
    const files = `'${root}/part-*.parquet'`
    expect(await duckdb(`select bloom_filter_excludes as no from parquet_bloom_probe(${files}, 'id', 3)`)).toEqual([
      { no: true },
      { no: false },
    ])
    expect(await duckdb(`select count(*)::int as n from ${files} where id = 3`)).toEqual([{ n: 300 }])
    expect(await duckdb(`select distinct compression as codec from parquet_metadata(${files})`)).toEqual([
      { codec: { zstd: 'ZSTD', none: 'UNCOMPRESSED' }[compression] ?? 'SNAPPY' },
    ])
  })

  it("keeps pandas' row numbers, and leaves a range that labels rows", async () => {
    const index = (start, stop) =>
      `{"index_columns": [{"kind": "range", "name": null, "start": ${start}, "stop": ${stop}, "step": 1}]}`
    const file = (start, stop) => withMetadata('pandas', index(start, stop), `* from range(${start}, ${stop})`)
    const { merged, reasons } = await compacted({ a: await file(0, 2), b: await file(0, 9), c: await file(5, 7) })
    expect(footerOf(merged[0]).key_value_metadata).toEqual([{ key: 'pandas', value: index(0, 11) }])
    expect(reasons).toEqual({ c: expect.stringContaining('pandas index') })
  })

  it('is merged with unknown metadata only if that is said to hold, and is the same', async () => {
    const files = { ...twice(await withMetadata('rows', '1')), c: await withMetadata('rows', '2') }
    expect((await compacted(files)).reasons).toMatchObject(both(/"rows" may describe this file alone/))
    const { merged, reasons } = await compacted(files, { keepMetadata: ['rows'] })
    expect(footerOf(merged[0]).key_value_metadata).toEqual([{ key: 'rows', value: '1' }])
    expect(reasons).toEqual({ c: 'it differs from a in its metadata "rows"' })
  })

  const member = (id) => RawStruct.read(Uint8Array.of(0)).with({ [id]: RawStruct.read(Uint8Array.of(0)) })
  it.each([
    ['an unknown field', (footer) => footer.with({ 8: member(1) }), /field \(8\)/],
    ['a wrong row count', (footer) => footer.with({ 3: 0 }), /number of rows/],
    [
      'an unknown logical type',
      (footer) =>
        footer.with({ 2: footer.structs(2).map((element, at) => element.with(at ? { 10: member(19) } : {})) }),
      /logical type/,
    ],
  ])('is left alone for %s', async (_, change, reason) => {
    expect((await compacted(twice(changeFooter(await fromDuckdb('1 as id'), change)))).reasons).toEqual(both(reason))
  })

  it('is not merged with that of a third writer', async () => {
    const a = await fromDuckdb('1 as id')
    const b = changeFooter(a, (footer) => footer.with({ 6: Buffer.from('impala version 1.3.0') }))
    expect((await compacted({ a, b })).reasons).toEqual(both(/in its writer/))
  })

  it('is left alone where a summary file lists it', async () => {
    const bytes = await fromDuckdb('1 as id')
    const { reasons } = await compacted({ _metadata: 'PAR1', 'k=1/a': bytes, 'k=1/b': bytes })
    expect(Object.values(reasons)).toEqual(Array(2).fill(`${IN}/_metadata may list it by name`))
  })

  it('stays in front of a file with another schema, under a name that does not grow', async () => {
    const [bytes, other] = [await fromDuckdb('1 as id'), await fromDuckdb("'x' as id")]
    const first = await compacted({ '0.parquet': bytes, '1.parquet': other, '2.parquet': bytes })
    const second = await compacted({ [first.names[0]]: first.merged[0], '1.parquet': other, '3.parquet': bytes })
    const names = [expect.stringMatching(/^0\.parquet-\w{16}-0\.parquet$/), '1.parquet']
    expect([first.names, second.names]).toEqual([names, names])
  })

  it.each([
    ['other columns', "1 as id, 'x' as name", '1 as id, 2 as price', ''],
    ['another order', '1 as x, 2 as y', '1 as y, 2 as x', ''],
    ['integers that neither holds', '1::ubigint as id', '1::bigint as id', ''],
    ['a type that would be stored otherwise', "timetz '10:00:00+02' as t", "timetz '10:00:00+02' as t, 1 as id", ''],
    ['field ids', '1 as id', '1 as id, 2 as x', "field_ids 'auto'"],
    ['metadata', '1 as id', '1 as id, 2 as x', "kv_metadata {'writer.time.zone': 'UTC'}"],
  ])('is not widened for %s', async (_, a, b, options) => {
    const files = { a: await fromDuckdb(a, options), b: await fromDuckdb(b, options) }
    expect((await compacted(files)).reasons).toEqual(both(/in its schema/))
  })
})

describe.each(Object.entries(FORMATS))('%s of our own', (name, format) => {
  const file = (schema, row, options) => writeRows(format(options), schema, [row])

  it('is widened, and the result says so', async () => {
    const a = await file({ id: 'int32' }, { id: 1 })
    const b = await file({ id: 'int64', x: 'string' }, { id: 2, x: 'y' })
    const { result, rows, names } = await compacted({ a, b })
    expect([names.length, await rows()]).toEqual([
      1,
      [
        { id: 1, x: null },
        { id: 2, x: 'y' },
      ],
    ])
    expect(result.widened).toEqual([
      { path: `${IN}/a`, change: '"id" goes from int32 to int64; "x" is added, with nulls' },
    ])
  })

  it('keeps its codec, unless one is given', async () => {
    const [zstd, none] = await Promise.all(
      ['zstd', 'none'].map((compression) => file({ id: 'int64' }, { id: 1 }, { compression })),
    )
    const { merged, reasons } = await compacted({ ...twice(zstd), c: none })
    expect(reasons).toEqual({ c: expect.stringContaining('--compression') })
    const inspect = async (bytes) => (await format().loadMerger()).inspect(inputFile(bytes), { fields: [] })
    expect((await inspect(merged[0])).codec).toBe('zstd')
    const given = await compacted({ a: zstd, b: none }, { compression: 'snappy' })
    expect([given.names.length, (await inspect(given.merged[0])).codec]).toEqual([1, 'snappy'])
  })

  it('is merged with types that the format lacks, and with the metadata of its sink', async () => {
    const fileSystem = await memoryWith()
    const schema = { id: 'uint8', at: 'timestamp(us, utc)', noon: 'time(ms)', doc: 'json', tags: 'map<int32, string>' }
    const sink = new FileSink({
      path: OUT,
      fileSystem,
      schema,
      format: format({ metadata: { owner: 'billing' } }),
      rolling: { maxRows: 1 },
    })
    const writer = await sink.createWriter()
    await writer.writeBatch(range(0, 3).map((id) => ({ id, at: new Date(id), doc: [id], tags: new Map([[id, 'x']]) })))
    await writer.close()
    const before = await readBack(fileSystem)
    expect(await compact({ path: OUT, fileSystem })).toMatchObject({ filesMerged: 3, widened: [], leftAlone: [] })
    expect(await readBack(fileSystem)).toEqual(before)
    const [merged] = Object.values(await visibleFiles(fileSystem, OUT))
    if (name === 'parquet') expect(footerOf(merged).row_groups).toHaveLength(1)
    if (name === 'orc') expect(String(Buffer.from((await openOrcFile(inputFile(merged))).footer))).toContain('billing')
    if (name === 'sequence') expect((await readHeader(inputFile(merged))).metadata.get('owner')).toBe('billing')
  })
})

describe('Avro with a schema of its own', () => {
  const state = { type: 'enum', name: 'State', symbols: ['NEW', 'PAID'] }
  const schema = { type: 'record', name: 'shop.Order', doc: 'An order', fields: [{ name: 'state', type: state }] }
  const file = (changes = {}) => writeRows(avro({ schema: { ...schema, ...changes } }), undefined, [{ state: 'PAID' }])

  it.each([undefined, 'snappy'])('keeps it to the letter, with the compression %s', async (compression) => {
    const { merged, reasons } = await compacted(
      { ...twice(await file()), c: await file({ doc: 'x' }) },
      { compression },
    )
    expect(await new Container(inputFile(merged[0])).readHeader()).toMatchObject({
      schemaText: JSON.stringify(schema),
      codec: compression ?? 'deflate',
    })
    expect(await readRows(avro(), merged[0])).toEqual([{ state: 'PAID' }, { state: 'PAID' }])
    expect(reasons).toEqual({ c: 'it differs from a in its schema' })
  })

  it('is not deleted if the merged file lacks a row', async () => {
    const fileSystem = await memoryWith(twice(await file()))
    const merge = AvroMerger.prototype.merge
    using _ = vi.spyOn(AvroMerger.prototype, 'merge').mockImplementation(async function* (files, path) {
      const parts = []
      for await (const part of merge.call(this, files, path)) parts.push(part)
      yield* parts.slice(0, -1)
    })
    await expect(compact({ path: IN, fileSystem })).rejects.toThrow('1 of the 2 rows')
    expect(Object.keys(await visibleFiles(fileSystem, IN))).toEqual(['a', 'b'])
  })
})

it("does not widen a SequenceFile's key class", async () => {
  const [a, b] = await Promise.all(['int32', 'int64'].map((key) => writeRows(sequence(), { key }, [{ key: 1 }])))
  expect((await compacted({ a, b })).reasons).toEqual(both(/in its key class/))
})

describe('ORC', () => {
  it('of a transactional table is left alone', async () => {
    const names = ['operation', 'originalTransaction', 'bucket', 'rowId', 'currentTransaction', 'row']
    const bytes = await writeRows(orc(), Object.fromEntries(names.map((name) => [name, 'int64'])), [{}])
    expect((await compacted(twice(bytes))).reasons).toEqual(both(/transactional/))
  })

  it('states of a merged column only what holds for all its parts', () => {
    const column = (count, field, section) =>
      encodeMessage({ 1: count, [field]: encodeMessage(section), 10: Number(!count) })
    const merge = (field, ...sections) => {
      const merged = new Message(
        mergeColumnStatistics([column(0, field, {}), ...sections.map((s) => column(2, field, s))]),
      )
      expect([merged.number(1), merged.number(10)]).toEqual([4, 1])
      return merged.bytes(field)
    }
    expect(merge(2, { 1: -5n, 2: 1n, 3: 2n ** 62n }, { 1: 0n, 2: 9n, 3: 2n ** 62n })).toEqual(
      encodeMessage({ 1: -5n, 2: 9n }),
    )
    expect(merge(4, { 1: 'b', 5: 'z', 3: 4n }, { 1: 'a', 2: 'c', 3: 2n })).toEqual(
      Buffer.concat([encodeMessage({ 1: 'a', 5: 'z' }), encodeMessage({ 3: 6n })]),
    )
    expect(merge(6, { 1: '9.5', 2: '9.75' }, { 1: '10' })).toEqual(encodeMessage({ 1: '9.5' }))
    expect(merge(9, { 3: 7n, 5: 9 }, { 3: 7n, 5: 2 })).toEqual(encodeMessage({ 3: 7n, 5: 2 }))
  })
})

it.each([
  ['Parquet', () => withMetadata('pandas', '{"index_columns": []}', 'range % 2 as id from range(90)')],
  ['ORC', () => writeRows(orc({ compression: 'none', metadata: { k: 'v' } }), { id: 'int64' }, [{ id: 1 }])],
  ['Avro', () => writeRows(avro({ schema: 'long', compression: 'none' }), undefined, [1, 2])],
  ['SequenceFile', () => writeRows(sequence({ compression: 'none' }), { key: 'int32' }, [{ key: 1 }])],
])('merges a damaged %s file with the rows that it had, or leaves it', async (name, make) => {
  const content = await make()
  const format = FORMATS[name.replace('File', '').toLowerCase()]()
  const edits = fc.sample(fc.tuple(fc.noBias(fc.integer({ min: 4, max: content.length - 1 })), fc.nat(255)), {
    seed: 1,
    numRuns: 150,
  })
  for (const [at, byte] of edits) {
    const damaged = Buffer.from(content).fill(byte, at, at + 1)
    const { merged, reasons } = await compacted(twice(damaged))
    if (merged.length === 0) expect(Object.keys(reasons)).toEqual(['a', 'b'])
    else
      expect(await readRows(format, merged[0])).toEqual(
        Array(2)
          .fill(await readRows(format, damaged))
          .flat(),
      )
  }
})

it.skipIf(!hasCorpora).each(['parquet', 'avro', 'orc'])('keeps the rows of public %s files', async (name) => {
  const contents = readdirSync(corpusPath(name))
    .filter((file) => file.endsWith(`.${name}`))
    .map((file) => readFileSync(corpusPath(name, file)))
    .filter((content) => content.length < 20_000)
  let mergedCount = 0
  for (const content of contents) {
    const [merged] = (await compacted(twice(content))).merged
    if (merged === undefined) continue
    const rows = await readRows(FORMATS[name](), content)
    expect(await readRows(FORMATS[name](), merged)).toEqual([...rows, ...rows])
    mergedCount++
  }
  expect(mergedCount).toBeGreaterThan(contents.length * 0.75)
})
