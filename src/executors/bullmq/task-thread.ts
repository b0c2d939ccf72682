import type { LaneMetrics } from '../../engine/metrics.js'
import type { Schemas } from '../../engine/widening.js'
import { WorkerThread } from '../threads/rpc.js'
import type { Call, Order, TaskResult } from './protocol.js'

// A thread that is stuck in the user's code cannot clean up, and the coordinator does it instead.
const CANCEL_TIMEOUT_MS = 10_000

/**
 * A thread for the tasks of one call. Busy code then cannot hold up the renewal of locks, and every call gets its job
 * module as it is on disk now, not as it was when the worker first saw it.
 */
export class TaskThread {
  readonly callId: string
  readonly #rpc: WorkerThread
  #onFixed: ((schemas: Schemas) => void) | undefined

  private constructor(callId: string) {
    this.callId = callId
    const fixed = (schemas: Schemas): void => this.#onFixed?.(schemas)
    this.#rpc = new WorkerThread(new URL('./thread-main.js', import.meta.url), { fixed })
  }

  get isAlive(): boolean {
    return this.#rpc.isAlive
  }

  /** Throws if this machine cannot do the call's job. */
  static async open(call: Call): Promise<TaskThread> {
    const thread = new TaskThread(call.id)
    try {
      await thread.#rpc.call('load', call)
    } catch (error) {
      await thread.close()
      throw error
    }
    return thread
  }

  /** Undefined if the signal aborted it. */
  async run(
    task: { readonly id: string; readonly order: Order; readonly memoryBytes: number },
    signal: AbortSignal,
    onFixed: (schemas: Schemas) => void,
  ): Promise<TaskResult | undefined> {
    let timer: NodeJS.Timeout | undefined
    const cancel = (): void => {
      this.#rpc.call('cancel').catch(() => {})
      timer = setTimeout(() => void this.close(), CANCEL_TIMEOUT_MS)
    }
    this.#onFixed = onFixed
    signal.addEventListener('abort', cancel)
    try {
      return await this.#rpc.call('run', task.id, task.order, task.memoryBytes)
    } finally {
      signal.removeEventListener('abort', cancel)
      clearTimeout(timer)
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
