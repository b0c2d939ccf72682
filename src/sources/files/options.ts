import type { Clock } from '../../base/clock.js'
import type { Duration } from '../../base/units.js'
import { optionNames, warnOfUnknownOptions } from '../../base/usage.js'
import type { FileSystem } from '../../contracts/file-system.js'
import type { BadRecord, Compression, ReadFormat } from '../../contracts/format.js'
import type { TimeField } from '../../records/event-time.js'
import type { Row } from '../../records/schema.js'
import type { SchemaDefinition } from '../../records/schema-text.js'
import type { StandardSchema } from '../../records/validator.js'
import { FORMATS, type FormatOptions } from '../../registry/formats.js'
import type { TableCatalogOptions } from '../../tables/catalog-options.js'
import type { SplitAssigner } from './assigners.js'
import type { FileEnumerator } from './enumerators.js'
import type { PathFilter } from './listing.js'

export type ChangePolicy = 'ignore' | 'reread' | 'fail' | 'follow'
export type MetadataColumn = 'file_path' | 'file_name' | 'file_size' | 'file_modified'

/** Gets the `key=value` folders of a path as far as it has been listed. False skips all that is below. */
export type PartitionFilter = (values: ReadonlyMap<string, string | null>) => boolean

export interface WatchOptions {
  /** Default: `'1 s'`. */
  readonly pollEvery?: Duration | undefined
  /** A file is read once it has not changed for this long. Default: `'5 s'`. */
  readonly settle?: Duration | undefined
  /** Files modified longer ago than this are neither read nor remembered, which bounds the state. Default: no limit. */
  readonly maxAge?: Duration | undefined
}

export interface EventTimeOptions extends TimeField {
  /** How far the watermark stays behind the latest event time. Default: none. */
  readonly lateness?: Duration | undefined
  /** After this long without input, the watermark moves on with the clock. Default: never. */
  readonly idle?: Duration | undefined
}

export interface FileSourceOptions<T = Row> {
  /** Files, folders and globs; or `'-'` for standard input; or one table, as its folder or as `iceberg://db.name`. */
  readonly paths: string | readonly string[]
  /** A format or its name. Default: found for each file by its name and content. */
  readonly format?: ReadFormat<T> | string | undefined
  /** Options for the formats that are named or found, by format name. */
  readonly formatOptions?: Readonly<Record<string, FormatOptions>> | undefined
  /** A codec, its name or `'none'`. Default: found by name and content. */
  readonly compression?: Compression | string | undefined
  /** Types for all columns or a few; the others are inferred. */
  readonly schema?: SchemaDefinition | undefined
  /** A zod, valibot or other Standard Schema that checks and types every record. */
  readonly validate?: StandardSchema<unknown, T> | undefined
  /** What iterating does with a bad record. Default: `'fail'`. `run()` has its own setting. */
  readonly onBadRecord?: 'fail' | 'skip' | ((bad: BadRecord) => void) | undefined

  /** Of a table: the version, Iceberg snapshot id or tag, or time to read it at. Default: the current one. */
  readonly at?: string | number | bigint | Date | undefined
  /** Of a path such as `iceberg://db.events`: the address of a REST catalog, `'glue'`, or more options. */
  readonly catalog?: string | TableCatalogOptions | undefined

  readonly filter?: PathFilter | undefined
  /** Also read names that start with `.` or `_`. */
  readonly includeHidden?: boolean | undefined
  /** Read a Delta, Iceberg, Hudi or Spark streaming table as plain files, with its dead and uncommitted rows. */
  readonly rawFiles?: boolean | undefined
  /** Default: `nonSplitting()` for one reader, and `blockSplitting()` for more. */
  readonly enumerator?: FileEnumerator | undefined
  /** Default: `localityAwareAssigner`, which keeps the order of the listing where there are no hosts. */
  readonly assigner?: (() => SplitAssigner) | undefined
  /** When a file that was listed is gone before it has been read. Default: `'fail'`. */
  readonly onMissingFile?: 'fail' | 'skip' | undefined

  /** Keep looking for new files. A duration is `pollEvery`. */
  readonly watch?: boolean | Duration | WatchOptions | undefined
  /** When a file changes after it was read. Default: `'ignore'`, with a warning, and for a table `'fail'`. */
  readonly onChange?: ChangePolicy | undefined
  /** What becomes of a file once its records are published. Default: `'keep'`. */
  readonly afterRead?: 'keep' | 'delete' | { readonly archive: string } | undefined
  /** Where the watermark comes from. */
  readonly eventTime?: EventTimeOptions | string | undefined

  readonly columns?: readonly string[] | undefined
  /** A condition in SQL's syntax: `origin = 'JFK' and dep_delay > 60`. */
  readonly where?: string | undefined
  readonly partitionFilter?: PartitionFilter | undefined
  /** Turn `key=value` folders into columns. Default: true. */
  readonly partitions?: boolean | undefined
  /** The folder value that stands for null. Default: `__HIVE_DEFAULT_PARTITION__`. */
  readonly defaultPartition?: string | undefined
  readonly metadata?: readonly MetadataColumn[] | undefined

  /** Default: the one for each path's scheme, configured from the environment. */
  readonly fileSystem?: FileSystem | undefined
  /** What `'-'` reads. Default: `process.stdin`. */
  readonly stdin?: AsyncIterable<Uint8Array> | undefined
  readonly clock?: Clock | undefined
}

const SOURCE_OPTIONS = optionNames<FileSourceOptions>()(
  'paths format formatOptions compression schema validate onBadRecord at catalog filter includeHidden rawFiles enumerator assigner onMissingFile watch onChange afterRead eventTime columns where partitionFilter partitions defaultPartition metadata fileSystem stdin clock',
)

export function warnOfUnknownSourceOptions<T>(options: FileSourceOptions<T>, warn: (message: string) => void): void {
  const formats = FORMATS.map(({ name }) => name)
  warnOfUnknownOptions('a source', options, SOURCE_OPTIONS, warn)
  warnOfUnknownOptions('formatOptions', options.formatOptions, formats, warn)
  warnOfUnknownOptions('watch', options.watch, optionNames<WatchOptions>()('pollEvery settle maxAge'), warn)
  warnOfUnknownOptions(
    'eventTime',
    options.eventTime,
    optionNames<EventTimeOptions>()('field unit lateness idle'),
    warn,
  )
}
