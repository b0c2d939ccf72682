import { ESCAPED, NULL, TAG_BITS, TEXT, withRoom } from '../cells/cells.js'
import { CR, findLineBreak, firstMarked, isLineBreak, SPACE } from '../characters/ascii.js'
import type { Fault } from '../text-input/read-records.js'
import type { Block } from '../text-input/window.js'
import { type Dialect, NONE } from './options.js'

// The fastest library makes a string of every field, which alone takes longer than this reader does in all.

/** The record goes on past the end of the block. */
export const INCOMPLETE = -1

export const QUOTE_REMEDY = 'set `quote: false` (--no-quote) if quotes are ordinary text'

const UNCLOSED: Fault = { problem: 'a quoted field never closes', remedy: `Close the quote, or ${QUOTE_REMEDY}` }
const AFTER_QUOTE: Fault = {
  problem: 'text follows the closing quote of a field',
  remedy: `Double the quotes inside a field, name their \`escape\` (--escape), or ${QUOTE_REMEDY}`,
}

/** The first byte that equals each of the four in `wanted`, or is as small as a line break. Looks at four at a time. */
function findByteOrControl(view: DataView, at: number, wanted: number): number {
  for (; ; at += 4) {
    const word = view.getInt32(at, true)
    // A subtraction borrows from the top bit of a small byte.
    const marks = (((word ^ wanted) - 0x01010101) | (word - 0x0e0e0e0e)) & ~word & 0x80808080
    if (marks !== 0) return at + firstMarked(marks)
  }
}

/** Finds the fields of records. It is the one place that knows where a record ends, for readers and splits alike. */
export class CsvSplitter {
  readonly dialect: Dialect
  /** The cells of the fields. An empty field without quotes is `NULL`. */
  data: Int32Array = new Int32Array(0)
  /** Of the last record: how many fields it has, and how many up to the last that is not `NULL`. */
  fieldCount = 0
  filledCount = 0
  fault: Fault | undefined
  /** The last record has a line break inside quotes. */
  spansLines = false
  readonly #delimiters: number
  readonly #quotes: number

  constructor(dialect: Dialect) {
    this.dialect = dialect
    this.#delimiters = Math.imul(dialect.delimiter, 0x01010101)
    this.#quotes = Math.imul(dialect.quote, 0x01010101)
  }

  /** Notes up to `maxFields` fields from `index` in `data` on. Returns the record's line break, or `INCOMPLETE`. */
  split(block: Block, at: number, index: number, maxFields: number): number {
    const { bytes, view } = block
    const { delimiter, quote, trim } = this.dialect
    const delimiters = this.#delimiters
    if (index + maxFields * 2 > this.data.length) this.data = withRoom(this.data, index + maxFields * 2)
    const { data } = this
    this.fault = undefined
    this.spansLines = false
    for (let count = 1, filled = 0; ; count++, at++) {
      if (trim) while (bytes[at] === SPACE) at++
      let start = at
      let packed: number
      if (bytes[at] === quote) {
        packed = this.#scanQuoted(block, ++start)
        if (packed === INCOMPLETE) return INCOMPLETE
        at = (packed >> TAG_BITS) + 1
        while (bytes[at] === SPACE && delimiter !== SPACE) at++
        if (at > block.length || (bytes[at] !== delimiter && !isLineBreak(bytes[at]))) {
          // The opening quote was probably stray. Ending the record with its line saves the records below.
          this.fault = at > block.length ? UNCLOSED : AFTER_QUOTE
          this.fieldCount = this.filledCount = count
          return findLineBreak(bytes, start)
        }
      } else {
        at = findByteOrControl(view, at, delimiters)
        while (bytes[at] !== delimiter && !isLineBreak(bytes[at])) at = findByteOrControl(view, at + 1, delimiters)
        let end = at
        if (trim) while (end > start && bytes[end - 1] === SPACE) end--
        packed = (end << TAG_BITS) | (end === start ? NULL : TEXT)
      }
      if (packed !== ((start << TAG_BITS) | NULL)) filled = count
      if (count <= maxFields) {
        data[index++] = start
        data[index++] = packed
      }
      if (bytes[at] === delimiter) continue
      this.fieldCount = count
      this.filledCount = filled
      return at
    }
  }

  /** The text of the cell at `index` in `data`. */
  text(bytes: Buffer, index: number): string {
    const packed = this.data[index + 1]!
    const start = this.data[index]!
    const end = packed >> TAG_BITS
    if (packed !== ((end << TAG_BITS) | ESCAPED)) return bytes.toString('utf8', start, end)
    const text = Buffer.allocUnsafe(end - start)
    let length = 0
    for (let at = start; at < end; at++) text[length++] = bytes[this.#isEscape(bytes, at) ? ++at : at]!
    return text.toString('utf8', 0, length)
  }

  #isEscape(bytes: Uint8Array, at: number): boolean {
    const { quote, escape: escaper } = this.dialect
    if (bytes[at + 1] === quote) return bytes[at] === quote || bytes[at] === escaper
    return bytes[at] === escaper && bytes[at + 1] === escaper
  }

  /** The closing quote, packed with a tag as in a cell. It lies at the end of the last block if there is none. */
  #scanQuoted({ bytes, view, length, isLast }: Block, at: number): number {
    const { quote, escape: escaper } = this.dialect
    let tag = TEXT
    for (; at < length; at++) {
      if (escaper === NONE) at = findByteOrControl(view, at, this.#quotes)
      const byte = bytes[at]!
      if (byte === quote || byte === escaper) {
        if (this.#isEscape(bytes, at)) {
          tag = ESCAPED
          at++
        } else if (byte === quote) return (at << TAG_BITS) | tag
      } else if (byte <= CR) this.spansLines = true
    }
    return isLast ? (length << TAG_BITS) | tag : INCOMPLETE
  }
}
