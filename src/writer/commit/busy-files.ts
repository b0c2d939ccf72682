// A job that crashes inside a commit looks for that commit's files again. Whatever deletes finished files must leave
// those alone until then, or the job could not tell a file that it has published from one that it has lost.

import { posix } from 'node:path'
import { crc32 } from 'node:zlib'
import { baseName, foldersUpFrom, joinPath, parentOf, relativeTo } from '../../base/paths.js'
import type { FileSystem } from '../../contracts/file-system.js'
import { StateLog } from '../../state/state-log.js'
import { WORK_FOLDER } from '../../tables/location.js'
import { foldersAround, unlessClosed } from '../../tables/recognize.js'
import type { SinkSetup } from '../setup.js'
import type { FenceRecord } from './writer-fence.js'

/** In a destination's `_millrace`: one small log for each work folder that lies elsewhere. */
export const POINTERS_FOLDER = 'work-folders'

/** Also from the destination, because another machine may have the disk mounted in another place. */
type WorkFolderPointer = { readonly path: string; readonly fromDestination: string }

const FENCE_ENTRY = /\/writers\/[^/]+\/log\/[^/]+$/

const withoutScheme = (path: string): string => path.replace(/^[\w+.-]+:\//, '')

/** Leaves a pointer at the destination if its usual work folder does not lead to the sink's. */
export async function announceWorkFolder<T>({ path, area, fileSystem, usualWorkFolder }: SinkSetup<T>): Promise<void> {
  const usual = usualWorkFolder ? [usualWorkFolder] : foldersUpFrom(path).map((folder) => joinPath(folder, WORK_FOLDER))
  if (usual.some((folder) => relativeTo(folder, area.folder) !== undefined)) return
  const name = crc32(area.folder).toString(16)
  const folder = joinPath(usualWorkFolder ?? joinPath(path, WORK_FOLDER), POINTERS_FOLDER, name)
  const location = { fileSystem, folder, random: area.random }
  const pointer = {
    path: area.folder,
    fromDestination: posix.relative(withoutScheme(path), withoutScheme(area.folder)),
  }
  const entries: string[] = []
  for await (const entry of fileSystem.list(location.folder)) entries.push(baseName(entry.path))
  // Writing it again also removes what a crash has left of an earlier try.
  if (entries.length !== 1 || !entries[0]!.endsWith('.state'))
    await StateLog.takeOver<WorkFolderPointer>(location, () => pointer)
}

function placesOf({ path, fromDestination }: WorkFolderPointer, destination: string): string[] {
  const names = fromDestination.split('/')
  return [
    path,
    names.reduce((folder, name) => (name === '..' ? parentOf(folder) : joinPath(folder, name)), destination),
  ]
}

/** A destination's usual work folder, and those that it points to. */
export async function workFoldersOf(fileSystem: FileSystem, usual: string, destination: string): Promise<Set<string>> {
  const workFolders = new Set([usual])
  for await (const { path: folder } of fileSystem.list(joinPath(usual, POINTERS_FOLDER))) {
    const pointer = await StateLog.read<WorkFolderPointer>({ fileSystem, folder })
    for (const place of pointer ? placesOf(pointer, destination) : []) workFolders.add(place)
  }
  return workFolders
}

/** Finds the files that writers would look for again. It keeps what it has read, so make it after listing the files. */
export class BusyFiles {
  readonly #fileSystem: FileSystem
  readonly #byDestination = new Map<string, Promise<Map<string, string>>>()
  #last: { readonly folder: string; readonly destinations: readonly string[] } | undefined

  constructor(fileSystem: FileSystem) {
    this.#fileSystem = fileSystem
  }

  /** The folder of the writer that needs this file, if one does. It goes by the name, since paths can differ. */
  async writerOf(path: string): Promise<string | undefined> {
    const folder = parentOf(path)
    if (this.#last?.folder !== folder) this.#last = { folder, destinations: foldersAround(folder) }
    for (const destination of this.#last.destinations) {
      if (!this.#byDestination.has(destination)) this.#byDestination.set(destination, this.#namesAt(destination))
      const writer = (await this.#byDestination.get(destination))!.get(baseName(path))
      if (writer !== undefined) return writer
    }
    return undefined
  }

  async #namesAt(destination: string): Promise<Map<string, string>> {
    const fileSystem = this.#fileSystem
    const usual = joinPath(destination, WORK_FOLDER)
    const names = new Map<string, string>()
    if ((await fileSystem.stat(usual).catch(unlessClosed)) === undefined) return names
    const logs = new Set<string>()
    for (const workFolder of await workFoldersOf(fileSystem, usual, destination)) {
      for await (const { path } of fileSystem.list(workFolder, { recursive: true }))
        if (FENCE_ENTRY.test(path)) logs.add(parentOf(path))
    }
    for (const folder of logs) {
      // `compact` keeps the files that it has merged until it finds the merged one in place.
      if (relativeTo(joinPath(usual, 'compact'), folder) !== undefined) continue
      const record = await StateLog.read<FenceRecord>({ fileSystem, folder })
      for (const path of [...(record?.floor?.publishing ?? []), ...(record?.replacing ?? [])])
        names.set(baseName(path), parentOf(folder))
    }
    return names
  }
}
