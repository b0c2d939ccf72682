import type { Queue } from 'bullmq'
import { randomId } from '../../base/random.js'
import type { FileSplit } from '../../sources/files/split.js'
import type { Call, TaskResult } from './protocol.js'
import { ignoreRedisError } from './redis.js'
import type { Board } from './redis-channel.js'

const RETRIES = { attempts: 4, backoff: { type: 'exponential', delay: 500 } }
const RENEWALS_PER_TIMEOUT = 5

export interface Ticket {
  /** Chosen when a worker first takes the ticket, since only then is the host known. Later tries get the same. */
  splits?: readonly FileSplit[]
  /** The ids of its tries so far. */
  readonly tries: string[]
}

export type Finished = { readonly id: string } & ({ readonly result: TaskResult } | { readonly failure: string })

/** The coordinator's end of one call: a BullMQ job, the ticket, for each task that is under way or on offer. */
export class Tickets {
  readonly call: Call
  readonly open = new Map<string, Ticket>()
  readonly #board: Board
  readonly #queue: Queue
  readonly #renewal: NodeJS.Timeout
  #count = 0
  #hasExpired = false

  private constructor(board: Board, call: Call) {
    this.call = call
    this.#board = board
    this.#queue = board.queueOf(call.id)
    const renew = async (): Promise<void> => {
      if (!(await board.renew(call))) this.#hasExpired = true
    }
    // On a timer of its own, because listing the source can take longer than the call lives.
    this.#renewal = setInterval(() => renew().catch(ignoreRedisError), call.timeoutMs / RENEWALS_PER_TIMEOUT)
  }

  /** Ends the job's earlier calls, so that their workers come over at once. */
  static async post(board: Board, about: Omit<Call, 'id'>): Promise<Tickets> {
    for (const { id, owner } of await board.calls()) if (owner?.lineage === about.owner.lineage) await board.remove(id)
    const call = { ...about, id: randomId() }
    await board.post(call)
    const tickets = new Tickets(board, call)
    try {
      await board.connection.call(() => tickets.#queue.waitUntilReady())
    } catch (error) {
      await tickets.close()
      throw error
    }
    return tickets
  }

  async add(): Promise<void> {
    const jobId = `task-${++this.#count}`
    await this.#board.connection.call(() => this.#queue.add('task', {}, { jobId, ...RETRIES }))
    this.open.set(jobId, { tries: [] })
  }

  /** Undefined if Redis no longer holds what was put there, and the call is of no more use. */
  poll(): Promise<Finished[] | undefined> {
    return this.#board.connection.call(async () => {
      const counts = await this.#queue.getJobCounts('waiting', 'active', 'delayed', 'completed', 'failed')
      const total = Object.values(counts).reduce((sum, count) => sum + count, 0)
      if (this.#hasExpired || total !== this.open.size) return undefined
      const jobs = counts.completed! + counts.failed! === 0 ? [] : await this.#queue.getJobs(['completed', 'failed'])
      if (!jobs.every((job) => job !== undefined && this.open.has(job.id!))) return undefined
      return jobs.map(({ id, returnvalue, failedReason }) =>
        returnvalue ? { id: id!, result: returnvalue as TaskResult } : { id: id!, failure: failedReason },
      )
    })
  }

  /** The ticket is closed here at once, whatever becomes of the request. */
  async remove(id: string): Promise<void> {
    this.open.delete(id)
    await this.#board.connection.call(() => this.#queue.remove(id))
  }

  /** Never fails: a call that cannot be removed expires, and the next process to look removes it. */
  async close(): Promise<void> {
    clearInterval(this.#renewal)
    await this.#queue.close().catch(() => {})
    await this.#board.remove(this.call.id).catch(ignoreRedisError)
  }
}
