// In these tables a log says which files count. Others in the folder hold dead or uncommitted rows, a file that is added
// never shows, and one that is removed breaks the table. Every command finds out here whether it has met one.

import { isStorageError, UsageError } from '../base/errors.js'
import { baseName, foldersUpFrom, joinPath, relativeTo } from '../base/paths.js'
import type { FileSystem } from '../contracts/file-system.js'
import { hasRealFolders } from '../io/files.js'
import { realLocation } from '../registry/locations.js'

const LOG_FOLDERS = { delta: '_delta_log', hudi: '.hoodie', iceberg: 'metadata', spark: '_spark_metadata' } as const
const TITLES = { delta: 'Delta Lake', hudi: 'Hudi', iceberg: 'Iceberg', spark: 'Spark Structured Streaming' } as const

type TableKind = keyof typeof LOG_FOLDERS

export interface LoggedTable {
  readonly kind: TableKind
  readonly root: string
  readonly logFolder: string
}

const LOG_NAME = new RegExp(`/(?:${Object.values(LOG_FOLDERS).join('|').replace('.', '\\.')})(?=/|$)`, 'g')
// Many folders are called `metadata`. Iceberg's has a version hint, table metadata, manifest lists or manifests.
const ICEBERG_NAME =
  /^(?:version-hint\.text|(?:v\d+|\d{5,}-.+|[\da-f-]{36})(?:\.gz)?\.metadata\.json(?:\.gz)?|snap-\d+-.*\.avro|[\da-f-]{36}-m\d+\.avro)$/
const MAX_ICEBERG_NAMES = 1000

async function hasLog(fileSystem: FileSystem, { kind, logFolder }: LoggedTable): Promise<boolean> {
  // Where folders are only prefixes, a listing takes one request and `stat` two.
  if (hasRealFolders(fileSystem)) {
    if ((await fileSystem.stat(logFolder))?.kind !== 'folder') return false
    if (kind !== 'iceberg') return true
  }
  let count = 0
  for await (const { path } of fileSystem.list(logFolder)) {
    if (relativeTo(logFolder, path) && (kind !== 'iceberg' || ICEBERG_NAME.test(baseName(path)))) return true
    if (++count === MAX_ICEBERG_NAMES) break
  }
  return false
}

/** The table whose root is this very folder. */
export async function tableAt(fileSystem: FileSystem, root: string): Promise<LoggedTable | undefined> {
  const candidates = Object.entries(LOG_FOLDERS).map(
    ([kind, name]): LoggedTable => ({ kind: kind as TableKind, root, logFolder: joinPath(root, name) }),
  )
  const found = await Promise.all(candidates.map((table) => hasLog(fileSystem, table)))
  return candidates[found.indexOf(true)]
}

/** For a folder that the user did not name, and that may be closed to us. An outage proves nothing, and is passed on. */
export function unlessClosed(error: unknown): undefined {
  if (isStorageError(error, 'THROTTLED', 'UNAVAILABLE')) throw error
}

/** A folder and those above it, also as they are reached without symbolic links. */
export function foldersAround(folder: string): string[] {
  return [...new Set([folder, realLocation(folder)].flatMap(foldersUpFrom))]
}

/** The nearest table that a folder is, or is part of. */
export async function tableAround(fileSystem: FileSystem, folder: string): Promise<LoggedTable | undefined> {
  const found = await Promise.all(foldersAround(folder).map((each) => tableAt(fileSystem, each).catch(unlessClosed)))
  return found.find((table) => table !== undefined)
}

/** False for text under a name that Spark does not give: the tables keep their rows in binary formats. */
export function mayBeTableData(path: string): boolean {
  return !/^(?!part-).*\.(?:csv|tsv|json|jsonl|ndjson|log|txt)(?:\.\w+)?$/i.test(baseName(path))
}

/** The folders that a path shows to have something named like a log. Ask `tableAt` whether they are tables. */
export function suspectedRoots(path: string): string[] {
  return Array.from(path.matchAll(LOG_NAME), ({ index }) => path.slice(0, index))
}

const REFUSALS = {
  read: [
    'read without it, its files would give deleted and replaced rows',
    'Export it with an engine that knows the table or, to read the files as they lie there, set rawFiles (--raw-files)',
  ],
  write: ['files added or replaced there would never show, or would break it', 'Choose a folder outside the table'],
  dispose: ['deleting or moving them would break it', 'Leave out afterRead (--after-read)'],
  maintain: ['merging or removing files there would break it', "Use that table format's own maintenance"],
} as const

/** For the formats that Millrace knows, and that it has not been pointed to as a whole. */
const OWN_WAYS: Partial<Record<keyof typeof REFUSALS, string>> = {
  read: "Name the table's folder as the only source, without a format (--from) or, to read the files as they lie there, set rawFiles (--raw-files)",
  write: "Name the table's own folder, and its format or none (--to), or choose a folder outside it",
  maintain: "Name the table's own folder",
}

export function refusalOf({ kind, root }: LoggedTable, use: keyof typeof REFUSALS): UsageError {
  const [harm, otherwise] = REFUSALS[use]
  const remedy = ((kind === 'delta' || kind === 'iceberg') && OWN_WAYS[use]) || otherwise
  return new UsageError({ problem: `${root} is a table whose log lists its files (${TITLES[kind]}): ${harm}`, remedy })
}

/** Throws if the folder is such a table, or part of one. */
export async function refuseTableAround(
  fileSystem: FileSystem,
  folder: string,
  use: keyof typeof REFUSALS,
): Promise<void> {
  const table = await tableAround(fileSystem, folder)
  if (table !== undefined) throw refusalOf(table, use)
}
