import type { Json } from '../../src/base/json.js'
import type { ColumnStatistics } from '../../src/contracts/format.js'
import { valueToText } from '../../src/records/scalars.js'
import type { Field } from '../../src/records/schema.js'

/** What a format knows of a column, with the bounds as `readValue` gives them. */
export interface ColumnSummary extends Pick<ColumnStatistics, 'valueCount' | 'nullCount'> {
  readonly bounds: readonly [min: unknown, max: unknown] | undefined
}

/** The statistics of the scalar `field`, in the spelling that `ColumnStatistics` describes. */
export function columnStatistics(
  { id, type }: Field,
  path: readonly string[],
  { valueCount, nullCount, bounds }: ColumnSummary,
): ColumnStatistics {
  const counts = { path, ...(id !== undefined && { id }), valueCount, ...(nullCount !== undefined && { nullCount }) }
  if (bounds === undefined) return counts
  const [min, max] = bounds
  // The writers take the two zeros for equal, but table formats sort -0 first.
  const lowest = type.kind.startsWith('float') && min === 0 ? -0 : min
  return { ...counts, min: spell(lowest), max: spell(max === 0 ? 0 : max) }
}

function spell(bound: unknown): Json {
  const isJson = typeof bound === 'boolean' || (Number.isFinite(bound) && !Object.is(bound, -0))
  return isJson ? (bound as Json) : valueToText(bound)
}
