import { Worker } from 'node:worker_threads'
import { type MalformedRecordError, MillraceError } from '../../base/errors.js'
import type { Json } from '../../base/json.js'
import type { BadRecord } from '../../contracts/format.js'
import type { Schemas } from '../../engine/job-state.js'
import type {
  CheckpointRequest,
  Lane,
  LaneCheckpoint,
  LaneHost,
  LaneMetrics,
  LaneOutcome,
  LaneSpec,
  LaneStart,
} from '../../engine/lane.js'
import type { JobDefinition, JobModule } from '../../engine/options.js'
import type { Schema } from '../../records/schema.js'
import { takeGroup } from '../../sources/work-groups.js'
import type { Refusal } from '../../stages/refusal.js'
import { addMetrics } from '../../writer/sink-writer.js'
import type { Parcel } from '../local/shuffle.js'
import { decodeError, Rpc, type SentError } from './rpc.js'

// A thread that is stuck in the user's code cannot clean up, and the next run does it instead.
const CLOSE_TIMEOUT_MS = 10_000

export type WorkerData = { readonly module: JobModule; readonly sendsBadRecords: boolean }
export type SentBadRecord = Omit<BadRecord, 'error'> & { readonly error: SentError }

export interface ThreadContext {
  readonly module: JobModule
  /** The job's, which counts instead of the module's. A function is called in this thread. */
  readonly onBadRecord: JobDefinition['onBadRecord']
  readonly host: LaneHost
  sizeOf(work: Json): number
}

/** A lane on a worker thread. If the thread dies, every call fails, so the job fails instead of hanging. */
export class ThreadLane implements Lane {
  metrics: LaneMetrics = { writer: addMetrics([]), badRecords: 0, droppedRecords: 0, bytesRead: 0 }
  readonly #worker: Worker
  readonly #rpc: Rpc

  private constructor({ module, onBadRecord, host: { refeedGuard: _guard, ...host }, sizeOf }: ThreadContext) {
    const sendsBadRecords = typeof onBadRecord === 'function'
    const overrides = sendsBadRecords ? {} : { onBadRecord }
    const workerData: WorkerData = { module: { ...module, overrides }, sendsBadRecords }
    this.#worker = new Worker(new URL('./lane-worker.js', import.meta.url), { workerData })
    const badRecord = async ({ error, raw, ...rest }: SentBadRecord): Promise<void> => {
      if (sendsBadRecords)
        await onBadRecord({ ...rest, raw: Buffer.from(raw), error: decodeError(error) as MalformedRecordError })
    }
    const metrics = (latest: LaneMetrics): void => {
      this.metrics = latest
    }
    this.#rpc = new Rpc(this.#worker, {
      ...host,
      metrics,
      badRecord,
      nextGroup: () => takeGroup(host.nextWork, sizeOf),
    })
    const died = (reason: string, cause?: unknown): void =>
      this.#rpc.fail(
        new MillraceError('WORKER_DIED', undefined, {
          problem: `a worker thread died (${reason})`,
          remedy: 'Run again; the job resumes from its last checkpoint',
          cause,
        }),
      )
    this.#worker.on('error', (error) => died(error?.message ?? String(error), error))
    this.#worker.on('exit', (code) => died(`exit code ${code}`))
  }

  static async open(context: ThreadContext, spec: LaneSpec): Promise<ThreadLane> {
    const lane = new ThreadLane(context)
    try {
      await lane.#rpc.call('open', spec)
    } catch (error) {
      await lane.close()
      throw error
    }
    return lane
  }

  run(start: LaneStart): Promise<LaneOutcome> {
    return this.#rpc.call('run', start)
  }

  pause(): Promise<void> {
    return this.#rpc.call('pause')
  }

  resume(): Promise<void> {
    return this.#rpc.call('resume')
  }

  receive(parcel: Parcel): Promise<readonly Refusal[]> {
    return this.#rpc.call('receive', parcel)
  }

  schemas(): Promise<Schemas> {
    return this.#rpc.call('schemas')
  }

  convertTo(schema: Schema): Promise<boolean> {
    return this.#rpc.call('convertTo', schema)
  }

  checkpoint(request: CheckpointRequest): Promise<LaneCheckpoint> {
    return this.#rpc.call('checkpoint', request)
  }

  commit(checkpointId: number): Promise<void> {
    return this.#rpc.call('commit', checkpointId)
  }

  stop(): Promise<void> {
    return this.#rpc.call('stop')
  }

  async close(): Promise<void> {
    const timer = setTimeout(() => void this.#worker.terminate(), CLOSE_TIMEOUT_MS)
    await this.#rpc.call('close').catch(() => {})
    clearTimeout(timer)
    await this.#worker.terminate()
  }
}
