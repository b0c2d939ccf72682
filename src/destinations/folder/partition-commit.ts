import { joinPath } from '../../base/paths.js'
import { parsePartitions } from '../../records/hive-path.js'
import type { SinkSetup } from '../../writer/setup.js'
import type { CheckpointFiles, DatedFile } from '../checkpoint-files.js'
import type { FollowUp, OpenPartition } from './committer-state.js'
import type { PartitionCommitOptions, PartitionPolicy } from './options.js'
import { PartitionTrigger } from './partition-trigger.js'

/** Knows which partitions have new data, and announces each when it is complete. */
export class PartitionCommit<T> {
  readonly #setup: SinkSetup<T>
  readonly #policies: readonly PartitionPolicy[]
  readonly #trigger: PartitionTrigger | undefined
  readonly #open = new Map<string, number>()

  constructor(setup: SinkSetup<T>, options: PartitionCommitOptions | undefined, restored: readonly OpenPartition[]) {
    this.#setup = setup
    this.#policies = options?.policies ?? []
    this.#trigger = options && new PartitionTrigger(options)
    this.#note(restored.map(([bucket, createdMs]) => ({ bucket, createdMs })))
  }

  get open(): OpenPartition[] {
    return [...this.#open]
  }

  /** Returns the partitions that are complete once this checkpoint is committed, and forgets them. */
  prepare({ added, unpublished, watermark, input }: CheckpointFiles): string[] {
    const trigger = this.#trigger
    if (trigger === undefined) return []
    const nowMs = this.#setup.clock.now()
    const oldest = new Map<string, number>()
    for (const { bucket, createdMs } of unpublished)
      oldest.set(bucket, Math.min(createdMs, oldest.get(bucket) ?? Infinity))
    this.#note([...added, ...unpublished])
    const ready = this.open.filter(([bucket, sinceMs]) => {
      if (input === 'ended') return !oldest.has(bucket)
      if (trigger.timeOf !== undefined) return !oldest.has(bucket) && trigger.isPastWatermark(bucket, watermark)
      // A busy partition always has some file open, so it waits only for those begun before its time came.
      return nowMs >= sinceMs + trigger.delayMs && (oldest.get(bucket) ?? Infinity) > sinceMs + trigger.delayMs
    })
    for (const [bucket] of ready) this.#open.delete(bucket)
    this.#note(unpublished)
    return ready.map(([bucket]) => bucket)
  }

  async commit({ partitions, schema }: FollowUp): Promise<void> {
    const { fileSystem, path, format } = this.#setup
    const table = { path, format: format.name, schema: schema ?? undefined }
    for (const bucket of partitions) {
      const partition = { bucket, path: joinPath(path, bucket), values: parsePartitions(bucket), table, fileSystem }
      for (const policy of this.#policies) await policy(partition)
    }
  }

  #note(files: Iterable<DatedFile>): void {
    if (this.#trigger === undefined) return
    for (const { bucket, createdMs } of files)
      this.#open.set(bucket, Math.min(createdMs, this.#open.get(bucket) ?? Infinity))
  }
}
