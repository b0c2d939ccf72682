import { baseName, foldersUpFrom, isHiddenName, joinPath, parentOf, relativeTo } from '../../base/paths.js'
import type { FileStatus, FileSystem } from '../../contracts/file-system.js'
import type { JobState } from '../../engine/job-state.js'
import { writersOf } from '../../engine/task-state.js'
import { realLocation } from '../../registry/locations.js'
import { StateLog } from '../../state/state-log.js'
import { WORK_FOLDER } from '../../tables/location.js'
import { refusalOf, refuseTableAround, suspectedRoots, tableAt, unlessClosed } from '../../tables/recognize.js'
import { BusyFiles, POINTERS_FOLDER } from '../../writer/commit/busy-files.js'

export interface Table {
  /** Two compactions of one table must share a journal to fence each other, whichever of its folders they were given. */
  readonly root: string
  /** The work folders of all jobs that can write into the folder. */
  readonly workFolders: readonly string[]
}

export interface Survey {
  /** Those that a job needs in order to finish a commit. */
  readonly busyFiles: readonly FileStatus[]
  /** The others, by folder. */
  readonly freeFiles: readonly FileStatus[][]
  /** Folders that have jobs or a journal of their own. Their files are left out. */
  readonly innerTables: readonly string[]
}

const OWN_MARKS = ['writers', 'kafka', 'compact', 'jobs', POINTERS_FOLDER].map((name) => joinPath(WORK_FOLDER, name))

/** The table that a folder is part of. Refuses one whose log lists its files. */
export async function findTable(fileSystem: FileSystem, folder: string): Promise<Table> {
  await refuseTableAround(fileSystem, folder, 'maintain')
  let top = folder
  while (baseName(top).includes('=')) top = parentOf(top)
  const roots: string[] = []
  for (const above of foldersUpFrom(folder)) {
    const marks = await Promise.all(OWN_MARKS.map((name) => fileSystem.stat(joinPath(above, name)).catch(unlessClosed)))
    if (marks.some(Boolean)) roots.push(above)
  }
  const root = roots[0] ?? top
  return { root, workFolders: [root, ...roots.slice(1)].map((path) => joinPath(path, WORK_FOLDER)) }
}

/** The busy files that only a job's state tells of: the first release left no other trace of an overwrite or a work folder. */
async function namesInJobStates(fileSystem: FileSystem, { workFolders }: Table): Promise<Set<string>> {
  const paths: string[] = []
  for (const workFolder of workFolders) {
    for await (const { path: folder } of fileSystem.list(joinPath(workFolder, 'jobs'))) {
      const state = await StateLog.read<JobState>({ fileSystem, folder })
      if (state === undefined) continue
      for (const { replaced } of state.committer?.followUps ?? []) for (const [path] of replaced) paths.push(path)
      if ((await fileSystem.stat(joinPath(workFolder, 'writers', baseName(folder)))) !== undefined) continue
      for (const { pending } of writersOf(state)) for (const { handle } of pending) paths.push(handle.target)
    }
  }
  return new Set(paths.map(baseName))
}

/** Lists a folder of a table once. Refuses if a table whose log lists its files lies inside. */
export async function surveyFolder(fileSystem: FileSystem, table: Table, folder: string): Promise<Survey> {
  /** The visible start of a path, and the rest. */
  const cut = (path: string): readonly [visible: string, hidden: string] => {
    const names = relativeTo(folder, path)!.split('/')
    const index = names.findIndex(isHiddenName)
    return index < 0 ? [path, ''] : [joinPath(folder, ...names.slice(0, index)), names.slice(index).join('/')]
  }
  const isIn = (folders: Iterable<string>, path: string): boolean =>
    [...folders].some((outer) => relativeTo(outer, path) !== undefined)
  const suspects = new Set<string>()
  const descend = (path: string): boolean => {
    const [visible, hidden] = cut(path)
    for (const root of suspectedRoots(path)) suspects.add(root)
    return hidden === '' || (visible !== folder && isIn([WORK_FOLDER], hidden))
  }

  const folders = new Map<string, FileStatus[]>()
  const inner = new Set<string>()
  for await (const file of fileSystem.list(folder, { recursive: true, descend })) {
    const [visible, hidden] = cut(file.path)
    for (const root of suspectedRoots(file.path)) suspects.add(root)
    if (hidden !== '') {
      if (visible !== folder && isIn(OWN_MARKS, hidden)) inner.add(visible)
    } else if (!folders.get(parentOf(file.path))?.push(file)) folders.set(parentOf(file.path), [file])
  }
  for (const root of suspects) {
    const logged = relativeTo(folder, root) && cut(root)[1] === '' ? await tableAt(fileSystem, root) : undefined
    if (logged) throw refusalOf(logged, 'maintain')
  }

  const realFolder = realLocation(folder)
  for (const path of folders.keys())
    if (realLocation(path) !== joinPath(realFolder, relativeTo(folder, path)!))
      await refuseTableAround(fileSystem, path, 'maintain')

  // Read after the listing, so that no file can have been published in between.
  const [busy, inJobStates] = [new BusyFiles(fileSystem), await namesInJobStates(fileSystem, table)]
  const [busyFiles, freeFiles]: [FileStatus[], FileStatus[][]] = [[], []]
  for (const [path, files] of folders) {
    if (isIn(inner, path)) continue
    const free: FileStatus[] = []
    for (const file of files) {
      const isBusy = inJobStates.has(baseName(file.path)) || (await busy.writerOf(file.path)) !== undefined
      ;(isBusy ? busyFiles : free).push(file)
    }
    freeFiles.push(free)
  }
  return {
    busyFiles,
    freeFiles,
    innerTables: [...inner].filter((path) => !isIn(inner, parentOf(path))),
  }
}
