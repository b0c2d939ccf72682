import { sleep, systemClock } from '../../base/clock.js'
import { unlessAborted } from '../../base/concurrency.js'
import { MillraceError } from '../../base/errors.js'
import { isSettled, type TableState } from '../../engine/kafka-state.js'
import { Fetcher } from '../../sources/kafka/fetcher.js'
import { Membership } from '../../sources/kafka/membership.js'
import { StateLog } from '../../state/state-log.js'
import { TableTask } from './committer-task.js'
import type { MemberContext } from './member-context.js'
import type { PartitionTask } from './partition-task.js'
import type { SharedJob } from './shared-job.js'
import { TaskSet } from './task-set.js'

const TICK_MS = 25
const WAIT_FOR_OTHERS_MS = 1000
const LAST_COMMIT_MS = 15_000
const INPUT_FAULTS = ['MALFORMED_RECORD', 'MALFORMED_FILE', 'SCHEMA_MISMATCH', 'INVALID_USAGE', 'OFFSETS_LOST']

export interface MemberPlan {
  readonly shared: SharedJob
  readonly endOffsets: readonly number[] | undefined
  readonly checkpointMs: number
  readonly stopped: AbortSignal
  onCheckpoint(durationMs: number): void
}

/** One process of a job. One loop writes what is fetched; the other follows the group and takes the checkpoints. */
export class Member {
  readonly tasks: TaskSet
  /** As last read, if the sink commits partitions. */
  table: TableState | undefined
  readonly #context: MemberContext
  readonly #plan: MemberPlan
  readonly #membership: Membership
  readonly #tableTask: TableTask | undefined
  readonly #ended = new AbortController()
  #failure: { readonly error: unknown } | undefined

  constructor(context: MemberContext, plan: MemberPlan) {
    const { cluster, options, group } = context
    this.#context = context
    this.#plan = plan
    this.#membership = new Membership(cluster, options.source, group)
    this.#tableTask = options.sink.options.partitionCommit && new TableTask(context)
    this.tasks = new TaskSet(context, this.#membership, { ...plan, startOffsets: plan.shared.startOffsets })
  }

  async run(): Promise<void> {
    let failure: string | undefined
    this.#membership.join()
    const consuming = this.#consume().catch((error: unknown) => {
      this.#failure = { error }
    })
    try {
      if (!(await this.#maintain())) await this.#stop()
    } catch (error) {
      if (error instanceof MillraceError && INPUT_FAULTS.includes(error.code)) failure = error.message.slice(0, 1000)
      throw error
    } finally {
      this.#ended.abort()
      await Promise.all([...this.tasks.tasks.values()].map((task) => this.tasks.drop(task, failure)))
      await Promise.all([consuming, this.#tableTask?.close(), this.#membership.leave()])
    }
  }

  async #consume(): Promise<void> {
    const { cluster, options, warn } = this.#context
    const { signal } = this.#ended
    const fetcher = new Fetcher<PartitionTask>(cluster, { skips: options.source.onLostOffsets === 'skip', warn })
    while (!signal.aborted) {
      const deliveries = await unlessAborted(fetcher.poll([...this.tasks.tasks.values()]), signal)
      for (const delivery of deliveries ?? []) await delivery.cursor.write(delivery)
    }
  }

  /** True at the end of a bounded job, and false when it is stopped. */
  async #maintain(): Promise<boolean> {
    const { checkpointMs, stopped, endOffsets } = this.#plan
    let checkpointAtMs = performance.now() + checkpointMs
    let lookAtMs = 0
    let partitionCount = this.#context.cluster.layout.leaders.length
    for (; !stopped.aborted; await sleep(systemClock, TICK_MS, stopped)) {
      this.#membership.check()
      if (this.#failure !== undefined) throw this.#failure.error
      await this.tasks.followAssignment()
      if (performance.now() >= checkpointAtMs) {
        await this.#checkpoint()
        checkpointAtMs = performance.now() + checkpointMs
      }
      // The group shares out new partitions only when its members change.
      if (this.#context.cluster.layout.leaders.length > partitionCount) this.#membership.join()
      partitionCount = this.#context.cluster.layout.leaders.length
      if (endOffsets === undefined || !(await this.#finishOwn()) || performance.now() < lookAtMs) continue
      if (await this.#finishAll(endOffsets)) return true
      lookAtMs = this.tasks.tasks.size === 0 ? performance.now() + TICK_MS * 8 : performance.now() + WAIT_FOR_OTHERS_MS
    }
    return false
  }

  async #checkpoint(): Promise<void> {
    const { cluster, logs } = this.#context
    const { shared, stopped, endOffsets, onCheckpoint } = this.#plan
    const startedMs = performance.now()
    await unlessAborted(cluster.describe(), stopped)
    await shared.checkTopic(cluster)
    if (this.#tableTask) this.table = await StateLog.read<TableState>(logs.of('table'))
    await this.tasks.forEach(async (task) => {
      // The table's committer takes a checkpoint as the sign that a member is alive.
      if (!task.stored.isFinished && (this.#tableTask || !task.isUnchanged))
        await task.checkpoint({ table: this.table })
    })
    if (!this.#membership.isCommitting) void this.#membership.commit(this.#storedOffsets())
    if (!this.tasks.tasks.has(0)) await this.#tableTask?.close()
    else if (endOffsets === undefined) await this.#tableTask?.commit()
    onCheckpoint(performance.now() - startedMs)
  }

  /** Publishes each partition that has reached its end. True if all of this member's have. */
  async #finishOwn(): Promise<boolean> {
    await this.tasks.forEach(async (task) => {
      if (task.stored.isFinished || task.progress.offset < task.endOffset) return
      await task.checkpoint({ isLast: true, table: this.table })
    })
    return this.#membership.confirmations > 0 && [...this.tasks.tasks.values()].every((task) => task.stored.isFinished)
  }

  /** A member stays until every partition is published, since it may have to stand in for another. */
  async #finishAll(endOffsets: readonly number[]): Promise<boolean> {
    const states = await this.#context.logs.readPartitions(endOffsets.length)
    const unfinished = [...states.keys()].filter((partition) => {
      const state = states[partition]
      return state === undefined || state.offset < endOffsets[partition]! || !isSettled(state)
    })
    // One of ours is unfinished only if another member has had it since.
    await this.tasks.forEach(async (task) => {
      if (unfinished.includes(task.partition)) await this.tasks.drop(task)
    })
    if (unfinished.length > 0 || (await this.#tableTask?.commit(endOffsets)) === false) return false
    await this.#commitLastOffsets(new Map(states.map((state, partition) => [partition, state!.offset])))
    return true
  }

  async #stop(): Promise<void> {
    const { stopped, endOffsets } = this.#plan
    const isLast = endOffsets === undefined
    await this.tasks.forEach(async (task) => {
      if (!task.stored.isFinished) await task.checkpoint({ isLast, table: this.table })
    })
    if (isLast && this.tasks.tasks.has(0)) await this.#tableTask?.commit()
    await this.#commitLastOffsets(this.#storedOffsets())
    if (!isLast) stopped.throwIfAborted()
  }

  #storedOffsets(): Map<number, number> {
    return new Map(Array.from(this.tasks.tasks, ([partition, task]) => [partition, task.stored.offset]))
  }

  /** The group refuses offsets while it rebalances, as it does when its members leave together. */
  async #commitLastOffsets(offsets: ReadonlyMap<number, number>): Promise<void> {
    const deadline = AbortSignal.timeout(LAST_COMMIT_MS)
    for (; !deadline.aborted; await sleep(systemClock, 250, deadline))
      if (await unlessAborted(this.#membership.commit(offsets), deadline)) return
    this.#context.warn("The group's offsets could not be updated, so lag monitors are behind. No record is affected.")
  }
}
