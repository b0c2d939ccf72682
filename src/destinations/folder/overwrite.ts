import { forEachConcurrently } from '../../base/concurrency.js'
import { StateError } from '../../base/errors.js'
import { baseName, isHiddenName, joinPath, parentOf, relativeTo } from '../../base/paths.js'
import { foldersAround, refusalOf, tableAt, unlessClosed } from '../../tables/recognize.js'
import { BusyFiles } from '../../writer/commit/busy-files.js'
import { COMMITS_AT_ONCE } from '../../writer/commit/commit-queue.js'
import type { SinkSetup } from '../../writer/setup.js'
import type { WriterState } from '../../writer/writer-state.js'

/** An older file of a partition that is overwritten. */
export type ReplacedFile = readonly [path: string, version: string]

async function refuseTables<T>({ fileSystem, path }: SinkSetup<T>, files: readonly ReplacedFile[]): Promise<void> {
  const checked = new Set(foldersAround(path).filter((folder) => relativeTo(path, folder) === undefined))
  const folders = new Set([...new Set(files.map(([file]) => parentOf(file)))].flatMap(foldersAround))
  await forEachConcurrently(folders, COMMITS_AT_ONCE, async (folder) => {
    const table = checked.has(folder) ? undefined : await tableAt(fileSystem, folder).catch(unlessClosed)
    if (table !== undefined) throw refusalOf(table, 'write')
  })
}

async function refuseBusy<T>(
  { fileSystem, area }: SinkSetup<T>,
  files: readonly ReplacedFile[],
  states: readonly WriterState[],
): Promise<void> {
  const ownIds = new Set(states.flatMap((state) => [state, ...state.absorbed]).map(({ writerId }) => writerId))
  const busy = new BusyFiles(fileSystem)
  for (const [path] of files) {
    const writer = await busy.writerOf(path)
    if (writer === undefined || (ownIds.has(baseName(writer)) && relativeTo(area.folder, writer) !== undefined))
      continue
    throw new StateError({
      code: 'STATE_MISMATCH',
      path,
      problem: 'another job is in the middle of a commit that needs this file, so nothing was overwritten',
      remedy: `Let that job finish, and run again. If it is given up for good, delete ${writer}`,
    })
  }
}

/** The files that the pending files of these writers replace. Throws if one of them is not the job's to remove. */
export async function planOverwrite<T>(setup: SinkSetup<T>, states: readonly WriterState[]): Promise<ReplacedFile[]> {
  const { fileSystem, path } = setup
  const pending = states.flatMap((state) => state.pending)
  const own = new Set(pending.map((file) => file.handle.target))
  const replaced: ReplacedFile[] = []
  await forEachConcurrently(new Set(pending.map((file) => file.bucket)), COMMITS_AT_ONCE, async (bucket) => {
    for await (const file of fileSystem.list(joinPath(path, bucket))) {
      if (file.kind === 'file' && !isHiddenName(baseName(file.path)) && !own.has(file.path))
        replaced.push([file.path, file.version])
    }
  })
  await refuseTables(setup, replaced)
  await refuseBusy(setup, replaced, states)
  return replaced
}

/** Repeatable. Returns the paths of those that are gone now, whichever try removed them. */
export async function removeReplaced<T>(setup: SinkSetup<T>, replaced: readonly ReplacedFile[]): Promise<string[]> {
  const { fileSystem, path, options } = setup
  const removed: string[] = []
  await forEachConcurrently(replaced, COMMITS_AT_ONCE, async ([file, version]) => {
    // The state may have been copied elsewhere, or someone may have put another file of that name there since.
    if (relativeTo(path, file) === undefined) return
    const now = await fileSystem.stat(file)
    if (now !== undefined && now.version !== version) return
    if (now !== undefined) await fileSystem.delete(file)
    removed.push(file)
    options.listener?.onFileRemoved?.(file)
  })
  return removed.sort()
}
