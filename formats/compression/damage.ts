import { MalformedFileError } from '../../src/base/errors.js'
import { formatSize } from '../../src/base/units.js'

const RESTORE = 'Fetch or write the file again'

/** Thrown by decoders, which know the fault but not the file. `inFile` adds the place. */
export class DamageError extends Error {
  override readonly name = 'DamageError'
  readonly remedy: string

  constructor(problem: string, remedy = RESTORE, cause?: unknown) {
    super(problem, cause === undefined ? {} : { cause })
    this.remedy = remedy
  }
}

export function cutShort(): DamageError {
  return new DamageError('it is cut short', `${RESTORE}, or wait until it is complete`)
}

export function trailingBytes(): DamageError {
  return new DamageError('other bytes follow the compressed data', 'Remove them, or compress the content again')
}

export function tooLarge(what: string, maxBytes: number): DamageError {
  const remedy = `${RESTORE}, with smaller blocks if it is sound`
  return new DamageError(`${what} is larger than the ${formatSize(maxBytes)} allowed`, remedy)
}

/** What to throw for an error met while reading `path` as `kind`. Storage errors and our own bugs pass unchanged. */
export function inFile(error: unknown, path: string, kind: string): unknown {
  if (!(error instanceof DamageError)) return error
  const problem = `cannot be read as ${kind}: ${error.message}`
  return new MalformedFileError({ path, problem, remedy: error.remedy, cause: error.cause })
}
