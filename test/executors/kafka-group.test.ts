import { describe, expect, it } from 'vitest'
import { z } from 'zod'
import { KafkaSource, readKafkaStatus } from '../../src/executors/kafka-group/index.js'
import { byFields, clean, FileSink, readStatus, SchemaError, successFile } from '../../src/index.js'
import { injectFaults } from '../../src/testing/index.js'
import { brokerWith } from '../support/kafka.js'
import { allFiles, leftovers, memoryWith, OUT, publishedIds, range, readBack } from '../support/memory.js'

const events = (start, end) => range(start, end).map((id) => ({ id, kind: id % 2 ? 'click' : 'view' }))
const byId = (rows) => rows.sort((a, b) => a.id - b.id)

async function setUp(topics, sinkOptions = {}) {
  const fileSystem = await memoryWith()
  const sink = new FileSink({ path: OUT, fileSystem, ...sinkOptions })
  const stored = async () => (await readStatus({ destination: OUT, fileSystem }))?.records
  return { broker: brokerWith(topics), fileSystem, sink, stored }
}

describe('a Kafka source has the stages of any other', () => {
  it('filters by a column that it then leaves out, validates, and transforms', async () => {
    const { broker, fileSystem, sink } = await setUp({ events: 2 })
    broker.send('events', 0, events(0, 6))
    broker.send('events', 1, events(6, 12))
    const validate = z.object({ id: z.number().max(9), kafka_partition: z.number() })
    const source = { topic: 'events', where: "kind = 'click'", metadata: ['kafka_partition'], validate }
    const transform = ({ id, kafka_partition: from }) => (id === 3 ? null : { id, from, square: id * id })
    const summary = await broker.copy(
      { ...source, columns: ['id', 'kafka_partition'] },
      { sink, transform, onBadRecord: 'skip' },
    )
    expect(summary).toMatchObject({ records: 4, badRecords: 1, droppedRecords: 1, files: 2 })
    expect(byId(await readBack(fileSystem))).toEqual(
      [1, 5, 7, 9].map((id) => ({ id, from: id < 6 ? 0 : 1, square: id * id })),
    )
  })

  it('gives each refused message with its offset and bytes, in order, whichever step refuses it', async () => {
    const { broker, sink } = await setUp({ events: 1 }, { schema: { out: 'int8' } })
    broker.send('events', 0, [{ id: 0 }, { id: 1 }, { id: 200 }, '{broken', { id: 4 }, { id: 5 }, { id: 6 }])
    const seen = []
    const transform = ({ id }) => {
      if (id === 4) throw new SchemaError({ problem: 'four', remedy: 'Avoid it' })
      return [{ out: id }, { out: id }]
    }
    const onBadRecord = ({ error, raw, output }) => seen.push([error.path.split(', ').at(-1), String(raw), output])
    const validate = z.object({ id: z.number().refine((id) => id !== 5) })
    const summary = await broker.copy({ topic: 'events', where: 'id > 0', validate }, { sink, transform, onBadRecord })
    expect(seen).toEqual([
      ['offset 2', '{"id":200}', '{"out":200}'],
      ['offset 3', '{broken', undefined],
      ['offset 4', '{"id":4}', undefined],
      ['offset 5', '{"id":5}', undefined],
    ])
    expect(summary).toMatchObject({ records: 4, badRecords: 4 })
  })

  it("gives a transform's output one type in all partitions, also in a later run", async () => {
    const { broker, fileSystem, sink } = await setUp({ events: 3 })
    const options = { sink, transform: ({ id }) => ({ id, value: id % 3 === 0 ? id : 'text' }), onBadRecord: 'skip' }
    for (const id of [0, 1]) broker.send('events', id, [{ id }])
    expect(await broker.copy({ topic: 'events' }, options)).toMatchObject({ records: 1, badRecords: 1 })
    broker.send('events', 2, [{ id: 2 }, { id: 3 }])
    expect(await broker.copy({ topic: 'events' }, options)).toMatchObject({ records: 1, badRecords: 1 })
    expect(new Set((await readBack(fileSystem)).map(({ value }) => typeof value)).size).toBe(1)
  })

  it('fails if a column that no message has left everything out, and reads it all again once that is corrected', async () => {
    const { broker, fileSystem, sink } = await setUp({ events: 1 })
    broker.send('events', 0, events(0, 4))
    const copy = async (where, more = {}) => broker.copy({ topic: 'events', where, ...more }, { sink })
    await expect(copy('kafka_partition < 4')).rejects.toThrow('uses kafka_partition, which the rows do not have')
    for (const _try of range(0, 2))
      await expect(copy("knid = 'click'")).rejects.toThrow('no message has the column "knid"')
    await expect(copy("kind = 'click'", { format: 'text' })).rejects.toThrow('no message has the column "kind"')
    await copy("kind = 'click'")
    expect(await publishedIds(fileSystem)).toEqual([1, 3])
    await expect(copy("kind = 'view'")).rejects.toThrow('where was')
  })

  it('forgets the types of a transform that failed before any record was kept', async () => {
    const { broker, sink } = await setUp({ events: 1 })
    broker.send('events', 0, events(0, 2))
    const copy = (transform) => broker.copy({ topic: 'events' }, { sink, transform })
    await expect(copy(({ id }) => ({ value: id === 0 ? 0 : 'text' }))).rejects.toThrow('offset 1')
    expect(await copy(() => ({ value: 'text' }))).toMatchObject({ records: 2 })
  })

  it('moves the watermark of a partition whose messages are all left out', async () => {
    const partitionCommit = {
      trigger: 'partition-time',
      time: (bucket) => Number(bucket.slice(2)),
      policies: [successFile()],
    }
    const { broker, fileSystem, sink } = await setUp({ events: 2 }, { buckets: byFields('t'), partitionCommit })
    broker.send('events', 0, [
      { id: 0, t: 1 },
      { id: 1, t: 9 },
    ])
    broker.send('events', 1, [{ id: -1, t: 5 }])
    const job = broker.start({ topic: 'events', where: 'id >= 0', eventTime: { field: 't' } }, { sink })
    await job.until(() => fileSystem.stat(`${OUT}/t=1/_SUCCESS`))
    job.stop()
    await job.done
    expect(await fileSystem.stat(`${OUT}/t=9/_SUCCESS`)).toBeUndefined()
  })

  it('takes a checkpoint when asked', async () => {
    const { broker, sink, stored } = await setUp({ events: 1 })
    broker.send('events', 0, events(0, 3))
    const job = broker.start({ topic: 'events' }, { sink, checkpointEvery: '1 h' })
    await job.until(() => job.metrics.records === 3)
    expect(await stored()).toBe(0)
    job.checkpoint()
    await job.until(async () => (await stored()) === 3)
    job.stop()
    expect(await job.done).toMatchObject({ records: 3, files: 1 })
  })
})

describe('several topics', () => {
  it.each([
    ['shop.a,shop.b', ['shop.a', 'shop.b']],
    [
      ['shop.b', 'other'],
      ['other', 'shop.b'],
    ],
    ['shop.*', ['shop.a', 'shop.b']],
    ['*', ['other', 'shop.a', 'shop.b', 'shopxa']],
    [/shop.a/g, ['shop.a', 'shopxa']],
    [/shop/, []],
  ])('%s reads %s', async (topic, wanted) => {
    const all = ['shop.a', 'shop.b', 'shopxa', 'other', '__consumer_offsets']
    const { broker, fileSystem, sink } = await setUp(Object.fromEntries(all.map((name) => [name, 2])))
    for (const name of all) broker.send(name, 1, [{ id: 0 }])
    const copying = broker.copy({ topic, metadata: ['kafka_topic'] }, { sink })
    await (wanted.length === 0 ? expect(copying).rejects.toThrow('no topic matches') : copying)
    expect((await readBack(fileSystem)).map((row) => row.kafka_topic).sort()).toEqual(wanted)
  })

  it.each(['', 'a,', 'a b', 'a/b', []])('refuses the name %j', (topic) => {
    expect(() => new KafkaSource({ brokers: ['localhost:1'], topic })).toThrow("the topic's name is not valid")
  })

  it('goes on when a topic is added to a job, and reads that one from its start', async () => {
    const { broker, fileSystem, sink } = await setUp({ a: 1, b: 2 })
    broker.send('a', 0, events(100, 102))
    await broker.copy({ topic: 'a', start: 'latest' }, { sink })
    broker.send('a', 0, events(0, 2))
    broker.send('b', 1, events(2, 4))
    await broker.copy({ topic: 'b,a', start: 'latest' }, { sink })
    expect(await publishedIds(fileSystem)).toEqual(range(0, 4))
    const { topic, partitions } = await readKafkaStatus({ destination: OUT, fileSystem })
    expect([topic, partitions.map((each) => `${each.topic} ${each.partition} ${each.offset}`)]).toEqual([
      'a,b',
      ['a 0 4', 'b 0 0', 'b 1 2'],
    ])
  })

  it('publishes the open files of a topic that is left out', async () => {
    const { broker, fileSystem, sink, stored } = await setUp({ a: 1, b: 1, c: 1 })
    broker.send('b', 0, events(0, 2))
    const job = broker.start({ topic: 'a,b' }, { sink: crashing(fileSystem) })
    await job.until(async () => (await stored()) === 2)
    job.stop()
    await expect(job.done).rejects.toThrow('crash')
    broker.send('b', 0, events(2, 3))
    await expect(broker.copy({ topic: 'c' }, { sink })).rejects.toThrow('copies the topic a,b')
    await broker.copy({ topic: 'a' }, { sink })
    expect(await publishedIds(fileSystem)).toEqual([0, 1])
    await broker.copy({ topic: 'a,b' }, { sink })
    expect(await publishedIds(fileSystem)).toEqual([0, 1, 2])
  })

  it('goes on from a topic that was created anew only if that is accepted, and copies nothing else again', async () => {
    const { broker, fileSystem, sink, stored } = await setUp({ 'r.a': 1, 'r.b': 1 })
    broker.send('r.a', 0, events(0, 2))
    broker.send('r.b', 0, events(2, 4))
    const job = broker.start({ topic: 'r.*' }, { sink: crashing(fileSystem) })
    await job.until(async () => (await stored()) === 4)
    job.stop()
    await expect(job.done).rejects.toThrow('crash')
    broker.deleteTopic('r.b')
    broker.growTopic('r.b', 1)
    broker.send('r.b', 0, events(4, 7))
    await expect(broker.copy({ topic: 'r.*' }, { sink })).rejects.toThrow('--accept-duplicates')
    await broker.copy({ topic: 'r.*' }, { sink, acceptDuplicates: true })
    broker.send('r.b', 0, events(7, 8))
    await broker.copy({ topic: 'r.*' }, { sink })
    expect(await publishedIds(fileSystem)).toEqual(range(0, 8))
  })

  it('does not restart its partitions for each new topic', async () => {
    const { broker, sink } = await setUp({ t0: 8 })
    const resumed = []
    const job = broker.start({ topic: 't*' }, { sink, onEvent: ({ kind }) => kind === 'resumed' && resumed.push(kind) })
    for (const count of range(1, 5)) {
      await job.until(
        async () =>
          (await readKafkaStatus({ destination: OUT, fileSystem: sink.options.fileSystem }))?.partitions.length ===
          7 + count,
      )
      broker.growTopic(`t${count}`, 1)
    }
    job.stop()
    await job.done
    expect(resumed).toHaveLength(8)
  })

  it('follows a pattern as topics come and go, and publishes the open files of a deleted one', async () => {
    const { broker, fileSystem, sink, stored } = await setUp({ 'day-1': 2 })
    broker.send('day-1', 1, events(0, 2))
    const job = broker.start({ topic: 'day-*' }, { sink })
    await job.until(async () => (await stored()) === 2)
    broker.deleteTopic('day-1')
    await job.until(async () => (await publishedIds(fileSystem)).length === 2)
    broker.growTopic('day-2', 1)
    broker.send('day-2', 0, events(2, 5))
    await job.until(async () => (await stored()) === 5)
    broker.growTopic('day-1', 1)
    await expect(job.done).rejects.toThrow('day-1 has been created anew')
    expect(job.warnings).toContainEqual(expect.stringMatching(/day-1, partition 1 has been deleted.*before offset 2/))
  })
})

/** Its process dies as it closes its first file. */
function crashing(fileSystem, options = {}) {
  const script = [{ fault: 'crash', on: 'closeForCommit' }]
  return new FileSink({ path: OUT, fileSystem: injectFaults(fileSystem, { script }), ...options })
}

it('clean removes what a dead member had staged after its checkpoint, and nothing that the next one needs', async () => {
  const text = { format: 'jsonl' }
  const { broker, fileSystem, sink, stored } = await setUp({ events: 1 }, text)
  broker.send('events', 0, events(0, 3))
  const job = broker.start({ topic: 'events' }, { sink: crashing(fileSystem, text) })
  await job.until(async () => (await stored()) === 3)
  const needed = await leftovers(fileSystem)
  expect(await clean({ destination: OUT, fileSystem })).toEqual({
    removed: [],
    kept: [expect.stringContaining('seems to be running')],
  })
  job.stop()
  await expect(job.done).rejects.toThrow('crash')
  const garbage = (await leftovers(fileSystem)).filter((name) => !needed.includes(name))
  expect([needed.length, garbage.length]).toEqual([1, 1])

  const options = { destination: OUT, fileSystem, discardUnpublished: true, isAlive: () => false }
  const before = await allFiles(fileSystem, OUT)
  expect((await clean({ ...options, dryRun: true })).removed).toEqual([`${OUT}/${garbage[0]}`])
  expect(await allFiles(fileSystem, OUT)).toEqual(before)
  expect((await clean(options)).kept).toEqual([
    'The job job, in partition 0 of events, has unpublished files. Run it again to finish it.',
  ])
  expect(await leftovers(fileSystem)).toEqual(needed)
  broker.deleteBefore({ topic: 'events', partition: 0, offset: 3 })
  await broker.copy({ topic: 'events' }, { sink })
  expect(await publishedIds(fileSystem)).toEqual(range(0, 3))
})
