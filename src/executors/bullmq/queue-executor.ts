import { withResolvers } from '../../base/concurrency.js'
import type { Executor, ExecutorContext } from '../../engine/executor.js'
import type { CheckpointRequest, Lane, LaneCheckpoint, LaneSpec } from '../../engine/lane.js'
import { soleLaneHost } from '../../engine/lane.js'
import type { LaneMetrics } from '../../engine/metrics.js'
import { addLaneMetrics, NO_METRICS } from '../../engine/metrics.js'
import type { Schemas } from '../../engine/widening.js'
import type { ReaderReport } from '../../sources/files/coordinator.js'
import type { WriterState } from '../../writer/writer-state.js'
import { LocalLane } from '../local/local-lane.js'
import { type DispatchContext, Dispatcher } from './dispatcher.js'
import type { Announcement, WrittenResult } from './protocol.js'
import { type Connection, ignoreRedisError } from './redis.js'
import { RedisChannel } from './redis-channel.js'
import { SchemaAgreement } from './schema-agreement.js'
import { TaskPlanner } from './task-planner.js'

// A writer takes over states one after another, at several requests each, so up to this many lanes share the work.
const MAX_RESTORING_LANES = 16
const STATES_PER_LANE = 4

const NOTHING_TO_COMMIT = { commit: async (): Promise<void> => {} }
const NO_PROGRESS = { report: null, schemas: {}, records: 0, badRecords: 0, droppedRecords: 0 }

export interface QueueSettings {
  readonly announcement: Omit<Announcement, 'id' | 'owner' | 'idPrefix'>
  readonly taskBytes: number
  /** How many readers large files are split for. */
  readonly remoteReaders: number
  createConnection(): Promise<Connection>
}

interface ExecutorSettings extends QueueSettings, Pick<DispatchContext, 'source' | 'looksAhead' | 'clock' | 'random'> {
  requestCheckpoint(): void
}

/**
 * The lanes of an attempt whose tasks run on workers. A finished task is a writer's state with closed files, and is
 * part of every checkpoint from then on. To publish, local lanes that read nothing restore those states, as after a crash.
 */
export class QueueExecutor<In, Out> implements Executor {
  readonly ended: Promise<Schemas | undefined>
  readonly #context: ExecutorContext<In, Out>
  readonly #spec: LaneSpec
  readonly #settings: ExecutorSettings
  readonly #stopped = new AbortController()
  /** The job's own writer, and then the lanes that restore the states of the tasks' writers. */
  readonly #local: Lane[] = []
  readonly #tasks: Pick<WrittenResult, 'writer' | 'rejects'>[] = []
  /** Of the tasks that no checkpoint has yet. */
  readonly #reports: ReaderReport[] = []
  #done = NO_METRICS
  readonly #settle = withResolvers<Schemas | undefined>()
  #owner: Announcement['owner'] | undefined
  #agreement: SchemaAgreement | undefined
  #dispatcher: Dispatcher | undefined
  #dispatching: Promise<void> | undefined
  #endsAtCheckpoint = false
  #laneCount = 0

  constructor(context: ExecutorContext<In, Out>, spec: LaneSpec, settings: ExecutorSettings) {
    this.#context = context
    this.#spec = spec
    this.#settings = settings
    this.ended = this.#settle.promise
  }

  get metrics(): LaneMetrics[] {
    return [...this.#local.map((lane) => lane.metrics), this.#done, ...(this.#dispatcher?.running ?? [])]
  }

  get writingLanes(): readonly Lane[] {
    return this.#local
  }

  get fixedSchemas(): Schemas | undefined {
    return this.#agreement?.isFixed ? this.#agreement.schemas : undefined
  }

  async open(): Promise<void> {
    const { writers, rejects } = this.#spec
    await this.#openLane({ ...this.#spec, writers: writers.slice(0, 1), rejects: [] })
    await this.#restore(writers.slice(1), rejects, this.#spec.discardUnpublished)
  }

  start(schemas: Schemas, isFixed: boolean): void {
    const agreement = new SchemaAgreement(schemas, isFixed)
    this.#agreement = agreement
    this.#dispatching = this.#dispatch(agreement).then(() => {
      if (agreement.widened !== undefined || this.#stopped.signal.aborted || this.#reports.length === 0)
        return this.#settle.resolve(agreement.widened)
      // Publishing can take long, and the committer must see the tasks' small files before their states are restored.
      this.#endsAtCheckpoint = true
      this.#settings.requestCheckpoint()
    }, this.#settle.reject)
  }

  async checkpoint(request: CheckpointRequest): Promise<(readonly [Pick<Lane, 'commit'>, LaneCheckpoint])[]> {
    if (request.finish) await this.#restoreTasks()
    // Taken in one turn, so that the tasks, their reports and the counts agree.
    const tasks = this.#tasks.map((task) => [NOTHING_TO_COMMIT, { ...NO_PROGRESS, ...task }] as const)
    const reports = this.#reports.splice(0)
    const progress = {
      report: {
        splits: reports.flatMap(({ splits }) => splits),
        columns: reports.flatMap(({ columns }) => columns ?? []),
      },
      schemas: this.#agreement?.schemas ?? {},
      records: this.#done.writer.records,
      badRecords: this.#done.badRecords,
      droppedRecords: this.#done.droppedRecords,
    }
    if (this.#endsAtCheckpoint) this.#settle.resolve(undefined)
    const [first, ...restoring] = await Promise.all(
      this.#local.map(async (lane) => [lane, await lane.checkpoint(request)] as const),
    )
    const [lane, own] = first!
    this.#owner = { writerId: own.writer.writerId, lineage: own.writer.lineage }
    return [[lane, { ...own, ...progress }], ...restoring, ...tasks]
  }

  stop(): void {
    this.#stopped.abort()
  }

  async close(): Promise<void> {
    this.stop()
    await this.#dispatching
    await Promise.all(this.#local.map((lane) => lane.close()))
  }

  async #dispatch(agreement: SchemaAgreement): Promise<void> {
    const { coordinator, idPrefix, guard, warn } = this.#context
    const { announcement, taskBytes, createConnection } = this.#settings
    await coordinator.prepare()
    const connection = await createConnection()
    try {
      await connection.connect().catch(ignoreRedisError)
      this.#dispatcher = new Dispatcher({
        ...this.#settings,
        channel: new RedisChannel(connection),
        announcement: { ...announcement, owner: this.#owner!, idPrefix },
        planner: new TaskPlanner(coordinator, taskBytes),
        accept: (written) => this.#accept(written),
        agreement,
        guard,
        warn,
      })
      await this.#dispatcher.run(this.#stopped.signal)
    } finally {
      connection.close()
    }
  }

  #accept({ writer, rejects, report, metrics, warnings }: WrittenResult): void {
    this.#tasks.push({ writer, rejects })
    this.#reports.push(report as ReaderReport)
    for (const warning of warnings) this.#context.warn(warning)
    this.#done = addLaneMetrics([this.#done, metrics])
  }

  async #restoreTasks(): Promise<void> {
    const tasks = this.#tasks.splice(0)
    this.#done = { ...this.#done, writer: { ...this.#done.writer, pendingFiles: 0 } }
    await this.#restore(
      tasks.map(({ writer }) => writer),
      tasks.flatMap(({ rejects }) => rejects ?? []),
      false,
    )
  }

  async #restore(
    writers: readonly WriterState[],
    rejects: readonly WriterState[],
    discardUnpublished: boolean,
  ): Promise<void> {
    const count = Math.min(MAX_RESTORING_LANES, Math.ceil(Math.max(writers.length, rejects.length) / STATES_PER_LANE))
    const opening = Array.from({ length: count }, (_, index) => {
      const id = `${this.#context.idPrefix}-${++this.#laneCount}`
      const share = (states: readonly WriterState[]): WriterState[] => states.filter((_, at) => at % count === index)
      const states = { writers: share(writers), rejects: share(rejects) }
      return this.#openLane({ ...this.#spec, ...states, id, rejectsId: `${id}-rejects`, discardUnpublished })
    })
    // All are waited for, so that `close` finds those that did open.
    await Promise.allSettled(opening)
    await Promise.all(opening)
  }

  async #openLane(spec: LaneSpec): Promise<void> {
    const { pipeline, guard, warn } = this.#context
    this.#local.push(await LocalLane.open(pipeline, spec, soleLaneHost({ guard, warn })))
  }
}
