import { excerpt, SchemaError } from '../../src/base/errors.js'
import { appendValue } from '../../src/records/append-value.js'
import type { ColumnBuilder } from '../../src/records/column-builder.js'
import { widenType } from '../../src/records/infer.js'
import { parseJson } from '../../src/records/json-text.js'
import { mergeTypes } from '../../src/records/merge.js'
import { storeScalar } from '../../src/records/scalars.js'
import { type DataType, isNested } from '../../src/records/schema.js'
import { formatType } from '../../src/records/schema-text.js'
import { Timestamp } from '../../src/records/temporal.js'
import { NULL_TYPE, numberFor, type Syntax, type Target, widenForNumber } from '../cells/build-column.js'
import { type Cells, TEXT } from '../cells/cells.js'
import { compactJson } from '../json-parsing/syntax.js'
import type { Fault } from '../text-input/read-records.js'
import type { Block } from '../text-input/window.js'
import type { Dialect } from './options.js'
import { inferValue, isNullMarker, isNumber, parseMoment, plainNumber, type ValueStyle } from './spellings.js'
import type { CsvSplitter } from './splitter.js'

export const STRING: DataType = { kind: 'string' }
const TENTATIVE: DataType = { kind: 'string', tentative: true }

// What a spreadsheet puts among numbers: accounting signs, currencies, wide digits, errors and a total.
const SPREADSHEET_CELL = /^[($€£¥]-?[\d.,]+\)?$|^-?[\d.,]+\s?[-%€]$|^[０-９．]+$|^#[A-Z/0]+[!?]$|^(?:total|sum):?$/i

/** The types that cells can be inferred to have, or can fit. */
export function canInfer(type: DataType): boolean {
  return !isNested(type) && !['json', 'binary', 'uuid', 'time'].includes(type.kind)
}

function widenForValue(type: DataType, value: unknown, column: string): DataType {
  if (value === undefined) return STRING
  // Microseconds are what most engines use, so few files need a second, finer pass.
  const isFirstTime = value instanceof Timestamp && type.kind !== 'timestamp'
  const least: DataType = isFirstTime ? { kind: 'timestamp', unit: 'us', utc: value.utc } : NULL_TYPE
  return widenType(mergeTypes(type, least, 'string', column), value, 'string', column)
}

function parseNested(text: string, column: string): unknown {
  try {
    return parseJson(text)
  } catch (cause) {
    const remedy = 'Correct the value, or declare the column as string in the schema (--schema)'
    throw new SchemaError({ column, problem: `${excerpt(text)} is not valid JSON`, remedy, cause })
  }
}

interface CsvColumn {
  readonly style: ValueStyle
  /** Takes warnings, for `onDetected`. */
  readonly guesses: Record<string, string>
  reject(row: number, fault: Fault): void
}

/** What the cells of one CSV column mean. */
export class CsvSyntax implements Syntax {
  readonly block: Block
  readonly decimalMark: number
  readonly dialect: Dialect
  readonly #splitter: CsvSplitter
  readonly #style: ValueStyle
  readonly #column: CsvColumn

  constructor(block: Block, splitter: CsvSplitter, column: CsvColumn) {
    this.block = block
    this.decimalMark = column.style.decimal.charCodeAt(0)
    this.dialect = splitter.dialect
    this.#splitter = splitter
    this.#style = column.style
    this.#column = column
  }

  plainTag(): number {
    return TEXT
  }

  widen({ type, path }: Target, cells: Cells, row: number): DataType {
    if (type.kind === 'string' && !type.tentative) return type
    const text = this.#text(cells, row).trim()
    if (isNullMarker(text)) return type.kind === 'null' ? TENTATIVE : type
    const known = type.kind === 'string' ? NULL_TYPE : type
    const number = plainNumber(text, this.#style)
    const wider = isNumber(number)
      ? widenForNumber(known, number, 'string', path)
      : widenForValue(known, inferValue(text, this.#style), path)
    if (wider === STRING && SPREADSHEET_CELL.test(text)) {
      this.#column.guesses[`warning about ${excerpt(path)}`] ??=
        `Column ${excerpt(path)} is read as text because of ${excerpt(text)}. Declare its type (--schema) to make such rows bad records.`
    }
    return wider.kind === 'json' ? STRING : wider
  }

  append(builder: ColumnBuilder, { type, path, isDeclared }: Target, cells: Cells, row: number): void {
    const raw = this.#text(cells, row)
    const text = raw.trim()
    if (type.kind === 'string') builder.appendText(raw)
    else if (type.kind === 'binary') appendValue(builder, raw, path)
    else if (isNullMarker(text) && !(type.kind === 'json' && text === 'null')) builder.appendNull()
    else if (!isDeclared) appendValue(builder, this.#inferredValue(text, type), path)
    else if (type.kind !== 'json') appendValue(builder, this.#declaredValue(text, type, path), path)
    else if (parseNested(text, path) !== undefined) builder.appendText(compactJson(text))
  }

  reject(_cells: Cells, row: number, fault: Fault): void {
    this.#column.reject(row, fault)
  }

  #text({ first, stride }: Cells, row: number): string {
    return this.#splitter.text(this.block.bytes, first + row * stride)
  }

  #inferredValue(text: string, type: DataType): unknown {
    const number = plainNumber(text, this.#style)
    return isNumber(number) ? numberFor(type, number) : inferValue(text, this.#style)
  }

  #declaredValue(text: string, type: DataType, column: string): unknown {
    if (isNested(type)) return parseNested(text, column)
    if (type.kind === 'time' || type.kind === 'uuid') return text
    if (type.kind === 'boolean') return /^(?:1|t|y|yes)$/i.test(text) || (!/^(?:0|f|n|no)$/i.test(text) && text)
    const isMoment = type.kind === 'date' || type.kind === 'timestamp'
    const value = isMoment ? parseMoment(text, this.#style.dateOrder) : plainNumber(text, this.#style)
    if (value !== undefined && storeScalar(type, value) !== undefined) return value
    const option = isMoment ? 'set `dateOrder` (--date-order)' : 'name the `decimal` mark (--decimal)'
    const hint = value === undefined || text.includes(',') ? `${option}, ` : ''
    throw new SchemaError({
      column,
      problem: `${excerpt(text)} cannot be kept exactly as ${formatType(type)}`,
      remedy: `Correct the value, ${hint}or declare a type that holds it in the schema (--schema)`,
    })
  }
}
