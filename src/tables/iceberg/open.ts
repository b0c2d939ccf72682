import { statSync } from 'node:fs'
import { excerpt, isStorageError, UsageError } from '../../base/errors.js'
import { baseName, foldersUpFrom, joinPath, parentOf } from '../../base/paths.js'
import { randomUuid } from '../../base/random.js'
import type { FileSystem } from '../../contracts/file-system.js'
import { asBuffer } from '../../records/byte-buffer.js'
import { realLocation, schemeOf } from '../../registry/locations.js'
import { createOwn, readIfPresent } from '../../state/state-file.js'
import {
  isInCatalog,
  isMetadataFile,
  noSuchTable,
  type OpenTable,
  reservationOf,
  storesOf,
  type TableLocation,
  WORK_FOLDER,
} from '../location.js'
import { locationOf } from '../paths.js'
import type { TableContext } from '../table.js'
import type { TableName } from './catalogs/catalog.js'
import { FolderCatalog } from './catalogs/folder.js'
import { firstProperties, IcebergTable } from './table.js'

async function hasState(fileSystem: FileSystem, folder: string): Promise<boolean> {
  for await (const { kind } of fileSystem.list(folder)) if (kind === 'folder') return true
  return false
}

/** A volume that is mounted as the table's folder outlives what is around it, and takes no links from there. */
function isMountPoint(folder: string): boolean {
  const [own, above] = [folder, parentOf(folder)].map((path) => statSync(path, { throwIfNoEntry: false })?.dev)
  return own !== undefined && own !== above
}

/**
 * Beside the table, because Spark's `remove_orphan_files` can delete all inside it. The UUID in the name makes a table
 * that is deleted and made anew start afresh. It is inside where the job may not be able to reach beside it.
 */
async function workFolderOf(
  fileSystem: FileSystem,
  root: string,
  uuid: string,
  { isConfined, isWriting }: { readonly isConfined: boolean; readonly isWriting: boolean },
): Promise<string> {
  const inside = joinPath(root, WORK_FOLDER)
  const real = realLocation(root)
  const hasRoom = foldersUpFrom(real).length > 1 && !isConfined && !(schemeOf(real) === 'file' && isMountPoint(real))
  if (!hasRoom || (await hasState(fileSystem, inside))) return inside
  const beside = joinPath(parentOf(real), WORK_FOLDER, 'tables', `${baseName(real)}-${uuid}`)
  try {
    if (!(await hasState(fileSystem, beside)) && isWriting)
      await createOwn(fileSystem, joinPath(beside, '_table'), Buffer.from(uuid))
    return beside
  } catch (error) {
    if (isStorageError(error, 'ACCESS_DENIED')) return inside
    throw error
  }
}

/** All processes that find no table agree on the UUID that it is going to have. */
async function reserveId(fileSystem: FileSystem, root: string, random: TableContext['random']): Promise<string> {
  const path = reservationOf(root)
  for (;;) {
    const reserved = await readIfPresent(fileSystem, path)
    if (reserved !== undefined) return asBuffer(reserved).toString()
    await createOwn(fileSystem, path, Buffer.from(randomUuid(random)))
  }
}

async function openInFolder(
  location: TableLocation,
  context: TableContext,
  beforeCreating?: () => Promise<void>,
): Promise<OpenTable> {
  const { path } = location
  const pinned = isMetadataFile(path) ? path : undefined
  const root = pinned ? parentOf(parentOf(path)) : path
  const fileSystemOf = storesOf(location)
  const fileSystem = await fileSystemOf(root)
  const catalog = new FolderCatalog({ root, pinned }, fileSystem, fileSystemOf, context)
  const first = await catalog.load()
  if (first === undefined && beforeCreating === undefined) throw noSuchTable(path, 'Iceberg')
  if (first === undefined) await beforeCreating!()
  const reserve = (): Promise<string> => reserveId(fileSystem, root, context.random)
  const table = new IcebergTable({ name: path, root, catalog, first, reserveId: first ? undefined : reserve }, context)
  return {
    table,
    workFolder: async (isWriting) =>
      workFolderOf(fileSystem, root, first?.metadata['table-uuid'] ?? (await reserve()), {
        isConfined: false,
        isWriting,
      }),
  }
}

function parseTableName(path: string): TableName {
  const names = path.slice('iceberg://'.length).split('.')
  if (names.length >= 2 && !names.includes('')) return { namespace: names.slice(0, -1), name: names.at(-1)! }
  throw new UsageError({ problem: `${excerpt(path)} names no table`, remedy: 'Write it like iceberg://db.events' })
}

async function openInCatalog(
  location: TableLocation,
  context: TableContext,
  beforeCreating?: () => Promise<void>,
): Promise<OpenTable> {
  const { path, fileSystem, catalog: given } = location
  const { openNamedCatalog } = await import('./catalogs/named.js')
  const catalog = await openNamedCatalog(parseTableName(path), typeof given === 'string' ? { url: given } : given!, {
    ...context,
    fileSystem,
  })
  let first = await catalog.load()
  if (first === undefined && beforeCreating !== undefined) {
    await beforeCreating()
    await catalog.create(firstProperties(context))
    first = await catalog.load()
  }
  if (first === undefined) throw noSuchTable(path, 'Iceberg')
  const { location: recorded, 'table-uuid': uuid } = first.metadata
  const root = locationOf(recorded)
  return {
    table: new IcebergTable({ name: path, root, catalog, first }, context),
    workFolder: async (isWriting) =>
      workFolderOf(await catalog.fileSystemOf(root), root, uuid, { isConfined: catalog.vendsCredentials, isWriting }),
  }
}

export function openIceberg(
  location: TableLocation,
  context: TableContext,
  beforeCreating?: () => Promise<void>,
): Promise<OpenTable> {
  return (isInCatalog(location.path) ? openInCatalog : openInFolder)(location, context, beforeCreating)
}
