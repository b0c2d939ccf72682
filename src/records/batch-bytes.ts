import { ColumnBatch } from './batch.js'
import { type ByteBuffer, bytesOf } from './byte-buffer.js'
import { arrayTypeOf, type Column, layoutOf, makeColumn, sliceColumn, type ValueArray } from './column.js'
import { childTypes, type DataType, type Schema } from './schema.js'

// The stored form of rows that wait for their block: the row count, then each column's arrays as they lie in memory,
// little-endian, each padded to 8 bytes so that reading needs no copy. The schema is stored apart.

function writeArray(out: ByteBuffer, array: ValueArray): void {
  const padding = -array.byteLength & 7
  out.reserve(array.byteLength + padding)
  out.writeBytes(bytesOf(array))
  for (let index = 0; index < padding; index++) out.bytes[out.length++] = 0
}

function writeColumn(out: ByteBuffer, column: Column): void {
  const { length, offsets, values, valid, children } = column
  const layout = layoutOf(column.type)
  writeArray(out, Int32Array.of(length, valid === undefined ? 0 : 1))
  if (valid !== undefined) writeArray(out, valid.subarray(0, length))
  if (layout === 'fixed') writeArray(out, values.subarray(0, length))
  if (layout === 'struct') for (const child of children) writeColumn(out, child)
  if (layout !== 'bytes' && layout !== 'repeated') return
  writeArray(out, offsets.subarray(0, length + 1))
  if (layout === 'bytes') writeArray(out, values.subarray(offsets[0], offsets[length]))
  for (const child of children) writeColumn(out, sliceColumn(child, offsets[0]!, offsets[length]!))
}

export function writeBatchBytes(out: ByteBuffer, batch: ColumnBatch): void {
  writeArray(out, Int32Array.of(batch.length))
  for (const column of batch.columns) writeColumn(out, column)
}

/** What `writeBatchBytes` wrote for this schema. It points into `stored`. */
export function readBatchBytes(schema: Schema, stored: Uint8Array): ColumnBatch {
  const bytes = stored.byteOffset % 8 === 0 ? stored : new Uint8Array(stored)
  let position = bytes.byteOffset
  const readArray = (type: DataType, length: number): ValueArray => {
    const array = new (arrayTypeOf(type))(bytes.buffer as ArrayBuffer, position, length)
    position += array.byteLength + (-array.byteLength & 7)
    return array
  }
  const readIntegers = (length: number): Int32Array => readArray({ kind: 'int32' }, length) as Int32Array
  const readColumn = (type: DataType): Column => {
    const [length = 0, hasNulls] = readIntegers(2)
    const layout = layoutOf(type)
    const valid = hasNulls ? (readArray({ kind: 'uint8' }, length) as Uint8Array) : undefined
    if (layout === 'fixed') return makeColumn(type, length, { valid, values: readArray(type, length) })
    if (layout === 'struct' || layout === 'null')
      return makeColumn(type, length, { valid, children: childTypes(type).map(readColumn) })
    const written = readIntegers(length + 1)
    const offsets = written[0] === 0 ? written : written.map((offset) => offset - written[0]!)
    const values = readArray(type, layout === 'bytes' ? offsets[length]! : 0)
    return makeColumn(type, length, { valid, offsets, values, children: childTypes(type).map(readColumn) })
  }
  const length = readIntegers(1)[0]!
  return new ColumnBatch(
    schema,
    schema.fields.map((field) => readColumn(field.type)),
    length,
  )
}
