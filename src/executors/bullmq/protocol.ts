// All that travels through Redis. It names files and never holds credentials: each process has its own.

import { createRequire } from 'node:module'
import type { LaneCheckpoint } from '../../engine/lane.js'
import type { LaneMetrics } from '../../engine/metrics.js'
import type { JobModule } from '../../engine/options.js'
import type { Schemas } from '../../engine/widening.js'
import type { FileSplit } from '../../sources/files/split.js'

export const RELEASE = (createRequire(import.meta.url)('millrace/package.json') as { version: string }).version

/** A coordinator's call for workers. Each has a BullMQ queue of its own, named by `id`, which is never used again. */
export type Call = {
  readonly id: string
  readonly release: string
  readonly module: JobModule
  /** Of the module's text and of the settings that it gives, so that a worker can tell that it has the same job. */
  readonly fingerprint: string
  readonly destination: string
  /** The job's own writer. Its lineage stays the same from run to run, and no other job has it. */
  readonly owner: { readonly writerId: string; readonly lineage: string }
  /** Starts the ids of the tries' writers. */
  readonly idPrefix: string
  readonly timeoutMs: number
}

export type WorkerInfo = {
  readonly host: string
  readonly slots: number
  /** Why it takes no part in a call, by the call's id. */
  readonly refusals: Readonly<Record<string, string>>
}

/** One try of one BullMQ job, kept under the id of the try's writer. Its first appearance asks for an order. */
export type TryStatus = {
  readonly ticket: string
  readonly host: string
  readonly metrics?: LaneMetrics | undefined
  /** The schemas that it has begun to write with, if its order left them open. */
  readonly fixed?: Schemas | undefined
}

export type Order = {
  /** None if the input has run out. */
  readonly splits: readonly FileSplit[]
  readonly schemas: Schemas
  readonly isFixed: boolean
}

export type Written = LaneCheckpoint & {
  readonly kind: 'written'
  readonly metrics: LaneMetrics
  readonly warnings: readonly string[]
}

export type TaskResult =
  | Written
  /** The order's schemas were too narrow, and nothing is kept. */
  | { readonly kind: 'widened'; readonly schemas: Schemas }
  | { readonly kind: 'empty' }
