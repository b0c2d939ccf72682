import { parseSize } from '../base/units.js'
import type { Committer } from '../destinations/destination.js'
import type { SourceCoordinator, SourceDriver } from '../sources/source.js'
import type { RefeedGuard } from '../stages/refeed-guard.js'
import type { StateLog } from '../state/state-log.js'
import { NotConvertible } from '../writer/read-back.js'
import type { Budget } from './budget.js'
import type { SideEffects } from './events.js'
import type { Executor, ExecutorFactory } from './executor.js'
import type { JobShell } from './job.js'
import type { JobSettings, JobState, Progress } from './job-state.js'
import type { Checkpoint } from './lane-task.js'
import { LaneTask } from './lane-task.js'
import type { RunMetrics } from './metrics.js'
import { NO_METRICS } from './metrics.js'
import { removeOrphanWriters } from './orphans.js'
import type { Pipeline } from './pipeline.js'
import type { Step } from './restart-policy.js'
import { countsSince } from './task-state.js'
import type { Schemas } from './widening.js'
import { mergeAllSchemas, obstacleToConverting, TypesWidened } from './widening.js'

// A job that is given other files by name each time must not grow without end.
const MAX_DELETED_FROM = 100

/** What the attempts of one run share. */
export interface RunContext<In, Out> {
  readonly shell: JobShell
  readonly pipeline: Pipeline<In, Out>
  readonly driver: SourceDriver<In>
  readonly executors: ExecutorFactory<In, Out>
  readonly name: string
  readonly log: StateLog<JobState>
  readonly settings: JobSettings
  readonly budget: Budget
  /** Of a bounded job with a transform that runs in this process. */
  readonly refeedGuard: RefeedGuard | undefined
  readonly acceptDuplicates: boolean | undefined
}

/** One go at a job: restores its last checkpoint, runs the lanes, and takes the job through its phases. */
export class Attempt<In, Out> {
  readonly #context: RunContext<In, Out>
  readonly #step: Step
  readonly #number: number
  readonly #coordinator: SourceCoordinator
  readonly #start: Progress
  readonly #runStart: Progress
  readonly #isBounded: boolean
  /** See `LaneSpec.onWidening`. */
  readonly #convertsFiles: boolean
  #executor!: Executor
  #committer: Committer | undefined
  #task: LaneTask<JobState> | undefined

  private constructor(
    context: RunContext<In, Out>,
    step: Step,
    number: number,
    coordinator: SourceCoordinator,
    isBounded: boolean,
  ) {
    const { source, schemas, counts, runStart } = context.log.value
    this.#context = context
    this.#step = step
    this.#number = number
    this.#coordinator = coordinator
    this.#start = step.kind === 'start-over' ? step.from : { source, schemas, counts }
    this.#runStart = step.kind === 'start-over' ? step.runStart : (runStart ?? this.#start)
    this.#isBounded = isBounded
    this.#convertsFiles = isBounded && context.refeedGuard !== undefined
  }

  /** `number` counts the attempts that read, from 1. */
  static async create<In, Out>(context: RunContext<In, Out>, step: Step, number: number): Promise<Attempt<In, Out>> {
    const { driver, log, budget, shell, executors } = context
    const isBounded = step.kind === 'publish' ? log.value.isBounded : driver.isBounded
    const restore = (step.kind === 'start-over' ? step.from : log.value).source
    const lanes = executors.remoteReaders ?? budget.lanes
    const coordinator = await driver.createCoordinator({ restore, lanes, isBounded, warn: shell.warn })
    return new Attempt(context, step, number, coordinator, isBounded)
  }

  get metrics(): RunMetrics {
    const { log } = this.#context
    const source = this.#coordinator.metrics
    return {
      lanes: this.#task?.metrics ?? NO_METRICS,
      before: countsSince(this.#runStart.counts, this.#start.counts),
      input: { ...source, totalBytes: (source?.isListed && source.totalBytes) || undefined },
      checkpointBytes: log.entryBytes,
      watermark: log.value.writers[0]?.watermark,
    }
  }

  addSideEffects(sum: SideEffects): SideEffects {
    const { filesDeleted = 0, filesArchived = 0, filesKept = 0 } = this.#coordinator.metrics ?? {}
    return {
      ...sum,
      inputsDeleted: sum.inputsDeleted + filesDeleted,
      inputsArchived: sum.inputsArchived + filesArchived,
      inputsKept: sum.inputsKept + filesKept,
      removedFiles: [...sum.removedFiles, ...(this.#committer?.removedFiles ?? [])],
    }
  }

  /** Throws `TypesWidened` if the run has to start over, and the reason of the stop if a bounded one is stopped. */
  async run(): Promise<void> {
    const { driver, shell } = this.#context
    this.#executor = await this.#createExecutor()
    try {
      await this.#restore()
      let isEnd = this.#isBounded
      if (this.#step.kind !== 'publish') {
        await this.#read()
        if (shell.stopped.aborted && this.#isBounded) {
          await this.#checkpoint('running')
          shell.stopped.throwIfAborted()
        }
        if (this.#convertsFiles) await this.#convertFiles()
        isEnd = driver.ends && !shell.stopped.aborted
      }
      for (const phase of ['publishing', 'idle'] as const) await this.#checkpoint(phase, isEnd ? 'ended' : 'paused')
    } catch (error) {
      throw error instanceof TypesWidened
        ? new TypesWidened(this.#withoutStaleOutput(error.schemas), error.message)
        : error
    } finally {
      await this.#executor.close()
      await this.#committer?.abort()
    }
  }

  async #createExecutor(): Promise<Executor> {
    const {
      pipeline,
      driver,
      executors,
      log,
      budget,
      name,
      shell,
      refeedGuard,
      acceptDuplicates = false,
    } = this.#context
    const idPrefix = `${name}-${log.epoch}x${this.#number}`
    const { memory = Infinity } = (await pipeline.destination.setUp()).options
    const context = { pipeline, coordinator: this.#coordinator, budget, idPrefix, isEndless: !driver.ends, refeedGuard }
    return executors.createExecutor(
      { ...context, guard: () => log.checkFence(), warn: shell.warn },
      {
        id: name,
        rejectsId: `${idPrefix}-rejects`,
        writers: log.value.writers,
        rejects: log.value.rejects,
        discardUnpublished: this.#step.kind === 'start-over',
        acceptDuplicates,
        isBounded: this.#isBounded,
        onWidening: this.#convertsFiles ? 'convert' : this.#isBounded ? 'start-over' : 'new-files',
        memoryBytes: Math.min(budget.writerBytes, parseSize(memory, 'memory')),
      },
    )
  }

  async #restore(): Promise<void> {
    const { pipeline, executors, log, name, acceptDuplicates } = this.#context
    const { committer, phase, checkpointId } = log.value
    await this.#executor.open()
    this.#committer = await pipeline.destination.openCommitter({
      id: `${name}-table`,
      marker: name,
      onWarning: this.#context.shell.warn,
      restore: committer ?? undefined,
      bounded: this.#isBounded,
      discardUnpublished: this.#step.kind === 'start-over',
      acceptDuplicates,
      guard: () => log.checkFence(),
    })
    const start = { checkpointId, counts: this.#start.counts }
    this.#task = new LaneTask({
      log,
      executor: this.#executor,
      source: this.#coordinator,
      committer: this.#committer,
      start,
    })
    const isFresh = phase === 'idle' && this.#isBounded && this.#number === 1
    if (this.#step.kind === 'publish' || (isFresh && executors.remoteReaders === undefined)) return
    // A writer deletes what earlier runs have staged only at its first commit, so that should come at once.
    await this.#checkpoint('running')
    await removeOrphanWriters(pipeline.destination, name, log.value, log.epoch)
  }

  async #read(): Promise<void> {
    const { schedule, stopped } = this.#context.shell
    const executor = this.#executor
    const ended = new AbortController()
    const stop = (): void => executor.stop()
    if (stopped.aborted) return
    stopped.addEventListener('abort', stop)
    executor.start(this.#start.schemas, this.#start.counts.records > this.#runStart.counts.records)
    const end = (): void => ended.abort()
    executor.ended.then(end, end)
    try {
      while (await schedule.next(ended.signal)) await this.#checkpoint('running')
      const widened = await executor.ended
      if (widened === undefined) return
      const written = await Promise.all(executor.writingLanes.map((lane) => lane.schemas()))
      const all = this.#convertsFiles ? mergeAllSchemas([widened, ...written]) : widened
      throw new TypesWidened(all, obstacleToConverting(executor.fixedSchemas ?? written[0]!, all))
    } finally {
      stopped.removeEventListener('abort', stop)
    }
  }

  /** Lanes that convert their files widen each by itself, and together they may need more than any one knows. */
  #agreedSchemas(all: readonly Schemas[]): Schemas {
    const isKnown = all[0]!.source !== undefined || all[0]!.output !== undefined
    const merged = mergeAllSchemas(isKnown ? all : [...all, this.#start.schemas])
    for (const schemas of this.#convertsFiles && this.#step.kind !== 'publish' ? all : []) {
      const obstacle = obstacleToConverting(schemas, merged)
      if (obstacle !== undefined) throw new TypesWidened(merged, obstacle)
    }
    return merged
  }

  /** Gives all files of the run one schema. */
  async #convertFiles(): Promise<void> {
    const lanes = this.#executor.writingLanes
    const schemas = this.#agreedSchemas(await Promise.all(lanes.map((lane) => lane.schemas())))
    const { output } = schemas
    if (output === undefined) return
    const converted = await Promise.all(lanes.map((lane) => lane.convertTo(output)))
    if (converted.includes(false)) throw new TypesWidened(schemas)
  }

  /** What a transform made of values that were read with the wrong types says nothing about the next attempt. */
  #withoutStaleOutput({ source, output }: Schemas): Schemas {
    const isStale = obstacleToConverting({ source: this.#executor.fixedSchemas?.source }, { source }) !== undefined
    return { source, output: isStale ? this.#runStart.schemas.output : output }
  }

  async #checkpoint(phase: JobState['phase'], finish?: 'paused' | 'ended'): Promise<void> {
    const { shell, log } = this.#context
    let schemas: Schemas = {}
    const take = (): Promise<void> =>
      this.#task!.checkpoint({
        finish,
        isAfterFinish: phase === 'idle',
        mayStartOver: this.#isBounded && phase === 'running',
        review: (ofLanes) => {
          schemas = this.#agreedSchemas(ofLanes)
          if (this.#step.kind !== 'publish') this.#checkInput(phase)
          return this.#convertsFiles && schemas.output !== undefined
        },
        toState: (checkpoint) => this.#stateOf(phase, { ...checkpoint, schemas }),
      })
    try {
      await shell.timeCheckpoint(take, () => ({ id: log.value.checkpointId }))
    } catch (error) {
      // Only the committer throws this: when it merges small files, or finds that a table no longer takes the files.
      throw error instanceof NotConvertible ? new TypesWidened(schemas) : error
    }
  }

  /** A column that no file has may still come while a folder is watched. Otherwise it is a mistake. */
  #checkInput(phase: JobState['phase']): void {
    try {
      if (phase === 'publishing' || (phase === 'running' && !this.#isBounded)) this.#coordinator.check?.()
    } catch (error) {
      if (this.#isBounded || this.#context.driver.ends) throw error
      this.#context.shell.warn((error as Error).message)
    }
  }

  #stateOf(phase: JobState['phase'], checkpoint: Checkpoint & Progress): JobState {
    const { log, shell, driver, pipeline, settings } = this.#context
    const { deletedFrom } = log.value
    const deletes = driver.deletesInput && checkpoint.counts.files > 0
    const { metrics } = this.#coordinator
    const state = {
      ...log.value,
      ...checkpoint,
      settings: this.#step.kind === 'publish' ? log.value.settings : settings,
      isBounded: this.#isBounded,
      input: metrics
        ? {
            knownFiles: metrics.knownFiles,
            backlogFiles: metrics.backlogFiles,
            remainingBytes: metrics.totalBytes - metrics.bytesRead,
          }
        : null,
      updatedMs: shell.clock.now(),
      failure: null,
      restart: undefined,
      deletedFrom: deletes
        ? [...new Set([...(deletedFrom ?? []), ...driver.paths])].slice(-MAX_DELETED_FROM)
        : deletedFrom,
    }
    // A continuous run never starts over, so it need not store its first position in every checkpoint.
    if (phase !== 'idle')
      return { ...state, phase, runStart: this.#isBounded ? this.#runStart : { ...this.#runStart, source: null } }
    const { replacesOutput } = pipeline.destination
    const source = replacesOutput ? driver.combine(this.#runStart.source, state.source) : state.source
    // The other writers hold nothing any more, and are removed.
    return { ...state, phase, runStart: null, source, writers: state.writers.slice(0, 1), rejects: [] }
  }
}
