import type { SourceCoordinator } from '../sources/source.js'
import type { RefeedGuard } from '../stages/refeed-guard.js'
import type { Budget } from './budget.js'
import type { CheckpointRequest, Lane, LaneCheckpoint, LaneSpec } from './lane.js'
import type { LaneMetrics } from './metrics.js'
import type { Pipeline } from './pipeline.js'
import type { Schemas } from './widening.js'

export interface ExecutorContext<In, Out> {
  readonly pipeline: Pipeline<In, Out>
  readonly coordinator: SourceCoordinator
  readonly budget: Budget
  /** Starts the ids of the writers that only this attempt has. */
  readonly idPrefix: string
  /** Whether more input may keep coming, as in a watch. */
  readonly isEndless: boolean
  readonly refeedGuard: RefeedGuard | undefined
  /** Throws if another run has taken over. */
  guard(): Promise<void>
  warn(message: string): void
}

/** Runs the lanes of one attempt, wherever that is. The first part of a checkpoint is that of the job's own writer. */
export interface Executor {
  readonly metrics: readonly LaneMetrics[]
  /** Those whose writers can still change their files. */
  readonly writingLanes: readonly Pick<Lane, 'schemas' | 'convertTo'>[]
  /** Resolves when all lanes have ended, or with the wider schemas as soon as one needs the run to start over. */
  readonly ended: Promise<Schemas | undefined>
  /** The schemas that rows have been written with. */
  readonly fixedSchemas: Schemas | undefined
  /** Restores the writers of the last checkpoint. */
  open(): Promise<void>
  /** `isFixed`: rows with these schemas exist already. */
  start(schemas: Schemas, isFixed: boolean): void
  checkpoint(request: CheckpointRequest): Promise<(readonly [Pick<Lane, 'commit'>, LaneCheckpoint])[]>
  stop(): void
  close(): Promise<void>
}

export interface ExecutorFactory<In, Out> {
  /**
   * Set if the lanes run in other processes: how many readers the input is split for. Such lanes start only after the
   * attempt's first checkpoint, and get a new transform for each attempt.
   */
  readonly remoteReaders?: number
  createExecutor(context: ExecutorContext<In, Out>, firstSpec: LaneSpec): Executor
}
