import { FencedError, MillraceError } from '../base/errors.js'
import type { Json } from '../base/json.js'
import type { StateLog } from '../state/state-log.js'

const INPUT_FAULTS = ['MALFORMED_RECORD', 'MALFORMED_FILE', 'SCHEMA_MISMATCH', 'INVALID_USAGE', 'OFFSETS_LOST']
const MAX_FAILURE_LENGTH = 1000

/** Whether the input or the options are at fault, so that another try would fail in the same way. */
export function isInputFault(error: unknown): error is MillraceError {
  return error instanceof MillraceError && INPUT_FAULTS.includes(error.code)
}

/** Stores why a task failed, for `status` and for the next run. */
export function storeFailure<State extends { readonly failure: string | null }>(
  log: StateLog<State>,
  error: Error,
  changes: Partial<State> = {},
): Promise<void> {
  return log.append({ ...log.value, ...changes, failure: error.message.slice(0, MAX_FAILURE_LENGTH) })
}

/** Being fenced shows in many ways, such as files that vanish under a writer. Returns the `FencedError` if it is that. */
export function fencedOr<State extends Json>(log: StateLog<State>, error: unknown): Promise<unknown> {
  return log.checkFence().then(
    () => error,
    (reason: unknown) => (reason instanceof FencedError ? reason : error),
  )
}
