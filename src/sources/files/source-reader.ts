import { hostname } from 'node:os'
import { sleep } from '../../base/clock.js'
import type { BadRecord } from '../../contracts/format.js'
import { type Batch, recordsOf } from '../../records/batch.js'
import type { Row, Schema } from '../../records/schema.js'
import { type CoordinatorOptions, type SourceMetrics, type SourceState, SplitCoordinator } from './coordinator.js'
import type { SourceSetup } from './setup.js'
import type { SplitProgress } from './split.js'
import { type Delivery, SplitReader, type SplitReaderOptions } from './split-reader.js'

export interface ReaderOptions
  extends Omit<CoordinatorOptions, 'readers' | 'findInUse'>,
    Pick<SplitReaderOptions, 'schema' | 'onDetected'> {
  /** Makes iterating throw the signal's reason. */
  readonly signal?: AbortSignal | undefined
}

/** Reads a whole source in one place. Iterate it once, by records or by batches. */
export class SourceReader<T = Row> implements AsyncIterable<T> {
  /** Skipped, or passed to `onBadRecord`. */
  badRecords = 0
  readonly #setup: SourceSetup<T>
  readonly #coordinator: SplitCoordinator<T>
  readonly #splits: SplitReader<T>
  readonly #signal: AbortSignal | undefined
  /** The batch that is being handed out record by record. */
  #current: { readonly delivery: Delivery<T>; taken: number } | undefined

  /** @internal */
  constructor(setup: SourceSetup<T>, options: ReaderOptions) {
    this.#setup = setup
    this.#coordinator = new SplitCoordinator(setup, options)
    this.#splits = new SplitReader(setup, { ...options, schema: options.schema ?? this.#coordinator.schema })
    this.#signal = options.signal
  }

  /** The types so far. A later batch may have wider ones. */
  get schema(): Schema | undefined {
    return this.#splits.schema
  }

  get watermark(): number {
    return this.#coordinator.watermark
  }

  get metrics(): SourceMetrics {
    return this.#coordinator.metrics
  }

  async *[Symbol.asyncIterator](): AsyncIterator<T> {
    for await (const delivery of this.#deliveries()) {
      const current = { delivery, taken: 0 }
      this.#current = current
      for (const record of recordsOf(delivery.batch)) {
        this.#signal?.throwIfAborted()
        current.taken++
        yield record
      }
      this.#current = undefined
      this.#report(delivery.progress)
    }
  }

  /** A batch is empty only to show the columns of a file without rows. */
  async *batches(): AsyncIterable<Batch<T>> {
    for await (const { batch, progress } of this.#deliveries()) {
      this.#report(progress)
      if (batch.length > 0 || !Array.isArray(batch)) yield batch
    }
  }

  /** Covers every record that has been yielded, and no other. */
  snapshot(checkpointId?: number): SourceState {
    if (this.#current !== undefined) {
      const { before, progress, batch } = this.#current.delivery
      const { taken } = this.#current
      this.#report(
        taken === batch.length ? progress : { ...progress, position: { ...before, skip: (before?.skip ?? 0) + taken } },
      )
    }
    return this.#coordinator.snapshot(checkpointId)
  }

  /** Call once the records of that snapshot are safe downstream. Only `afterRead` needs it. */
  commit(checkpointId = 0): Promise<void> {
    return this.#coordinator.commit(checkpointId)
  }

  /** Throws if an option names a column that no file has had so far. Reading to the end checks this by itself. */
  checkColumns(): void {
    this.#coordinator.checkColumns()
  }

  async *#deliveries(): AsyncIterable<Delivery<T>> {
    const { watch, clock } = this.#setup
    const reader = { id: 'reader', host: hostname() }
    for (;;) {
      this.#signal?.throwIfAborted()
      const split = await this.#coordinator.nextSplit(reader)
      if (split === undefined && watch === undefined) return this.#coordinator.checkColumns()
      if (split === undefined) await sleep(clock, watch!.pollMs, this.#signal)
      else for await (const delivery of this.#splits.read(split)) yield this.#check(delivery)
    }
  }

  #check(delivery: Delivery<T>): Delivery<T> {
    this.#signal?.throwIfAborted()
    for (const bad of delivery.bad) this.#reject(bad)
    return delivery
  }

  #reject(bad: BadRecord): void {
    const onBadRecord = this.#setup.options.onBadRecord ?? 'fail'
    if (onBadRecord === 'fail') throw bad.error
    this.badRecords++
    if (onBadRecord !== 'skip') onBadRecord(bad)
  }

  #report(progress: SplitProgress): void {
    this.#coordinator.report({ splits: [progress], ...this.#splits.findings })
  }
}
