import { parentOf } from '../../base/paths.js'
import { requestCounts } from '../../base/retry.js'
import { parseSize } from '../../base/units.js'
import type { FileSink } from '../../destinations/file-sink.js'
import type { Lane } from '../../engine/lane.js'
import { soleLaneHost } from '../../engine/lane.js'
import type { LaneMetrics } from '../../engine/metrics.js'
import type { AnyJob } from '../../engine/options.js'
import { pipelineOf } from '../../engine/pipeline.js'
import type { Schemas } from '../../engine/widening.js'
import { reseal } from '../../state/seal.js'
import type { PartInfo } from '../../writer/rolling.js'
import type { WriterState } from '../../writer/writer-state.js'
import { LocalLane } from '../local/local-lane.js'
import type { Announcement, Assignment, TaskResult } from './protocol.js'

/** A task has finished but its job has not, so restoring its state must publish nothing yet. */
function heldBack(state: WriterState): WriterState {
  return reseal(state, {
    isFinished: false,
    pending: [],
    held: state.pending.map(({ since: _since, ...file }) => file),
  })
}

/** The reading and writing of one task attempt, with a writer of its own. It closes its files and never publishes them. */
export class QueueTask {
  readonly #job: AnyJob
  readonly #id: string
  readonly #requestsBefore = { ...requestCounts }
  /** These lie outside the writer's folder, so removing the writer does not delete them. */
  readonly #filesToCompact: string[] = []
  #lane: Lane | undefined
  #isCancelled = false

  constructor(job: AnyJob, id: string) {
    this.#job = job
    this.#id = id
  }

  get metrics(): LaneMetrics | undefined {
    const since = (key: keyof typeof requestCounts): number => requestCounts[key] - this.#requestsBefore[key]
    return this.#lane && { ...this.#lane.metrics, requests: { requests: since('requests'), retries: since('retries') } }
  }

  /** Undefined if it was cancelled. */
  async run(
    assignment: Assignment,
    memoryBytes: number,
    onFixed: (schemas: Schemas) => void,
  ): Promise<TaskResult | undefined> {
    const id = this.#id
    const splits = [...assignment.splits]
    const warnings = new Set<string>()
    const fresh = { writers: [], rejects: [], discardUnpublished: false, acceptDuplicates: false }
    const lane = await LocalLane.open(
      pipelineOf({ ...this.#job, sink: await this.#watchedSink() }),
      // A run that starts over gets new threads, and so a transform that remembers nothing.
      { ...fresh, id, rejectsId: `${id}-rejects`, isBounded: true, memoryBytes, onWidening: 'start-over' },
      // The writer is new, so it fences nobody and needs no guard.
      soleLaneHost({
        nextWork: async () => splits.shift() ?? null,
        fix: async (schemas) => void onFixed(schemas),
        warn: (message) => void warnings.add(message),
      }),
    )
    this.#lane = lane
    try {
      if (this.#isCancelled) return undefined
      const { widened } = await lane.run({ schemas: assignment.schemas, isFixed: assignment.isFixed })
      if (this.#isCancelled) return undefined
      if (widened !== undefined) return { kind: 'widened', schemas: widened }
      const { writer, rejects, ...rest } = await lane.checkpoint({
        checkpointId: 0,
        watermark: -Infinity,
        finish: true,
      })
      const metrics = { ...this.metrics!, writer: { ...lane.metrics.writer, memoryBytes: 0 } }
      const states = { writer: heldBack(writer), rejects: rejects && heldBack(rejects) }
      return { kind: 'written', ...rest, ...states, metrics, warnings: [...warnings] }
    } finally {
      await lane.close()
    }
  }

  async cancel(): Promise<void> {
    this.#isCancelled = true
    await this.#lane?.stop()
  }

  /** Deletes all that it wrote. Only for an attempt whose result has never left this worker, and so is in no checkpoint. */
  async discard(): Promise<void> {
    const { sink, onBadRecord } = this.#job
    const { fileSystem, area } = await sink.setUp()
    for (const path of this.#filesToCompact) await fileSystem.delete(path)
    if (this.#filesToCompact.length > 0) await fileSystem.deleteEmptyFolder?.(area.compacting)
    if (onBadRecord === 'quarantine') await sink.removeWriter(`${this.#id}-rejects`)
    await sink.removeWriter(this.#id)
  }

  async #watchedSink(): Promise<FileSink<unknown>> {
    const { sink } = this.#job
    const { compact, listener } = sink.options
    if (!compact) return sink
    const { area } = await sink.setUp()
    const onFileOpened = (file: PartInfo): void => {
      if (parentOf(file.path) === area.compacting) this.#filesToCompact.push(file.path)
      listener?.onFileOpened?.(file)
    }
    return sink.with({ listener: { ...listener, onFileOpened } })
  }
}

/** What `TaskThread` calls on its thread: the tasks of one job, one at a time. */
export function threadHandlers(
  load: (announcement: Announcement) => Promise<AnyJob>,
  onFixed: (schemas: Schemas) => void,
): Record<string, (...args: never[]) => unknown> {
  let job: AnyJob
  let task: QueueTask | undefined
  return {
    async load(announcement: Announcement) {
      job = await load(announcement)
    },
    run(id: string, assignment: Assignment, memoryBytes: number) {
      task = new QueueTask(job, id)
      const limitBytes = Math.min(memoryBytes, parseSize(job.sink.options.memory ?? Infinity, 'memory'))
      return task.run(assignment, limitBytes, onFixed)
    },
    metrics: () => task?.metrics,
    cancel: () => task?.cancel(),
    discard: () => task?.discard(),
  }
}
