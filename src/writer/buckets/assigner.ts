import { UsageError } from '../../base/errors.js'
import type { Json } from '../../base/json.js'
import { suggest } from '../../base/usage.js'
import type { ColumnBatch } from '../../records/batch.js'
import type { Column } from '../../records/column.js'
import type { Row } from '../../records/schema.js'

export interface BucketContext {
  /** The record's event time in milliseconds, if the caller gave one. */
  readonly timestamp: number | undefined
  /** `-Infinity` until there is one. */
  readonly watermark: number
  readonly processingTime: number
  /** Reports something that the user should know. Each message is passed on once. */
  warn(message: string): void
}

/** Returns a record's folder below the sink's path, such as `dt=2026-01-01`, or `''` for the path itself. */
export type BucketFunction<T = Row> = (record: T, context: BucketContext) => string

export interface BucketAssigner<T = Row> {
  readonly bucketOf: BucketFunction<T>
  /** The only fields that `bucketOf` reads. With `keyColumns`, this spares making an object for every row. */
  readonly fields?: readonly string[]
  /** Flat columns such that rows which are equal in all of them share a bucket. Undefined if there are none. */
  keyColumns?(batch: ColumnBatch): readonly Column[] | undefined
  /** Fields that the folder names hold, and that are therefore left out of the files. */
  readonly partitionFields?: readonly string[]
  /** @internal The names, if it is only a list of fields, which a table can take for its own partitioning. */
  readonly plainFields?: readonly string[] | undefined
  /** @internal Replaces a batch and the assigner with others that give each row the same bucket at less cost. */
  derive?(batch: ColumnBatch): { readonly batch: ColumnBatch; readonly assigner: BucketAssigner<unknown> } | undefined
  /** Describes the layout. A job compares it with its saved state. */
  readonly settings?: Json
}

/** Everything goes straight into the sink's path. */
export function basePath(): BucketAssigner<unknown> {
  return { bucketOf: () => '', fields: [], keyColumns: () => [], plainFields: [], settings: null }
}

/** Each assigner's folders inside those of the one before. */
export function nested<T>(...assigners: readonly BucketAssigner<T>[]): BucketAssigner<T> {
  return {
    bucketOf: (record, context) =>
      assigners
        .map((assigner) => assigner.bucketOf(record, context))
        .filter(Boolean)
        .join('/'),
    ...(assigners.every(({ fields }) => fields) && {
      fields: [...new Set(assigners.flatMap(({ fields }) => fields!))],
    }),
    keyColumns(batch) {
      const keys = assigners.map((assigner) => assigner.keyColumns?.(batch))
      return keys.includes(undefined) ? undefined : keys.flatMap((columns) => columns!)
    },
    partitionFields: assigners.flatMap(({ partitionFields }) => partitionFields ?? []),
    settings: assigners.map(({ settings }) => settings ?? 'custom'),
  }
}

export function requireColumn(batch: ColumnBatch, name: string): Column {
  const column = batch.column(name)
  if (column !== undefined) return column
  const names = batch.schema.fields.map((field) => field.name)
  throw new UsageError({
    problem: `the records have no column ${JSON.stringify(name)} to choose folders by`,
    remedy: /^\w+\(.*\)$/.test(name)
      ? 'Transforms are for --to iceberg. For folders by time, use --bucket-time'
      : `${suggest(name, names)}; or declare it in the schema if only later records have it`,
  })
}
