import { forEachConcurrently } from '../../base/concurrency.js'
import { StateError } from '../../base/errors.js'
import { baseName, isHiddenName, joinPath, parentOf, relativeTo } from '../../base/paths.js'
import type { FileSystem } from '../../contracts/file-system.js'
import { foldersAround, refusalOf, tableAt, unlessClosed } from '../../tables/recognize.js'
import { BusyFiles } from '../../writer/commit/busy-files.js'
import { COMMITS_AT_ONCE } from '../../writer/commit/commit-queue.js'
import type { PartWriter } from '../../writer/part-writer.js'
import type { SinkSetup } from '../../writer/setup.js'
import type { CheckpointFiles } from '../checkpoint-files.js'
import type { FollowUp, ReplacedFile } from './committer-state.js'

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
  writers: CheckpointFiles['writers'],
): Promise<void> {
  const ownIds = new Set(writers.flatMap((state) => [state, ...state.absorbed]).map(({ writerId }) => writerId))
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

/** Removes the older files of the partitions that a run has written, once all its own files are published. */
export class Overwrite<T> {
  /** Those that are gone now, whichever try removed them. */
  removedFiles: readonly string[] = []
  readonly #setup: SinkSetup<T>
  readonly #writer: PartWriter<T>
  #isDue: boolean

  /** `writer` is the committer's, whose fence record tells `compact` which files are about to go. */
  constructor(setup: SinkSetup<T>, writer: PartWriter<T>, isWanted: boolean) {
    this.#setup = setup
    this.#writer = writer
    this.#isDue = isWanted
  }

  /**
   * The files to remove. They are listed before the new ones are published and kept in the state, so that a recovery
   * removes the same ones. Throws if one of them is not the job's to remove.
   */
  async prepare({ pending, writers, input }: CheckpointFiles): Promise<ReplacedFile[]> {
    if (!this.#isDue || input === 'flowing') return []
    this.#isDue = false
    const { fileSystem, path } = this.#setup
    const own = new Set(pending.map((file) => file.path))
    const replaced: ReplacedFile[] = []
    await forEachConcurrently(new Set(pending.map((file) => file.bucket)), COMMITS_AT_ONCE, async (bucket) => {
      for await (const file of fileSystem.list(joinPath(path, bucket))) {
        if (file.kind === 'file' && !isHiddenName(baseName(file.path)) && !own.has(file.path))
          replaced.push([file.path, file.version])
      }
    })
    await refuseTables(this.#setup, replaced)
    await refuseBusy(this.#setup, replaced, writers)
    await this.#writer.noteReplacing(replaced.map(([file]) => file))
    return replaced
  }

  async commit({ replaced }: FollowUp): Promise<void> {
    const { fileSystem, path, options } = this.#setup
    // The state may have been copied to another destination.
    const inside = replaced.filter(([file]) => relativeTo(path, file) !== undefined)
    const removed: string[] = []
    await removeReplaced(fileSystem, inside, (file, isGone) => {
      if (!isGone) return
      removed.push(file)
      options.listener?.onFileRemoved?.(file)
    })
    this.removedFiles = [...this.removedFiles, ...removed.sort()]
  }
}

/** Deletes each file that still has its version, since someone may have put another of that name there. Repeatable. */
export function removeReplaced(
  fileSystem: FileSystem,
  replaced: readonly ReplacedFile[],
  onDone: (path: string, isGone: boolean) => void,
): Promise<void> {
  return forEachConcurrently(replaced, COMMITS_AT_ONCE, async ([path, version]) => {
    const now = await fileSystem.stat(path)
    if (now?.version === version) await fileSystem.delete(path)
    onDone(path, now === undefined || now.version === version)
  })
}
