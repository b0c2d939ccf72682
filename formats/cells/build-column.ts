import { SchemaError } from '../../src/base/errors.js'
import type { Column } from '../../src/records/column.js'
import { ColumnBuilder } from '../../src/records/column-builder.js'
import { exactFloat } from '../../src/records/decimal.js'
import { widenType } from '../../src/records/infer.js'
import { parseJsonNumber } from '../../src/records/json-text.js'
import { mergeTypes, type OnConflict } from '../../src/records/merge.js'
import { type DataType, isIntegerKind } from '../../src/records/schema.js'
import type { Fault } from '../text-input/read-records.js'
import type { Cells } from './cells.js'
import { fillerFor, type Spelling } from './fill-column.js'

/** The column that some cells are meant for. */
export interface Target {
  /** Its name in errors, with those of the structs around it. */
  readonly path: string
  /** The type so far. */
  readonly type: DataType
  /** The user fixed the type. */
  readonly isDeclared: boolean
}

/** What the cells of one block mean. */
export interface Syntax extends Spelling {
  /** The tag of the cells that spell values of this column in the everyday way. */
  plainTag(target: Target): number
  /** The narrowest type that holds the cell and what `target` held: the same object if the cell fits. */
  widen(target: Target, cells: Cells, row: number): DataType
  /** Appends the cell, or throws a `SchemaError`. */
  append(builder: ColumnBuilder, target: Target, cells: Cells, row: number): void
  /** Marks the record that holds the cell as bad. */
  reject(cells: Cells, row: number, fault: Fault): void
}

export const NULL_TYPE: DataType = { kind: 'null' }

export const MISSING_VALUE = {
  problem: 'the value is missing, but the column is not nullable',
  remedy: 'Give it a value, or let the schema (--schema) allow nulls there',
} as const

export const UNLISTED_COLUMN = {
  problem: 'the schema has no such column',
  remedy: 'Add it to the schema (--schema), or remove it from the record',
} as const

/** Converts cells, starting over with a wider type whenever one does not fit an inferred column. */
export function buildColumn(syntax: Syntax, cells: Cells, target: Target): Column {
  const builder = new ColumnBuilder(target.type, target.type.kind === 'null' ? 0 : cells.count)
  const fill = fillerFor({ spelling: syntax, cells, tag: syntax.plainTag(target), builder })
  for (let row = fill(0); row < cells.count; row = fill(row + 1)) {
    builder.length = row
    try {
      const type = target.isDeclared ? target.type : syntax.widen(target, cells, row)
      if (type !== target.type) return buildColumn(syntax, cells, { ...target, type })
      syntax.append(builder, target, cells, row)
    } catch (error) {
      if (!(error instanceof SchemaError)) throw error
      syntax.reject(cells, row, { column: error.column ?? target.path, problem: error.problem, remedy: error.remedy })
      builder.truncate(row)
      builder.appendNull()
    }
  }
  builder.length = cells.count
  return builder.view()
}

/** The value of a number's text in a column of this type. Throws a `SyntaxError` if its exponent is too large. */
export function numberFor({ kind }: DataType, text: string): unknown {
  if (!/\d/.test(text)) return Number(text)
  // 17 digits may spell a float, but a decimal must get those very digits and not the float's shortest spelling.
  return (kind === 'decimal' ? undefined : exactFloat(text)) ?? parseJsonNumber(text)
}

/** Like `widenType`, except that `1.0` asks for a float, as its writer meant. */
export function widenForNumber(type: DataType, text: string, onConflict: OnConflict, column: string): DataType {
  const value = numberFor(type, text)
  const isFloat = typeof value === 'number' && /[.eE]/.test(text)
  const isNarrower = isFloat && (type.kind === 'null' || isIntegerKind(type.kind))
  const least = isNarrower ? mergeTypes(type, { kind: 'float64' }, onConflict, column) : type
  return widenType(least, value, onConflict, column)
}
