import { copyBytes, uninitialized } from './byte-buffer.js'
import {
  arrayTypeOf,
  type Column,
  hasZero,
  type Layout,
  layoutOf,
  makeColumn,
  NO_BYTES,
  NO_OFFSETS,
  type NumberArray,
  type ValueArray,
  wordsOf,
} from './column.js'
import { gatherFixed, gatherText } from './gather.js'
import { childTypes, type DataType } from './schema.js'

const encoder = new TextEncoder()

/** Collects one column. Hot loops may `reserve`, then fill the arrays and move `length` themselves. */
export class ColumnBuilder {
  readonly type: DataType
  readonly layout: Layout
  readonly children: readonly ColumnBuilder[]
  length = 0
  valid: Uint8Array
  values: ValueArray
  offsets: Int32Array
  /** @internal What a row takes, without its text or its children. */
  readonly rowBytes: number
  /** The words of `values`, once they were needed. */
  #words: Int32Array = NO_OFFSETS

  constructor(type: DataType, capacityRows = 0) {
    this.type = type
    this.layout = layoutOf(type)
    this.children = childTypes(type).map((child) => new ColumnBuilder(child))
    const hasOffsets = this.layout === 'bytes' || this.layout === 'repeated'
    this.valid = capacityRows === 0 ? NO_BYTES : new Uint8Array(capacityRows)
    this.values = this.layout === 'fixed' ? new (arrayTypeOf(type))(capacityRows) : NO_BYTES
    this.offsets = hasOffsets ? new Int32Array(capacityRows + 1) : NO_OFFSETS
    this.rowBytes = 1 + (this.layout === 'fixed' ? this.values.BYTES_PER_ELEMENT : hasOffsets ? 4 : 0)
  }

  /** The memory that the rows so far take. */
  get sizeBytes(): number {
    let size = this.length * this.rowBytes
    if (this.layout === 'bytes') return size + this.offsets[this.length]!
    for (let index = 0; index < this.children.length; index++) size += this.children[index]!.sizeBytes
    return size
  }

  /** The memory allocated. */
  get capacityBytes(): number {
    let size = this.valid.length + this.values.byteLength + this.offsets.byteLength
    for (const child of this.children) size += child.capacityBytes
    return size
  }

  /** Makes room for more rows. This may replace the arrays. */
  reserve(rows: number): void {
    if (this.length + rows > this.valid.length) this.#resize(Math.max(this.length + rows, this.valid.length * 2, 8))
  }

  /** Makes room for more bytes in a column with the `bytes` layout, and returns its `values`. */
  reserveBytes(count: number): Uint8Array {
    const needed = this.offsets[this.length]! + count
    if (needed > this.values.length) {
      const larger = uninitialized(Math.max(needed, this.values.length * 2, 64))
      larger.set(this.values as Uint8Array)
      this.values = larger
    }
    return this.values as Uint8Array
  }

  /** Makes room in an empty builder for the content of others, and a little more, so that it need not grow in steps. */
  reserveLike(others: readonly ColumnBuilder[]): void {
    const sum = (measure: (other: ColumnBuilder) => number): number =>
      others.reduce((total, other) => total + measure(other), 0)
    const rows = sum((other) => other.length)
    if (rows > this.valid.length) this.#resize(rows)
    const sizeBytes = this.layout === 'bytes' ? sum((other) => other.offsets[other.length]!) : 0
    if (this.layout === 'bytes' && sizeBytes > this.values.length)
      this.values = uninitialized(sizeBytes + (sizeBytes >> 4) + 16)
    for (const [index, child] of this.children.entries())
      child.reserveLike(others.map((other) => other.children[index]!))
  }

  appendNull(): void {
    this.reserve(1)
    if (this.offsets !== NO_OFFSETS) this.offsets[this.length + 1] = this.offsets[this.length]!
    if (this.layout === 'struct') for (const child of this.children) child.appendNull()
    this.valid[this.length++] = 0
  }

  /** Appends a fixed-width value as stored, unchecked: a `bigint` for 64-bit integers and times, else a number. */
  appendFixed(value: number | bigint): void {
    this.reserve(1)
    this.values[this.length] = value
    this.valid[this.length++] = 1
  }

  /** Appends a safe integer to a column of 64-bit integers, without making a `bigint`. */
  appendInteger(value: number): void {
    this.reserve(1)
    const words = this.#wordsOfValues()
    words[this.length * 2] = value
    words[this.length * 2 + 1] = Math.floor(value / 2 ** 32)
    this.valid[this.length++] = 1
  }

  appendBytes(source: Uint8Array, start = 0, end = source.length): void {
    const at = this.offsets[this.length]!
    copyBytes(source, start, end, this.reserveBytes(end - start), at)
    this.#endRange(at + end - start)
  }

  /** Appends well-formed text as UTF-8. */
  appendText(text: string): void {
    if (this.appendShortText(text)) return
    const bytes = this.reserveBytes(text.length > 1024 ? Buffer.byteLength(text) : text.length * 3)
    const at = this.offsets[this.length]!
    this.#endRange(at + encoder.encodeInto(text, bytes.subarray(at)).written)
  }

  /** A loop beats the call into the encoder for short text. False, with nothing appended, if it is long or has surrogates. */
  appendShortText(text: string): boolean {
    const { length } = text
    if (length > 64) return false
    const bytes = this.reserveBytes(length * 3)
    let at = this.offsets[this.length]!
    for (let index = 0; index < length; index++) {
      const code = text.charCodeAt(index)
      if (code < 0x80) {
        bytes[at++] = code
        continue
      }
      if (code >> 11 === 0x1b) return false
      if (code >= 0x800) bytes[at++] = 0xe0 | (code >> 12)
      bytes[at++] = code >= 0x800 ? 0x80 | ((code >> 6) & 0x3f) : 0xc0 | (code >> 6)
      bytes[at++] = 0x80 | (code & 0x3f)
    }
    this.#endRange(at)
    return true
  }

  /** Ends a list, map or struct whose content has been appended to the children. */
  endNested(): void {
    if (this.layout === 'repeated') {
      this.#endRange(this.children[0]!.length)
      return
    }
    this.reserve(1)
    this.valid[this.length++] = 1
  }

  /** Appends consecutive rows of a column of the same type. */
  appendRange(source: Column, start: number, end: number): void {
    const count = end - start
    const at = this.length
    this.reserve(count)
    if (source.valid === undefined) this.valid.fill(1, at, at + count)
    else copyBytes(source.valid, start, end, this.valid, at)
    if (this.layout === 'fixed') {
      ;(this.values as NumberArray).set(source.values.subarray(start, end) as NumberArray, at)
    } else if (this.offsets !== NO_OFFSETS) {
      const { offsets } = this
      const sourceOffsets = source.offsets
      const from = sourceOffsets[start]!
      const to = sourceOffsets[end]!
      if (this.layout === 'bytes')
        copyBytes(source.values as Uint8Array, from, to, this.reserveBytes(to - from), offsets[at]!)
      for (const [index, child] of this.children.entries()) child.appendRange(source.children[index]!, from, to)
      shiftOffsets(sourceOffsets, start, count, offsets, at)
    } else {
      for (const [index, child] of this.children.entries()) child.appendRange(source.children[index]!, start, end)
    }
    this.length += count
  }

  /** Appends chosen rows of a column of the same type. */
  appendRows(source: Column, rows: Int32Array): void {
    if (this.layout === 'repeated') {
      for (const row of rows) this.appendRange(source, row, row + 1)
      return
    }
    const at = this.length
    this.reserve(rows.length)
    if (source.valid === undefined) this.valid.fill(1, at, at + rows.length)
    else gatherFixed(source.valid, rows, this.valid, at)
    if (this.layout === 'bytes') gatherText(source, rows, this)
    else if (this.layout === 'fixed') gatherFixed(source.values, rows, this.values, at)
    else for (const [index, child] of this.children.entries()) child.appendRows(source.children[index]!, rows)
    this.length += rows.length
  }

  /** Drops the rows from `length` on, and any half-appended content of the children. Keeps the memory. */
  truncate(length: number): void {
    this.length = length
    for (const child of this.children) child.truncate(this.layout === 'repeated' ? this.offsets[length]! : length)
  }

  /** The rows so far, without a copy. Appending leaves it intact; `truncate` does not. */
  view(): Column {
    const { length, layout } = this
    const valid = this.valid.subarray(0, length)
    return makeColumn(this.type, length, {
      valid: hasZero(valid) ? valid : undefined,
      values: this.values.subarray(0, layout === 'bytes' ? this.offsets[length] : length),
      offsets: this.offsets.subarray(0, length + 1),
      children: this.children.map((child) => child.view()),
    })
  }

  #resize(capacity: number): void {
    this.valid = grown(this.valid, capacity)
    this.#words = NO_OFFSETS
    if (this.layout === 'fixed') this.values = grown(this.values, capacity)
    else if (this.offsets !== NO_OFFSETS) this.offsets = grown(this.offsets, capacity + 1)
  }

  #wordsOfValues(): Int32Array {
    if (this.#words === NO_OFFSETS) this.#words = wordsOf(this.values)
    return this.#words
  }

  #endRange(end: number): void {
    this.reserve(1)
    this.valid[this.length++] = 1
    this.offsets[this.length] = end
  }
}

function grown<T extends ValueArray>(array: T, capacity: number): T {
  const larger = new (array.constructor as new (length: number) => T)(capacity)
  if (array.length > 0) (larger as NumberArray).set(array as NumberArray)
  return larger
}

function shiftOffsets(source: Int32Array, start: number, count: number, target: Int32Array, at: number): void {
  const shift = target[at]! - source[start]!
  const end = start + count
  let from = start
  let to = at
  // Four at a time take half as long.
  for (; from + 4 <= end; from += 4, to += 4) {
    target[to + 1] = source[from + 1]! + shift
    target[to + 2] = source[from + 2]! + shift
    target[to + 3] = source[from + 3]! + shift
    target[to + 4] = source[from + 4]! + shift
  }
  while (from < end) target[++to] = source[++from]! + shift
}
