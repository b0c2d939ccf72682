import { excerpt, UsageError } from '../base/errors.js'
import { joinPath } from '../base/paths.js'
import type { FileSystem } from '../contracts/file-system.js'
import { fileSystemFor, normalizeLocation, schemeOf } from '../registry/locations.js'
import type { LogLocation } from '../state/state-log.js'
import { WORK_FOLDER } from '../writer/setup.js'

export interface JobLocation {
  readonly destination: string
  /** Of the destination, if it is not the default for its scheme. */
  readonly fileSystem?: FileSystem | undefined
  readonly state?: string | { readonly path: string; readonly fileSystem?: FileSystem | undefined } | undefined
  readonly name?: string | undefined
}

export function jobNameOf(name = 'job'): string {
  if (/^[a-z\d]\w{0,49}$/i.test(name)) return name
  throw new UsageError({ problem: `${excerpt(name)} cannot name a job`, remedy: 'Use up to 50 letters, digits and _' })
}

/** `jobs/<name>` is the log of a job that is one task, and `kafka/<name>` holds the logs of a Kafka job. */
export async function jobFolderOf(
  kind: 'jobs' | 'kafka',
  { destination, fileSystem, state, name, random }: JobLocation & Pick<LogLocation, 'random'>,
): Promise<LogLocation> {
  const given = typeof state === 'string' ? { path: state, fileSystem: undefined } : state
  const folder = given ? normalizeLocation(given.path) : joinPath(destination, WORK_FOLDER)
  const beside = schemeOf(folder) === schemeOf(destination) ? fileSystem : undefined
  return {
    fileSystem: given?.fileSystem ?? beside ?? (await fileSystemFor(folder)),
    folder: joinPath(folder, kind, jobNameOf(name)),
    random,
  }
}
