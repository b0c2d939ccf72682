import { bytesOf, viewOf } from '../../src/records/byte-buffer.js'
import type { NumberArray } from '../../src/records/column.js'
import type { ColumnBuilder } from '../../src/records/column-builder.js'
import { INTEGER_RANGES, type TimeUnit } from '../../src/records/schema.js'
import type { Block } from '../text-input/window.js'
import { FIXED_KINDS, ROWS_PER_FILL, spaceToFill, type TextSpace } from '../text-kernel/kernel.js'
import { type Cells, NULL, TAG_BITS, TAG_MASK } from './cells.js'
import { parseFloat64, parseInteger, parseUnscaled } from './parse-numbers.js'

/**
 * Converts cells from `row` on, up to the first that is neither null nor an everyday spelling of the column's type, and
 * returns that row.
 */
export type Filler = (row: number) => number

export const UNIT_DIGITS: Readonly<Record<TimeUnit, number>> = { ms: 3, us: 6, ns: 9 }

/** How the values of a block are written. */
export interface Spelling {
  readonly block: Block
  readonly decimalMark: number
  /** Of CSV, in which `NA` and its like are null unless the column is text. Undefined for JSON. */
  readonly dialect: { readonly quote: number; readonly escape: number } | undefined
}

interface Job {
  readonly spelling: Spelling
  readonly cells: Cells
  /** The only tag that is converted. */
  readonly tag: number
  readonly builder: ColumnBuilder
}

function skipNulls({ cells: { data, first, stride, count }, builder }: Job, row: number): number {
  for (; row < count && (data[first + row * stride + 1]! & TAG_MASK) <= NULL; row++) builder.appendNull()
  return row
}

/** Converts `count` cells at an address into the rows from `row` on, and returns how many it took. */
type Step = (space: TextSpace, cells: number, valid: number, row: number, count: number) => number

/** Gives the kernel the rows in steps, and moves the flags that it sets into the builder. */
function fillInSteps({ spelling, cells: { data, first, stride, count }, builder }: Job, step: Step): Filler {
  // After an unusual cell more are likely, and a long step would copy its cells in vain.
  let stepRows = ROWS_PER_FILL
  return (start) => {
    for (let row = start; row < count; stepRows = Math.min(ROWS_PER_FILL, stepRows * 4)) {
      const space = spaceToFill(spelling.block)
      const rows = Math.min(stepRows, count - row)
      const cells = space.find(data.subarray(first + row * stride, first + (row + rows - 1) * stride + 2))
      const valid = space.take(rows)
      const done = step(space, cells, valid, row, rows)
      builder.valid.set(space.bytesAt(valid, done), row)
      row += done
      if (done === rows) continue
      stepRows = Math.min(ROWS_PER_FILL, done + 16)
      return row
    }
    return count
  }
}

function textFiller(job: Job): Filler {
  const { spelling, builder, tag } = job
  const { quote = -1, escape: escaper = -1 } = spelling.dialect ?? {}
  return fillInSteps(job, (space, cells, valid, row, count) => {
    const ends = space.take(count * 4)
    // No cell stands for more bytes than it has.
    const text = space.take(spelling.block.length)
    const at = builder.offsets[row]!
    const done = space.calls.fillText(cells, job.cells.stride * 4, count, tag, valid, text, ends, at, quote, escaper)
    builder.offsets.set(space.wordsAt(ends, done), row + 1)
    builder.length = row
    const sizeBytes = builder.offsets[row + done]! - at
    builder.reserveBytes(sizeBytes).set(space.bytesAt(text, sizeBytes), at)
    return done
  })
}

function fixedFiller(job: Job, kind: number, detail = 0): Filler {
  const { builder, tag } = job
  const [target, width] = [bytesOf(builder.values), builder.values.BYTES_PER_ELEMENT]
  const [strideBytes, hasMarkers] = [job.cells.stride * 4, job.spelling.dialect !== undefined]
  return fillInSteps(job, (space, cells, valid, row, count) => {
    const values = space.take(count * width)
    const done = space.calls.fillFixed(cells, strideBytes, count, tag, valid, values, width, kind, detail, hasMarkers)
    target.set(space.bytesAt(values, done * width), row * width)
    return done
  })
}

function fillNarrowInteger({ spelling, cells, tag, builder }: Job, row: number, min: number, max: number): number {
  const { data, first, stride, count } = cells
  const values = builder.values as NumberArray
  for (let index = first + row * stride; row < count; row++, index += stride) {
    const packed = data[index + 1]!
    if ((packed & TAG_MASK) <= NULL) continue
    if ((packed & TAG_MASK) !== tag) break
    const value = parseInteger(spelling.block.bytes, data[index]!, packed >> TAG_BITS)
    if (!(value >= min && value <= max)) break
    values[row] = value
    builder.valid[row] = 1
  }
  return row
}

/** Also takes the long floats and the exponents that the kernel turns down. */
function fillFloat64({ spelling, cells, tag, builder }: Job, row: number): number {
  const {
    block: { bytes },
    decimalMark,
  } = spelling
  const { data, first, stride, count } = cells
  const { valid, values } = builder
  for (let index = first + row * stride; row < count; row++, index += stride) {
    const packed = data[index + 1]!
    if ((packed & TAG_MASK) <= NULL) continue
    if ((packed & TAG_MASK) !== tag) break
    const value = parseFloat64(bytes, data[index]!, packed >> TAG_BITS, decimalMark)
    if (Number.isNaN(value)) break
    values[row] = value
    valid[row] = 1
  }
  return row
}

const scratchBytes = new Uint8Array(8)
const scratchView = viewOf(scratchBytes)

function fillDecimal(
  { spelling: { block, decimalMark }, cells, tag, builder }: Job,
  row: number,
  limit: number,
  scale: number,
): number {
  const { data, first, stride, count } = cells
  for (let index = first + row * stride; row < count; row++, index += stride) {
    const packed = data[index + 1]!
    if ((packed & TAG_MASK) <= NULL) {
      builder.appendNull()
      continue
    }
    if ((packed & TAG_MASK) !== tag) break
    const unscaled = parseUnscaled(block.bytes, data[index]!, packed >> TAG_BITS, decimalMark, scale)
    if (!(Math.abs(unscaled) < limit)) break
    scratchView.setInt32(0, Math.floor(unscaled / 2 ** 32))
    scratchView.setInt32(4, unscaled | 0)
    let from = 0
    while (from < 7 && scratchView.getInt8(from) === scratchView.getInt8(from + 1) >> 7) from++
    builder.appendBytes(scratchBytes, from, 8)
  }
  return row
}

/** The loop for a builder that is new and has room for all the cells. */
export function fillerFor(job: Job): Filler {
  const { builder } = job
  const { type } = builder
  switch (type.kind) {
    case 'string':
      if (type.tentative) break
      return textFiller(job)
    case 'int64':
      return fixedFiller(job, FIXED_KINDS.int64)
    case 'int8':
    case 'int16':
    case 'int32':
    case 'uint8':
    case 'uint16':
    case 'uint32': {
      const [min, max] = INTEGER_RANGES[type.kind].map(Number)
      return (row) => fillNarrowInteger(job, row, min!, max!)
    }
    case 'float64': {
      const fillShort = fixedFiller(job, FIXED_KINDS.float64, job.spelling.decimalMark)
      return (row) => fillFloat64(job, fillShort(row))
    }
    case 'decimal':
      return (row) => fillDecimal(job, row, 10 ** type.precision, type.scale)
    case 'boolean':
      return fixedFiller(job, FIXED_KINDS.boolean)
    case 'date':
      return fixedFiller(job, FIXED_KINDS.date)
    case 'timestamp':
      return fixedFiller(job, type.utc ? FIXED_KINDS.instant : FIXED_KINDS.localTimestamp, UNIT_DIGITS[type.unit])
  }
  return (row) => skipNulls(job, row)
}
