import type { Batch } from '../records/batch.js'
import type { OnBadRecord } from '../records/isolate.js'
import type { Row, Schema } from '../records/schema.js'
import type { WriterState } from './writer-state.js'

export interface WriteOptions {
  /** The record's event time in milliseconds, for the bucket assigner. */
  readonly timestamp?: number | undefined
}

export interface WriteBatchOptions {
  /** Each record's event time. */
  readonly timestamps?: ArrayLike<number> | undefined
  /** The schema of this and later records, from a caller that infers it itself. It replaces the writer's. */
  readonly schema?: Schema | undefined
  /** @internal The caller has inferred `schema` from these very records. */
  readonly isInferred?: boolean
  /** Takes the records that cannot be stored. Without it, such a record fails the writer. */
  readonly onBadRecord?: OnBadRecord | undefined
}

export type WriterMetrics = {
  /** Written since the writer was created. */
  readonly records: number
  readonly inProgressFiles: number
  readonly pendingFiles: number
  readonly finishedFiles: number
  readonly finishedRecords: number
  readonly finishedBytes: number
  readonly memoryBytes: number
}

/**
 * Writes records into files with a two-phase commit. Calls take effect in the order in which they are made, whether or
 * not they are awaited; awaiting them is the back-pressure. After a storage failure every call fails, and a new
 * writer has to be restored from the last checkpoint.
 */
export interface SinkWriter<T = Row> {
  /** Leave the record unchanged until this resolves. A `SchemaError` refuses this record alone. */
  write(record: T, options?: WriteOptions): Promise<void>
  writeBatch(batch: Batch<T>, options?: WriteBatchOptions): Promise<void>
  /** No earlier event time is expected from here on. */
  advanceWatermark(watermarkMs: number): void
  /** Closes the bucket's in-progress file, so that the next checkpoint publishes it. */
  closeBucket(bucket: string): Promise<void>
  /**
   * In a bounded writer, gives the files so far a wider schema. Failing with `NotConvertible` ends the writer.
   * @internal
   */
  convertTo(schema: Schema): Promise<void>
  /** Closes every file; no record may follow. With `endOfInput: false` the job only pauses, so partitions stay open. */
  finish(options?: { readonly endOfInput?: boolean }): Promise<void>
  /** Makes all records so far durable. Store the result together with your source's position. Ids must increase. */
  snapshot(checkpointId: number): Promise<WriterState>
  /** Call once that checkpoint is stored. It also covers earlier ones, so an aborted checkpoint needs no call. */
  commit(checkpointId: number): Promise<void>
  /** Publishes whatever is left, without a stored checkpoint, and frees the writer. */
  close(): Promise<void>
  /** Frees the writer, and drops what no snapshot holds. Never fails. */
  abort(reason?: unknown): Promise<void>
  readonly metrics: WriterMetrics
}

export function addMetrics(all: readonly WriterMetrics[]): WriterMetrics {
  const sum = (key: keyof WriterMetrics): number => all.reduce((total, metrics) => total + metrics[key], 0)
  return {
    records: sum('records'),
    inProgressFiles: sum('inProgressFiles'),
    pendingFiles: sum('pendingFiles'),
    finishedFiles: sum('finishedFiles'),
    finishedRecords: sum('finishedRecords'),
    finishedBytes: sum('finishedBytes'),
    memoryBytes: sum('memoryBytes'),
  }
}
