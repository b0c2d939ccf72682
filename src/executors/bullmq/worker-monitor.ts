import { MillraceError } from '../../base/errors.js'
import type { Call } from './protocol.js'
import type { Board } from './redis-channel.js'

const CHECK_EVERY_MS = 500
// Workers that are started together with the coordinator get this long to appear.
const PATIENCE_MS = 2000

/** Counts the workers that can take part in a call, and tells the user when there are none. */
export class Attendance {
  slots = 0
  readonly #board: Board
  readonly #warn: (message: string) => void
  #checkedMs = -Infinity
  #lastAttendedMs = Date.now()
  #allRefuseSinceMs: number | undefined
  #wasAttended = false

  constructor(board: Board, warn: (message: string) => void) {
    this.#board = board
    this.#warn = warn
  }

  /** Throws if for a whole time-out there have been workers, and none could do the job. */
  async check({ id, timeoutMs }: Call): Promise<void> {
    const nowMs = Date.now()
    if (nowMs - this.#checkedMs < CHECK_EVERY_MS) return
    const workers = await this.#board.workers()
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
    if (workers.length > 0) [this.#lastAttendedMs, this.#wasAttended] = [nowMs, true]
    else if (nowMs - this.#lastAttendedMs > PATIENCE_MS) {
      const state = this.#wasAttended ? 'All workers are gone' : 'No worker is there yet'
      this.#warn(`${state}, so the job waits. Start one with: millrace worker --queue ${this.#board.connection.name}`)
    }
  }
}
