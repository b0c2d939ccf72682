import type { FileSystem } from '../../../contracts/file-system.js'
import type { TableMetadata } from '../metadata.js'
import type { Update } from '../updates.js'

export interface LoadedTable {
  readonly metadata: TableMetadata
  /** The file that holds the metadata, as a location of ours or as the catalog spells it. */
  readonly metadataFile: string | undefined
}

/** Holds the pointer to one table's current metadata, and swaps it atomically. */
export interface IcebergCatalog<Loaded extends LoadedTable = LoadedTable> {
  /** Undefined if there is no such table. It sees every commit that had finished when it was called. */
  load(): Promise<Loaded | undefined>
  /**
   * Applies the updates unless the table has changed since `base`. True only if they are known to be applied. After
   * false, or a failure, they may be applied too, even later, so only `load` can tell. Never deletes what they name.
   */
  commit(base: Loaded, updates: readonly Update[]): Promise<boolean>
  /** The store of a table file, with the credentials that the catalog hands out, if it does. Call `load` first. */
  fileSystemOf(path: string): Promise<FileSystem>
  /** Throws if the table can only be read through this catalog. */
  checkWritable?(table: Loaded): void
  /** Makes up for what a crash after a commit has left undone. */
  maintain?(): Promise<void>
}

/** A catalog with a server, which knows tables by name. */
export interface NamedCatalog<Loaded extends LoadedTable = LoadedTable> extends IcebergCatalog<Loaded> {
  /**
   * Creates the table without columns, and its namespace if that is missing. A job needs the table's location for its
   * state before it knows any column. Does nothing if the table exists.
   */
  create(properties: Readonly<Record<string, string>>): Promise<void>
  /** Whether the last `load` brought credentials, which reach no further than the table's location. */
  readonly vendsCredentials: boolean
}

export interface TableName {
  readonly namespace: readonly string[]
  readonly name: string
}
