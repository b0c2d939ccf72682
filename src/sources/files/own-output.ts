import { UsageError } from '../../base/errors.js'
import { baseName, isVisiblePath, relativeTo } from '../../base/paths.js'
import { realLocation, schemeOf } from '../../registry/locations.js'
import { WORK_FOLDER } from '../../tables/location.js'
import { splitGlob } from './listing.js'

const SCHEME_ALIASES: Readonly<Record<string, string>> = { s3a: 's3', abfss: 'abfs', swebhdfs: 'webhdfs' }
const OWN_NAME = /(?:^|-)[\da-f]{16}-\d+(?:\D|$)/

export interface OwnOutput {
  readonly path: string
  readonly isOverwritten: boolean
}

/** Whether a file is named as a sink names its files. */
export function hasOwnName(path: string): boolean {
  return OWN_NAME.test(baseName(path))
}

/** One spelling for a place that has several, through symbolic links or schemes. It need not exist. */
export function realPlace(path: string): string {
  const scheme = schemeOf(path)
  return scheme === 'file' ? realLocation(path) : (SCHEME_ALIASES[scheme] ?? scheme) + path.slice(scheme.length)
}

/** Archived files among the output would be read as a part of it, and replaced or merged with it. */
export function checkArchive(archive: string, destination: OwnOutput): void {
  const inside = relativeTo(realPlace(destination.path), realPlace(archive))
  if (inside === undefined || (!isVisiblePath(inside) && relativeTo(WORK_FOLDER, inside) === undefined)) return
  throw new UsageError({
    problem: `the archive ${archive} lies in the destination, so its files would count as output`,
    remedy: 'Choose a folder outside it, or a name such as _archive that readers skip (--archive-dir)',
  })
}

function sourceInDestination(path: string, isOutput: boolean): UsageError {
  return new UsageError({
    problem: `the source ${path} lies in the destination, so the job would ${isOutput ? 'read its own output' : 'overwrite its input'}`,
    remedy: 'Choose a destination outside the source',
  })
}

/** Keeps a job from reading what it writes. Refuses a source inside the destination, and skips a destination inside a source. */
export function excludeOwnOutput(
  sourcePaths: readonly string[],
  destination: OwnOutput,
  isFile: (path: string) => boolean,
): (path: string, kind: 'file' | 'folder') => boolean {
  const own = realPlace(destination.path)
  for (const path of sourcePaths) {
    const inside = relativeTo(own, realPlace(isFile(path) ? path : (splitGlob(path)?.root ?? path)))
    if (inside === undefined) continue
    const isOutput = !isFile(path) || hasOwnName(path)
    if (!isOutput && !(destination.isOverwritten && isVisiblePath(inside))) continue
    throw sourceInDestination(path, isOutput)
  }
  const named = new Set(sourcePaths)
  return (path, kind) => {
    const mayBeOutput = kind === 'folder' || hasOwnName(path)
    if (named.has(path) || !(mayBeOutput || destination.isOverwritten)) return false
    const inside = relativeTo(own, realPlace(path))
    // It is a link to a file there.
    if (!mayBeOutput && inside !== undefined && isVisiblePath(inside)) throw sourceInDestination(path, false)
    return mayBeOutput && inside !== undefined
  }
}
