import { setMaxListeners } from 'node:events'
import type { Job, Queue, Worker } from 'bullmq'
import type { Clock } from '../../base/clock.js'
import type { Logger } from '../../engine/events.js'
import type { Announcement } from './protocol.js'
import { PREFIX, type RedisChannel } from './redis-channel.js'
import type { ThreadStarter } from './task-thread.js'

const STALL_CHECKS_PER_TIMEOUT = 5
// A task that has outlived this many workers is probably what kills them.
const MAX_STALLS = 5

/** What all parts of one worker share. */
export interface WorkerContext {
  readonly channel: RedisChannel
  readonly host: string
  readonly memoryBytes: number
  readonly logger: Logger
  readonly clock: Clock
  readonly random?: (() => number) | undefined
  readonly startThread: ThreadStarter
}

/** A worker's end of one announcement. It fetches tasks only when asked, so that all jobs share the worker's slots. */
export class WorkerSession {
  readonly announcement: Announcement
  /** Why this machine cannot do the job, and when to load it again. */
  refusal: { readonly reason: string; readonly retryMs: number } | undefined
  readonly #channel: RedisChannel
  readonly #worker: Worker
  readonly #queue: Queue
  readonly #ended = new AbortController()
  readonly #uses = new Set<Promise<unknown>>()
  #needsStallCheck = true

  private constructor(channel: RedisChannel, announcement: Announcement) {
    const { bullmq, client } = channel.connection
    this.announcement = announcement
    this.#channel = channel
    this.#worker = new bullmq.Worker(announcement.id, null, {
      connection: client,
      prefix: PREFIX,
      skipWaitingForReady: true,
      lockDuration: announcement.timeoutMs,
      stalledInterval: Math.ceil(announcement.timeoutMs / STALL_CHECKS_PER_TIMEOUT),
      maxStalledCount: MAX_STALLS,
    })
    this.#queue = channel.queueOf(announcement.id, { skipMetasUpdate: true })
    // An error can end BullMQ's periodic check for stalled jobs, and a dead worker's task would then stay active.
    this.#worker.on('error', () => {
      this.#needsStallCheck = true
    })
    setMaxListeners(0, this.#ended.signal)
  }

  static async join(channel: RedisChannel, announcement: Announcement): Promise<WorkerSession> {
    const session = new WorkerSession(channel, announcement)
    try {
      await channel.connection.call(() =>
        Promise.all([session.#worker.waitUntilReady(), session.#queue.waitUntilReady()]),
      )
    } catch (error) {
      await session.leave()
      throw error
    }
    return session
  }

  takesTasksAt(nowMs: number): boolean {
    return !this.#ended.signal.aborted && nowMs >= (this.refusal?.retryMs ?? 0)
  }

  async watchForStalls(): Promise<void> {
    if (!this.#needsStallCheck) return
    this.#needsStallCheck = false
    await this.#worker.startStalledCheckTimer()
  }

  /** `leave` aborts the signal and waits for the action. */
  use<Result>(action: (signal: AbortSignal) => Promise<Result>): Promise<Result> {
    const running = action(this.#ended.signal).finally(() => this.#uses.delete(running))
    this.#uses.add(running)
    return running
  }

  async hasTasks(): Promise<boolean> {
    const count = await this.#channel.connection.tryCall(() => this.#queue.count())
    return count !== undefined && count > 0
  }

  async nextTask(token: string): Promise<Job | undefined> {
    if (this.#ended.signal.aborted) return undefined
    return this.#channel.connection.tryCall(() => this.#worker.getNextJob(token, { block: false }))
  }

  async leave(): Promise<void> {
    this.#ended.abort()
    await Promise.allSettled(this.#uses)
    await Promise.allSettled([this.#worker.close(true), this.#queue.close()])
  }
}
