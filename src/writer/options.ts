import type { Clock } from '../base/clock.js'
import type { Size } from '../base/units.js'
import type { FileSystem } from '../contracts/file-system.js'
import type { Compression, WriteFormat } from '../contracts/format.js'
import type { Row } from '../records/schema.js'
import type { SchemaDefinition } from '../records/schema-text.js'
import type { StandardSchema } from '../records/validator.js'
import type { BucketAssigner, BucketFunction } from './buckets/assigner.js'
import type { NamingOptions } from './naming.js'
import type { PartInfo, RollingOptions } from './rolling.js'
import type { WriterState } from './writer-state.js'

export interface FinishedFile {
  readonly bucket: string
  readonly path: string
  readonly rows: number
  readonly sizeBytes: number
}

/** Called as things happen. After a crash an event can come again or not at all. An exception fails the writer. */
export interface SinkListener {
  onBucketCreated?(bucket: string): void
  /** All its files are finished, and the writer has forgotten it. */
  onBucketInactive?(bucket: string): void
  onFileOpened?(file: PartInfo): void
  /** The file is complete and durable, and waits for a commit. */
  onFileClosed?(file: FinishedFile): void
  onFilePublished?(file: FinishedFile): void
  /** An overwrite has removed this older file. */
  onFileRemoved?(path: string): void
}

/** How records become files, whatever the destination. */
export interface FileOptions<T = Row> extends NamingOptions {
  readonly path: string
  /** A format or its name, or `'delta'` or `'iceberg'`. Default: that of the table at `path`, or else `'parquet'`. */
  readonly format?: WriteFormat<T> | string | undefined
  /** A codec or its name. With a bulk format given by name, it compresses the blocks. */
  readonly compression?: Compression | string | undefined
  /** Types for all columns or a few; the others are inferred. */
  readonly schema?: SchemaDefinition | undefined
  /** A zod, valibot or other Standard Schema that checks every record. Its output is written. */
  readonly validate?: StandardSchema<T, unknown> | undefined
  /** Default: no folders. */
  readonly buckets?: BucketAssigner<T> | BucketFunction<T> | undefined
  readonly rolling?: RollingOptions<T> | undefined
  /** The most that one writer buffers. Default: `'128 MiB'`. */
  readonly memory?: Size | undefined
  readonly listener?: SinkListener | undefined
  /** Default: the one for the path's scheme, configured from the environment. */
  readonly fileSystem?: FileSystem | undefined
  /** Where unpublished files wait; on the same disk or bucket as `path`. Default: `_millrace` in `path`. */
  readonly workFolder?: string | undefined
  readonly clock?: Clock | undefined
  /** Replaces the system's randomness in file names, so that a simulation can be replayed. */
  readonly random?: (() => number) | undefined
}

export interface WriterOptions {
  /** The states of one checkpoint that this writer takes over. Each state must go to exactly one writer. */
  readonly restore?: WriterState | readonly WriterState[] | undefined
  /**
   * Names a writer that starts without state. A later writer of that name then fences it and cleans up after it even
   * if it never completed a checkpoint. Default: a random name.
   */
  readonly id?: string | undefined
  /** The input has an end: files roll by size alone, and none is published before `finish`. */
  readonly bounded?: boolean | undefined
  /** One of several writers: compaction, partition commit and overwriting are left to `createCommitter`. */
  readonly shared?: boolean | undefined
  /** @internal Before it publishes any file, the job gives all of them one schema, or starts over. */
  readonly hasOneSchema?: boolean | undefined
  /** Go on from state that is older than the last commit, or from none. */
  readonly acceptDuplicates?: boolean | undefined
  /** Drop the restored files that are not pending, because their records will be written again. */
  readonly discardUnpublished?: boolean | undefined
  /** Called just before the writer fences others. Throw if this process no longer owns the job. */
  readonly guard?: (() => Promise<void>) | undefined
  /** Replaces the sink's `memory`. */
  readonly memory?: Size | undefined
  readonly onWarning?: ((message: string) => void) | undefined
  /** Aborts the writer. */
  readonly signal?: AbortSignal | undefined
}
