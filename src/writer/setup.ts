import { type Clock, systemClock } from '../base/clock.js'
import { UsageError } from '../base/errors.js'
import type { Json } from '../base/json.js'
import { joinPath } from '../base/paths.js'
import type { FileSystem } from '../contracts/file-system.js'
import type { Compression, WriteFormat } from '../contracts/format.js'
import type { Schema } from '../records/schema.js'
import { parseSchema } from '../records/schema-text.js'
import { formatEntry, loadCompression, loadFormat } from '../registry/formats.js'
import { fileSystemFor, normalizeLocation } from '../registry/locations.js'
import { WORK_FOLDER } from '../tables/location.js'
import { type BucketAssigner, basePath } from './buckets/assigner.js'
import { WorkArea } from './commit/work-area.js'
import type { FileOptions } from './options.js'

export interface SchemaRequest {
  /** The last answer that this writer has used, also before it was restored. */
  readonly previous: Schema | undefined
  /** The columns of which a value has not fitted an earlier answer. */
  readonly strained: readonly string[]
  /** The job may yet start over with other types, so the destination must not keep these. */
  readonly isProvisional: boolean
  /** A value of this top-level column, or null. */
  sampleOf(name: string): unknown
  warn(message: string): void
}

/** What a destination asks of its writers. */
export interface WriterRules {
  /** Has the last word on the names, ids and types of columns. It is asked whenever records need another schema. */
  readonly resolveSchema?: ((found: Schema, request: SchemaRequest) => Promise<Schema>) | undefined
  /** The top-level columns that it already has as text. */
  readonly textColumns?: readonly string[] | undefined
  /** Keep the schema and the column statistics of each closed file for the committer. They make checkpoints larger. */
  readonly collectsStatistics?: boolean | undefined
  /** Where others look for the writers' fences, if not in `_millrace` of the path or above it. */
  readonly usualWorkFolder?: string | undefined
  /** Close files under hidden names, for the committer to merge. */
  readonly hidesFiles?: boolean | undefined
  /** Whether no more records are expected for a bucket, so that its file closes at the next checkpoint. */
  readonly isBucketComplete?: ((bucket: string, watermarkMs: number) => boolean) | undefined
}

/** A sink's options, with everything loaded and checked. */
export interface SinkSetup<T> extends WriterRules {
  readonly path: string
  readonly options: FileOptions<T>
  readonly fileSystem: FileSystem
  readonly area: WorkArea
  readonly format: WriteFormat<T>
  readonly compression: Compression | undefined
  readonly extension: string
  /** What must stay the same for an in-progress file to be continued. */
  readonly formatSettings: Json
  readonly declared: Schema | undefined
  /** Whether records are given a schema before they are written. */
  readonly isTyped: boolean
  readonly buckets: BucketAssigner<T>
  readonly clock: Clock
}

async function loadEncoding<T>({
  format = 'parquet',
  compression,
}: FileOptions<T>): Promise<Pick<SinkSetup<T>, 'format' | 'compression'>> {
  if (typeof format === 'string' && formatEntry(format).magic !== undefined) {
    const name = typeof compression === 'object' ? compression.name : compression
    return { format: await loadFormat(format, name === undefined ? {} : { compression: name }), compression: undefined }
  }
  const loaded = typeof format === 'string' ? await loadFormat(format) : format
  if (!('createEncoder' in loaded) && compression !== undefined) {
    throw new UsageError({
      problem: `${loaded.name} compresses its own blocks`,
      remedy: `Write ${loaded.name}({ compression }) instead`,
    })
  }
  const codec = await loadCompression(compression)
  if (codec !== undefined && codec.createCompressor === undefined) {
    throw new UsageError({ problem: `${codec.name} can be read but not written`, remedy: 'Choose gzip or zstd' })
  }
  return { format: loaded, compression: codec }
}

export async function setUpSink<T>(
  path: string,
  options: FileOptions<T>,
  rules: WriterRules = {},
): Promise<SinkSetup<T>> {
  const { format, compression } = await loadEncoding(options)
  const fileSystem = options.fileSystem ?? (await fileSystemFor(path))
  const workFolder =
    options.workFolder === undefined ? joinPath(path, WORK_FOLDER) : normalizeLocation(options.workFolder)
  const declared = format.schema ? { ...format.schema, strict: true } : options.schema && parseSchema(options.schema)
  const { buckets = basePath() } = options
  return {
    ...rules,
    path,
    options,
    fileSystem,
    area: new WorkArea(fileSystem, workFolder, options.random),
    format,
    compression,
    extension: format.extension + (compression?.extension ?? ''),
    formatSettings: { name: format.name, settings: format.settings ?? null, compression: compression?.name ?? null },
    declared,
    isTyped: declared !== undefined || !('createEncoder' in format) || format.needsSchema,
    buckets: typeof buckets === 'function' ? { bucketOf: buckets } : buckets,
    clock: options.clock ?? systemClock,
  }
}
