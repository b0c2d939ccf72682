import type { Json } from '../../base/json.js'
import type { ColumnStatistics } from '../../contracts/format.js'
import type { Batch } from '../../records/batch.js'
import type { ByteBuffer } from '../../records/byte-buffer.js'
import type { Schema } from '../../records/schema.js'

/**
 * The records of one file on their way into its next block: encoded bytes for a row format, columns for a bulk format.
 * Appends are whole or, with a `SchemaError`, not at all.
 */
export interface BlockBuffer<T> {
  /** How much is buffered, in a unit of the buffer's choice. */
  readonly length: number
  readonly sizeBytes: number
  /** Without what its rows take of the writer's shared rows. */
  readonly memoryBytes: number
  readonly isSharing: boolean
  /** Whether `sizeBytes` is what the block will take in the file. */
  readonly isExact: boolean
  readonly canResume: boolean
  readonly blockRows: number
  readonly blockBytes: number
  appendRecord(record: T, rowsBefore: number): void
  /** A short cut for a record that has the buffer's columns, maybe among others, and does not widen its schema. */
  appendPlainly?(record: T, recordSchema: Schema): boolean
  /** Appends the chosen rows, or all. */
  appendBatch(batch: Batch<T>, rows: Int32Array | undefined, rowsBefore: number): void
  /** Goes on with a wider schema, if the file can hold it. `isAllHere`: nothing of the file has left this buffer. */
  widen(schema: Schema, isAllHere: boolean): boolean
  /** Writes what is buffered from `start` on, in the form that `prepend` takes. */
  serialize(start: number, out: ByteBuffer): void
  prepend(pieces: readonly Uint8Array[]): void
  /** Empties the buffer and frees its memory. */
  drop(): void
  /** Empties the buffer into the next bytes of the file. */
  encode(isLast: boolean): Promise<readonly Uint8Array[]>
  snapshot(): Json
  /** Of the whole file, after its last block. */
  statistics?(): Promise<readonly ColumnStatistics[]> | undefined
}
