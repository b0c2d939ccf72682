import type { Clock } from '../base/clock.js'
import { systemClock } from '../base/clock.js'
import { parseDuration } from '../base/units.js'
import { checkBadRecordPolicy } from '../destinations/bad-records.js'
import type { Row } from '../records/schema.js'
import { CheckpointSchedule } from './checkpoint-schedule.js'
import type { JobEvent, JobSummary, SideEffects } from './events.js'
import { createEmitter, NO_SIDE_EFFECTS } from './events.js'
import type { CheckpointMetrics, JobMetrics, RunMetrics } from './metrics.js'
import { jobMetricsOf, NO_METRICS } from './metrics.js'
import type { JobDefinition, RunOptions } from './options.js'
import type { Counts } from './task-state.js'

/** What a job gives the run that does its work. */
export interface JobShell {
  readonly clock: Clock
  readonly stopped: AbortSignal
  readonly schedule: CheckpointSchedule
  emit(event: JobEvent): void
  warn(message: string): void
  /** Times and reports a checkpoint. `describe` is asked afterwards, and is told how many this process has taken. */
  timeCheckpoint(take: () => Promise<void>, describe: (count: number) => { id: number; scope?: string }): Promise<void>
}

/** The tasks of a job in this process: the one task of a file job, or those of some Kafka partitions. */
export interface JobRun {
  /** Resolves with what this run has added. */
  run(): Promise<Counts & Partial<SideEffects>>
  readonly metrics: RunMetrics | undefined
}

/** A running job. */
export class Job<In = Row, Out = In> {
  /** Resolves when the input has ended, or when a continuous job has stopped and published its open files. */
  readonly done: Promise<JobSummary>
  /** @internal */
  protected work: JobRun | undefined
  readonly #stopped = new AbortController()
  readonly #schedule: CheckpointSchedule
  #checkpoints: CheckpointMetrics = { checkpoints: 0, checkpointMs: 0, lastCheckpointAtMs: undefined }

  /** @internal */
  constructor(options: Omit<RunOptions<In, Out>, 'source'>, createRun: (shell: JobShell) => JobRun | Promise<JobRun>) {
    const { signal, clock = systemClock } = options
    const stop = (): void => this.stop(signal?.reason)
    if (signal?.aborted) stop()
    signal?.addEventListener('abort', stop)
    this.#schedule = new CheckpointSchedule(clock)
    const shell = this.#createShell(clock, createEmitter(options))
    this.done = this.#run(options, shell, createRun).finally(() => signal?.removeEventListener('abort', stop))
  }

  /** A continuous job publishes its open files and ends. A bounded one takes a checkpoint, and `done` rejects. */
  stop(reason?: unknown): void {
    this.#stopped.abort(reason)
  }

  /** Takes a checkpoint now, or straight after the one under way, instead of waiting for `checkpointEvery`. */
  checkpoint(): void {
    this.#schedule.request()
  }

  /** Of a Kafka job, these are of this process alone. */
  get metrics(): JobMetrics {
    return jobMetricsOf(this.work?.metrics ?? { lanes: NO_METRICS }, this.#checkpoints)
  }

  async #run(
    { onBadRecord, checkpointEvery }: Pick<JobDefinition, 'onBadRecord' | 'checkpointEvery'>,
    shell: JobShell,
    createRun: (shell: JobShell) => JobRun | Promise<JobRun>,
  ): Promise<JobSummary> {
    const startedMs = shell.clock.now()
    checkBadRecordPolicy(onBadRecord)
    this.#schedule.everyMs = parseDuration(checkpointEvery ?? '10 s', 'checkpointEvery (--checkpoint-every)')
    this.work = await createRun(shell)
    const { records, badRecords, files, bytes, ...sideEffects } = await this.work.run()
    const { filesRead, filesMissing, bytesRead } = this.metrics
    const input = { filesRead, filesMissing, bytesRead, elapsedMs: shell.clock.now() - startedMs }
    return { records, badRecords, files, bytes, ...NO_SIDE_EFFECTS, ...sideEffects, ...input }
  }

  #createShell(clock: Clock, emit: (event: JobEvent) => void): JobShell {
    return {
      clock,
      emit,
      stopped: this.#stopped.signal,
      schedule: this.#schedule,
      warn: (message) => emit({ kind: 'warning', message }),
      timeCheckpoint: async (take, describe) => {
        const startedMs = clock.now()
        await take()
        const [checkpoints, nowMs] = [this.#checkpoints.checkpoints + 1, clock.now()]
        this.#checkpoints = { checkpoints, checkpointMs: nowMs - startedMs, lastCheckpointAtMs: nowMs }
        const { id, scope = '' } = describe(checkpoints)
        emit({
          kind: 'checkpoint',
          message: `Checkpoint ${id} is complete${scope}.`,
          checkpointId: id,
          metrics: this.metrics,
        })
      },
    }
  }
}
