// How users name tables, and whether a location is one that Millrace knows.

import { excerpt, StorageError, UsageError } from '../base/errors.js'
import { baseName, joinPath, parentOf } from '../base/paths.js'
import type { FileSystem } from '../contracts/file-system.js'
import { fileSystemFor, schemeOf } from '../registry/locations.js'
import type { TableCatalogOptions } from './catalog-options.js'
import { type LoggedTable, tableAt, unlessClosed } from './recognize.js'
import type { Table, TableFormat } from './table.js'

export const WORK_FOLDER = '_millrace'

export interface TableLocation {
  /** Normalized: a folder, an Iceberg metadata file, or `iceberg://db.name`. */
  readonly path: string
  readonly fileSystem?: FileSystem | undefined
  readonly catalog?: string | TableCatalogOptions | undefined
}

/** A table, and where the jobs that write to it keep their state and their unpublished files. */
export interface OpenTable {
  readonly table: Table
  /** Unless `isWriting`, finding it creates nothing. */
  workFolder(isWriting: boolean): Promise<string>
}

export function isTableFormat(format: unknown): format is TableFormat {
  return format === 'delta' || format === 'iceberg'
}

export function isInCatalog(path: string): boolean {
  return schemeOf(path) === 'iceberg'
}

export function isMetadataFile(path: string): boolean {
  return /\.metadata\.json(?:\.gz)?$/.test(path) && baseName(parentOf(path)) === 'metadata'
}

export function checkCatalogOption(path: string | undefined, catalog: TableLocation['catalog']): void {
  if ((path !== undefined && isInCatalog(path)) === (catalog !== undefined)) return
  throw new UsageError(
    catalog === undefined
      ? {
          problem: `${excerpt(path!)} is a table in a catalog`,
          remedy: 'Name that with catalog (--catalog URL, or --catalog glue)',
        }
      : {
          problem: 'catalog (--catalog) is for a table that is named as iceberg://db.table',
          remedy: 'Name one, or leave it out',
        },
  )
}

/** The format of the table whose root is this very location. `look` replaces the question to the store. */
export async function tableFormatAt(
  { path, fileSystem }: TableLocation,
  look = async (): Promise<LoggedTable | undefined> =>
    tableAt(fileSystem ?? (await fileSystemFor(path)), path).catch(unlessClosed),
): Promise<TableFormat | undefined> {
  const kind = isInCatalog(path) ? 'iceberg' : (await look())?.kind
  return isTableFormat(kind) ? kind : undefined
}

export function noSuchTable(path: string, title: 'Delta Lake' | 'Iceberg'): StorageError {
  const remedy = isInCatalog(path)
    ? 'Check the spelling'
    : 'Check the spelling or, to read the files as they lie there, set rawFiles (--raw-files)'
  return new StorageError({ code: 'NOT_FOUND', path, problem: `no ${title} table has been committed here`, remedy })
}

/** The user's store serves the table's own scheme. A table may also list files in others. */
export function storesOf({ path, fileSystem }: TableLocation): (file: string) => Promise<FileSystem> {
  return async (file) => (fileSystem && schemeOf(file) === schemeOf(path) ? fileSystem : fileSystemFor(file))
}

/** Holds the UUID of an Iceberg table that a job has begun to write, and that may not exist yet. */
export function reservationOf(root: string): string {
  return joinPath(root, WORK_FOLDER, '_table')
}
