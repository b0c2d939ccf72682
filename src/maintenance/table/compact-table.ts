import { isStorageError } from '../../base/errors.js'
import { joinPath } from '../../base/paths.js'
import { dataFilesOf } from '../../destinations/checkpoint-files.js'
import { tableBuckets } from '../../destinations/table/table-buckets.js'
import { addedFileOf } from '../../destinations/table/table-committer.js'
import type { FileNote } from '../../destinations/table/table-state.js'
import type { Schema } from '../../records/schema.js'
import { commitUntilDone, withNewest } from '../../tables/commit-loop.js'
import { tableConflict } from '../../tables/errors.js'
import { evolve } from '../../tables/evolve.js'
import { openListed } from '../../tables/metadata-files.js'
import { TableFileReader } from '../../tables/reading/file-reader.js'
import type { AddedFile, Table, TableContext, TableFile, TableVersion } from '../../tables/table.js'
import { PartWriter } from '../../writer/part-writer.js'
import { setUpSink } from '../../writer/setup.js'

// Each try reads the files again.
const MAX_TRIES = 5
const FULL_SHARE = 0.75

export interface TableCompaction extends TableContext {
  readonly table: Table
  readonly workFolder: string
  readonly targetBytes: number
  /** Files that were modified later are left alone. */
  readonly newestMs: number
  readonly compression: string | undefined
  readonly dryRun: boolean
  warn(message: string): void
}

export type Rewritten = { readonly filesMerged: number; readonly filesWritten: number; readonly bytesMerged: number }

const bytesOf = (files: readonly TableFile[]): number => files.reduce((sum, { sizeBytes }) => sum + sizeBytes, 0)
const keyOf = ({ path, read }: TableFile): string =>
  JSON.stringify([path, read.deletes.map((each) => JSON.stringify(each)).sort()])

/** By partition: the small files where there are several, and those with deleted rows or of an older partitioning. */
async function chooseFiles(
  version: TableVersion,
  { table, targetBytes, newestMs, warn }: TableCompaction,
): Promise<TableFile[][]> {
  const isStale = ({ partition, read }: TableFile): boolean => partition === undefined || read.deletes.length > 0
  const partitions = new Map<string | undefined, TableFile[]>()
  const all = await version.files()
  const movable = all.filter(({ hasLocalTimes }) => !hasLocalTimes)
  if (movable.length < all.length)
    warn(
      `${all.length - movable.length} files are left alone, because their partition is a time without a stated zone.`,
    )
  for (const file of movable) {
    if (file.sizeBytes >= targetBytes * FULL_SHARE && !isStale(file)) continue
    const status = newestMs < Infinity ? await (await table.fileSystemOf(file.path)).stat(file.path) : undefined
    const key = JSON.stringify(file.partition)
    if ((status?.modifiedMs ?? -Infinity) <= newestMs && !partitions.get(key)?.push(file)) partitions.set(key, [file])
  }
  return [...partitions.values()].filter(
    (files) => files.some(isStale) || Math.ceil(bytesOf(files) / targetBytes) < files.length,
  )
}

/** The table's own columns, with nothing added or converted. */
function recordSchemaOf({ definition, rules, tableId }: TableVersion): Schema {
  const { records } = evolve(definition, rules, {
    found: { fields: [] },
    strained: [],
    awaitsTypes: true,
    partitionBy: [],
  })
  return { ...records, note: { tableId, partitioning: definition.partitioning } satisfies FileNote }
}

/** Writes the groups' rows into new files. Returns their number, unless `commit` gives false. */
async function rewrite(
  version: TableVersion,
  groups: readonly TableFile[][],
  job: TableCompaction,
  commit: (added: readonly AddedFile[]) => Promise<boolean>,
): Promise<number | undefined> {
  const { table, workFolder, targetBytes, compression, clock, random, warn } = job
  const schema = recordSchemaOf(version)
  const options = {
    ...{ path: table.dataFolder, format: 'parquet', compression, rolling: { maxSize: targetBytes }, clock, random },
    buckets: tableBuckets([], version.rules.keepsEmptyPartitionValues),
    fileSystem: await table.fileSystemOf(table.dataFolder),
    workFolder: joinPath(workFolder, 'compact'),
  }
  const opened = new Set<string>()
  const listener = { onBucketCreated: (bucket: string) => void opened.add(bucket) }
  const setup = await setUpSink(
    table.dataFolder,
    { ...options, listener },
    { resolveSchema: async () => schema, collectsStatistics: true, usualWorkFolder: workFolder },
  )
  // The table is the only state. The name fences another compaction, and clears away what a crashed one has staged.
  const writer = await PartWriter.create(setup, [], {
    id: 'compact',
    bounded: true,
    acceptDuplicates: true,
    onWarning: warn,
  })
  try {
    const [reader, { layout }] = [new TableFileReader(table.fileSystemOf), version]
    for (const files of groups) {
      for (const { path, read } of files) {
        const input = await openListed(await table.fileSystemOf(path), path)
        try {
          for await (const { batch } of reader.read(input, read, layout, { start: 0, end: Infinity }))
            await writer.writeBatch(batch, { schema: layout.schema })
        } finally {
          await input.close()
        }
      }
      for (const bucket of opened) await writer.closeBucket(bucket)
      opened.clear()
    }
    await writer.finish()
    const added = dataFilesOf(await writer.snapshot(1)).map((file) => addedFileOf(file, file.schema!))
    await writer.noteReplacing(added.map(({ path }) => path))
    await writer.commit(1)
    const isCommitted = await commit(added)
    await writer.noteReplacing([])
    return isCommitted ? added.length : undefined
  } finally {
    await writer.abort()
  }
}

/** False if a file has been removed or has lost rows since it was read, which the new files would bring back. */
async function replace(
  job: TableCompaction,
  base: TableVersion,
  old: readonly TableFile[],
  added: readonly AddedFile[],
): Promise<boolean> {
  const [wanted, written] = [new Set(old.map(keyOf)), new Set(added.map(({ path }) => path))]
  let [isCommitted, isSent] = [false, false]
  await commitUntilDone(job.table, job, async (version) => {
    const live = await version.files()
    const removed = live.filter((file) => wanted.has(keyOf(file)))
    isCommitted = isSent && (written.size === 0 ? removed.length === 0 : live.some(({ path }) => written.has(path)))
    const isSameTable = version.tableId === base.tableId
    if (isCommitted || removed.length < wanted.size || !isSameTable) return undefined
    // Another engine's clean-up may have taken a new file for an orphan.
    const fileSystem = await job.table.fileSystemOf(job.table.dataFolder)
    for (const path of written) if ((await fileSystem.stat(path)) === undefined) return undefined
    isSent = true
    return { operation: 'compact', added, removed }
  })
  return isCommitted
}

/** Replaces a table's small files by larger ones in one commit. A crash before that leaves only files for `clean`. */
export async function compactTable(job: TableCompaction): Promise<Rewritten> {
  const { table, targetBytes, dryRun, warn } = job
  for (let tries = 0; tries < MAX_TRIES; tries++) {
    const { version, groups } = await withNewest(table, async (newest) => {
      newest.checkWritable('compact')
      return { version: newest, groups: await chooseFiles(newest, job) }
    })
    const old = groups.flat()
    const expected = groups.reduce((sum, files) => sum + Math.max(1, Math.ceil(bytesOf(files) / targetBytes)), 0)
    const filesWritten =
      dryRun || old.length === 0
        ? expected
        : await rewrite(version, groups, job, (added) => replace(job, version, old, added)).catch(
            async (error: unknown) => {
              // Another writer has replaced a file and cleaned it away while it was waiting to be read.
              const isOvertaken = isStorageError(error, 'NOT_FOUND') && (await table.load()).version !== version.version
              if (!isOvertaken) throw error
            },
          )
    if (filesWritten === undefined) continue
    if (!dryRun) await table.maintain(warn)
    return { filesMerged: old.length, filesWritten, bytesMerged: bytesOf(old) }
  }
  throw tableConflict(
    table.name,
    'other writers keep changing the files that are being merged',
    'Run it again when they are quiet; nothing is lost',
  )
}
