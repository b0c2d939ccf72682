import type { Job } from 'bullmq'
import { sleep, systemClock } from '../../base/clock.js'
import type { Logger } from '../../engine/events.js'
import type { Call, Order, TaskResult, TryStatus } from './protocol.js'
import { ignoreRedisError } from './redis.js'
import type { Board } from './redis-channel.js'
import { isFinal, packError } from './task-errors.js'
import type { TaskThread } from './task-thread.js'

const ORDER_POLL_MS = 10
const MAX_BEAT_MS = 500
const BEATS_PER_TIMEOUT = 5

export interface TryContext {
  readonly board: Board
  readonly call: Call
  readonly ticket: Job
  /** Names the try's writer, and is the token of its lock on the ticket. */
  readonly id: string
  readonly host: string
  readonly thread: TaskThread
  readonly memoryBytes: number
  readonly logger: Logger
  /** Aborts when the call ends or the worker stops. */
  readonly signal: AbortSignal
}

/** A worker's go at one ticket: holds its lock, gets the order, runs it, and either hands in the result or cleans up. */
export class TaskTry {
  readonly #context: TryContext
  readonly #lost = new AbortController()
  #status: TryStatus
  #hasStarted = false

  constructor(context: TryContext) {
    this.#context = context
    this.#status = { ticket: context.ticket.id!, host: context.host }
  }

  async run(): Promise<void> {
    const { board, call, ticket, id, signal, logger } = this.#context
    const lose = (): void => this.#lost.abort()
    if (signal.aborted) lose()
    signal.addEventListener('abort', lose)
    const beat = setInterval(() => this.#beat(), Math.min(MAX_BEAT_MS, call.timeoutMs / BEATS_PER_TIMEOUT))
    try {
      const settle = await this.#work()
      // If this fails, the lock runs out and BullMQ gives the ticket to another.
      await board.connection.call(settle).catch(ignoreRedisError)
    } catch (error) {
      logger.warn(`A task for ${call.destination} failed: ${error instanceof Error ? error.message : error}`)
      await this.#discard()
      const Failure = isFinal(error) ? board.connection.bullmq.UnrecoverableError : Error
      await board.connection
        .call(() => ticket.moveToFailed(new Failure(packError(error)), id, false))
        .catch(ignoreRedisError)
    } finally {
      clearInterval(beat)
      signal.removeEventListener('abort', lose)
    }
  }

  /** Returns what to tell BullMQ. */
  async #work(): Promise<() => Promise<unknown>> {
    const { board, call, ticket, id, logger } = this.#context
    const { deferredFailure } = ticket
    if (deferredFailure)
      return () => ticket.moveToFailed(new board.connection.bullmq.UnrecoverableError(deferredFailure), id, false)
    const order = await this.#awaitOrder()
    const result = order && (await this.#execute(order).catch((error) => this.#unlessLost(error)))
    // Every file is written by now. While the lock still holds the job has not ended, so its last sweep will find them.
    if (result === undefined || !(await this.#holdsLock())) {
      if (this.#hasStarted) logger.info(`Gave up a task for ${call.destination}, and removes its files.`)
      await this.#discard()
      return () => ticket.moveToWait(id)
    }
    if (result.kind === 'widened') await this.#discard()
    if (result.kind === 'written') logger.info(`Wrote ${result.records} records for ${call.destination}.`)
    // From here on the files may be in a checkpoint even if the call seems to fail, so only the coordinator may delete them.
    return () => ticket.moveToCompleted(result, id, false)
  }

  async #awaitOrder(): Promise<Order | undefined> {
    const { board, call, id } = this.#context
    const { signal } = this.#lost
    await this.#report()
    while (!signal.aborted) {
      const order = await board.orderOf(call.id, id).catch(ignoreRedisError)
      if (order !== undefined) return signal.aborted ? undefined : order
      await sleep(systemClock, ORDER_POLL_MS, signal)
    }
    return undefined
  }

  async #execute(order: Order): Promise<TaskResult | undefined> {
    const { thread, id, memoryBytes } = this.#context
    if (order.splits.length === 0) return { kind: 'empty' }
    this.#hasStarted = true
    return thread.run({ id, order, memoryBytes }, this.#lost.signal, (fixed) => {
      this.#status = { ...this.#status, fixed }
      void this.#report()
    })
  }

  /** A try that has been replaced finds its files gone, which is nobody's fault. */
  async #unlessLost(error: unknown): Promise<undefined> {
    if (!this.#lost.signal.aborted && (await this.#holdsLock())) throw error
  }

  async #beat(): Promise<void> {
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

  /** Renews it too. While Redis is away the answer is no, but the work goes on. */
  async #holdsLock(): Promise<boolean> {
    const { board, call, ticket, id } = this.#context
    const renewed = await board.connection.call(() => ticket.extendLock(id, call.timeoutMs)).catch(ignoreRedisError)
    if (renewed === 0) this.#lost.abort()
    return renewed === 1
  }

  #report(): Promise<void> {
    const { board, call, id } = this.#context
    return board.report(call.id, id, this.#status).catch(ignoreRedisError)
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
