import { appendFileSync, cpSync, existsSync, readFileSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { expect, it, onTestFinished } from 'vitest'
import { exampleArgs, filesIn, idsIn, range, root } from '../../adapters/examples-support.js'
import { jsonLines, millrace, runCli, startNode, waitFor } from '../../support/cli.js'
import { duckdb } from '../../support/duckdb.js'
import { tempFolder } from '../../support/temp.js'
import { freePort, runTool } from '../support/tools.mjs'
import { cluster, saying, summaryOf, writeFiles, writeJob } from './support.js'

const COPY = ['copy', 'in', 'out']

it('waits for a worker and says so, groups small files, and later copies only what is new', async () => {
  const site = await cluster()
  writeFiles(site.input, 200)
  const job = site.coordinator(...COPY, '--task-size', '5MiB')
  await saying(
    job,
    `No worker is there yet, so the job waits. Start one with: millrace worker --queue ${site.redis.url}`,
  )
  await site.worker('a', { args: ['--parallelism', '2'] })
  expect(await summaryOf(job)).toMatchObject({ records: 2000, filesRead: 200, files: 5 })
  writeFileSync(join(site.input, 'new.jsonl'), '{"id":2000,"part":0}\n')
  expect(await summaryOf(site.coordinator(...COPY))).toMatchObject({ records: 1, filesRead: 1 })
  await site.expectNothingLeft()
  // With nothing to do, it needs no worker.
  expect(await summaryOf(site.coordinator(...COPY))).toMatchObject({ records: 0, files: 0 })
  expect(await idsIn(site.output)).toEqual(range(2001))
})

it('shares one worker and one destination between two jobs', async () => {
  const site = await cluster()
  writeFiles(site.input, 10)
  const copy = (name, digits) =>
    site.coordinator('copy', `in/*[${digits}].jsonl`, 'out', '--job-name', name, '--task-size', '1')
  const jobs = [copy('low', '0-4'), copy('high', '5-9')]
  await waitFor(async () => (await site.redis.client.scard('millrace:calls')) === 2)
  await site.worker('a')
  expect(await Promise.all(jobs.map(summaryOf))).toMatchObject([{ records: 50 }, { records: 50 }])
  expect(await idsIn(site.output)).toEqual(range(100))
})

it('gives each worker the splits of its own host first', async () => {
  const site = await cluster()
  writeFiles(site.input, 12)
  const source = `metadata: ['file_name'], enumerator: async function* (context) {
    for await (const listed of context.files())
      yield { ...listed, ranges: [{ start: 0, hosts: [/[02468].jsonl$/.test(listed.file.path) ? 'even:9866' : 'odd:9866'] }] }
  }`
  const rest = 'transform: (record) => ({ ...record, at: performance.now() })'
  await site.worker('odd.example.com')
  await summaryOf(site.coordinator('run', writeJob(site, { source, rest }), '--task-size', '1'))
  const order = await duckdb(`select file_name from '${site.output}/*.parquet' group by 1 order by min("at")`)
  expect(order.map(({ file_name }) => Number.parseInt(file_name, 10))).toEqual([1, 3, 5, 7, 9, 11, 0, 2, 4, 6, 8, 10])
})

it('gives all files one schema, also when it widens late and more than once', async () => {
  const site = await cluster()
  writeFiles(site.input, 12, (id) => ({ id, value: id === 55 ? 0.5 : id, ...(id === 115 && { late: 'yes' }) }))
  await Promise.all([site.worker('a'), site.worker('b')])
  const job = site.coordinator(...COPY, '--task-size', '1')
  expect(await summaryOf(job)).toMatchObject({ records: 120, files: 12 })
  expect(job.output.stderr).toContain('the run starts over')
  const columns = `select name, type, count(*)::int as files from parquet_schema('${site.output}/*.parquet')`
  expect(await duckdb(`${columns} where type is not null group by all order by name`)).toEqual([
    { name: 'id', type: 'INT64', files: 12 },
    { name: 'late', type: 'BYTE_ARRAY', files: 12 },
    { name: 'value', type: 'DOUBLE', files: 12 },
  ])
  expect(await idsIn(site.output)).toEqual(range(120))
  await site.expectNothingLeft()
})

it('fails on, skips or quarantines bad records', async () => {
  const site = await cluster()
  writeFiles(site.input, 6)
  for (const name of ['0002', '0004']) appendFileSync(join(site.input, `${name}.jsonl`), `{"broken ${name}\n`)
  const worker = await site.worker('a')
  const copy = (destination, ...flags) => site.coordinator('copy', 'in', destination, '--task-size', '1', ...flags)
  const { code, stderr } = await copy('out').ended
  expect([code, stderr]).toEqual([1, expect.stringMatching(/error: .*0002\.jsonl, line 11/)])
  expect(worker.output.stderr.match(/0002\.jsonl, line 11/g)).toHaveLength(1)
  expect(await idsIn(site.output)).toEqual([])

  const skipping = copy('skipped', '--on-bad-record', 'skip')
  expect(await summaryOf(skipping)).toMatchObject({ records: 60, badRecords: 2 })
  expect(skipping.output.stderr.match(/Bad records are skipped/g)).toHaveLength(1)
  expect(await summaryOf(copy('out', '--on-bad-record', 'quarantine'))).toMatchObject({ records: 60, badRecords: 2 })
  const rejected = filesIn(site.output, '.rejected').flatMap((name) =>
    jsonLines(readFileSync(join(site.output, name), 'utf8')),
  )
  expect(rejected.map(({ raw }) => raw.trim()).sort()).toEqual(['{"broken 0002', '{"broken 0004'])
  expect(await idsIn(site.output)).toEqual(range(60))
  await site.expectNothingLeft()
})

it('compacts, overwrites, marks partitions and archives what it has read', async () => {
  const site = await cluster()
  writeFiles(site.input, 8)
  await site.worker('a')
  const args = [...COPY, '--partition-by', 'part', '--task-size', '1', '--overwrite', '--success-file']
  expect(await summaryOf(site.coordinator(...args))).toMatchObject({ records: 80, files: 16 })
  const compacting = site.coordinator(...args, '--compact', '--after-read', 'archive', '--archive-dir', 'done')
  expect(await summaryOf(compacting)).toMatchObject({ records: 80, files: 2, inputsArchived: 8 })
  expect(filesIn(site.output, '.parquet').map(dirname)).toEqual(['part=0', 'part=1'])
  expect(filesIn(site.output, '_SUCCESS').map(dirname)).toEqual(['part=0', 'part=1'])
  expect(await idsIn(site.output)).toEqual(range(80))
  expect(filesIn(site.input, '.jsonl')).toEqual([])
  await site.expectNothingLeft()
})

it('deletes what it has read', async () => {
  const site = await cluster()
  writeFiles(site.input, 8)
  await site.worker('a')
  const moving = site.coordinator(...COPY, '--task-size', '1', '--compact', '--after-read', 'delete')
  expect(await summaryOf(moving)).toMatchObject({ records: 80, inputsDeleted: 8 })
  expect([await idsIn(site.output), filesIn(site.input, '.jsonl')]).toEqual([range(80), []])
  await site.expectNothingLeft()
})

it('keeps credentials out of Redis, logs and state', async () => {
  const password = 'pw-7f3a91c2'
  const site = await cluster({ password })
  writeFiles(site.input, 2)
  const monitor = await site.redis.client.monitor()
  onTestFinished(() => monitor.disconnect())
  const commands = []
  monitor.on('monitor', (_, args) => commands.push(args.join(' ')))
  const bare = `redis://127.0.0.1:${site.redis.port}`
  const args = [...COPY, '--queue', site.redis.url, '--log-format', 'json']
  const job = runCli(args, { cwd: site.folder, env: { AWS_SECRET_ACCESS_KEY: 'key-5be04d' } })
  const worker = await site.worker('a', { args: ['--queue', bare], env: { REDIS_PASSWORD: password } })
  const { code, stderr } = await job
  expect(code, stderr).toBe(0)
  await waitFor(() => commands.some((command) => command.includes('0001.jsonl')))
  const state = filesIn(site.output, '.state').map((name) => readFileSync(join(site.output, name), 'utf8'))
  const sent = commands.filter((command) => !/^auth /i.test(command))
  expect([...sent, ...state, stderr, worker.output.stderr].join('\n')).not.toMatch(/pw-7f3a91c2|key-5be04d/)

  for (const command of [['worker'], ['copy', site.input, join(site.folder, 'other')]]) {
    const refused = await runCli([...command, '--queue', site.redis.url.replace(password, 'wrong-41d8')])
    expect(refused).toMatchObject({ code: 1, stderr: expect.stringContaining(`${bare}: Redis refused access`) })
    expect(refused.stderr).not.toContain('wrong-41d8')
  }
  expect(existsSync(join(site.folder, 'other'))).toBe(false)
})

it('connects with TLS, and only to a server that it trusts', async () => {
  const [folder, port] = [tempFolder(), await freePort()]
  const [key, certificate] = [join(folder, 'key.pem'), join(folder, 'certificate.pem')]
  const subject = ['-subj', '/CN=redis', '-addext', 'subjectAltName=IP:127.0.0.1']
  runTool('openssl', ['req', '-x509', '-newkey', 'rsa:2048', '-nodes', '-keyout', key, '-out', certificate, ...subject])
  const files = ['--tls-cert-file', certificate, '--tls-key-file', key]
  const site = await cluster({ redisArgs: ['--tls-port', `${port}`, ...files, '--tls-auth-clients', 'no'] })
  writeFiles(site.input, 1)
  const [queue, env] = [['--queue', `rediss://127.0.0.1:${port}`], { NODE_EXTRA_CA_CERTS: certificate }]
  expect((await runCli(['worker', ...queue])).stderr).toMatch(/error: .*self.signed certificate/)
  await site.worker('a', { args: queue, env })
  await millrace(['copy', site.input, site.output, ...queue], { env })
  expect(await idsIn(site.output)).toEqual(range(10))
})

it('refuses the result of a worker that finds an input file missing which is there', async () => {
  const site = await cluster()
  writeFiles(site.input, 1)
  // Stands in for a machine on which the input is not mounted.
  const fileSystem = "await millrace.fileSystemFor(process.env.UNMOUNTED ? 'memory://' : '/')"
  await site.worker('a', { env: { UNMOUNTED: '1' } })
  const module = writeJob(site, { source: `onMissingFile: 'skip', fileSystem: ${fileSystem}` })
  const { code, stderr } = await site.coordinator('run', module).ended
  expect([code, stderr]).toEqual([1, expect.stringContaining('0000.jsonl: a worker does not see this file')])
})

it('turns away a worker for which the job is another, and fails if there is no other', async () => {
  const site = await cluster()
  writeFiles(site.input, 1)
  await site.worker('astray', { cwd: tempFolder() })
  const args = ['run', writeJob({ ...site, output: 'out' }, {})]
  const { code, stderr } = await site.coordinator(...args, '--worker-timeout', '2s').ended
  expect([code, stderr]).toEqual([1, expect.stringMatching(/no worker can do this job.*astray.*Use absolute paths/)])
  await site.worker('right', { cwd: site.folder })
  expect((await summaryOf(site.coordinator(...args))).records).toBe(10)
  await site.expectNothingLeft()
})

it('runs the example, which uses the library', async () => {
  const site = await cluster()
  writeFiles(site.input, 3, (id) => ({ id, country: id % 2 ? 'SE' : 'NG', amount: id / 4 }))
  const args = exampleArgs('bullmq', site.redis.url, site.input, site.output)
  cpSync(join(root, 'examples/runtimes/bullmq-job.ts'), join(dirname(args[0]), 'bullmq-job.ts'))
  expect(await summaryOf(startNode(args))).toMatchObject({ records: 29, files: 2 })
  expect(await duckdb(`select sum(cents)::int as cents from '${site.output}/*/*.parquet'`)).toEqual([{ cents: 10_875 }])
  await site.expectNothingLeft()
})
