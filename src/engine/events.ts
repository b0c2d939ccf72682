export type JobMetrics = {
  /** Of the current run, including what it had done before a crash. */
  readonly records: number
  readonly badRecords: number
  /** Input bytes, as stored, since this process started the run. */
  readonly bytesRead: number
  /** Undefined while the input's size is unknown. */
  readonly totalBytes: number | undefined
  readonly filesRead: number
  readonly filesMissing: number
  /** Found and not yet read. */
  readonly backlogFiles: number
  /** The same in records, where the source can tell. */
  readonly backlogRecords?: number | undefined
  readonly inProgressFiles: number
  readonly pendingFiles: number
  readonly finishedFiles: number
  readonly finishedBytes: number
  readonly checkpoints: number
  readonly checkpointMs: number
  readonly checkpointBytes: number
  readonly lastCheckpointAtMs: number | undefined
  readonly watermark: number | undefined
  readonly requests: number
  readonly retries: number
  readonly bufferedBytes: number
}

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
type SideEffects = {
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
    if (warned.has(message)) return
    if (warned.size >= 10_000) warned.clear()
    if (kind === 'warning') warned.add(message)
    onEvent?.(event)
    logger?.[kind === 'warning' ? 'warn' : kind === 'checkpoint' ? 'debug' : 'info']?.(message)
    if (kind === 'warning' && onEvent === undefined && logger === undefined) process.emitWarning(message)
  }
}
