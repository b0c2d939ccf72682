// What Delta Lake and Iceberg have in common. Writing, reading and maintenance know tables only through this.

import type { Clock } from '../base/clock.js'
import type { FileStatus, FileSystem } from '../contracts/file-system.js'
import type { ColumnRange, ColumnStatistics } from '../contracts/format.js'
import type { DataType, Field, Schema } from '../records/schema.js'

export type TableFormat = 'delta' | 'iceberg'

/** One level of partitioning. `transform` is spelled as Iceberg does: `identity`, `day`, `bucket[16]`. */
export type PartitionField = {
  /** The names from the top-level column down to the source. */
  readonly path: readonly string[]
  readonly transform: string
  /** Of the source. */
  readonly type: DataType
  readonly id?: number | undefined
}

/** Each level's value as `valueToText` spells it. */
export type PartitionValues = readonly (string | null)[]

export interface TableDefinition {
  /** Without fields until the table's first commit. */
  readonly schema: Schema
  readonly partitioning: readonly PartitionField[]
  readonly lastFieldId: number
}

/** What a table's format, and the features that it has switched on, allow. */
export interface TableRules {
  /** Whether files must carry field ids, so that a column has to be in the table before a file with it is. */
  readonly usesIds: boolean
  readonly keepsPartitionColumns: boolean
  readonly keepsEmptyPartitionValues: boolean
  /** The table's type for a scalar one. */
  storedType(type: DataType): DataType
  promotes(from: DataType, to: DataType): boolean
  /** For a new column. Writers that do not know of each other must come to the same name. */
  physicalNameOf?(path: readonly string[]): string
  /** Throws if a new table cannot be partitioned like this. */
  checkPartitioning?(field: PartitionField): void
}

/** Rows of a data file that are no longer in the table. */
export type Deletes =
  /** A Roaring bitmap of row numbers, after its length and before its checksum. */
  | { readonly kind: 'vector'; readonly path: string; readonly offset: number }
  /** The same without that frame, in Base64. */
  | { readonly kind: 'inline'; readonly bytes: string }
  /** Rows of `file_path` and `pos`. Those with `target` as their path count. */
  | { readonly kind: 'positions'; readonly path: string; readonly format: string; readonly target: string }
  /** Rows that are equal to one of these in the scalar fields of `keys`. */
  | { readonly kind: 'equality'; readonly path: string; readonly format: string; readonly keys: readonly Field[] }

/** All that reading one data file needs, beside the `ReadLayout`. Plain data. */
export type FileRead = {
  readonly format: string
  /** The values of partition columns as text, by `keyOfField`. */
  readonly constants: Readonly<Record<string, string | null>>
  readonly deletes: readonly Deletes[]
}

export type MappedName = {
  readonly 'field-id'?: number | undefined
  readonly names: readonly string[]
  readonly fields?: readonly MappedName[] | undefined
}

/** How the columns of a version are found in its files. Plain data. */
export type ReadLayout = {
  readonly schema: Schema
  readonly matchBy: 'id' | 'name'
  /** Ids for the columns of files that have none. */
  readonly nameMapping?: readonly MappedName[] | undefined
  /** The values, as text and by field id, of columns that are newer than a file. */
  readonly defaults?: Readonly<Record<string, string>> | undefined
}

export function keyOfField({ id, physicalName, name }: Field): string {
  return id === undefined ? (physicalName ?? name) : String(id)
}

/** Answers whether a file or a group of files with these ranges can hold a wanted row. */
export type RangeFilter = (rangeOf: (column: string) => ColumnRange | undefined) => boolean

export interface TableFile {
  readonly path: string
  readonly sizeBytes: number
  /** Undefined for a file from before the table's partitioning changed. */
  readonly partition: PartitionValues | undefined
  readonly read: FileRead
  /** Engines read its partition values in their own time zone, so a new file with the same rows might mean others. */
  readonly hasLocalTimes?: boolean | undefined
  rangeOf(column: string): ColumnRange | undefined
}

export interface AddedFile {
  readonly path: string
  readonly sizeBytes: number
  readonly rows: number
  /** As the file has it. */
  readonly schema: Schema
  readonly columns: readonly ColumnStatistics[]
  /** What `partition` is of. The table may have changed its own since. */
  readonly partitioning: readonly PartitionField[]
  readonly partition: PartitionValues
}

/** The table keeps both numbers: `mark` under the job's name, and `owner` under `ownerKeyOf` it. */
export type Marker = { readonly job: string; readonly mark: number; readonly owner: number }

export const ownerKeyOf = (job: string): string => `${job}/owner`

export function numbersOf(marker: Marker | undefined): (readonly [key: string, value: number])[] {
  return marker
    ? [
        [marker.job, marker.mark],
        [ownerKeyOf(marker.job), marker.owner],
      ]
    : []
}

export interface TableChange {
  /** `define` changes no rows, and has no files. */
  readonly operation: 'define' | 'append' | 'overwrite' | 'compact'
  readonly definition?: TableDefinition | undefined
  readonly added?: readonly AddedFile[] | undefined
  /** From `files` of the version that is changed. */
  readonly removed?: readonly TableFile[] | undefined
  readonly marker?: Marker | undefined
}

/** A commit that changed the rows. */
export type DataCommit =
  /** A `rewrite` has removed or changed rows. `files` are those that it added. */
  | { readonly kind: 'append' | 'rewrite'; readonly version: string; files(): Promise<TableFile[]> }
  /** The commits up to `version` cannot be told any more: they have expired, or were rolled back. */
  | { readonly kind: 'gap'; readonly version: string | null }

/** A table at one moment. A table that does not exist yet is a blank one, which its first commit creates. */
export interface TableVersion {
  /** Undefined while the table does not exist. */
  readonly tableId: string | undefined
  /** Delta's version or Iceberg's snapshot id. Null before the first. */
  readonly version: string | null
  readonly definition: TableDefinition
  readonly rules: TableRules
  readonly layout: ReadLayout
  /** The highest mark that a job has committed. */
  markerOf(job: string): number | undefined
  /** Throws if the table has a feature that this would not honour. */
  checkWritable(operation: TableChange['operation'] | 'clean'): void
  /** The data files, as far as their statistics pass the filter. */
  files(filter?: RangeFilter): Promise<TableFile[]>
  /** Those up to this version, oldest first, without the ones that only moved rows between files. */
  commitsAfter(version: string | null): AsyncIterable<DataCommit>
  /** Tries to make this change the next version. Whatever the outcome, only `Table.load` tells whether it has. */
  commit(change: TableChange): Promise<void>
}

export type VersionOrTime = { readonly version: string } | { readonly timeMs: number }

export interface Table {
  readonly format: TableFormat
  /** As the user names it. */
  readonly name: string
  /** The table's folder, and the one for new data files. */
  readonly root: string
  readonly dataFolder: string
  readonly fileSystemOf: (path: string) => Promise<FileSystem>
  load(): Promise<TableVersion>
  loadAt(at: VersionOrTime): Promise<TableVersion>
  /**
   * Does the upkeep that is due: checkpoints, expiry and the like. Safe to repeat, and beside other writers. It throws
   * only if readers could miss a commit, and warns of any other failure.
   */
  maintain(warn: (message: string) => void): Promise<void>
  /** Of files in the table's folder, those that no retained version needs, and that are older than the retention. */
  unreferenced(files: readonly FileStatus[], isOwn: (path: string) => boolean): Promise<FileStatus[]>
}

export interface TableContext {
  readonly clock: Clock
  readonly random?: (() => number) | undefined
  /** For a table that is created. */
  readonly properties?: Readonly<Record<string, string>> | undefined
}
