import { every } from '../../../base/clock.js'
import { SerialQueue } from '../../../base/concurrency.js'
import { Connection } from '../../../executors/bullmq/redis.js'
import type { Fault } from '../../faults/plan.js'
import type { Process } from '../world.js'

/** The server. Every key is a hash: a string has one field, a set has empty values, and a queue has its jobs. */
export interface MemoryRedis {
  keys: Map<string, { readonly fields: Map<string, unknown>; expiresMs: number }>
  isDown: boolean
  /** Some job has used up its attempts, or has stalled too often. */
  hasGivenUp: boolean
}

type JobOptions = { readonly jobId: string; readonly attempts: number; readonly backoff: { readonly delay: number } }
type WorkerOptions = Readonly<Record<'lockDuration' | 'stalledInterval' | 'maxStalledCount', number>>

interface StoredJob {
  readonly id: string
  readonly options: JobOptions
  state: 'waiting' | 'delayed' | 'active' | 'completed' | 'failed'
  /** When its lock expires, or its delay ends. */
  untilMs: number
  token?: string
  stalls: number
  failures: number
  returnvalue?: unknown
  failedReason?: string
  deferredFailure?: string
}

/** One process's link to the server. Its requests are served in the order in which they were sent. */
class Link {
  readonly redis: MemoryRedis
  readonly process: Process
  readonly #inOrder = new SerialQueue()

  constructor(redis: MemoryRedis, process: Process) {
    this.redis = redis
    this.process = process
  }

  get nowMs(): number {
    return this.process.clock.now()
  }

  /** As in Redis, an empty key does not exist. */
  fieldsOf<Value = string>(key: string): Map<string, Value> {
    const { keys } = this.redis
    if (!keys.get(key)?.fields.size || keys.get(key)!.expiresMs <= this.nowMs)
      keys.set(key, { fields: new Map(), expiresMs: Infinity })
    return keys.get(key)!.fields as Map<string, Value>
  }

  /** Only an outage fails a read. Most are polls, which would use up the process's faults and flood the trace. */
  read<Result>(action: () => Result): Promise<Result> {
    return this.#inOrder.run(() => this.process.step(async () => this.#serve(action, undefined)))
  }

  write<Result>(name: string, key: string, action: () => Result): Promise<Result> {
    return this.#inOrder.run(() => this.process.intercept(name, key, async (fault) => this.#serve(action, fault)))
  }

  #serve<Result>(action: () => Result, fault: Fault | undefined): Result {
    if (this.redis.isDown || ![undefined, 'delay', 'lost-answer'].includes(fault)) throw new Error('no connection')
    const result = action()
    if (fault === 'lost-answer') throw new Error('no answer')
    return structuredClone(result)
  }
}

/** The commands of ioredis that `RedisChannel` sends. */
function clientOf(link: Link): object {
  const reading =
    (action: (fields: Map<string, string>, field: string) => unknown) =>
    (key: string, field = '') =>
      link.read(() => action(link.fieldsOf(key), field))
  const expire = (key: string, afterMs: number): number => {
    if (link.fieldsOf(key).size === 0) return 0
    link.redis.keys.get(key)!.expiresMs = link.nowMs + afterMs
    return 1
  }
  const hset = (key: string, field: string, value = ''): Promise<void> =>
    link.write('hset', key, () => void link.fieldsOf(key).set(field, value))
  const hdel = (key: string, ...fields: string[]): Promise<unknown> =>
    link.write('hdel', key, () => fields.map((field) => link.fieldsOf(key).delete(field)))
  const hget = reading((fields, field) => fields.get(field) ?? null)
  const hkeys = reading((fields) => [...fields.keys()])
  return {
    ...{ hset, hdel, hget, hkeys, sadd: hset, srem: hdel, get: hget, smembers: hkeys },
    hgetall: reading((fields) => Object.fromEntries(fields)),
    set: (key: string, value: string, _unit: 'PX', afterMs: number) =>
      link.write('set', key, () => link.fieldsOf(key).set('', value) && expire(key, afterMs)),
    pexpire: (key: string, afterMs: number) => link.write('pexpire', key, () => expire(key, afterMs)),
    del: (...keys: string[]) => link.write('del', keys[0]!, () => keys.map((key) => link.redis.keys.delete(key))),
    time: () => link.read(() => [0, link.nowMs * 1000]),
    status: 'ready',
    options: { db: 0 },
    connect: () => link.read(() => {}),
    disconnect: () => {},
    on: () => {},
  }
}

class UnrecoverableError extends Error {}

/** What BullMQ's `Queue` and `Worker` have in common. */
class QueueBase {
  protected readonly link: Link
  protected readonly key: string

  constructor(link: Link, name: string) {
    this.link = link
    this.key = `queue:${name}`
  }

  protected get jobs(): Map<string, StoredJob> {
    return this.link.fieldsOf(this.key)
  }

  protected jobsIn(...states: string[]): StoredJob[] {
    return [...this.jobs.values()].filter(({ state }) => states.includes(state))
  }

  readonly on = (): this => this
  readonly waitUntilReady = (): Promise<void> => this.link.read(() => {})
  close = async (): Promise<void> => {}
}

class Queue extends QueueBase {
  add(_name: string, _data: object, options: JobOptions): Promise<unknown> {
    const job: StoredJob = { id: options.jobId, options, state: 'waiting', untilMs: 0, stalls: 0, failures: 0 }
    return this.link.write('add', this.key, () => this.jobs.has(job.id) || void this.jobs.set(job.id, job))
  }

  readonly count = (): Promise<number> => this.link.read(() => this.jobsIn('waiting', 'delayed').length)
  readonly getJobs = (states: string[]): Promise<StoredJob[]> => this.link.read(() => this.jobsIn(...states))
  readonly getRanges = async (states: string[]): Promise<string[]> => (await this.getJobs(states)).map(({ id }) => id)
  readonly remove = (id: string): Promise<boolean> => this.link.write('remove', this.key, () => this.jobs.delete(id))
  readonly obliterate = (): Promise<void> => this.link.write('obliterate', this.key, () => this.jobs.clear())
}

class Worker extends QueueBase {
  readonly #options: WorkerOptions

  constructor(link: Link, name: string, _processor: null, options: WorkerOptions) {
    super(link, name)
    this.#options = options
  }

  async startStalledCheckTimer(): Promise<void> {
    const { link } = this
    const check = (): void => {
      for (const job of this.jobsIn('active').filter(({ untilMs }) => untilMs <= link.nowMs)) {
        job.state = 'waiting'
        if (++job.stalls <= this.#options.maxStalledCount) continue
        job.deferredFailure = 'job stalled more than allowable limit'
        link.redis.hasGivenUp = true
      }
    }
    const stop = every(link.process.clock, this.#options.stalledInterval, () => link.read(check).catch(() => {}))
    this.close = async () => stop()
  }

  async getNextJob(token: string): Promise<object | undefined> {
    const { link } = this
    const next = (): StoredJob | undefined =>
      this.jobsIn('waiting', 'delayed').find(({ untilMs }) => untilMs <= link.nowMs)
    if ((await link.read(next)) === undefined) return undefined
    const taken = await link.write('getNextJob', this.key, () => {
      const job = next()
      return job && Object.assign(job, { state: 'active', token, untilMs: link.nowMs + this.#options.lockDuration })
    })
    return taken && this.#handleOf(taken)
  }

  /** BullMQ's `Job`. Only the holder of a lock that has not expired can change it. */
  #handleOf({ id, deferredFailure, failures, options }: StoredJob): object {
    const { link } = this
    const change = (name: string, token: string, changes: Partial<StoredJob>, forMs = 0): Promise<number> =>
      link.write(name, this.key, () => {
        const job = this.jobs.get(id)
        if (job?.state === 'active' && job.token === token && job.untilMs > link.nowMs) {
          Object.assign(job, JSON.parse(JSON.stringify(changes)), { untilMs: link.nowMs + forMs })
          link.redis.hasGivenUp ||= job.failures === options.attempts
          return 1
        }
        if (name === 'extendLock') return 0
        throw new Error(`Missing lock for job ${id}`)
      })
    return {
      id,
      deferredFailure,
      extendLock: (token: string, forMs: number) => change('extendLock', token, {}, forMs),
      moveToWait: (token: string) => change('moveToWait', token, { state: 'waiting' }),
      moveToCompleted: (returnvalue: unknown, token: string) =>
        change('moveToCompleted', token, { state: 'completed', returnvalue }),
      moveToFailed(error: Error, token: string) {
        const state = error instanceof UnrecoverableError || failures + 1 >= options.attempts ? 'failed' : 'delayed'
        const changes = { state, failedReason: error.message, failures: failures + 1 } as const
        return change('moveToFailed', token, changes, options.backoff.delay * 2 ** failures)
      },
    }
  }
}

/** A connection whose BullMQ and ioredis are stand-ins, with only the members that the queue executor uses. */
export function connectionTo(redis: MemoryRedis, process: Process): Connection {
  const link = new Link(redis, process)
  const bullmq = { Queue: Queue.bind(null, link), Worker: Worker.bind(null, link), UnrecoverableError }
  return new Connection(bullmq as never, clientOf(link) as never, { name: 'redis://simulation', options: {} })
}
