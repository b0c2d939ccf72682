import { type Clock, systemClock } from '../base/clock.js'
import { StorageError, UsageError } from '../base/errors.js'
import { type Duration, parseDuration, parseSize, type Size } from '../base/units.js'
import { optionNames, warnOfUnknownOptions } from '../base/usage.js'
import type { FileSystem } from '../contracts/file-system.js'
import { fileSystemFor, normalizeLocation } from '../registry/locations.js'
import type { TableCatalogOptions } from '../tables/catalog-options.js'
import { openTableAt } from '../tables/open.js'
import type { LeftFile, WidenedFile } from './compaction/candidate.js'
import { CompactionPlanner } from './compaction/planner.js'
import { Replacer } from './compaction/replacer.js'
import { findTable, surveyFolder } from './compaction/table-survey.js'

export interface CompactOptions {
  readonly path: string
  /** Of a path such as `iceberg://db.events`. */
  readonly catalog?: string | TableCatalogOptions | undefined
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
  /** @internal Replaces the system's randomness in names, so that a simulation can be replayed. */
  readonly random?: (() => number) | undefined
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
  'path catalog targetSize minAge compression keepMetadata header delimiter decimal dateOrder dryRun onWarning warnsOfLeftFiles fileSystem clock random',
)

function refuseFolderOptions({ keepMetadata, header, delimiter, decimal, dateOrder }: CompactOptions): void {
  const [name] =
    Object.entries({ keepMetadata, header, delimiter, decimal, dateOrder }).find(([, value]) => value !== undefined) ??
    []
  if (name !== undefined)
    throw new UsageError({ problem: `${name} does not apply to a Delta or Iceberg table`, remedy: 'Leave it out' })
}

/**
 * Merges the small finished files of each folder, or of a table in one commit. A crash loses nothing, and the next
 * call finishes what it began.
 */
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
  const targetBytes = parseSize(options.targetSize ?? '128 MiB', 'targetSize (--target-size)')
  const newestMs =
    options.minAge === undefined ? Infinity : clock.now() - parseDuration(options.minAge, 'minAge (--min-age)')
  const { random } = options
  const found = await openTableAt({ ...options, path: folder }, { clock, random })
  if (found !== undefined) {
    refuseFolderOptions(options)
    const workFolder = dryRun ? '' : await found.workFolder(true)
    const job = {
      table: found.table,
      workFolder,
      targetBytes,
      newestMs,
      compression,
      dryRun: dryRun ?? false,
      clock,
      random,
      warn,
    }
    return { ...(await (await import('./table/compact-table.js')).compactTable(job)), widened: [], leftAlone: [] }
  }
  const fileSystem = options.fileSystem ?? (await fileSystemFor(folder))
  if ((await fileSystem.stat(folder))?.kind !== 'folder') {
    throw new StorageError({
      code: 'NOT_FOUND',
      path: folder,
      problem: 'no such folder',
      remedy: 'Give the folder of a table',
    })
  }
  const table = await findTable(fileSystem, folder)
  const replacer = dryRun ? undefined : await Replacer.open(table.root, fileSystem, warn, options.random)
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
