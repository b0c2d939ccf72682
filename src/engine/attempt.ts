import type { Clock } from '../base/clock.js'
import type { Json } from '../base/json.js'
import { parseSize } from '../base/units.js'
import type { CommitterState, TableCommitter } from '../destinations/folder/folder-committer.js'
import { type Executor, type ExecutorFactory, LocalExecutor } from '../executors/local/local-executor.js'
import type { SourceCoordinator, SourceDriver } from '../sources/source.js'
import type { RefeedGuard } from '../stages/refeed-guard.js'
import type { StateLog } from '../state/state-log.js'
import { NotConvertible } from '../writer/read-back.js'
import { addMetrics, type WriterMetrics } from '../writer/sink-writer.js'
import type { WriterState } from '../writer/writer-state.js'
import type { Budget } from './budget.js'
import type { CheckpointSchedule } from './checkpoint-schedule.js'
import type { Counts, JobSettings, JobState, Progress, Schemas } from './job-state.js'
import type { Lane, LaneCheckpoint } from './lane.js'
import type { RunOptions } from './options.js'
import { removeOrphanWriters } from './orphans.js'
import { mergeAllSchemas, obstacleToConverting, TypesWidened } from './widening.js'

// A job that is given other files by name each time must not grow without end.
const MAX_DELETED_FROM = 100

/** What the attempts of one process share. */
export interface JobContext<In, Out> {
  readonly options: RunOptions<In, Out>
  readonly runtime: ExecutorFactory<In, Out> | undefined
  readonly name: string
  readonly driver: SourceDriver<In>
  readonly log: StateLog<JobState>
  readonly settings: JobSettings
  readonly budget: Budget
  readonly clock: Clock
  readonly schedule: CheckpointSchedule
  readonly stopped: AbortSignal
  /** Of a bounded job with a transform that runs in this process. */
  readonly refeedGuard: RefeedGuard | undefined
  warn(message: string): void
  onCheckpoint(durationMs: number): void
}

export interface AttemptPlan {
  readonly number: number
  /** `finish`: read nothing, and only publish what the state holds. */
  readonly goal: 'read' | 'finish'
  /** Begin the run afresh from here, and drop all that is unpublished. */
  readonly runStart?: Progress | undefined
  /** What an earlier attempt found the input to need. */
  readonly widened?: Schemas | undefined
}

/** The run has to start over with these schemas. */
type Widened = { readonly kind: 'widened'; readonly schemas: Schemas; readonly reason: string }

export type AttemptOutcome = { readonly kind: 'finished' | 'stopped' } | Widened

/** The time before which every record of these states is in a finished file. */
function oldestUnpublishedMs(writers: readonly WriterState[], committer: CommitterState | null): number {
  const files = [
    ...writers.flatMap((state) => [...state.inProgress, ...state.held]),
    ...(committer?.waiting ?? []).flatMap((group) => group.files),
  ]
  return files.reduce((oldest, file) => Math.min(oldest, file.createdMs), Infinity)
}

/** One go at a job from its last checkpoint: restores it, runs the lanes, and takes the checkpoints. */
export class Attempt<In, Out> {
  readonly coordinator: SourceCoordinator
  readonly #context: JobContext<In, Out>
  readonly #plan: AttemptPlan
  readonly #start: Progress
  readonly #runStart: Progress
  readonly #isBounded: boolean
  /** See `LaneSpec`. */
  readonly #convertsFiles: boolean
  readonly #lanes: Executor
  #committer: TableCommitter<Out> | undefined
  #published: Pick<Counts, 'files' | 'bytes'>
  #checkpointId: number

  private constructor(
    context: JobContext<In, Out>,
    plan: AttemptPlan,
    start: Progress,
    coordinator: SourceCoordinator,
    isBounded: boolean,
  ) {
    const { options, driver, log, budget, name, warn, refeedGuard } = context
    const state = log.value
    this.coordinator = coordinator
    this.#context = context
    this.#plan = plan
    this.#start = start
    this.#runStart = plan.runStart ??
      state.runStart ?? { source: state.source, schemas: state.schemas, counts: state.counts }
    this.#isBounded = isBounded
    this.#convertsFiles = isBounded && refeedGuard !== undefined
    this.#published = start.counts
    this.#checkpointId = state.checkpointId
    const idPrefix = `${name}-${log.epoch}x${plan.number}`
    const spec = {
      id: name,
      rejectsId: `${idPrefix}-rejects`,
      writers: state.writers,
      rejects: state.rejects,
      discardUnpublished: plan.runStart !== undefined,
      acceptDuplicates: options.acceptDuplicates ?? false,
      isBounded,
      convertsFiles: this.#convertsFiles,
      memoryBytes: Math.min(budget.writerBytes, parseSize(options.sink.options.memory ?? Infinity, 'memory')),
    }
    const shared = { options, driver, coordinator, budget, idPrefix, refeedGuard, guard: () => log.checkFence(), warn }
    this.#lanes = context.runtime?.createExecutor(shared, spec) ?? new LocalExecutor(shared, spec)
  }

  static async create<In, Out>(context: JobContext<In, Out>, plan: AttemptPlan): Promise<Attempt<In, Out>> {
    const { driver, log, budget, warn, options } = context
    const { runStart, widened } = plan
    // Overwriting a partition with only the new files' records would lose the rest, so everything is read again.
    const source = options.sink.options.mode === 'overwrite' ? null : (runStart?.source ?? null)
    const start = runStart ? { source, schemas: widened ?? runStart.schemas, counts: runStart.counts } : log.value
    const isBounded = plan.goal === 'finish' ? log.value.isBounded : driver.isBounded
    const lanes = context.runtime?.readers ?? budget.lanes
    const coordinator = await driver.createCoordinator({ restore: start.source, lanes, isBounded, warn })
    return new Attempt(context, plan, start, coordinator, isBounded)
  }

  /** What the lanes have done. `before` is what the run had done when this attempt began. */
  get metrics(): {
    readonly lanes: Lane['metrics'][]
    readonly files: WriterMetrics
    readonly before: Pick<Counts, 'records' | 'badRecords'>
  } {
    const lanes = this.#lanes.lanes.map((lane) => lane.metrics)
    const files = addMetrics([
      ...lanes.map(({ writer }) => writer),
      ...(this.#committer ? [this.#committer.metrics] : []),
    ])
    const [start, runStart] = [this.#start.counts, this.#runStart.counts]
    return {
      lanes,
      files,
      before: { records: start.records - runStart.records, badRecords: start.badRecords - runStart.badRecords },
    }
  }

  get removedFiles(): readonly string[] {
    return this.#committer?.removedFiles ?? []
  }

  async run(): Promise<AttemptOutcome> {
    const { driver, stopped } = this.#context
    try {
      await this.#restore()
      if (this.#plan.goal === 'read') {
        await this.#read()
        if (stopped.aborted && this.#isBounded) {
          await this.#checkpoint('running')
          return { kind: 'stopped' }
        }
        if (this.#convertsFiles) await this.#convertFiles()
      }
      const endOfInput = this.#plan.goal === 'read' ? driver.ends && !stopped.aborted : this.#isBounded
      await this.#checkpoint('publishing', endOfInput)
      await this.#checkpoint('idle', endOfInput)
      return { kind: 'finished' }
    } catch (error) {
      if (!(error instanceof TypesWidened)) throw error
      const reason = error.obstacle ?? 'later records need wider types, to which the files so far cannot be converted'
      return { kind: 'widened', schemas: this.#withoutStaleOutput(error.schemas), reason }
    } finally {
      await this.#lanes.close()
      await this.#committer?.abort()
    }
  }

  async #restore(): Promise<void> {
    const { options, log, name } = this.#context
    const { committer, phase } = log.value
    await this.#lanes.open()
    if (committer !== null || options.sink.needsCommitter) {
      const discardUnpublished = this.#plan.runStart !== undefined
      const { acceptDuplicates } = options
      const guard = (): Promise<void> => log.checkFence()
      this.#committer = await options.sink.createCommitter({
        id: `${name}-table`,
        restore: committer ?? [],
        bounded: this.#isBounded,
        discardUnpublished,
        acceptDuplicates,
        guard,
      })
    }
    const isFresh = phase === 'idle' && this.#isBounded && this.#plan.number === 1
    if (this.#plan.goal === 'finish' || (isFresh && this.#context.runtime === undefined)) return
    // A first commit is what frees the space that the crashed run had taken.
    await this.#checkpoint('running')
    await removeOrphanWriters(options.sink, name, log.value, log.epoch)
  }

  async #read(): Promise<void> {
    const { schedule, stopped } = this.#context
    const lanes = this.#lanes
    const ended = new AbortController()
    const stop = (): void => lanes.stop()
    if (stopped.aborted) return
    stopped.addEventListener('abort', stop)
    lanes.start(this.#start.schemas, this.#start.counts.records > this.#runStart.counts.records)
    const end = (): void => ended.abort()
    lanes.ended.then(end, end)
    try {
      while (await schedule.next(ended.signal)) await this.#checkpoint('running')
      const widened = await lanes.ended
      if (widened === undefined) return
      const written = await Promise.all(lanes.writingLanes.map((lane) => lane.schemas()))
      const all = this.#convertsFiles ? mergeAllSchemas([widened, ...written]) : widened
      throw new TypesWidened(all, obstacleToConverting(lanes.fixedSchemas ?? written[0]!, all))
    } finally {
      stopped.removeEventListener('abort', stop)
    }
  }

  /** Lanes that convert their files widen each by itself, and together they may need more than any one knows. */
  #agreedSchemas(all: readonly Schemas[]): Schemas {
    const isKnown = all[0]!.source !== undefined || all[0]!.output !== undefined
    const merged = mergeAllSchemas(isKnown ? all : [...all, this.#start.schemas])
    for (const schemas of this.#convertsFiles && this.#plan.goal === 'read' ? all : []) {
      const obstacle = obstacleToConverting(schemas, merged)
      if (obstacle !== undefined) throw new TypesWidened(merged, obstacle)
    }
    return merged
  }

  /** Gives all files of the run one schema. */
  async #convertFiles(): Promise<void> {
    const lanes = this.#lanes.writingLanes
    const own = await Promise.all(lanes.map((lane) => lane.schemas()))
    const schemas = this.#agreedSchemas(own)
    const { output } = schemas
    if (output === undefined) return
    const converted = await Promise.all(lanes.map((lane) => lane.convertTo(output)))
    if (converted.includes(false)) throw new TypesWidened(schemas, undefined)
  }

  /** What a transform made of values that were read with the wrong types says nothing about the next attempt. */
  #withoutStaleOutput({ source, output }: Schemas): Schemas {
    const isStale = obstacleToConverting({ source: this.#lanes.fixedSchemas?.source }, { source }) !== undefined
    return { source, output: isStale ? this.#runStart.schemas.output : output }
  }

  /** Snapshots everything, stores it, and only then commits. */
  async #checkpoint(phase: JobState['phase'], endOfInput = false): Promise<void> {
    const { log, clock, onCheckpoint } = this.#context
    const startedMs = clock.now()
    const checkpointId = ++this.#checkpointId
    const taken = await this.#lanes.checkpoint({
      checkpointId,
      watermark: this.coordinator.watermark,
      finish: phase === 'publishing',
    })
    const parts = taken.map(([, part]) => part)
    const schemas = this.#agreedSchemas(parts.map((part) => part.schemas))
    for (const { report } of parts) if (report !== null) this.coordinator.report(report)
    if (this.#plan.goal === 'read' && phase !== 'idle') this.#checkInput(phase)
    const source = this.coordinator.snapshot(checkpointId)
    const writers = parts.map(({ writer }) => writer)
    const rejects = parts.flatMap((part) => part.rejects ?? [])
    const convertsFiles = this.#convertsFiles && schemas.output !== undefined
    const committer =
      (await this.#committer?.snapshot(checkpointId, writers, { endOfInput, convertsFiles }).catch((error: unknown) => {
        throw error instanceof NotConvertible ? new TypesWidened(schemas, undefined) : error
      })) ?? null
    await log.append(this.#stateOf(phase, parts, { checkpointId, source, schemas, writers, rejects, committer }))

    if (phase !== 'idle') {
      await Promise.all(taken.map(([lane]) => lane.commit(checkpointId)))
      await this.#committer?.commit(checkpointId)
      const mayStartOver = this.#isBounded && phase === 'running'
      await this.coordinator.commit(
        checkpointId,
        mayStartOver ? -Infinity : oldestUnpublishedMs([...writers, ...rejects], committer),
      )
    }
    onCheckpoint(clock.now() - startedMs)
  }

  /** A column that no file has may still come while a folder is watched. Otherwise it is a mistake. */
  #checkInput(phase: JobState['phase']): void {
    try {
      if (phase === 'publishing' || !this.#isBounded) this.coordinator.check()
    } catch (error) {
      if (this.#isBounded || this.#context.driver.ends) throw error
      this.#context.warn((error as Error).message)
    }
  }

  #stateOf(
    phase: JobState['phase'],
    parts: readonly LaneCheckpoint[],
    taken: Pick<JobState, 'checkpointId' | 'source' | 'schemas' | 'writers' | 'rejects' | 'committer'>,
  ): JobState {
    const { log, clock, driver, options } = this.#context
    const { checkpointId, writers, committer } = taken
    const published = [...writers, ...(committer ? [committer.writer] : [])]
      .flatMap((state) => state.pending)
      .filter((file) => file.since === checkpointId)
    const sum = <Item>(items: readonly Item[], start: number, count: (item: Item) => number): number =>
      items.reduce((total, item) => total + count(item), start)
    this.#published = {
      files: this.#published.files + published.length,
      bytes: sum(published, this.#published.bytes, (file) => file.handle.sizeBytes),
    }
    const { records, badRecords, droppedRecords = 0 } = this.#start.counts
    const { deletedFrom = [] } = log.value
    const deletes = driver.deletesInput && this.#published.files > 0
    const metrics = this.coordinator.metrics
    const state: JobState = {
      ...log.value,
      ...taken,
      phase,
      settings: this.#plan.goal === 'read' ? this.#context.settings : log.value.settings,
      isBounded: this.#isBounded,
      runStart: this.#isBounded ? this.#runStart : { ...this.#runStart, source: null },
      counts: {
        ...this.#published,
        records: sum(parts, records, (part) => part.records),
        badRecords: sum(parts, badRecords, (part) => part.badRecords),
        droppedRecords: sum(parts, droppedRecords, (part) => part.droppedRecords),
      },
      input: metrics
        ? {
            knownFiles: metrics.knownFiles,
            backlogFiles: metrics.backlogFiles,
            remainingBytes: metrics.totalBytes - metrics.bytesRead,
          }
        : null,
      updatedMs: clock.now(),
      failure: null,
      restart: undefined,
      deletedFrom: deletes
        ? [...new Set([...deletedFrom, ...driver.paths])].slice(-MAX_DELETED_FROM)
        : log.value.deletedFrom,
    }
    if (phase !== 'idle') return state
    const source: Json =
      options.sink.options.mode === 'overwrite' ? driver.combine(this.#runStart.source, state.source) : state.source
    // The other writers hold nothing any more, and are removed.
    return { ...state, source, runStart: null, writers: writers.slice(0, 1), rejects: [] }
  }
}
