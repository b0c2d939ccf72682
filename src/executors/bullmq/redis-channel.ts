import type { Queue } from 'bullmq'
import type { Announcement, Assignment, AttemptStatus, WorkerInfo } from './protocol.js'
import type { Connection } from './redis.js'

export const PREFIX = 'millrace'
const ANNOUNCEMENTS = `${PREFIX}:calls`
const WORKERS = `${PREFIX}:workers`
const WORKER_TTL_MS = 10_000

const keyOf = (queueId: string, part: 'call' | 'tries' | 'orders'): string => `${PREFIX}:${queueId}:${part}`

function parseValues<Value>(hash: Record<string, string>): Map<string, Value> {
  return new Map(Object.entries(hash).map(([field, text]) => [field, JSON.parse(text) as Value]))
}

/**
 * Where coordinators and workers find each other, beside BullMQ's own keys:
 *
 *     millrace:workers         the workers' heartbeats
 *     millrace:calls           the ids of the announcements that have keys
 *     millrace:<id>:call       the announcement; it expires unless its coordinator renews it
 *     millrace:<id>:tries      the status of each task attempt, from its worker
 *     millrace:<id>:orders     the assignment of each task attempt, from the coordinator
 */
export class RedisChannel {
  readonly connection: Connection

  constructor(connection: Connection) {
    this.connection = connection
  }

  async heartbeat(workerId: string, info: WorkerInfo): Promise<void> {
    const entry = JSON.stringify({ ...info, seenMs: await this.#nowMs() })
    await this.connection.call((redis) =>
      Promise.all([redis.hset(WORKERS, workerId, entry), redis.pexpire(WORKERS, WORKER_TTL_MS)]),
    )
  }

  async removeWorkers(...workerIds: string[]): Promise<void> {
    if (workerIds.length > 0) await this.connection.call((redis) => redis.hdel(WORKERS, ...workerIds))
  }

  async workers(): Promise<WorkerInfo[]> {
    const oldestMs = (await this.#nowMs()) - WORKER_TTL_MS
    const all = parseValues<WorkerInfo & { seenMs: number }>(
      await this.connection.call((redis) => redis.hgetall(WORKERS)),
    )
    await this.removeWorkers(...[...all].filter(([, { seenMs }]) => seenMs < oldestMs).map(([id]) => id))
    return [...all.values()].filter(({ seenMs }) => seenMs >= oldestMs)
  }

  async announce(announcement: Announcement): Promise<void> {
    await this.connection.call((redis) =>
      Promise.all([
        redis.set(keyOf(announcement.id, 'call'), JSON.stringify(announcement), 'PX', announcement.timeoutMs),
        redis.sadd(ANNOUNCEMENTS, announcement.id),
      ]),
    )
  }

  /** False if the announcement has expired or been removed. */
  async renew({ id, timeoutMs }: Announcement): Promise<boolean> {
    const [found] = await this.connection.call((redis) =>
      Promise.all([redis.pexpire(keyOf(id, 'call'), timeoutMs), redis.sadd(ANNOUNCEMENTS, id)]),
    )
    return found === 1
  }

  /** Those whose coordinators are alive. The keys of expired ones are deleted. */
  async announcements(): Promise<Announcement[]> {
    const live: Announcement[] = []
    for (const id of await this.connection.call((redis) => redis.smembers(ANNOUNCEMENTS))) {
      const text = await this.connection.call((redis) => redis.get(keyOf(id, 'call')))
      if (text === null) await this.remove(id)
      else live.push(JSON.parse(text) as Announcement)
    }
    return live
  }

  /** Deletes an announcement, its queue and all its other keys. Any process may repeat this. */
  remove(queueId: string): Promise<void> {
    return this.connection.call(async (redis) => {
      await redis.del(keyOf(queueId, 'call'), keyOf(queueId, 'tries'), keyOf(queueId, 'orders'))
      const queue = this.queueOf(queueId, { skipMetasUpdate: true })
      try {
        await queue.obliterate({ force: true })
      } catch (error) {
        // Another process has deleted the queue between BullMQ's pausing and deleting it.
        if (!/non-paused/.test((error as Error).message)) throw error
      } finally {
        await queue.close()
      }
      await redis.srem(ANNOUNCEMENTS, queueId)
    })
  }

  queueOf(queueId: string, options: { readonly skipMetasUpdate?: boolean } = {}): Queue {
    const { bullmq, client } = this.connection
    const queue = new bullmq.Queue(queueId, {
      connection: client,
      prefix: PREFIX,
      skipWaitingForReady: true,
      // Nobody reads the events, and each holds a whole result.
      streams: { events: { maxLen: 1 } },
      ...options,
    })
    return queue.on('error', () => {})
  }

  async report(queueId: string, attemptId: string, status: AttemptStatus): Promise<void> {
    await this.connection.call((redis) => redis.hset(keyOf(queueId, 'tries'), attemptId, JSON.stringify(status)))
  }

  async attempts(queueId: string): Promise<Map<string, AttemptStatus>> {
    return parseValues(await this.connection.call((redis) => redis.hgetall(keyOf(queueId, 'tries'))))
  }

  async assign(queueId: string, attemptId: string, assignment: Assignment): Promise<void> {
    await this.connection.call((redis) => redis.hset(keyOf(queueId, 'orders'), attemptId, JSON.stringify(assignment)))
  }

  async assignmentOf(queueId: string, attemptId: string): Promise<Assignment | undefined> {
    const text = await this.connection.call((redis) => redis.hget(keyOf(queueId, 'orders'), attemptId))
    return text === null ? undefined : (JSON.parse(text) as Assignment)
  }

  async assignedAttempts(queueId: string): Promise<Set<string>> {
    return new Set(await this.connection.call((redis) => redis.hkeys(keyOf(queueId, 'orders'))))
  }

  async removeAttempt(queueId: string, attemptId: string): Promise<void> {
    await this.connection.call((redis) =>
      Promise.all([redis.hdel(keyOf(queueId, 'tries'), attemptId), redis.hdel(keyOf(queueId, 'orders'), attemptId)]),
    )
  }

  /** Redis's own clock, since those of the machines may differ. */
  async #nowMs(): Promise<number> {
    const [seconds, microseconds] = await this.connection.call((redis) => redis.time())
    return Number(seconds) * 1000 + Number(microseconds) / 1000
  }
}
