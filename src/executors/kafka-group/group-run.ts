import { crc32 } from 'node:zlib'
import { systemClock } from '../../base/clock.js'
import { UsageError } from '../../base/errors.js'
import { warnOfUnknownOptions } from '../../base/usage.js'
import { destinationOf } from '../../destinations/sink-destination.js'
import type { JobRun, JobShell } from '../../engine/job.js'
import { jobFolderOf, jobNameOf } from '../../engine/job-location.js'
import { KafkaLogs } from '../../engine/kafka-state.js'
import type { RunMetrics } from '../../engine/metrics.js'
import { addLaneMetrics, NO_METRICS } from '../../engine/metrics.js'
import type { Counts } from '../../engine/task-state.js'
import { Cluster } from '../../sources/kafka/cluster.js'
import { KAFKA_SOURCE_OPTIONS } from '../../sources/kafka/options.js'
import type { TopicPartition } from '../../sources/kafka/topics.js'
import { LanePool } from './lane-pool.js'
import { Member } from './member.js'
import type { GroupOptions } from './options.js'
import { SharedJob } from './shared-job.js'

/** The same for every process that runs the same command. */
function defaultGroup({ source, sink, name }: GroupOptions): string {
  const { names, hasPattern } = source.setup.subscription
  const topic = names.length === 1 && !hasPattern ? names[0] : 'topics'
  return `millrace-${topic}-${crc32(`${sink.path} ${jobNameOf(name)}`).toString(16)}`
}

/** This process's part of a Kafka job: a member of the consumer group, with one task for each partition that it gets. */
export class GroupRun implements JobRun {
  readonly #shell: JobShell
  readonly #options: GroupOptions
  #member: Member | undefined

  constructor(shell: JobShell, options: GroupOptions) {
    this.#shell = shell
    this.#options = options
  }

  get partitions(): readonly TopicPartition[] {
    return this.#member?.partitions ?? []
  }

  get metrics(): RunMetrics {
    const { all = [], ended } = this.#member?.tasks ?? {}
    const lanes = addLaneMetrics([ended?.metrics ?? NO_METRICS, ...all.map((task) => task.metrics)])
    const backlogRecords = all.reduce((sum, { cursor }) => sum + cursor.backlogRecords, 0)
    const { records } = lanes.writer
    const canEstimate = this.#options.source.isBounded && records > 0
    return {
      lanes,
      input: {
        backlogRecords,
        totalBytes: canEstimate ? Math.round(lanes.bytesRead * (1 + backlogRecords / records)) : undefined,
      },
      checkpointBytes: all.reduce((sum, { log }) => sum + log.entryBytes, 0),
      watermark: this.#member?.announced?.watermark,
    }
  }

  async run(): Promise<Counts> {
    const [shell, options] = [this.#shell, this.#options]
    const { source, sink } = options
    const destination = destinationOf(sink)
    warnOfUnknownOptions('a Kafka source', source.options, KAFKA_SOURCE_OPTIONS, shell.warn)
    if (destination.replacesOutput)
      throw new UsageError({
        problem: 'a topic cannot overwrite a table',
        remedy: 'Leave out --overwrite, and copy into a new destination',
      })
    if (options.shuffle)
      throw new UsageError({
        problem: 'shuffle (--shuffle) does not apply to a Kafka source',
        remedy: 'Leave it out: each Kafka partition has its own files',
      })
    const pool = new LanePool(options)
    const cluster = new Cluster((await source.loadClient()).connect(source.setup), source.setup)
    try {
      await cluster.connect()
      const home = await destination.locateState()
      const logs = new KafkaLogs(await jobFolderOf('kafka', home, options))
      const shared = await SharedJob.join(logs, cluster, options, destination)
      const { start = shared.record.start, group = defaultGroup(options) } = source.options
      if (start !== shared.record.start)
        shell.warn(`The job has begun at the ${shared.record.start} offsets already, so it goes on from its state.`)
      const endOffsets = source.isBounded ? await endOffsetsOf(cluster, shared) : undefined
      const clock = sink.options.clock ?? systemClock
      this.#member = new Member({
        shell,
        options,
        group,
        cluster,
        logs,
        shared,
        pool,
        workFolder: sink.options.workFolder ?? home.folder,
        listsFiles: await destination.listsFiles(),
        endOffsets,
        now: () => clock.now(),
      })
      await this.#member.run()
      return this.#member.tasks.ended.counts
    } finally {
      await Promise.all([cluster.brokers.close(), pool.close()])
    }
  }
}

async function endOffsetsOf(cluster: Cluster, { partitions }: SharedJob): Promise<Map<string, number>> {
  const ends = await cluster.offsets('end')
  return new Map(
    partitions.flatMap((each) => {
      const end = cluster.leaderOf(each) === undefined ? undefined : ends.get(each.topic)?.[each.partition]
      return end === undefined ? [] : [[each.key, end]]
    }),
  )
}
