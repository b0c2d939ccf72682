import { StateError } from '../../base/errors.js'
import type { Json } from '../../base/json.js'
import { differs } from '../../base/json.js'
import type { JobLogs, JobRecord } from '../../engine/kafka-state.js'
import { applyDeclared, mergeSchemas } from '../../records/merge.js'
import type { Schema } from '../../records/schema.js'
import { parseSchema } from '../../records/schema-text.js'
import type { Cluster } from '../../sources/kafka/cluster.js'
import { type KafkaJobOptions, valueFormatOf } from '../../sources/kafka/options.js'
import { describeChanges } from '../../state/changes.js'
import { StateLog } from '../../state/state-log.js'

function mismatch(logs: JobLogs, problem: string, remedy: string): StateError {
  return new StateError({ code: 'STATE_MISMATCH', path: logs.job.folder, problem, remedy })
}

/** A job that failed or ended without a record, as after a mistyped column, has left nothing to protect. */
async function isVoid(logs: JobLogs, record: JobRecord): Promise<boolean> {
  return (await logs.readPartitions(record.partitionCount)).every(
    (state) => state === undefined || (state.counts.records === 0 && (state.isFinished || state.failure !== null)),
  )
}

async function checkSameJob(logs: JobLogs, was: JobRecord, is: Pick<JobRecord, 'topic' | 'settings'>): Promise<void> {
  if (was.topic !== is.topic) {
    const remedy = 'Choose another destination, or another name for this job (--job-name)'
    throw mismatch(logs, `this is the state of a job that copies the topic ${was.topic}`, remedy)
  }
  const changes = describeChanges(was.settings, is.settings)
  if (changes.length === 0 || (await isVoid(logs, was))) return
  const remedy = 'Run it with the earlier settings, or choose another destination'
  throw mismatch(logs, `this is the state of a job with other settings (${changes.join('; ')})`, remedy)
}

/** The record that all members share. It gives them one start, and one schema whichever partitions they read. */
export class SharedJob {
  readonly declared: Schema | undefined
  readonly #logs: JobLogs
  #record: JobRecord

  private constructor(logs: JobLogs, record: JobRecord, declared: Schema | undefined) {
    this.declared = declared
    this.#logs = logs
    this.#record = record
  }

  static async join(logs: JobLogs, cluster: Cluster, { source, sink, state }: KafkaJobOptions): Promise<SharedJob> {
    const declared = source.schema && parseSchema(source.schema)
    const { id: topicId, leaders } = cluster.layout
    const wanted = {
      topic: source.topic,
      settings: { ...(await sink.settings()), destination: state === undefined ? null : sink.path },
      typing: [valueFormatOf(source), declared ?? null, source.valueColumn ?? null, source.columns ?? null] as Json,
    }
    const log = await StateLog.takeOver<JobRecord>(logs.job, async (record) => {
      if (record !== undefined) {
        await checkSameJob(logs, record, wanted)
        await sink.checkPlainFolder()
        return { ...record, ...wanted, schema: differs(record.typing, wanted.typing) ? null : record.schema }
      }
      await sink.checkMode()
      const { start = 'earliest' } = source
      const startOffsets = await cluster.offsets(start === 'latest' ? 'end' : 'first')
      return { ...wanted, topicId, partitionCount: leaders.length, start, startOffsets, schema: null }
    })
    const shared = new SharedJob(logs, log.value, declared)
    await shared.checkTopic(cluster)
    return shared
  }

  /** Of the values so far. Undefined before the first. */
  get schema(): Schema | undefined {
    return this.#record.schema ?? undefined
  }

  get start(): JobRecord['start'] {
    return this.#record.start
  }

  get startOffsets(): readonly number[] {
    return this.#record.startOffsets
  }

  /** Refuses a topic that only has the same name, and notes new partitions. */
  async checkTopic({ layout: { id, leaders } }: Cluster): Promise<void> {
    if (id !== this.#record.topicId) {
      const problem = `the topic ${this.#record.topic} has been created anew or is on another cluster, so the saved offsets do not apply`
      throw mismatch(this.#logs, problem, 'Copy it from its start with another name for the job (--job-name)')
    }
    if (leaders.length > this.#record.partitionCount)
      await this.#update((record) => ({ ...record, partitionCount: Math.max(record.partitionCount, leaders.length) }))
  }

  /** Throws a `SchemaError` if a type conflicts. `schema` then shows what another member may have settled on. */
  async widen(found: Schema): Promise<void> {
    const typed = applyDeclared(found, this.declared)
    const merge = (known: Schema | null): Schema => (known === null ? typed : mergeSchemas(known, typed, 'error'))
    if (merge(this.#record.schema) === this.#record.schema) return
    const { typing } = this.#record
    await this.#update((record) => {
      if (differs(record.typing, typing)) {
        const problem = 'a newer member has another format, schema or choice of columns'
        throw mismatch(this.#logs, problem, 'Start all members with the same options')
      }
      this.#record = record
      return { ...record, schema: merge(record.schema) }
    })
  }

  async #update(change: (record: JobRecord) => JobRecord): Promise<void> {
    this.#record = (
      await StateLog.takeOver<JobRecord>(this.#logs.job, (record) => change(record ?? this.#record))
    ).value
  }
}
