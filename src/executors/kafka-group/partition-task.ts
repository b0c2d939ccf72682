import type { Json } from '../../base/json.js'
import type { Committer } from '../../destinations/destination.js'
import { isInputFault, storeFailure } from '../../engine/failures.js'
import type { CommitterTaskState, JobPartition, PartitionState } from '../../engine/kafka-state.js'
import { isSettled, taskOfPartition, unlistedOf } from '../../engine/kafka-state.js'
import type { Lane, LaneSpec } from '../../engine/lane.js'
import { soleLaneHost } from '../../engine/lane.js'
import type { Checkpoint, LaneTaskParts } from '../../engine/lane-task.js'
import { LaneTask } from '../../engine/lane-task.js'
import type { LaneMetrics } from '../../engine/metrics.js'
import { NO_METRICS } from '../../engine/metrics.js'
import type { Counts } from '../../engine/task-state.js'
import { countsSince, NO_COUNTS, thisProcess, writersOf } from '../../engine/task-state.js'
import type { Fetched } from '../../sources/kafka/fetcher.js'
import type { PartitionPosition } from '../../sources/kafka/partition-cursor.js'
import { PartitionCursor } from '../../sources/kafka/partition-cursor.js'
import { StateLog } from '../../state/state-log.js'
import type { WriterState } from '../../writer/writer-state.js'
import type { LanePool } from './lane-pool.js'
import type { MemberContext } from './member-context.js'
import { taskDestination } from './member-context.js'

export interface PartitionPlan extends JobPartition {
  readonly endOffset: number
  readonly memoryBytes: number
}

/** One Kafka partition in the hands of this process. Its log is the fence: whoever takes it over last owns it. */
export class PartitionTask {
  readonly plan: PartitionPlan
  readonly log: StateLog<PartitionState>
  readonly cursor: PartitionCursor
  /** Set when the lane has failed. */
  failure: { readonly error: unknown } | undefined
  readonly #context: MemberContext
  readonly #countsBefore: Counts
  #opened: Awaited<ReturnType<LanePool['open']>> | undefined
  #committer: Committer | undefined
  #task: LaneTask<PartitionState> | undefined
  #running: Promise<void> | undefined

  private constructor(context: MemberContext, plan: PartitionPlan, log: StateLog<PartitionState>) {
    this.plan = plan
    this.log = log
    this.cursor = new PartitionCursor(context.options.source.setup, plan, log.value, context.now)
    this.#context = context
    this.#countsBefore = log.value.counts
  }

  /** Fences the last owner. Call `restore` next. */
  static async takeOver(context: MemberContext, plan: PartitionPlan): Promise<PartitionTask> {
    const nowMs = context.now()
    const files = { writer: null, compactor: null, rejects: null, isCommitted: true, touched: [] }
    const times = { checkpointMs: nowMs, lastMessageMs: nowMs, maxEventTime: null }
    const fresh = { offset: plan.startOffset, checkpointId: 0, counts: NO_COUNTS, ...files, ...times }
    const committer = context.listsFiles ? await StateLog.read<CommitterTaskState>(context.logs.of('table')) : undefined
    const log = await StateLog.takeOver<PartitionState>(context.logs.of(plan.key), (state) => ({
      ...fresh,
      ...state,
      // If this log is lost or outdated, the committer would take new files for ones that it has had.
      checkpointId: Math.max(state?.checkpointId ?? 0, committer?.listed?.[plan.key] ?? 0),
      group: context.group,
      isBounded: plan.endOffset < Infinity,
      process: thisProcess(),
      isFinished: false,
      failure: null,
    }))
    return new PartitionTask(context, plan, log)
  }

  get stored(): PartitionState {
    return this.log.value
  }

  /** What its stored checkpoints have added. */
  get added(): Counts {
    return countsSince(this.#countsBefore, this.stored.counts)
  }

  get metrics(): LaneMetrics {
    return this.#task?.metrics ?? NO_METRICS
  }

  get thread(): number {
    return this.#opened!.thread
  }

  /** Whether a checkpoint would say nothing new. */
  get isUnchanged(): boolean {
    return this.cursor.writtenOffset === this.stored.offset && isSettled(this.stored)
  }

  async restore(): Promise<void> {
    const { options, shell, shared, pool } = this.#context
    const { log, cursor, plan } = this
    const { acceptDuplicates = false, source, sink } = options
    const { partitionCommit } = sink.options
    // The trigger still closes and merges files as the watermark passes. Announcing them needs all partitions.
    const destination = taskDestination(this.#context, plan.key, {
      partitionCommit: sink.options.compact ? partitionCommit && { ...partitionCommit, policies: [] } : undefined,
    })
    const { writers, rejects, committer } = taskOfPartition(log.value)
    const guard = (): Promise<void> => log.checkFence()
    const spec: LaneSpec = {
      id: 'records',
      rejectsId: 'rejects',
      writers,
      rejects,
      // A crashed run may have begun to quarantine without a checkpoint that says so.
      hadRejects: (await (await destination.setUp()).area.writerIds()).includes('rejects'),
      workFolder: destination.workFolder,
      discardUnpublished: false,
      acceptDuplicates,
      isBounded: source.isBounded,
      memoryBytes: plan.memoryBytes,
      onWidening: 'new-files',
    }
    const nextWork = (): Promise<unknown> => cursor.nextWork()
    this.#opened = await pool.open(
      spec,
      soleLaneHost({ guard, nextWork, warn: shell.warn, shareSchema: shared.shareSchema.bind(shared) }),
    )
    const { lane } = this.#opened
    const committing = {
      id: 'compactor',
      restore: committer ?? undefined,
      bounded: source.isBounded,
      acceptDuplicates,
      guard,
    }
    // All partitions' files go into a table together, through the job's committer.
    this.#committer = this.#context.listsFiles ? undefined : await destination.openCommitter(committing)
    this.#task = new LaneTask({
      log,
      executor: soleLane(lane),
      source: cursor,
      committer: this.#committer,
      start: log.value,
    })
    if (log.value.checkpointId > 0)
      shell.emit({
        kind: 'resumed',
        message: `Resuming partition ${plan.partition} of ${plan.topic} at offset ${log.value.offset}.`,
      })
    // A writer deletes what the last owner has staged only at its first commit.
    await this.checkpoint()
    const schemas = { source: shared.record.schema ?? undefined, output: shared.record.outputSchema ?? undefined }
    const fail = (error: unknown): void => {
      this.failure = { error }
    }
    this.#running = lane
      .run({ schemas, isFixed: true })
      .then(() => {}, fail)
      .finally(() => cursor.close())
  }

  /** Never fails: see `failure`. */
  deliver(delivery: Fetched<unknown>): Promise<void> {
    const { batches } = delivery.fetched
    // Sending a view to another thread would copy the broker's whole answer, with all its partitions.
    const own = this.thread === 0 ? batches : batches.map((batch) => new Uint8Array(batch))
    return this.cursor.deliver(delivery, { batches: own, schema: this.#context.shared.record.schema ?? undefined })
  }

  /** `announced` is what the job's committer had stored when it was last read. The last checkpoint closes all files. */
  async checkpoint({
    isLast = false,
    announced,
  }: {
    isLast?: boolean
    announced?: CommitterTaskState | undefined
  } = {}): Promise<void> {
    if (isLast) await this.#opened!.lane.stop().then(() => this.#running)
    if (this.failure !== undefined) throw this.failure.error
    const checkpointMs = this.#context.now()
    this.cursor.jobWatermark = announced?.watermark ?? -Infinity
    await this.#task!.checkpoint({
      finish: isLast ? 'ended' : undefined,
      toState: (checkpoint) => {
        const { checkpointId, counts, source, writers, rejects, committer } = checkpoint
        const files = { writer: writers[0]!, rejects: rejects[0] ?? null, compactor: committer }
        const isCommitted = writersOf(checkpoint).every(({ pending }) => pending.length === 0)
        const touched = this.#touched(checkpoint, announced)
        return {
          ...this.stored,
          ...(source as PartitionPosition),
          ...files,
          checkpointId,
          checkpointMs,
          counts,
          isCommitted,
          touched,
          unlisted: this.#unlisted(writers[0]!, announced),
        }
      },
    })
    // The job's committer cannot wait for this commit, so it has to read that it is complete.
    if (!this.stored.isCommitted || isLast)
      await this.log.append({ ...this.stored, isCommitted: true, isFinished: isLast })
  }

  /** Lets go of what no checkpoint holds. Never fails. A `failure` of the input is noted for `status`. */
  async close(failure?: unknown): Promise<void> {
    this.cursor.close()
    await Promise.all([this.#opened?.close(), this.#committer?.abort()])
    if (isInputFault(failure)) await storeFailure(this.log, failure).catch(() => {})
  }

  #unlisted(
    { checkpointId, pending, schemas }: WriterState,
    announced: CommitterTaskState | undefined,
  ): PartitionState['unlisted'] {
    if (!this.#context.listsFiles) return undefined
    const waiting = unlistedOf(this.stored, this.plan.key, announced)
    return pending.length === 0 ? waiting : [...waiting, { checkpointId, pending, schemas }]
  }

  #touched(checkpoint: Checkpoint, announced: CommitterTaskState | undefined): PartitionState['touched'] {
    if (this.#context.options.sink.options.partitionCommit === undefined) return []
    const { checkpointId } = checkpoint
    const unseen = this.stored.touched.filter((entry) => entry.checkpointId > (announced?.seen[this.plan.key] ?? 0))
    const buckets = new Map(unseen.map((entry) => [entry.bucket, entry]))
    for (const { bucket, createdMs } of writersOf({ ...checkpoint, rejects: [] }).flatMap(({ pending }) => pending))
      buckets.set(bucket, {
        bucket,
        checkpointId,
        createdMs: Math.min(createdMs, buckets.get(bucket)?.createdMs ?? Infinity),
      })
    return [...buckets.values()]
  }
}

function soleLane(lane: Lane): LaneTaskParts<Json>['executor'] {
  return {
    checkpoint: async (request) => [[lane, await lane.checkpoint(request)]],
    get metrics() {
      return [lane.metrics]
    },
  }
}
