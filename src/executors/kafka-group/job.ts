import { crc32 } from 'node:zlib'
import { systemClock } from '../../base/clock.js'
import { requestCounts } from '../../base/retry.js'
import { parseDuration } from '../../base/units.js'
import type { JobEvent, JobMetrics, JobSummary } from '../../engine/events.js'
import { createEmitter, NO_SIDE_EFFECTS } from '../../engine/events.js'
import { jobNameOf, NO_COUNTS } from '../../engine/job-state.js'
import { JobLogs } from '../../engine/kafka-state.js'
import { loadClient } from '../../sources/kafka/client.js'
import { Cluster } from '../../sources/kafka/cluster.js'
import { sessionTimeoutOf } from '../../sources/kafka/membership.js'
import { checkOptions, type KafkaJobOptions, warnOfUnknownKafkaOptions } from '../../sources/kafka/options.js'
import { RowMaker } from '../../sources/kafka/row-maker.js'
import { SchemaRegistry } from '../../sources/kafka/schema-registry.js'
import { describeFirstBadRecord } from '../../stages/bad-records.js'
import type { WriterMetrics } from '../../writer/sink-writer.js'
import { Member } from './member.js'
import type { MemberContext } from './member-context.js'
import type { PartitionTask } from './partition-task.js'
import { SharedJob } from './shared-job.js'

/** The same for every process that runs the same command. */
function defaultGroup({ source, sink, name }: KafkaJobOptions): string {
  return `millrace-${source.topic}-${crc32(`${sink.path} ${jobNameOf(name)}`).toString(16)}`
}

/** This process's part of a job that copies a topic. */
export class KafkaJob {
  /** Resolves when a bounded job is complete, or when a continuous one has stopped and published its open files. */
  readonly done: Promise<JobSummary>
  readonly #options: KafkaJobOptions
  readonly #emit: (event: JobEvent) => void
  readonly #stopped = new AbortController()
  readonly #stored = { ...NO_COUNTS }
  /** Includes what another member has to write again, because a counter must not fall. */
  readonly #written = { records: 0, badRecords: 0, bytesRead: 0 }
  readonly #checkpoints = { count: 0, durationMs: 0, atMs: undefined as number | undefined }
  #member: Member | undefined

  /** @internal */
  constructor(options: KafkaJobOptions) {
    const { signal } = options
    this.#options = options
    this.#emit = createEmitter(options)
    const stop = (): void => this.stop(signal?.reason)
    if (signal?.aborted) stop()
    signal?.addEventListener('abort', stop)
    this.done = this.#run().finally(() => signal?.removeEventListener('abort', stop))
  }

  /** A continuous job publishes its open files and ends. A bounded one takes a checkpoint, and `done` rejects. */
  stop(reason?: unknown): void {
    this.#stopped.abort(reason)
  }

  /** The Kafka partitions that this process writes at the moment. */
  get partitions(): number[] {
    return [...(this.#member?.tasks.tasks.keys() ?? [])].sort((a, b) => a - b)
  }

  /** Of this process alone. */
  get metrics(): JobMetrics {
    const tasks = [...(this.#member?.tasks.tasks.values() ?? [])]
    const sum = (count: (task: PartitionTask) => number): number => tasks.reduce((all, task) => all + count(task), 0)
    const ofFiles = (key: keyof WriterMetrics): number =>
      sum(({ files }) => files.metrics.reduce((all, metrics) => all + metrics[key], 0))
    const { records, badRecords, bytesRead } = this.#written
    const backlogRecords = sum(({ endOffset, knownEnd, progress }) =>
      Math.max(0, (endOffset < Infinity ? endOffset : knownEnd) - progress.offset),
    )
    const canEstimate = this.#options.source.bounded && records > 0
    return {
      records,
      badRecords,
      bytesRead,
      totalBytes: canEstimate ? Math.round(bytesRead * (1 + backlogRecords / records)) : undefined,
      filesRead: 0,
      filesMissing: 0,
      backlogFiles: 0,
      backlogRecords,
      inProgressFiles: ofFiles('inProgressFiles'),
      pendingFiles: ofFiles('pendingFiles'),
      finishedFiles: this.#stored.files,
      finishedBytes: this.#stored.bytes,
      checkpoints: this.#checkpoints.count,
      checkpointMs: this.#checkpoints.durationMs,
      checkpointBytes: sum((task) => task.entryBytes),
      lastCheckpointAtMs: this.#checkpoints.atMs,
      watermark: this.#member?.table?.watermark ?? undefined,
      ...requestCounts,
      bufferedBytes: ofFiles('memoryBytes'),
    }
  }

  async #run(): Promise<JobSummary> {
    const options = this.#options
    const { source, sink } = options
    const startedMs = performance.now()
    checkOptions(options)
    // Parsed here so that a mistake leaves no trace at the destination.
    sessionTimeoutOf(source)
    if (source.registry) new SchemaRegistry(source.registry)
    const checkpointMs = parseDuration(options.checkpointEvery ?? '10 s', 'checkpointEvery (--checkpoint-every)')
    const listeners = this.#contextWithoutConnections()
    warnOfUnknownKafkaOptions(options, listeners.warn)
    const cluster = new Cluster(await loadClient(), source)
    try {
      const logs = await JobLogs.locate({ ...options, destination: sink.path, fileSystem: sink.options.fileSystem })
      await cluster.describe()
      const shared = await SharedJob.join(logs, cluster, options)
      if (source.start !== undefined && source.start !== shared.start)
        listeners.warn(`The job has begun at the ${shared.start} offsets already, so it goes on from its state.`)
      const endOffsets = source.bounded ? await cluster.offsets('end') : undefined
      const rows = await RowMaker.create(source, shared, listeners.warn)
      const onCheckpoint = (durationMs: number): void => this.#noteCheckpoint(durationMs)
      const plan = { shared, endOffsets, checkpointMs, stopped: this.#stopped.signal, onCheckpoint }
      this.#member = new Member({ ...listeners, cluster, logs, rows }, plan)
      await this.#member.run()
    } finally {
      await cluster.close()
    }
    const elapsedMs = Math.round(performance.now() - startedMs)
    return {
      ...this.#stored,
      ...NO_SIDE_EFFECTS,
      filesRead: 0,
      filesMissing: 0,
      bytesRead: this.#written.bytesRead,
      elapsedMs,
    }
  }

  #contextWithoutConnections(): Omit<MemberContext, 'cluster' | 'logs' | 'rows'> {
    const options = this.#options
    const { group = defaultGroup(options), eventTime: { lateness = 0, idle } = {} } = options.source
    const clock = options.sink.options.clock ?? systemClock
    const warn = (message: string): void => this.#emit({ kind: 'warning', message })
    let hasWarned = false
    return {
      options,
      group,
      latenessMs: parseDuration(lateness, 'lateness (--lateness)'),
      idleMs: idle === undefined ? undefined : parseDuration(idle, 'idle (--idle)'),
      now: () => clock.now(),
      warn,
      onBadRecord(bad) {
        if (!hasWarned) warn(describeFirstBadRecord(options.onBadRecord, bad))
        hasWarned = true
      },
      onResumed: (message) => this.#emit({ kind: 'resumed', message }),
      onWritten: (added) => {
        for (const key of ['records', 'badRecords', 'bytesRead'] as const) this.#written[key] += added[key]
      },
      onStored: (added) => {
        for (const key of ['records', 'badRecords', 'files', 'bytes'] as const) this.#stored[key] += added[key]
      },
    }
  }

  #noteCheckpoint(durationMs: number): void {
    const checkpointId = this.#checkpoints.count + 1
    Object.assign(this.#checkpoints, { count: checkpointId, durationMs: Math.round(durationMs), atMs: Date.now() })
    const message = `Checkpoint ${checkpointId} is complete for partitions [${this.partitions.join(', ')}].`
    this.#emit({ kind: 'checkpoint', message, checkpointId, metrics: this.metrics })
  }
}

/** Starts a member of a job, and gives access to it while it runs. */
export function startKafkaJob(options: KafkaJobOptions): KafkaJob {
  return new KafkaJob(options)
}

/** Copies a topic into a sink exactly once. Run it in more processes to share the work, and again after any failure. */
export function runKafkaJob(options: KafkaJobOptions): Promise<JobSummary> {
  return startKafkaJob(options).done
}
