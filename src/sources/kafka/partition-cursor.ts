import { withResolvers } from '../../base/concurrency.js'
import type { Json } from '../../base/json.js'
import { maxOf } from '../../records/event-time.js'
import type { SourcePosition } from '../source.js'
import { offsetAfter } from './fetch-response.js'
import type { FetchCursor, Fetched } from './fetcher.js'
import { topicUrl } from './options.js'
import type { PartitionReport, PartitionWork } from './partition-reader.js'
import type { KafkaSetup } from './setup.js'

/** Where a partition's records end in a checkpoint. */
export type PartitionPosition = {
  /** The next to copy. */
  readonly offset: number
  readonly maxEventTime: number | null
  readonly lastMessageMs: number
}

/** The job's end of one partition: passes what is fetched to the lane, and keeps the position that the lane reports. */
export class PartitionCursor implements FetchCursor, SourcePosition {
  readonly topic: string
  readonly topicId: string
  readonly partition: number
  readonly path: string
  readonly endOffset: number
  fetchOffset: number
  /** All before it is in the writer. */
  writtenOffset: number
  /** The job's, which a partition without messages follows. */
  jobWatermark = -Infinity
  /** The next messages are gone from Kafka. Those before them are sound, and may be the only copy. */
  loss: Error | undefined
  readonly #setup: KafkaSetup
  readonly #now: () => number
  #position: PartitionPosition
  /** Where the partition ended at the last fetch. */
  #knownEnd: number
  #lastFetchedMs = 0
  /** Resolves once the lane asks for work, with the way to answer; or with undefined if it has ended. */
  #request = withResolvers<((work: PartitionWork | null) => void) | undefined>()
  #isClosed = false

  constructor(
    setup: KafkaSetup,
    range: Omit<FetchCursor, 'path' | 'fetchOffset'>,
    start: PartitionPosition,
    now: () => number,
  ) {
    const { offset, maxEventTime, lastMessageMs } = start
    this.topic = range.topic
    this.topicId = range.topicId
    this.partition = range.partition
    this.path = `${topicUrl(setup.options, range.topic)}, partition ${range.partition}`
    this.endOffset = range.endOffset
    this.fetchOffset = this.writtenOffset = this.#knownEnd = offset
    this.#setup = setup
    this.#now = now
    this.#position = { offset, maxEventTime, lastMessageMs }
  }

  get backlogRecords(): number {
    return Math.max(0, (this.endOffset < Infinity ? this.endOffset : this.#knownEnd) - this.writtenOffset)
  }

  get watermark(): number {
    return Math.max((this.#position.maxEventTime ?? -Infinity) - this.#setup.latenessMs, this.jobWatermark)
  }

  /** The lane asks again once it has written all of the last work. */
  nextWork(): Promise<PartitionWork | null> {
    return new Promise(this.#request.resolve)
  }

  /** Resolves once the lane has written the messages, or has ended. Calls must not overlap. */
  async deliver(
    { from, fetched, loss }: Fetched<unknown>,
    extras: Pick<PartitionWork, 'schema' | 'batches'>,
  ): Promise<void> {
    const { topic, partition, path, endOffset: end } = this
    const isCommittedOnly = this.#setup.options.isolation !== 'read-uncommitted'
    this.#knownEnd = Math.max(this.#knownEnd, isCommittedOnly ? fetched.lastStableOffset : fetched.highWatermark)
    this.loss ??= loss
    const last = fetched.batches.at(-1)
    // Without a batch the offset has moved only if the user chose to skip lost messages.
    if (last === undefined && from <= this.writtenOffset) return
    const answer = await this.#request.promise
    if (answer === undefined || this.#isClosed) return
    this.#request = withResolvers()
    this.#lastFetchedMs = this.#now()
    answer({ topic, partition, path, stretch: { from, end }, aborted: fetched.aborted, ...extras })
    if (await this.#request.promise) this.writtenOffset = Math.max(from, Math.min(last ? offsetAfter(last) : from, end))
  }

  /** The lane has ended, so nothing is delivered any more. */
  close(): void {
    this.#isClosed = true
    this.#request.resolve(undefined)
    // Its thread goes on with other lanes, and would keep the request for ever.
    void this.#request.promise.then((answer) => answer?.(null))
  }

  report(report: Json): void {
    const { offset, maxEventTime, hasMessages } = report as PartitionReport
    const before = this.#position
    this.#position = {
      offset,
      maxEventTime: maxOf(before.maxEventTime ?? undefined, maxEventTime ?? undefined) ?? null,
      lastMessageMs: hasMessages ? this.#lastFetchedMs : before.lastMessageMs,
    }
  }

  snapshot(): PartitionPosition {
    return this.#position
  }
}
