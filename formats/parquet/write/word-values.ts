import type { ByteBuffer } from '../../../src/records/byte-buffer.js'
import type { Bounds } from '../../statistics/bounds.js'
import { type ParquetSpace, valueKernel } from '../kernel.js'
import { type Dictionary, dictionaryBytes, takeTable, type Values } from './values.js'

/** As kernels/parquet/extremes.ts numbers them. */
const ORDERS = { signed: 0, unsigned: 1, float: 2 } as const

export type NumberOrder = keyof typeof ORDERS

/** Numbers of four or eight bytes in a workspace. */
export class WordValues implements Values {
  readonly count: number
  readonly plainBytes: number
  readonly #space: ParquetSpace
  readonly #values: number
  readonly #widthBytes: number
  readonly #order: NumberOrder

  private constructor(space: ParquetSpace, values: number, count: number, widthBytes: number, order: NumberOrder) {
    this.count = count
    this.plainBytes = count * widthBytes
    this.#space = space
    this.#values = values
    this.#widthBytes = widthBytes
    this.#order = order
  }

  /** Each number is `width` words, the low one first. With `rows`, which ascend, only those are taken. */
  static of(words: Int32Array, width: number, order: NumberOrder, rows?: Int32Array): WordValues {
    const count = rows?.length ?? words.length / width
    const space = valueKernel.open(words.byteLength + (rows?.byteLength ?? 0) + dictionaryBytes(count))
    const values = space.put(words)
    if (rows !== undefined) space.calls.keepNumbers(values, width * 4, space.put(rows), count)
    return new WordValues(space, values, count, width * 4, order)
  }

  endWithin(start: number, budgetBytes: number): number {
    return Math.min(this.count, start + Math.ceil(budgetBytes / this.#widthBytes))
  }

  writePlain(out: ByteBuffer, start: number, end: number): void {
    out.writeBytes(this.#bytesOf(start, end))
  }

  toDictionary(): Dictionary | undefined {
    const { count } = this
    const [space, width] = [this.#space, this.#widthBytes]
    const { slots, slotBits, maxEntries, indexes } = takeTable(space, count)
    const to = space.take(maxEntries * width)
    const found = space.calls.findDistinctNumbers(this.#values, width, count, slots, slotBits, maxEntries, indexes, to)
    if (found < 0) return undefined
    return { entries: new WordValues(space, to, found, width, this.#order), indexes: space.wordsAt(indexes, count) }
  }

  bounds(): Bounds | undefined {
    const space = this.#space
    const result = space.take(8)
    // Engines sort NaN above all numbers, so bounds that ignore it would make them skip rows that match.
    if (!space.calls.findExtremeNumbers(this.#values, this.#widthBytes, this.count, ORDERS[this.#order], result))
      return undefined
    const [min, max] = Array.from(space.wordsAt(result, 2), (index) => this.#bytesOf(index, index + 1).slice())
    if (this.#order !== 'float') return { min: min!, max: max! }
    // The format wants a bound of zero to cover both zeros.
    return { min: withSignOfZero(min!, 0x80), max: withSignOfZero(max!, 0) }
  }

  #bytesOf(start: number, end: number): Uint8Array {
    return this.#space.bytesAt(this.#values + start * this.#widthBytes, (end - start) * this.#widthBytes)
  }
}

function withSignOfZero(float: Uint8Array, sign: number): Uint8Array {
  const last = float.length - 1
  if (float.every((byte, index) => (index === last ? byte & 0x7f : byte) === 0)) float[last] = sign
  return float
}
