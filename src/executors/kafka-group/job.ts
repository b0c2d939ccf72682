import { warnOfUnknownOptions } from '../../base/usage.js'
import type { JobSummary } from '../../engine/events.js'
import { Job } from '../../engine/job.js'
import { RUN_OPTIONS } from '../../engine/options.js'
import type { Row } from '../../records/schema.js'
import { KafkaSource } from '../../sources/kafka/kafka-source.js'
import type { KafkaSourceInit } from '../../sources/kafka/options.js'
import type { TopicPartition } from '../../sources/kafka/topics.js'
import { GroupRun } from './group-run.js'
import type { GroupOptions, KafkaJobOptions } from './options.js'

type AnyKafkaJobOptions<In, Out> = KafkaJobOptions<In, Out, KafkaSourceInit<In> | KafkaSource<In>>

const JOB_OPTIONS = [...RUN_OPTIONS, 'bufferMemory']

/** This process's part of a job that copies topics. */
export class KafkaJob extends Job<unknown, unknown> {
  /** The Kafka partitions that this process writes at the moment. */
  get assignment(): TopicPartition[] {
    return ((this.work as GroupRun | undefined)?.partitions ?? []).map(({ topic, partition }) => ({ topic, partition }))
  }

  /** Their numbers, which is all that a job of one topic needs. */
  get partitions(): number[] {
    return this.assignment.map(({ partition }) => partition).sort((a, b) => a - b)
  }
}

/** Starts a member of a job, and gives access to it while it runs. */
export function startKafkaJob<In = Row, Out = In>(options: AnyKafkaJobOptions<In, Out>): KafkaJob
export function startKafkaJob(options: KafkaJobOptions): KafkaJob
export function startKafkaJob(options: object): KafkaJob {
  const given = options as AnyKafkaJobOptions<unknown, unknown> & Pick<GroupOptions, 'sink'>
  return new KafkaJob(given, (shell) => {
    warnOfUnknownOptions('a Kafka job', given, JOB_OPTIONS, shell.warn)
    const source = given.source instanceof KafkaSource ? given.source : new KafkaSource(given.source)
    return new GroupRun(shell, { ...given, source })
  })
}

/** Copies topics into a sink exactly once. Run it in more processes to share the work, and again after any failure. */
export function runKafkaJob<In = Row, Out = In>(options: AnyKafkaJobOptions<In, Out>): Promise<JobSummary>
export function runKafkaJob(options: KafkaJobOptions): Promise<JobSummary>
export function runKafkaJob(options: object): Promise<JobSummary> {
  return startKafkaJob(options as KafkaJobOptions).done
}
