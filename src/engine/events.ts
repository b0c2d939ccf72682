import { BAD_RECORD_NOTICE } from '../destinations/bad-records.js'
import type { JobMetrics } from './metrics.js'

export type JobEvent = { readonly message: string } & (
  | { readonly kind: 'warning' }
  /** An unfinished run goes on from its last checkpoint. */
  | { readonly kind: 'resumed' }
  /** A bounded run starts over, before it has published anything. */
  | { readonly kind: 'restarted' }
  | { readonly kind: 'checkpoint'; readonly checkpointId: number; readonly metrics: JobMetrics }
)

/** `console` is one. */
export interface Logger {
  debug?(message: string): void
  info(message: string): void
  warn(message: string): void
}

/** What a run has left out, deleted or moved. */
export type SideEffects = {
  /** Those for which the transform returned nothing. */
  readonly droppedRecords: number
  /** By `afterRead`, since this process started. Those that it has left in place, each with a warning, are kept. */
  readonly inputsDeleted: number
  readonly inputsArchived: number
  readonly inputsKept: number
  /** The paths of the older files that overwriting has removed. */
  readonly removedFiles: readonly string[]
}

export const NO_SIDE_EFFECTS: SideEffects = {
  droppedRecords: 0,
  inputsDeleted: 0,
  inputsArchived: 0,
  inputsKept: 0,
  removedFiles: [],
}

/** A run gives all its members. Some are optional so that a summary which a program makes itself needs none of those. */
export type JobSummary = Partial<SideEffects> & {
  readonly records: number
  readonly badRecords: number
  /** Published by this run. */
  readonly files: number
  readonly bytes: number
  readonly filesRead: number
  readonly filesMissing: number
  readonly bytesRead: number
  readonly elapsedMs: number
}

/** Passes events on to the user's listener and logger. A warning is passed on once. */
export function createEmitter(listeners: {
  readonly onEvent?: ((event: JobEvent) => void) | undefined
  readonly logger?: Logger | undefined
}): (event: JobEvent) => void {
  const { onEvent, logger } = listeners
  const warned = new Set<string>()
  return (event) => {
    const { kind, message } = event
    const topic = message.startsWith(BAD_RECORD_NOTICE) ? BAD_RECORD_NOTICE : message
    if (warned.has(topic)) return
    if (warned.size >= 10_000) warned.clear()
    if (kind === 'warning') warned.add(topic)
    onEvent?.(event)
    logger?.[kind === 'warning' ? 'warn' : kind === 'checkpoint' ? 'debug' : 'info']?.(message)
    if (kind === 'warning' && onEvent === undefined && logger === undefined) process.emitWarning(message)
  }
}
