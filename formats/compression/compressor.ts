import { checkVersion, UsageError } from '../../src/base/errors.js'
import type { Json } from '../../src/base/json.js'

export interface CompressionOptions {
  /** Higher is smaller and slower. Reading does not need it. */
  readonly level?: number
}

export function parseLevel(codec: string, level: number, highest: number): number {
  if (Number.isInteger(level) && level >= 1 && level <= highest) return level
  throw new UsageError({
    problem: `the ${codec} level is ${JSON.stringify(level)}`,
    remedy: `Give a whole number from 1 to ${highest}`,
  })
}

const VERSION = 1

/** A compressor's snapshot: the restored one, or `initial` for a new file. */
export function restoreProgress<T extends object>(restore: Json | undefined, initial: T): T & { version: number } {
  const progress = (restore ?? { version: VERSION, ...initial }) as T & { version: number }
  checkVersion('the state of a compressed file', progress.version, VERSION)
  return { ...progress }
}
