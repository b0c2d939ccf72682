import { systemClock } from '../../base/clock.js'
import { FencedError } from '../../base/errors.js'
import {
  type CheckpointFiles,
  checkpointFilesOf,
  type DataFile,
  dataFilesOf,
} from '../../destinations/checkpoint-files.js'
import type { Committer } from '../../destinations/destination.js'
import type { CommitterState } from '../../destinations/folder/committer-state.js'
import { fencedOr } from '../../engine/failures.js'
import { jobNameOf } from '../../engine/job-location.js'
import type { CommitterTaskState, JobPartition, PartitionState } from '../../engine/kafka-state.js'
import { unlistedOf, unpublishedOf } from '../../engine/kafka-state.js'
import { Task } from '../../engine/task.js'
import { StateLog } from '../../state/state-log.js'
import type { MemberContext } from './member-context.js'
import { taskDestination } from './member-context.js'

const DEFAULT_IDLE_MS = 60_000

type Begun = JobPartition & { readonly state: PartitionState }

/**
 * Commits the files of all Kafka partitions to a table, or announces a folder's partitions once each has published its
 * part of them. It is a task without writers: the files of its checkpoints are those that the partitions' logs tell of.
 */
export class CommitterTask {
  readonly #context: MemberContext
  #log: StateLog<CommitterTaskState> | undefined
  #committer: Committer | undefined
  #task: Task<CommitterTaskState, CommitterState> | undefined
  /** The oldest checkpoint's time stands in for the clock, so that a silent member holds back processing time too. */
  #asOfMs = 0

  constructor(context: MemberContext) {
    this.#context = context
  }

  /** False if another member took over meanwhile. At the end of a bounded job, every partition is complete. */
  async commit(isEnd = false): Promise<boolean> {
    try {
      // Before the states are read, so that they are no older than what the committer has seen.
      this.#task ??= await this.#takeOver()
      await (this.#context.listsFiles ? this.#list(this.#task) : this.#announce(this.#task, isEnd))
      return true
    } catch (error) {
      const reason = this.#log ? await fencedOr(this.#log, error) : error
      await this.close()
      if (reason instanceof FencedError) return false
      throw error
    }
  }

  async close(): Promise<void> {
    await this.#committer?.abort()
    this.#log = this.#committer = this.#task = undefined
  }

  async #takeOver(): Promise<Task<CommitterTaskState, CommitterState>> {
    const { options, logs } = this.#context
    const fresh = { checkpointId: 0, committer: null, seen: {}, watermark: null }
    const log = await StateLog.takeOver<CommitterTaskState>(logs.of('table'), (state) => state ?? fresh)
    const { schedule } = options.sink.options.clock ?? systemClock
    const destination = taskDestination(this.#context, 'table', {
      compact: undefined,
      clock: { now: () => this.#asOfMs, schedule },
    })
    this.#log = log
    this.#committer = await destination.openCommitter({
      id: 'table',
      marker: `kafka-${jobNameOf(options.name)}`,
      onWarning: this.#context.shell.warn,
      restore: log.value.committer ?? undefined,
      guard: () => log.checkFence(),
      acceptDuplicates: options.acceptDuplicates,
    })
    return new Task(log, this.#committer, log.value.checkpointId)
  }

  async #list(task: Task<CommitterTaskState, CommitterState>): Promise<void> {
    const { logs } = this.#context
    const before = task.log.value
    const partitions = await logs.listPartitions()
    const listed = { ...before.listed }
    const published = (await logs.readPartitions(partitions)).flatMap((state, index) => {
      const { key } = partitions[index]!
      const ready = (state ? unlistedOf(state, key, before) : []).filter(
        ({ checkpointId }) => state!.isCommitted || checkpointId < state!.checkpointId,
      )
      if (ready.length > 0) listed[key] = ready.at(-1)!.checkpointId
      return ready.flatMap((files) => dataFilesOf({ ...files, schema: null }))
    })
    const store = (files: readonly DataFile[]): Promise<void> =>
      task.checkpoint(async (checkpointId) => ({
        files: () => ({
          ...checkpointFilesOf(checkpointId, []),
          pending: files.map((file) => ({ ...file, since: checkpointId })),
          input: 'flowing',
        }),
        toState: (committer) => ({ ...before, checkpointId, committer, listed }),
      }))
    if (published.length > 0 || before.committer === null) await store(published)
    // Stores that the commit is complete, and which table it went into.
    if (task.log.value.committer?.table?.plans.length) await store([])
  }

  async #announce(task: Task<CommitterTaskState, CommitterState>, isEnd: boolean): Promise<void> {
    const { logs, shared, cluster, endOffsets, now } = this.#context
    const before = task.log.value
    const isLive = (each: JobPartition): boolean => cluster.layout.get(each.topic)?.id === each.topicId
    const partitions = shared.partitions.filter((each) => !isLive(each) || (endOffsets?.has(each.key) ?? true))
    const states = await logs.readPartitions(partitions)
    if (partitions.some((each, index) => isLive(each) && !states[index]?.writer)) return
    const begun = partitions.flatMap((each, index) => (states[index]?.writer ? { ...each, state: states[index] } : []))
    // The finished partitions of a topic that was deleted or left out get no more checkpoints.
    const active = begun.filter((each) => isLive(each) || !each.state.isFinished)
    const watermark = Math.max(before.watermark ?? -Infinity, await this.#watermarkOf(active))
    this.#asOfMs = active.length === 0 ? now() : Math.min(...active.map(({ state }) => state.checkpointMs))
    const files: CheckpointFiles = {
      pending: [],
      small: [],
      writers: [],
      // It misses checkpoints of the partitions, so they keep a list of the buckets that it has yet to see.
      added: begun.flatMap(({ key, state }) =>
        state.touched.filter((entry) => entry.checkpointId > (before.seen[key] ?? 0)),
      ),
      // Rejected records lie outside the data, so they hold back none of its partitions.
      unpublished: begun.flatMap(({ state }) => unpublishedOf({ ...state, rejects: null })),
      schema: begun.flatMap(({ state }) => state.writer!.schema ?? [])[0] ?? null,
      watermark,
      input: isEnd ? 'ended' : 'flowing',
    }
    const seen = { ...before.seen, ...Object.fromEntries(begun.map(({ key, state }) => [key, state.checkpointId])) }
    await task.checkpoint(async (checkpointId) => ({
      files: () => files,
      toState: (committer) => ({
        checkpointId,
        committer,
        seen,
        watermark: Number.isFinite(watermark) ? watermark : null,
      }),
    }))
  }

  /** A partition is idle only if the broker has nothing more for it, so one whose member is stalled never is. */
  async #watermarkOf(partitions: readonly Begun[]): Promise<number> {
    const { cluster, options, now } = this.#context
    const { latenessMs, idleMs } = options.source.setup
    if (partitions.length === 0) return -Infinity
    const isQuiet = ({ state }: Begun): boolean => now() - state.lastMessageMs >= (idleMs ?? DEFAULT_IDLE_MS)
    const ends = partitions.some(isQuiet) ? await cluster.offsets('end') : undefined
    const busy = partitions.filter(
      (each) => !isQuiet(each) || each.state.offset < (ends?.get(each.topic)?.[each.partition] ?? Infinity),
    )
    const timesOf = (some: readonly Begun[]): number[] => some.map(({ state }) => state.maxEventTime ?? -Infinity)
    if (busy.length > 0) return Math.min(...timesOf(busy)) - latenessMs
    const quietMs = idleMs === undefined ? 0 : now() - Math.max(...partitions.map(({ state }) => state.lastMessageMs))
    return Math.max(...timesOf(partitions)) + quietMs - latenessMs
  }
}
