import { setMaxListeners } from 'node:events'
import { availableParallelism, hostname } from 'node:os'
import { parseCount, type Size } from '../../base/units.js'
import { planBudget } from '../../engine/budget.js'
import type { Logger } from '../../engine/events.js'
import { Lookout } from './job-discovery.js'
import { Connection, parseRedisUrl } from './redis.js'
import { Board } from './redis-channel.js'
import { Slot } from './slot.js'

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
  const stopped = new AbortController()
  const stop = (): void => stopped.abort()
  setMaxListeners(0, stopped.signal)
  if (signal?.aborted) stop()
  signal?.addEventListener('abort', stop)
  try {
    await connection.connect()
    const context = { board: new Board(connection), host, memoryBytes, logger }
    const lookout = new Lookout(context, slots)
    const { engagements } = lookout
    logger.info(`Waiting for tasks on ${connection.name} as ${host}, ${slots} at a time.`)
    const parts = [lookout, ...Array.from({ length: slots }, () => new Slot({ ...context, engagements }))]
    const running = parts.map((part) => part.run(stopped.signal).finally(stop))
    await Promise.allSettled(running)
    await Promise.all(running)
  } finally {
    signal?.removeEventListener('abort', stop)
    connection.close()
  }
}
