import type { ByteBuffer } from '../../../src/records/byte-buffer.js'
import { type Bounds, truncateBounds } from '../../statistics/bounds.js'
import { type ParquetSpace, valueKernel } from '../kernel.js'
import { type Dictionary, dictionaryBytes, takeTable, type Values } from './values.js'

/** As in kernels/parquet/dictionary.ts. */
const MAX_DICTIONARY_BYTES = 1 << 20
const MAX_BOUND_BYTES = 64

/** `text` and `binary` vary in length. `fixed` and `decimal` do not, and a decimal's first bit is its sign. */
export type BytesKind = 'text' | 'binary' | 'fixed' | 'decimal'

/** Values that lie one after another in a workspace: value `n` between `text` plus offsets `n` and `n + 1`. */
export class ByteValues implements Values {
  readonly count: number
  readonly plainBytes: number
  readonly #space: ParquetSpace
  readonly #text: number
  readonly #offsets: Int32Array
  readonly #kind: BytesKind
  readonly #prefixBytes: number

  private constructor(space: ParquetSpace, text: number, offsets: Int32Array, kind: BytesKind) {
    this.count = offsets.length - 1
    this.#space = space
    this.#text = text
    this.#offsets = offsets
    this.#kind = kind
    this.#prefixBytes = kind === 'text' || kind === 'binary' ? 4 : 0
    this.plainBytes = this.#sizeOf(0, this.count)
  }

  static of(bytes: Uint8Array, offsets: Int32Array, kind: BytesKind): ByteValues {
    const text = bytes.subarray(offsets[0], offsets.at(-1))
    const entryBytes = Math.min(text.length, MAX_DICTIONARY_BYTES)
    // A page can be as large as the chunk, if that is one row.
    const space = valueKernel.open(
      2 * (text.length + offsets.byteLength) + dictionaryBytes(offsets.length) + entryBytes,
    )
    return new ByteValues(space, space.put(text) - offsets[0]!, space.wordsAt(space.put(offsets), offsets.length), kind)
  }

  endWithin(start: number, budgetBytes: number): number {
    let low = start + 1
    let high = this.count
    while (low < high) {
      const middle = (low + high + 1) >> 1
      if (this.#sizeOf(start, middle) <= budgetBytes) low = middle
      else high = middle - 1
    }
    return high
  }

  writePlain(out: ByteBuffer, start: number, end: number): void {
    const [space, sizeBytes] = [this.#space, this.#sizeOf(start, end)]
    if (this.#prefixBytes === 0) {
      out.writeBytes(space.bytesAt(this.#text + this.#offsets[start]!, sizeBytes))
      return
    }
    const page = space.take(sizeBytes)
    space.calls.writePlainRuns(this.#text, this.#offsets.byteOffset + start * 4, end - start, page)
    out.writeBytes(space.bytesAt(page, sizeBytes))
    space.top = page
  }

  toDictionary(): Dictionary | undefined {
    const { count } = this
    const space = this.#space
    const { slots, slotBits, maxEntries, indexes } = takeTable(space, count)
    const text = space.take(Math.min(this.plainBytes - count * this.#prefixBytes, MAX_DICTIONARY_BYTES))
    const offsets = space.take((maxEntries + 1) * 4)
    const table = [slots, slotBits, maxEntries, indexes] as const
    const found = space.calls.findDistinctRuns(this.#text, this.#offsets.byteOffset, count, ...table, text, offsets)
    if (found < 0) return undefined
    const entries = new ByteValues(space, text, space.wordsAt(offsets, found + 1), this.#kind)
    return { entries, indexes: space.wordsAt(indexes, count) }
  }

  bounds(): Bounds | undefined {
    const [space, offsets] = [this.#space, this.#offsets]
    const result = space.take(8)
    space.calls.findExtremeRuns(this.#text, offsets.byteOffset, this.count, this.#kind === 'decimal', result)
    const [min, max] = Array.from(space.wordsAt(result, 2), (index) =>
      space.bytesAt(this.#text + offsets[index]!, offsets[index + 1]! - offsets[index]!),
    )
    if (this.#prefixBytes > 0) return truncateBounds(min!, max!, this.#kind === 'text', MAX_BOUND_BYTES)
    return { min: min!.slice(), max: max!.slice() }
  }

  #sizeOf(start: number, end: number): number {
    return this.#offsets[end]! - this.#offsets[start]! + (end - start) * this.#prefixBytes
  }
}
