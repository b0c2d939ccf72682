import { availableParallelism } from 'node:os'
import { FencedError, isStorageError, StateError, StorageError } from '../base/errors.js'
import { parseCount } from '../base/units.js'
import type { Destination } from '../destinations/destination.js'
import { destinationOf } from '../destinations/sink-destination.js'
import { mergeSchemas } from '../records/merge.js'
import type { SourceDriver } from '../sources/source.js'
import { RefeedError, RefeedGuard } from '../stages/refeed-guard.js'
import { StateLog } from '../state/state-log.js'
import type { RunContext } from './attempt.js'
import { Attempt } from './attempt.js'
import { planBudget } from './budget.js'
import type { SideEffects } from './events.js'
import { NO_SIDE_EFFECTS } from './events.js'
import type { ExecutorFactory } from './executor.js'
import { fencedOr, isInputFault, storeFailure } from './failures.js'
import type { JobRun, JobShell } from './job.js'
import { jobFolderOf, jobNameOf } from './job-location.js'
import type { JobSettings, JobState, Progress } from './job-state.js'
import type { RunMetrics } from './metrics.js'
import type { AnyRunOptions } from './options.js'
import { removeOrphanWriters } from './orphans.js'
import { checkSourceOfOverwrite, checkStateOfOverwrite } from './overwrite-checks.js'
import type { Pipeline } from './pipeline.js'
import { driverOf } from './pipeline.js'
import type { Outcome, Step } from './restart-policy.js'
import { RestartPolicy } from './restart-policy.js'
import { checkSameJob, outputSettingsOf } from './settings.js'
import type { Counts } from './task-state.js'
import { countsSince, NO_COUNTS, thisProcess } from './task-state.js'
import { TypesWidened } from './widening.js'

/** A job that is one task: takes its log over, and makes attempts until the restart policy has no further step. */
export class SingleTaskRun<In, Out> implements JobRun {
  readonly #shell: JobShell
  readonly #options: AnyRunOptions<In, Out>
  readonly #driver: SourceDriver<In>
  readonly #pipeline: Pipeline<In, Out>
  readonly #executors: ExecutorFactory<In, Out>
  #attempt: Attempt<In, Out> | undefined
  /** Of the attempts that have ended. */
  #sideEffects = NO_SIDE_EFFECTS

  constructor(
    shell: JobShell,
    options: AnyRunOptions<In, Out>,
    executors: ExecutorFactory<In, Out>,
    destination: Destination<Out> = destinationOf(options.sink),
  ) {
    const { transform, onBadRecord, random } = options
    this.#shell = shell
    this.#options = options
    this.#driver = driverOf(options, random)
    this.#pipeline = { source: this.#driver, destination, transform, onBadRecord }
    this.#executors = executors
  }

  get metrics(): RunMetrics | undefined {
    return this.#attempt?.metrics
  }

  async run(): Promise<Counts & Partial<SideEffects>> {
    const context = await this.#takeOver()
    const { log, name, refeedGuard } = context
    const before = log.value.runStart !== null && log.value.isBounded ? log.value.runStart : log.value
    try {
      await this.#attemptUntilDone(context)
      refeedGuard?.drops.forget()
      await removeOrphanWriters(this.#pipeline.destination, name, log.value, log.epoch + 1)
    } catch (error) {
      throw await explainFailure(log, error)
    }
    // A table has one schema, whatever the records had.
    if (!(await this.#pipeline.destination.listsFiles())) this.#warnOfConflicts(before, log.value)
    return { ...this.#sideEffects, ...countsSince(before.counts, log.value.counts) }
  }

  /** Checks the options, and then fences whoever ran this job before. */
  async #takeOver(): Promise<RunContext<In, Out>> {
    const [shell, options, driver, pipeline] = [this.#shell, this.#options, this.#driver, this.#pipeline]
    const { destination } = pipeline
    const { module, parallelism = module ? availableParallelism() : 1, memory, acceptDuplicates } = options
    if (driver.onBadRecord !== undefined && driver.onBadRecord !== (options.onBadRecord ?? 'fail'))
      shell.warn("A job does not use its source's onBadRecord. Give that option to the job itself.")
    const lanes = Math.min(driver.maxLanes, parseCount(parallelism, 'parallelism (--parallelism)'))
    const budget = planBudget(memory, lanes, module !== undefined, destination.path)
    if (destination.replacesOutput) checkSourceOfOverwrite(driver)
    const home = await destination.locateState(() => this.#checkSource())
    const { selection, typing, input } = driver.settings
    const output = await outputSettingsOf(destination, selection, options)
    const settings = { output, typing, input: [input, destination.replacesOutput], sourceIdentity: driver.identity }
    const location = await jobFolderOf('jobs', home, options)
    let isNewJob = true
    const log = await StateLog.takeOver<JobState>(location, async (state) => {
      isNewJob = state === undefined
      shell.stopped.throwIfAborted()
      await (state === undefined ? this.#checkNewJob() : this.#checkState(location.folder, state, settings))
      return {
        ...(state ?? newJobState(settings, driver.isBounded)),
        process: thisProcess(),
        updatedMs: shell.clock.now(),
      }
    })
    const { source, settings: stored } = log.value
    if (driver.identity !== undefined && source && stored.sourceIdentity === undefined && !destination.replacesOutput)
      shell.warn(
        `The stored position is of a source without an identity. It is taken to be that of ${JSON.stringify(driver.identity)}.`,
      )
    const executors = this.#executors
    const transform = driver.isBounded && executors.remoteReaders === undefined ? options.transform : undefined
    const refeedGuard = transform && new RefeedGuard(transform, location.folder, isNewJob)
    const name = jobNameOf(options.name)
    return { shell, pipeline, driver, executors, name, log, settings, budget, refeedGuard, acceptDuplicates }
  }

  async #checkNewJob(): Promise<void> {
    await this.#pipeline.destination.check(true)
    await this.#checkSource()
  }

  /** A mistyped source should leave no trace at the destination. */
  async #checkSource(): Promise<void> {
    const { isBounded } = this.#driver
    const coordinator = await this.#driver.createCoordinator({
      restore: null,
      lanes: 1,
      isBounded,
      warn: this.#shell.warn,
    })
    await coordinator.prepare()
  }

  #checkState(path: string, state: JobState, settings: JobSettings): Promise<void> {
    const { destination } = this.#pipeline
    checkSameJob(path, state, settings, destination.replacesOutput)
    if (destination.replacesOutput) checkStateOfOverwrite(this.#driver, state)
    return destination.check(state.phase === 'idle' && this.#driver.isBounded)
  }

  async #attemptUntilDone(context: RunContext<In, Out>): Promise<void> {
    const { shell, log, driver, settings, refeedGuard, pipeline } = context
    const policy = new RestartPolicy({
      settings,
      isBounded: driver.isBounded,
      replacesOutput: pipeline.destination.replacesOutput,
      failsOnBadRecords: (pipeline.onBadRecord ?? 'fail') === 'fail',
    })
    let step: Step | undefined = policy.first(log.value)
    for (let number = step.kind === 'publish' ? 0 : 1; step !== undefined; number++) {
      try {
        const cause = step.kind === 'start-over' ? step.cause : undefined
        const warning = cause && (await refeedGuard?.beforeStartingOver(cause, driver.deletesInput))
        if (warning) shell.warn(warning)
        if (step.notice) shell.emit(step.notice)
        const outcome = await this.#makeAttempt(context, step, number)
        step = policy.next(log.value, step, outcome)
      } catch (error) {
        // This run's checkpoints hold the output of a transform that cannot be trusted, so the next must not resume them.
        if (error instanceof RefeedError) await storeFailure(log, error, { restart: policy.handOver(log.value, step!) })
        throw error
      }
    }
  }

  async #makeAttempt(context: RunContext<In, Out>, step: Step, number: number): Promise<Outcome> {
    try {
      this.#attempt = await Attempt.create(context, step, number)
      await this.#attempt.run()
      return { kind: 'finished' }
    } catch (error) {
      if (error instanceof TypesWidened) return { kind: 'widened', schemas: error.schemas, reason: error.message }
      if (step.kind !== 'publish' && isStorageError(error, 'FILE_CHANGED')) return { kind: 'input-changed', error }
      throw error
    } finally {
      this.#sideEffects = this.#attempt?.addSideEffects(this.#sideEffects) ?? this.#sideEffects
    }
  }

  #warnOfConflicts(before: Progress, after: Progress): void {
    const [was, is] = [before.schemas.output, after.schemas.output]
    if (!was || !is || before.counts.files === 0 || this.#pipeline.destination.replacesOutput) return
    try {
      mergeSchemas(was, is, 'error')
    } catch (error) {
      this.#shell.warn(`The new files have another type than the earlier ones in ${(error as Error).message}`)
    }
  }
}

function newJobState(settings: JobSettings, isBounded: boolean): JobState {
  const start = {
    source: null,
    schemas: {},
    counts: NO_COUNTS,
    checkpointId: 0,
    writers: [],
    rejects: [],
    committer: null,
  }
  const status = { input: null, failure: null, process: thisProcess(), updatedMs: 0 }
  return { ...start, ...status, phase: 'idle', runStart: null, isBounded, settings }
}

/** Notes a failure that the user has to correct, and reports a symptom of being fenced as that. */
async function explainFailure(log: StateLog<JobState>, error: unknown): Promise<unknown> {
  const isOutage = isStorageError(error, 'THROTTLED', 'UNAVAILABLE')
  if (error instanceof StateError || (error instanceof StorageError && !isOutage)) return fencedOr(log, error)
  const reason = isInputFault(error) ? await storeFailure(log, error).catch((failure: unknown) => failure) : undefined
  return reason instanceof FencedError ? reason : error
}
