import { type Clock, systemClock } from '../base/clock.js'
import { forEachConcurrently } from '../base/concurrency.js'
import { isStorageError, StorageError } from '../base/errors.js'
import { joinPath, parentOf, relativeTo } from '../base/paths.js'
import { type Duration, parseDuration, parseSize, type Size } from '../base/units.js'
import { optionNames, warnOfUnknownOptions } from '../base/usage.js'
import type { FileSystem } from '../contracts/file-system.js'
import { fileSystemFor, normalizeLocation } from '../registry/locations.js'
import { seal } from '../state/seal.js'
import { StateLog } from '../state/state-log.js'
import { COMMITS_AT_ONCE } from '../writer/commit/commit-queue.js'
import { type NameParts, type NamingOptions, nameFile } from '../writer/naming.js'
import { PartWriter } from '../writer/part-writer.js'
import { setUpSink, WORK_FOLDER } from '../writer/setup.js'
import type { WriterState } from '../writer/writer-state.js'
import type { LeftFile, PlannedMerge, WidenedFile } from './compaction/candidate.js'
import { CompactionPlanner } from './compaction/planner.js'
import { findTable, surveyFolder } from './compaction/table-survey.js'

export interface CompactOptions {
  readonly path: string
  /** Default: `'128 MiB'`. Files of at least three quarters of it are left alone. */
  readonly targetSize?: Size | undefined
  /** Leave files that are newer than this, which another tool may still be writing. Default: none. */
  readonly minAge?: Duration | undefined
  /** Of the blocks of a bulk format. Default: the files keep their own, as text files always do. */
  readonly compression?: string | undefined
  /** Metadata keys that hold for a merged file if its parts agree on them. Files with other unknown keys are left alone. */
  readonly keepMetadata?: readonly string[] | undefined
  /**
   * Whether the first row of each CSV and TSV file names the columns. `false` also says that every line of a text file is a
   * record. Default: files are merged only if their content proves it.
   */
  readonly header?: boolean | undefined
  /** Of CSV and TSV files: one character, or `'tab'`. */
  readonly delimiter?: string | undefined
  /** Default: files are merged only if they lead a reader to the same mark. */
  readonly decimal?: '.' | ',' | undefined
  /** Default: files are merged only if they lead a reader to the same order. */
  readonly dateOrder?: 'dmy' | 'mdy' | undefined
  readonly dryRun?: boolean | undefined
  readonly onWarning?: ((message: string) => void) | undefined
  /** @internal False for a caller that shows `leftAlone` itself. */
  readonly warnsOfLeftFiles?: boolean
  readonly fileSystem?: FileSystem | undefined
  readonly clock?: Clock | undefined
}

export type CompactResult = {
  readonly filesMerged: number
  readonly filesWritten: number
  readonly bytesMerged: number
  /** The merged files whose rows gained columns or wider integers. */
  readonly widened?: readonly WidenedFile[]
  /** The small files that were not merged although their folder has others, by path. */
  readonly leftAlone?: readonly LeftFile[]
}

const COMPACT_OPTIONS = optionNames<CompactOptions>()(
  'path targetSize minAge compression keepMetadata header delimiter decimal dateOrder dryRun onWarning warnsOfLeftFiles fileSystem clock',
)

/** A merged file that is pending in `writer`, and the files that it replaces. Stored before either happens. */
type Journal = {
  readonly writer: WriterState | null
  readonly replaced: readonly (readonly [path: string, version: string])[]
}

/** The path of one of these files that is gone or has another version. */
async function findChanged(fileSystem: FileSystem, files: Journal['replaced']): Promise<string | undefined> {
  const changed: string[] = []
  await forEachConcurrently(files, COMMITS_AT_ONCE, async ([path, version]) => {
    if ((await fileSystem.stat(path))?.version !== version) changed.push(path)
  })
  return changed[0]
}

function withoutPending({ version: _version, checksum: _checksum, ...state }: WriterState): WriterState {
  return seal({ ...state, pending: [] })
}

/** Publishes merged files through the sink's own commit path, and then deletes what they replace. */
class Replacer {
  readonly #root: string
  readonly #fileSystem: FileSystem
  readonly #log: StateLog<Journal>
  readonly #writer: PartWriter<unknown>
  /** Of the next merged file. */
  readonly #naming: { prefix?: string | undefined }
  readonly #warn: (message: string) => void

  private constructor(
    root: string,
    fileSystem: FileSystem,
    log: StateLog<Journal>,
    writer: PartWriter<unknown>,
    naming: NamingOptions,
    warn: (message: string) => void,
  ) {
    this.#root = root
    this.#fileSystem = fileSystem
    this.#log = log
    this.#writer = writer
    this.#naming = naming
    this.#warn = warn
  }

  /** Fences any other compaction of the table, and finishes what it had journaled. */
  static async open(root: string, fileSystem: FileSystem, warn: (message: string) => void): Promise<Replacer> {
    const workFolder = joinPath(root, WORK_FOLDER, 'compact')
    const log = await StateLog.takeOver<Journal>(
      { fileSystem, folder: joinPath(workFolder, 'journal') },
      (saved) => saved ?? { writer: null, replaced: [] },
    )
    const naming: NamingOptions = {}
    const fileName = (parts: NameParts): string => nameFile(naming, parts)
    const setup = await setUpSink<unknown>(root, { path: root, format: 'raw', fileSystem, workFolder, fileName })
    const saved = log.value.writer ? [log.value.writer] : []
    const restore = (states: readonly WriterState[]): Promise<PartWriter<unknown>> =>
      PartWriter.create(setup, states, { id: 'compact', guard: () => log.checkFence() })
    const merged = saved[0]?.pending[0]?.handle.target
    const isMergedThere = async (): Promise<boolean> =>
      merged !== undefined && (await fileSystem.stat(merged)) !== undefined
    // Publishing it now would bring back records that were overwritten or deleted since.
    const isOutdated = (await findChanged(fileSystem, log.value.replaced)) !== undefined && !(await isMergedThere())
    const writer = await restore(isOutdated ? saved.map(withoutPending) : saved).catch((error: unknown) => {
      if (!isStorageError(error, 'STAGED_DATA_LOST')) throw error
      return restore(saved.map(withoutPending))
    })
    const replacer = new Replacer(root, fileSystem, log, writer, naming, warn)
    // Someone may have deleted the merged file, to be rid of the doubles.
    if (await isMergedThere()) await replacer.#deleteReplaced()
    return replacer
  }

  async replace(merges: readonly PlannedMerge[]): Promise<void> {
    for (const merge of merges) {
      const bucket = relativeTo(this.#root, parentOf(merge.inputs[0]!.path))!
      this.#naming.prefix = merge.prefix
      await this.#writer.writeFile(bucket, merge.write, merge.extension)
    }
    const replaced = merges.flatMap((merge) => merge.inputs.map((file) => [file.path, file.version] as const))
    const path = await findChanged(this.#fileSystem, replaced)
    if (path !== undefined) {
      throw new StorageError({
        code: 'FILE_CHANGED',
        path,
        problem: 'the file changed while it was being merged, so nothing was replaced',
        remedy: 'Run again, with --min-age if it is still being written',
      })
    }
    const writer = await this.#writer.snapshot(this.#writer.nextCheckpointId)
    await this.#log.append({ writer, replaced })
    await this.#writer.commit(writer.checkpointId)
    await this.#deleteReplaced()
  }

  abort(): Promise<void> {
    return this.#writer.abort()
  }

  async #deleteReplaced(): Promise<void> {
    await forEachConcurrently(this.#log.value.replaced, COMMITS_AT_ONCE, async ([path, version]) => {
      const now = await this.#fileSystem.stat(path)
      if (now?.version === version) await this.#fileSystem.delete(path)
      else if (now !== undefined)
        this.#warn(
          `${path} changed after it was merged, so it is kept. Its earlier records are in the merged file too.`,
        )
    })
  }
}

/** Merges the small finished files of each folder. A crash loses nothing, and the next call finishes what it began. */
export async function compact(options: CompactOptions): Promise<Required<CompactResult>> {
  const {
    compression,
    keepMetadata = [],
    dryRun,
    warnsOfLeftFiles = true,
    clock = systemClock,
    onWarning: warn = (message) => process.emitWarning(message),
  } = options
  warnOfUnknownOptions('compact', options, COMPACT_OPTIONS, warn)
  const folder = normalizeLocation(options.path)
  const fileSystem = options.fileSystem ?? (await fileSystemFor(folder))
  const targetBytes = parseSize(options.targetSize ?? '128 MiB', 'targetSize (--target-size)')
  const newestMs =
    options.minAge === undefined ? Infinity : clock.now() - parseDuration(options.minAge, 'minAge (--min-age)')
  if ((await fileSystem.stat(folder))?.kind !== 'folder') {
    throw new StorageError({
      code: 'NOT_FOUND',
      path: folder,
      problem: 'no such folder',
      remedy: 'Give the folder of a table',
    })
  }
  const table = await findTable(fileSystem, folder)
  const replacer = dryRun ? undefined : await Replacer.open(table.root, fileSystem, warn)
  const result = { filesMerged: 0, filesWritten: 0, bytesMerged: 0 }
  const [widened, leftAlone]: [WidenedFile[], LeftFile[]] = [[], []]
  const { header, delimiter, decimal, dateOrder } = options
  const planner = new CompactionPlanner({
    fileSystem,
    targetBytes,
    newestMs,
    compression,
    keepMetadata,
    stated: { header, delimiter, decimal, dateOrder },
    leave(file, isObstacle) {
      leftAlone.push(file)
      if (isObstacle && warnsOfLeftFiles) warn(`${file.path} is left as it is: ${file.reason}.`)
    },
  })
  try {
    const { busyFiles, freeFiles, innerTables } = await surveyFolder(fileSystem, table, folder)
    for (const { path } of busyFiles) leftAlone.push({ path, reason: 'a job has yet to finish a commit that needs it' })
    for (const files of freeFiles) {
      for (const merge of await planner.plan(files)) {
        await replacer?.replace([merge])
        result.filesWritten++
        result.filesMerged += merge.inputs.length
        result.bytesMerged += merge.inputs.reduce((sum, file) => sum + file.sizeBytes, 0)
        for (const file of merge.widened) widened.push(file)
      }
    }
    // Empties the journal, and its commit removes what a crashed compaction had staged.
    await replacer?.replace([])
    for (const path of innerTables) {
      const inner = await compact({ ...options, path, fileSystem })
      for (const key of ['filesMerged', 'filesWritten', 'bytesMerged'] as const) result[key] += inner[key]
      for (const file of inner.widened) widened.push(file)
      for (const file of inner.leftAlone) leftAlone.push(file)
    }
  } finally {
    await replacer?.abort()
  }
  return { ...result, widened, leftAlone: leftAlone.sort((a, b) => (a.path < b.path ? -1 : 1)) }
}
