import type { Fault } from '../text-input/read-records.js'

/** A bad record costs an error object, so a batch ends at about this many. */
export const MAX_REJECTED = 4096

const ENOUGH = Symbol('enough misfits')

/** The records of a block that could be parsed but do not fit the schema, by the offset of their first byte. */
export class Misfits {
  readonly #faults = new Map<number, Fault>()
  #added = 0
  #stop = 0

  get isEmpty(): boolean {
    return this.#faults.size === 0
  }

  get(start: number): Fault | undefined {
    return this.#faults.size === 0 ? undefined : this.#faults.get(start)
  }

  /** Only from within `settle`. */
  add(start: number, fault: Fault): void {
    if (this.#faults.has(start)) return
    this.#faults.set(start, fault)
    if (++this.#added < MAX_REJECTED) return
    this.#stop = start + 1
    throw ENOUGH
  }

  /**
   * Repeats an attempt at the records before `stop` until it adds no misfit. It must leave out those that are known,
   * so that a bad record leaves no trace in the types of other columns.
   */
  settle<T>(stop: number, attempt: (stop: number) => T): T {
    this.#faults.clear()
    this.#stop = stop
    for (;;) {
      this.#added = 0
      try {
        const result = attempt(this.#stop)
        if (this.#added === 0) return result
      } catch (signal) {
        if (signal !== ENOUGH) throw signal
      }
    }
  }
}
