import { SerialQueue } from '../base/concurrency.js'
import { checkChoice } from '../base/usage.js'
import type { BadRecord } from '../contracts/format.js'
import type { SinkWriter } from '../writer/sink-writer.js'

export type BadRecordPolicy = 'fail' | 'skip' | 'quarantine'

/** Called for each bad record, which is then left out. After a crash it can be called again. Throwing fails the job. */
export type BadRecordHandler = (bad: BadRecord) => unknown

export function checkBadRecordPolicy(policy: BadRecordPolicy | BadRecordHandler | undefined): void {
  if (typeof policy !== 'function') checkChoice('onBadRecord (--on-bad-record)', policy, ['fail', 'skip', 'quarantine'])
}

/** Starts the warning that each lane gives of its first bad record. The user needs only the job's first. */
export const BAD_RECORD_NOTICE = 'Bad records are'

/** Deals with a lane's bad records as the job's policy says. */
export class BadRecordOutput {
  count = 0
  /** Opened only when it is needed, so that a job without bad records has no trace of a quarantine. */
  writer: SinkWriter<BadRecord> | undefined
  readonly #policy: BadRecordPolicy | BadRecordHandler
  readonly #openWriter: () => Promise<SinkWriter<BadRecord>>
  readonly #warn: (message: string) => void
  /** Lets `close` wait for a writer that is just being opened. */
  readonly #calls = new SerialQueue()
  #isClosed = false

  constructor(
    policy: BadRecordPolicy | BadRecordHandler | undefined,
    openWriter: () => Promise<SinkWriter<BadRecord>>,
    warn: (message: string) => void,
  ) {
    this.#policy = policy ?? 'fail'
    this.#openWriter = openWriter
    this.#warn = warn
  }

  get fails(): boolean {
    return this.#policy === 'fail'
  }

  /** Whether anything is done with the content of a bad record. */
  get keepsRecords(): boolean {
    return !this.fails && this.#policy !== 'skip'
  }

  open(): Promise<SinkWriter<BadRecord>> {
    return this.#calls.run(async () => {
      if (this.#isClosed) throw new Error('the lane is closed')
      this.writer ??= await this.#openWriter()
      return this.writer
    })
  }

  /** Resolves once the records are dealt with, so that the job may go on without them. */
  async take(bad: readonly BadRecord[]): Promise<void> {
    const policy = this.#policy
    if (bad.length === 0) return
    if (policy === 'fail') throw bad[0]!.error
    if (policy === 'quarantine') await (await this.open()).writeBatch(bad)
    if (typeof policy === 'function') for (const record of bad) await policy(record)
    const fate = typeof policy === 'function' ? 'passed to onBadRecord' : policy === 'skip' ? 'skipped' : 'quarantined'
    if (this.count === 0) this.#warn(`${BAD_RECORD_NOTICE} ${fate}. The first: ${bad[0]!.error.message}`)
    this.count += bad.length
  }

  close(): Promise<void> {
    this.#isClosed = true
    return this.#calls.run(() => this.writer?.abort())
  }
}
