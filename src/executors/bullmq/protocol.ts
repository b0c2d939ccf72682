// All that travels through Redis. It names files and never holds credentials: each process has its own.

import { createRequire } from 'node:module'
import { MillraceError } from '../../base/errors.js'
import type { LaneCheckpoint } from '../../engine/lane.js'
import type { LaneMetrics } from '../../engine/metrics.js'
import type { JobModule } from '../../engine/options.js'
import type { Schemas } from '../../engine/widening.js'
import type { FileSplit } from '../../sources/files/split.js'
import { decodeError, encodeError } from '../threads/rpc.js'

export const RELEASE = (createRequire(import.meta.url)('millrace/package.json') as { version: string }).version

/** Tells workers that a job wants them. Its tasks are the BullMQ jobs of a queue of its own. */
export type Announcement = {
  /** The name of that queue. It is never used again, so a late result cannot reach a later coordinator. */
  readonly id: string
  readonly release: string
  readonly module: JobModule
  /** Of the module's text and of the settings that it gives, so that a worker can tell that it has the same job. */
  readonly fingerprint: string
  readonly destination: string
  /** The job's own writer. Its lineage stays the same from run to run, and no other job has it. */
  readonly owner: { readonly writerId: string; readonly lineage: string }
  /** Starts the ids of the task attempts, which are also those of their writers. */
  readonly idPrefix: string
  /** How long a task's lock, and the announcement itself, last unless they are renewed. */
  readonly timeoutMs: number
}

export type WorkerInfo = {
  readonly host: string
  readonly slots: number
  /** Why the worker cannot run a job, by the id of the job's announcement. */
  readonly refusals: Readonly<Record<string, string>>
}

/** What a worker reports about one attempt at a task. The coordinator answers the first report with an assignment. */
export type AttemptStatus = {
  /** The id of the task's BullMQ job. */
  readonly ticket: string
  readonly host: string
  readonly metrics?: LaneMetrics | undefined
  /** The schemas that it has begun to write with, if its assignment left them open. */
  readonly fixed?: Schemas | undefined
}

/** What a task attempt is to read, and with which schemas. */
export type Assignment = {
  /** None if the input has run out. */
  readonly splits: readonly FileSplit[]
  readonly schemas: Schemas
  readonly isFixed: boolean
}

export type WrittenResult = LaneCheckpoint & {
  readonly kind: 'written'
  readonly metrics: LaneMetrics
  readonly warnings: readonly string[]
}

export type TaskResult =
  | WrittenResult
  /** The assignment's schemas were too narrow, and nothing is kept. */
  | { readonly kind: 'widened'; readonly schemas: Schemas }
  | { readonly kind: 'empty' }

/** BullMQ keeps only the message of an error, so the whole error goes there. */
export function packError(error: unknown): string {
  return JSON.stringify(encodeError(error))
}

/** A reason that is not a packed error is BullMQ's own: the task stalled too often. */
export function unpackError(reason: string, splits: readonly FileSplit[] = []): Error {
  if (reason.startsWith('{')) return decodeError(JSON.parse(reason))
  return new MillraceError('WORKER_DIED', splits[0]?.file.path, {
    problem: `one worker after another died or froze on the task that begins here (${reason})`,
    remedy: "Check the workers' logs and memory, then run again; the job resumes from its last checkpoint",
  })
}
