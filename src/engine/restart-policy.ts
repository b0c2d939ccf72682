import type { StorageError } from '../base/errors.js'
import { differs } from '../base/json.js'
import type { JobEvent } from './events.js'
import type { JobSettings, JobState, Progress } from './job-state.js'
import { isVoid } from './job-state.js'
import type { Schemas } from './widening.js'

// A file that keeps changing would otherwise make a run start over for ever.
const MAX_RESTARTS_FOR_CHANGES = 1

/** What the next attempt of a run does. `notice` tells the user. */
export type Step = {
  readonly notice?: JobEvent | undefined
} /** Reads nothing, and publishes what the last run has left. */ & (
  | { readonly kind: 'publish' }
  /** Reads on from the last checkpoint. */
  | { readonly kind: 'resume' }
  /** Drops all that is unpublished, and reads from `from`. `cause` is set if this process has read those records before. */
  | { readonly kind: 'start-over'; readonly runStart: Progress; readonly from: Progress; readonly cause?: string }
)

/** How an attempt has ended, unless it has failed for good. */
export type Outcome =
  | { readonly kind: 'finished' }
  | { readonly kind: 'widened'; readonly schemas: Schemas; readonly reason: string }
  | { readonly kind: 'input-changed'; readonly error: StorageError }

export interface RestartRules {
  readonly settings: JobSettings
  readonly isBounded: boolean
  readonly replacesOutput: boolean
  readonly failsOnBadRecords: boolean
}

/** Decides whether a run goes on or starts over. A bounded run can, because it publishes nothing before its end. */
export class RestartPolicy {
  readonly #rules: RestartRules
  #changes = 0

  constructor(rules: RestartRules) {
    this.#rules = rules
  }

  first(state: JobState): Step {
    // What a continuous run left in progress cannot be part of a run that may start over, so it is published first.
    const wasContinuous = state.phase === 'running' && !state.isBounded && this.#rules.isBounded
    if (state.phase !== 'publishing' && !wasContinuous) return this.#firstReading(state)
    return { kind: 'publish', notice: { kind: 'resumed', message: 'Publishing what the last run had left.' } }
  }

  /** Undefined if the run is complete. Throws if it must fail. */
  next(state: JobState, step: Step, outcome: Outcome): Step | undefined {
    const { settings, isBounded, replacesOutput } = this.#rules
    if (outcome.kind === 'widened') {
      const notice = restarted('Later records need wider types, so the run starts over with those.')
      return { ...this.#startOver(state, outcome.schemas), notice, cause: outcome.reason }
    }
    if (outcome.kind === 'input-changed') {
      const { error } = outcome
      if (!isBounded || state.phase === 'publishing' || ++this.#changes > MAX_RESTARTS_FOR_CHANGES) throw error
      const cause = `${error.path} has changed`
      return { ...this.#startOver(state), notice: restarted(`${cause}, so the run starts over.`), cause }
    }
    // Publishing has completed the very overwrite that was asked for.
    const isRepeat = replacesOutput && state.isBounded && !differs(state.settings, settings)
    return step.kind === 'publish' && !isRepeat ? this.#firstReading(state) : undefined
  }

  /** What a new process must start over with, if this one cannot. */
  handOver(state: JobState, step: Step): JobState['restart'] {
    const { from } = step.kind === 'start-over' ? step : this.#startOver(state)
    return { settings: this.#rules.settings, schemas: from.schemas }
  }

  #firstReading(state: JobState): Step {
    const { settings, replacesOutput, failsOnBadRecords } = this.#rules
    const { restart } = state
    const isChanged = differs(state.settings, settings)
    const startOver = this.#startOver(
      state,
      restart && !differs(restart.settings, settings) ? restart.schemas : undefined,
    )
    if (state.phase === 'idle') return isChanged || restart || replacesOutput ? startOver : { kind: 'resume' }
    // After a failure the user has probably corrected a file, and its records so far must not stay.
    const wasCorrected = state.failure !== null && failsOnBadRecords
    if (!state.isBounded || !(isChanged || wasCorrected || restart))
      return { kind: 'resume', notice: { kind: 'resumed', message: `Resuming from checkpoint ${state.checkpointId}.` } }
    const how = isChanged ? 'had other settings' : 'failed'
    return { ...startOver, notice: restarted(`The last run ${how} and published nothing, so this one starts over.`) }
  }

  /** From where the run began, as far as that still holds with the present settings. */
  #startOver(state: JobState, widened?: Schemas): Step & { readonly kind: 'start-over' } {
    const { settings, replacesOutput } = this.#rules
    const begun = state.runStart ?? state
    const isOtherJob = !replacesOutput && isVoid(state) && differs(state.settings.output, settings.output)
    const keepsTypes = !replacesOutput && !isOtherJob && !differs(state.settings.typing, settings.typing)
    const runStart = {
      source: isOtherJob ? null : begun.source,
      schemas: keepsTypes ? begun.schemas : {},
      counts: begun.counts,
    }
    // Overwriting a partition with only the new files' records would lose the rest, so everything is read again.
    const from = { ...runStart, source: replacesOutput ? null : runStart.source, schemas: widened ?? runStart.schemas }
    return { kind: 'start-over', runStart, from }
  }
}

function restarted(message: string): JobEvent {
  return { kind: 'restarted', message }
}
