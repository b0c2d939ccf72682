import type { Clock } from '../base/clock.js'

/** One timer for the earliest of many deadlines. */
export class RollTimer {
  readonly #clock: Clock
  readonly #onDue: () => void
  #dueMs = Infinity
  #cancel: (() => void) | undefined

  constructor(clock: Clock, onDue: () => void) {
    this.#clock = clock
    this.#onDue = onDue
  }

  /** The callback must compare with the clock itself, because a timer can fire a little early. */
  wakeBy(dueMs: number): void {
    if (dueMs >= this.#dueMs) return
    this.#cancel?.()
    this.#dueMs = dueMs
    this.#cancel = this.#clock.schedule(Math.max(1, dueMs - this.#clock.now()), () => {
      this.#dueMs = Infinity
      this.#onDue()
    })
  }

  stop(): void {
    this.#cancel?.()
    this.#dueMs = -Infinity
  }
}
