import type { ColumnRange } from '../../../src/contracts/format.js'
import type { Column } from '../../../src/records/column.js'
import { readValue } from '../../../src/records/read-value.js'
import { Damage } from '../../binary/damage.js'
import type { Bounds } from '../../statistics/bounds.js'
import { Physical } from '../constants.js'
import type { Chunk, Footer } from './footer.js'
import { toLogical } from './logical.js'
import type { Leaf } from './schema.js'

const TYPE_DEFINED_ORDER = 1
// parquetjs compares values as its caller gave them, so that '19' comes before '8'.
const COMPARES_LOOSELY = /parquet\.?js/
// Early releases compared text and unsigned numbers as signed. For decimals, more of them are in doubt.
const MISORDERS = /^parquet-(?:mr version 1\.[0-9]\.|cpp version 1\.[0-2]\.)/
const MISORDERS_DECIMALS = /^parquet-(?:cpp version|cpp-arrow version [0-3]\.|rs version)/

/** A chunk's bounds, if they hold for every value in the order of its type. */
export function trustedBounds(footer: Footer, leaf: Leaf, chunk: Chunk): Bounds | undefined {
  return mayHideNaN(footer, leaf) ? undefined : orderedBounds(footer, leaf, chunk)
}

/** NaN sorts above all numbers, but other writers leave it out of the upper bound. */
function mayHideNaN({ createdBy }: Footer, { type }: Leaf): boolean {
  return type.kind.startsWith('float') && !createdBy.startsWith('millrace ')
}

function orderedBounds(footer: Footer, leaf: Leaf, { statistics }: Chunk): Bounds | undefined {
  const { physical, type, widthBytes } = leaf
  const { createdBy } = footer
  if (statistics === undefined || !leaf.hasKnownOrder || COMPARES_LOOSELY.test(createdBy)) return undefined
  const isBytes = physical === Physical.bytes || physical === Physical.fixed
  const isSigned = !isBytes && !type.kind.startsWith('uint')
  if (!isSigned && MISORDERS.test(createdBy)) return undefined
  if (isBytes && type.kind === 'decimal' && MISORDERS_DECIMALS.test(createdBy)) return undefined
  const hasOrder = footer.columnOrders[leaf.index]?.member === TYPE_DEFINED_ORDER
  // The deprecated pair of fields was always compared as signed.
  const pick = (current: number, deprecated: number): Uint8Array | undefined =>
    (hasOrder ? statistics.bytes(current) : undefined) ?? (isSigned ? statistics.bytes(deprecated) : undefined)
  const [min, max] = [pick(6, 2), pick(5, 1)]
  if (min === undefined || max === undefined) return undefined
  if (physical !== Physical.bytes && (min.length !== widthBytes || max.length !== widthBytes)) return undefined
  return { min, max, isMinExact: statistics.boolean(8), isMaxExact: statistics.boolean(7) }
}

export function nullCountOf({ statistics, valueCount }: Chunk): number | undefined {
  const count = statistics?.number(3)
  return count !== undefined && count >= 0 && count <= valueCount ? count : undefined
}

/** What the statistics of a top-level scalar column prove. */
export function rangeOf(footer: Footer, leaf: Leaf, chunk: Chunk): ColumnRange {
  const nullCount = nullCountOf(chunk)
  const nulls = nullCount === undefined ? {} : { hasNulls: nullCount > 0, hasValues: nullCount < chunk.valueCount }
  const bounds = leaf.type.kind === 'json' ? undefined : orderedBounds(footer, leaf, chunk)
  const [min, max] = bounds ? [decodeBound(leaf, bounds.min), decodeBound(leaf, bounds.max)] : []
  if (min === undefined || max === undefined) return nulls
  return { ...nulls, min: readValue(min, 0), ...(!mayHideNaN(footer, leaf) && { max: readValue(max, 0) }) }
}

/** A bound as a column of one value. Undefined if it is NaN or not a value of the leaf's type. */
export function decodeBound(leaf: Leaf, bytes: Uint8Array): Column | undefined {
  try {
    const column = toLogical(leaf, { bytes, offsets: Int32Array.of(0, bytes.length) }, 1)
    return Number.isNaN(column.values[0]) ? undefined : column
  } catch (error) {
    // Text may have been cut inside a character.
    if (error instanceof Damage) return undefined
    throw error
  }
}
