import { asBuffer, viewOf } from '../../src/records/byte-buffer.js'
import { type Column, layoutOf, NO_BYTES, NO_OFFSETS, wordsOf } from '../../src/records/column.js'
import { readValue } from '../../src/records/read-value.js'
import { valueToText } from '../../src/records/scalars.js'
import type { DataType } from '../../src/records/schema.js'
import { UNIT_DIGITS } from '../cells/fill-column.js'
import type { Output } from './output.js'
import {
  approximate,
  isEverydayDate,
  MAX_SCALAR_BYTES,
  printAscii,
  printDate,
  printFloat,
  printInteger,
  printScaled,
  printTimestamp,
} from './print-numbers.js'

/** How a column is printed. Up to `OTHER`, its values never need escapes. */
const INT64 = 0
const NUMBER = 1
export const FLOAT = 2
const BOOLEAN = 3
export const DECIMAL = 4
const DATE = 5
export const TIMESTAMP = 6
export const OTHER = 7
export const STRING = 8
export const JSON_TEXT = 9
export const NESTED = 10

const STYLES: Readonly<Partial<Record<DataType['kind'], number>>> = {
  int64: INT64,
  int8: NUMBER,
  int16: NUMBER,
  int32: NUMBER,
  uint8: NUMBER,
  uint16: NUMBER,
  uint32: NUMBER,
  float32: FLOAT,
  float64: FLOAT,
  boolean: BOOLEAN,
  decimal: DECIMAL,
  date: DATE,
  timestamp: TIMESTAMP,
  string: STRING,
  json: JSON_TEXT,
  list: NESTED,
  map: NESTED,
  struct: NESTED,
}

const NO_FLOATS = new Float64Array(0)

/** A column with its arrays in one shape whatever its type, so that the loop over a row stays fast. */
export class ColumnPrinter {
  readonly column: Column
  readonly style: number
  readonly valid: Uint8Array
  readonly offsets: Int32Array
  readonly bytes: Buffer
  readonly view: DataView
  readonly #words: Int32Array = NO_OFFSETS
  readonly #numbers: Float64Array = NO_FLOATS
  readonly #scale: number
  readonly #unit: number
  readonly #isInstant: boolean

  constructor(column: Column) {
    const { type, values, length } = column
    this.column = column
    this.style = STYLES[type.kind] ?? OTHER
    this.valid = type.kind === 'null' ? new Uint8Array(length) : (column.valid ?? new Uint8Array(length).fill(1))
    this.offsets = column.offsets
    this.bytes = asBuffer(layoutOf(type) === 'bytes' || type.kind === 'boolean' ? (values as Uint8Array) : NO_BYTES)
    this.view = viewOf(this.bytes)
    if (this.style === INT64 || this.style === TIMESTAMP || this.style === DATE) this.#words = wordsOf(values)
    if (this.style === NUMBER || this.style === FLOAT) {
      this.#numbers = values instanceof Float64Array ? values : new Float64Array(values as Int32Array)
    }
    this.#scale = type.kind === 'decimal' ? type.scale : type.kind === 'timestamp' ? UNIT_DIGITS[type.unit] : 0
    this.#unit = Math.round(10 ** Math.min(9, this.#scale))
    this.#isInstant = type.kind === 'timestamp' && type.utc
  }

  /** Whether JSON needs quotes around what `print` writes. */
  isTextInJson(row: number): boolean {
    if (this.style === FLOAT) return !Number.isFinite(this.#numbers[row])
    return this.style >= DATE && this.column.type.kind !== 'uint64'
  }

  /** Writes a value of a style up to `OTHER` as `valueToText` spells it, except that a float always looks like one. */
  print(out: Output, row: number): void {
    out.reserve(MAX_SCALAR_BYTES)
    const end = this.#printEveryday(out.view, out.at, row)
    if (end >= 0) out.at = end
    else out.writeText(valueToText(readValue(this.column, row)))
  }

  #printEveryday(view: DataView, at: number, row: number): number {
    switch (this.style) {
      case INT64: {
        const value = approximate(this.#words, row)
        return Math.abs(value) <= Number.MAX_SAFE_INTEGER ? printInteger(view, at, value) : -1
      }
      case NUMBER:
        return printInteger(view, at, this.#numbers[row]!)
      case FLOAT:
        return Number.isFinite(this.#numbers[row]) ? printFloat(view, at, this.#numbers[row]!) : -1
      case BOOLEAN:
        return printAscii(view, at, this.bytes[row] === 0 ? 'false' : 'true')
      case DECIMAL:
        return this.#printDecimal(view, at, row)
      case DATE:
        return isEverydayDate(this.#words[row]!) ? printDate(view, at, this.#words[row]!) : -1
      case TIMESTAMP: {
        const end = printTimestamp(view, at, this.#words, row, this.#unit)
        return end >= 0 && this.#isInstant ? printAscii(view, end, 'Z') : end
      }
      default:
        return -1
    }
  }

  #printDecimal(view: DataView, at: number, row: number): number {
    const { bytes } = this
    const start = this.offsets[row]!
    const end = this.offsets[row + 1]!
    if (this.#scale > 9 || start === end) return -1
    let unscaled = (bytes[start]! << 24) >> 24
    for (let index = start + 1; index < end; index++) unscaled = unscaled * 256 + bytes[index]!
    return Math.abs(unscaled) < 2 ** 52 ? printScaled(view, at, unscaled, this.#scale, this.#unit) : -1
  }
}
