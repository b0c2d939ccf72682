import { describe, expect, it } from 'vitest'
import {
  blockSplitting,
  byFields,
  Decimal,
  readStatus,
  run,
  SchemaError,
  startJob,
  Timestamp,
} from '../../src/index.js'
import { readAll } from '../../src/io/files.js'
import { injectFaults } from '../../src/testing/index.js'
import { waitFor } from '../support/cli.js'
import { job, rejected, schemasOf } from '../support/jobs.js'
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

const csvOf = (ids) => `id\n${ids.join('\n')}\n`

describe('a bounded job', () => {
  it('reads only new files when it is run again', async () => {
    const fileSystem = await memoryWith({ 'a.csv': csvOf([0, 1]) })
    expect(await run(job(fileSystem))).toMatchObject({ records: 2, files: 1, filesRead: 1 })
    expect(await run(job(fileSystem))).toMatchObject({ records: 0, files: 0, filesRead: 0 })
    await put(fileSystem, 'b.csv', csvOf([2]))
    expect(await run(job(fileSystem))).toMatchObject({ records: 1, files: 1 })
    expect([await publishedIds(fileSystem), await leftovers(fileSystem)]).toEqual([[0, 1, 2], []])
    expect(await readStatus({ destination: OUT, fileSystem })).toMatchObject({
      state: 'finished',
      records: 3,
      files: { finished: 2, pending: 0 },
    })
  })

  it('maps, filters and flat-maps, with or without promises, and keeps exact types', async () => {
    const fileSystem = await memoryWith({
      'a.csv': `id,price,at\n${range(0, 4)
        .map((id) => `${id},1.10,2026-01-01T00:00:00.000000001Z`)
        .join('\n')}\n`,
    })
    const results = [() => null, (row) => row, async (row) => [row, { ...row, id: 20 }], async () => undefined]
    await run(
      job(fileSystem, {
        source: { schema: { id: 'int16', price: 'decimal(5, 2)' } },
        transform: (row) => results[row.id](row),
      }),
    )
    const [price, at] = [Decimal.parse('1.10'), Timestamp.parse('2026-01-01T00:00:00.000000001Z')]
    expect(await readBack(fileSystem)).toEqual([1, 2, 20].map((id) => ({ id, price, at })))
    expect(await schemasOf(fileSystem)).toEqual([
      expect.stringMatching(/int16.*decimal\(5, 2\).*timestamp\(ns, utc\)/s),
    ])
  })

  it.each([1, 3])('widens late in the input without changing a value, with %i lanes', async (parallelism) => {
    const early = range(0, 150_000).map((id) => `${id},${id % 2 ? 'NA' : '1.50'},7,NA`)
    const fileSystem = await memoryWith({
      'a.csv': `id,text,zip,late\n${early.join('\n')}\n150000,word,00501,5\n`,
      'b.csv': 'id,extra\n150001,x\n',
    })
    const source = { enumerator: blockSplitting({ maxSize: '500 kB' }) }
    await run(job(fileSystem, { source, sink: { rolling: { maxRows: 40_000 } }, parallelism, checkpointEvery: '5 ms' }))
    const rows = (await readBack(fileSystem, { where: 'id < 2 or id >= 150000' })).sort((a, b) => a.id - b.id)
    expect(rows).toEqual([
      { id: 0, text: '1.50', zip: '7', late: null, extra: null },
      { id: 1, text: 'NA', zip: '7', late: null, extra: null },
      { id: 150_000, text: 'word', zip: '00501', late: 5, extra: null },
      { id: 150_001, text: null, zip: null, late: null, extra: 'x' },
    ])
    expect([(await schemasOf(fileSystem)).length, await leftovers(fileSystem)]).toEqual([1, []])
    expect((await readStatus({ destination: OUT, fileSystem })).records).toBe(150_002)
  })

  it("widens for the transform's output too", async () => {
    const fileSystem = await memoryWith({ 'a.csv': csvOf([0]), 'b.csv': csvOf([1]) })
    await run(
      job(fileSystem, {
        sink: { rolling: { maxRows: 1 } },
        transform: ({ id }) => (id === 0 ? { id } : { id, half: 0.5 }),
      }),
    )
    expect([await readBack(fileSystem), (await schemasOf(fileSystem)).length]).toEqual([
      [
        { id: 0, half: null },
        { id: 1, half: 0.5 },
      ],
      1,
    ])
  })

  it('publishes nothing when it fails, and takes the corrected file whole', async () => {
    const fileSystem = await memoryWith({ 'a.jsonl': lines([{ id: 0 }]), 'b.jsonl': '{"id":1}\n{"id":\n' })
    const options = { sink: { rolling: { maxRows: 1 } }, checkpointEvery: 0 }
    await expect(run(job(fileSystem, options))).rejects.toThrow(/b\.jsonl, line 2/)
    expect([await published(fileSystem), (await readStatus({ destination: OUT, fileSystem })).state]).toEqual([
      {},
      'failed',
    ])
    await put(fileSystem, 'b.jsonl', lines([{ id: 2 }, { id: 1 }]))
    await run(job(fileSystem, options))
    expect([await publishedIds(fileSystem), await leftovers(fileSystem)]).toEqual([[0, 1, 2], []])
  })

  it('saves its progress when it is stopped, and goes on from there', async () => {
    const fileSystem = await memoryWith({ 'a.csv': csvOf([0]), 'b.csv': csvOf([1]), 'c.csv': csvOf([2]) })
    const [controller, seen] = [new AbortController(), []]
    const transform = (row) => {
      if (seen.push(row.id) === 2) controller.abort(new Error('enough'))
      return row
    }
    await expect(run(job(fileSystem, { transform, signal: controller.signal }))).rejects.toThrow('enough')
    expect(await published(fileSystem)).toEqual({})
    expect(await run(job(fileSystem, { transform }))).toMatchObject({ records: 3, files: 1 })
    expect(seen).toEqual([0, 1, 2])
  })

  it('gives each partition to one of its writers when it shuffles', async () => {
    const files = Object.fromEntries(
      range(0, 6).map((file) => [
        `${file}.jsonl`,
        lines(range(file * 20, file * 20 + 20).map((id) => ({ id, key: id % 10 }))),
      ]),
    )
    const fileSystem = await memoryWith(files)
    expect(
      await run(job(fileSystem, { sink: { buckets: byFields('key') }, parallelism: 3, shuffle: true })),
    ).toMatchObject({ records: 120, files: 10 })
    expect(new Set(Object.keys(await published(fileSystem)).map((name) => name.split('-')[1])).size).toBe(3)
    expect(await publishedIds(fileSystem)).toEqual(range(0, 120))
  })
})

describe('bad records', () => {
  const input = {
    'a.jsonl': Buffer.concat([
      Buffer.from('{"id":0,"k":"a"}\n{"id":"x","k":"a"}\n'),
      Buffer.from([0xff, 0x0a]),
      Buffer.from('{"id":1,"k":"_"}\n{"id":2,"k":"b"}\n{"id":3,"k":"b"}\n'),
    ]),
  }
  const transform = (row) => {
    if (row.id === 2) throw new SchemaError({ problem: 'two is unlucky', remedy: 'Avoid it' })
    return row
  }
  const options = { source: { schema: { id: 'int32' } }, sink: { buckets: ({ k }) => k }, transform }

  it('fail the job with file, line, column and remedy', async () => {
    await expect(run(job(await memoryWith(input), options))).rejects.toMatchObject({
      code: 'MALFORMED_RECORD',
      path: `${IN}/a.jsonl`,
      line: 2,
      column: 'id',
    })
  })

  it('are skipped and counted, whether the source, the transform or the sink finds them', async () => {
    const fileSystem = await memoryWith(input)
    expect(await run(job(fileSystem, { ...options, onBadRecord: 'skip' }))).toMatchObject({ records: 2, badRecords: 4 })
    expect([await publishedIds(fileSystem), await rejected(fileSystem)]).toEqual([[0, 3], []])
  })

  it('are quarantined once, with their bytes and the reason', async () => {
    const fileSystem = await memoryWith(input)
    for (const _run of [1, 2]) await run(job(fileSystem, { ...options, onBadRecord: 'quarantine' }))
    expect(await rejected(fileSystem)).toMatchObject([
      { line: 2, column: 'id', raw: expect.stringContaining('{"id":"x","k":"a"}') },
      { line: 3, rawBase64: expect.stringMatching(/^\/w/) },
      { reason: expect.stringContaining('readers skip'), raw: '{"id":1,"k":"_"}' },
      { reason: 'two is unlucky', raw: '{"id":2,"k":"b"}' },
    ])
    expect(await leftovers(fileSystem)).toEqual([])
  })
})

describe('the destination', () => {
  it.each([
    [{ sink: { format: 'csv' } }, /\(format.name was "\w+" and is now "csv"\)/],
    [{ sink: { buckets: byFields('id') } }, /buckets was not set and is now .*\["id"\]/],
    [{ source: { where: 'id > 0' } }, /where was/],
  ])("is refused if it holds another job's state: %o", async (changes, message) => {
    const fileSystem = await memoryWith({ 'a.csv': csvOf([0]) })
    await run(job(fileSystem))
    const before = await allFiles(fileSystem, OUT)
    await expect(run(job(fileSystem, changes))).rejects.toThrow(message)
    expect(await allFiles(fileSystem, OUT)).toEqual(before)
  })

  it('takes other settings after a mistake that published nothing', async () => {
    const fileSystem = await memoryWith({ 'a.csv': 'id,key\n0,a\n' })
    await expect(run(job(fileSystem, { sink: { buckets: byFields('kye') } }))).rejects.toThrow(/no column "kye"/)
    await expect(run(job(fileSystem, { source: { columns: ['id', 'kye'] } }))).rejects.toThrow(/no column "kye"/)
    expect(await run(job(fileSystem, { sink: { buckets: byFields('key') } }))).toMatchObject({ records: 1 })
  })

  it('is never read as input', async () => {
    const fileSystem = await memoryWith({ 'a.csv': csvOf([0]) })
    for (const _run of [1, 2]) await run(job(fileSystem, { source: { paths: 'memory://test' } }))
    expect(await publishedIds(fileSystem)).toEqual([0])
    for (const paths of [OUT, `${OUT}/*`, `${OUT}/${Object.keys(await published(fileSystem))[0]}`]) {
      await expect(run(job(fileSystem, { source: { paths } }))).rejects.toThrow(/would read its own output/)
    }
  })

  it('shows that its state is lost or outdated, instead of copying again', async () => {
    const fileSystem = await memoryWith({ 'a.csv': csvOf([0]) })
    const state = 'memory://test/state'
    await run(job(fileSystem, { state }))
    const [entry] = await collect(fileSystem.list(`${state}/jobs/job`))
    const backup = await readAll(fileSystem, entry)
    await expect(run(job(fileSystem))).rejects.toMatchObject({ code: 'STATE_OUTDATED' })
    await put(fileSystem, 'b.csv', csvOf([1]))
    await run(job(fileSystem, { state }))
    for (const { path } of await collect(fileSystem.list(`${state}/jobs/job`))) await fileSystem.delete(path)
    await fileSystem.create(entry.path, backup)
    await expect(run(job(fileSystem, { state }))).rejects.toThrow(/could write records twice.*--accept-duplicates/)
    await run(job(fileSystem, { state, acceptDuplicates: true }))
    expect(await publishedIds(fileSystem)).toEqual([0, 1, 1])
  })

  it('is overwritten only in the partitions that the job wrote', async () => {
    const fileSystem = await memoryWith({ 'a.csv': 'id,k\n0,a\n1,b\n' })
    const sink = { buckets: byFields('k') }
    await run(job(fileSystem, { sink }))
    await put(fileSystem, 'b.csv', 'id,k\n2,b\n3,c\n')
    for (const _run of [1, 2])
      await run(job(fileSystem, { source: { paths: `${IN}/b.csv` }, sink: { ...sink, mode: 'overwrite' } }))
    expect(await publishedIds(fileSystem)).toEqual([0, 2, 3])
    expect(await run(job(fileSystem, { sink }))).toMatchObject({ records: 0 })
    await expect(run(job(fileSystem, { sink: { ...sink, mode: 'create' } }))).rejects.toThrow(/not empty/)
  })
})

describe('a continuous job', () => {
  const watching = { source: { watch: { pollEvery: 5, settle: 0 } }, checkpointEvery: 10 }

  it('widens for a new field, takes a conflict for a bad record, and publishes when stopped', async () => {
    const fileSystem = await memoryWith({ 'a.jsonl': lines([{ id: 0 }]) })
    const running = startJob(job(fileSystem, { ...watching, onBadRecord: 'quarantine' }))
    await waitFor(() => running.metrics.filesRead === 1)
    await put(fileSystem, 'b.jsonl', '{"id":1,"extra":true}\n{"id": "two"}\n{"id":3}\n')
    await put(fileSystem, 'c.csv', 'id\nfour\n5\n')
    await waitFor(() => running.metrics.filesRead === 3 && running.metrics.finishedFiles === 1)
    expect(await publishedIds(fileSystem)).toEqual([0])
    running.stop()
    expect(await running.done).toMatchObject({ records: 4, badRecords: 2, files: 2 })
    expect(await publishedIds(fileSystem)).toEqual([0, 1, 3, 5])
    expect((await rejected(fileSystem)).map(({ raw, line }) => [raw.trim(), line])).toEqual([
      ['{"id": "two"}', 2],
      ['four', 2],
    ])
  })

  it('has what it left in progress published by a bounded run that then starts over', async () => {
    const fileSystem = await memoryWith({ 'a.csv': csvOf([0]) })
    const crashing = injectFaults(fileSystem, { script: [{ fault: 'crash', on: 'create', path: /jobs.*012\.state/ }] })
    await expect(run(job(crashing, watching))).rejects.toThrow(/crash/)
    await put(fileSystem, 'b.csv', csvOf([1]))
    await put(fileSystem, 'c.csv', csvOf([2.5]))
    await run(job(fileSystem))
    expect(await publishedIds(fileSystem)).toEqual([0, 1, 2.5])
  })

  it('copies any source with a position exactly once', async () => {
    const fileSystem = await memoryWith()
    const [starts, committed] = [[], []]
    const source = {
      async *read(position = 0) {
        starts.push(position)
        for (let id = position; id < 6; id++) {
          yield { records: [{ id }], position: id + 1 }
          if (id !== 2 || starts.length > 1) continue
          await waitFor(() => committed.includes(3))
          yield { records: [{ id: 3 }], position: 4 }
          throw new Error('connection lost')
        }
      },
      commit: (position) => void committed.push(position),
    }
    const options = { ...job(fileSystem), source, checkpointEvery: 30 }
    await expect(run(options)).rejects.toThrow('connection lost')
    await run(options)
    expect([await publishedIds(fileSystem), starts[1] >= 3, committed.at(-1)]).toEqual([range(0, 6), true, 6])
  })
})

describe('a replayable source with an identity', () => {
  const sourceOf = (identity, ids) => ({
    identity,
    async *read(position = 0) {
      if (position < ids.length) yield { records: ids.slice(position).map((id) => ({ id })), position: ids.length }
    },
  })

  it.each(['db://me:secret@host/b', undefined])('keeps its position from %s', async (other) => {
    const fileSystem = await memoryWith()
    await run({ ...job(fileSystem), source: sourceOf('a', [0, 1]) })
    const second = { ...job(fileSystem), source: sourceOf(other, [2, 3]) }
    await expect(run(second)).rejects.toMatchObject({
      code: 'STATE_MISMATCH',
      problem: expect.stringMatching(
        /source "a", which says nothing about (?:"db:\/\/me@host\/b"|one without an identity)$/,
      ),
    })
    await run({ ...second, name: 'second' })
    await run({ ...job(fileSystem), source: sourceOf('a', [0, 1, 4]) })
    expect(await publishedIds(fileSystem)).toEqual([0, 1, 2, 3, 4])
  })

  it('differs by its user, which is hashed where it may be a token, but not by its password', async () => {
    const fileSystem = await memoryWith()
    const copy = (name, user) => run({ ...job(fileSystem), name, source: sourceOf(`imap://${user}@mail/in`, [0]) })
    for (const user of ['me:old', 'me:new']) await copy('a', user)
    await expect(copy('a', 'you:new')).rejects.toThrow('"imap://you@mail/in"')
    await copy('b', 'token1')
    await expect(copy('b', 'token2')).rejects.toThrow(/^(?!.*token).*says nothing about/)
  })

  it('takes over the position that it had without one, and says so', async () => {
    const [fileSystem, warnings] = [await memoryWith(), []]
    await run({ ...job(fileSystem), source: sourceOf(undefined, [0]) })
    for (const _run of [1, 2]) await run({ ...job(fileSystem, { warnings }), source: sourceOf('a', [0, 1]) })
    expect([await publishedIds(fileSystem), warnings]).toEqual([[0, 1], [expect.stringContaining('that of "a"')]])
    await expect(run({ ...job(fileSystem), source: sourceOf('b', [2]) })).rejects.toThrow(/says nothing about "b"/)
  })
})
