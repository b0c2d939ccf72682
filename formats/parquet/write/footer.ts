import { ByteBuffer } from '../../../src/records/byte-buffer.js'
import { putVarint } from '../../binary/byte-cursor.js'
import type { Bounds } from '../../statistics/bounds.js'
import { CREATED_BY, MAGIC } from '../constants.js'
import type { Layout, Leaf } from './layout.js'
import { type Struct, serialize, union } from './thrift.js'

/** What the footer says of a column chunk, apart from its place. */
export interface ChunkSummary {
  readonly codec: number
  readonly encodings: readonly number[]
  /** Nulls and empty lists count too. */
  readonly valueCount: number
  readonly nullCount: number | undefined
  readonly bounds: Bounds | undefined
  readonly sizeBytes: number
  readonly uncompressedBytes: number
  /** The size of the dictionary page that the chunk starts with, or 0. */
  readonly dictionaryBytes: number
}

/** The footer's entry for a row group whose chunks lie one after another from `offsetBytes` on. */
export function describeRowGroup(
  leaves: readonly Leaf[],
  chunks: readonly ChunkSummary[],
  rows: number,
  offsetBytes: number,
): Uint8Array {
  let endBytes = offsetBytes
  const columns = chunks.map((chunk, index) => {
    endBytes += chunk.sizeBytes
    return describeChunk(leaves[index]!, chunk, endBytes - chunk.sizeBytes)
  })
  return serialize({
    field_1: columns,
    field_2: BigInt(chunks.reduce((sum, chunk) => sum + chunk.uncompressedBytes, 0)),
    field_3: BigInt(rows),
    field_5: BigInt(offsetBytes),
    field_6: BigInt(endBytes - offsetBytes),
  })
}

function describeChunk(leaf: Leaf, chunk: ChunkSummary, offsetBytes: number): Struct {
  const { bounds, nullCount } = chunk
  const statistics = {
    field_3: nullCount === undefined ? undefined : BigInt(nullCount),
    field_5: bounds?.max,
    field_6: bounds?.min,
    field_7: bounds?.isMaxExact,
    field_8: bounds?.isMinExact,
  }
  return {
    field_2: 0n,
    field_3: {
      field_1: leaf.physical,
      field_2: chunk.encodings.toSorted((a, b) => a - b),
      field_3: leaf.path,
      field_4: chunk.codec,
      field_5: BigInt(chunk.valueCount),
      field_6: BigInt(chunk.uncompressedBytes),
      field_7: BigInt(chunk.sizeBytes),
      field_9: BigInt(offsetBytes + chunk.dictionaryBytes),
      field_11: chunk.dictionaryBytes > 0 ? BigInt(offsetBytes) : undefined,
      field_12: statistics,
    },
  }
}

const NEXT_FIELD_IS_LIST = 0x19
const LONG_LIST_OF_STRUCTS = 0xfc

/** The end of a file. The row groups are spliced in as the Base64 Thrift that snapshots hold. */
export function encodeFooter({ elements, leaves }: Layout, rowGroups: readonly string[], rows: number): Uint8Array {
  const out = new ByteBuffer()
  const head = serialize({ field_1: 1, field_2: elements, field_3: BigInt(rows) })
  out.writeBytes(head, 0, head.length - 1)
  out.writeBytes(Uint8Array.of(NEXT_FIELD_IS_LIST, LONG_LIST_OF_STRUCTS))
  out.reserve(5)
  out.length = putVarint(out.bytes, out.length, rowGroups.length)
  for (const rowGroup of rowGroups) out.writeBytes(Buffer.from(rowGroup, 'base64'))
  // Thrift stores each field number as a step from the last, so after field 4 these are created_by and column_orders.
  out.writeBytes(serialize({ field_2: CREATED_BY, field_3: leaves.map(() => union(1)) }))
  out.reserve(4)
  out.length = out.bytes.writeUInt32LE(out.length, out.length)
  out.writeText(MAGIC)
  return out.view()
}
