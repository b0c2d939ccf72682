import { type Clock, sleep } from '../base/clock.js'

/** When the next checkpoint is due: an interval after the last one ended, or as soon as someone asks. */
export class CheckpointSchedule {
  everyMs = Infinity
  readonly #clock: Clock
  #due = new AbortController()

  constructor(clock: Clock) {
    this.#clock = clock
  }

  readonly request = (): void => this.#due.abort('due')

  /** Resolves with false instead if the signal aborts. */
  async next(ended: AbortSignal): Promise<boolean> {
    ended.addEventListener('abort', this.request)
    if (!ended.aborted) await sleep(this.#clock, this.everyMs, this.#due.signal)
    ended.removeEventListener('abort', this.request)
    if (this.#due.signal.aborted) this.#due = new AbortController()
    return !ended.aborted
  }
}
