import type { BadRecord } from '../../contracts/format.js'
import type { FileSink } from '../../destinations/file-sink.js'
import type { TableCommitter } from '../../destinations/folder/folder-committer.js'
import { quarantineSink } from '../../destinations/quarantine.js'
import type { PartitionState } from '../../engine/kafka-state.js'
import type { Row } from '../../records/schema.js'
import type { KafkaJobOptions } from '../../sources/kafka/options.js'
import type { WriterOptions } from '../../writer/options.js'
import type { SinkWriter, WriterMetrics } from '../../writer/sink-writer.js'
import { sinkOf } from './member-context.js'

export type FileStates = Pick<PartitionState, 'writer' | 'compactor' | 'rejects'>

/** The writers of one Kafka partition, which take their checkpoints together. */
export class PartitionFiles {
  readonly #sink: FileSink
  readonly #options: WriterOptions
  #writer: SinkWriter | undefined
  #compactor: TableCommitter<Row> | undefined
  #rejects: SinkWriter<BadRecord> | undefined

  constructor(job: KafkaJobOptions, partition: number, options: Pick<WriterOptions, 'guard' | 'memory' | 'onWarning'>) {
    const { partitionCommit } = job.sink.options
    // The trigger still closes and merges files as the watermark passes. Announcing them needs all partitions.
    this.#sink = sinkOf(job, partition, { partitionCommit: partitionCommit && { ...partitionCommit, policies: [] } })
    this.#options = { ...options, shared: true, bounded: job.source.bounded, acceptDuplicates: job.acceptDuplicates }
  }

  get writer(): SinkWriter {
    return this.#writer!
  }

  get metrics(): WriterMetrics[] {
    return [this.#writer, this.#compactor].flatMap((part) => part?.metrics ?? [])
  }

  async restore({ writer, compactor, rejects }: FileStates): Promise<void> {
    const [sink, options] = [this.#sink, this.#options]
    // A crashed run may have begun to quarantine without a checkpoint that says so.
    if (rejects !== null || (await sink.listWriters()).includes('rejects')) await this.#openRejects(rejects)
    this.#writer = await sink.createWriter({ ...options, id: 'records', restore: writer ?? [] })
    if (compactor !== null || sink.options.compact)
      this.#compactor = await sink.createCommitter({ ...options, id: 'compactor', restore: compactor ?? [] })
  }

  async quarantine(bad: readonly BadRecord[]): Promise<void> {
    await (this.#rejects ?? (await this.#openRejects(null))).writeBatch(bad)
  }

  /** What it covers is fixed by the call. Writing may go on while it becomes durable. */
  async snapshot(checkpointId: number, isLast: boolean): Promise<FileStates> {
    const writers = this.#rejects ? [this.writer, this.#rejects] : [this.writer]
    const finished = isLast ? writers.map((each) => each.finish()) : []
    const [[writer, rejects = null]] = await Promise.all([
      Promise.all(writers.map((each) => each.snapshot(checkpointId))),
      ...finished,
    ])
    const compactor = (await this.#compactor?.snapshot(checkpointId, [writer!])) ?? null
    return { writer: writer!, compactor, rejects }
  }

  async commit(checkpointId: number): Promise<void> {
    for (const part of [this.#writer, this.#rejects, this.#compactor]) await part?.commit(checkpointId)
  }

  async abort(): Promise<void> {
    await Promise.all([this.#writer, this.#rejects, this.#compactor].map((part) => part?.abort()))
  }

  async #openRejects(state: FileStates['rejects']): Promise<SinkWriter<BadRecord>> {
    const options = { ...this.#options, memory: undefined, id: 'rejects', restore: state ?? [] }
    this.#rejects = await quarantineSink(this.#sink).createWriter(options)
    return this.#rejects
  }
}
