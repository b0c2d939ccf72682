import { MiB } from '../../src/base/units.js'
import { type Column, columnBytes, hasZero } from '../../src/records/column.js'
import { Kernel, type Workspace } from '../../src/records/kernel.js'
import { memberIndexes, type Shape } from '../schemas/avro-shape.js'
import { BINARY } from './kernel.generated.js'

/** What kernels/avro exports. */
interface AvroCalls {
  encodeRows(columns: number, count: number, rows: number, out: number): number
}

// As kernels/avro reads them.
const KINDS = { sized: 0, long: 1, int: 2, double: 3, float: 4, boolean: 5 } as const
const COLUMN_WORDS = 5

// Setting the kernel up takes as long as encoding this many rows without it.
const MIN_ROWS = 32
const MAX_BLOCK_BYTES = 16 * MiB
/** A branch and the longest number. */
const MAX_SCALAR_BYTES = 11

const kernel = new Kernel<AvroCalls>(BINARY)

interface FlatColumn {
  readonly column: Column
  readonly kind: number
  readonly hasNulls: boolean
  /** Which branch of a union has the value. */
  readonly branch: number | undefined
}

function kindOf({ form, avro, type }: Shape, { values }: Column): number | undefined {
  if (form !== 'scalar') return undefined
  if (avro.kind === 'string' || avro.kind === 'bytes')
    return type.kind === 'uuid' || type.kind === 'uint64' ? undefined : KINDS.sized
  if (avro.kind === 'boolean' || avro.kind === 'float' || avro.kind === 'double') return KINDS[avro.kind]
  if (avro.kind !== 'int' && avro.kind !== 'long') return undefined
  return values instanceof BigInt64Array ? KINDS.long : values instanceof Int32Array ? KINDS.int : undefined
}

function flatColumn(shape: Shape, column: Column): FlatColumn | undefined {
  const isUnion = shape.form === 'optional' && shape.children.length === 2
  const branch = isUnion ? memberIndexes(shape).indexOf(0) : undefined
  const present = branch === undefined ? shape : shape.children[branch]
  const kind = present && kindOf(present, column)
  const hasNulls = hasZero(column.valid)
  return kind === undefined || (hasNulls && !isUnion) ? undefined : { column, kind, hasNulls, branch }
}

function describe(space: Workspace<AvroCalls>, { column, kind, hasNulls, branch }: FlatColumn): number[] {
  const valid = hasNulls ? space.put(column.valid!.subarray(0, column.length)) : 0
  return [kind, valid, ...space.putColumn(column), branch === undefined ? -1 : branch << 1]
}

/** What `encoderFor` writes, for records of everyday scalars, and otherwise undefined. Good until the next call. */
export function encodeFlat(shape: Shape, rows: Column): Uint8Array | undefined {
  if (shape.form !== 'record' || rows.length < MIN_ROWS) return undefined
  const columns = shape.children.map((field, index) => flatColumn(field, rows.children[index]!))
  const sizeBytes = columnBytes(rows)
  const mostBytes = sizeBytes + rows.length * columns.length * MAX_SCALAR_BYTES
  if (mostBytes > MAX_BLOCK_BYTES || !columns.every((column) => column !== undefined)) return undefined
  // Each column comes in up to three pieces, which each have their slack.
  const space = kernel.open(sizeBytes + mostBytes + columns.length * (rows.length + 256))
  const table = space.take(columns.length * COLUMN_WORDS * 4)
  for (const [index, column] of columns.entries())
    space.words.set(describe(space, column), table / 4 + index * COLUMN_WORDS)
  const out = space.take(mostBytes)
  return space.bytesAt(out, space.calls.encodeRows(table, columns.length, rows.length, out))
}
