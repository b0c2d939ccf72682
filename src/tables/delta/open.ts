import { joinPath } from '../../base/paths.js'
import { noSuchTable, type OpenTable, storesOf, type TableLocation, WORK_FOLDER } from '../location.js'
import type { TableContext } from '../table.js'
import { DeltaTable } from './table.js'

export async function openDelta(
  location: TableLocation,
  context: TableContext,
  beforeCreating?: () => Promise<void>,
): Promise<OpenTable> {
  const { path } = location
  const fileSystemOf = storesOf(location)
  const table = new DeltaTable(path, await fileSystemOf(path), fileSystemOf, context)
  if (beforeCreating === undefined && (await table.load()).tableId === undefined) throw noSuchTable(path, 'Delta Lake')
  // Every engine's vacuum spares a hidden folder at the table's root.
  return { table, workFolder: async () => joinPath(path, WORK_FOLDER) }
}
