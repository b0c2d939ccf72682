import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { expect, it } from 'vitest'
import { readStatus } from '../../../src/index.js'
import { distFolder, jsonLines, millrace, startCli, startNode, waitFor } from '../../support/cli.js'
import { duckdb } from '../../support/duckdb.js'
import { tempFolder } from '../../support/temp.js'
import { filesIn, json, range, scenario } from './support.js'

const storedRecords = async (destination) => (await readStatus({ destination }))?.records ?? 0
const events = (ids, partitions) => ids.map((id) => ({ value: json({ id, kind: id % 3 }), partition: id % partitions }))
const query = (out, select) => duckdb(`select ${select} from read_parquet('${out}/**/*.parquet')`)

export function jobChecks(kafka) {
  it('filters with --where, on threads', async () => {
    const job = await scenario(kafka, { partitions: 4 })
    await job.send([...events(range(3000), 4), { value: '{', partition: 1 }, { value: '}', partition: 2 }])
    const flags = ['--where', 'kind = 1', '--columns', 'id', '--parallelism', '2', '--on-bad-record', 'quarantine']
    const summary = await job.copy(...flags)
    expect(summary).toMatchObject({ records: 1000, badRecords: 2, files: 4 })
    expect(summary.stderr.match(/Bad records are/g)).toHaveLength(1)
    expect(await job.ids()).toEqual(range(3000).filter((id) => id % 3 === 1))
    expect((await job.rejected()).map(({ raw }) => raw).sort()).toEqual(['{', '}'])
  })

  it('runs the transform of a job module on threads, once for each record across SIGKILL and clean', async () => {
    const { topic, out, send } = await scenario(kafka, { partitions: 4 })
    const module = join(tempFolder(), 'job.mjs')
    const dist = pathToFileURL(distFolder)
    writeFileSync(
      module,
      `import { threadId } from 'node:worker_threads'
       import { defineJob, FileSink } from '${dist}/src/index.js'
       import { KafkaSource } from '${dist}/src/executors/kafka-group/index.js'
       export default ([mode]) => defineJob({
         source: new KafkaSource({ brokers: ['${kafka.address}'], topic: '${topic}', bounded: mode === 'bounded', sessionTimeout: '2 s' }),
         transform: ({ id, kind }) => (kind === 0 ? null : { id, twice: id * 2, threadId }),
         sink: new FileSink({ path: ${json(out)}, rolling: { maxRows: 7000 } }),
       })`,
    )
    const flags = ['--parallelism', '2', '--checkpoint-every', '50ms']
    await send(events(range(12), 4))
    await millrace(['run', module, 'bounded', ...flags])
    expect(await query(out, 'count(*) as n, count(distinct threadId) as threads')).toEqual([{ n: '8', threads: '2' }])
    await send(events(range(149_988, 12), 4))
    for (let kills = 0, before = 8; kills < 2; kills++) {
      const { child, ended } = startCli(['run', module, 'endless', ...flags])
      await waitFor(async () => (await storedRecords(out)) > before || before === 100_000)
      child.kill('SIGKILL')
      await ended
      before = await storedRecords(out)
      expect((await millrace(['status', out])).stdout).toContain('interrupted')
      expect((await millrace(['clean', out])).stderr).toContain(`of ${topic}, has unpublished files`)
    }
    await millrace(['run', module, 'bounded', ...flags])
    expect(await query(out, 'count(*) as n, count(distinct id) as ids, bool_and(twice = id * 2) as sound')).toEqual([
      { n: '100000', ids: '100000', sound: true },
    ])
    expect(filesIn(out, '').filter((name) => /\/(?:staged|tails)\//.test(name))).toEqual([])
  })

  it('gives a topic only to the members that read it', async () => {
    const out = join(tempFolder(), 'out')
    for (const name of ['both.a', 'both.b', 'newer']) await kafka.createTopic({ name, partitions: 2 })
    await kafka.send('both.a', events(range(4), 2))
    await kafka.send('newer', events(range(4, 4), 2))
    const start = (topics) =>
      startCli(['copy', `kafka://${kafka.address}/${topics}`, out, '--checkpoint-every', '200ms'])
    const members = [start('both.a,both.b')]
    await waitFor(async () => (await storedRecords(out)) === 4)
    members.push(start('both.a,both.b,newer'))
    await waitFor(async () => (await storedRecords(out)) === 8)
    for (const { child } of members) child.kill('SIGTERM')
    expect(await Promise.all(members.map(({ ended }) => ended))).toMatchObject([{ code: 0 }, { code: 0 }])
  })

  it('keeps no messages in memory for its idle partitions', async () => {
    const { topic, out, send } = await scenario(kafka, { partitions: 40 })
    await send(
      range(120_000).map((id) => ({ value: json({ id, pad: 'x'.repeat(300) }), partition: Math.floor(id / 3000) })),
    )
    const dist = pathToFileURL(distFolder)
    const program = `
      import { setTimeout } from 'node:timers/promises'
      import { FileSink } from '${dist}/src/index.js'
      import { startKafkaJob } from '${dist}/src/executors/kafka-group/index.js'
      const source = { brokers: ['${kafka.address}'], topic: '${topic}', columns: ['id'] }
      const job = startKafkaJob({ source, sink: new FileSink({ path: ${json(out)} }), checkpointEvery: '200 ms' })
      while (job.metrics.records < 120000) await setTimeout(50)
      for (const until = job.metrics.checkpoints + 5; job.metrics.checkpoints < until; gc()) await setTimeout(50)
      console.log(process.memoryUsage().arrayBuffers)
      job.stop()`
    const { stdout, stderr } = await startNode(['--expose-gc', '--input-type=module', '-e', program]).ended
    // The messages are 38 MB.
    expect(Number.parseInt(stdout, 10), stderr).toBeLessThan(25e6)
  })

  it('copies a list of topics, and then a pattern while topics are created and deleted', async () => {
    const out = join(tempFolder(), 'out')
    const copy = (topics, ...flags) => [
      'copy',
      `kafka://${kafka.address}/${topics}`,
      out,
      '--kafka-metadata',
      'topic',
      ...flags,
    ]
    for (const name of ['shop.a', 'shop.b', 'shopping']) await kafka.createTopic({ name, partitions: 2 })
    for (const [index, name] of ['shop.a', 'shop.b', 'shopping'].entries())
      await kafka.send(name, events(range(10, index * 10), 2))
    await millrace(copy('shop.a,shop.b', '--kafka-bounded'))

    const members = range(2).map(() =>
      startCli(
        copy(
          'shop.*',
          '--checkpoint-every',
          '200ms',
          '--kafka-session-timeout',
          '3s',
          '--roll-age',
          '1h',
          '--roll-idle',
          '1h',
        ),
      ),
    )
    const until = (condition) =>
      Promise.race([
        waitFor(condition, 60_000),
        ...members.map(({ ended }) => ended.then(({ stderr }) => Promise.reject(new Error(stderr)))),
      ])
    await kafka.send('shop.b', events(range(10, 100), 2))
    await until(async () => (await storedRecords(out)) === 30)
    await kafka.admin((admin) => admin.deleteTopics({ topics: ['shop.b'] }))
    await until(() => filesIn(out, '.parquet').length === 6)
    await kafka.createTopic({ name: 'shop.c' })
    await kafka.send('shop.c', events(range(10, 200), 1))
    await kafka.send('shop.a', events(range(10, 300), 2))
    await until(async () => (await storedRecords(out)) === 50)
    for (const { child } of members) child.kill('SIGTERM')
    expect(await Promise.all(members.map(({ ended }) => ended))).toMatchObject([{ code: 0 }, { code: 0 }])

    await millrace(copy('shop.*', '--kafka-bounded'))
    const rows = jsonLines((await millrace(['cat', out])).stdout).sort((a, b) => a.id - b.id)
    const wanted = [
      [0, 'a'],
      [10, 'b'],
      [100, 'b'],
      [200, 'c'],
      [300, 'a'],
    ]
    expect(rows.map(({ id, kafka_topic }) => [id, kafka_topic])).toEqual(
      wanted.flatMap(([first, name]) => range(10, first).map((id) => [id, `shop.${name}`])),
    )
    expect(JSON.parse((await millrace(['status', out, '--json'])).stdout)).toMatchObject({
      state: 'finished',
      topic: 'shop.a,shop.b,shop.c',
    })
  })
}
