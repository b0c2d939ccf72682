import { crc32 } from 'node:zlib'
import { expect, it } from 'vitest'
import { parquet } from '../../../formats/parquet/index.js'
import { readKafkaStatus, startKafkaJob } from '../../../src/executors/kafka-group/index.js'
import { byTime, successFile } from '../../../src/index.js'
import { readAll } from '../../../src/io/files.js'
import { waitFor } from '../../support/cli.js'
import { crashingAt, sinkOn } from '../../support/fixtures/copy-job.js'
import { expectFinished, loadFixture, unfinishedFiles } from '../../support/fixtures/load.js'
import { onDisk } from '../../support/fixtures/stores.js'
import { allFiles, collect } from '../../support/memory.js'
import { json, range } from './support.js'

let nextId = 0
const events = (partitions, time, count) =>
  partitions.flatMap((partition) =>
    range(count).map(() => ({ partition, record: { id: nextId++, ts: `2026-01-01T${time}:00Z` } })),
  )

// The watermark is half an hour behind, and a file rolls at seven records. So hour 9 is committed, hour 10 is published
// but not committed, and hour 11 has an open file of each Kafka partition.
const EARLY = [...events([0, 1], '09:10', 2), ...events([0, 1], '10:10', 7), ...events([0, 1], '11:10', 4)]
const BAD = { partition: 1, record: 'not an object' }
// These roll a file, and the job dies before it is published.
const LAST = events([0], '11:20', 7)
const AFTER = [...events([0, 1], '11:30', 2), ...events([0, 1], '12:40', 1)]

const committedHours = async ({ root, fileSystem }) =>
  (await allFiles(fileSystem, `${root}/out`)).flatMap((name) => /^hour=(\d+)\/_SUCCESS$/.exec(name)?.[1] ?? [])

/** A broker chooses a topic's id itself. So that id, with the checksum of its file, is all that is changed in a fixture. */
async function rebaseTopicId({ root, fileSystem }, topicId) {
  const [file] = await collect(fileSystem.list(`${root}/out/_millrace/kafka/job/job`))
  const [header, body] = String(Buffer.from(await readAll(fileSystem, file))).split('\n')
  const rebased = body.replace(/(?<="topicId":")[\da-f-]{36}/, topicId)
  const checksum = crc32(rebased).toString(16).padStart(8, '0')
  await fileSystem.delete(file.path)
  await fileSystem.create(file.path, Buffer.from(`${header.slice(0, -8)}${checksum}\n${rebased}`))
}

export function fixtureChecks(kafka) {
  it.each([
    ['state-1/kafka-table', 'table', 3, { format: parquet({ rowGroupRows: 3 }) }],
    // An open file that is to be compacted has no final name yet.
    ['state-1/kafka-compacting', 'compacting', 1, { compact: { targetSize: 1 } }],
  ])('goes on from %s', async (name, topic, unfinishedCount, sink) => {
    const createTopic = () => kafka.createTopic({ name: topic, partitions: 2 })
    const deleteTopic = () => kafka.admin((admin) => admin.deleteTopics({ topics: [topic] }))
    const send = (list) =>
      kafka.send(
        topic,
        list.map(({ partition, record }) => ({ partition, value: json(record) })),
      )
    const pattern = "'hour='HH"
    const time = (bucket) => Date.parse(`2026-01-01T${bucket.slice(-2)}:59:59Z`)
    const start = (store) =>
      startKafkaJob({
        source: { brokers: [kafka.address], topic, eventTime: { field: 'ts', lateness: '30 min' } },
        sink: sinkOn(store, {
          buckets: byTime({ field: 'ts', pattern }),
          partitionCommit: { trigger: 'partition-time', time, policies: [successFile()] },
          ...sink,
        }),
        onBadRecord: 'quarantine',
        checkpointEvery: '100 ms',
        onEvent: () => {},
      })
    const until = (job, condition) => Promise.race([job.done, waitFor(condition)])

    const store = await loadFixture(name, onDisk, async (empty) => {
      await createTopic()
      await send([...EARLY, BAD])
      const job = start(crashingAt(empty, { on: 'commit', path: /hour=11/ }))
      await until(job, async () => (await committedHours(empty)).length === 1)
      await send(LAST)
      await expect(job.done).rejects.toThrow('crash')
      await deleteTopic()
    })
    const unfinished = await unfinishedFiles(store)
    expect([unfinished.length, await committedHours(store)]).toEqual([unfinishedCount, ['09']])
    const status = () => readKafkaStatus({ destination: `${store.root}/out`, fileSystem: store.fileSystem })
    expect(await status()).toMatchObject({ topic, records: 33, partitions: [{ offset: 20 }, { offset: 14 }] })

    await createTopic()
    // Other messages stand at the offsets that were copied, so reading one of them again would show.
    const record = { ...AFTER[0].record, id: -1 }
    await send([...EARLY, BAD, ...LAST].map(({ partition }) => ({ partition, record })))
    await send(AFTER)
    const refused = start(await loadFixture(name, onDisk))
    await expect(until(refused, () => refused.partitions.length > 0).finally(() => refused.stop())).rejects.toThrow(
      'created anew',
    )
    const { topics } = await kafka.admin((admin) => admin.metadata({ topics: [topic] }))
    await rebaseTopicId(store, topics.get(topic).id)

    const job = start(store)
    // Hour 10 gets no further file, so only the saved state can tell that it is still to be committed.
    await until(job, async () => (await committedHours(store)).length === 3).finally(() => job.stop())
    await job.done
    expect(await committedHours(store)).toEqual(['09', '10', '11'])
    expect(await status()).toMatchObject({ state: 'finished', records: 39, badRecords: 1 })
    const records = range(nextId).map((id) => expect.objectContaining({ id }))
    await expectFinished(store, { records, unfinished, fileCount: 9, rejectedFileCount: 1 })
    await deleteTopic()
  })
}
