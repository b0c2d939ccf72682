import { SchemaError } from '../../../src/base/errors.js'
import type { ColumnBatch } from '../../../src/records/batch.js'
import { type Column, hasZero, makeColumn } from '../../../src/records/column.js'
import { type Field, isNested } from '../../../src/records/schema.js'
import { levelKernel, Scratch } from '../kernel.js'
import { groupFields, isOptional } from './layout.js'

/** One column of the file: its levels, and where its values are. */
export interface Shredded {
  readonly column: Column
  readonly levelCount: number
  /** Undefined if every level is the highest. */
  readonly definitions: Uint8Array | undefined
  /** Undefined outside lists and maps. */
  readonly repetitions: Uint8Array | undefined
  /** The rows of `column` that are values, or undefined if all are. */
  readonly rows: Int32Array | undefined
}

/** The levels on the way down to a leaf. An entry that has ended in a null or an empty list has the row -1. */
interface Trail {
  readonly rows: Int32Array
  readonly definitions: Uint8Array
  readonly repetitions: Uint8Array | undefined
  readonly maxRepetition: number
}

const presentRows = new Scratch<Int32Array>(Int32Array)

/** Takes a batch apart into the file's columns, in their order. Each is good until the next is taken. */
export function* shred(fields: readonly Field[], { columns, length }: ColumnBatch): Generator<Shredded> {
  for (const [index, field] of fields.entries()) {
    const column = columns[index]!
    if (!isNested(field.type) && field.type.kind !== 'null') {
      yield shredFlat(field, column)
    } else {
      const rows = new Int32Array(length)
      for (let row = 0; row < length; row++) rows[row] = row
      const trail = { rows, definitions: new Uint8Array(length), repetitions: undefined, maxRepetition: 0 }
      yield* shredNested(field, column, trail, field.name)
    }
  }
}

function shredFlat(field: Field, column: Column): Shredded {
  const definitions = hasZero(column.valid) ? column.valid : undefined
  if (definitions && !field.nullable) throw missingValue(field.name)
  const rows = definitions && listPresent(definitions.subarray(0, column.length))
  return { column, levelCount: column.length, definitions, repetitions: undefined, rows }
}

function listPresent(valid: Uint8Array): Int32Array {
  const space = levelKernel.open(valid.length * 5)
  const [flags, rows] = [space.put(valid), space.take(valid.length * 4)]
  const present = presentRows.take(space.calls.listPresent(flags, valid.length, rows))
  present.set(space.wordsAt(rows, present.length))
  return present
}

function* shredNested(field: Field, column: Column, above: Trail, name: string): Generator<Shredded> {
  let trail = passNulls(field, column, above, name)
  const children = groupFields(field.type)
  if (children.length === 0) {
    const { definitions, repetitions, rows } = trail
    yield { column, levelCount: rows.length, definitions, repetitions, rows: withoutEnded(rows) }
    return
  }
  if (field.type.kind !== 'struct') trail = passElements(column.offsets, trail)
  for (const [index, child] of children.entries()) {
    const childColumn = column.children[index] ?? makeColumn(child.type, column.length, {})
    yield* shredNested(child, childColumn, trail, `${name}.${child.name}`)
  }
}

function withoutEnded(rows: Int32Array): Int32Array {
  const present = presentRows.take(rows.length)
  let count = 0
  for (let index = 0; index < rows.length; index++) if (rows[index]! >= 0) present[count++] = rows[index]!
  return present.subarray(0, count)
}

function passNulls(field: Field, { valid, type }: Column, trail: Trail, name: string): Trail {
  const isAllNull = type.kind === 'null'
  if (!isOptional(field)) {
    if ((valid !== undefined || isAllNull) && trail.rows.some((row) => row >= 0 && valid?.[row] !== 1))
      throw missingValue(name)
    return trail
  }
  const rows = trail.rows.slice()
  const definitions = trail.definitions.slice()
  for (let index = 0; index < rows.length; index++) {
    const row = rows[index]!
    if (row < 0) continue
    if (isAllNull || (valid !== undefined && valid[row] === 0)) rows[index] = -1
    else definitions[index]!++
  }
  return { ...trail, rows, definitions }
}

function passElements(offsets: Int32Array, trail: Trail): Trail {
  let count = 0
  for (const row of trail.rows) count += row < 0 ? 1 : Math.max(1, offsets[row + 1]! - offsets[row]!)
  const maxRepetition = trail.maxRepetition + 1
  const rows = new Int32Array(count)
  const definitions = new Uint8Array(count)
  const repetitions = new Uint8Array(count).fill(maxRepetition)
  for (let index = 0, at = 0; index < trail.rows.length; index++) {
    const row = trail.rows[index]!
    const definition = trail.definitions[index]!
    repetitions[at] = trail.repetitions === undefined ? 0 : trail.repetitions[index]!
    if (row < 0 || offsets[row] === offsets[row + 1]) {
      rows[at] = -1
      definitions[at++] = definition
      continue
    }
    for (let element = offsets[row]!; element < offsets[row + 1]!; element++) {
      rows[at] = element
      definitions[at++] = definition + 1
    }
  }
  return { rows, definitions, repetitions, maxRepetition }
}

function missingValue(column: string): SchemaError {
  const problem = 'a value is missing, but the column is not nullable'
  return new SchemaError({ column, problem, remedy: 'Let the schema allow nulls there' })
}
