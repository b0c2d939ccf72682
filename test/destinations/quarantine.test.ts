import { writeFileSync } from 'node:fs'
import { pathToFileURL } from 'node:url'
import { gzipSync } from 'node:zlib'
import { describe, expect, it } from 'vitest'
import { z } from 'zod'
import { avro } from '../../formats/avro/index.js'
import { orc } from '../../formats/orc/index.js'
import { parquet } from '../../formats/parquet/index.js'
import { openQueueWriter } from '../../src/adapters/queue/index.js'
import { blockSplitting, byTime, FileSink, run, SchemaError } from '../../src/index.js'
import { distFolder, startNode } from '../support/cli.js'
import { job, rejected } from '../support/jobs.js'
import { IN, lines, memoryWith, OUT, publishedIds, range } from '../support/memory.js'
import { tempFolder } from '../support/temp.js'

const isBad = ({ id }) => id === 2
const refuse = () => {
  throw new SchemaError({ problem: 'it is unlucky', remedy: 'Avoid it' })
}
const bucketOf = (row) => (isBad(row) ? '_hidden' : `b${row.id}`)

/** Each refuses the record with the id 2. */
const STEPS = {
  "the source's validator": { source: { validate: z.looseObject({ id: z.number().refine((id) => id !== 2) }) } },
  'a transform that has changed it': { transform: (row) => (isBad(row) ? refuse(Object.assign(row, { id: 9 })) : row) },
  'type inference': { transform: (row) => ({ id: row.id, text: isBad(row) ? '\ud800' : 'x' }) },
  "the sink's schema, after a transform": {
    transform: (row) => (row.id === 0 ? null : { id: row.id, size: isBad(row) ? 999 : 1 }),
    sink: { schema: { size: 'int8' } },
  },
  'the buckets, after a filter and a projection': {
    source: { where: 'id > 0', columns: ['id'] },
    sink: { buckets: bucketOf },
  },
  'the writer of another lane': { sink: { buckets: bucketOf }, parallelism: 3, shuffle: true },
}

const JSON_LINES = ['{"id":0}', '', '{"id":1}', ' {"id": 2, "n": 1.50, "s": "\\u00e9"} ', '{"id":3}']
const change = (id) => `{"op":"u","before":{"id":${id}},"after":{"id":${id}},"source":{}}`
/** The name, the content, and the line and text of the record with the id 2. */
const FILES = [
  ['a.csv', 'id,n,s\r\n0,1,"a\r\nb"\r\n1,2,c\r\n2,1.50,"d\r\n""e"""\r\n3,4,f', 5, '2,1.50,"d\r\n""e"""'],
  ['a.jsonl', JSON_LINES.join('\n'), 4, JSON_LINES[3]],
  ['a.jsonl.gz', gzipSync(JSON_LINES.join('\n')), 4, JSON_LINES[3]],
  ['a.json', '[{"id":0},\n{"id":1}, {\n "id": 2\n},{"id":3}]', 2, '{\n "id": 2\n}'],
  ['a.changes', `${range(0, 4).map(change).join('\n')}\n`, 3, change(2), 'debezium-json'],
]

describe.each(Object.entries(STEPS))('a record that is refused by %s', (_step, { source, ...options }) => {
  const quarantine = async (files, more) => {
    const fileSystem = await memoryWith(files)
    const summary = await run(
      job(fileSystem, { ...options, source: { ...source, ...more }, onBadRecord: 'quarantine' }),
    )
    expect([summary.badRecords, (await publishedIds(fileSystem)).at(-1) >= 3]).toEqual([1, true])
    return rejected(fileSystem)
  }

  it.each(FILES)('is kept as %s has it', async (name, content, line, raw, format = undefined) => {
    expect(await quarantine({ [name]: content }, { format })).toMatchObject([{ path: `${IN}/${name}`, line, raw }])
  })

  it.each([
    ['csv', '\ufeffid,s,t,u\n', (id) => `${id},"a b",c,d`],
    ['jsonl', '\ufeff{"id":7}\n', (id) => `{"id": ${id}}`],
  ])('is kept with its own file among many small ones of %s', async (extension, head, lineOf) => {
    const fileOf = (id) => [`${id}.${extension}`, `${head}${lineOf(9)}\n${lineOf(id === 15 ? 2 : id)}\n${lineOf(8)}`]
    const offsetBytes = Buffer.byteLength(`${head}${lineOf(9)}\n`)
    expect(await quarantine(Object.fromEntries(range(10, 20).map(fileOf)))).toMatchObject([
      { path: `${IN}/15.${extension}`, line: 3, offsetBytes, raw: lineOf(2) },
    ])
  })

  it('is kept with its offset in a later split', async () => {
    const text = lines([...range(10, 40), 2, 3].map((id) => ({ id })))
    const [found] = await quarantine({ 'a.jsonl': text }, { enumerator: blockSplitting({ maxSize: 100 }) })
    expect(found).toMatchObject({ offsetBytes: text.indexOf('{"id":2}'), raw: '{"id":2}' })
  })

  it.each([parquet({ rowGroupRows: 2 }), orc({ stripeRows: 2 }), avro()])(
    'is kept with its row in $name',
    async (format) => {
      const fileSystem = await memoryWith()
      const writer = await new FileSink({ path: IN, fileSystem, format }).createWriter()
      for (const id of [5, 0, 1, 2, 3]) await writer.write({ id })
      await writer.close()
      await run(job(fileSystem, { ...options, source, onBadRecord: 'quarantine' }))
      expect(await rejected(fileSystem)).toMatchObject([{ path: expect.stringContaining(IN), row: 4, raw: '{"id":2}' }])
    },
  )
})

it('keeps a CSV row without a valid time as its bytes, and names its line in the error', async () => {
  const content = Buffer.from('id;ts\n1;2026-01-01T00:00:00Z\n2;bientôt\n', 'latin1')
  const fileSystem = await memoryWith({ 'a.csv': content })
  const options = {
    source: { formatOptions: { csv: { encoding: 'latin1' } } },
    sink: { buckets: byTime({ field: 'ts' }) },
  }
  await expect(run(job(fileSystem, options))).rejects.toThrow(/a\.csv, line 3, column "ts"/)
  await run(job(fileSystem, { ...options, onBadRecord: 'quarantine' }))
  const [{ rawBase64, line }] = await rejected(fileSystem)
  expect([Buffer.from(rawBase64, 'base64').toString('latin1'), line]).toEqual(['2;bientôt', 3])
})

it('keeps a line of text once, with the first of its outputs that was refused', async () => {
  const fileSystem = await memoryWith({ 'a.log': '1\n300 400\n' })
  const transform = (line) => line.split(' ').map((id) => ({ id: Number(id) }))
  await run(job(fileSystem, { transform, sink: { schema: { id: 'int8' } }, onBadRecord: 'quarantine' }))
  expect(await rejected(fileSystem)).toMatchObject([{ line: 2, raw: '300 400', output: '{"id":300}' }])
})

it("keeps all of a queue's record that JSON cannot hold", async () => {
  const fileSystem = await memoryWith()
  const writer = await openQueueWriter({ sink: new FileSink({ path: OUT, fileSystem }), onEvent: () => {} })
  const circular = { orderId: 2n ** 70n }
  circular.self = circular
  await writer.write({ orderId: 4711, paidAt: new Date('bad') })
  await writer.write(circular)
  await writer.close()
  expect((await rejected(fileSystem)).map(({ raw }) => raw)).toEqual([
    '{"orderId":4711,"paidAt":"Invalid Date"}',
    `{"orderId":${2n ** 70n},"self":"[Circular]"}`,
  ])
})

it("keeps a replayable source's record as it was before the transform, with its position", async () => {
  const fileSystem = await memoryWith()
  const source = {
    identity: 'orders',
    async *read() {
      yield { records: [{ id: 0 }], position: 'first' }
      yield { records: [{ id: 1 }, { id: 2, tags: ['a'] }], position: 'second' }
    },
  }
  const transform = (row) => (isBad(row) ? refuse(row.tags.pop()) : row)
  await run({ ...job(fileSystem, { transform, onBadRecord: 'quarantine' }), source })
  expect(await rejected(fileSystem)).toMatchObject([
    { path: 'orders', position: 'first', row: 2, raw: '{"id":2,"tags":["a"]}' },
  ])
})

describe('a function as onBadRecord', () => {
  it('gets each bad record, and fails the job by throwing', async () => {
    const [fileSystem, seen, warnings] = [await memoryWith({ 'a.jsonl': '{"id":1}\n{"id\n{"id":2}\n' }), [], []]
    const options = { sink: { buckets: bucketOf }, warnings }
    await expect(run(job(fileSystem, { ...options, onBadRecord: async () => refuse() }))).rejects.toThrow('unlucky')
    const onBadRecord = ({ error, raw }) => seen.push([error.line, String(raw)])
    expect(await run(job(fileSystem, { ...options, onBadRecord }))).toMatchObject({ records: 1, badRecords: 2 })
    expect(seen).toEqual([
      [2, '{"id'],
      [3, '{"id":2}'],
    ])
    expect(warnings).toEqual([expect.stringMatching(/^Bad records are passed to onBadRecord/)])
  })

  it('gets those of other threads too', async () => {
    const cwd = tempFolder()
    const lineOf = (id) => (id % 10_000 === 0 ? 'bad' : JSON.stringify({ id, note: 'x'.repeat(300) }))
    writeFileSync(`${cwd}/in.jsonl`, range(1, 120_001).map(lineOf).join('\n'))
    const library = `'${pathToFileURL(distFolder)}/src/index.js'`
    writeFileSync(
      `${cwd}/job.mjs`,
      `import { FileSink, FileSource } from ${library}
       export default { source: new FileSource({ paths: 'in.jsonl' }), sink: new FileSink({ path: 'out' }) }`,
    )
    writeFileSync(
      `${cwd}/main.mjs`,
      `import { run } from ${library}
       import job from './job.mjs'
       const module = { url: new URL('./job.mjs', import.meta.url).href }
       await run({ ...job, module, parallelism: 2, onBadRecord: ({ error, raw }) => console.log(error.code, String(raw)) })`,
    )
    expect((await startNode(['main.mjs'], { cwd }).ended).stdout).toBe('MALFORMED_RECORD bad\n'.repeat(12))
  })
})
