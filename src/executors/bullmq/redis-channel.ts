import type { Queue } from 'bullmq'
import type { Call, Order, TryStatus, WorkerInfo } from './protocol.js'
import type { Connection } from './redis.js'

export const PREFIX = 'millrace'
const CALLS = `${PREFIX}:calls`
const WORKERS = `${PREFIX}:workers`
const WORKER_LIFE_MS = 10_000

const keyOf = (callId: string, part: 'call' | 'tries' | 'orders'): string => `${PREFIX}:${callId}:${part}`

function parseValues<Value>(hash: Record<string, string>): Map<string, Value> {
  return new Map(Object.entries(hash).map(([field, text]) => [field, JSON.parse(text) as Value]))
}

/**
 * Where coordinators and workers find each other, beside BullMQ's own keys:
 *
 *     millrace:workers         who is there
 *     millrace:calls           the ids of the calls that have keys
 *     millrace:<id>:call       the call; it expires unless its coordinator renews it
 *     millrace:<id>:tries      from the workers
 *     millrace:<id>:orders     from the coordinator
 */
export class Board {
  readonly connection: Connection

  constructor(connection: Connection) {
    this.connection = connection
  }

  async announce(workerId: string, info: WorkerInfo): Promise<void> {
    const entry = JSON.stringify({ ...info, seenMs: await this.#nowMs() })
    await this.connection.call((redis) =>
      Promise.all([redis.hset(WORKERS, workerId, entry), redis.pexpire(WORKERS, WORKER_LIFE_MS)]),
    )
  }

  async withdraw(...workerIds: string[]): Promise<void> {
    if (workerIds.length > 0) await this.connection.call((redis) => redis.hdel(WORKERS, ...workerIds))
  }

  async workers(): Promise<WorkerInfo[]> {
    const oldestMs = (await this.#nowMs()) - WORKER_LIFE_MS
    const all = parseValues<WorkerInfo & { seenMs: number }>(
      await this.connection.call((redis) => redis.hgetall(WORKERS)),
    )
    await this.withdraw(...[...all].filter(([, { seenMs }]) => seenMs < oldestMs).map(([id]) => id))
    return [...all.values()].filter(({ seenMs }) => seenMs >= oldestMs)
  }

  async post(call: Call): Promise<void> {
    await this.connection.call((redis) =>
      Promise.all([
        redis.set(keyOf(call.id, 'call'), JSON.stringify(call), 'PX', call.timeoutMs),
        redis.sadd(CALLS, call.id),
      ]),
    )
  }

  /** False if the call is gone. */
  async renew({ id, timeoutMs }: Call): Promise<boolean> {
    const [found] = await this.connection.call((redis) =>
      Promise.all([redis.pexpire(keyOf(id, 'call'), timeoutMs), redis.sadd(CALLS, id)]),
    )
    return found === 1
  }

  /** The calls whose coordinators are alive. What the others have left is removed. */
  async calls(): Promise<Call[]> {
    const live: Call[] = []
    for (const id of await this.connection.call((redis) => redis.smembers(CALLS))) {
      const text = await this.connection.call((redis) => redis.get(keyOf(id, 'call')))
      if (text === null) await this.remove(id)
      else live.push(JSON.parse(text) as Call)
    }
    return live
  }

  /** Ends a call and deletes all its keys. Anyone may repeat it. */
  remove(callId: string): Promise<void> {
    return this.connection.call(async (redis) => {
      await redis.del(keyOf(callId, 'call'), keyOf(callId, 'tries'), keyOf(callId, 'orders'))
      const queue = this.queueOf(callId, { skipMetasUpdate: true })
      try {
        await queue.obliterate({ force: true })
      } catch (error) {
        // Another has just done it.
        if (!/non-paused/.test((error as Error).message)) throw error
      } finally {
        await queue.close()
      }
      await redis.srem(CALLS, callId)
    })
  }

  queueOf(callId: string, options: { readonly skipMetasUpdate?: boolean } = {}): Queue {
    const { bullmq, client } = this.connection
    const queue = new bullmq.Queue(callId, {
      connection: client,
      prefix: PREFIX,
      skipWaitingForReady: true,
      // Nobody reads the events, and each holds a whole result.
      streams: { events: { maxLen: 1 } },
      ...options,
    })
    return queue.on('error', () => {})
  }

  async report(callId: string, tryId: string, status: TryStatus): Promise<void> {
    await this.connection.call((redis) => redis.hset(keyOf(callId, 'tries'), tryId, JSON.stringify(status)))
  }

  async tries(callId: string): Promise<Map<string, TryStatus>> {
    return parseValues(await this.connection.call((redis) => redis.hgetall(keyOf(callId, 'tries'))))
  }

  async give(callId: string, tryId: string, order: Order): Promise<void> {
    await this.connection.call((redis) => redis.hset(keyOf(callId, 'orders'), tryId, JSON.stringify(order)))
  }

  async orderOf(callId: string, tryId: string): Promise<Order | undefined> {
    const text = await this.connection.call((redis) => redis.hget(keyOf(callId, 'orders'), tryId))
    return text === null ? undefined : (JSON.parse(text) as Order)
  }

  async triesWithOrders(callId: string): Promise<Set<string>> {
    return new Set(await this.connection.call((redis) => redis.hkeys(keyOf(callId, 'orders'))))
  }

  async forget(callId: string, tryId: string): Promise<void> {
    await this.connection.call((redis) =>
      Promise.all([redis.hdel(keyOf(callId, 'tries'), tryId), redis.hdel(keyOf(callId, 'orders'), tryId)]),
    )
  }

  /** Redis's own clock, since those of the machines may differ. */
  async #nowMs(): Promise<number> {
    const [seconds, microseconds] = await this.connection.call((redis) => redis.time())
    return Number(seconds) * 1000 + Number(microseconds) / 1000
  }
}
