import type { Clock } from '../../base/clock.js'
import type { Random } from '../../base/random.js'

export const START_MS = Date.UTC(2026, 0, 1, 12, 59, 58)

/** Whoever steps and timers belong to. Nothing of a stalled actor happens. */
export interface Actor {
  readonly isStalled: boolean
}

/** The outside world, which never stalls. */
export const OUTSIDE: Actor = { isStalled: false }

interface Timer {
  readonly actor: Actor
  readonly dueMs: number
  readonly callback: () => void
}

const quiet = (): Promise<void> => new Promise((resolve) => setImmediate(resolve))

/**
 * Runs one step at a time, in an order that only the seed decides. Between steps the code under test runs until all of
 * it waits again, so everything that it waits for must be a step or a timer.
 */
export class Scheduler {
  nowMs = START_MS
  readonly #random: Random
  readonly #steps: { readonly actor: Actor; readonly run: () => Promise<void> }[] = []
  readonly #timers = new Set<Timer>()

  constructor(random: Random) {
    this.#random = random
  }

  clockOf(actor: Actor): Clock {
    return {
      now: () => this.nowMs,
      schedule: (delayMs, callback) => {
        // Real timers fire up to a millisecond early.
        const timer = {
          actor,
          dueMs: this.nowMs + delayMs - (delayMs > 1 && this.#random.chance(0.2) ? 1 : 0),
          callback,
        }
        this.#timers.add(timer)
        return () => this.#timers.delete(timer)
      },
    }
  }

  /** Runs `action` when its turn comes, with nothing else going on. It must not wait for another step. */
  step<Result>(actor: Actor, action: () => Promise<Result>): Promise<Result> {
    return new Promise((resolve, reject) => this.#steps.push({ actor, run: () => action().then(resolve, reject) }))
  }

  /** False if nothing can happen any more. */
  async advance(): Promise<boolean> {
    const ready = this.#steps.filter(({ actor }) => !actor.isStalled)
    let timer: Timer | undefined
    for (const candidate of this.#timers)
      if (!candidate.actor.isStalled && candidate.dueMs < (timer?.dueMs ?? Infinity)) timer = candidate
    if (timer !== undefined && (ready.length === 0 || timer.dueMs <= this.nowMs)) {
      this.nowMs = Math.max(this.nowMs, timer.dueMs)
      this.#timers.delete(timer)
      timer.callback()
    } else if (ready.length > 0) {
      // Preferring the newest now and then starves the others, which a uniform choice almost never does.
      const step = this.#random.chance(0.3) ? ready.at(-1)! : this.#random.pick(ready)
      this.#steps.splice(this.#steps.indexOf(step), 1)
      this.nowMs += this.#random.between(0, 4)
      await step.run()
    } else {
      return false
    }
    await quiet()
    return true
  }

  settle(): Promise<void> {
    return quiet()
  }
}
