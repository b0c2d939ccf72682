import { excerpt, UsageError } from '../../../base/errors.js'
import type { RetryOptions } from '../../../base/retry.js'
import type { CatalogColumn } from './hive-types.js'

export interface CatalogOptions {
  /** `database.table`. The database must exist. A missing table is created, for Parquet and ORC. */
  readonly table: string
  /** The destination as query engines spell it, if that differs: `hdfs://namenode:8020/lake/events`. */
  readonly location?: string | undefined
  readonly retry?: RetryOptions | undefined
}

export interface TableDefinition {
  readonly location: string
  readonly columns: readonly CatalogColumn[]
  readonly partitionKeys: readonly CatalogColumn[]
  readonly parameters: Readonly<Record<string, string>>
}

/** The Hadoop classes that read and write a format. */
export type StorageClasses = { readonly input: string; readonly output: string; readonly serde: string }

/** A table or a partition, as the catalog has it. */
export interface CatalogEntry {
  readonly location: string
  readonly columns: readonly CatalogColumn[]
  /** Keeps all else that the catalog holds about it. */
  addColumns(columns: readonly CatalogColumn[]): Promise<void>
}

export interface CatalogTable extends CatalogEntry, TableDefinition {
  /** Returns the partition if it was there already. */
  addPartition(values: readonly string[], location: string): Promise<CatalogEntry | undefined>
}

/** One table's place in a catalog. Every call is safe to repeat. */
export interface Catalog {
  /** For messages. */
  readonly name: string
  findTable(): Promise<CatalogTable | undefined>
  /** Does nothing if it exists. */
  createTable(definition: TableDefinition, classes: StorageClasses): Promise<void>
}

export function parseTableName(text: string): { readonly database: string; readonly table: string } {
  const [, database, table] = /^([\w-]+)\.([\w-]+)$/.exec(text.toLowerCase()) ?? []
  if (database === undefined || table === undefined)
    throw new UsageError({ problem: `${excerpt(text)} names no table`, remedy: 'Write it as database.table' })
  return { database, table }
}
