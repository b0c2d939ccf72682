import { MalformedFileError } from '../../src/base/errors.js'
import { formatSize, LIMITS } from '../../src/base/units.js'
import { DamageError } from '../compression/damage.js'

/** What a decoder of records found wrong. `locate` adds the file and the place. */
export class Damage extends DamageError {
  column: string | undefined
}

/** Refuses a size from a file before anything of that size is allocated. */
export function checkSize(what: string, sizeBytes: number): number {
  if (sizeBytes >= 0 && sizeBytes <= LIMITS.blockBytes) return sizeBytes
  throw new Damage(
    `${what} would take ${sizeBytes} bytes, and the limit is ${formatSize(LIMITS.blockBytes)}`,
    'If the file is not damaged, write it again in smaller blocks',
  )
}

/** Runs a library's decoder, for which any failure means bad input. */
export function decodeWith<T>(what: string, decode: () => T): T {
  try {
    return decode()
  } catch (error) {
    throw error instanceof DamageError
      ? new Damage(error.message, error.remedy)
      : new Damage(`${what} (${(error as Error).message})`)
  }
}

/** Says which column the damage is in, unless that is known already. */
export function inColumn(error: unknown, column: string): unknown {
  if (error instanceof Damage) error.column ??= column
  return error
}

/** Runs a decoder of one column, and names that in its errors. */
export function forColumn<T>(name: string, action: () => T): T {
  try {
    return action()
  } catch (error) {
    throw inColumn(error, name)
  }
}

/** The error to throw for a failure at this place in a file. */
export function locate(error: unknown, path: string, offsetBytes?: number): unknown {
  if (!(error instanceof Damage)) return error
  const { message: problem, remedy, column } = error
  return new MalformedFileError({ path, offsetBytes, column, problem, remedy })
}
