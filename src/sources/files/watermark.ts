export type WatermarkState = { readonly maxEventTime: number | null; readonly watermark: number | null }

/**
 * Files come in no order of event time. So the times of one poll's files count only when all files found by then have
 * been read, and a backlog cannot make its own records late.
 */
export class WatermarkTracker {
  readonly #latenessMs: number
  readonly #idleMs: number
  /** The latest event time in the files of each poll that does not count yet. */
  readonly #uncounted = new Map<number, number>()
  #maxEventTime = -Infinity
  #watermark: number
  #lastActiveMs: number

  constructor(
    limits: { readonly latenessMs: number; readonly idleMs: number },
    nowMs: number,
    restored?: WatermarkState,
  ) {
    this.#latenessMs = limits.latenessMs
    this.#idleMs = limits.idleMs
    this.#watermark = restored?.watermark ?? -Infinity
    this.#lastActiveMs = nowMs
    // What arrived while the job was down is part of the first poll.
    this.#uncounted.set(0, restored?.maxEventTime ?? -Infinity)
  }

  note(generation: number, maxEventTime: number | undefined, nowMs: number): void {
    this.#lastActiveMs = nowMs
    this.#uncounted.set(generation, Math.max(maxEventTime ?? -Infinity, this.#uncounted.get(generation) ?? -Infinity))
  }

  /** `oldestUnread` is the first poll with a file that is still to be read, or `Infinity`. */
  advance(oldestUnread: number, nowMs: number): number {
    for (const [generation, time] of this.#uncounted) {
      if (generation >= oldestUnread) continue
      this.#maxEventTime = Math.max(this.#maxEventTime, time)
      this.#uncounted.delete(generation)
    }
    if (oldestUnread < Infinity) this.#lastActiveMs = nowMs
    const quietMs = nowMs - this.#lastActiveMs
    this.#watermark = Math.max(
      this.#watermark,
      this.#maxEventTime + (quietMs >= this.#idleMs ? quietMs : 0) - this.#latenessMs,
    )
    return this.#watermark
  }

  snapshot(): WatermarkState {
    const finite = (time: number): number | null => (Number.isFinite(time) ? time : null)
    return {
      maxEventTime: finite(Math.max(this.#maxEventTime, ...this.#uncounted.values())),
      watermark: finite(this.#watermark),
    }
  }
}
