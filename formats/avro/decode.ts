import { SchemaError } from '../../src/base/errors.js'
import { appendValue } from '../../src/records/append-value.js'
import type { Column } from '../../src/records/column.js'
import { ColumnBuilder } from '../../src/records/column-builder.js'
import { stringifyJson } from '../../src/records/json-text.js'
import { readValue } from '../../src/records/read-value.js'
import { Damage, forColumn } from '../binary/damage.js'
import { checkText } from '../binary/text.js'
import { expand, memberIndexes, type Shape } from '../schemas/avro-shape.js'
import { type AvroField, type AvroRecord, type AvroType, branchName } from '../schemas/avro-types.js'
import { fromAvroDefault } from '../schemas/avro-values.js'
import { type BlockCursor, tooDeep } from './block-cursor.js'
import { CHANGE_READER_SCHEMA, decodeSized, pick, scalarDecoder } from './decode-scalar.js'
import { branchFor, matches, sourcesOf } from './resolve.js'

type Decode = (cursor: BlockCursor, builder: ColumnBuilder) => void
export type DecodeFields = (cursor: BlockCursor, builders: readonly ColumnBuilder[]) => void

/** The reader's schema cannot take what the writer's has. */
class Mismatch extends Damage {
  constructor(problem: string) {
    super(problem, CHANGE_READER_SCHEMA)
  }
}

/** Decodes a record into a builder for each wanted field of the shape, by Avro's rules of schema resolution. */
export function fieldsDecoder(writer: AvroRecord, shape: Shape, wanted?: readonly number[]): DecodeFields {
  const reader = shape.avro as AvroRecord
  const sources = sourcesOf(writer, reader)
  const steps = new Map<AvroField, DecodeFields>(
    writer.fields.map((field) => [field, (cursor) => cursor.skipValue(field.type)]),
  )
  const columns = new Map<AvroField, string>()
  for (const [target, index] of (wanted ?? [...reader.fields.keys()]).entries()) {
    const [field, source, child] = [reader.fields[index]!, sources[index], shape.children[index]!]
    try {
      const decode = source ? decoderFor(source.type, child) : defaultDecoder(field, child)
      steps.set(source ?? field, (cursor, builders) => decode(cursor, builders[target]!))
      columns.set(source ?? field, field.column)
    } catch (error) {
      throw within(field.column, error)
    }
  }
  const decoders = [...steps.values()]
  const names = [...steps.keys()].map((field) => columns.get(field) ?? field.column)
  return (cursor, builders) => {
    let index = 0
    try {
      for (; index < decoders.length; index++) decoders[index]!(cursor, builders)
    } catch (error) {
      throw within(names[index]!, error)
    }
  }
}

/** Checks the text that the decoders copied unseen. */
export function checkAllText(column: Column, name: string): void {
  forColumn(name, () => checkText(column))
  for (const child of column.children) checkAllText(child, name)
}

function within(column: string, error: unknown): unknown {
  if (error instanceof Damage) error.column = column
  return error
}

function defaultDecoder(field: AvroField, shape: Shape): Decode {
  if (field.default === undefined) throw new Mismatch('the file lacks this field, and the reader schema has no default')
  const constant = new ColumnBuilder(shape.type)
  appendValue(constant, fromAvroDefault(shape, field.default, field.column), field.column)
  const column = constant.view()
  return (_, builder) => builder.appendRange(column, 0, 1)
}

function decoderFor(writer: AvroType, shape: Shape): Decode {
  if (writer.kind === 'union') {
    const branches = writer.branches.map((branch) => lenientDecoder(branch, shape))
    return (cursor, builder) => pick(cursor, branches)(cursor, builder)
  }
  const isUnion = shape.avro.kind === 'union'
  const branch = isUnion ? branchFor(writer, shape) : -1
  if (isUnion ? branch < 0 : !matches(writer, shape.avro))
    throw new Mismatch(`the file's ${describe(writer)} cannot be read as ${describe(shape.avro)}`)
  if (!isUnion) return matchedDecoder(writer, shape)
  const decode = matchedDecoder(writer, shape.children[branch]!)
  const member = memberIndexes(shape)[branch]!
  if (shape.form === 'optional' || member < 0) return decode
  return (cursor, builder) => {
    for (const [index, child] of builder.children.entries()) {
      if (index === member) decode(cursor, child)
      else child.appendNull()
    }
    builder.endNested()
  }
}

/** A branch that the reader cannot take is an error only if a record has it. */
function lenientDecoder(writer: AvroType, shape: Shape): Decode {
  try {
    return decoderFor(writer, shape)
  } catch (error) {
    if (!(error instanceof Mismatch)) throw error
    return () => {
      throw error
    }
  }
}

function describe(type: AvroType): string {
  if (type.kind === 'union') return `[${type.branches.map(describe).join(', ')}]`
  const { logicalType } = type.attributes
  return typeof logicalType === 'string' ? logicalType : branchName(type)
}

function matchedDecoder(writer: AvroType, shape: Shape): Decode {
  if (writer.kind === 'record')
    return shape.form === 'recursion' ? recursionDecoder(writer, shape) : recordDecoder(writer, shape)
  if (writer.kind !== 'array' && writer.kind !== 'map') return scalarDecoder(writer, shape)
  const decodeItem = itemDecoder(writer.items, shape)
  return (cursor, builder) => {
    cursor.forEachItem(shape.weight - 1, () => decodeItem(cursor, builder.children))
    builder.endNested()
  }
}

function itemDecoder(writer: AvroType, { form, children }: Shape): DecodeFields {
  if (form === 'pairs') {
    if (writer.kind !== 'record') throw new Mismatch(`the file's ${describe(writer)} cannot be read as a map's entry`)
    return fieldsDecoder(writer, children[0]!)
  }
  const decode = decoderFor(writer, children[0]!)
  if (form === 'array') return (cursor, builders) => decode(cursor, builders[0]!)
  return (cursor, builders) => {
    decodeSized(cursor, builders[0]!)
    decode(cursor, builders[1]!)
  }
}

function recordDecoder(writer: AvroRecord, shape: Shape): Decode {
  const decode = fieldsDecoder(writer, shape)
  return (cursor, builder) => {
    decode(cursor, builder.children)
    builder.endNested()
  }
}

const expansionDecoders = new WeakMap<AvroRecord, WeakMap<Shape, Decode>>()

/** Decodes one more level into a column of its own, and keeps that as JSON. */
function recursionDecoder(writer: AvroRecord, recursion: Shape): Decode {
  const decoders = expansionDecoders.get(writer) ?? new WeakMap<Shape, Decode>()
  expansionDecoders.set(writer, decoders)
  return (cursor, builder) => {
    const shape = expand(recursion)
    if (!decoders.has(shape)) decoders.set(shape, recordDecoder(writer, shape))
    const record = new ColumnBuilder(shape.type)
    cursor.descend(() => decoders.get(shape)!(cursor, record))
    const column = record.view()
    checkAllText(column, '')
    try {
      builder.appendText(stringifyJson(readValue(column, 0)))
    } catch (error) {
      throw error instanceof SchemaError || error instanceof SyntaxError ? tooDeep() : error
    }
  }
}
