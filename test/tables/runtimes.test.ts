import { mkdirSync, writeFileSync } from 'node:fs'
import { describe, expect, it } from 'vitest'
import {
  byFields,
  clean,
  compact,
  FencedError,
  FileSink,
  FileSource,
  readStatus,
  readTableStatus,
  run,
} from '../../src/index.js'
import { jsonLines, millrace, runCli } from '../support/cli.js'
import { brokerWith } from '../support/kafka.js'
import { allFiles, collect, lines, range } from '../support/memory.js'
import { startGlueStandIn, startRestStandIn, startVendingS3 } from '../support/table-catalogs.js'
import { FORMATS, LAKE, lakeOf, withIds } from '../support/tables.js'
import { tempFolder } from '../support/temp.js'

describe.each(FORMATS)('Kafka into %s', (format) => {
  it("commits all partitions' files together, and notices lost state", async () => {
    const [lake, broker] = [lakeOf(format), brokerWith({ events: 3 })]
    for (const id of range(0, 9)) broker.send('events', id % 3, [{ id, [`c${id % 3}`]: id }])
    const copy = (options) => broker.copy({ topic: 'events' }, { sink: lake.sink(), ...options })
    await copy()
    await copy()
    expect([await lake.commits(), (await lake.rows()).map((row) => row[`c${row.id % 3}`])]).toEqual([[3], range(0, 9)])
    expect(await readStatus({ destination: LAKE, fileSystem: lake.fileSystem })).toMatchObject({
      state: 'finished',
      records: 9,
    })
    const { folder } = await lake.sink().locateState()
    for (const name of await allFiles(lake.fileSystem, folder)) await lake.fileSystem.delete(`${folder}/${name}`)
    await expect(copy()).rejects.toMatchObject({ code: 'STATE_OUTDATED' })
    expect(await lake.ids()).toEqual(range(0, 9))
  })

  it('has every row in the table once its members have stopped, in whichever order', async () => {
    const [lake, broker] = [lakeOf(format), brokerWith({ events: 2 })]
    const members = [0, 1].map(() => broker.start({ topic: 'events' }, { sink: lake.sink() }))
    for (const id of range(0, 6)) broker.send('events', id % 2, [{ id }])
    await members[0].until(
      async () => (await readStatus({ destination: LAKE, fileSystem: lake.fileSystem }))?.records === 6,
    )
    for (const member of members) {
      member.stop()
      await member.done
    }
    expect(await lake.ids()).toEqual(range(0, 6))
  })
})

describe.each([
  ['REST', startRestStandIn],
  ['Glue', startGlueStandIn],
])('a table in a %s catalog', (_name, start) => {
  async function setUp() {
    const folder = tempFolder()
    mkdirSync(`${folder}/in`)
    const server = await start({ warehouse: `${folder}/warehouse` })
    const table = { path: 'iceberg://db.events', catalog: server.options }
    const add = (id) =>
      writeFileSync(`${folder}/in/${id}.jsonl`, lines([{ user: { name: 'a' }, id, ts: '2026-01-01T00:00:00Z' }]))
    const copy = (paths = `${folder}/in`) =>
      run({ source: new FileSource({ paths }), sink: new FileSink({ ...table, buckets: byFields('day(ts)') }) })
    const ids = async () =>
      (await collect(new FileSource({ paths: table.path, catalog: table.catalog }))).map(({ id }) => id).sort()
    return { folder, server, table, add, copy, ids }
  }

  it('is created only for a source that exists, and is written, maintained and read', async () => {
    const { folder, server, table, add, copy, ids } = await setUp()
    await expect(copy(`${folder}/typo`)).rejects.toMatchObject({ code: 'NOT_FOUND' })
    await expect(ids()).rejects.toThrow('no Iceberg table')
    expect(server.tables.size).toBe(0)
    for (const id of [0, 1]) {
      add(id)
      await copy()
    }
    const location = { destination: table.path, catalog: table.catalog }
    expect(await compact(table)).toMatchObject({ filesMerged: 2 })
    expect((await clean(location)).removed).toEqual([])
    expect(await readTableStatus(location)).toMatchObject({ format: 'iceberg', files: 1, partitionBy: 'day(ts)' })
    expect([(await readStatus(location)).records, await ids()]).toEqual([2, [0, 1]])
  })

  it('takes a commit once whose answer is lost, or which arrives after a restart', async () => {
    const { server, add, copy, ids } = await setUp()
    add(0)
    await copy()
    add(1)
    server.dropCommitAnswer()
    await copy()
    add(2)
    const early = server.holdCommit()
    const first = copy().catch((error) => error)
    await early.arrived
    const late = server.holdCommit()
    const second = copy()
    await late.arrived
    early.release()
    expect(await first).toBeInstanceOf(FencedError)
    late.release()
    await second
    expect(await ids()).toEqual([0, 1, 2])
  })
})

it('goes on when vended credentials and the token expire during a job, and keeps them out of its state', async () => {
  let aheadMs = 0
  const clock = { now: () => Date.now() + aheadMs }
  const s3 = await startVendingS3({ clock, statesExpiry: false })
  const server = await startRestStandIn({
    warehouse: 's3://bucket',
    vend: s3.vend,
    clock,
    credential: 'me:hunter2',
    tokenLifeMs: 5_400_000,
  })
  const table = { path: 'iceberg://db.events', catalog: server.options }
  async function* read() {
    for (const id of range(0, 4)) {
      aheadMs += 3_700_000
      yield { records: withIds([id], { [`c${id}`]: id }), position: id }
    }
  }
  await run({ source: { read }, sink: new FileSink(table) })
  expect(
    (await collect(new FileSource({ paths: table.path, catalog: table.catalog }))).map(({ id }) => id).sort(),
  ).toEqual(range(0, 4))
  expect(server.tokens.size).toBeGreaterThan(2)
  expect([...s3.objects.keys()].filter((key) => !key.includes('db/events/'))).toEqual([])
  for (const object of s3.objects.values()) expect(String(object.content)).not.toMatch(/VENDED|hunter2/)
})

it.each(FORMATS)('the commands work on %s', async (format) => {
  const cwd = tempFolder()
  const cli = (...args) => millrace(args, { cwd })
  mkdirSync(`${cwd}/in`)
  writeFileSync(`${cwd}/in/a.csv`, 'id,kind\n1,a\n2,b\n')
  const partitionBy = format === 'delta' ? 'kind' : 'kind,bucket(1, id)'
  await cli(
    'copy',
    'in',
    'lake',
    '--to',
    format,
    '--partition-by',
    partitionBy,
    '--table-properties',
    'owner=a,b,team=c',
  )
  const { table: first } = JSON.parse((await cli('status', 'lake', '--json')).stdout)
  expect(first).toMatchObject({ format, files: 2, partitionBy })
  writeFileSync(`${cwd}/in/b.csv`, 'id,kind\n3,a\n')
  await cli('copy', 'in', 'lake')
  expect((await cli('compact', 'lake')).stderr).toContain('Merged 2 files')
  expect((await cli('clean', 'lake')).stderr).toContain('Nothing to remove')
  expect((await cli('status', 'lake')).stdout).toMatch(
    /^Table +\w.*, (version|snapshot) \d+, 2 files \(.*\n.*\nState +finished/,
  )
  const ids = async (...args) =>
    jsonLines((await cli('cat', ...args)).stdout)
      .map(({ id }) => id)
      .sort()
  expect([await ids('lake', '--where', "kind = 'a'"), await ids('lake', '--at', first.version)]).toEqual([
    [1, 3],
    [1, 2],
  ])
  if (format === 'iceberg') expect(await ids('lake/metadata/v2.metadata.json')).toEqual([1, 2])
  await cli(
    'copy',
    'lake',
    'other',
    '--to',
    FORMATS.find((other) => other !== format),
  )
  expect(await ids('other')).toEqual([1, 2, 3])
  for (const args of [['--success-file'], ['--catalog', 'glue'], ['--bom'], ['--overwrite', '--overwrite-all']])
    expect((await runCli(['copy', 'in', 'lake', ...args], { cwd })).code, String(args)).toBe(2)
  expect((await runCli(['copy', 'in', 'lake', '--to', 'parquet'], { cwd })).code).not.toBe(0)
  expect(await ids('lake')).toEqual([1, 2, 3])
})
