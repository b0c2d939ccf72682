import { setMaxListeners } from 'node:events'
import { availableParallelism, hostname } from 'node:os'
import { systemClock } from '../../base/clock.js'
import { parseCount, type Size } from '../../base/units.js'
import { planBudget } from '../../engine/budget.js'
import type { Logger } from '../../engine/events.js'
import { WorkerThread } from '../threads/rpc.js'
import { JobDiscovery } from './job-discovery.js'
import { Connection, parseRedisUrl } from './redis.js'
import { RedisChannel } from './redis-channel.js'
import { Slot } from './slot.js'
import type { ThreadStarter } from './task-thread.js'
import type { WorkerContext } from './worker-session.js'

export interface WorkerOptions {
  /** As for the coordinator. */
  readonly queue: string
  /** The name under which the store knows this machine. Default: its host name. */
  readonly host?: string | undefined
  /** How many tasks run at once, each on a thread. Default: the number of cores, as far as `memory` allows. */
  readonly parallelism?: number | undefined
  /** For the whole process. Default: `'512 MiB'`. */
  readonly memory?: Size | undefined
  /** Stops the worker. It gives its tasks back, removes their files, and resolves. */
  readonly signal?: AbortSignal | undefined
  /** Default: warnings go to `process.emitWarning`. */
  readonly logger?: Logger | undefined
}

/** Reads and writes for every job on the queue, until the signal aborts. Throws if Redis cannot be reached at the start. */
export async function runWorker(options: WorkerOptions): Promise<void> {
  const { queue, host = hostname(), parallelism = availableParallelism(), memory = '512 MiB', signal } = options
  const { logger = { info: () => {}, warn: (message) => process.emitWarning(message) } } = options
  const wanted = parseCount(parallelism, 'parallelism (--parallelism)')
  // Any job that comes may write to a remote store.
  const { lanes: slots, writerBytes: memoryBytes } = planBudget(memory, wanted, true, 's3://any')
  const connection = await Connection.create(parseRedisUrl(queue))
  const startThread: ThreadStarter = (fixed) =>
    new WorkerThread(new URL('./thread-main.js', import.meta.url), { fixed })
  try {
    await connection.connect()
    logger.info(`Waiting for tasks on ${connection.name} as ${host}, ${slots} at a time.`)
    const channel = new RedisChannel(connection)
    await serveJobs({ channel, host, memoryBytes, logger, clock: systemClock, startThread }, slots, signal)
  } finally {
    connection.close()
  }
}

/** @internal Runs job discovery and the slots, until the signal aborts or one of them fails. */
export async function serveJobs(context: WorkerContext, slots: number, signal: AbortSignal | undefined): Promise<void> {
  const stopped = new AbortController()
  const stop = (): void => stopped.abort()
  setMaxListeners(0, stopped.signal)
  if (signal?.aborted) stop()
  signal?.addEventListener('abort', stop)
  const discovery = new JobDiscovery(context, slots)
  const parts = [discovery, ...Array.from({ length: slots }, () => new Slot(context, discovery.sessions))]
  const running = parts.map((part) => part.run(stopped.signal).finally(stop))
  await Promise.allSettled(running)
  signal?.removeEventListener('abort', stop)
  await Promise.all(running)
}
