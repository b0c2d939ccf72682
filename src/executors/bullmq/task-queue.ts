import type { Queue } from 'bullmq'
import { type Clock, every } from '../../base/clock.js'
import type { FileSplit } from '../../sources/files/split.js'
import type { Announcement, TaskResult } from './protocol.js'
import { ignoreRedisError } from './redis.js'
import type { RedisChannel } from './redis-channel.js'

const RETRIES = { attempts: 4, backoff: { type: 'exponential', delay: 500 } }
const RENEWALS_PER_TIMEOUT = 5

export interface OpenTask {
  /** Chosen when a worker first takes the task, since only then is the host known. Later attempts get the same. */
  splits?: readonly FileSplit[]
  /** The ids of its attempts so far. */
  readonly attempts: string[]
}

export type FinishedTask = { readonly id: string } & ({ readonly result: TaskResult } | { readonly failure: string })

/** The coordinator's end of one announcement: a BullMQ job for each task that runs or waits for a worker. */
export class TaskQueue {
  readonly announcement: Announcement
  readonly open = new Map<string, OpenTask>()
  readonly #channel: RedisChannel
  readonly #queue: Queue
  readonly #stopRenewing: () => void
  #count = 0
  #hasExpired = false

  private constructor(channel: RedisChannel, announcement: Announcement, clock: Clock) {
    this.announcement = announcement
    this.#channel = channel
    this.#queue = channel.queueOf(announcement.id)
    const renew = async (): Promise<void> => {
      if (!(await channel.renew(announcement))) this.#hasExpired = true
    }
    // On a timer of its own, because listing the source can take longer than the announcement lasts.
    this.#stopRenewing = every(clock, announcement.timeoutMs / RENEWALS_PER_TIMEOUT, () =>
      renew().catch(ignoreRedisError),
    )
  }

  /** Removes the job's earlier announcements, so that workers do not stay with those until they expire. */
  static async announce(channel: RedisChannel, announcement: Announcement, clock: Clock): Promise<TaskQueue> {
    for (const { id, owner } of await channel.announcements())
      if (owner?.lineage === announcement.owner.lineage) await channel.remove(id)
    await channel.announce(announcement)
    const queue = new TaskQueue(channel, announcement, clock)
    try {
      await channel.connection.call(() => queue.#queue.waitUntilReady())
    } catch (error) {
      await queue.close()
      throw error
    }
    return queue
  }

  async add(): Promise<void> {
    const jobId = `task-${++this.#count}`
    await this.#channel.connection.call(() => this.#queue.add('task', {}, { jobId, ...RETRIES }))
    this.open.set(jobId, { attempts: [] })
  }

  /** Undefined if Redis no longer holds what was put there, so that a new queue is needed. */
  poll(): Promise<FinishedTask[] | undefined> {
    return this.#channel.connection.call(async () => {
      const [ids, jobs] = await Promise.all([
        this.#queue.getRanges(['waiting', 'active', 'delayed', 'completed', 'failed'], 0, -1),
        this.#queue.getJobs(['completed', 'failed']),
      ])
      // Counting is not enough: after losing its last writes, Redis can have finished tasks in place of open ones.
      if (this.#hasExpired || ids.length !== this.open.size || !ids.every((id) => this.open.has(id))) return undefined
      if (!jobs.every((job) => job !== undefined && this.open.has(job.id!))) return undefined
      return jobs.map(({ id, returnvalue, failedReason }) =>
        returnvalue ? { id: id!, result: returnvalue as TaskResult } : { id: id!, failure: failedReason },
      )
    })
  }

  /** The task stops being open even if the request fails. Otherwise a new queue would give its splits out again. */
  async remove(id: string): Promise<void> {
    this.open.delete(id)
    await this.#channel.connection.call(() => this.#queue.remove(id))
  }

  /** Never fails: an announcement that cannot be removed expires, and the next process to find that deletes its keys. */
  async close(): Promise<void> {
    this.#stopRenewing()
    await this.#queue.close().catch(() => {})
    await this.#channel.remove(this.announcement.id).catch(ignoreRedisError)
  }
}
