import { availableParallelism, hostname } from 'node:os'
import { type Clock, systemClock } from '../base/clock.js'
import { FencedError, isStorageError, MillraceError, StateError, StorageError } from '../base/errors.js'
import { differs } from '../base/json.js'
import { requestCounts } from '../base/retry.js'
import { parseCount, parseDuration } from '../base/units.js'
import { warnOfUnknownOptions } from '../base/usage.js'
import type { ExecutorFactory } from '../executors/local/local-executor.js'
import { mergeSchemas } from '../records/merge.js'
import type { Row } from '../records/schema.js'
import type { SourceDriver } from '../sources/source.js'
import { checkBadRecordPolicy } from '../stages/bad-records.js'
import { RefeedError, RefeedGuard } from '../stages/refeed-guard.js'
import { StateLog } from '../state/state-log.js'
import { Attempt, type AttemptPlan, type JobContext } from './attempt.js'
import { planBudget } from './budget.js'
import { CheckpointSchedule } from './checkpoint-schedule.js'
import { createEmitter, type JobEvent, type JobMetrics, type JobSummary, NO_SIDE_EFFECTS } from './events.js'
import {
  type Counts,
  checkSameJob,
  type JobSettings,
  type JobState,
  jobLogOf,
  jobNameOf,
  NO_COUNTS,
  type Progress,
  type Schemas,
} from './job-state.js'
import { RUN_OPTIONS, type RunOptions, type Transform } from './options.js'
import { removeOrphanWriters } from './orphans.js'
import { checkSourceOfOverwrite, checkStateOfOverwrite } from './overwrite-checks.js'
import { driverOf } from './pipeline.js'
import { beginningOf, startingPointOf } from './restart-policy.js'

// A file that keeps changing would otherwise make a run start over for ever.
const MAX_RESTARTS_FOR_CHANGES = 1
const MAX_FAILURE_LENGTH = 1000

/** A running job. */
export class Job<In = Row, Out = In> {
  /** Resolves when the input has ended, or when a continuous job has stopped and published its open files. */
  readonly done: Promise<JobSummary>
  readonly #options: RunOptions<In, Out>
  readonly #runtime: ExecutorFactory<In, Out> | undefined
  readonly #clock: Clock
  readonly #emit: (event: JobEvent) => void
  readonly #stopped = new AbortController()
  readonly #checkpoints = { count: 0, durationMs: 0, atMs: undefined as number | undefined }
  readonly #schedule: CheckpointSchedule
  #log: StateLog<JobState> | undefined
  #attempt: Attempt<In, Out> | undefined
  /** Of the attempts that have ended. */
  #sideEffects = NO_SIDE_EFFECTS

  /** @internal */
  constructor(options: RunOptions<In, Out>, runtime?: ExecutorFactory<In, Out>) {
    this.#runtime = runtime
    this.#options = options
    this.#clock = options.clock ?? systemClock
    this.#emit = createEmitter(options)
    this.#schedule = new CheckpointSchedule(this.#clock)
    const stop = (): void => this.stop(options.signal?.reason)
    if (options.signal?.aborted) stop()
    options.signal?.addEventListener('abort', stop)
    this.done = this.#run().finally(() => options.signal?.removeEventListener('abort', stop))
  }

  /** A continuous job publishes its open files and ends. A bounded one takes a checkpoint, and `done` rejects. */
  stop(reason?: unknown): void {
    this.#stopped.abort(reason)
  }

  /** Takes a checkpoint now, or straight after the one under way, instead of waiting for `checkpointEvery`. */
  checkpoint(): void {
    this.#schedule.request()
  }

  get metrics(): JobMetrics {
    const { lanes = [], files, before } = this.#attempt?.metrics ?? {}
    const source = this.#attempt?.coordinator.metrics
    const watermark = this.#log?.value.writers[0]?.watermark
    const sum = (start: number | undefined, count: (lane: (typeof lanes)[number]) => number | undefined): number =>
      lanes.reduce((total, lane) => total + (count(lane) ?? 0), start ?? 0)
    return {
      records: sum(before?.records, (lane) => lane.writer.records),
      badRecords: sum(before?.badRecords, (lane) => lane.badRecords),
      bytesRead: sum(0, (lane) => lane.bytesRead),
      totalBytes: source?.isListed && source.totalBytes > 0 ? source.totalBytes : undefined,
      filesRead: source?.filesRead ?? 0,
      filesMissing: source?.filesMissing ?? 0,
      backlogFiles: source?.backlogFiles ?? 0,
      inProgressFiles: files?.inProgressFiles ?? 0,
      pendingFiles: files?.pendingFiles ?? 0,
      finishedFiles: files?.finishedFiles ?? 0,
      finishedBytes: files?.finishedBytes ?? 0,
      checkpoints: this.#checkpoints.count,
      checkpointMs: this.#checkpoints.durationMs,
      checkpointBytes: this.#log?.entryBytes ?? 0,
      lastCheckpointAtMs: this.#checkpoints.atMs,
      watermark: watermark ?? undefined,
      requests: sum(requestCounts.requests, (lane) => lane.requests?.requests),
      retries: sum(requestCounts.retries, (lane) => lane.requests?.retries),
      bufferedBytes: files?.memoryBytes ?? 0,
    }
  }

  async #run(): Promise<JobSummary> {
    const startedMs = this.#clock.now()
    const { context, previous } = await this.#takeOver()
    const { log, options } = context
    const before = log.value.runStart !== null && log.value.isBounded ? log.value.runStart : log.value
    try {
      await this.#attemptUntilDone(context, previous)
      context.refeedGuard?.drops.forget()
      await removeOrphanWriters(options.sink, context.name, log.value, log.epoch + 1)
    } catch (error) {
      throw await this.#explain(error, log)
    }
    this.#warnOfConflicts(before, log.value)
    const since = (key: keyof Counts): number => (log.value.counts[key] ?? 0) - (before.counts[key] ?? 0)
    const { filesRead, filesMissing, bytesRead } = this.metrics
    const counts = {
      records: since('records'),
      badRecords: since('badRecords'),
      files: since('files'),
      bytes: since('bytes'),
      ...this.#sideEffects,
      droppedRecords: since('droppedRecords'),
    }
    return { ...counts, filesRead, filesMissing, bytesRead, elapsedMs: this.#clock.now() - startedMs }
  }

  /** Checks the options, and then fences whoever ran this job before. */
  async #takeOver(): Promise<{ readonly context: JobContext<In, Out>; readonly previous: JobState | undefined }> {
    const options = this.#options
    const { sink, module, random, parallelism = module ? availableParallelism() : 1 } = options
    const driver: SourceDriver<In> = driverOf(options, random)
    const warn = (message: string): void => this.#emit({ kind: 'warning', message })
    warnOfUnknownOptions('a job', options, RUN_OPTIONS, warn)
    checkBadRecordPolicy(options.onBadRecord)
    if (driver.onBadRecord !== undefined && driver.onBadRecord !== (options.onBadRecord ?? 'fail'))
      warn("A job does not use its source's onBadRecord. Give that option to the job itself.")
    this.#schedule.everyMs = parseDuration(options.checkpointEvery ?? '10 s', 'checkpointEvery (--checkpoint-every)')
    const budget = planBudget(
      options.memory ?? '512 MiB',
      Math.min(driver.maxLanes, parseCount(parallelism, 'parallelism (--parallelism)')),
      module !== undefined,
      sink.path,
    )
    const overwrites = sink.options.mode === 'overwrite'
    if (overwrites) checkSourceOfOverwrite(driver)
    const { selection, typing, input } = driver.settings
    const destination = options.state === undefined ? null : sink.path
    const settings: JobSettings = {
      output: { ...(await sink.settings()), ...selection, destination },
      typing,
      input: [input, overwrites],
      sourceIdentity: driver.identity,
    }
    const location = await jobLogOf({ ...options, destination: sink.path, fileSystem: sink.options.fileSystem })

    let previous: JobState | undefined
    const log = await StateLog.takeOver<JobState>({ ...location, random }, async (state) => {
      previous = state
      this.#stopped.signal.throwIfAborted()
      if (state !== undefined) checkSameJob(state, settings, overwrites, location.folder)
      if (state !== undefined && overwrites) checkStateOfOverwrite(driver, state)
      if (state === undefined || (state.phase === 'idle' && driver.isBounded)) await sink.checkMode()
      else await sink.checkPlainFolder()
      // A mistyped source should leave no trace at the destination.
      if (state === undefined)
        await (await driver.createCoordinator({ restore: null, lanes: 1, isBounded: driver.isBounded, warn })).prepare()
      const fresh = {
        source: null,
        schemas: {},
        counts: NO_COUNTS,
        checkpointId: 0,
        phase: 'idle',
        isBounded: driver.isBounded,
        runStart: null,
      } as const
      const empty = { ...fresh, settings, writers: [], rejects: [], committer: null, input: null, failure: null }
      return { ...empty, ...state, process: { host: hostname(), pid: process.pid }, updatedMs: this.#clock.now() }
    })
    this.#log = log
    if (
      driver.identity !== undefined &&
      previous?.source &&
      previous.settings.sourceIdentity === undefined &&
      !overwrites
    )
      warn(
        `The stored position is of a source without an identity. It is taken to be that of ${JSON.stringify(driver.identity)}.`,
      )
    const transform = driver.isBounded && this.#runtime === undefined ? options.transform : undefined
    const refeedGuard =
      transform && new RefeedGuard(transform as Transform<unknown, unknown>, location.folder, previous === undefined)
    const onCheckpoint = (durationMs: number): void => {
      const { checkpointId } = log.value
      Object.assign(this.#checkpoints, { count: this.#checkpoints.count + 1, durationMs, atMs: this.#clock.now() })
      this.#emit({
        kind: 'checkpoint',
        message: `Checkpoint ${checkpointId} is complete.`,
        checkpointId,
        metrics: this.metrics,
      })
    }
    const name = jobNameOf(options.name)
    const rest = { name, refeedGuard, runtime: this.#runtime, clock: this.#clock, stopped: this.#stopped.signal }
    return {
      context: { options, driver, log, settings, budget, schedule: this.#schedule, warn, onCheckpoint, ...rest },
      previous,
    }
  }

  async #attemptUntilDone(context: JobContext<In, Out>, previous: JobState | undefined): Promise<void> {
    const { log, driver, options } = context
    const attempt = async (plan: AttemptPlan): ReturnType<Attempt<In, Out>['run']> => {
      this.#attempt = await Attempt.create(context, plan)
      const outcome = await this.#attempt.run()
      this.#addSideEffects(this.#attempt)
      return outcome
    }
    // What a continuous run left in progress cannot be part of a run that may start over, so it is published first.
    if (
      previous?.phase === 'publishing' ||
      (previous?.phase === 'running' && !previous.isBounded && driver.isBounded)
    ) {
      this.#emit({ kind: 'resumed', message: 'Publishing what the last run had left.' })
      await attempt({ number: 0, goal: 'finish' })
      if (
        previous.isBounded &&
        options.sink.options.mode === 'overwrite' &&
        !differs(previous.settings, context.settings)
      )
        return
    }

    const { restart } = log.value
    const widened = restart && !differs(restart.settings, context.settings) ? restart.schemas : undefined
    let plan: Pick<AttemptPlan, 'runStart' | 'widened'> = { runStart: startingPointOf(context, this.#emit), widened }
    for (let number = 1, changes = 0; ; number++) {
      try {
        const outcome = await attempt({ number, goal: 'read', ...plan })
        if (outcome.kind === 'stopped') this.#stopped.signal.throwIfAborted()
        if (outcome.kind !== 'widened') return
        plan = { runStart: beginningOf(context), widened: outcome.schemas }
        await this.#guardRefeeding(context, outcome.reason)
        this.#emit({ kind: 'restarted', message: 'Later records need wider types, so the run starts over with those.' })
      } catch (error) {
        const isOwnInput = isStorageError(error, 'FILE_CHANGED') && driver.isBounded && log.value.phase !== 'publishing'
        if (error instanceof RefeedError) await this.#leaveToNewProcess(context, plan.widened, error)
        if (!isOwnInput || ++changes > MAX_RESTARTS_FOR_CHANGES) throw error
        plan = { runStart: beginningOf(context) }
        await this.#guardRefeeding(context, `${error.path} has changed`).catch((refusal: Error) =>
          this.#leaveToNewProcess(context, undefined, refusal),
        )
        this.#emit({ kind: 'restarted', message: `${error.path} has changed, so the run starts over.` })
      }
    }
  }

  async #guardRefeeding({ refeedGuard, driver, warn }: JobContext<In, Out>, reason: string): Promise<void> {
    const warning = await refeedGuard?.beforeStartingOver(reason, driver.deletesInput)
    if (warning !== undefined) warn(warning)
  }

  /** Stores that the next run has to start over, since this one's checkpoints must not be resumed, and fails. */
  async #leaveToNewProcess(context: JobContext<In, Out>, widened: Schemas | undefined, error: Error): Promise<never> {
    const { log, settings } = context
    const restart = { settings, schemas: widened ?? beginningOf(context).schemas }
    await log.append({ ...log.value, restart, failure: error.message.slice(0, MAX_FAILURE_LENGTH) })
    throw error
  }

  #addSideEffects({ coordinator, removedFiles }: Attempt<In, Out>): void {
    const { filesDeleted = 0, filesArchived = 0, filesKept = 0 } = coordinator.metrics ?? {}
    const sum = this.#sideEffects
    this.#sideEffects = {
      ...sum,
      inputsDeleted: sum.inputsDeleted + filesDeleted,
      inputsArchived: sum.inputsArchived + filesArchived,
      inputsKept: sum.inputsKept + filesKept,
      removedFiles: [...sum.removedFiles, ...removedFiles],
    }
  }

  #warnOfConflicts(before: Progress, after: Progress): void {
    const [was, is] = [before.schemas.output, after.schemas.output]
    if (
      was === undefined ||
      is === undefined ||
      before.counts.files === 0 ||
      this.#options.sink.options.mode === 'overwrite'
    )
      return
    try {
      mergeSchemas(was, is, 'error')
    } catch (error) {
      this.#emit({
        kind: 'warning',
        message: `The new files have another type than the earlier ones in ${(error as Error).message}`,
      })
    }
  }

  /** Notes a failure that the user has to correct, and reports a symptom of being fenced as that. */
  async #explain(error: unknown, log: StateLog<JobState>): Promise<unknown> {
    const isInputFault =
      error instanceof MillraceError &&
      ['MALFORMED_RECORD', 'MALFORMED_FILE', 'SCHEMA_MISMATCH', 'INVALID_USAGE'].includes(error.code)
    try {
      if (isInputFault) await log.append({ ...log.value, failure: error.message.slice(0, MAX_FAILURE_LENGTH) })
      else if (
        error instanceof StateError ||
        (error instanceof StorageError && !isStorageError(error, 'THROTTLED', 'UNAVAILABLE'))
      )
        await log.checkFence()
    } catch (reason) {
      if (reason instanceof FencedError) return reason
    }
    return error
  }
}

/** Starts a job, and gives access to it while it runs. */
export function startJob<In = Row, Out = In>(options: RunOptions<In, Out>): Job<In, Out> {
  return new Job(options)
}

/** Copies a source into a sink exactly once. Run it again after any failure, and it goes on from its last checkpoint. */
export function run<In = Row, Out = In>(options: RunOptions<In, Out>): Promise<JobSummary> {
  return startJob(options).done
}
