import { Random } from '../../../base/random.js'
import type { Job } from '../../../engine/job.js'
import type { AnyJob } from '../../../engine/options.js'
import { startCoordinator } from '../../../executors/bullmq/job.js'
import type { Announcement } from '../../../executors/bullmq/protocol.js'
import { RedisChannel } from '../../../executors/bullmq/redis-channel.js'
import { checkSameDestination } from '../../../executors/bullmq/shared-module.js'
import { threadHandlers } from '../../../executors/bullmq/task.js'
import type { ThreadStarter } from '../../../executors/bullmq/task-thread.js'
import { serveJobs } from '../../../executors/bullmq/worker.js'
import { allFiles } from '../../contracts/check.js'
import type { Cluster } from '../copy/copy-job.js'
import { type JobParts, runOptionsOf, startEmbedded } from '../copy/job.js'
import type { SimulatedRecord } from '../formats.js'
import { type Lives, livesOf } from '../lives.js'
import type { Process, Program, World } from '../world.js'
import { Violation } from '../world.js'
import { connectionTo, type MemoryRedis } from './memory-redis.js'

// Long enough for a lock to expire, or for the job to end meanwhile.
const MAX_STALL_STEPS = [1500, 20_000]
const AIMED_FAULTS = ['crash', 'stall', 'stall', 'lost-answer', 'lost-answer', 'error', 'error', 'stop'] as const
const COORDINATOR_TARGETS = ['add', 'remove', 'remove', 'set', 'obliterate']
const WORKER_TARGETS = ['getNextJob', 'extendLock', 'moveToCompleted', 'moveToCompleted', 'create', 'write']

/** Stands in for a worker thread: the same handlers, with each call one step later and on a copy of its arguments. */
function threadOf(parts: JobParts): ThreadStarter {
  const load = async (announcement: Announcement): Promise<AnyJob> => {
    const job = runOptionsOf(parts) as AnyJob
    await checkSameDestination(job, announcement)
    return job
  }
  return (fixed) => {
    const handlers = threadHandlers(load, fixed)
    const call = async <Result>(method: string, ...args: unknown[]): Promise<Result> =>
      (await handlers[method]!(...(await parts.step(async () => structuredClone(args) as never[])))) as Result
    return { call, isAlive: true, terminate: async () => {} }
  }
}

/** Runs a copy on a queue: the job's processes are coordinators, and workers and a Redis run and fail beside them. */
export class QueueCluster implements Cluster {
  readonly #world: World
  readonly #random: Random
  readonly #redis: MemoryRedis = { keys: new Map(), isDown: false, hasGivenUp: false }
  /** Stalls outlast the short one. With the long one, an announcement has not expired when Redis restores it. */
  readonly #timeoutMs: number
  /** Nothing fails but Redis, which loses its last writes. Other faults would restart a job that hangs. */
  readonly #onlyRollsBack: boolean
  /** How many faults had struck at the latest checkpoint. */
  #struckAtCheckpoint = 0

  constructor(world: World) {
    this.#world = world
    this.#random = new Random(world.scenario.seed, 'cluster')
    this.#onlyRollsBack = this.#random.chance(0.15)
    this.#timeoutMs = this.#onlyRollsBack ? 2000 : 600
  }

  start(parts: JobParts): Job<SimulatedRecord, unknown> {
    const options = runOptionsOf(parts)
    const onEvent: typeof options.onEvent = ({ kind }) => {
      if (kind === 'checkpoint') this.#struckAtCheckpoint = this.#world.struck.length
    }
    // A job may go on without its queue, and on one again.
    if (this.#random.chance(0.1)) return startEmbedded(parts, { onEvent })
    const about = { release: '', module: { url: '' }, fingerprint: '', destination: options.sink.path }
    return startCoordinator(
      { ...options, onEvent },
      {
        announcement: { ...about, timeoutMs: this.#timeoutMs },
        // One split for each task, or two.
        taskBytes: this.#random.pick([1, 1, 200_000]),
        remoteReaders: 4,
        createConnection: async () => connectionTo(this.#redis, parts),
      },
    )
  }

  async run(job: Program, partsOf: (process: Process) => JobParts): Promise<void> {
    const world = this.#world
    const coordinator: Program = {
      ...job,
      ...this.#faultsOf(job.lives, COORDINATOR_TARGETS),
      mayFailWith: (...failure) => this.#redis.hasGivenUp || job.mayFailWith!(...failure),
    }
    let ended: AbortSignal
    const workers = Array.from({ length: world.scenario.parallelism }, (_, index) =>
      this.#worker(`worker-${index}`, partsOf, () => ended),
    )
    const disturbing = this.#onlyRollsBack ? this.#rollBackRedis() : this.#restartRedis()
    // A worker that wakes after the job's end deletes its own files. If a fault stops that, the next run has to.
    do {
      const end = new AbortController()
      ended = end.signal
      const working = workers.map((worker) => world.run(worker))
      await world.run(coordinator)
      await world.sleep(this.#random.between(0, 300))
      end.abort()
      await Promise.all(working)
    } while (world.struck.length > this.#struckAtCheckpoint)
    await disturbing
    // The usual check allows the log of any writer, but that of a task attempt is never used again.
    const names = await allFiles(world.site.direct, `${world.site.root}/out`)
    const left = names.filter((name) => /writers\/job-\d+x\d+-/.test(name))
    if (left.length > 0) throw new Violation(`the job finished, but left behind: ${left.join(', ')}`)
  }

  #worker(host: string, partsOf: (process: Process) => JobParts, ended: () => AbortSignal): Program {
    const [random, { scenario }] = [this.#random, this.#world]
    const run = async (process: Process): Promise<void> => {
      if (ended().aborted) return
      const context = {
        ...process,
        host,
        channel: new RedisChannel(connectionTo(this.#redis, process)),
        memoryBytes: scenario.memoryBytes,
        logger: { info: () => {}, warn: () => {} },
        startThread: threadOf(partsOf(process)),
      }
      const slots = this.#onlyRollsBack ? 1 : random.between(1, 2)
      await serveJobs(context, slots, AbortSignal.any([process.signal, ended()]))
    }
    return { name: host, run, ...this.#faultsOf(livesOf(random, scenario, 0), WORKER_TARGETS) }
  }

  /** Spreads the usual faults over the longer life of these processes, and aims one more at each one's targets. */
  #faultsOf(usual: Lives, targets: readonly string[]): Pick<Program, 'lives' | 'maxStallSteps'> {
    const random = this.#random
    const lives = usual.map((faults) => [
      ...faults.map((fault) => ({ ...fault, at: fault.at && fault.at * 3 })),
      { fault: random.pick(AIMED_FAULTS), on: random.pick(targets), at: random.between(0, 60) },
    ])
    return { lives: this.#onlyRollsBack ? [] : lives, maxStallSteps: random.pick(MAX_STALL_STEPS) }
  }

  /** Redis goes down, and comes back with all its keys, with none, or with those that it had saved a while before. */
  async #restartRedis(): Promise<void> {
    const [world, redis, random] = [this.#world, this.#redis, this.#random]
    for (let count = random.between(0, 3); count > 0; count--) {
      await world.sleep(random.between(0, 1500))
      const saved = structuredClone(redis.keys)
      await world.sleep(random.between(0, 300))
      redis.isDown = true
      world.note('Redis goes down')
      await world.sleep(random.pick([0, 0, 100, 1200]))
      const kept = random.pick(['all', 'none', 'none', 'older'])
      redis.keys = { all: redis.keys, none: new Map(), older: saved }[kept]
      redis.isDown = false
      world.note(`Redis is back, with these keys: ${kept}`)
    }
  }

  /** Redis loses its last writes just when that is hardest to notice: it then has as many tasks, but other ones. */
  async #rollBackRedis(): Promise<void> {
    const [world, redis] = [this.#world, this.#redis]
    const tasks = (): string[] =>
      [...redis.keys].flatMap(([key, { fields }]) => (key.startsWith('queue:') ? [...fields.keys()] : []))
    for (let waits = 0; waits < 100 && tasks().length < 2; waits++) await world.sleep(20)
    const [saved, before] = [structuredClone(redis.keys), tasks()]
    for (let waitedMs = 0; waitedMs < this.#timeoutMs / 2; waitedMs += 20) {
      await world.sleep(20)
      if (tasks().length === before.length && tasks().some((id) => !before.includes(id))) break
    }
    redis.keys = saved
    world.note('Redis loses its last writes')
  }
}
