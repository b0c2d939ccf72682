import { systemClock } from '../../base/clock.js'
import { FencedError } from '../../base/errors.js'
import type { TableCommitter } from '../../destinations/folder/folder-committer.js'
import { type PartitionState, type TableState, unpublishedOf } from '../../engine/kafka-state.js'
import type { Row } from '../../records/schema.js'
import { StateLog } from '../../state/state-log.js'
import type { WriterState } from '../../writer/writer-state.js'
import { type MemberContext, sinkOf } from './member-context.js'

const DEFAULT_IDLE_MS = 60_000

/**
 * A partition's stored state as the committer has to see it. It misses checkpoints, so the files that are new to it
 * come from `touched`. And it cannot wait for a member's commit, so files count as held until that is stored too.
 */
function viewOf(state: PartitionState, seen: number, checkpointId: number, isFinished: boolean): WriterState {
  const fresh = state.touched.filter((entry) => entry.checkpointId > seen)
  const pending = fresh.map((entry) => ({ ...entry, since: checkpointId }))
  const files = { inProgress: [], toCompact: [], pending, held: unpublishedOf({ ...state, rejects: null }) }
  return { ...state.writer, ...files, isFinished } as unknown as WriterState
}

/** Announces the table's partitions once every Kafka partition has published its part of them. */
export class TableTask {
  readonly #context: MemberContext
  #owned: { readonly log: StateLog<TableState>; committer?: TableCommitter<Row> } | undefined
  /** The oldest checkpoint's time stands in for the clock, so that a silent member holds back processing time too. */
  #asOfMs = 0

  constructor(context: MemberContext) {
    this.#context = context
  }

  /** False if another member took over meanwhile. At a bounded job's `endOffsets`, every partition is complete. */
  async commit(endOffsets?: readonly number[]): Promise<boolean> {
    try {
      await this.#commit((endOffsets ?? this.#context.cluster.layout.leaders).length, endOffsets !== undefined)
      return true
    } catch (error) {
      const reason = await this.#owned?.log.checkFence().catch((fenced: unknown) => fenced)
      await this.close()
      if (error instanceof FencedError || reason instanceof FencedError) return false
      throw error
    }
  }

  async close(): Promise<void> {
    await this.#owned?.committer?.abort()
    this.#owned = undefined
  }

  async #takeOver(): Promise<void> {
    const { options, logs } = this.#context
    const fresh = { checkpointId: 0, committer: null, seen: [], watermark: null }
    const log = await StateLog.takeOver<TableState>(logs.of('table'), (state) => state ?? fresh)
    const { schedule } = options.sink.options.clock ?? systemClock
    const sink = sinkOf(options, 'table', { compact: undefined, clock: { now: () => this.#asOfMs, schedule } })
    this.#owned = { log }
    this.#owned.committer = await sink.createCommitter({
      id: 'table',
      restore: log.value.committer ?? [],
      guard: () => log.checkFence(),
      acceptDuplicates: options.acceptDuplicates,
    })
  }

  async #commit(partitionCount: number, isEnd: boolean): Promise<void> {
    // Before the states are read, so that they are no older than what the committer has seen.
    if (this.#owned === undefined) await this.#takeOver()
    const { log, committer } = this.#owned!
    const found = await this.#context.logs.readPartitions(partitionCount)
    const states = found.filter((state): state is PartitionState => Boolean(state?.writer))
    if (states.length < found.length) return
    const checkpointId = log.value.checkpointId + 1
    const watermark = Math.max(log.value.watermark ?? -Infinity, await this.#watermarkOf(states))
    this.#asOfMs = Math.min(...states.map((state) => state.checkpointMs))
    const views = states.map((state, partition) => viewOf(state, log.value.seen[partition] ?? 0, checkpointId, isEnd))
    await log.append({
      checkpointId,
      committer: await committer!.snapshot(checkpointId, views, { watermark }),
      seen: states.map((state) => state.checkpointId),
      watermark: Number.isFinite(watermark) ? watermark : null,
    })
    await committer!.commit(checkpointId)
  }

  /** A partition is idle only if the broker has nothing more for it, so one whose member is stalled never is. */
  async #watermarkOf(states: readonly PartitionState[]): Promise<number> {
    const { cluster, latenessMs, idleMs, now } = this.#context
    const isQuiet = (state: PartitionState): boolean => now() - state.lastMessageMs >= (idleMs ?? DEFAULT_IDLE_MS)
    const ends = states.some(isQuiet) ? await cluster.offsets('end') : []
    const active = states.filter((state, partition) => !isQuiet(state) || state.offset < (ends[partition] ?? Infinity))
    const timesOf = (some: readonly PartitionState[]): number[] => some.map((state) => state.maxEventTime ?? -Infinity)
    if (active.length > 0) return Math.min(...timesOf(active)) - latenessMs
    const quietMs = idleMs === undefined ? 0 : now() - Math.max(...states.map((state) => state.lastMessageMs))
    return Math.max(...timesOf(states)) + quietMs - latenessMs
  }
}
