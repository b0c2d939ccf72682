import { forEachConcurrently } from '../../base/concurrency.js'
import { FencedError } from '../../base/errors.js'
import { fencedOr } from '../../engine/failures.js'
import type { JobPartition, PartitionState } from '../../engine/kafka-state.js'
import { PARTITIONS_AT_ONCE } from '../../engine/kafka-state.js'
import { addLaneMetrics, NO_METRICS } from '../../engine/metrics.js'
import { addCounts, NO_COUNTS } from '../../engine/task-state.js'
import type { Membership } from '../../sources/kafka/membership.js'
import { topicUrl } from '../../sources/kafka/options.js'
import { nameOfPartition } from '../../sources/kafka/topics.js'
import { StateLog } from '../../state/state-log.js'
import type { MemberContext } from './member-context.js'
import type { PartitionPlan } from './partition-task.js'
import { PartitionTask } from './partition-task.js'

/** Keeps one task for each assigned partition, and drops those that another member has taken over. */
export class TaskSet {
  /** Those that have been restored, by the partition's key. */
  readonly tasks = new Map<string, PartitionTask>()
  /** Of the tasks that have ended. The metrics include what another member has to write again, because a counter must not fall. */
  ended = { counts: NO_COUNTS, metrics: NO_METRICS }
  readonly #context: MemberContext
  readonly #membership: Membership
  /** For a lost partition, the confirmation that shows it to be ours after all. */
  readonly #retakeAt = new Map<string, number>()
  /** The partitions that the job no longer reads, and that are known to have nothing left to publish. */
  readonly #retired = new Set<string>()
  /** The topics that the job has read before, and that this process was started without. */
  readonly #leftOut: ReadonlySet<string>
  /** Into how many shares the memory is divided. */
  #shares = 0

  constructor(context: MemberContext, membership: Membership) {
    this.#context = context
    this.#membership = membership
    const { includes } = context.options.source.setup.subscription
    this.#leftOut = new Set(context.shared.partitions.map(({ topic }) => topic).filter((topic) => !includes(topic)))
  }

  get all(): PartitionTask[] {
    return [...this.tasks.values()]
  }

  /** The job's partitions that exist. One that was added after a bounded job began is left alone. */
  get available(): JobPartition[] {
    const { shared, cluster, endOffsets } = this.#context
    return shared.partitions.filter(
      (each) => cluster.leaderOf(each) !== undefined && (endOffsets?.has(each.key) ?? true),
    )
  }

  async followAssignment(): Promise<void> {
    const { endOffsets, pool } = this.#context
    const { confirmations, partitions } = this.#membership
    const names = new Set(partitions.map(nameOfPartition))
    const assigned = new Map(
      this.available.flatMap((each) => (names.has(nameOfPartition(each)) ? [[each.key, each]] : [])),
    )
    // A smaller share restarts every task, so once the number has grown, some shares are kept for further partitions.
    if (assigned.size > this.#shares && this.tasks.size > 0)
      this.#shares = Math.max(assigned.size, Math.ceil(this.#shares * 1.5))
    else if (this.tasks.size === 0) this.#shares = assigned.size
    const memoryBytes = Math.ceil(pool.bufferBytes / this.#shares)
    await this.forEach(async (task) => {
      if (task.failure !== undefined) throw task.failure.error
      if (task.cursor.loss !== undefined) {
        await task.checkpoint()
        throw task.cursor.loss
      }
      // One that has more than its share of the memory is restored with less.
      if (assigned.has(task.plan.key) && task.plan.memoryBytes <= memoryBytes) return
      if (!task.stored.isFinished) await task.checkpoint()
      await this.drop(task)
    })
    const missing = [...assigned.values()].filter(
      ({ key }) => !this.tasks.has(key) && confirmations >= (this.#retakeAt.get(key) ?? 0),
    )
    await forEachConcurrently(missing, PARTITIONS_AT_ONCE, (each) =>
      this.#takeOver({ ...each, endOffset: endOffsets?.get(each.key) ?? Infinity, memoryBytes }, async (task) => {
        this.tasks.set(each.key, task)
      }),
    )
  }

  /** The group assigns a topic that is deleted or left out to nobody, yet its open files may be the only copy of their records. */
  async publishRetired(): Promise<void> {
    const { shared, cluster, logs, pool, options, endOffsets, shell } = this.#context
    const { includes } = options.source.setup.subscription
    const isRetired = (each: JobPartition): boolean => this.#isRetired(each)
    const suspects = shared.partitions.filter(
      (each) => isRetired(each) && !this.#retired.has(each.key) && !this.tasks.has(each.key),
    )
    // Another member may have noted a new partition since the last look at the layout.
    if (suspects.length > 0) await cluster.describe()
    const retired = suspects.filter(isRetired)
    for (const [index, state] of (await logs.readPartitions(retired)).entries()) {
      const partition = retired[index]!
      const offset = state?.offset ?? partition.startOffset
      const path = `${topicUrl(options.source.options, partition.topic)}, partition ${partition.partition}`
      const isOpen = state !== undefined && !state.isFinished
      if (isOpen || offset < (endOffsets?.get(partition.key) ?? 0))
        shell.warn(
          `${path} ${includes(partition.topic) ? 'has been deleted' : 'is left out'}. Its messages before offset ${offset} are copied.`,
        )
      const memoryBytes = Math.ceil(pool.bufferBytes / (this.tasks.size + 1))
      if (!isOpen) this.#retired.add(partition.key)
      else
        await this.#takeOver({ ...partition, endOffset: endOffsets ? offset : Infinity, memoryBytes }, async (task) => {
          await task.checkpoint({ isLast: true })
          this.#retired.add(partition.key)
          await this.drop(task)
        })
    }
  }

  /** False while a partition that `publishRetired` has lost to another member may have open files. */
  get hasRetiredAll(): boolean {
    return this.#context.shared.partitions.every((each) => !this.#isRetired(each) || this.#retired.has(each.key))
  }

  #isRetired(partition: JobPartition): boolean {
    const { cluster, options } = this.#context
    const isOurs = options.source.setup.subscription.includes(partition.topic) || this.#leftOut.has(partition.topic)
    return isOurs && cluster.leaderOf(partition) === undefined
  }

  forEach(action: (task: PartitionTask) => Promise<void>): Promise<void> {
    return forEachConcurrently(this.tasks.values(), PARTITIONS_AT_ONCE, (task) =>
      this.#unlessFenced(task, () => action(task)),
    )
  }

  async drop(task: PartitionTask, failure?: unknown): Promise<void> {
    const { metrics } = task
    const gone = { inProgressFiles: 0, pendingFiles: 0, memoryBytes: 0 }
    this.tasks.delete(task.plan.key)
    this.ended = {
      counts: addCounts([this.ended.counts, task.added]),
      metrics: addLaneMetrics([this.ended.metrics, { ...metrics, writer: { ...metrics.writer, ...gone } }]),
    }
    await task.close(failure)
  }

  async #takeOver(plan: PartitionPlan, then: (task: PartitionTask) => Promise<void>): Promise<void> {
    // The last owner's checkpoints can win the race, and then the next call tries again.
    const task = await PartitionTask.takeOver(this.#context, plan).catch((error: unknown) => {
      if (!(error instanceof FencedError)) throw error
    })
    if (task !== undefined) await this.#unlessFenced(task, () => task.restore().then(() => then(task)))
  }

  async #unlessFenced(task: PartitionTask, action: () => Promise<void>): Promise<void> {
    const { key } = task.plan
    try {
      await action()
    } catch (error) {
      if (!(error instanceof FencedError || (await fencedOr(task.log, error)) instanceof FencedError)) {
        if (!this.tasks.has(key)) await task.close()
        throw error
      }
      await this.drop(task)
      const location = this.#context.logs.of(key)
      const owner = await StateLog.read<PartitionState>(location)
      // Two groups would take it from each other for ever.
      if (owner !== undefined && owner.group !== this.#context.group) throw new FencedError(location.folder)
      // The next answer may be to a heartbeat from before the loss.
      this.#retakeAt.set(key, this.#membership.confirmations + 2)
    }
  }
}
