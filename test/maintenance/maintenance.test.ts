import { gzipSync } from 'node:zlib'
import { describe, expect, it } from 'vitest'
import { byFields, clean, compact, FileSink, FileSource, run } from '../../src/index.js'
import { injectFaults } from '../../src/testing/index.js'
import { duckdb } from '../support/duckdb.js'
import { allFiles, IN, leftovers, memoryWith, OUT, published, publishedIds, range } from '../support/memory.js'
import { tempFolder } from '../support/temp.js'

const later = { now: () => Date.now() + 2 * 86_400_000 }
const quiet = { path: OUT, onWarning: () => {} }

async function smallFiles(format = 'parquet') {
  const fileSystem = await memoryWith()
  const writer = await new FileSink({
    path: OUT,
    format,
    fileSystem,
    buckets: byFields('k'),
    rolling: { maxRows: 2 },
  }).createWriter()
  await writer.writeBatch(range(0, 8).map((id) => ({ id, k: id % 2 })))
  await writer.close()
  return fileSystem
}

describe('compact', () => {
  it.each(['parquet', 'avro', 'orc', 'csv', 'jsonl'])('merges %s files by partition', async (format) => {
    const fileSystem = await smallFiles(format)
    expect(await compact({ ...quiet, fileSystem, dryRun: true })).toMatchObject({ filesMerged: 4, filesWritten: 2 })
    expect(Object.keys(await published(fileSystem))).toHaveLength(4)
    await compact({ ...quiet, fileSystem })
    expect([Object.keys(await published(fileSystem)).length, await publishedIds(fileSystem)]).toEqual([2, range(0, 8)])
    expect(await compact({ ...quiet, fileSystem })).toMatchObject({ filesMerged: 0 })
  })

  it('loses nothing at any crash, and a rerun finishes it', async () => {
    for (let at = 0, hasCrashed = true; hasCrashed; at++) {
      const fileSystem = await smallFiles()
      const crashing = injectFaults(fileSystem, { script: [{ fault: 'crash', at }] })
      hasCrashed = await compact({ ...quiet, fileSystem: crashing }).then(
        () => false,
        () => true,
      )
      expect([...new Set(await publishedIds(fileSystem))]).toEqual(range(0, 8))
      await compact({ ...quiet, fileSystem })
      expect([
        Object.keys(await published(fileSystem)).length,
        await publishedIds(fileSystem),
        await leftovers(fileSystem),
      ]).toEqual([2, range(0, 8), []])
      expect(hasCrashed || at > 50).toBe(true)
    }
  })

  it("merges another tool's Parquet files where their schemas are compatible", async () => {
    const root = tempFolder()
    const selects = ['1::int as id', '2::bigint as id, 1.50 as price', "'three' as id"]
    for (const [index, select] of selects.entries())
      await duckdb(`copy (select ${select}) to '${root}/${index}.parquet'`)
    expect(await compact({ path: root })).toMatchObject({ filesMerged: 2, filesWritten: 1 })
    expect(await duckdb(`from '${root}/part-*.parquet'`)).toEqual([
      { id: '1', price: null },
      { id: '2', price: '1.50' },
    ])
    expect(await duckdb(`from '${root}/2.parquet'`)).toEqual([{ id: 'three' }])
  })

  it('joins text byte for byte under one header, and leaves what it cannot', async () => {
    const fileSystem = await memoryWith({
      'a.csv': 'id,zip\n1,007',
      'b.csv': 'id,zip\n2,1.50\n',
      'c.csv': 'zip,id\n3,3\n',
      'd.csv': 'id,zip\n4,"open\n',
      'e.jsonl.gz': gzipSync('{"a":1}\n'),
      'f.jsonl.gz': gzipSync('{"b":2}\n'),
    })
    const warnings = []
    await compact({ path: IN, fileSystem, onWarning: (message) => warnings.push(message) })
    const files = await published(fileSystem, IN)
    expect(
      Object.keys(files)
        .map((name) => name.replace(/-.*\d/, ''))
        .sort(),
    ).toEqual(['c.csv', 'd.csv', 'part.csv', 'part.jsonl.gz'])
    expect(Object.values(files)).toContain('id,zip\n1,007\n2,1.50\n')
    expect(warnings).toEqual([expect.stringContaining('d.csv is left as it is')])
  })

  it('leaves alone the files that a running job would look for after a crash', async () => {
    const fileSystem = await smallFiles()
    const options = { path: OUT, buckets: byFields('k'), rolling: { maxRows: 1 } }
    const crashing = injectFaults(fileSystem, { script: [{ fault: 'crash', on: 'create', path: /004\.state/ }] })
    const writer = await new FileSink({ ...options, fileSystem: crashing }).createWriter()
    await writer.writeBatch([
      { id: 8, k: 0 },
      { id: 9, k: 0 },
    ])
    const state = await writer.snapshot(1)
    await expect(writer.commit(1)).rejects.toThrow(/crash/)
    expect(await compact({ path: `${OUT}/k=0`, fileSystem })).toMatchObject({ filesMerged: 2 })
    await (await new FileSink({ ...options, fileSystem }).createWriter({ restore: state })).close()
    expect(await publishedIds(fileSystem)).toEqual(range(0, 10))
  })

  it('refuses a table whose log lists its files', async () => {
    const fileSystem = await smallFiles()
    await fileSystem.create(`${OUT}/_delta_log/0.json`, Buffer.from('{}'))
    await expect(compact({ path: `${OUT}/k=0`, fileSystem })).rejects.toThrow(/would break it/)
  })
})

describe('clean', () => {
  it('removes the files of a writer that never took a snapshot, once it is old, and fences it', async () => {
    const fileSystem = await memoryWith()
    const sink = new FileSink({ path: OUT, format: 'jsonl', fileSystem, rolling: { maxRows: 1 } })
    const [abandoned, checkpointed] = [await sink.createWriter(), await sink.createWriter()]
    await abandoned.writeBatch([{ id: 100 }, { id: 101 }])
    await checkpointed.write({ id: 0 })
    const restore = await checkpointed.snapshot(1)
    expect((await clean({ destination: OUT, fileSystem })).removed).toEqual([])
    const before = await allFiles(fileSystem, OUT)
    const planned = await clean({ destination: OUT, fileSystem, clock: later, dryRun: true })
    expect([planned.removed.length, await allFiles(fileSystem, OUT)]).toEqual([2, before])
    expect(await clean({ destination: OUT, fileSystem, clock: later })).toEqual(planned)
    await expect(abandoned.snapshot(1)).rejects.toMatchObject({ code: 'FENCED' })
    await (await sink.createWriter({ restore })).close()
    expect([await publishedIds(fileSystem), await leftovers(fileSystem)]).toEqual([[0], []])
  })

  it('does no harm to a live job, at any of its checkpoints', async () => {
    const fileSystem = await memoryWith(Object.fromEntries(range(0, 8).map((id) => [`${id}.csv`, `id\n${id}\n`])))
    const transform = async (row) => {
      await new Promise((resolve) => setTimeout(resolve, 5))
      expect((await clean({ destination: OUT, fileSystem, clock: later, discardUnpublished: true })).removed).toEqual(
        [],
      )
      return row
    }
    const sink = new FileSink({ path: OUT, fileSystem, rolling: { maxRows: 2 }, compact: true })
    await run({
      source: new FileSource({ paths: IN, fileSystem }),
      sink,
      transform,
      checkpointEvery: 1,
      parallelism: 2,
    })
    expect(await publishedIds(fileSystem)).toEqual(range(0, 8))
  })
})
