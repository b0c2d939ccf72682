import { type Clock, sleep, systemClock } from './clock.js'
import { isStorageError, StorageError } from './errors.js'
import { type Duration, parseCount, parseDuration } from './units.js'

export interface RetryOptions {
  /** Tries in all. Default: 8. */
  readonly attempts?: number
  /** The longest first wait; it doubles with each try. Default: `'100 ms'`. */
  readonly firstDelay?: Duration
  /** Default: `'10 s'`. */
  readonly maxDelay?: Duration
  /** A try that takes longer is aborted and counts as failed. Default: `'2 min'`. */
  readonly timeout?: Duration
  readonly clock?: Clock
  readonly random?: () => number
}

/** Requests and retries of all remote stores in this thread, for metrics. */
export const requestCounts = { requests: 0, retries: 0 }

/** The one retry policy: bounded tries, exponential back-off with jitter, and a time-out for each try. */
export class RetryPolicy {
  readonly #attempts: number
  readonly #firstDelayMs: number
  readonly #maxDelayMs: number
  readonly #timeoutMs: number
  readonly #clock: Clock
  readonly #random: () => number

  constructor(options: RetryOptions = {}) {
    this.#attempts = parseCount(options.attempts ?? 8, 'retry.attempts')
    this.#firstDelayMs = parseDuration(options.firstDelay ?? '100 ms', 'retry.firstDelay')
    this.#maxDelayMs = parseDuration(options.maxDelay ?? '10 s', 'retry.maxDelay')
    this.#timeoutMs = parseDuration(options.timeout ?? '2 min', 'retry.timeout')
    this.#clock = options.clock ?? systemClock
    this.#random = options.random ?? Math.random
  }

  /** Runs `request` again while it fails with `THROTTLED` or `UNAVAILABLE`. It must be safe to repeat. */
  async run<T>(path: string, request: (signal: AbortSignal, attempt: number) => Promise<T>): Promise<T> {
    for (let attempt = 1; ; attempt++) {
      try {
        requestCounts.requests++
        return await this.#withTimeout(path, (signal) => request(signal, attempt))
      } catch (error) {
        if (!isStorageError(error, 'THROTTLED', 'UNAVAILABLE')) throw error
        if (attempt >= this.#attempts) {
          const { code, problem, remedy, cause } = error
          throw new StorageError({ code, path, problem: `${problem} (tried ${attempt} times)`, remedy, cause })
        }
      }
      requestCounts.retries++
      const ceilingMs = Math.min(this.#maxDelayMs, this.#firstDelayMs * 2 ** (attempt - 1))
      await sleep(this.#clock, ceilingMs * (0.5 + this.#random() / 2))
    }
  }

  #withTimeout<T>(path: string, request: (signal: AbortSignal) => Promise<T>): Promise<T> {
    const controller = new AbortController()
    return new Promise((resolve, reject) => {
      const pending = request(controller.signal)
      const cancel = this.#clock.schedule(this.#timeoutMs, () => {
        const problem = `the store did not answer within ${this.#timeoutMs / 1000} s`
        reject(new StorageError({ code: 'UNAVAILABLE', path, problem, remedy: 'Check the network, then run again' }))
        controller.abort()
      })
      pending.then(resolve, reject).finally(cancel)
    })
  }
}
