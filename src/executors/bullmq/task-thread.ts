import type { Clock } from '../../base/clock.js'
import type { LaneMetrics } from '../../engine/metrics.js'
import type { Schemas } from '../../engine/widening.js'
import type { WorkerThread } from '../threads/rpc.js'
import type { Announcement, Assignment, TaskResult } from './protocol.js'

// A thread that is stuck in the user's code cannot clean up, and the coordinator does it instead.
const CANCEL_TIMEOUT_MS = 10_000

type Thread = Pick<WorkerThread, 'call' | 'isAlive' | 'terminate'>

/** Starts what answers with `threadHandlers`. It calls `fixed` when a task begins to write rows. */
export type ThreadStarter = (fixed: (schemas: Schemas) => void) => Thread

/**
 * A thread for the tasks of one job. Busy code then cannot hold up the renewal of locks, and every run gets its job
 * module as it is on disk now, not as it was when the worker first saw it.
 */
export class TaskThread {
  readonly queueId: string
  readonly #rpc: Thread
  readonly #clock: Clock
  #onFixed: ((schemas: Schemas) => void) | undefined

  private constructor(queueId: string, start: ThreadStarter, clock: Clock) {
    this.queueId = queueId
    this.#clock = clock
    this.#rpc = start((schemas) => this.#onFixed?.(schemas))
  }

  get isAlive(): boolean {
    return this.#rpc.isAlive
  }

  /** Throws if this machine cannot do the announced job. */
  static async open(announcement: Announcement, start: ThreadStarter, clock: Clock): Promise<TaskThread> {
    const thread = new TaskThread(announcement.id, start, clock)
    try {
      await thread.#rpc.call('load', announcement)
    } catch (error) {
      await thread.close()
      throw error
    }
    return thread
  }

  /** Undefined if the signal aborted it. */
  async run(
    task: { readonly id: string; readonly assignment: Assignment; readonly memoryBytes: number },
    signal: AbortSignal,
    onFixed: (schemas: Schemas) => void,
  ): Promise<TaskResult | undefined> {
    let cancelTimer: (() => void) | undefined
    const cancel = (): void => {
      this.#rpc.call('cancel').catch(() => {})
      cancelTimer = this.#clock.schedule(CANCEL_TIMEOUT_MS, () => void this.close())
    }
    this.#onFixed = onFixed
    signal.addEventListener('abort', cancel)
    try {
      return await this.#rpc.call('run', task.id, task.assignment, task.memoryBytes)
    } finally {
      signal.removeEventListener('abort', cancel)
      cancelTimer?.()
    }
  }

  metrics(): Promise<LaneMetrics | undefined> {
    return this.#rpc.call('metrics')
  }

  /** Deletes what the last task wrote. */
  discard(): Promise<void> {
    return this.#rpc.call('discard')
  }

  async close(): Promise<void> {
    await this.#rpc.terminate()
  }
}
