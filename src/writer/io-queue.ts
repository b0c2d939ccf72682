const MAX_TASKS = 16

/** Writes to the store that go on while the writer takes more records. Its limits are the sink's back-pressure. */
export class IoQueue {
  readonly #maxBytes: number
  readonly #tasks = new Set<Promise<unknown>>()
  #bytes = 0
  #waiters: (() => void)[] = []
  #failure: { readonly error: unknown } | undefined

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes
  }

  get bytes(): number {
    return this.#bytes
  }

  /** Runs `task` once `after` has succeeded. After any failure, no further task starts. */
  submit<T>(sizeBytes: number, after: Promise<unknown> | undefined, task: () => Promise<T>): Promise<T> {
    const result = Promise.resolve(after).then(() => {
      this.check()
      return task()
    })
    const tracked = result
      .catch((error: unknown) => this.fail(error))
      .then(() => {
        this.#tasks.delete(tracked)
        this.#bytes -= sizeBytes
        for (const wake of this.#waiters.splice(0)) wake()
      })
    this.#tasks.add(tracked)
    this.#bytes += sizeBytes
    return result
  }

  /** Resolves when more may be submitted. */
  async room(): Promise<void> {
    while (this.#tasks.size >= MAX_TASKS || this.#bytes > this.#maxBytes) {
      await new Promise<void>((resolve) => this.#waiters.push(resolve))
    }
    this.check()
  }

  /** Resolves when everything submitted so far has ended, well or not. */
  async settled(): Promise<void> {
    await Promise.all(this.#tasks)
  }

  /** The first failure is final: what a failed write left in a file is unknown. */
  fail(error: unknown): void {
    this.#failure ??= { error }
  }

  check(): void {
    if (this.#failure !== undefined) throw this.#failure.error
  }
}
