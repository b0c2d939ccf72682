/** The source of time. Tests and the simulator inject their own. */
export interface Clock {
  /** Milliseconds since the Unix epoch. */
  now(): number
  /** Calls back once after about `delayMs`, possibly a little early. Returns a function that cancels the call. */
  schedule(delayMs: number, callback: () => void): () => void
}

// Node fires a longer timer at once.
const LONGEST_TIMER_MS = 2 ** 31 - 1

export const systemClock: Clock = {
  now: () => Date.now(),
  schedule(delayMs, callback) {
    const timer = setTimeout(callback, Math.min(delayMs, LONGEST_TIMER_MS))
    return () => clearTimeout(timer)
  },
}

/** For measuring how long something takes. The first use of `performance` would load several of Node's modules. */
export function uptimeMs(): number {
  return process.uptime() * 1000
}

/** `setInterval` on a clock. Returns a function that ends the calls. */
export function every(clock: Clock, intervalMs: number, callback: () => void): () => void {
  const tick = (): void => {
    cancel = clock.schedule(intervalMs, tick)
    callback()
  }
  let cancel = clock.schedule(intervalMs, tick)
  return () => cancel()
}

/** Waits for the delay, or until the signal aborts. Never rejects. */
export function sleep(clock: Clock, delayMs: number, signal?: AbortSignal): Promise<void> {
  if (signal?.aborted) return Promise.resolve()
  return new Promise((resolve) => {
    const wake = (): void => {
      cancel()
      signal?.removeEventListener('abort', wake)
      resolve()
    }
    const cancel = clock.schedule(delayMs, wake)
    signal?.addEventListener('abort', wake)
  })
}
