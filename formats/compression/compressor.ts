import { UsageError } from '../../src/base/errors.js'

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
