import { type Clock, sleep } from '../../base/clock.js'
import { forEachConcurrently } from '../../base/concurrency.js'
import { StorageError } from '../../base/errors.js'
import { randomId } from '../../base/random.js'
import type { LaneMetrics } from '../../engine/metrics.js'
import type { ReaderReport } from '../../sources/files/coordinator.js'
import type { FileSource } from '../../sources/files/file-source.js'
import type { FileSplit } from '../../sources/files/split.js'
import { checkSeal } from '../../state/seal.js'
import type { Announcement, TaskResult, WrittenResult } from './protocol.js'
import { unpackError } from './protocol.js'
import { RedisError } from './redis.js'
import type { RedisChannel } from './redis-channel.js'
import type { SchemaAgreement } from './schema-agreement.js'
import type { TaskPlanner } from './task-planner.js'
import { type OpenTask, TaskQueue } from './task-queue.js'
import { WorkerMonitor } from './worker-monitor.js'

const POLL_MS = 20
const RETRY_MS = 250

export interface DispatchContext {
  readonly channel: RedisChannel
  readonly announcement: Omit<Announcement, 'id'>
  readonly source: FileSource<unknown>
  readonly planner: TaskPlanner
  readonly agreement: SchemaAgreement
  /** The run has started over before, so the types are likely to widen more than once. */
  readonly looksAhead: boolean
  readonly clock: Clock
  readonly random: (() => number) | undefined
  /** Called once for each task, with the result of the one attempt that counts. */
  accept(written: WrittenResult): void
  guard(): Promise<void>
  warn(message: string): void
}

/** Gets every task done once. What is done is known here and not in Redis, so a lost queue is simply made again. */
export class Dispatcher {
  /** Of the task attempts that are under way. */
  running: readonly LaneMetrics[] = []
  readonly #context: DispatchContext
  readonly #monitor: WorkerMonitor
  #queue: TaskQueue | undefined
  /** Once the schemas have widened, how many more results to wait for before starting over. */
  #lookAhead = 0

  constructor(context: DispatchContext) {
    this.#context = context
    this.#monitor = new WorkerMonitor(context.channel, context.clock, context.warn)
  }

  /** Resolves when all tasks are done, the run has to start over, or the signal aborts. */
  async run(signal: AbortSignal): Promise<void> {
    const { clock, warn } = this.#context
    try {
      while (!signal.aborted && !this.#isDone) {
        try {
          await this.#step()
          if (!this.#isDone) await sleep(clock, POLL_MS, signal)
        } catch (error) {
          if (!(error instanceof RedisError)) throw error
          warn(`${error.path}: ${error.problem}. The job waits for it, and loses nothing.`)
          await sleep(clock, RETRY_MS, signal)
        }
      }
    } finally {
      this.running = []
      await this.#queue?.close()
    }
  }

  get #isDone(): boolean {
    const { planner, agreement } = this.#context
    if (agreement.widened !== undefined && this.#lookAhead <= 0) return true
    return planner.isEmpty && this.#open.every(({ splits }) => !splits?.length)
  }

  get #open(): OpenTask[] {
    return [...(this.#queue?.open.values() ?? [])]
  }

  async #step(): Promise<void> {
    const { channel, announcement, source, guard, clock, random } = this.#context
    if (this.#queue === undefined) {
      // A coordinator that has been replaced must not remove its successor's announcement.
      await guard()
      this.#queue = await TaskQueue.announce(channel, { ...announcement, id: randomId(random) }, clock)
    }
    const queue = this.#queue
    const finished = await queue.poll()
    if (finished === undefined) return this.#dropQueue(queue)
    for (const outcome of finished) {
      const { splits = [] } = queue.open.get(outcome.id)!
      if ('failure' in outcome) throw unpackError(outcome.failure, splits)
      if (outcome.result.kind === 'written') await checkSameInput(source, splits, outcome.result.report as ReaderReport)
      this.#handleResult(outcome.result)
      await queue.remove(outcome.id)
    }
    if (this.#isDone) return
    await this.#monitor.check(queue.announcement)
    await this.#assign(queue)
    await this.#addTasks(queue)
  }

  async #dropQueue(queue: TaskQueue): Promise<void> {
    const { planner, warn } = this.#context
    for (const { splits } of this.#open) if (splits?.length) planner.takeBack(splits)
    this.#queue = undefined
    await queue.close()
    await this.#context.guard()
    warn('Redis has lost the queue, so the tasks that were under way are queued again.')
  }

  #handleResult(result: TaskResult): void {
    const { agreement, accept, looksAhead } = this.#context
    if (result.kind === 'empty') return
    if (result.kind === 'widened') agreement.widen(result.schemas)
    else if (agreement.widened === undefined) {
      // A damaged state would otherwise get into the checkpoint, from which no run could then resume.
      checkSeal('the result of a task', result.writer)
      if (result.records > 0) agreement.use(result.schemas)
      else agreement.learn(result.schemas)
      if (agreement.widened === undefined) accept(result)
    }
    // Wait for as many results after the widening as came before it. Starting over at once could do so for every task.
    if (looksAhead) this.#lookAhead += agreement.widened === undefined ? 1 : -1
  }

  /** Gives each new task attempt its assignment, and takes in the metrics and schemas that the others report. */
  async #assign({ announcement, open }: TaskQueue): Promise<void> {
    const { channel, planner, agreement, warn } = this.#context
    const [attempts, assigned] = await Promise.all([
      channel.attempts(announcement.id),
      channel.assignedAttempts(announcement.id),
    ])
    const running: LaneMetrics[] = []
    for (const [attemptId, { ticket: taskId, host, metrics, fixed }] of attempts) {
      const task = open.get(taskId)
      if (task === undefined) {
        await channel.removeAttempt(announcement.id, attemptId)
        continue
      }
      if (fixed !== undefined && !agreement.isFixed) agreement.use(fixed)
      if (metrics !== undefined && task.attempts.at(-1) === attemptId) running.push(metrics)
      if (assigned.has(attemptId)) continue
      task.splits ??= await planner.next(host, this.#monitor.slots)
      const { splits } = task
      if (!task.attempts.includes(attemptId) && task.attempts.push(attemptId) > 1 && splits.length > 0)
        warn(`The task that begins with ${splits[0]!.file.path} was not finished, and is tried again on ${host}.`)
      const { widened, schemas, isFixed } = agreement
      await channel.assign(announcement.id, attemptId, { splits, schemas: widened ?? schemas, isFixed })
    }
    this.running = running
  }

  /** Keeps a task waiting for every slot. Until the schemas are fixed, only one task runs. */
  async #addTasks(queue: TaskQueue): Promise<void> {
    const { planner, agreement } = this.#context
    if (planner.isEmpty) return
    const unused = this.#open.filter(({ splits }) => splits === undefined).length
    const wanted = agreement.isFixed ? Math.max(1, this.#monitor.slots) - unused : 1 - queue.open.size
    for (let added = 0; added < wanted; added++) await queue.add()
  }
}

/**
 * A reader may skip a file that is gone, or read a newer version than was listed. On a worker, either can also mean that
 * the machine has other files under the same paths, so the coordinator compares with what it sees.
 * Otherwise the job would finish without the records of those files.
 */
export async function checkSameInput<T>(
  source: FileSource<T>,
  splits: readonly FileSplit[],
  report: ReaderReport,
): Promise<void> {
  const unexpected = report.splits.filter(({ status, file }) => status === 'missing' || file !== undefined)
  await forEachConcurrently(unexpected, 16, async ({ id, status, file }) => {
    const { path } = splits.find((split) => split.id === id)!.file
    const here = await (await source.setup.fileSystemOf(path)).stat(path)
    if (here?.version === (status === 'missing' ? undefined : file?.version)) return
    throw new StorageError({
      code: 'FILE_CHANGED',
      path,
      problem: 'a worker does not see this file as the coordinator does',
      remedy: 'Read from a store or a mount that all machines share, and leave the files unchanged meanwhile',
    })
  })
}
