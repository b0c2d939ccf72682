import { realpathSync } from 'node:fs'
import { resolve, sep } from 'node:path'
import { fileURLToPath } from 'node:url'
import { UsageError } from '../base/errors.js'
import { baseName, joinPath, parentOf } from '../base/paths.js'
import { suggest } from '../base/usage.js'
import type { FileSystem } from '../contracts/file-system.js'
import { FILE_SYSTEMS } from './file-systems.js'

const SCHEME = /^([a-z][a-z\d+.-]+):\/\//i

const loaded = new Map<string, Promise<FileSystem>>()

export function schemeOf(path: string): string {
  return SCHEME.exec(path)?.[1]?.toLowerCase() ?? 'file'
}

/** One spelling for each place: local paths are absolute, and nothing ends in a slash. */
export function normalizeLocation(location: string): string {
  if (typeof location !== 'string' || location === '') {
    throw new UsageError({
      problem: 'a path is empty or missing',
      remedy: 'Give a path or a URL such as s3://bucket/folder',
    })
  }
  const scheme = schemeOf(location)
  if (scheme === 'file') {
    const path = SCHEME.test(location) ? fileURLToPath(location.replace(/[?#]/g, encodeURIComponent)) : location
    return resolve(path).replaceAll(sep, '/')
  }
  // Locations are written into state and errors.
  if (/^[^/]*\/\/[^/@]*:[^/@]*@/.test(location)) {
    throw new UsageError({
      problem: `a ${scheme}:// location contains a password`,
      remedy: 'Pass credentials through the environment',
    })
  }
  return `${scheme}://${location.slice(scheme.length + 3).replace(/\/+$/, '')}`
}

/** A local path without symbolic links, which need not exist. Any other location as it is. */
export function realLocation(path: string): string {
  if (schemeOf(path) !== 'file') return path
  try {
    return realpathSync.native(path).replaceAll(sep, '/')
  } catch {
    return path.length > parentOf(path).length ? joinPath(realLocation(parentOf(path)), baseName(path)) : path
  }
}

/** Makes `scheme://` locations use this file system, in this thread. */
export function registerFileSystem(scheme: string, fileSystem: FileSystem): void {
  loaded.set(scheme.toLowerCase(), Promise.resolve(fileSystem))
}

/** The file system for a location, loaded on first use and configured from the environment. */
export async function fileSystemFor(path: string): Promise<FileSystem> {
  const scheme = schemeOf(path)
  if (!loaded.has(scheme)) {
    const entry = FILE_SYSTEMS.find(({ schemes }) => schemes.includes(scheme))
    const known = FILE_SYSTEMS.flatMap(({ schemes }) => schemes)
    if (entry === undefined)
      throw new UsageError({ problem: `no file system handles ${scheme}://`, remedy: suggest(scheme, known) })
    const fileSystem = entry.load()
    for (const alias of entry.schemes) if (!loaded.has(alias)) loaded.set(alias, fileSystem)
  }
  return loaded.get(scheme)!
}
