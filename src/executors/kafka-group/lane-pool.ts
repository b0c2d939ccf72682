import { UsageError } from '../../base/errors.js'
import { MiB, parseCount, parseSize } from '../../base/units.js'
import { MIN_PROCESS_BYTES, parseMemory, planBudget } from '../../engine/budget.js'
import type { Lane, LaneHost, LaneSpec } from '../../engine/lane.js'
import { pipelineOf } from '../../engine/pipeline.js'
import { LocalLane } from '../local/local-lane.js'
import { LaneThread } from '../threads/lane-thread.js'
import type { GroupOptions } from './options.js'

// Measured: the client's code, and the fetched messages that are on their way to the writers.
const CLIENT_BYTES = 64 * MiB

/** The threads of a member, among which its partitions are spread. Thread 0 is the job's own. */
export class LanePool {
  /** What the writers of all threads may buffer together. */
  readonly bufferBytes: number
  readonly #options: GroupOptions
  /** How many lanes each has. */
  readonly #loads: number[]
  readonly #threads = new Map<number, LaneThread>()

  constructor(options: GroupOptions) {
    const { sink, module, memory, bufferMemory, parallelism = 1 } = options
    const wanted = parseCount(parallelism, 'parallelism (--parallelism)')
    const restBytes = parseMemory(memory) - CLIENT_BYTES
    if (restBytes < MIN_PROCESS_BYTES)
      throw new UsageError({
        problem: 'memory (--memory) is less than a Kafka job needs',
        remedy: 'Allow at least 192 MiB',
      })
    const { lanes, writerBytes } = planBudget(restBytes, module ? wanted : 1, true, sink.path)
    const isBudgeted = memory !== undefined || module !== undefined
    const budgetBytes = Math.min(
      isBudgeted ? lanes * writerBytes : Infinity,
      parseSize(sink.options.memory ?? (isBudgeted ? Infinity : '128 MiB'), 'memory'),
    )
    this.bufferBytes = parseSize(bufferMemory ?? budgetBytes, 'bufferMemory')
    this.#options = options
    this.#loads = Array.from({ length: lanes }, () => 0)
  }

  /** On the thread that has the fewest. A thread starts when it gets its first lane. */
  async open(
    spec: LaneSpec,
    host: LaneHost,
  ): Promise<{ readonly lane: Lane; readonly thread: number; close(): Promise<void> }> {
    const { module, onBadRecord } = this.#options
    const thread = this.#loads.indexOf(Math.min(...this.#loads))
    if (thread > 0 && !this.#threads.has(thread)) this.#threads.set(thread, new LaneThread(module!, onBadRecord))
    const release = (): void => void this.#loads[thread]!--
    this.#loads[thread]!++
    try {
      const lane = await (this.#threads.get(thread)?.openLane(spec, host, () => Infinity) ??
        LocalLane.open(pipelineOf(this.#options, spec.workFolder), spec, host))
      return { lane, thread, close: () => lane.close().finally(release) }
    } catch (error) {
      release()
      throw error
    }
  }

  async close(): Promise<void> {
    await Promise.all(Array.from(this.#threads.values(), (thread) => thread.close()))
  }
}
