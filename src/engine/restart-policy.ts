// Decides whether a run goes on from its last checkpoint, or drops what is unpublished and starts over.
import { differs } from '../base/json.js'
import type { JobContext } from './attempt.js'
import type { JobEvent } from './events.js'
import { isVoid, type Progress } from './job-state.js'

/** Where the current run began, as far as that still holds with the present settings. */
export function beginningOf<In, Out>({ log, settings, options }: JobContext<In, Out>): Progress {
  const state = log.value
  const { source, schemas, counts } = state.runStart ?? state
  if (options.sink.options.mode === 'overwrite') return { source, schemas: {}, counts }
  if (isVoid(state) && differs(state.settings.output, settings.output)) return { source: null, schemas: {}, counts }
  return { source, schemas: differs(state.settings.typing, settings.typing) ? {} : schemas, counts }
}

/** Undefined to go on from the last checkpoint. */
export function startingPointOf<In, Out>(
  context: JobContext<In, Out>,
  emit: (event: JobEvent) => void,
): Progress | undefined {
  const { settings, options } = context
  const state = context.log.value
  const isChanged = differs(state.settings, settings)
  if (state.phase === 'idle')
    return isChanged || state.restart || options.sink.options.mode === 'overwrite' ? beginningOf(context) : undefined
  // After a failure the user has probably corrected a file, and its records so far must not stay.
  const wasCorrected = state.failure !== null && (options.onBadRecord ?? 'fail') === 'fail'
  if (state.isBounded && (isChanged || wasCorrected || state.restart)) {
    emit({
      kind: 'restarted',
      message: `The last run ${isChanged ? 'had other settings' : 'failed'} and published nothing, so this one starts over.`,
    })
    return beginningOf(context)
  }
  emit({ kind: 'resumed', message: `Resuming from checkpoint ${state.checkpointId}.` })
  return undefined
}
