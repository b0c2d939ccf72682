import { sleep } from '../../base/clock.js'
import { unlessAborted } from '../../base/concurrency.js'
import { excerpt, UsageError } from '../../base/errors.js'
import type { CommitterTaskState, JobPartition, StoredJobRecord } from '../../engine/kafka-state.js'
import { isSettled } from '../../engine/kafka-state.js'
import type { PartitionOffset } from '../../sources/kafka/brokers.js'
import { Fetcher } from '../../sources/kafka/fetcher.js'
import { Membership } from '../../sources/kafka/membership.js'
import type { PartitionCursor } from '../../sources/kafka/partition-cursor.js'
import { nameOfPartition } from '../../sources/kafka/topics.js'
import { columnsOf } from '../../stages/condition/parse.js'
import { StateLog } from '../../state/state-log.js'
import { CommitterTask } from './committer-task.js'
import type { MemberContext } from './member-context.js'
import { TaskSet } from './task-set.js'

const TICK_MS = 25
const WAIT_FOR_OTHERS_MS = 1000
const LAST_COMMIT_MS = 15_000

/** One process of a job. One loop writes what is fetched; the other follows the group and takes the checkpoints. */
export class Member {
  readonly tasks: TaskSet
  /** What the job's committer had stored when it was last read, if it has one. */
  announced: CommitterTaskState | undefined
  readonly #context: MemberContext
  readonly #membership: Membership
  readonly #committerTask: CommitterTask | undefined
  readonly #ended = new AbortController()
  #failure: { readonly error: unknown } | undefined

  constructor(context: MemberContext) {
    this.#context = context
    this.#membership = new Membership(context.cluster, context.group)
    const hasCommitter = context.listsFiles || context.options.sink.options.partitionCommit !== undefined
    this.#committerTask = hasCommitter ? new CommitterTask(context) : undefined
    this.tasks = new TaskSet(context, this.#membership)
  }

  /** The partitions that it writes at the moment, in the job's order. */
  get partitions(): JobPartition[] {
    return this.#context.shared.partitions.filter(({ key }) => this.tasks.tasks.has(key))
  }

  async run(): Promise<void> {
    let failure: unknown
    const consuming = this.#consume().catch((error: unknown) => {
      this.#failure = { error }
    })
    try {
      // Lost state should show before any message is read again.
      if (this.#context.listsFiles && !(await this.#hasCommitterState())) await this.#committerTask!.commit()
      if (!(await this.#maintain())) await this.#stop()
    } catch (error) {
      failure = error
      throw error
    } finally {
      this.#ended.abort()
      await Promise.all(this.tasks.all.map((task) => this.tasks.drop(task, failure)))
      await Promise.all([consuming, this.#committerTask?.close(), this.#membership.leave()])
    }
  }

  /** Whoever has the job's first partition does what only one member should. The logs fence any other that tries. */
  get #isLeader(): boolean {
    const [first] = this.tasks.available
    return first === undefined || this.tasks.tasks.has(first.key)
  }

  async #hasCommitterState(): Promise<boolean> {
    return Boolean((await StateLog.read<CommitterTaskState>(this.#context.logs.of('table')))?.committer)
  }

  /** Each thread writes one partition's messages at a time, which bounds the memory that decoding takes. */
  async #consume(): Promise<void> {
    const { cluster, options, shell } = this.#context
    const { signal } = this.#ended
    const onLoss = { skips: options.source.options.onLostOffsets === 'skip', warn: shell.warn }
    const fetcher = new Fetcher<PartitionCursor>(cluster, onLoss, shell.clock)
    while (!signal.aborted) {
      const deliveries = await unlessAborted(fetcher.poll(this.tasks.all.map(({ cursor }) => cursor)), signal)
      const tasks = new Map(this.tasks.all.map((task) => [task.cursor, task]))
      const threads = new Map<number, Promise<void>>()
      for (const delivery of deliveries ?? []) {
        const task = tasks.get(delivery.cursor)
        if (task !== undefined)
          threads.set(
            task.thread,
            Promise.resolve(threads.get(task.thread)).then(() => task.deliver(delivery)),
          )
      }
      await Promise.all(threads.values())
    }
  }

  /** True at the end of a bounded job, and false when it is stopped. */
  async #maintain(): Promise<boolean> {
    const { shell, endOffsets } = this.#context
    const { clock, stopped, schedule } = shell
    let isDue = false
    const awaitCheckpoint = (): void => void schedule.next(this.#ended.signal).then(() => (isDue = true))
    awaitCheckpoint()
    for (let lookAtMs = 0; !stopped.aborted; await sleep(clock, TICK_MS, stopped)) {
      this.#membership.maintain()
      if (this.#failure !== undefined) throw this.#failure.error
      await this.tasks.followAssignment()
      if (isDue) {
        isDue = false
        await shell.timeCheckpoint(
          () => this.#checkpoint(),
          (id) => ({ id, scope: this.#describePartitions() }),
        )
        awaitCheckpoint()
      }
      if (endOffsets === undefined || !(await this.#finishOwn()) || clock.now() < lookAtMs) continue
      if (await this.#finishAll(endOffsets)) return true
      lookAtMs = clock.now() + (this.tasks.tasks.size === 0 ? TICK_MS * 8 : WAIT_FOR_OTHERS_MS)
    }
    return false
  }

  #describePartitions(): string {
    const isOneTopic = this.#context.shared.record.topics.length === 1
    return ` for partitions [${this.partitions.map((each) => (isOneTopic ? each.partition : nameOfPartition(each))).join(', ')}]`
  }

  async #checkpoint(): Promise<void> {
    const { cluster, logs, shared, shell, endOffsets, listsFiles } = this.#context
    await unlessAborted(
      cluster.describe().then(() => shared.follow(cluster)),
      shell.stopped,
    )
    if (this.#committerTask) this.announced = await StateLog.read<CommitterTaskState>(logs.of('table'))
    await this.tasks.forEach(async (task) => {
      // Announcing partitions takes a checkpoint as the sign that a member is alive.
      const isNeeded = !task.isUnchanged || (this.#committerTask && !listsFiles)
      if (!task.stored.isFinished && isNeeded) await task.checkpoint({ announced: this.announced })
    })
    if (!this.#membership.isCommitting) void this.#membership.commit(this.#storedOffsets())
    if (!this.#isLeader) return this.#committerTask?.close()
    await this.tasks.publishRetired()
    if (endOffsets === undefined) await this.#committerTask?.commit()
  }

  /** Publishes each partition that has reached its end. True if all of this member's have. */
  async #finishOwn(): Promise<boolean> {
    await this.tasks.forEach(async (task) => {
      if (task.stored.isFinished || task.cursor.writtenOffset < task.plan.endOffset) return
      await task.checkpoint({ isLast: true, announced: this.announced })
    })
    return this.#membership.confirmations > 0 && this.tasks.all.every((task) => task.stored.isFinished)
  }

  /** A member stays until every partition is published, since it may have to stand in for another. */
  async #finishAll(endOffsets: ReadonlyMap<string, number>): Promise<boolean> {
    const { cluster, shared, logs } = this.#context
    const partitions = this.tasks.available
    const states = await logs.readPartitions(partitions)
    const unfinished = partitions.filter(({ key }, index) => {
      const state = states[index]
      if (state === undefined || state.offset < endOffsets.get(key)! || !isSettled(state)) return true
      // Its owner may have died before its last checkpoint, and then `status` would call the finished job interrupted.
      return state.isBounded && !state.isFinished
    })
    // One of ours is unfinished only if another member has had it since.
    await this.tasks.forEach(async (task) => {
      if (unfinished.some(({ key }) => key === task.plan.key)) await this.tasks.drop(task)
    })
    if (unfinished.length > 0) return false
    await shared.follow(cluster)
    await this.tasks.publishRetired()
    if (!this.tasks.hasRetiredAll) return false
    if (states.every((state) => state!.counts.records === 0)) await this.#checkCondition()
    if ((await this.#committerTask?.commit(true)) === false) return false
    await this.#commitLastOffsets(partitions.map((each, index) => ({ ...each, offset: states[index]!.offset })))
    return true
  }

  /** A condition that has left out every message because of a column that none has is a mistake. */
  async #checkCondition(): Promise<void> {
    const { logs, options } = this.#context
    const { selection, declared, options: source } = options.source.setup
    // As stored, since other members may have read the messages.
    const schema = selection.where && (await StateLog.read<StoredJobRecord>(logs.job))?.schema
    if (!schema) return
    const names = [...schema.fields, ...(declared?.fields ?? [])].map(({ name }) => name).concat(source.metadata ?? [])
    const unknown = columnsOf(selection.where!).find((name) => !names.includes(name))
    if (unknown === undefined) return
    const remedy = 'Correct the condition, and the job reads the messages again'
    throw new UsageError({ problem: `no message has the column ${excerpt(unknown)}`, remedy })
  }

  async #stop(): Promise<void> {
    const { shell, endOffsets } = this.#context
    const isLast = endOffsets === undefined
    await this.tasks.forEach(async (task) => {
      if (!task.stored.isFinished) await task.checkpoint({ isLast, announced: this.announced })
    })
    if (isLast && this.#isLeader) await this.tasks.publishRetired()
    // The leader may have left already, and a table shows no file until it is committed.
    if (isLast && this.#context.listsFiles)
      while (!(await this.#committerTask!.commit())) await sleep(shell.clock, TICK_MS)
    else if (isLast && this.#isLeader) await this.#committerTask?.commit()
    await this.#commitLastOffsets(this.#storedOffsets())
    if (!isLast) shell.stopped.throwIfAborted()
  }

  #storedOffsets(): PartitionOffset[] {
    return this.tasks.all.map(({ plan, stored }) => ({ ...plan, offset: stored.offset }))
  }

  /** The group refuses offsets while it rebalances, as it does when its members leave together. */
  async #commitLastOffsets(offsets: readonly PartitionOffset[]): Promise<void> {
    const { clock, warn } = this.#context.shell
    const deadline = new AbortController()
    const cancel = clock.schedule(LAST_COMMIT_MS, () => deadline.abort())
    const { signal } = deadline
    for (; !signal.aborted; await sleep(clock, 250, signal))
      if (await unlessAborted(this.#membership.commit(offsets), signal)) return cancel()
    warn("The group's offsets could not be updated, so lag monitors are behind. No record is affected.")
  }
}
