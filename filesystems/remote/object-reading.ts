import type { FileStatus, InputFile, ListOptions } from '../../src/contracts/file-system.js'
import { asPrefix } from './location.js'
import type { ObjectInfo, ObjectStore, ObjectVersion, StoreContext } from './object-store.js'
import { RangedInput } from './ranged-input.js'

export function toStatus(path: string, object?: Omit<ObjectInfo, 'path'>): FileStatus {
  if (object === undefined || object.isFolder) return { path, kind: 'folder', sizeBytes: 0, modifiedMs: 0, version: '' }
  return { path, kind: 'file', sizeBytes: object.sizeBytes, modifiedMs: object.modifiedMs, version: object.version }
}

export async function* listObjects(
  store: ObjectStore,
  path: string,
  { recursive = false, prefix = '' }: ListOptions = {},
): AsyncIterable<FileStatus> {
  const folder = asPrefix(path)
  const folders = new Set<string>()
  let cursor: string | undefined
  do {
    const page = await store.listPage({ folder, namePrefix: prefix, recursive, cursor })
    for (const { name, object } of page.entries) {
      // Consoles and Hadoop mark a folder with an empty object, which is no file.
      if (object !== undefined && !object.isFolder && name !== '' && !name.endsWith('/')) {
        yield toStatus(folder + name, object)
        continue
      }
      const folderName = name.replace(/\/$/, '')
      if (recursive || folderName === '' || folders.has(folderName)) continue
      folders.add(folderName)
      yield toStatus(folder + folderName)
    }
    cursor = page.cursor
  } while (cursor !== undefined)
}

/** Whether any object below the folder has a name that starts with `namePrefix`. */
export async function hasEntries(store: ObjectStore, path: string, namePrefix = ''): Promise<boolean> {
  // A page can be empty without being the last.
  for (let cursor: string | undefined; ; ) {
    const page = await store.listPage({ folder: asPrefix(path), namePrefix, recursive: true, limit: 1, cursor })
    if (page.entries.length > 0 || page.cursor === undefined) return page.entries.length > 0
    cursor = page.cursor
  }
}

export function openObject({ store, retry }: StoreContext, object: ObjectVersion): InputFile {
  const { path, sizeBytes } = object
  return new RangedInput(
    { path, sizeBytes, fetch: (start, end, signal) => store.fetch(object, start, end, signal) },
    retry,
  )
}
