import type { Deferred } from '../../base/concurrency.js'
import { withResolvers } from '../../base/concurrency.js'
import { randomId } from '../../base/random.js'
import { parseCount } from '../../base/units.js'
import {
  type Job,
  type JobSummary,
  type Row,
  type RunOptions,
  type SourcePage,
  startJob,
  UsageError,
} from '../../index.js'
import { RecordList } from '../../records/record-list.js'

/** The options of `run()`, for records that are pushed instead of read. */
export interface PushOptions<In = Row, Out = In>
  extends Omit<RunOptions<In, Out>, 'source' | 'module' | 'parallelism' | 'shuffle'> {
  /** How many records may wait for the sink before the producer has to. Default: 256. */
  readonly highWaterMark?: number | undefined
}

export interface PushListener {
  onReady?(): void
  /** The sink has more records, which the next checkpoint makes durable. */
  onWritten?(): void
  /** The first `count` records that were pushed are durable. */
  onDurable?(count: number): void
}

/** A position of an earlier process says nothing about what this one was given. */
type Position = { readonly run: string; readonly count: number }

/** A continuous job whose source is whatever is pushed into it. `run()` does the checkpoints and the publishing. */
export class PushedJob<In, Out> {
  readonly job: Job<In, Out>
  readonly done: Promise<JobSummary>
  readonly #limit: number
  readonly #listener: PushListener
  readonly #run: string
  readonly #waiting = new RecordList<In>()
  #room: Deferred<void> | undefined
  #wake: (() => void) | undefined
  #ending: 'end' | 'stop' | undefined
  #refusal: { readonly error: unknown } | undefined

  /** The caller deals with `signal`, because it must not cut off records that were accepted. */
  constructor({ highWaterMark = 256, signal, ...options }: PushOptions<In, Out>, listener: PushListener = {}) {
    signal?.throwIfAborted()
    this.#limit = parseCount(highWaterMark, 'highWaterMark')
    this.#listener = listener
    this.#run = randomId(options.random)
    const commit = ({ run, count }: Position): void => {
      if (run === this.#run) listener.onDurable?.(count)
    }
    this.job = startJob({ ...options, source: { read: (_position, stopped) => this.#pages(stopped), commit } })
    this.done = this.job.done
    this.done.catch((error: unknown) => {
      this.#refusal = { error }
      this.#room?.resolve()
    })
  }

  /** Returns a promise if the producer should wait for it. Throws if the job has failed or is ending. */
  push(record: In): Promise<void> | undefined {
    if (this.#refusal !== undefined) throw this.#refusal.error
    const count = this.#waiting.push(record)
    // Records that come in one turn of the event loop make one batch.
    if (count === 1) setImmediate(() => this.#wake?.())
    if (count < this.#limit) return undefined
    this.#wake?.()
    this.#room ??= withResolvers()
    return this.#room.promise
  }

  /** Publishes all that was pushed. After `end` every partition is complete; after `stop` more may come later. */
  finish(how: 'end' | 'stop'): Promise<JobSummary> {
    this.#ending ??= how
    this.#refusal ??= { error: new UsageError({ problem: 'the writer is closed', remedy: 'Open a new one' }) }
    this.#wake?.()
    return this.done
  }

  async *#pages(stopped: AbortSignal): AsyncIterable<SourcePage<In, Position>> {
    this.#listener.onReady?.()
    for (let count = 0; !stopped.aborted && (this.#waiting.length > 0 || this.#ending === undefined); ) {
      if (this.#waiting.length === 0) {
        await new Promise<void>((wake) => (this.#wake = wake))
        continue
      }
      const records = this.#waiting.take()
      this.#room?.resolve()
      this.#room = undefined
      count += records.length
      yield { records, position: { run: this.#run, count } }
      this.#listener.onWritten?.()
    }
    if (this.#ending === 'stop') this.job.stop()
  }
}
