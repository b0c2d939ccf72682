import { LIMITS } from '../../src/base/units.js'
import { afterLineBreak, findLineBreak } from '../characters/ascii.js'
import type { Fault } from '../text-input/read-records.js'
import type { Block } from '../text-input/window.js'
import type { Dialect } from './options.js'
import { CsvSplitter, INCOMPLETE } from './splitter.js'

/** A record at the top of a file, as strings. */
export interface SampleRow {
  readonly start: number
  /** Where the next line starts. */
  readonly next: number
  readonly cells: readonly string[]
  readonly quoted: readonly boolean[]
  /** How many cells hold more than white space. */
  readonly filled: number
  /** An empty row comes just before. */
  readonly followsGap: boolean
  readonly fault: Fault | undefined
}

/** The first records from `start` on that are not empty. */
export function sampleRows(block: Block, start: number, dialect: Dialect, limit: number): SampleRow[] {
  const { bytes } = block
  const splitter = new CsvSplitter(dialect)
  const rows: SampleRow[] = []
  let followsGap = false
  let room = 32
  for (let next = start; start < block.length && rows.length < limit; start = next) {
    if (bytes[start] === dialect.comment) {
      next = afterLineBreak(bytes, findLineBreak(bytes, start))
      continue
    }
    const end = splitter.split(block, start, 0, room)
    if (end === INCOMPLETE) break
    const { fault, fieldCount } = splitter
    const count = fault ? 0 : Math.min(fieldCount, LIMITS.columns + 1)
    if (count > room) {
      room = count
      continue
    }
    next = afterLineBreak(bytes, end)
    const cells: string[] = []
    const quoted: boolean[] = []
    let filled = 0
    for (let index = 0; index < count * 2; index += 2) {
      const text = splitter.text(bytes, index)
      const isQuoted = splitter.data[index]! > start && bytes[splitter.data[index]! - 1] === dialect.quote
      cells.push(text)
      quoted.push(isQuoted)
      if (text.trim() !== '') filled++
    }
    const isEmpty = filled === 0 && fault === undefined && !quoted.includes(true)
    if (!isEmpty) rows.push({ start, next, cells, quoted, filled, followsGap, fault })
    followsGap = isEmpty
  }
  return rows
}
