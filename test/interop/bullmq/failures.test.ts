import { join } from 'node:path'
import { expect, it } from 'vitest'
import { checksum } from '../../../benchmarks/checksum.mjs'
import { writeWorkload } from '../../../benchmarks/workload.mjs'
import { filesIn, idsIn, range } from '../../adapters/examples-support.js'
import { jsonLines, millrace, waitFor } from '../../support/cli.js'
import { duckdb } from '../../support/duckdb.js'
import { attemptsUnderWay } from './redis-server.mjs'
import { cluster, gatedJob, saying, summaryOf, writeFiles, writeJob } from './support.js'

const JSON_LOG = ['--log-format', 'json']

/** Waits for a checkpoint that holds at least this many records. */
function checkpointed({ output }, records) {
  const lines = () => jsonLines(output.stderr.slice(0, output.stderr.lastIndexOf('\n') + 1))
  // The metrics count running tasks too, so only a later checkpoint is sure to hold them.
  const seen = () => lines().filter(({ kind, metrics }) => kind === 'checkpoint' && metrics.records >= records)
  return waitFor(() => seen().length >= 3, 120_000)
}

it('copies the reference job once on three workers, with one worker and the coordinator killed', async () => {
  const { redis, input, output, worker, coordinator, expectNothingLeft } = await cluster()
  writeWorkload(input)
  const [victim] = await Promise.all(['a', 'b', 'c'].map((host) => worker(host)))
  const args = ['copy', 'in', 'out', '--partition-by', 'dt', '--checkpoint-every', '100ms', '--worker-timeout', '5s']
  // Enough tasks that some are left for each of the kills.
  args.push('--task-size', '16MiB')
  const first = coordinator(...args, ...JSON_LOG)
  await waitFor(() => /"pendingFiles":[1-9].*\n.*\n.*\n/.test(first.output.stderr), 120_000)
  first.child.kill('SIGKILL')
  expect((await first.ended).signal).toBe('SIGKILL')
  expect(filesIn(output, '.parquet')).toEqual([])

  const earlier = new Set((await attemptsUnderWay(redis.client)).map(({ id }) => id.split('-')[1]))
  const second = coordinator(...args)
  // Frozen while we look, so that it cannot finish the task between the look and the kill.
  await waitFor(async () => {
    victim.child.kill('SIGSTOP')
    const tries = (await attemptsUnderWay(redis.client)).filter(({ id }) => !earlier.has(id.split('-')[1]))
    for (const { id, host, ticket } of tries) {
      const [lock] = await redis.client.keys(`millrace:*:${ticket}:lock`)
      const hasWriter = filesIn(join(output, '_millrace/writers', id), '.state').length > 0
      if (host === 'a' && hasWriter && lock && (await redis.client.get(lock)) === id) return true
    }
    victim.child.kill('SIGCONT')
    return false
  }, 120_000)
  victim.child.kill('SIGKILL')
  await victim.ended

  const summary = await summaryOf(second)
  expect(second.output.stderr).toMatch(/Resuming from checkpoint[\s\S]*is tried again on [bc]/)
  expect(summary.records).toBe(2_000_000)
  expect(summary.files).toBe(filesIn(output, '.parquet').length)
  const counts = 'count(*)::int as records, count(distinct id)::int as ids'
  expect(await duckdb(`select ${counts} from '${output}/**/*.parquet'`)).toEqual([
    { records: 2_000_000, ids: 2_000_000 },
  ])
  expect(await checksum(output, 'parquet')).toBe(await checksum(input, 'jsonl'))
  await expectNothingLeft()
})

it.each([
  ['after the end of the job', 'compact: true', true],
  ['while the job still runs', '', false],
])('drops the work of a frozen worker that wakes %s', async (_, sink, wakesLast) => {
  const site = await cluster()
  writeFiles(site.input, 4)
  const gate = gatedJob(site, 15, sink)
  const sleeper = await site.worker('sleeper')
  const job = site.coordinator(...gate.args, '--worker-timeout', '3s')
  await gate.reached()
  sleeper.child.kill('SIGSTOP')
  gate.open()
  const other = await site.worker('other')
  await saying(job, 'is tried again on other')
  if (wakesLast) await job.ended
  else other.child.kill('SIGSTOP')
  sleeper.child.kill('SIGCONT')
  await saying(sleeper, 'Gave up a task')
  other.child.kill('SIGCONT')
  expect((await summaryOf(job)).records).toBe(40)
  await site.expectNothingLeft()
  expect(await idsIn(site.output)).toEqual(range(40))
})

it.each([
  ['flushed', ({ client }) => client.flushall()],
  [
    'restarted',
    async (redis, job) => {
      await redis.kill()
      await saying(job, 'The job waits for it')
      await redis.start()
    },
  ],
])('loses nothing when Redis is %s', async (_, strike) => {
  const site = await cluster()
  writeFiles(site.input, 6)
  const gate = gatedJob(site, 25)
  await site.worker('a')
  const job = site.coordinator(...gate.args)
  await gate.reached()
  await strike(site.redis, job)
  await saying(job, 'Redis has lost the queue')
  gate.open()
  expect((await summaryOf(job)).records).toBe(60)
  await site.expectNothingLeft()
  expect(await idsIn(site.output)).toEqual(range(60))
})

it('fences a frozen coordinator, and keeps the tasks of its last checkpoint', async () => {
  const site = await cluster()
  writeFiles(site.input, 9)
  const gate = gatedJob(site, 75, 'compact: true')
  await site.worker('a')
  const stale = site.coordinator(...gate.args, ...JSON_LOG)
  await gate.reached()
  await checkpointed(stale, 70)
  stale.child.kill('SIGSTOP')
  const successor = site.coordinator(...gate.args)
  await saying(successor, 'Resuming')
  gate.open()
  expect(await summaryOf(successor)).toMatchObject({ records: 90, filesRead: 2, files: 1 })
  stale.child.kill('SIGCONT')
  expect(await stale.ended).toMatchObject({ code: 1, stderr: expect.stringContaining('FENCED') })
  await site.expectNothingLeft()
  expect(await idsIn(site.output)).toEqual(range(90))
})

it('stops on a signal, and the same job can go on without a queue', async () => {
  const site = await cluster()
  writeFiles(site.input, 5)
  const gate = gatedJob(site, 35)
  const worker = await site.worker('a')
  const job = site.coordinator(...gate.args, ...JSON_LOG)
  await gate.reached()
  await checkpointed(job, 30)
  job.child.kill('SIGTERM')
  expect((await job.ended).stderr).toContain('INTERRUPTED')
  gate.open()
  await saying(worker, 'Gave up a task')
  expect(await idsIn(site.output)).toEqual([])
  const { stdout } = await millrace([...gate.args.slice(0, 2), '--json'])
  expect(JSON.parse(stdout)).toMatchObject({ records: 50, filesRead: 2 })
  await site.expectNothingLeft()
  expect(await idsIn(site.output)).toEqual(range(50))
})

it('gets the task of a stopped worker back without waiting for its lock', async () => {
  const site = await cluster()
  writeFiles(site.input, 3)
  const gate = gatedJob(site, 15)
  const leaver = await site.worker('leaver')
  const job = site.coordinator(...gate.args, '--worker-timeout', '1h')
  await gate.reached()
  leaver.child.kill('SIGTERM')
  await saying(leaver, 'Stopping')
  gate.open()
  await saying(job, 'All workers are gone')
  await site.worker('other')
  expect((await summaryOf(job)).records).toBe(30)
  await site.expectNothingLeft()
  expect(await idsIn(site.output)).toEqual(range(30))
})

it('gives up on a task that kills one worker after another', async () => {
  const site = await cluster()
  writeFiles(site.input, 1)
  const module = writeJob(site, { rest: "transform: () => process.kill(process.pid, 'SIGKILL')" })
  const job = site.coordinator('run', module, '--worker-timeout', '1s')
  for (let count = 0; job.child.exitCode === null; count++)
    await Promise.race([job.ended, (await site.worker(`w${count}`)).ended])
  const { code, stderr } = await job.ended
  expect([code, stderr]).toEqual([1, expect.stringContaining('0000.jsonl: one worker after another died')])
})

it('tries a failed task again, and gives its error when it keeps failing', async () => {
  const site = await cluster()
  writeFiles(site.input, 3)
  const worker = await site.worker('a')
  const failing = (then) => `transform(record) { if (record.id === 15) { ${then} }; return record }`
  const run = (rest) => site.coordinator('run', writeJob(site, { rest }), '--task-size', '1')
  const { code, stderr } = await run(failing("throw new Error('the service is down')")).ended
  expect([code, stderr]).toEqual([1, expect.stringContaining('the service is down')])
  expect(worker.output.stderr.match(/the service is down/g)).toHaveLength(4)
  expect(await idsIn(site.output)).toEqual([])

  // The same worker must pick up the changed module.
  const once = join(site.folder, 'once')
  const job = run(failing(`if (!fs.existsSync('${once}')) { fs.writeFileSync('${once}', ''); process.exit(3) }`))
  expect((await summaryOf(job)).records).toBe(30)
  expect(worker.output.stderr).toContain('a worker thread died (exit code 3)')
  await site.expectNothingLeft()
  expect(await idsIn(site.output)).toEqual(range(30))
})
