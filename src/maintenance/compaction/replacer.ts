import { forEachConcurrently } from '../../base/concurrency.js'
import { isStorageError, StorageError } from '../../base/errors.js'
import { joinPath, parentOf, relativeTo } from '../../base/paths.js'
import type { FileSystem } from '../../contracts/file-system.js'
import { checkpointFilesOf } from '../../destinations/checkpoint-files.js'
import type { ReplacedFile } from '../../destinations/folder/committer-state.js'
import { removeReplaced } from '../../destinations/folder/overwrite.js'
import { Task } from '../../engine/task.js'
import { reseal } from '../../state/seal.js'
import { StateLog } from '../../state/state-log.js'
import { WORK_FOLDER } from '../../tables/location.js'
import { COMMITS_AT_ONCE } from '../../writer/commit/commit-queue.js'
import type { NameParts, NamingOptions } from '../../writer/naming.js'
import { nameFile } from '../../writer/naming.js'
import { PartWriter } from '../../writer/part-writer.js'
import type { SinkSetup } from '../../writer/setup.js'
import { setUpSink } from '../../writer/setup.js'
import type { WriterState } from '../../writer/writer-state.js'
import type { PlannedMerge } from './candidate.js'

/** A merged file that is pending in `writer`, and the files that it replaces. Stored before either happens. */
type Journal = {
  readonly writer: WriterState | null
  readonly replaced: readonly ReplacedFile[]
}

/** The path of one of these files that is gone or has another version. */
async function findChanged(fileSystem: FileSystem, files: Journal['replaced']): Promise<string | undefined> {
  const changed: string[] = []
  await forEachConcurrently(files, COMMITS_AT_ONCE, async ([path, version]) => {
    if ((await fileSystem.stat(path))?.version !== version) changed.push(path)
  })
  return changed[0]
}

/** The task of `compact`: its writer publishes a merged file, and its commit then deletes the files that were merged. */
export class Replacer {
  readonly #setup: SinkSetup<unknown>
  readonly #writer: PartWriter<unknown>
  readonly #task: Task<Journal, Journal['replaced']>
  /** Of the next merged file. */
  readonly #naming: { prefix?: string | undefined }
  readonly #warn: (message: string) => void
  #inputs: Journal['replaced'] = []

  private constructor(
    setup: SinkSetup<unknown>,
    log: StateLog<Journal>,
    writer: PartWriter<unknown>,
    naming: NamingOptions,
    warn: (message: string) => void,
  ) {
    this.#setup = setup
    this.#writer = writer
    this.#naming = naming
    this.#warn = warn
    const committer = { prepare: () => this.#checkInputs(), commit: () => this.#deleteReplaced() }
    this.#task = new Task(log, committer, writer.nextCheckpointId - 1)
  }

  /** Fences any other compaction of the table, and finishes what it had journaled. */
  static async open(
    root: string,
    fileSystem: FileSystem,
    warn: (message: string) => void,
    random?: () => number,
  ): Promise<Replacer> {
    const workFolder = joinPath(root, WORK_FOLDER, 'compact')
    const log = await StateLog.takeOver<Journal>(
      { fileSystem, folder: joinPath(workFolder, 'journal'), random },
      (saved) => saved ?? { writer: null, replaced: [] },
    )
    const naming: NamingOptions = {}
    const fileName = (parts: NameParts): string => nameFile(naming, parts)
    const setup = await setUpSink<unknown>(root, {
      path: root,
      format: 'raw',
      fileSystem,
      workFolder,
      fileName,
      random,
    })
    const saved = log.value.writer ? [log.value.writer] : []
    const restore = (states: readonly WriterState[]): Promise<PartWriter<unknown>> =>
      PartWriter.create(setup, states, { id: 'compact', guard: () => log.checkFence() })
    const withoutPending = saved.map((state) => reseal(state, { pending: [] }))
    const merged = saved[0]?.pending[0]?.handle.target
    const isMergedThere = async (): Promise<boolean> =>
      merged !== undefined && (await fileSystem.stat(merged)) !== undefined
    // Publishing it now would bring back records that were overwritten or deleted since.
    const isOutdated = (await findChanged(fileSystem, log.value.replaced)) !== undefined && !(await isMergedThere())
    const writer = await restore(isOutdated ? withoutPending : saved).catch((error: unknown) => {
      if (!isStorageError(error, 'STAGED_DATA_LOST')) throw error
      return restore(withoutPending)
    })
    const replacer = new Replacer(setup, log, writer, naming, warn)
    // Someone may have deleted the merged file, to be rid of the doubles.
    if (await isMergedThere()) await replacer.#deleteReplaced()
    return replacer
  }

  async replace(merges: readonly PlannedMerge[]): Promise<void> {
    for (const merge of merges) {
      const bucket = relativeTo(this.#setup.path, parentOf(merge.inputs[0]!.path))!
      this.#naming.prefix = merge.prefix
      await this.#writer.writeFile(bucket, merge.write, merge.extension)
    }
    this.#inputs = merges.flatMap((merge) => merge.inputs.map((file) => [file.path, file.version] as const))
    await this.#task.checkpoint(async (checkpointId) => {
      const writer = await this.#writer.snapshot(checkpointId)
      return {
        files: () => checkpointFilesOf(checkpointId, [writer]),
        toState: (replaced) => ({ writer, replaced: replaced! }),
        publish: () => this.#writer.commit(checkpointId),
      }
    })
  }

  abort(): Promise<void> {
    return this.#writer.abort()
  }

  async #checkInputs(): Promise<Journal['replaced']> {
    const path = await findChanged(this.#setup.fileSystem, this.#inputs)
    if (path === undefined) return this.#inputs
    throw new StorageError({
      code: 'FILE_CHANGED',
      path,
      problem: 'the file changed while it was being merged, so nothing was replaced',
      remedy: 'Run again, with --min-age if it is still being written',
    })
  }

  #deleteReplaced(): Promise<void> {
    return removeReplaced(this.#setup.fileSystem, this.#task.log.value.replaced, (path, isGone) => {
      if (!isGone)
        this.#warn(
          `${path} changed after it was merged, so it is kept. Its earlier records are in the merged file too.`,
        )
    })
  }
}
