import {
  checkCatalogOption,
  isInCatalog,
  type OpenTable,
  reservationOf,
  storesOf,
  type TableLocation,
  tableFormatAt,
} from './location.js'
import type { TableContext, TableFormat } from './table.js'

/**
 * Without `beforeCreating` the table must exist. With it, a missing one is blank until its first commit or, in a
 * catalog, is created at once. A format's code loads only here.
 */
export async function openTable(
  format: TableFormat,
  location: TableLocation,
  context: TableContext,
  beforeCreating?: () => Promise<void>,
): Promise<OpenTable> {
  const open =
    format === 'delta' ? (await import('./delta/open.js')).openDelta : (await import('./iceberg/open.js')).openIceberg
  return open(location, context, beforeCreating)
}

/** The table at a job's destination, also one that the job has yet to create. Undefined for a plain folder. */
export async function openTableAt(location: TableLocation, context: TableContext): Promise<OpenTable | undefined> {
  const { path, catalog } = location
  checkCatalogOption(path, catalog)
  const format = await tableFormatAt(location)
  if (format !== undefined) return openTable(format, location, context, isInCatalog(path) ? undefined : async () => {})
  const isReserved = (await (await storesOf(location)(path)).stat(reservationOf(path))) !== undefined
  return isReserved ? openTable('iceberg', location, context, async () => {}) : undefined
}
