import { StateError } from '../base/errors.js'
import type { Destination } from '../destinations/destination.js'
import type { Settings } from '../state/changes.js'
import { describeChanges } from '../state/changes.js'
import type { JobLocation } from './job-location.js'
import type { JobSettings, JobState } from './job-state.js'
import { isVoid } from './job-state.js'

export function stateMismatch(path: string, problem: string, remedy: string): StateError {
  return new StateError({ code: 'STATE_MISMATCH', path, problem, remedy })
}

/** What decides which records a job's files hold, and how. State that is kept elsewhere also names its destination. */
export async function outputSettingsOf<T>(
  destination: Destination<T>,
  selection: Settings,
  { state }: Pick<JobLocation, 'state'>,
): Promise<Settings> {
  return { ...(await destination.settings()), ...selection, destination: state === undefined ? null : destination.path }
}

/** Refuses to add files to those that a job with other settings wrote. `keys` limits what is compared. */
export function checkSameOutput(path: string, was: Settings, is: Settings, keys?: string[]): void {
  const changes = describeChanges(was, is, keys)
  if (changes.length === 0) return
  const remedy = 'Run it with the earlier settings, or choose another destination'
  throw stateMismatch(path, `this is the state of a job with other settings (${changes.join('; ')})`, remedy)
}

/** Refuses the state of another job. */
export function checkSameJob(path: string, state: JobState, settings: JobSettings, replacesOutput: boolean): void {
  const [was, is] = [state.settings.sourceIdentity, settings.sourceIdentity]
  const replacesData = replacesOutput && state.phase === 'idle'
  if (was !== undefined && was !== is && state.source !== null && !replacesData) {
    throw stateMismatch(
      path,
      `this is the position of the source ${JSON.stringify(was)}, which says nothing about ${is === undefined ? 'one without an identity' : JSON.stringify(is)}`,
      'Give the job for each source its own name (--job-name), or its own destination',
    )
  }
  if (!isVoid(state))
    checkSameOutput(path, state.settings.output, settings.output, replacesData ? ['destination', 'buckets'] : undefined)
}
