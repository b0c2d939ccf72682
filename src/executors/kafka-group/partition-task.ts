import { hostname } from 'node:os'
import { SerialQueue } from '../../base/concurrency.js'
import { FencedError, MalformedRecordError } from '../../base/errors.js'
import type { BadRecord } from '../../contracts/format.js'
import { type Counts, NO_COUNTS } from '../../engine/job-state.js'
import { isSettled, type PartitionState, type TableState } from '../../engine/kafka-state.js'
import type { Delivery, FetchCursor } from '../../sources/kafka/fetcher.js'
import { blocksOf, bytesOfValue, type Message, type MessageBlock } from '../../sources/kafka/messages.js'
import type { Fault } from '../../sources/kafka/values.js'
import { applyBadRecordPolicy } from '../../stages/bad-records.js'
import { StateLog } from '../../state/state-log.js'
import type { MemberContext } from './member-context.js'
import { type FileStates, PartitionFiles } from './partition-files.js'

export interface PartitionPlan {
  readonly partition: number
  /** Used if there is no state. */
  readonly startOffset: number
  readonly endOffset: number
  readonly memoryBytes: number
}

type Progress = Pick<PartitionState, 'offset' | 'maxEventTime' | 'lastMessageMs'> &
  Pick<Counts, 'records' | 'badRecords'>

/** One Kafka partition in the hands of this process. Its log is the fence: whoever takes it over last owns it. */
export class PartitionTask implements FetchCursor {
  readonly partition: number
  readonly endOffset: number
  readonly memoryBytes: number
  readonly files: PartitionFiles
  fetchOffset: number
  /** Where the partition ended at the last fetch. */
  knownEnd: number
  /** Set by a failed write, after which no checkpoint is taken. */
  failure: { readonly error: unknown } | undefined
  /** The next messages are gone from Kafka. Those before them are sound, and may be the only copy. */
  loss: Error | undefined
  readonly #context: MemberContext
  readonly #log: StateLog<PartitionState>
  readonly #path: string
  /** Whole blocks and checkpoints take turns. */
  readonly #turns = new SerialQueue()
  #progress: Progress
  #isClosed = false

  private constructor(context: MemberContext, plan: PartitionPlan, log: StateLog<PartitionState>) {
    const { offset, maxEventTime, lastMessageMs, counts } = log.value
    this.partition = plan.partition
    this.endOffset = plan.endOffset
    this.memoryBytes = plan.memoryBytes
    this.fetchOffset = offset
    this.knownEnd = offset
    this.files = new PartitionFiles(context.options, plan.partition, {
      memory: plan.memoryBytes,
      guard: () => log.checkFence(),
      onWarning: context.warn,
    })
    this.#context = context
    this.#log = log
    this.#path = `${context.cluster.url}, partition ${plan.partition}`
    this.#progress = { offset, maxEventTime, lastMessageMs, records: counts.records, badRecords: counts.badRecords }
  }

  /** Fences the last owner. Call `restore` next. */
  static async takeOver(context: MemberContext, plan: PartitionPlan): Promise<PartitionTask> {
    const nowMs = context.now()
    const files = { writer: null, compactor: null, rejects: null, isCommitted: true, touched: [] }
    const times = { checkpointMs: nowMs, lastMessageMs: nowMs, maxEventTime: null }
    const fresh = { offset: plan.startOffset, checkpointId: 0, counts: NO_COUNTS, ...files, ...times }
    const log = await StateLog.takeOver<PartitionState>(context.logs.of(plan.partition), (state) => ({
      ...fresh,
      ...state,
      group: context.group,
      isBounded: plan.endOffset < Infinity,
      process: { host: hostname(), pid: process.pid },
      isFinished: false,
      failure: null,
    }))
    return new PartitionTask(context, plan, log)
  }

  get stored(): PartitionState {
    return this.#log.value
  }

  get progress(): Progress {
    return this.#progress
  }

  get entryBytes(): number {
    return this.#log.entryBytes
  }

  /** Whether a checkpoint would say nothing new. */
  get isUnchanged(): boolean {
    return this.#progress.offset === this.stored.offset && isSettled(this.stored)
  }

  async restore(): Promise<void> {
    await this.files.restore(this.stored)
    if (this.stored.checkpointId > 0)
      this.#context.onResumed(`Resuming partition ${this.partition} at offset ${this.stored.offset}.`)
    // A first commit is what clears away the last owner's leftovers.
    await this.checkpoint()
  }

  /** Never fails: see `failure`. */
  async write({ from, fetched, loss }: Delivery<PartitionTask>): Promise<void> {
    const { cluster, options } = this.#context
    const end = options.source.isolation === 'read-uncommitted' ? fetched.highWatermark : fetched.lastStableOffset
    this.loss ??= loss
    this.knownEnd = Math.max(this.knownEnd, end)
    try {
      // Only after offsets that the user chose to skip.
      if (from > this.#progress.offset) await this.#inTurn({ bytes: Buffer.alloc(0), messages: [], nextOffset: from })
      for await (const block of blocksOf(fetched, { from, end: this.endOffset }, cluster.client, this.#path))
        await this.#inTurn(block)
    } catch (error) {
      this.failure ??= { error }
    }
  }

  /** Snapshots the files, stores that with the offset, and only then commits. The last one closes all files. */
  async checkpoint({
    isLast = false,
    table,
  }: {
    isLast?: boolean
    table?: TableState | undefined
  } = {}): Promise<void> {
    const { latenessMs, now, onStored } = this.#context
    const before = this.stored
    const checkpointId = before.checkpointId + 1
    const { durable, progress, checkpointMs } = await this.#turns.run(() => {
      if (this.failure !== undefined) throw this.failure.error
      const own = (this.#progress.maxEventTime ?? -Infinity) - latenessMs
      this.files.writer.advanceWatermark(Math.max(own, table?.watermark ?? -Infinity))
      this.#isClosed ||= isLast
      return { durable: this.files.snapshot(checkpointId, isLast), progress: this.#progress, checkpointMs: now() }
    })
    const states = await durable
    const published = [states.writer, states.compactor?.writer].flatMap((state) => state?.pending ?? [])
    const { records, badRecords, ...position } = progress
    const added = {
      records: records - before.counts.records,
      badRecords: badRecords - before.counts.badRecords,
      files: published.length,
      bytes: published.reduce((sum, file) => sum + file.handle.sizeBytes, 0),
    }
    const counts = {
      records,
      badRecords,
      files: before.counts.files + added.files,
      bytes: before.counts.bytes + added.bytes,
    }
    const isCommitted = published.length === 0 && !states.rejects?.pending.length
    const touched = this.#touched(states, checkpointId, table)
    const state = { ...before, ...position, ...states, checkpointId, checkpointMs, counts, isCommitted, touched }
    await this.#log.append(state)
    onStored(added)
    await this.files.commit(checkpointId)
    if (!isCommitted || isLast) await this.#log.append({ ...state, isCommitted: true, isFinished: isLast })
  }

  /** Being fenced shows in many ways, such as files that vanish. */
  async isFenced(): Promise<boolean> {
    return this.#log.checkFence().then(
      () => false,
      (error: unknown) => error instanceof FencedError,
    )
  }

  /** Lets go of what no checkpoint holds. Never fails. `failure` is noted for `status`. */
  async close(failure?: string): Promise<void> {
    this.#isClosed = true
    await this.#turns.run(() => this.files.abort())
    if (failure !== undefined) await this.#log.append({ ...this.stored, failure }).catch(() => {})
  }

  #touched({ writer, compactor }: FileStates, checkpointId: number, table?: TableState): PartitionState['touched'] {
    if (this.#context.options.sink.options.partitionCommit === undefined) return []
    const unseen = this.stored.touched.filter((entry) => entry.checkpointId > (table?.seen[this.partition] ?? 0))
    const buckets = new Map(unseen.map((entry) => [entry.bucket, entry]))
    for (const { bucket, createdMs } of [writer, compactor?.writer].flatMap((state) => state?.pending ?? []))
      buckets.set(bucket, {
        bucket,
        checkpointId,
        createdMs: Math.min(createdMs, buckets.get(bucket)?.createdMs ?? Infinity),
      })
    return [...buckets.values()]
  }

  #inTurn(block: MessageBlock): Promise<void> {
    return this.#turns.run(async () => {
      if (this.#isClosed || this.failure !== undefined) return
      // Noted within the turn, because part of the block may be in a writer.
      await this.#writeBlock(block).catch((error: unknown) => {
        this.failure = { error }
      })
    })
  }

  async #writeBlock({ bytes, messages, nextOffset }: MessageBlock): Promise<void> {
    const { options, rows: maker, now, onWritten } = this.#context
    const rejected: [Message, Fault][] = []
    const reject = (message: Message, fault: Fault): void => void rejected.push([message, fault])
    let { records, badRecords, maxEventTime, lastMessageMs } = this.#progress
    const origin = { topic: options.source.topic, partition: this.partition, bytes }
    for await (const rows of maker.rowsOf(messages, origin, reject)) {
      const rejectedBefore = rejected.length
      await this.files.writer.writeBatch(rows.batch, {
        schema: rows.schema,
        timestamps: rows.messages.map(({ timestampMs }) => timestampMs),
        onBadRecord: (_record, error, row) => reject(rows.messages[row]!, error),
      })
      records += rows.batch.length - (rejected.length - rejectedBefore)
      if (rows.maxEventTime > (maxEventTime ?? -Infinity)) maxEventTime = rows.maxEventTime
    }
    if (rejected.length > 0) await this.#dealWith(rejected, bytes)
    if (messages.length > 0) lastMessageMs = now()
    badRecords += rejected.length
    onWritten({ records: records - this.#progress.records, badRecords: rejected.length, bytesRead: bytes.length })
    this.#progress = { offset: nextOffset, records, badRecords, maxEventTime, lastMessageMs }
  }

  async #dealWith(rejected: [Message, Fault][], bytes: Buffer): Promise<void> {
    const { options, onBadRecord } = this.#context
    rejected.sort(([a], [b]) => a.offset - b.offset)
    const bad = rejected.map(([message, { problem, remedy, column }]): BadRecord => {
      const path = `${this.#path}, offset ${message.offset}`
      return { error: new MalformedRecordError({ path, column, problem, remedy }), raw: bytesOfValue(bytes, message) }
    })
    await applyBadRecordPolicy(options.onBadRecord, bad, (all) => this.files.quarantine(all))
    onBadRecord(bad[0]!)
  }
}
