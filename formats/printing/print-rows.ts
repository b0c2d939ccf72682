import { MiB } from '../../src/base/units.js'
import type { ColumnBatch } from '../../src/records/batch.js'
import { type Column, NO_BYTES } from '../../src/records/column.js'
import type { DataType } from '../../src/records/schema.js'
import { UNIT_DIGITS } from '../cells/fill-column.js'
import { stageText, type TextSpace } from '../text-kernel/kernel.js'
import type { Output } from './output.js'
import { MAX_SCALAR_BYTES } from './print-numbers.js'

// As kernels/text/print.ts reads them.
const KINDS: Partial<Record<DataType['kind'], number>> = {
  string: 0,
  int64: 1,
  int32: 2,
  float64: 3,
  boolean: 4,
  date: 5,
  timestamp: 6,
}
const LOCAL_TIMESTAMP = 7
const COLUMN_WORDS = 7

// Setting the kernel up takes as long as printing this many rows without it.
const MIN_ROWS = 32
const MAX_ROOM_BYTES = 64 * MiB

export interface RowLayout {
  /** What goes before each value, and then what ends the row. */
  readonly separators: readonly string[]
  /** Of CSV, in which quotes are doubled and null is empty. Undefined for JSON. */
  readonly dialect: { readonly delimiter: number; readonly quote: number; readonly comment: number } | undefined
}

function describe(space: TextSpace, column: Column): number[] {
  const { type, length, valid } = column
  return [
    type.kind === 'timestamp' && !type.utc ? LOCAL_TIMESTAMP : KINDS[type.kind]!,
    valid ? space.put(valid.subarray(0, length)) : 0,
    ...space.putColumn(column),
    type.kind === 'timestamp' ? Math.round(10 ** UNIT_DIGITS[type.unit]) : 0,
  ]
}

/** Prints a batch: everyday rows of flat columns with the kernel, and all others with `printRow`. */
export function printRows(batch: ColumnBatch, out: Output, layout: RowLayout, printRow: (row: number) => void): void {
  const isWorthwhile = batch.length >= MIN_ROWS && batch.columns.every(({ type }) => type.kind in KINDS)
  let row = isWorthwhile ? printRuns(batch, out, layout, printRow) : 0
  for (; row < batch.length; row++) printRow(row)
}

/** Returns how many rows it printed. It gives up where many are unusual. */
function printRuns(batch: ColumnBatch, out: Output, layout: RowLayout, printRow: (row: number) => void): number {
  const { columns, length, sizeBytes } = batch
  const separators = layout.separators.map((text) => Buffer.from(text))
  const rowBytes = separators.reduce((sum, bytes) => sum + bytes.length + MAX_SCALAR_BYTES, 0)
  const mostBytes = length * rowBytes + sizeBytes * 2
  if (mostBytes > MAX_ROOM_BYTES) return 0
  // Each column comes in up to four pieces, which each have their slack.
  const space = stageText(NO_BYTES, sizeBytes + mostBytes + rowBytes + separators.length * 256)
  const table = space.take(separators.length * COLUMN_WORDS * 4)
  for (const [index, bytes] of separators.entries()) {
    const described = index < columns.length ? describe(space, columns[index]!) : [0, 0, 0, 0, 0]
    space.words.set([...described, space.put(bytes), bytes.length], table / 4 + index * COLUMN_WORDS)
  }
  const text = space.take(mostBytes)
  const { delimiter = -1, quote = -1, comment = -1 } = layout.dialect ?? {}
  let row = 0
  for (let unusual = 0; row < length && unusual * 4 < row + MIN_ROWS; unusual++) {
    row = space.calls.printRows(table, columns.length, row, length, text, delimiter, quote, comment)
    out.writeBytes(space.bytesAt(text, space.calls.reached()))
    if (row < length) printRow(row++)
  }
  return row
}
