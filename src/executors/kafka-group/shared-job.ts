import { SerialQueue } from '../../base/concurrency.js'
import { SchemaError, StorageError } from '../../base/errors.js'
import type { Json } from '../../base/json.js'
import { differs } from '../../base/json.js'
import type { Destination } from '../../destinations/destination.js'
import type { JobPartition, JobRecord, PartitionState, StoredJobRecord, TopicRecord } from '../../engine/kafka-state.js'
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
function isVoid(state: PartitionState | undefined): boolean {
  return state === undefined || (state.counts.records === 0 && (state.isFinished || state.failure !== null))
}

/** The record with this run's settings. Throws if it is that of another job. */
async function adopt(
  logs: KafkaLogs,
  record: JobRecord,
  wanted: Pick<JobRecord, 'settings' | 'typing'>,
  { includes }: Subscription,
): Promise<JobRecord> {
  const topics = [...new Set(record.topics.map(({ topic }) => topic))]
  if (!topics.some(includes)) {
    const remedy = 'Choose another destination, or another name for this job (--job-name)'
    throw stateMismatch(logs.job.folder, `this is the state of a job that copies the topic ${topics.join(',')}`, remedy)
  }
  const isRetyped = differs(record.typing, wanted.typing)
  const isChanged = isRetyped || differs(record.settings, wanted.settings)
  if (!isChanged && !record.outputSchema) return record
  const partitions = partitionsOfJob(record)
  const states = await logs.readPartitions(partitions)
  // What the old condition has left out must be read again, which would repeat any bad records among it.
  const mustRewind = isChanged && record.settings.where !== undefined
  const isFresh = states.every((state) => isVoid(state) && !(mustRewind && state?.counts.badRecords))
  if (!isFresh) checkSameOutput(logs.job.folder, record.settings, wanted.settings)
  for (const [index, { key, startOffset }] of partitions.entries()) {
    if (!isFresh || !mustRewind || states[index] === undefined) continue
    await StateLog.takeOver<PartitionState>(logs.of(key), (state) =>
      isVoid(state) ? { ...state!, offset: startOffset, maxEventTime: null } : state!,
    )
  }
  return {
    ...record,
    ...wanted,
    ...(isRetyped && { schema: null }),
    ...((isRetyped || isFresh) && { outputSchema: null }),
  }
}

/** The record that all members share. It gives them one start, and one schema whichever partitions they read. */
export class SharedJob {
  record: JobRecord
  /** Of all topics that the job has ever read. */
  partitions: readonly JobPartition[]
  readonly #logs: KafkaLogs
  readonly #acceptsDuplicates: boolean
  /** A member's own changes would only race with each other. */
  readonly #updates = new SerialQueue()

  private constructor(logs: KafkaLogs, record: JobRecord, acceptsDuplicates: boolean) {
    this.#logs = logs
    this.#acceptsDuplicates = acceptsDuplicates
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
      await destination.check(false)
      return adopt(logs, record, wanted, subscription)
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
    const shared = new SharedJob(logs, loadJobRecord(log.value), options.acceptDuplicates ?? false)
    await shared.follow(cluster)
    return shared
  }

  /** Notes new topics and partitions. Refuses a topic that only has the same name as before, which may hold the same messages. */
  async follow(cluster: Cluster): Promise<void> {
    const isNoted = ({ id, leaders }: TopicLayout, name: string): boolean =>
      this.record.topics.some(
        ({ topic, topicId, partitionCount }) => topic === name && topicId === id && partitionCount >= leaders.length,
      )
    if ([...cluster.layout].every(([name, layout]) => isNoted(layout, name))) return
    // A later topic is read from its first message whatever `start` says, since it may have appeared while no member ran.
    const found = await recordsOfTopics(cluster, 'first')
    await this.#update((record) => {
      const topics = [...record.topics]
      for (const seen of found) {
        const index = topics.findIndex(({ topic, topicId }) => topic === seen.topic && topicId === seen.topicId)
        if (index >= 0)
          topics[index] = {
            ...topics[index]!,
            partitionCount: Math.max(topics[index]!.partitionCount, seen.partitionCount),
          }
        else if (this.#acceptsDuplicates || !topics.some(({ topic }) => topic === seen.topic)) topics.push(seen)
        else {
          const problem = `the topic ${seen.topic} has been created anew or is on another cluster, so the saved offsets do not apply`
          const remedy =
            'Run once with acceptDuplicates (--accept-duplicates), which publishes the open files of the old topic and reads this one from its start'
          throw stateMismatch(this.#logs.job.folder, problem, remedy)
        }
      }
      return { ...record, topics }
    })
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
