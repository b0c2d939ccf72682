import type { Json } from '../base/json.js'
import { checkpointFilesOf } from '../destinations/checkpoint-files.js'
import type { Committer } from '../destinations/destination.js'
import type { CommitterState } from '../destinations/folder/committer-state.js'
import type { SourcePosition } from '../sources/source.js'
import type { StateLog } from '../state/state-log.js'
import type { WriterState } from '../writer/writer-state.js'
import type { Executor } from './executor.js'
import type { LaneMetrics } from './metrics.js'
import { addLaneMetrics, NO_METRICS } from './metrics.js'
import { Task } from './task.js'
import type { Counts, TaskFiles } from './task-state.js'
import { addCounts, openFilesOf, writersOf } from './task-state.js'
import type { Schemas } from './widening.js'

/** One checkpoint of a task with lanes. */
export type Checkpoint = TaskFiles & { readonly checkpointId: number; readonly source: Json; readonly counts: Counts }

export interface CheckpointOptions<State> {
  /** Close all files first. With `ended` no later run adds to the input, so every partition is complete. */
  readonly finish?: 'paused' | 'ended' | undefined
  /** Everything was published by the last checkpoint, and this one only stores that. */
  readonly isAfterFinish?: boolean | undefined
  /** The run may still start over, so the source must keep all its input. */
  readonly mayStartOver?: boolean | undefined
  /** Sees each lane's schemas before anything is stored, and may throw. Returns `CheckpointFiles.isConverted`. */
  review?(schemas: readonly Schemas[]): boolean
  toState(checkpoint: Checkpoint): State
}

export interface LaneTaskParts<State extends Json> {
  readonly log: StateLog<State>
  readonly executor: Pick<Executor, 'checkpoint' | 'metrics'>
  readonly source: SourcePosition
  readonly committer: Committer | undefined
  /** What the lanes go on from. */
  readonly start: Pick<Checkpoint, 'checkpointId' | 'counts'>
}

/** A task that copies a source through lanes: it ties their files to the source's position. */
export class LaneTask<State extends Json> {
  readonly #parts: LaneTaskParts<State>
  readonly #task: Task<State, CommitterState>
  /** The counts at the start, and the files since. The lanes count their records themselves. */
  #counts: Counts

  constructor(parts: LaneTaskParts<State>) {
    this.#parts = parts
    this.#task = new Task(parts.log, parts.committer, parts.start.checkpointId)
    this.#counts = parts.start.counts
  }

  /** Since it started. */
  get metrics(): LaneMetrics {
    const { executor, committer } = this.#parts
    return addLaneMetrics([...executor.metrics, ...(committer ? [{ ...NO_METRICS, writer: committer.metrics }] : [])])
  }

  async checkpoint({ finish, isAfterFinish, mayStartOver, review, toState }: CheckpointOptions<State>): Promise<void> {
    const { executor, source } = this.#parts
    let stored: Checkpoint | undefined
    await this.#task.checkpoint(async (checkpointId) => {
      const request = { checkpointId, watermark: source.watermark, finish: finish !== undefined && !isAfterFinish }
      const taken = await executor.checkpoint(request)
      const lanes = taken.map(([, lane]) => lane)
      for (const { report } of lanes) if (report !== null) source.report(report)
      const isConverted = review?.(lanes.map((lane) => lane.schemas))
      const position = source.snapshot(checkpointId)
      const [writers, rejects] = [lanes.map((lane) => lane.writer), lanes.flatMap((lane) => lane.rejects ?? [])]
      return {
        files: () => ({ ...checkpointFilesOf(checkpointId, writers, finish === 'ended'), isConverted }),
        toState: (committer) => {
          this.#countFiles(checkpointId, writersOf({ writers, rejects: [], committer }))
          stored = {
            checkpointId,
            source: position,
            writers,
            rejects,
            committer,
            counts: addCounts([this.#counts, ...lanes]),
          }
          return toState(stored)
        },
        publish: async () => void (await Promise.all(taken.map(([lane]) => lane.commit(checkpointId)))),
      }
    }, !isAfterFinish)
    if (isAfterFinish) return
    // Every record that was read before the oldest open file was begun is in a finished one.
    const oldestMs = openFilesOf(stored!).reduce((oldest, file) => Math.min(oldest, file.createdMs), Infinity)
    await source.commit?.(stored!.checkpointId, mayStartOver ? -Infinity : oldestMs)
  }

  #countFiles(checkpointId: number, writers: readonly WriterState[]): void {
    const added = writers.flatMap(({ pending }) => pending.filter((file) => file.since === checkpointId))
    const bytes = added.reduce((sum, file) => sum + file.handle.sizeBytes, 0)
    this.#counts = addCounts([this.#counts, { files: added.length, bytes }])
  }
}
