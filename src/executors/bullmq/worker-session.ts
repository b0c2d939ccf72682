import { setMaxListeners } from 'node:events'
import type { Job, Queue, Worker } from 'bullmq'
import type { Call } from './protocol.js'
import { ignoreRedisError } from './redis.js'
import { type Board, PREFIX } from './redis-channel.js'

const STALL_CHECKS_PER_TIMEOUT = 5
// A task that has outlived this many workers is probably what kills them.
const MAX_STALLS = 5

/** A worker's end of one call. Tickets are fetched by hand, so that all calls share the worker's slots. */
export class Engagement {
  readonly call: Call
  /** Why this machine cannot do the job, and when to look again. */
  refusal: { readonly reason: string; readonly retryMs: number } | undefined
  readonly #board: Board
  readonly #worker: Worker
  readonly #queue: Queue
  readonly #ended = new AbortController()
  readonly #uses = new Set<Promise<unknown>>()
  #needsStallCheck = true

  private constructor(board: Board, call: Call) {
    const { bullmq, client } = board.connection
    this.call = call
    this.#board = board
    this.#worker = new bullmq.Worker(call.id, null, {
      connection: client,
      prefix: PREFIX,
      skipWaitingForReady: true,
      lockDuration: call.timeoutMs,
      stalledInterval: Math.ceil(call.timeoutMs / STALL_CHECKS_PER_TIMEOUT),
      maxStalledCount: MAX_STALLS,
    })
    this.#queue = board.queueOf(call.id, { skipMetasUpdate: true })
    // An error can be the end of BullMQ's search for stalled jobs.
    this.#worker.on('error', () => {
      this.#needsStallCheck = true
    })
    setMaxListeners(0, this.#ended.signal)
  }

  static async join(board: Board, call: Call): Promise<Engagement> {
    const engagement = new Engagement(board, call)
    try {
      await board.connection.call(() =>
        Promise.all([engagement.#worker.waitUntilReady(), engagement.#queue.waitUntilReady()]),
      )
    } catch (error) {
      await engagement.leave()
      throw error
    }
    return engagement
  }

  get isOpen(): boolean {
    return !this.#ended.signal.aborted && Date.now() >= (this.refusal?.retryMs ?? 0)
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

  async hasTickets(): Promise<boolean> {
    const count = await this.#board.connection.call(() => this.#queue.count()).catch(ignoreRedisError)
    return count !== undefined && count > 0
  }

  async nextTicket(token: string): Promise<Job | undefined> {
    if (this.#ended.signal.aborted) return undefined
    return this.#board.connection.call(() => this.#worker.getNextJob(token, { block: false })).catch(ignoreRedisError)
  }

  async leave(): Promise<void> {
    this.#ended.abort()
    await Promise.allSettled(this.#uses)
    await Promise.allSettled([this.#worker.close(true), this.#queue.close()])
  }
}
