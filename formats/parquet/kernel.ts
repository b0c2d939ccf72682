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
