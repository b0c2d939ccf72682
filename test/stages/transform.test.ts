import { writeFileSync } from 'node:fs'
import { pathToFileURL } from 'node:url'
import { describe, expect, it } from 'vitest'
import { json } from '../../formats/json/index.js'
import { jsonl } from '../../formats/jsonl/index.js'
import { parquet } from '../../formats/parquet/index.js'
import { writeAll } from '../../src/adapters/streams/index.js'
import { byFields, FileSink, FileSource, readStatus, run, simpleFormat, startJob } from '../../src/index.js'
import { distFolder, millrace, waitFor } from '../support/cli.js'
import { duckdb } from '../support/duckdb.js'
import { job, schemasOf } from '../support/jobs.js'
import {
  allFiles,
  collect,
  IN,
  leftovers,
  lines,
  memoryWith,
  OUT,
  published,
  publishedIds,
  put,
  range,
  readBack,
} from '../support/memory.js'
import { strictGcs, strictS3, strictS3WithTinyParts } from '../support/stores/clients.js'
import { useStore } from '../support/stores/store-checks.js'
import { tempFolder } from '../support/temp.js'

/** Drops the ids that it has seen, and so all of them if it gets them twice. */
function deduplicating(map = (row) => row) {
  const seen = new Set()
  return (row) => (seen.size < seen.add(row.id).size ? map(row) : null)
}

const filesOf = (...contents) =>
  Object.fromEntries(contents.map((records, index) => [`${index}.jsonl`, lines(records)]))
const byId = (records) => records.toSorted((a, b) => a.id - b.id)

describe('when a type widens', () => {
  it('gives 50,000 rows to a transform that remembers them, and only then deletes the input', async () => {
    const records = range(0, 50_000).map((id) => ({ id, amount: id === 49_999 ? 9.99 : 10, note: 'x'.repeat(20) }))
    const [fileSystem, warnings] = [await memoryWith(filesOf(records)), []]
    const summary = await run(
      job(fileSystem, { source: { afterRead: 'delete' }, transform: deduplicating(), warnings }),
    )
    expect(summary).toMatchObject({ records: 50_000, droppedRecords: 0, files: 1, inputsDeleted: 1 })
    expect([await readBack(fileSystem), warnings, await allFiles(fileSystem, IN)]).toEqual([records, [], []])
  })

  const EARLY = range(0, 9).map((id) => ({
    id,
    k: id % 2,
    amount: 10,
    note: id % 3 ? '' : null,
    at: { x: 1 },
    later: null,
  }))
  const LATE = { id: 9, k: 1, amount: 9.99, note: 'é, "', at: { x: 1.5, y: 'a' }, later: true, extra: 'new' }
  const WIDENED = [...EARLY.map((row) => ({ ...row, at: { x: 1, y: null }, extra: null })), LATE]
  const INPUT = filesOf(EARLY.slice(0, 5), EARLY.slice(5), [LATE])

  it.each([
    ['row groups', { format: parquet({ rowGroupRows: 2 }) }],
    ['closed Avro files', { format: 'avro', rolling: { maxRows: 2 } }],
    ['closed ORC files in partitions', { format: 'orc', rolling: { maxRows: 2 }, buckets: byFields('k') }],
    ['files that wait for compaction', { rolling: { maxRows: 2 }, compact: true }],
  ])('converts %s', async (_what, sink) => {
    for (const more of [{}, { checkpointEvery: 0, parallelism: 3, shuffle: true }]) {
      const [fileSystem, warnings] = [await memoryWith(INPUT), []]
      await run(job(fileSystem, { sink, transform: deduplicating(), warnings, ...more }))
      expect(byId(await readBack(fileSystem))).toEqual(WIDENED)
      expect([(await schemasOf(fileSystem)).length, warnings, await leftovers(fileSystem)]).toEqual([1, [], []])
    }
  })

  it.each([{}, { compression: 'gzip' }, { compact: true }])('converts CSV, with %o', async (options) => {
    const fileSystem = await memoryWith(
      filesOf(
        [
          { id: 0, a: '007' },
          { id: 1, a: '' },
        ],
        [{ id: 2, a: null, b: 1 }],
      ),
    )
    await run(job(fileSystem, { sink: { format: 'csv', ...options }, transform: deduplicating() }))
    expect(byId(await readBack(fileSystem))).toEqual([
      { id: 0, a: '007', b: null },
      { id: 1, a: '', b: null },
      { id: 2, a: null, b: 1 },
    ])
    if (!options.compression)
      expect(Object.values(await published(fileSystem)).map((text) => text.split('\n')[0])).toEqual([
        'id,a,b',
        'id,a,b',
      ])
  })

  it('keeps the order of the files, and converts to JSON what shares no type', async () => {
    const fileSystem = await memoryWith(filesOf([{ id: 0 }, { id: 1 }], [{ id: 2 }]))
    const transform = deduplicating(({ id }) => ({ id, value: id < 2 ? id : 'two' }))
    await run(job(fileSystem, { sink: { rolling: { maxRows: 1 } }, transform }))
    expect((await readBack(fileSystem)).map(({ value }) => value)).toEqual([0, 1, 'two'])
  })

  it('converts what an earlier process had staged', async () => {
    const [fileSystem, stop] = [
      await memoryWith({ ...INPUT, '3.jsonl': lines([{ ...LATE, id: 10 }]) }),
      new AbortController(),
    ]
    const sink = { rolling: { maxRows: 2 } }
    const stopping = deduplicating((row) => (row.id === 9 ? (stop.abort() ?? row) : row))
    await expect(run(job(fileSystem, { sink, transform: stopping, signal: stop.signal }))).rejects.toThrow(/abort/)
    await run(job(fileSystem, { sink, transform: deduplicating() }))
    expect([byId(await readBack(fileSystem)).slice(0, 10), (await schemasOf(fileSystem)).length]).toEqual([WIDENED, 1])
  })

  const onStore = async (start, options) => {
    const { root, connect, hiddenLeftovers } = await useStore(start())
    const [fileSystem, path] = [connect(), `${root}/out`]
    const sink = { path, fileSystem, format: parquet({ rowGroupRows: 2 }), rolling: { maxRows: 4 } }
    const input = await memoryWith(INPUT)
    const copy = (transform) => run(job(input, { sink, transform, ...options }))
    const result = async () => [
      byId(await collect(new FileSource({ paths: path, fileSystem }))),
      (await schemasOf(fileSystem, path)).length,
      [...(await leftovers(fileSystem, path)), ...(await hiddenLeftovers())],
    ]
    return { copy, result }
  }

  it.each([
    ['S3', strictS3],
    ['GCS, in many parts', () => strictGcs({ partSize: 200 })],
  ])('converts on %s', async (_name, start) => {
    const { copy, result } = await onStore(start, { checkpointEvery: 0 })
    await copy(deduplicating())
    expect(await result()).toEqual([WIDENED, 1, []])
  })

  it('does not go on in silence where the parts of an upload cannot be read back', async () => {
    const { copy, result } = await onStore(strictS3WithTinyParts)
    await expect(copy(deduplicating())).rejects.toMatchObject({ code: 'TRANSFORM_HOLDS_STATE' })
    await copy(deduplicating())
    expect(await result()).toEqual([WIDENED, 1, []])
  })

  it('feeds each record once on several threads', async () => {
    const cwd = tempFolder()
    const note = 'x'.repeat(300)
    const records = range(0, 120_000).map((id) => ({ id, amount: id % 50_000 === 49_999 ? 9.99 : 10, note }))
    writeFileSync(`${cwd}/in.jsonl`, lines(records))
    writeFileSync(
      `${cwd}/job.mjs`,
      `import { FileSink, FileSource } from '${pathToFileURL(distFolder)}/src/index.js'
       import { threadId } from 'node:worker_threads'
       const seen = new Set()
       const transform = ({ id, amount }) => (seen.size < seen.add(id).size ? { id, amount, threadId } : null)
       export default { source: new FileSource({ paths: 'in.jsonl' }), sink: new FileSink({ path: 'out', rolling: { maxRows: 9000 } }), transform }`,
    )
    const { stderr } = await millrace(['run', 'job.mjs', '--parallelism', '2'], { cwd })
    const sql = `select count(distinct id)::int as ids, count(*)::int as n, count(*) filter (amount = 9.99)::int as late from '${cwd}/out/*.parquet'`
    expect([await duckdb(sql), stderr]).toEqual([
      [{ ids: 120_000, n: 120_000, late: 2 }],
      expect.stringMatching(/^Copied/),
    ])
  })
})

describe('when the transform would have seen other values', () => {
  const INPUT = { 'a.csv': 'id,code\n0,1.50\n1,7\n', 'b.csv': 'id,code\n2,n/a 5\n' }
  const CODES = ['1.50', '7', 'n/a 5']
  const codes = async (fileSystem) => byId(await readBack(fileSystem)).map(({ code }) => code)
  const numbering =
    (next = 0) =>
    (row) => ({ ...row, id: next++ })

  it('starts over with a warning if it gives the same results again', async () => {
    const [fileSystem, warnings] = [await memoryWith(INPUT), []]
    await run(job(fileSystem, { transform: (row) => row, warnings }))
    expect([await codes(fileSystem), warnings]).toEqual([
      CODES,
      [expect.stringMatching(/gets the records so far again, because the column "code" was float64 .* need string/)],
    ])
  })

  it.each([
    ['remembers records', deduplicating, {}],
    ['counts them', numbering, { checkpointEvery: 0, onBadRecord: 'skip' }],
    ['overwrites', deduplicating, { sink: { mode: 'overwrite' } }],
    ['may hold state, and the input is to be deleted', () => (row) => row, { source: { afterRead: 'delete' } }],
  ])('stops if it %s, and the next process gets the right types at once', async (_what, create, options) => {
    const fileSystem = await memoryWith(INPUT)
    await expect(run(job(fileSystem, { ...options, transform: create() }))).rejects.toThrow(/"code".* in a new process/)
    expect([await published(fileSystem), await allFiles(fileSystem, IN)]).toEqual([{}, ['a.csv', 'b.csv']])
    expect((await readStatus({ destination: OUT, fileSystem })).state).toBe('failed')
    const warnings = []
    await run(job(fileSystem, { ...options, transform: create(), warnings }))
    expect([await codes(fileSystem), await publishedIds(fileSystem), warnings]).toEqual([CODES, [0, 1, 2], []])
  })

  it.each([
    ['its types', INPUT, () => {}],
    [
      'a bad record',
      { 'a.csv': 'id\n0\n1\n', 'b.csv': 'id\n2,3\n' },
      (fileSystem) => put(fileSystem, 'b.csv', 'id\n2\n'),
    ],
  ])('stops a retry in the same process, after a failure for %s', async (_what, input, mend) => {
    const fileSystem = await memoryWith(input)
    const options = job(fileSystem, { source: { afterRead: 'delete' }, transform: deduplicating() })
    await expect(run(options)).rejects.toThrow()
    await mend(fileSystem)
    await expect(run(options)).rejects.toThrow(/drops records that it kept/)
    await run({ ...options, transform: deduplicating() })
    expect(await publishedIds(fileSystem)).toEqual([0, 1, 2])
  })

  it('stops a retry that makes the function anew, after it threw in the middle of a file', async () => {
    const fileSystem = await memoryWith({ 'a.jsonl': lines(range(0, 100).map((id) => ({ id }))) })
    const [dedupe, failing] = [deduplicating(), new Set([5])]
    const transform = () => (row) => (failing.delete(row.id) ? Promise.reject(new Error('timeout')) : dedupe(row))
    const copy = () => run(job(fileSystem, { source: { afterRead: 'delete' }, transform: transform() }))
    await expect(copy()).rejects.toThrow('timeout')
    await expect(copy()).rejects.toMatchObject({ code: 'TRANSFORM_HOLDS_STATE' })
    expect([await published(fileSystem), await allFiles(fileSystem, IN)]).toEqual([{}, ['a.jsonl']])
  })

  it('lets a filter without state retry, also on corrected input', async () => {
    const fileSystem = await memoryWith({ 'a.csv': 'id\n0\n1\n', 'b.csv': 'id\n2\n3,x\n4\n' })
    const options = job(fileSystem, { transform: (row) => (row.id % 2 === 0 ? row : null) })
    await expect(run(options)).rejects.toThrow(/line 3/)
    await put(fileSystem, 'b.csv', 'id\n2\n3\n4\n')
    await run(options)
    expect(await publishedIds(fileSystem)).toEqual([0, 2, 4])
  })

  it('stops if it remembers a single record among many', async () => {
    const rows = range(0, 20_000).map((id) => `${id},7\n`)
    const fileSystem = await memoryWith({ 'a.csv': `id,code\n${rows.join('')}`, 'b.csv': 'id,code\n20000,x\n' })
    const dedupe = deduplicating()
    const transform = (row) => (row.id === 12_345 ? dedupe(row) : row)
    await expect(run(job(fileSystem, { transform }))).rejects.toMatchObject({ code: 'TRANSFORM_HOLDS_STATE' })
  })

  it('converts CSV whose column turned to floats in the middle of a file', async () => {
    const input = [
      { id: 0, v: 10 },
      { id: 1, v: 9.5 },
      { id: 2, v: 0, late: 1 },
    ]
    const fileSystem = await memoryWith(filesOf(...input.map((row) => [row])))
    await run(job(fileSystem, { sink: { format: 'csv' }, transform: deduplicating() }))
    expect(byId(await readBack(fileSystem))).toEqual(input.map((row) => ({ late: null, ...row })))
  })

  it('sees that two lanes disagree about a new column', async () => {
    const fileSystem = await memoryWith({ 'a.csv': 'id\n0\n', 'b.csv': 'id,code\n1,1.50\n', 'c.csv': 'id,code\n2,x\n' })
    const slowly = (row) => new Promise((resolve) => setTimeout(resolve, 20, row))
    await run(job(fileSystem, { transform: slowly, parallelism: 3 }))
    expect(await codes(fileSystem)).toEqual([null, '1.50', 'x'])
  })

  it('does not take the text that it returns for null markers', async () => {
    const fileSystem = await memoryWith({ 'a.csv': 'id,code\n0,NA\n', 'b.csv': 'id,code\n1,NA\n' })
    await run(job(fileSystem, { transform: ({ id }) => ({ id, code: id === 0 ? 'text' : 5 }) }))
    expect(await codes(fileSystem)).toEqual(['text', 5])
  })

  it('does not do that in a watch either', async () => {
    const fileSystem = await memoryWith({ 'a.csv': 'id,code\n0,NA\n', 'b.csv': 'id,code\n1,5\n' })
    const transform = (row) => (row.code === 'NA' ? { ...row, code: 'unknown' } : row)
    const running = startJob(job(fileSystem, { source: { watch: { settle: 0 } }, transform, onBadRecord: 'skip' }))
    await waitFor(() => running.metrics.records + running.metrics.badRecords === 2)
    running.stop()
    await running.done
    expect((await codes(fileSystem))[0]).toBe('unknown')
  })
})

describe('an object that is used again', () => {
  class Reading {
    #unit = 'm'
    get unit() {
      return this.#unit
    }
  }
  const SHAPES = {
    'a record': (kept) => (id) => Object.assign(kept, { id }),
    'a member': (kept) => (id) => ({ inner: [Object.assign(kept, { id })] }),
    'an instance':
      (_kept, kept = new Reading()) =>
      (id) =>
        Object.assign(kept, { id }),
    'a member of new instances': (kept) => (id) => Object.assign(new Reading(), { inner: Object.assign(kept, { id }) }),
    'a date':
      (_kept, date = new Date(0)) =>
      (id) => ({ date: date.setTime(id) >= 0 && date }),
    'a buffer':
      (_kept, bytes = Buffer.alloc(1)) =>
      (id) => ({ bytes: bytes.fill(id) }),
    'a map':
      (_kept, map = new Map()) =>
      (id) => ({ map: map.set('id', id) }),
  }
  const distinctLines = async (fileSystem) =>
    new Set(
      Object.values(await published(fileSystem))[0]
        .trim()
        .split('\n'),
    ).size

  describe.each(Object.entries(SHAPES))('as %s', (_name, create) => {
    const sink = { format: 'jsonl' }
    function* three(make) {
      for (const id of [1, 2, 3]) yield make(id)
    }

    it('is written as it was when the transform returned it', async () => {
      const [fileSystem, make] = [await memoryWith({ 'a.csv': 'id\n1\n2\n3\n' }), create({})]
      await run(job(fileSystem, { sink, transform: ({ id }) => make(id) }))
      expect(await distinctLines(fileSystem)).toBe(3)
    })

    it('is written as it was when a stream or a format gave it', async () => {
      const [streamed, read] = [await memoryWith(), await memoryWith({ a: 'x' })]
      await writeAll(three(create({})), { sink: new FileSink({ path: OUT, fileSystem: streamed, ...sink }) })
      await run(job(read, { sink, source: { format: simpleFormat({ name: 'three', read: () => three(create({})) }) } }))
      expect([await distinctLines(streamed), await distinctLines(read)]).toEqual([3, 3])
    })
  })

  it('turns 1, 2, 3 into 1, 2, 3', async () => {
    const [fileSystem, kept] = [await memoryWith({ 'a.csv': 'id\n1\n2\n3\n' }), {}]
    await run(job(fileSystem, { transform: (row) => Object.assign(kept, row) }))
    expect(await publishedIds(fileSystem)).toEqual([1, 2, 3])
  })

  it('leaves an instance that does not change its private fields', async () => {
    const fileSystem = await memoryWith({ 'a.csv': 'id\n1\n' })
    await run(
      job(fileSystem, { transform: (row) => Object.assign(new Reading(), row), sink: { buckets: ({ unit }) => unit } }),
    )
    expect(Object.keys(await published(fileSystem))).toEqual([expect.stringMatching(/^m\//)])
  })
})

describe('records as they were written', () => {
  const RECORDS = [{ p: { a: 1 } }, { p: { b: null, c: [1, 'x', {}] }, big: 2n ** 70n }, { z: 1, p: 'text' }]
  const TEXT = ['{"p":{"a":1}}', `{"p":{"b":null,"c":[1,"x",{}]},"big":${2n ** 70n}}`, '{"z":1,"p":"text"}']

  it.each([
    [jsonl, `${TEXT.join('\n')}\n`],
    [json, `[\n${TEXT.join(',\n')}]`],
  ])('reach the transform with their own keys and values', async (format, text) => {
    const [fileSystem, seen] = [await memoryWith({ a: text, b: text, c: text, d: text }), []]
    const source = { format: format({ asWritten: true }) }
    await run(job(fileSystem, { source, sink: { format: 'jsonl' }, transform: (row) => seen.push(row) && row }))
    expect(seen).toStrictEqual(range(0, 4).flatMap(() => RECORDS))
    expect(Object.values(await published(fileSystem))).toEqual([`${TEXT.join('\n')}\n`.repeat(4)])
  })

  it('are printed by cat, and take no declared types', async () => {
    const input = `${TEXT.join('\n')}\n`
    expect((await millrace(['cat', '-', '--as-written'], { input })).stdout).toBe(input)
    const source = { paths: IN, fileSystem: await memoryWith({ a: input }), format: jsonl({ asWritten: true }) }
    await expect(collect(new FileSource({ ...source, schema: { z: 'int8' } }))).rejects.toThrow(/no declared types/)
  })
})
