import { mkdirSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs'
import { describe, expect, it } from 'vitest'
import { clean, compact, FileSink, FileSource, run, startJob } from '../../src/index.js'
import { injectFaults } from '../../src/testing/index.js'
import { millrace, runCli, waitFor } from '../support/cli.js'
import { allFiles, collect, lines, memoryWith, range } from '../support/memory.js'
import { strictS3 } from '../support/stores/clients.js'
import { useStore } from '../support/stores/store-checks.js'
import { tempFolder } from '../support/temp.js'

const STORES = {
  disk: async () => ({ root: 'memory://test', fileSystem: await memoryWith() }),
  async S3() {
    const { root, connect } = await useStore(strictS3())
    return { root, fileSystem: connect() }
  },
}

async function storeWith(kind, files) {
  const { root, fileSystem } = await STORES[kind]()
  const add = async (more) => {
    for (const [name, text] of Object.entries(more)) await fileSystem.create(`${root}/${name}`, Buffer.from(text))
  }
  await add({ 'new/a.jsonl': lines([{ id: 100 }]), ...files })
  const source = (path, options) => new FileSource({ paths: `${root}/${path}`, fileSystem, ...options })
  const sink = (path, options) => new FileSink({ path: `${root}/${path}`, fileSystem, format: 'jsonl', ...options })
  const warnings = []
  const ids = async (path, options) => {
    const reader = source(path, options).createReader({ onWarning: (message) => warnings.push(message) })
    return (await collect(reader)).map(({ id }) => id).sort((a, b) => a - b)
  }
  return { root, fileSystem, add, source, sink, ids, warnings, names: () => allFiles(fileSystem, root) }
}

const DATA = { 'lake/t/Data/part-0.jsonl': lines([{ id: 0 }]), 'lake/t/Data/part-1.jsonl': lines([{ id: 1 }]) }
const LOGS = {
  'Delta Lake': '_delta_log/00000000000000000000.json',
  Iceberg: 'metadata/00001-1c0d7a5e-3b1f-4a0e-9d55-0e6f6b1f2a10.metadata.json',
  Hudi: '.hoodie/hoodie.properties',
}

describe.each(Object.keys(STORES))('on %s', (kind) => {
  describe.each(Object.entries(LOGS))('a table of %s', (title, log) => {
    const open = () => storeWith(kind, { ...DATA, [`lake/t/${log}`]: '{}' })
    const refusal = new RegExp(`lake/t is a table whose log lists its files \\(${title}\\)`)

    // Named by their own folder, the others are read and maintained by their logs.
    const whole = title === 'Hudi' ? ['lake/t'] : []

    it.each(['lake', ...whole, 'lake/t/Data', 'lake/t/Data/part-0.jsonl', 'lake/*/Data/*.jsonl', 'lake/t/Da*'])(
      'gives no row as %s, unless its raw files are asked for',
      async (path) => {
        const { source, ids } = await open()
        await expect(source(path)[Symbol.asyncIterator]().next()).rejects.toThrow(refusal)
        expect(await ids(path, { rawFiles: true, filter: 'part-0*' })).toEqual([0])
      },
    )

    it('is left as it is by all that writes or deletes', async () => {
      const { root, fileSystem, source, sink, names } = await open()
      const before = await names()
      const attempts = [
        ...['lake/t', 'lake/t/Data', 'lake/t/more/below'].flatMap((path) => [
          () => run({ source: source('new'), sink: sink(path) }),
          () => run({ source: source('new'), sink: sink(path, { mode: 'overwrite' }) }),
          () => sink(path).createWriter({ shared: true }),
        ]),
        ...['lake', ...whole, 'lake/t/Data'].map((path) => () => compact({ path: `${root}/${path}`, fileSystem })),
        ...[...whole, 'lake/t/Data'].map((path) => () => clean({ destination: `${root}/${path}`, fileSystem })),
        () => run({ source: source('lake', { afterRead: 'delete' }), sink: sink('out') }),
        () => run({ source: source('new', { afterRead: { archive: `${root}/lake/t/done` } }), sink: sink('out') }),
      ]
      for (const attempt of attempts) await expect(attempt(), String(attempt)).rejects.toThrow(refusal)
      expect((await names()).filter((name) => !name.startsWith('lake/_millrace/'))).toEqual(before)
      expect(() => source('lake', { rawFiles: true, afterRead: 'delete' })).toThrow(/would break it/)
    })

    it('is not overwritten as a partition', async () => {
      const { source, sink, ids } = await open()
      const job = { source: source('new'), sink: sink('lake', { mode: 'overwrite', buckets: () => 't/Data' }) }
      await expect(run(job)).rejects.toThrow(refusal)
      expect(await ids('lake/t/Data', { rawFiles: true })).toEqual([0, 1])
    })
  })

  it('refuses a table whose log comes long after its files in the listing', async () => {
    const files = Object.fromEntries(range(0, 1100).map((id) => [`lake/t/data/${id}.jsonl`, lines([{ id }])]))
    const { source } = await storeWith(kind, { ...files, 'lake/t/metadata/v1.metadata.json': '{}' })
    await expect(source('lake')[Symbol.asyncIterator]().next()).rejects.toThrow(/Iceberg/)
  })

  it('reads what lies beside a table, a folder that is only called metadata, and a log that is named', async () => {
    const { ids } = await storeWith(kind, {
      ...DATA,
      'lake/t/_delta_log/0.json': lines([{ id: 9 }]),
      'lake/plain/data/a.ndjson': lines([{ id: 2 }]),
      'lake/plain/metadata/a.ndjson': lines([{ id: 3 }]),
    })
    expect([await ids('lake/**/*.ndjson'), await ids('lake/t/_delta_log')]).toEqual([[2, 3], [9]])
  })

  it('stops a job whose output or watched input has become a table', async () => {
    const { add, source, sink } = await storeWith(kind, {})
    const watching = { source: source('new', { watch: { pollEvery: 5, settle: 0 } }), checkpointEvery: 5 }
    const job = startJob({ ...watching, sink: sink('out') })
    await waitFor(() => job.metrics.filesRead === 1)
    const stopped = expect(job.done).rejects.toThrow(/new has become a table|new is a table/)
    await add({ 'new/_delta_log/0.json': '{}', 'new/part-0.jsonl': lines([{ id: 0 }]) })
    await stopped
    await add({ 'out/_delta_log/0.json': '{}' })
    await expect(run({ ...watching, sink: sink('out') })).rejects.toThrow(/out is a table/)
  })

  describe("a folder with Spark's streaming log", () => {
    const batch = (...names) =>
      ['v1', ...names.map((name) => JSON.stringify({ path: `s3a://old/env=x/${name}`, size: 9, action: 'add' }))].join(
        '\n',
      )
    const parts = Object.fromEntries(range(0, 4).map((id) => [`lake/s/k=a b%3A/part-${id}.json`, lines([{ id }])]))
    const part = (id) => `k=a%20b%253A/part-${id}.json`
    const open = (log) =>
      storeWith(kind, {
        ...parts,
        ...Object.fromEntries(Object.entries(log).map(([name, text]) => [`lake/s/_spark_metadata/${name}`, text])),
      })

    it.each(['lake', 'lake/s', 'lake/s/k=a b%3A', 'lake/s/*/*.json'])('is read by that log as %s', async (path) => {
      const { ids, warnings } = await open({
        8: batch(part(3)),
        '9.compact': batch(part(0), part(1)),
        10: batch(part(2)),
      })
      expect(await ids(path)).toEqual([0, 1, 2])
      expect(warnings).toEqual([expect.stringMatching(/part-3.json is left out/)])
      expect(await ids(path, { rawFiles: true })).toEqual([0, 1, 2, 3])
    })

    it('gives a file once it is committed', async () => {
      const { add, source, sink, ids } = await open({ 0: batch(part(0)) })
      const job = startJob({ source: source('lake/s', { watch: { pollEvery: 5, settle: 0 } }), sink: sink('out') })
      await waitFor(() => job.metrics.records === 1)
      await add({ 'lake/s/_spark_metadata/1': batch(part(2)) })
      await waitFor(() => job.metrics.records === 2)
      job.stop()
      await job.done
      expect(await ids('out')).toEqual([0, 2])
    })

    it('is an error if a batch or a listed file is missing', async () => {
      await expect((await open({ 0: batch(part(0)), 2: batch() })).ids('lake')).rejects.toThrow(
        /metadata\/1: .* missing/,
      )
      await expect((await open({ 0: 'v1\n{"pa' })).ids('lake')).rejects.toThrow(/metadata\/0, line 2/)
      const { ids, source, sink } = await open({ 0: batch(part(0), part(7)) })
      await expect(ids('lake')).rejects.toThrow(/part-7.json: the file was listed, but is gone/)
      const job = { source: source('lake', { onMissingFile: 'skip' }), sink: sink('out'), onEvent: () => {} }
      expect(await run(job)).toMatchObject({ records: 1, filesMissing: 1 })
    })

    it('is never added to, overwritten, compacted or emptied', async () => {
      const { root, fileSystem, source, sink, names } = await open({ 0: batch(part(0)) })
      const before = await names()
      for (const attempt of [
        () => run({ source: source('new'), sink: sink('lake/s') }),
        () => run({ source: source('new'), sink: sink('lake/s', { mode: 'overwrite' }) }),
        () => compact({ path: `${root}/lake/s`, fileSystem }),
        () => run({ source: source('lake/s', { afterRead: 'delete' }), sink: sink('out') }),
      ])
        await expect(attempt()).rejects.toThrow(/Spark Structured Streaming/)
      expect(await names()).toEqual(before)
    })
  })
})

it('does not ask the store about each of many folders', async () => {
  const files = Object.fromEntries(range(0, 300).map((id) => [`${id}/part-0.jsonl`, lines([{ id }])]))
  const fileSystem = injectFaults(await memoryWith(files))
  expect(await collect(new FileSource({ paths: 'memory://test/in', fileSystem }))).toHaveLength(300)
  expect(fileSystem.operations.filter(({ name }) => name === 'stat').length).toBeLessThan(20)
})

it('is refused by the commands, also through a symbolic link, with the flag that reads it', async () => {
  const cwd = tempFolder()
  for (const folder of ['t/_delta_log', 't/k=1']) mkdirSync(`${cwd}/${folder}`, { recursive: true })
  writeFileSync(`${cwd}/t/k=1/a.csv`, 'id\n1\n')
  writeFileSync(`${cwd}/new.csv`, 'id\n2\n')
  symlinkSync(`${cwd}/t/k=1`, `${cwd}/link`)
  for (const args of [
    'cat link',
    'schema t --from csv',
    'copy t/k=1 out',
    'copy new.csv link --overwrite',
    'compact link',
    'clean link',
  ])
    expect(await runCli(args.split(' '), { cwd }), args).toMatchObject({
      code: 2,
      stdout: '',
      stderr: expect.stringMatching(/^(cat|schema|copy t)/.test(args) ? /Delta Lake.*--raw-files/ : /Delta Lake/),
    })
  expect((await runCli(['cat', 't'], { cwd })).stderr).toMatch(/no Delta Lake table has been committed.*--raw-files/)
  expect((await millrace(['cat', 't', '--raw-files'], { cwd })).stdout).toBe('{"id":1,"k":1}\n')
})

it.each([[['compact', 'out']], [['copy', 'in.csv', 'out', '--partition-by', 'k', '--overwrite']]])(
  'keeps its files from %j, which reaches one of its partitions through a link',
  async (args) => {
    const cwd = tempFolder()
    for (const folder of ['delta/_delta_log', 'delta/k=1', 'out']) mkdirSync(`${cwd}/${folder}`, { recursive: true })
    for (const id of [1, 2]) writeFileSync(`${cwd}/delta/k=1/${id}.csv`, `id\n${id}\n`)
    writeFileSync(`${cwd}/in.csv`, 'k,id\n1,3\n')
    symlinkSync('../delta/k=1', `${cwd}/out/k=1`)
    expect(await runCli(args, { cwd })).toMatchObject({ code: 2, stderr: expect.stringContaining('Delta Lake') })
    expect(readdirSync(`${cwd}/delta/k=1`)).toEqual(['1.csv', '2.csv'])
  },
)
