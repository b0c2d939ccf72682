import { forEachConcurrently } from '../../base/concurrency.js'
import { FencedError } from '../../base/errors.js'
import { MiB, parseSize } from '../../base/units.js'
import { PARTITIONS_AT_ONCE, type PartitionState } from '../../engine/kafka-state.js'
import type { Membership } from '../../sources/kafka/membership.js'
import { StateLog } from '../../state/state-log.js'
import type { MemberContext } from './member-context.js'
import { PartitionTask } from './partition-task.js'

export interface Bounds {
  readonly startOffsets: readonly number[]
  /** Undefined in a continuous job. */
  readonly endOffsets: readonly number[] | undefined
}

/** Keeps one task for each assigned partition, and drops those that another member has taken over. */
export class TaskSet {
  /** Those that have been restored. */
  readonly tasks = new Map<number, PartitionTask>()
  readonly #context: MemberContext
  readonly #membership: Membership
  readonly #bounds: Bounds
  readonly #memoryBytes: number
  /** For a lost partition, the confirmation that shows it to be ours after all. */
  readonly #retakeAt = new Map<number, number>()

  constructor(context: MemberContext, membership: Membership, bounds: Bounds) {
    const { bufferMemory, sink } = context.options
    this.#context = context
    this.#membership = membership
    this.#bounds = bounds
    this.#memoryBytes = parseSize(bufferMemory ?? sink.options.memory ?? 128 * MiB, 'bufferMemory')
  }

  /** A partition that was added after a bounded job began is left alone. */
  async followAssignment(): Promise<void> {
    const { startOffsets, endOffsets } = this.#bounds
    const { confirmations, partitions: assigned } = this.#membership
    const partitions = assigned.filter((partition) => partition < (endOffsets?.length ?? Infinity))
    const memoryBytes = Math.ceil(this.#memoryBytes / partitions.length)
    await this.forEach(async (task) => {
      if (task.failure !== undefined) throw task.failure.error
      if (task.loss !== undefined) {
        await task.checkpoint()
        throw task.loss
      }
      // One that has more than its share of the memory is restored with less.
      if (partitions.includes(task.partition) && task.memoryBytes <= memoryBytes) return
      if (!task.stored.isFinished) await task.checkpoint()
      await this.drop(task)
    })
    const missing = partitions.filter(
      (each) => !this.tasks.has(each) && confirmations >= (this.#retakeAt.get(each) ?? 0),
    )
    await forEachConcurrently(missing, PARTITIONS_AT_ONCE, async (partition) => {
      // Not at its first offset, which would hide what retention has deleted since the partition was added.
      const startOffset = startOffsets[partition] ?? 0
      const plan = { partition, startOffset, endOffset: endOffsets?.[partition] ?? Infinity, memoryBytes }
      // The last owner's checkpoints can win the race, and then the next call tries again.
      const task = await PartitionTask.takeOver(this.#context, plan).catch((error: unknown) => {
        if (!(error instanceof FencedError)) throw error
      })
      if (task === undefined) return
      await this.#unlessFenced(task, async () => {
        await task.restore()
        this.tasks.set(partition, task)
      })
    })
  }

  forEach(action: (task: PartitionTask) => Promise<void>): Promise<void> {
    return forEachConcurrently(this.tasks.values(), PARTITIONS_AT_ONCE, (task) =>
      this.#unlessFenced(task, () => action(task)),
    )
  }

  async drop(task: PartitionTask, failure?: string): Promise<void> {
    this.tasks.delete(task.partition)
    await task.close(failure)
  }

  async #unlessFenced(task: PartitionTask, action: () => Promise<void>): Promise<void> {
    try {
      await action()
    } catch (error) {
      if (!(error instanceof FencedError || (await task.isFenced()))) {
        if (!this.tasks.has(task.partition)) await task.close()
        throw error
      }
      await this.drop(task)
      const location = this.#context.logs.of(task.partition)
      const owner = await StateLog.read<PartitionState>(location)
      // Two groups would take it from each other for ever.
      if (owner !== undefined && owner.group !== this.#context.group) throw new FencedError(location.folder)
      // The next answer may be to a heartbeat from before the loss.
      this.#retakeAt.set(task.partition, this.#membership.confirmations + 2)
    }
  }
}
