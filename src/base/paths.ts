// A path is a whole location, `/data/a.csv` or `s3://bucket/a.csv`, with `/` between its names and nothing escaped.

export function joinPath(folder: string, ...names: string[]): string {
  return names.reduce(
    (path, name) => (name === '' ? path : path.endsWith('/') ? path + name : `${path}/${name}`),
    folder,
  )
}

export function parentOf(path: string): string {
  return path.slice(0, path.lastIndexOf('/')) || '/'
}

/** The folder and all above it, up to its bucket or the last below the root. */
export function foldersUpFrom(folder: string): string[] {
  return /^(?:[\w+.-]+:)?\/*$/.test(folder) ? [] : [folder, ...foldersUpFrom(parentOf(folder))]
}

export function baseName(path: string): string {
  return path.slice(path.lastIndexOf('/') + 1)
}

/** The part of `path` below `folder`, or undefined if it lies elsewhere. */
export function relativeTo(folder: string, path: string): string | undefined {
  if (path === folder) return ''
  const prefix = folder.endsWith('/') ? folder : `${folder}/`
  return path.startsWith(prefix) ? path.slice(prefix.length) : undefined
}

/** Query engines skip these names, and so does a source. */
export function isHiddenName(name: string): boolean {
  return name.startsWith('.') || name.startsWith('_')
}

/** Whether no name in a relative path is hidden. */
export function isVisiblePath(relative: string): boolean {
  return !relative.split('/').some(isHiddenName)
}
