import { baseName, isHiddenName, parentOf, relativeTo } from '../../base/paths.js'
import type { FileStatus, FileSystem } from '../../contracts/file-system.js'
import { pagesOf } from '../../io/pages.js'

const GLOB_CHARACTER = /[*?[{]|[@+!]\(/

/** A glob or a regular expression for the path below the source's folder, or a function. A glob without `/` tests the name. */
export type PathFilter = string | RegExp | ((file: FileStatus) => boolean)

export interface ListedFile {
  readonly file: FileStatus
  /** The folder that the path named, or the fixed part of its glob. */
  readonly root: string
}

/** Told what a listing passes, whether or not the source wants it. */
export interface ListingObserver {
  onRoot(root: string): void
  /** A folder that the store asks about, and that may not be entered. */
  onFolder(folder: string): void
  /** The listing has come to files that lie directly in this folder. */
  onFileIn(folder: string): void
}

export interface ListingRules {
  readonly observer: ListingObserver
  readonly includeHidden: boolean
  /** False for a folder that need not be looked into. */
  mayEnter(folder: string, root: string): boolean
  /** Whether `mayEnter` is likely to refuse much, so that listing folder by folder is worth its requests. */
  readonly prunes: boolean
}

async function compileGlob(glob: string): Promise<(path: string) => boolean> {
  const { default: picomatch } = await import('picomatch')
  const matches = picomatch(glob, { dot: true, nonegate: true, windows: false })
  return (path) => matches(path)
}

export async function compileFilter(filter: PathFilter): Promise<(listed: ListedFile) => boolean> {
  if (typeof filter === 'function') return ({ file }) => filter(file)
  const below = ({ file, root }: ListedFile): string => relativeTo(root, file.path) ?? file.path
  if (filter instanceof RegExp) return (listed) => below(listed).search(filter) >= 0
  const matches = await compileGlob(filter)
  return (listed) => matches(filter.includes('/') ? below(listed) : baseName(listed.file.path))
}

/** The folder before the first wildcard, and the rest. Undefined for a path without one. */
export function splitGlob(path: string): { readonly root: string; readonly glob: string } | undefined {
  const wildcardAt = path.search(GLOB_CHARACTER)
  if (wildcardAt < 0) return undefined
  const slashAt = path.lastIndexOf('/', wildcardAt)
  return { root: path.slice(0, slashAt) || '/', glob: path.slice(slashAt + 1) }
}

/** Like `splitGlob`, but a folder that really has a name such as `data [2026]` is taken literally. */
async function resolveGlob(fileSystem: FileSystem, path: string): Promise<ReturnType<typeof splitGlob>> {
  let found = splitGlob(path)
  while (found?.glob.includes('/')) {
    const folder = `${found.root}/${found.glob.split('/')[0]}`
    if (baseName(folder).includes('*') || (await fileSystem.stat(folder))?.kind !== 'folder') break
    const rest = splitGlob(path.slice(folder.length))
    found = rest && { root: folder + rest.root.replace(/^\/$/, ''), glob: rest.glob }
  }
  return found
}

/** Whether a relative path can lead to a match, and whether it or one of its folders is one. */
async function globTests(glob: string): Promise<Record<'mayLead' | 'matches', (relative: string) => boolean>> {
  const whole = await compileGlob(glob)
  const names = /[{(][^})]*\//.test(glob) ? ['**'] : glob.split('/')
  const openEnded = names.findIndex((name) => name.includes('**'))
  const steps = await Promise.all(names.slice(0, openEnded < 0 ? undefined : openEnded).map(compileGlob))
  return {
    mayLead: (relative) => relative.split('/').every((name, depth) => steps[depth]?.(name) ?? true),
    matches: (relative) => relative.split('/').some((_, depth, all) => whole(all.slice(0, depth + 1).join('/'))),
  }
}

async function* walk(
  fileSystem: FileSystem,
  folder: string,
  prefix: string,
  descend: (folder: string) => boolean,
): AsyncIterable<FileStatus> {
  for await (const entry of fileSystem.list(folder, { prefix })) {
    if (entry.kind === 'file') yield entry
    else if (!descend(entry.path)) continue
    else if (baseName(entry.path).includes('=')) yield* walk(fileSystem, entry.path, '', descend)
    else yield* fileSystem.list(entry.path, { recursive: true, descend })
  }
}

/** Streams pages of the files that a path names: itself, those below it, or those that match it. Returns whether it exists. */
export async function* listPath(
  fileSystem: FileSystem,
  path: string,
  rules: ListingRules,
): AsyncGenerator<ListedFile[], boolean> {
  const status = await fileSystem.stat(path)
  if (status?.kind === 'file') {
    yield [{ file: status, root: parentOf(path) }]
    return true
  }
  const { root, glob } = (status === undefined ? await resolveGlob(fileSystem, path) : undefined) ?? {
    root: path,
    glob: undefined,
  }
  if (status === undefined && glob === undefined) return false
  const tests = glob === undefined ? undefined : await globTests(glob)
  const prefix = glob?.slice(0, glob.search(GLOB_CHARACTER)) ?? ''
  // A glob that spells out the hidden character means such names.
  const hiddenName = isHiddenName(prefix) ? /\/[._]/ : /(?:^|\/)[._]/
  const isVisible = (relative: string): boolean => rules.includeHidden || !hiddenName.test(relative)
  const descend = (folder: string): boolean => {
    const relative = relativeTo(root, folder)!
    rules.observer.onFolder(folder)
    return (
      relative === '' || (isVisible(relative) && (tests?.mayLead(relative) ?? true) && rules.mayEnter(folder, root))
    )
  }

  let isFound = status !== undefined
  let lastFolder = { path: '', isWanted: true }
  const isWanted = (file: FileStatus): boolean => {
    const folder = parentOf(file.path)
    if (folder !== lastFolder.path) {
      rules.observer.onFileIn(folder)
      // `descend` is only a hint to the store.
      lastFolder = { path: folder, isWanted: descend(folder) }
    }
    const relative = relativeTo(root, file.path)!
    if (!isVisible(relative) || tests?.matches(relative) === false) return false
    isFound = true
    return lastFolder.isWanted
  }
  rules.observer.onRoot(root)
  const files = rules.prunes
    ? walk(fileSystem, root, prefix, descend)
    : fileSystem.list(root, { recursive: true, prefix, descend })
  for await (const page of pagesOf(files)) yield page.filter(isWanted).map((file) => ({ file, root }))
  return isFound || (rules.prunes && (await fileSystem.stat(root)) !== undefined)
}
