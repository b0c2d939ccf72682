import { SchemaError } from '../base/errors.js'

/** Told about one record that cannot be stored. The others go on. */
export type OnBadRecord = (record: unknown, error: SchemaError, row: number) => void

/**
 * Runs an all-or-nothing action on the rows from `start` up to `end`. If it fails with a `SchemaError`, halves the
 * range until the rows at fault stand alone, and reports those.
 */
export function isolateBadRows(
  start: number,
  end: number,
  action: (start: number, end: number) => void,
  onBadRow: ((row: number, error: SchemaError) => void) | undefined,
): void {
  try {
    action(start, end)
  } catch (error) {
    if (onBadRow === undefined || !(error instanceof SchemaError) || end === start) throw error
    if (end - start === 1) {
      onBadRow(start, error)
      return
    }
    const middle = (start + end) >>> 1
    isolateBadRows(start, middle, action, onBadRow)
    isolateBadRows(middle, end, action, onBadRow)
  }
}
