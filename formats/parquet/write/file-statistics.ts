import type { ColumnStatistics } from '../../../src/contracts/format.js'
import { bytesAt, type Column, layoutOf } from '../../../src/records/column.js'
import { Decimal } from '../../../src/records/decimal.js'
import { readValue } from '../../../src/records/read-value.js'
import { childFields, type Field, isNested, type Schema } from '../../../src/records/schema.js'
import { ByteCursor } from '../../binary/byte-cursor.js'
import { type ColumnSummary, columnStatistics } from '../../statistics/column-statistics.js'
import { type Chunk, readRowGroup } from '../read/footer.js'
import { type Leaf, type Node, readSchema } from '../read/schema.js'
import { decodeBound, nullCountOf } from '../read/statistics.js'
import { readStruct, type Struct } from '../read/thrift.js'
import { layOut } from './layout.js'
import { serialize } from './thrift.js'

/** The fields of Parquet's `Statistics` in which the writer puts bounds. */
const BOUND_FIELDS = { max: 5, min: 6 } as const

/** A file's statistics, from the footer's entries for its row groups as snapshots hold them. */
export function fileStatistics(schema: Schema, rowGroups: readonly string[]): ColumnStatistics[] {
  const parse = (bytes: Uint8Array): Struct => readStruct(new ByteCursor(bytes))
  const groups = rowGroups.map((entry) => readRowGroup(parse(Buffer.from(entry, 'base64')), Infinity))
  const describe = (fields: readonly Field[], nodes: readonly Node[], above: readonly string[]): ColumnStatistics[] =>
    fields.flatMap((field, index) => {
      const [{ children, leaves }, path] = [nodes[index]!, [...above, field.name]]
      if (isNested(field.type)) return describe(childFields(field.type), children, path)
      const chunks = groups.map((group) => group.chunks[leaves[0]!.index]!)
      return columnStatistics(field, path, summarize(leaves[0]!, chunks))
    })
  return describe(schema.fields, readSchema(layOut(schema).elements.map((element) => parse(serialize(element)))), [])
}

function summarize(leaf: Leaf, chunks: readonly Chunk[]): ColumnSummary {
  const nullCounts = chunks.map(nullCountOf)
  const withValues = chunks.filter((chunk, index) => nullCounts[index] !== chunk.valueCount)
  const [min, max] =
    leaf.type.kind === 'json' ? [] : [extreme(leaf, withValues, 'min'), extreme(leaf, withValues, 'max')]
  return {
    valueCount: chunks.reduce((sum, chunk) => sum + chunk.valueCount, 0),
    nullCount: nullCounts.includes(undefined) ? undefined : nullCounts.reduce((sum, count) => sum! + count!, 0),
    bounds: min && max && [readValue(min, 0), readValue(max, 0)],
  }
}

/** The outermost of the chunks' bounds on one side. Undefined if a chunk has none. */
function extreme(leaf: Leaf, chunks: readonly Chunk[], side: keyof typeof BOUND_FIELDS): Column | undefined {
  let best: Column | undefined
  for (const { statistics } of chunks) {
    const bytes = statistics?.bytes(BOUND_FIELDS[side])
    const bound = bytes && decodeBound(leaf, bytes)
    if (bound === undefined) return undefined
    if (best === undefined || (side === 'min' ? isBelow(bound, best) : isBelow(best, bound))) best = bound
  }
  return best
}

function isBelow(a: Column, b: Column): boolean {
  if (layoutOf(a.type) === 'fixed') return a.values[0]! < b.values[0]!
  const [bytesOfA, bytesOfB] = [bytesAt(a, 0), bytesAt(b, 0)]
  if (a.type.kind !== 'decimal') return Buffer.compare(bytesOfA, bytesOfB) < 0
  return Decimal.fromBytes(bytesOfA, 0).unscaled < Decimal.fromBytes(bytesOfB, 0).unscaled
}
