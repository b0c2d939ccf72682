import { SerialQueue } from '../../base/concurrency.js'
import { SchemaError, StorageError } from '../../base/errors.js'
import type { Json } from '../../base/json.js'
import { differs } from '../../base/json.js'
import type { Destination } from '../../destinations/destination.js'
import type { JobPartition, JobRecord, StoredJobRecord, TopicRecord } from '../../engine/kafka-state.js'
import { type KafkaLogs, loadJobRecord, partitionsOfJob, storeJobRecord } from '../../engine/kafka-state.js'
import { checkSameOutput, outputSettingsOf, stateMismatch } from '../../engine/settings.js'
import type { Schemas } from '../../engine/widening.js'
import { mergeSchemas } from '../../records/merge.js'
import type { Schema } from '../../records/schema.js'
import type { Cluster } from '../../sources/kafka/cluster.js'
import { valueFormatOf } from '../../sources/kafka/options.js'
import type { Subscription, TopicLayout } from '../../sources/kafka/topics.js'
import { StateLog } from '../../state/state-log.js'
import type { GroupOptions } from './options.js'

/** A job that failed or ended without a record, as after a mistyped column, has left nothing to protect. */
async function isVoid(logs: KafkaLogs, record: JobRecord): Promise<boolean> {
  const partitions = partitionsOfJob(record)
  return (await logs.readPartitions(partitions)).every((state, index) => {
    if (state === undefined) return true
    // Another condition might have kept the messages that this one has passed over.
    const hasFiltered = record.settings.where !== undefined && state.offset > partitions[index]!.startOffset
    return state.counts.records === 0 && !hasFiltered && (state.isFinished || state.failure !== null)
  })
}

/** Topics may be added. One may be left out only if none of its records waits in an unpublished file. */
async function checkTopics(logs: KafkaLogs, record: JobRecord, { includes }: Subscription): Promise<void> {
  const topics = record.topics.map(({ topic }) => topic)
  if (!topics.some(includes)) {
    const remedy = 'Choose another destination, or another name for this job (--job-name)'
    throw stateMismatch(logs.job.folder, `this is the state of a job that copies the topic ${topics.join(',')}`, remedy)
  }
  const leftOut = partitionsOfJob(record).filter(({ topic }) => !includes(topic))
  const open = (await logs.readPartitions(leftOut)).findIndex((state) => state?.isFinished === false)
  if (open < 0) return
  const { topic } = leftOut[open]!
  const remedy = `Run the job with that topic (as ${topic}* if it is deleted) and stop it with SIGTERM, before you leave it out`
  throw stateMismatch(
    logs.job.folder,
    `this job also copies the topic ${topic}, and has not finished its files`,
    remedy,
  )
}

/** The record that all members share. It gives them one start, and one schema whichever partitions they read. */
export class SharedJob {
  record: JobRecord
  /** Of all topics that the job has ever read. */
  partitions: readonly JobPartition[]
  readonly #logs: KafkaLogs
  /** A member's own changes would only race with each other. */
  readonly #updates = new SerialQueue()

  private constructor(logs: KafkaLogs, record: JobRecord) {
    this.#logs = logs
    this.record = record
    this.partitions = partitionsOfJob(record)
  }

  /** Checks the job's settings against the record, or creates it. */
  static async join(
    logs: KafkaLogs,
    cluster: Cluster,
    options: GroupOptions,
    destination: Destination<unknown>,
  ): Promise<SharedJob> {
    const { options: source, declared, subscription, url } = options.source.setup
    const wanted = {
      settings: await outputSettingsOf(destination, source.where === undefined ? {} : { where: source.where }, options),
      typing: [valueFormatOf(source), declared ?? null, source.valueColumn ?? null, source.columns ?? null] as Json,
    }
    const goOn = async (record: JobRecord): Promise<JobRecord> => {
      await checkTopics(logs, record, subscription)
      if (differs(record.settings, wanted.settings) && !(await isVoid(logs, record)))
        checkSameOutput(logs.job.folder, record.settings, wanted.settings)
      await destination.check(false)
      return {
        ...record,
        ...wanted,
        ...(differs(record.typing, wanted.typing) && { schema: null, outputSchema: null }),
      }
    }
    const begin = async (): Promise<JobRecord> => {
      const { start = 'earliest' } = source
      await destination.check(true)
      const topics = await recordsOfTopics(cluster, start === 'latest' ? 'end' : 'first')
      if (topics.length > 0) return { ...wanted, topics, start, schema: null }
      throw new StorageError({ code: 'NOT_FOUND', path: url, problem: 'no topic matches', remedy: 'Check the pattern' })
    }
    const log = await StateLog.takeOver<StoredJobRecord>(logs.job, async (stored) =>
      storeJobRecord(await (stored ? goOn(loadJobRecord(stored)) : begin())),
    )
    const shared = new SharedJob(logs, loadJobRecord(log.value))
    await shared.follow(cluster)
    return shared
  }

  /** Refuses a topic that only has the same name as before, and notes new topics and partitions. */
  async follow(cluster: Cluster): Promise<void> {
    const isNoted = ([name, { leaders }]: [string, TopicLayout]): boolean =>
      this.record.topics.some(({ topic, partitionCount }) => topic === name && partitionCount >= leaders.length)
    if (![...cluster.layout].every(isNoted)) {
      // A later topic is read from its first message whatever `start` says, since it may have appeared while no member ran.
      const found = await recordsOfTopics(cluster, 'first')
      await this.#update(({ topics, ...record }) => {
        const grown = topics.map((known) => {
          const { partitionCount = 0 } = found.find(({ topicId }) => topicId === known.topicId) ?? {}
          return { ...known, partitionCount: Math.max(known.partitionCount, partitionCount) }
        })
        return {
          ...record,
          topics: [...grown, ...found.filter(({ topic }) => !topics.some((known) => known.topic === topic))],
        }
      })
    }
    const changed = this.record.topics.find(
      ({ topic, topicId }) => (cluster.layout.get(topic)?.id ?? topicId) !== topicId,
    )
    if (changed === undefined) return
    const problem = `the topic ${changed.topic} has been created anew or is on another cluster, so the saved offsets do not apply`
    throw stateMismatch(
      this.#logs.job.folder,
      problem,
      'Copy it from its start with another name for the job (--job-name)',
    )
  }

  /** Resolves with the job's schema, which holds `found` unless a type conflicts. See `LaneHost.shareSchema`. */
  async shareSchema(part: keyof Schemas, found: Schema): Promise<Schema> {
    const key = part === 'source' ? 'schema' : 'outputSchema'
    const widen = (record: JobRecord): JobRecord => {
      try {
        const schema = record[key] ? mergeSchemas(record[key], found, 'error') : found
        return schema === record[key] ? record : { ...record, [key]: schema }
      } catch (error) {
        if (error instanceof SchemaError) return record
        throw error
      }
    }
    await this.#update(widen, () => widen(this.record) !== this.record)
    return this.record[key]!
  }

  #update(change: (record: JobRecord) => JobRecord, isNeeded = (): boolean => true): Promise<void> {
    return this.#updates.run(async () => {
      if (!isNeeded()) return
      const log = await StateLog.takeOver<StoredJobRecord>(this.#logs.job, (stored) => {
        const record = stored ? loadJobRecord(stored) : this.record
        if (!differs(record.typing, this.record.typing)) return storeJobRecord(change(record))
        const problem = 'a newer member has another format, schema or choice of columns'
        throw stateMismatch(this.#logs.job.folder, problem, 'Start all members with the same options')
      })
      this.record = loadJobRecord(log.value)
      this.partitions = partitionsOfJob(this.record)
    })
  }
}

async function recordsOfTopics(cluster: Cluster, from: 'first' | 'end'): Promise<TopicRecord[]> {
  return [...(await cluster.offsets(from))].flatMap(([topic, startOffsets]) => {
    const layout = cluster.layout.get(topic)
    return layout ? { topic, topicId: layout.id, partitionCount: layout.leaders.length, startOffsets } : []
  })
}
