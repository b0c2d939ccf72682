import type { Clock } from '../../base/clock.js'
import { MillraceError } from '../../base/errors.js'
import type { Announcement } from './protocol.js'
import type { RedisChannel } from './redis-channel.js'

const CHECK_EVERY_MS = 500
// Workers that are started together with the coordinator get this long to appear.
const STARTUP_GRACE_MS = 2000

/** Counts the workers that can run a job, and tells the user when there are none. */
export class WorkerMonitor {
  /** How many tasks those workers run at once, together. */
  slots = 0
  readonly #channel: RedisChannel
  readonly #clock: Clock
  readonly #warn: (message: string) => void
  #checkedMs = -Infinity
  #lastWorkerSeenMs: number
  #allRefuseSinceMs: number | undefined
  #hasSeenWorker = false

  constructor(channel: RedisChannel, clock: Clock, warn: (message: string) => void) {
    this.#channel = channel
    this.#clock = clock
    this.#warn = warn
    this.#lastWorkerSeenMs = clock.now()
  }

  /** Throws if for a whole time-out there have been workers, and none could do the job. */
  async check({ id, timeoutMs }: Announcement): Promise<void> {
    const nowMs = this.#clock.now()
    if (nowMs - this.#checkedMs < CHECK_EVERY_MS) return
    const workers = await this.#channel.workers()
    this.#checkedMs = nowMs
    this.slots = workers.reduce((sum, { slots, refusals }) => sum + (id in refusals ? 0 : slots), 0)
    const reasons = workers.flatMap(({ host, refusals }) =>
      id in refusals ? `The worker on ${host} cannot take part: ${refusals[id]}` : [],
    )
    for (const reason of reasons) this.#warn(reason)
    this.#allRefuseSinceMs = this.slots === 0 && reasons.length > 0 ? (this.#allRefuseSinceMs ?? nowMs) : undefined
    if (nowMs - (this.#allRefuseSinceMs ?? nowMs) > timeoutMs) {
      throw new MillraceError('WORKER_MISMATCH', undefined, {
        problem: 'no worker can do this job',
        remedy: reasons[0]!.replace(/\.$/, ''),
      })
    }
    if (workers.length > 0) [this.#lastWorkerSeenMs, this.#hasSeenWorker] = [nowMs, true]
    else if (nowMs - this.#lastWorkerSeenMs > STARTUP_GRACE_MS) {
      const state = this.#hasSeenWorker ? 'All workers are gone' : 'No worker is there yet'
      this.#warn(`${state}, so the job waits. Start one with: millrace worker --queue ${this.#channel.connection.name}`)
    }
  }
}
