import { unlessAborted } from '../../base/concurrency.js'
import type { MalformedRecordError } from '../../base/errors.js'
import { requestCounts } from '../../base/retry.js'
import type { BadRecord } from '../../contracts/format.js'
import type { Lane, LaneHost, LaneSpec } from '../../engine/lane.js'
import type { LaneMetrics } from '../../engine/metrics.js'
import { NO_METRICS } from '../../engine/metrics.js'
import type { JobDefinition, JobModule } from '../../engine/options.js'
import { takeGroup } from '../../sources/work-groups.js'
import type { SentError } from './rpc.js'
import { decodeError, WorkerThread } from './rpc.js'

// A lane that is stuck in the user's code cannot clean up, and the next owner of its files does it instead.
const CLOSE_TIMEOUT_MS = 10_000

export type WorkerData = { readonly module: JobModule; readonly sendsBadRecords: boolean }
export type SentBadRecord = Omit<BadRecord, 'error'> & { readonly error: SentError }

type Methods = Record<string, (...args: unknown[]) => unknown>

/** A worker thread that loads the job's module, and runs any number of lanes of it. */
export class LaneThread {
  readonly #thread: WorkerThread
  readonly #lanes = new Map<number, { readonly host: object; metrics: LaneMetrics }>()
  #laneCount = 0

  /** `onBadRecord` is the job's, which counts instead of the module's. A function is called in the job's thread. */
  constructor(module: JobModule, onBadRecord: JobDefinition['onBadRecord']) {
    const sendsBadRecords = typeof onBadRecord === 'function'
    const overrides = sendsBadRecords ? {} : { onBadRecord }
    const handlers = {
      host: (id: number, method: string, ...args: unknown[]) =>
        (this.#lanes.get(id)!.host as Methods)[method]!(...args),
      metrics: (ofLanes: readonly [number, LaneMetrics][], added: typeof requestCounts) => {
        for (const [id, metrics] of ofLanes) Object.assign(this.#lanes.get(id) ?? {}, { metrics })
        requestCounts.requests += added.requests
        requestCounts.retries += added.retries
      },
      async badRecord({ error, raw, ...rest }: SentBadRecord) {
        if (sendsBadRecords)
          await onBadRecord({ ...rest, raw: Buffer.from(raw), error: decodeError(error) as MalformedRecordError })
      },
    }
    const data: WorkerData = { module: { ...module, overrides }, sendsBadRecords }
    this.#thread = new WorkerThread(new URL('./lane-worker.js', import.meta.url), handlers, data)
  }

  /** `sizeOf` tells about how many bytes some work is, so that the lane can ask for small work in groups. */
  async openLane(spec: LaneSpec, host: LaneHost, sizeOf: (work: unknown) => number): Promise<Lane> {
    const id = this.#laneCount++
    const entry = { host: { ...host, nextGroup: () => takeGroup(host.nextWork, sizeOf) }, metrics: NO_METRICS }
    this.#lanes.set(id, entry)
    await this.#thread.call('open', id, spec).catch((error: unknown) => {
      this.#lanes.delete(id)
      throw error
    })
    const remote =
      (method: keyof Lane) =>
      <Result>(...args: unknown[]): Promise<Result> =>
        this.#thread.call('lane', id, method, ...args)
    return {
      get metrics() {
        return entry.metrics
      },
      run: remote('run'),
      pause: remote('pause'),
      resume: remote('resume'),
      receive: remote('receive'),
      schemas: remote('schemas'),
      convertTo: remote('convertTo'),
      checkpoint: remote('checkpoint'),
      commit: remote('commit'),
      stop: remote('stop'),
      close: async () => {
        await unlessAborted(
          remote('close')().catch(() => {}),
          AbortSignal.timeout(CLOSE_TIMEOUT_MS),
        )
        this.#lanes.delete(id)
      },
    }
  }

  close(): Promise<void> {
    return this.#thread.terminate()
  }
}
