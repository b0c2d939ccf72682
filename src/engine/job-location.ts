import { systemClock } from '../base/clock.js'
import { excerpt, UsageError } from '../base/errors.js'
import { joinPath } from '../base/paths.js'
import type { FileSystem } from '../contracts/file-system.js'
import type { StateHome } from '../destinations/destination.js'
import { fileSystemFor, normalizeLocation, schemeOf } from '../registry/locations.js'
import type { LogLocation } from '../state/state-log.js'
import type { TableCatalogOptions } from '../tables/catalog-options.js'
import { isInCatalog, WORK_FOLDER } from '../tables/location.js'
import { openTableAt } from '../tables/open.js'
import type { Table, TableContext } from '../tables/table.js'

export interface JobLocation {
  readonly destination: string
  /** Of the destination, if it is not the default for its scheme. */
  readonly fileSystem?: FileSystem | undefined
  readonly state?: string | { readonly path: string; readonly fileSystem?: FileSystem | undefined } | undefined
  readonly name?: string | undefined
  /** Of a destination such as `iceberg://db.events`. */
  readonly catalog?: string | TableCatalogOptions | undefined
}

export function jobNameOf(name = 'job'): string {
  if (/^[a-z\d]\w{0,49}$/i.test(name)) return name
  throw new UsageError({ problem: `${excerpt(name)} cannot name a job`, remedy: 'Use up to 50 letters, digits and _' })
}

/** `jobs/<name>` is the log of a job that is one task, and `kafka/<name>` holds the logs of a Kafka job. */
export async function jobFolderOf(
  kind: 'jobs' | 'kafka',
  home: StateHome,
  { state, name, random }: Pick<JobLocation, 'state' | 'name'> & Pick<LogLocation, 'random'>,
): Promise<LogLocation> {
  const given = typeof state === 'string' ? { path: state, fileSystem: undefined } : state
  const folder = given ? normalizeLocation(given.path) : home.folder
  const isBeside = schemeOf(folder) === schemeOf(home.folder) && (given === undefined || !home.isConfined)
  return {
    fileSystem: given?.fileSystem ?? (isBeside ? home.fileSystem : await fileSystemFor(folder)),
    folder: joinPath(folder, kind, jobNameOf(name)),
    random,
  }
}

/** What is at a destination, for those who only look: the table, if it is one, and the place of its jobs' state. */
export async function lookAt(
  location: JobLocation & { readonly clock?: TableContext['clock'] | undefined } & Pick<TableContext, 'random'>,
): Promise<{ readonly home: StateHome; readonly table: Table | undefined }> {
  const { fileSystem, catalog, clock = systemClock, random } = location
  const path = normalizeLocation(location.destination)
  const found = await openTableAt({ path, fileSystem, catalog }, { clock, random })
  if (found === undefined)
    return {
      home: { folder: joinPath(path, WORK_FOLDER), fileSystem: fileSystem ?? (await fileSystemFor(path)) },
      table: undefined,
    }
  const folder = await found.workFolder(false)
  return {
    home: { folder, fileSystem: await found.table.fileSystemOf(folder), isConfined: isInCatalog(path) && !fileSystem },
    table: found.table,
  }
}
