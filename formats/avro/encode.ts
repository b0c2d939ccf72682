// avsc encodes objects, and rounds or refuses longs past 2^53. These encoders work on columns and are exact.

import { excerpt } from '../../src/base/errors.js'
import { appendValue } from '../../src/records/append-value.js'
import { viewOf } from '../../src/records/byte-buffer.js'
import { bytesAt, type Column, isNull, makeColumn, wordsOf } from '../../src/records/column.js'
import { ColumnBuilder } from '../../src/records/column-builder.js'
import { Decimal, putResized } from '../../src/records/decimal.js'
import { readValue } from '../../src/records/read-value.js'
import { expand, fieldsOf, memberIndexes, type Shape } from '../schemas/avro-shape.js'
import { notInAvroType } from '../schemas/avro-values.js'
import type { Output } from './output.js'

/** Appends one row of the column that it was made for. */
export type Encode = (row: number) => void

/** An encoder for a column of the shape's type. `name` is for errors. */
export function encoderFor(shape: Shape, column: Column, name: string, out: Output): Encode {
  if (shape.form === 'optional' || shape.form === 'choice') return unionEncoder(shape, column, name, out)
  const encode = presentEncoder(shape, column, name, out)
  const { valid } = column
  if (valid === undefined || shape.nullable) return encode
  return (row) => {
    if (valid[row] === 0) throw notInAvroType(name, 'null', shape)
    encode(row)
  }
}

function unionEncoder(shape: Shape, column: Column, name: string, out: Output): Encode {
  const { valid } = column
  const members = memberIndexes(shape)
  const nullBranch = members.indexOf(-1)
  const writeNull = (): void => {
    if (nullBranch < 0) throw notInAvroType(name, 'null', shape)
    out.writeInt(nullBranch)
  }
  const branch = members.indexOf(0)
  if (branch < 0) return writeNull
  const encode =
    shape.form === 'choice'
      ? choiceEncoder(shape, column, name, out)
      : presentEncoder(shape.children[branch]!, column, name, out)
  const isOptional = shape.form === 'optional'
  return (row) => {
    if (valid !== undefined && valid[row] === 0) return writeNull()
    if (isOptional) out.writeByte(branch << 1)
    encode(row)
  }
}

function choiceEncoder(shape: Shape, { children }: Column, name: string, out: Output): Encode {
  const members = memberIndexes(shape)
  const branches = children.map((_, member) => members.indexOf(member))
  const encoders = children.map((child, member) => presentEncoder(shape.children[branches[member]!]!, child, name, out))
  return (row) => {
    const isSet = (child: Column): boolean => !isNull(child, row)
    const member = children.findIndex(isSet)
    if (member < 0 || member !== children.findLastIndex(isSet))
      throw notInAvroType(name, 'a struct without exactly one field set', shape)
    out.writeInt(branches[member]!)
    encoders[member]!(row)
  }
}

function presentEncoder(shape: Shape, column: Column, name: string, out: Output): Encode {
  const { children, offsets } = column
  const items = shape.children[0]!
  const repeat =
    (encodeItem: Encode): Encode =>
    (row) => {
      const [start, end] = [offsets[row]!, offsets[row + 1]!]
      if (end > start) out.writeInt(end - start)
      for (let item = start; item < end; item++) encodeItem(item)
      out.writeByte(0)
    }
  switch (shape.form) {
    case 'record': {
      const prefix = name === '' ? '' : `${name}.`
      return sequence(
        fieldsOf(shape).map((field, index) =>
          encoderFor(shape.children[index]!, children[index]!, prefix + field.name, out),
        ),
      )
    }
    case 'array':
      return repeat(encoderFor(items, children[0]!, name, out))
    case 'map':
      return repeat(sequence([sizedEncoder(children[0]!, out), encoderFor(items, children[1]!, name, out)]))
    case 'pairs':
      return repeat(presentEncoder(items, makeColumn(items.type, children[0]!.length, { children }), name, out))
    case 'recursion':
      return (row) => {
        const record = new ColumnBuilder(expand(shape).type)
        appendValue(record, readValue(column, row), name)
        encoderFor(expand(shape), record.view(), name, out)(0)
      }
    default:
      return scalarEncoder(shape, column, name, out)
  }
}

function sequence(encoders: readonly Encode[]): Encode {
  return (row) => {
    for (let index = 0; index < encoders.length; index++) encoders[index]!(row)
  }
}

function sizedEncoder({ values, offsets }: Column, out: Output): Encode {
  const view = viewOf(values)
  return (row) => out.writeSized(view, offsets[row]!, offsets[row + 1]! - offsets[row]!)
}

function scalarEncoder(shape: Shape, column: Column, name: string, out: Output): Encode {
  const { avro, type } = shape
  switch (avro.kind) {
    case 'null':
      return () => {}
    case 'enum': {
      const indexes = new Map(avro.symbols.map((symbol, index) => [symbol, index]))
      return (row) => {
        const symbol = bytesAt(column, row).toString()
        if (!indexes.has(symbol)) throw notInAvroType(name, excerpt(symbol), shape)
        out.writeInt(indexes.get(symbol)!)
      }
    }
    case 'fixed':
      // A duration.
      if (type.kind === 'struct')
        return sequence(
          column.children.map(
            ({ values }) =>
              (row) =>
                out.writeWord(values[row] as number),
          ),
        )
      return fixedEncoder(shape, avro.size, column, name, out)
    case 'string':
      return type.kind === 'uuid'
        ? (row) => out.writeString(readValue(column, row) as string)
        : sizedEncoder(column, out)
    case 'bytes':
      if (type.kind !== 'uint64') return sizedEncoder(column, out)
      return (row) => {
        const bytes = new Decimal(column.values[row] as bigint, 0).toBytes()
        out.writeSized(viewOf(bytes), 0, bytes.length)
      }
    default:
      return numberEncoder(shape, column, out)
  }
}

function fixedEncoder(shape: Shape, size: number, { values, offsets }: Column, name: string, out: Output): Encode {
  return (row) => {
    const [start, end] = [offsets[row]!, offsets[row + 1]!]
    out.reserve(size)
    const mayFit = shape.type.kind === 'decimal' || end - start === size
    if (!mayFit || !putResized(values as Uint8Array, start, end, out.bytes, out.length, size))
      throw notInAvroType(name, `a value of ${end - start} bytes`, shape)
    out.length += size
  }
}

function numberEncoder({ avro }: Shape, { values }: Column, out: Output): Encode {
  if (avro.kind === 'boolean') return (row) => out.writeByte(values[row] as number)
  if (values.BYTES_PER_ELEMENT < 4) return (row) => out.writeInt(values[row] as number)
  const words = wordsOf(values)
  if (avro.kind === 'float') return (row) => out.writeWord(words[row]!)
  if (avro.kind === 'double') {
    return (row) => {
      out.writeWord(words[row * 2]!)
      out.writeWord(words[row * 2 + 1]!)
    }
  }
  if (values.BYTES_PER_ELEMENT === 8) return (row) => out.writeLong(words[row * 2]!, words[row * 2 + 1]!)
  return values instanceof Uint32Array ? (row) => out.writeLong(words[row]!, 0) : (row) => out.writeInt(words[row]!)
}
