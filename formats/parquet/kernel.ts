import { Kernel, type Workspace } from '../../src/records/kernel.js'
import { BINARY } from './kernel.generated.js'

/** What kernels/parquet exports. */
interface ParquetCalls {
  findDistinctRuns(
    text: number,
    offsets: number,
    count: number,
    slots: number,
    slotBits: number,
    maxEntries: number,
    indexes: number,
    entryText: number,
    entryOffsets: number,
  ): number
  findDistinctNumbers(
    values: number,
    widthBytes: number,
    count: number,
    slots: number,
    slotBits: number,
    maxEntries: number,
    indexes: number,
    entryValues: number,
  ): number
  findExtremeRuns(text: number, offsets: number, count: number, isSigned: boolean, result: number): void
  findExtremeNumbers(values: number, widthBytes: number, count: number, order: number, result: number): number
  countLevels(levels: number, count: number, level: number, most: number): number
  passed(): number
  listPresent(valid: number, count: number, rows: number): number
  keepNumbers(values: number, widthBytes: number, rows: number, count: number): void
  writePlainRuns(text: number, offsets: number, count: number, to: number): void
  writeHybrid(values: number, valueBytes: number, count: number, width: number, to: number): number
  readPlainRuns(page: number, count: number, roomBytes: number, to: number, ends: number): number
  writeBits(flags: number, count: number, to: number): number
}

export type ParquetSpace = Workspace<ParquetCalls>

/** Holds the values of the column chunk that is being written. */
export const valueKernel = new Kernel<ParquetCalls>(BINARY)
/** For work that is done within one call. */
export const levelKernel = new Kernel<ParquetCalls>(BINARY)

/** An array that is used again and again, so that encoding and decoding make little garbage. */
export class Scratch<T extends Int32Array | Uint8Array> {
  readonly #arrayType: new (
    length: number,
  ) => T
  #array: T

  constructor(arrayType: new (length: number) => T) {
    this.#arrayType = arrayType
    this.#array = new arrayType(0)
  }

  /** An array of this length with any content. It is good until the next call. */
  take(length: number): T {
    if (length > this.#array.length) this.#array = new this.#arrayType(length + (length >> 3))
    return this.#array.subarray(0, length) as T
  }
}
