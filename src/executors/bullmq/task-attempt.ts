import type { Job } from 'bullmq'
import { every, sleep } from '../../base/clock.js'
import { isStorageError } from '../../base/errors.js'
import { isInputFault } from '../../engine/failures.js'
import type { Announcement, Assignment, AttemptStatus, TaskResult } from './protocol.js'
import { packError } from './protocol.js'
import { ignoreRedisError } from './redis.js'
import type { TaskThread } from './task-thread.js'
import type { WorkerContext } from './worker-session.js'

const ASSIGNMENT_POLL_MS = 10
const MAX_HEARTBEAT_MS = 500
const HEARTBEATS_PER_TIMEOUT = 5

export interface AttemptContext extends WorkerContext {
  readonly announcement: Announcement
  readonly task: Job
  /** Names the attempt's writer, and is the token of its lock on the task. */
  readonly id: string
  readonly thread: TaskThread
  /** Aborts when the announcement ends or the worker stops. */
  readonly signal: AbortSignal
}

/** Whether any worker would fail in the same way, so that another attempt is of no use. */
export function isFinal(error: unknown): boolean {
  return isInputFault(error) || isStorageError(error, 'FILE_CHANGED')
}

/** One attempt at a task: holds its lock, runs its assignment, and either returns the result or deletes its files. */
export class TaskAttempt {
  readonly #context: AttemptContext
  readonly #lost = new AbortController()
  #status: AttemptStatus
  #hasStarted = false

  constructor(context: AttemptContext) {
    this.#context = context
    this.#status = { ticket: context.task.id!, host: context.host }
  }

  async run(): Promise<void> {
    const { channel, announcement, task, id, signal, logger, clock } = this.#context
    const lose = (): void => this.#lost.abort()
    if (signal.aborted) lose()
    signal.addEventListener('abort', lose)
    const heartbeatMs = Math.min(MAX_HEARTBEAT_MS, announcement.timeoutMs / HEARTBEATS_PER_TIMEOUT)
    const stopHeartbeat = every(clock, heartbeatMs, () => this.#heartbeat())
    try {
      const settle = await this.#work()
      // If this fails, the lock runs out and BullMQ gives the task to another worker.
      await channel.connection.tryCall(settle)
    } catch (error) {
      logger.warn(`A task for ${announcement.destination} failed: ${error instanceof Error ? error.message : error}`)
      await this.#discard()
      const Failure = isFinal(error) ? channel.connection.bullmq.UnrecoverableError : Error
      await channel.connection.tryCall(() => task.moveToFailed(new Failure(packError(error)), id, false))
    } finally {
      stopHeartbeat()
      signal.removeEventListener('abort', lose)
    }
  }

  /** Returns what to tell BullMQ. */
  async #work(): Promise<() => Promise<unknown>> {
    const { channel, announcement, task, id, logger } = this.#context
    // BullMQ sets this on a job that has stalled too often, and leaves it to the next worker to fail it.
    const { deferredFailure } = task
    if (deferredFailure)
      return () => task.moveToFailed(new channel.connection.bullmq.UnrecoverableError(deferredFailure), id, false)
    const assignment = await this.#awaitAssignment()
    const result = assignment && (await this.#execute(assignment).catch((error) => this.#unlessLost(error)))
    // Every file is written by now. While the lock still holds the job has not ended, so its last sweep will find them.
    if (result === undefined || !(await this.#holdsLock())) {
      if (this.#hasStarted) logger.info(`Gave up a task for ${announcement.destination}, and removes its files.`)
      await this.#discard()
      return () => task.moveToWait(id)
    }
    if (result.kind === 'widened') await this.#discard()
    if (result.kind === 'written') logger.info(`Wrote ${result.records} records for ${announcement.destination}.`)
    // From here on the files may be in a checkpoint even if the request seems to fail, so only the coordinator may delete them.
    return () => task.moveToCompleted(result, id, false)
  }

  async #awaitAssignment(): Promise<Assignment | undefined> {
    const { channel, announcement, id, clock } = this.#context
    const { signal } = this.#lost
    await this.#report()
    while (!signal.aborted) {
      const assignment = await channel.assignmentOf(announcement.id, id).catch(ignoreRedisError)
      if (assignment !== undefined) return signal.aborted ? undefined : assignment
      await sleep(clock, ASSIGNMENT_POLL_MS, signal)
    }
    return undefined
  }

  async #execute(assignment: Assignment): Promise<TaskResult | undefined> {
    const { thread, id, memoryBytes } = this.#context
    if (assignment.splits.length === 0) return { kind: 'empty' }
    this.#hasStarted = true
    return thread.run({ id, assignment, memoryBytes }, this.#lost.signal, (fixed) => {
      this.#status = { ...this.#status, fixed }
      void this.#report()
    })
  }

  /** The coordinator may delete the files of an attempt that has lost its lock. That must not count as a failure. */
  async #unlessLost(error: unknown): Promise<undefined> {
    if (!this.#lost.signal.aborted && (await this.#holdsLock())) throw error
  }

  async #heartbeat(): Promise<void> {
    if (this.#hasStarted) {
      // Not waited for, since the thread may be busy for longer than the lock lasts.
      this.#context.thread.metrics().then(
        (metrics) => {
          this.#status = { ...this.#status, metrics }
        },
        () => {},
      )
    }
    if (await this.#holdsLock()) await this.#report()
  }

  /** Renews the lock too. False while Redis is down, but only a lock that is known to be lost cancels the work. */
  async #holdsLock(): Promise<boolean> {
    const { channel, announcement, task, id } = this.#context
    const renewed = await channel.connection.tryCall(() => task.extendLock(id, announcement.timeoutMs))
    if (renewed === 0) this.#lost.abort()
    return renewed === 1
  }

  #report(): Promise<void> {
    const { channel, announcement, id } = this.#context
    return channel.report(announcement.id, id, this.#status).catch(ignoreRedisError)
  }

  async #discard(): Promise<void> {
    const { thread, logger } = this.#context
    if (!this.#hasStarted) return
    await thread
      .discard()
      .catch((error: Error) =>
        logger.warn(`The files of a task are left for the coordinator to remove: ${error.message}`),
      )
  }
}
