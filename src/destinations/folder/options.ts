import { UsageError } from '../../base/errors.js'
import type { Duration, Size } from '../../base/units.js'
import { parseCount, parseDuration, parseSize } from '../../base/units.js'
import { optionNames, warnOfUnknownOptions } from '../../base/usage.js'
import type { FileSystem } from '../../contracts/file-system.js'
import type { Row, Schema } from '../../records/schema.js'
import type { TableCatalogOptions } from '../../tables/catalog-options.js'
import type { FileOptions, WriterOptions } from '../../writer/options.js'
import type { RollingOptions } from '../../writer/rolling.js'

/** A partition whose files are all published. */
export interface Partition {
  readonly bucket: string
  /** The partition's folder. */
  readonly path: string
  /** The keys and values of its `key=value` folders. The default partition is null. */
  readonly values: ReadonlyMap<string, string | null>
  readonly table: {
    readonly path: string
    readonly format: string
    /** Of whole records, partition columns included. Undefined for a format that needs none. */
    readonly schema: Schema | undefined
  }
  readonly fileSystem: FileSystem
}

/** Announces a partition. It runs again after a crash and after late data, so it must be safe to repeat. */
export type PartitionPolicy = (partition: Partition) => Promise<void> | void

export interface PartitionCommitOptions {
  /** Run in this order. */
  readonly policies: readonly PartitionPolicy[]
  /**
   * `processing-time` (default): once `delay` has passed since the partition's oldest new file was begun.
   * `partition-time`: once the watermark has passed the partition's time by `delay`.
   */
  readonly trigger?: 'processing-time' | 'partition-time' | undefined
  /** Default: none. */
  readonly delay?: Duration | undefined
  /**
   * How to read the partition's time from its folders. With a pattern (default `yyyy-MM-dd--HH`) it is the end of the
   * period; a function returns milliseconds since 1970.
   */
  readonly time?: string | ((bucket: string) => number | undefined) | undefined
  /** Of the pattern. Default: `UTC`. */
  readonly zone?: string | undefined
}

export type CompactionStrategy = 'concatenate' | 'records' | 'blocks'

/** A bucket's small files are merged as soon as any one of the three limits is reached. */
export interface CompactionOptions {
  /** Default: `'128 MiB'`. */
  readonly targetSize?: Size | undefined
  readonly afterCheckpoints?: number | undefined
  /** Default: `'10 min'`. */
  readonly maxWait?: Duration | undefined
  /** Default: the fastest that the format allows. */
  readonly strategy?: CompactionStrategy | undefined
}

export interface FileSinkOptions<T = Row> extends FileOptions<T> {
  /**
   * `append` (default) adds files. `overwrite`, in a bounded job, then removes the older files of the partitions that it
   * wrote, and `overwrite-all` all older files of a table. `create` refuses to start in a destination that holds files.
   */
  readonly mode?: 'append' | 'overwrite' | 'overwrite-all' | 'create' | undefined
  /** Of a `path` such as `iceberg://db.events`: the address of a REST catalog, `'glue'`, or more options. */
  readonly catalog?: string | TableCatalogOptions | undefined
  /** For a Delta or Iceberg table that the sink creates. */
  readonly tableProperties?: Readonly<Record<string, string>> | undefined
  readonly partitionCommit?: PartitionCommitOptions | undefined
  /** Merge small files before they are published. */
  readonly compact?: boolean | CompactionOptions | undefined
}

const SINK_OPTIONS = optionNames<FileSinkOptions>()(
  'path format compression schema validate buckets rolling memory listener fileSystem workFolder clock random prefix suffix fileName mode catalog tableProperties partitionCommit compact',
)
const ROLLING_OPTIONS = optionNames<RollingOptions>()(
  'maxSize maxRows maxAge maxIdle onCheckpoint onEvent onTime checkEvery',
)
const COMMIT_OPTIONS = optionNames<PartitionCommitOptions>()('policies trigger delay time zone')
const COMPACTION_OPTIONS = optionNames<CompactionOptions>()('targetSize afterCheckpoints maxWait strategy')
const WRITER_OPTIONS = optionNames<WriterOptions>()(
  'restore id bounded shared hasOneSchema acceptDuplicates discardUnpublished guard memory onWarning signal',
)

export function warnOfUnknownSinkOptions<T>(
  options: FileSinkOptions<T>,
  writer: WriterOptions,
  warn: (message: string) => void,
): void {
  warnOfUnknownOptions('a sink', options, SINK_OPTIONS, warn)
  warnOfUnknownOptions('rolling', options.rolling, ROLLING_OPTIONS, warn)
  warnOfUnknownOptions('partitionCommit', options.partitionCommit, COMMIT_OPTIONS, warn)
  warnOfUnknownOptions('compact', options.compact, COMPACTION_OPTIONS, warn)
  warnOfUnknownOptions('a writer', writer, WRITER_OPTIONS, warn)
}

export function isOverwriting({ mode }: Pick<FileSinkOptions, 'mode'>): boolean {
  return mode === 'overwrite' || mode === 'overwrite-all'
}

export function checkBoundedOverwrite(
  sink: Pick<FileSinkOptions, 'mode'>,
  { bounded }: Pick<WriterOptions, 'bounded'>,
): void {
  if (!isOverwriting(sink) || bounded) return
  throw new UsageError({
    problem: 'overwriting needs an input that ends',
    remedy: 'Leave out --watch, or create the writer with bounded: true',
  })
}

export class CompactionLimits {
  readonly targetBytes: number
  readonly checkpoints: number
  readonly maxWaitMs: number
  readonly strategy: CompactionOptions['strategy']

  constructor(options: boolean | CompactionOptions | undefined) {
    const {
      targetSize = '128 MiB',
      afterCheckpoints,
      maxWait = '10 min',
      strategy,
    } = typeof options === 'object' ? options : ({} as CompactionOptions)
    this.targetBytes = parseSize(targetSize, 'targetSize (--compact-size)')
    this.checkpoints =
      afterCheckpoints === undefined
        ? Infinity
        : parseCount(afterCheckpoints, 'afterCheckpoints (--compact-checkpoints)')
    this.maxWaitMs = parseDuration(maxWait, 'maxWait (--compact-wait)')
    this.strategy = strategy
  }
}
