import { excerpt } from '../../src/base/errors.js'
import { asBuffer } from '../../src/records/byte-buffer.js'
import type { ColumnBuilder } from '../../src/records/column-builder.js'
import { Decimal } from '../../src/records/decimal.js'
import { storeScalar } from '../../src/records/scalars.js'
import { type DataType, INTEGER_RANGES, isIntegerKind } from '../../src/records/schema.js'
import type { ByteCursor } from '../binary/byte-cursor.js'
import { Damage } from '../binary/damage.js'
import type { Shape } from '../schemas/avro-shape.js'
import type { AvroType } from '../schemas/avro-types.js'

export const CHANGE_READER_SCHEMA = 'Change the reader schema, or read without one'

type DecodeScalar = (cursor: ByteCursor, builder: ColumnBuilder) => void

const long = new BigInt64Array(1)
const halves = new Int32Array(long.buffer)

function readLong(cursor: ByteCursor): bigint {
  halves[0] = cursor.zigzag64()
  halves[1] = cursor.high
  return long[0]!
}

/** Reads an index into `items`. */
export function pick<T>(cursor: ByteCursor, items: readonly T[]): T {
  const index = cursor.zigzag()
  if (index < 0 || index >= items.length) throw new Damage('the index of a union or enum is out of range')
  return items[index]!
}

/** Decodes a scalar that was written as `writer`, which must match the shape. */
export function scalarDecoder(writer: AvroType, { avro, type }: Shape): DecodeScalar {
  switch (writer.kind) {
    case 'boolean':
      return (cursor, builder) => {
        const flag = cursor.byte()
        if (flag > 1) throw new Damage('a boolean is neither 0 nor 1')
        builder.appendFixed(flag)
      }
    case 'int':
    case 'long':
      return integerDecoder(type)
    case 'float':
      return (cursor, builder) => builder.appendFixed(cursor.view.getFloat32(cursor.skip(4), true))
    case 'double':
      return (cursor, builder) => builder.appendFixed(cursor.view.getFloat64(cursor.skip(8), true))
    case 'enum':
      return enumDecoder(writer.symbols, avro as AvroType & { kind: 'enum' })
    case 'fixed':
      if (type.kind === 'struct') return decodeDuration
      return (cursor, builder) => builder.appendBytes(cursor.bytes, cursor.skip(writer.size), cursor.at)
    case 'bytes':
    case 'string':
      return type.kind === 'uuid' || type.kind === 'uint64' ? convertingDecoder(type) : decodeSized
    default:
      return (_, builder) => builder.appendNull()
  }
}

export function decodeSized(cursor: ByteCursor, builder: ColumnBuilder): void {
  builder.appendBytes(cursor.bytes, cursor.skip(cursor.zigzag()), cursor.at)
}

function decodeDuration(cursor: ByteCursor, builder: ColumnBuilder): void {
  for (const part of builder.children) part.appendFixed(cursor.uint32())
  builder.endNested()
}

function integerDecoder({ kind }: DataType): DecodeScalar {
  if (kind === 'int64' || kind === 'time' || kind === 'timestamp')
    return (cursor, builder) => builder.appendFixed(readLong(cursor))
  if (kind === 'float32' || kind === 'float64') {
    return (cursor, builder) => {
      const integer = readLong(cursor)
      const float = kind === 'float32' ? Math.fround(Number(integer)) : Number(integer)
      if (BigInt(float) !== integer)
        throw new Damage(`${integer} cannot be kept exactly as ${kind}`, CHANGE_READER_SCHEMA)
      builder.appendFixed(float)
    }
  }
  const [min, max] = INTEGER_RANGES[isIntegerKind(kind) ? kind : 'int32'].map(Number) as [number, number]
  return (cursor, builder) => {
    const value = cursor.zigzag()
    if (value < min || value > max) throw new Damage(`${value} does not fit the type ${kind}`)
    builder.appendFixed(value)
  }
}

function enumDecoder(written: readonly string[], reader: AvroType & { kind: 'enum' }): DecodeScalar {
  const known = new Set(reader.symbols)
  const fallback = reader.attributes.default
  return (cursor, builder) => {
    const symbol = pick(cursor, written)
    if (known.has(symbol)) builder.appendText(symbol)
    else if (typeof fallback === 'string') builder.appendText(fallback)
    else throw new Damage(`the reader schema has no symbol ${excerpt(symbol)}`, CHANGE_READER_SCHEMA)
  }
}

function convertingDecoder(type: DataType): DecodeScalar {
  return (cursor, builder) => {
    const bytes = asBuffer(cursor.take(cursor.zigzag()))
    const isUuid = type.kind === 'uuid'
    const stored =
      bytes.length > 36 ? undefined : storeScalar(type, isUuid ? bytes.toString() : Decimal.fromBytes(bytes, 0))
    if (stored === undefined)
      throw new Damage(`a value is not a ${type.kind}`, isUuid ? 'Declare the column as string (--schema)' : undefined)
    if (typeof stored === 'bigint') builder.appendFixed(stored)
    else builder.appendBytes(stored as Uint8Array)
  }
}
