import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, it } from 'vitest'
import { writeAll } from '../../src/adapters/streams/index.js'
import { FileSink, readStatus } from '../../src/index.js'
import { cliPath, freezeWhen, jsonLines, startNode, waitFor } from '../support/cli.js'
import { duckdb } from '../support/duckdb.js'
import { tempFolder } from '../support/temp.js'
import { exampleArgs, filesIn, idsIn, range, root } from './examples-support.js'

function orders(count) {
  const [input, output] = [tempFolder(), tempFolder()]
  writeFileSync(join(input, 'orders.csv'), ['id,amount', ...range(count).map((id) => `${id},${id}`)].join('\n'))
  return { input, output }
}

async function runToEnd(args) {
  const { code, stderr } = await startNode(args).ended
  expect(code, stderr).toBe(0)
}

async function killWhen(args, condition) {
  const { child, ended } = startNode(args)
  await freezeWhen(child, condition)
  child.kill('SIGKILL')
  expect((await ended).signal).toBe('SIGKILL')
}

it.each(['rxjs', 'effect'])('%s filters and maps files into files', async (name) => {
  const { input, output } = orders(1000)
  await runToEnd(exampleArgs(name, input, output))
  expect(await duckdb(`select count(*)::int as n, min(cents)::int as least from '${output}/*.parquet'`)).toEqual([
    { n: 900, least: 10_000 },
  ])
})

it.each(['node-streams', 'web-streams', 'async-iterable'])(
  '%s keeps, once, what it had at its last checkpoint when it is killed',
  async (name) => {
    const path = tempFolder()
    const { child, ended } = startNode(exampleArgs(name, path, '20 ms'))
    const lines = range(8000).map((id) => `{"id":${id},"level":"info"}\n`)
    child.stdin.write(`{"id":-1,"level":"debug"}\n${lines.join('')}`)
    await freezeWhen(child, async () => (await readStatus({ destination: path }))?.records > 1000)
    child.kill('SIGKILL')
    expect((await ended).signal).toBe('SIGKILL')
    const { records } = await readStatus({ destination: path })
    await writeAll([], { sink: new FileSink({ path }) })
    expect(await idsIn(path)).toEqual(range(records))
  },
)

it('the job module transforms each record once across a kill', async () => {
  const { input, output } = orders(400_000)
  const job = join(root, 'examples/runtimes/job.ts')
  const args = [cliPath, 'run', job, input, output, '--parallelism', '1', '--checkpoint-every', '10ms']
  await killWhen(args, async () => (await readStatus({ destination: output }))?.records > 0)
  await runToEnd(args)
  const counts = `select count(*)::int as n, count(distinct cents)::int as values from '${output}/*.parquet'`
  expect(await duckdb(counts)).toEqual([{ n: 399_900, values: 399_900 }])
})

it('the HTTP server publishes as it runs, and keeps every answered event across a kill', async () => {
  const output = tempFolder()
  const serve = async (maxAge) => {
    const server = startNode(exampleArgs('http-server', output, '0', maxAge))
    await waitFor(() => server.output.stdout.endsWith('\n'))
    const post = async (body) => (await fetch(server.output.stdout.trim(), { method: 'POST', body })).status
    return { ...server, post }
  }
  const first = await serve('1 h')
  expect(await Promise.all(range(20).map((id) => first.post(`{"id":${id}}`)))).toEqual(range(20).fill(204))
  for (const misfit of ['{', '{"id":"x"}', '{"id":1,"other":2}']) expect(await first.post(misfit)).toBe(400)
  first.child.kill('SIGKILL')
  await first.ended
  expect(await idsIn(output)).toEqual([])
  const second = await serve('100 ms')
  await waitFor(() => filesIn(output, '.parquet').length > 0)
  await second.post('{"id":20}')
  second.child.kill('SIGTERM')
  expect(await second.ended).toMatchObject({ code: 0 })
  expect(await idsIn(output)).toEqual(range(21))
})

it('the queue loses no acknowledged message across a kill, and repeats only those in flight', async () => {
  const [spool, output] = [join(tempFolder(), 'spool'), tempFolder()]
  mkdirSync(spool)
  for (const id of range(1500)) writeFileSync(join(spool, String(id)), `{"id":${id}}`)
  const args = exampleArgs('queue', spool, output)
  await killWhen(args, () => readdirSync(spool).length < 1400)
  await runToEnd(args)
  const ids = await idsIn(output)
  expect([...new Set(ids)]).toEqual(range(1500))
  expect(ids.length).toBeLessThanOrEqual(1550)
  expect(filesIn(output, '.parquet')).toHaveLength(1)
})

it('the database cursor copies each row once across a kill', async () => {
  const [file, output] = [join(tempFolder(), 'shop.duckdb'), tempFolder()]
  await duckdb(`attach '${file}' as shop; create table shop.orders as select range as id from range(150000)`)
  const args = exampleArgs('database-cursor', file, output)
  await killWhen(args, async () => (await readStatus({ destination: output }))?.records > 0)
  await runToEnd(args)
  const counts = `select count(*)::int as n, count(distinct id)::int as ids from '${output}/*.parquet'`
  expect(await duckdb(counts)).toEqual([{ n: 150_000, ids: 150_000 }])
})

it('the database cursor keeps every digit, and its position from another database', async () => {
  const [folder, output] = [tempFolder(), tempFolder()]
  const row = `1::bigint as id, 1234567890123456.78::decimal(18, 2) as total, 9007199254740993 as big, date '1500-06-15' as day,
    timestamp '2026-01-01 00:00:00.123456' as placed, timestamptz '2026-01-01 00:00:00.000001+00' as paid,
    timestamp_ns '2026-01-01 00:00:00.123456789' as seen, time '01:02:03.000004' as hour, [0.10::decimal(38, 20)] as parts`
  for (const name of ['a', 'b'])
    await duckdb(`attach '${folder}/${name}.duckdb' as shop; create table shop.orders as select ${row}`)
  await runToEnd(exampleArgs('database-cursor', `${folder}/a.duckdb`, output))
  expect(await duckdb(`from '${output}/*.parquet'`)).toEqual(await duckdb(`select ${row}`))
  const other = await startNode(exampleArgs('database-cursor', `${folder}/b.duckdb`, output)).ended
  expect(other).toMatchObject({ code: 1, stderr: expect.stringContaining('says nothing about') })
})

it('the two-phase sink gets each record once across kills', async () => {
  const { input, output } = orders(60_000)
  const args = exampleArgs('two-phase-sink', input, output)
  const published = () => readdirSync(output).filter((name) => name.endsWith('.jsonl'))
  for (const _kill of range(2)) {
    const before = published().length
    await killWhen(args, () => published().length > before)
  }
  await runToEnd(args)
  const ids = published().flatMap((name) => jsonLines(readFileSync(join(output, name), 'utf8')).map(({ id }) => id))
  expect(ids.sort((a, b) => a - b)).toEqual(range(60_000))
  expect(readdirSync(output).filter((name) => name.startsWith('.'))).toEqual([])
})
