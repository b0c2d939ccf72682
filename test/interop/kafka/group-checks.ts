import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as delay } from 'node:timers/promises'
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest'
import { readKafkaStatus } from '../../../src/executors/kafka-group/index.js'
import { exampleArgs, idsIn } from '../../adapters/examples-support.js'
import { jsonLines, millrace, startCli, startNode } from '../../support/cli.js'
import { tempFolder } from '../../support/temp.js'
import { startFakeGcs } from '../support/store-servers.mjs'
import { fakeGcsStore } from '../support/stores.js'
import { balanced, filesIn, groupOffsets, json, partitionsOf, range, scenario, stopAll, until } from './support.js'

const QUICK = ['--checkpoint-every', '300ms', '--log-format', 'json']
const total = (numbers) => numbers.reduce((sum, number) => sum + number, 0)
const storedRecords = async (destination) => (await readKafkaStatus({ destination }))?.records ?? 0

export function groupChecks(kafka) {
  // In a hook, because the first start compiles the server.
  const gcs = {}
  beforeAll(async () => void Object.assign(gcs, await startFakeGcs()))
  afterAll(() => gcs.stop?.())

  it('writes 1,000,000 records once while members join, are killed and are frozen', async () => {
    const job = await scenario(kafka, { partitions: 6 })
    const flags = ['--partition-by', 'kind', '--kafka-metadata', 'partition,offset', '--kafka-group', job.topic]
    flags.push('--on-bad-record', 'quarantine')
    const start = () => job.start(...flags, ...QUICK, '--roll-age', '1500ms', '--kafka-session-timeout', '3s')
    let sent = 0
    /** The disturbance comes while messages flow, once some of them are in files that span a checkpoint. */
    const during = async (disturb) => {
      const [first, count] = [sent, 125_000]
      sent += count
      const messages = range(count, first).flatMap((id) => {
        const message = { value: json({ id, kind: id % 5 }), partition: id % 6 }
        return id % 625 === 0 ? [message, { ...message, value: `bad ${id}` }] : message
      })
      const sending = job.send(messages)
      await until(async () => (await storedRecords(job.out)) > first + 5000)
      await Promise.all([disturb(), sending])
    }
    let [a, b, c] = [start()]
    await during(async () => {
      b = start()
      await balanced([a, b], 6)
    })
    await during(async () => {
      c = start()
      await balanced([a, b, c], 6)
    })
    await during(async () => {
      a.child.kill('SIGKILL')
      await balanced([b, c], 6)
    })
    await during(async () => {
      b.child.kill('SIGSTOP')
      a = start()
      await balanced([a, c], 6)
    })
    await during(async () => {
      b.child.kill('SIGCONT')
      await balanced([a, b, c], 6)
    })
    await during(async () => {
      c.child.kill('SIGKILL')
      a.child.kill('SIGSTOP')
      await balanced([b], 6)
    })
    await during(async () => {
      b.child.kill('SIGKILL')
      a.child.kill('SIGCONT')
      ;[b, c] = [start(), start()]
      await balanced([a, b, c], 6)
    })
    await during(() => stopAll([b]))
    await balanced([a, c], 6)
    await until(async () => total(await groupOffsets(kafka, job.topic, job.topic, 6)) === sent + 1600)
    await stopAll([a, c])

    const counts =
      'count(*) as n, count(distinct id) as ids, count(distinct (kafka_partition, kafka_offset)) as offsets'
    const checks = 'max(id) as last, bool_and(kind = id % 5 and kafka_partition = id % 6) as sound'
    expect(await job.query(`${counts}, ${checks}`)).toEqual([
      { n: '1000000', ids: '1000000', offsets: '1000000', last: '999999', sound: true },
    ])
    const rejected = (await job.rejected()).map(({ raw }) => raw)
    expect(rejected.sort()).toEqual(
      range(1600)
        .map((n) => `bad ${n * 625}`)
        .sort(),
    )
    expect(filesIn(job.out, '').filter((name) => /\/(?:staged|tails)\//.test(name))).toEqual([])
    expect(await readKafkaStatus({ destination: job.out })).toMatchObject({
      state: 'finished',
      records: 1_000_000,
      files: { finished: filesIn(job.out, '.parquet').length },
    })
  })

  it('marks an hour complete only when every member has published it', async () => {
    const job = await scenario(kafka, { partitions: 3 })
    const flags = [
      '--bucket-time',
      'ts',
      '--success-file',
      '--compact',
      '--idle',
      '2s',
      '--kafka-session-timeout',
      '60s',
    ]
    const at = (id, hour, partition) => ({ value: json({ id, ts: `2026-01-01T${hour}:30:00Z` }), partition })
    const isMarked = (hour) => existsSync(join(job.out, `2026-01-01--${hour}`, '_SUCCESS'))
    const members = range(2).map(() => job.start(...flags, ...QUICK))
    await balanced(members, 3)
    const slow = members.find((member) => !partitionsOf(member).includes(0))
    const [behind] = partitionsOf(slow)
    // The third partition stays empty, and must not hold the others back.
    await job.send([at(0, 10, 0), at(1, 10, behind)])
    await until(async () => (await storedRecords(job.out)) === 2)
    slow.child.kill('SIGSTOP')
    await job.send([at(2, 10, behind), at(3, 11, behind), at(4, 11, 0)])
    await until(async () => (await job.ids()).includes(0))
    await delay(3500)
    expect(isMarked(10)).toBe(false)
    slow.child.kill('SIGCONT')
    await until(() => isMarked(10))
    expect(await job.ids()).toEqual([0, 1, 2])
    await stopAll(members)
    expect(await job.ids()).toEqual(range(5))
    expect(isMarked(11)).toBe(false)
    await job.copy(...flags)
    expect(isMarked(11)).toBe(true)
  })

  it('finishes a bounded job in the member that survives', async () => {
    const job = await scenario(kafka, { partitions: 4 })
    await job.send(range(40_000).map((id) => ({ value: json({ id }), partition: id % 4 })))
    expect(total(await kafka.endOffsets(job.topic))).toBe(40_000)
    const flags = ['--kafka-bounded', '--kafka-session-timeout', '2s', '--roll-rows', '500', '--success-file']
    const victim = job.start(...flags, '--checkpoint-every', '10ms')
    await until(async () => (await storedRecords(job.out)) > 0)
    victim.child.kill('SIGKILL')
    const results = await Promise.all(range(2).map(() => job.start(...flags).ended))
    expect(results).toMatchObject([{ code: 0 }, { code: 0 }])
    expect(await job.query('count(*) as n, count(distinct id) as ids')).toEqual([{ n: '40000', ids: '40000' }])
    expect(existsSync(join(job.out, '_SUCCESS'))).toBe(true)
  })

  it('stops a member whose partitions another group has taken', async () => {
    const job = await scenario(kafka)
    const old = job.start('--kafka-group', 'old', ...QUICK)
    await balanced([old], 1)
    await job.copy('--kafka-group', 'new')
    await job.send([json({ id: 0 })])
    expect(await old.ended).toMatchObject({ code: 1, stderr: expect.stringContaining('taken over') })
    await job.copy('--kafka-group', 'new')
    expect(await job.ids()).toEqual([0])
  })

  it('runs the example that writes to GCS in two processes', async () => {
    const { root, env, dispose } = await fakeGcsStore(gcs)
    onTestFinished(dispose)
    const job = await scenario(kafka, { partitions: 4 })
    const members = range(2).map(() =>
      startNode(exampleArgs('kafka-to-gcs', kafka.address, job.topic, root, '500ms'), { env }),
    )
    await balanced(members, 4)
    await job.send(range(2000).map((id) => ({ value: json({ id, ts: '2026-01-01T10:00:00Z' }), partition: id % 4 })))
    await until(async () => JSON.parse((await millrace(['status', root, '--json'], { env })).stdout).records === 2000)
    await stopAll(members)
    const ids = jsonLines((await millrace(['cat', root], { env })).stdout).map(({ id }) => id)
    expect(ids.sort((x, y) => x - y)).toEqual(range(2000))
  })

  it('goes on when the broker comes back', async () => {
    const job = await scenario(kafka, { partitions: 2 })
    const member = job.start('--kafka-group', job.topic, '--kafka-session-timeout', '2s', ...QUICK)
    await job.send([json({ id: 0 })])
    await until(async () => (await storedRecords(job.out)) === 1)
    await kafka.restart()
    await job.send([{ value: json({ id: 1 }), partition: 1 }])
    await until(async () => total(await groupOffsets(kafka, job.topic, job.topic, 2).catch(() => [])) === 2)
    await stopAll([member])
    expect(await job.ids()).toEqual([0, 1])
  })

  it('follows the leaders when the only broker that it was given dies', async () => {
    const job = await scenario(kafka)
    // So that the groups' own topic is on the first broker.
    await job.copy()
    const second = await kafka.addBroker()
    onTestFinished(second.halt)
    const [topic, out] = [await kafka.createTopic({ partitions: 2, replicas: 2 }), tempFolder()]
    const send = (ids) =>
      kafka.send(
        topic,
        ids.map((id) => ({ value: json({ id }), partition: id % 2 })),
      )
    const leaders = async () => {
      const { topics } = await kafka.admin((admin) => admin.metadata({ topics: [topic] }))
      return json(
        topics
          .get(topic)
          .partitions.map(({ leader }) => leader)
          .sort(),
      )
    }
    expect(await leaders()).toBe('[1,2]')
    const member = startCli(['copy', `kafka://${second.address}/${topic}`, out, ...QUICK])
    await send(range(100))
    await until(async () => (await storedRecords(out)) === 100)
    await second.halt()
    await until(async () => (await leaders()) === '[1,1]')
    await send(range(100, 100))
    await until(async () => (await storedRecords(out)) === 200)
    await stopAll([member])
    expect(await idsIn(out)).toEqual(range(200))
  })
}
