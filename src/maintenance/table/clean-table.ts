import { forEachConcurrently } from '../../base/concurrency.js'
import { baseName, isVisiblePath, joinPath, relativeTo } from '../../base/paths.js'
import type { FileStatus, FileSystem } from '../../contracts/file-system.js'
import type { StateHome } from '../../destinations/destination.js'
import { jobFolderOf } from '../../engine/job-location.js'
import { type CommitterTaskState, KafkaLogs, unlistedOf } from '../../engine/kafka-state.js'
import { hasOwnName } from '../../sources/files/own-output.js'
import { StateLog } from '../../state/state-log.js'
import { withNewest } from '../../tables/commit-loop.js'
import { deleteWithChecksum } from '../../tables/metadata-files.js'
import { suspectedRoots, tableAt } from '../../tables/recognize.js'
import type { Table } from '../../tables/table.js'
import { workFoldersOf } from '../../writer/commit/busy-files.js'
import { WorkArea } from '../../writer/commit/work-area.js'
import type { FenceRecord } from '../../writer/commit/writer-fence.js'
import type { CleanOptions } from '../cleaner.js'

const DELETES_AT_ONCE = 16

async function subfoldersOf(fileSystem: FileSystem, folder: string): Promise<string[]> {
  const paths: string[] = []
  for await (const { path, kind } of fileSystem.list(folder)) if (kind === 'folder') paths.push(path)
  return paths
}

/** A Delta partition folder may have a hidden name. A table inside the folder is another table. */
async function listCandidates({ root, fileSystemOf }: Table): Promise<FileStatus[]> {
  const fileSystem = await fileSystemOf(root)
  const isOpen = (path: string): boolean => isVisiblePath(relativeTo(root, path)!.replace(/(^|\/)_(?=[^/]*=)/g, '$1'))
  const suspects = new Set<string>()
  const note = (path: string): boolean => {
    for (const suspect of suspectedRoots(path)) if (relativeTo(root, suspect)) suspects.add(suspect)
    return isOpen(path)
  }
  const files: FileStatus[] = []
  for await (const file of fileSystem.list(root, { recursive: true, descend: note }))
    if (note(file.path)) files.push(file)
  for (const suspect of suspects) if ((await tableAt(fileSystem, suspect)) === undefined) suspects.delete(suspect)
  return files.filter(({ path }) => ![...suspects].some((inner) => relativeTo(inner, path) !== undefined))
}

/**
 * The names of the files that jobs have written and not yet committed. Undefined if a Kafka job keeps its logs
 * elsewhere. A file passes from a Kafka partition's log to a committer's note and then to the table, so they are read
 * in that order.
 */
async function awaitedNames(table: Table, home: StateHome, options: CleanOptions): Promise<Set<string> | undefined> {
  const { fileSystem } = home
  const paths: string[] = []
  const areas: string[] = []
  for (const folder of await workFoldersOf(fileSystem, home.folder, table.dataFolder)) {
    areas.push(folder, joinPath(folder, 'compact'))
    for (const job of await subfoldersOf(fileSystem, joinPath(folder, 'kafka'))) {
      const name = baseName(job)
      const logs = new KafkaLogs(
        await jobFolderOf('kafka', home, { name, state: name === (options.name ?? 'job') ? options.state : undefined }),
      )
      const committer = await StateLog.read<CommitterTaskState>(logs.of('table'))
      const partitions = await logs.listPartitions()
      if (partitions.length === 0) return undefined
      for (const [index, state] of (await logs.readPartitions(partitions)).entries()) {
        const unlisted = state ? unlistedOf(state, partitions[index]!.key, committer) : []
        paths.push(...unlisted.flatMap(({ pending }) => pending.map(({ handle }) => handle.target)))
      }
      areas.push(joinPath(job, 'table'))
    }
  }
  for (const area of areas.map((folder) => new WorkArea(fileSystem, folder)))
    for (const id of await area.writerIds())
      paths.push(...((await StateLog.read<FenceRecord>(area.logOf(id)))?.replacing ?? []))
  return new Set(paths.map(baseName))
}

/** Deletes the files that no retained version lists and no job is about to commit. Returns them, and why others stay. */
export async function cleanTable(
  table: Table,
  home: StateHome,
  options: CleanOptions,
): Promise<{ removed: string[]; kept: string[] }> {
  const version = await table.load()
  if (version.tableId === undefined) return { removed: [], kept: [] }
  version.checkWritable('clean')
  const kept: string[] = []
  // Listed first, so that a file which appears meanwhile is not among them.
  const candidates = await listCandidates(table)
  if (!options.dryRun) await table.maintain((message) => kept.push(message))
  const awaited = await awaitedNames(table, home, options)
  const unreferenced = await withNewest(table, () =>
    table.unreferenced(candidates, (path) => hasOwnName(path) && path.endsWith('.parquet')),
  )
  const isAwaited = (path: string): boolean => (awaited ? awaited.has(baseName(path)) : hasOwnName(path))
  const removed = unreferenced.map(({ path }) => path).filter((path) => !isAwaited(path))
  if (removed.length < unreferenced.length) {
    const why = awaited
      ? 'a job has yet to commit them'
      : 'a Kafka job may have yet to commit them. Give its --state and --job-name'
    kept.push(`${unreferenced.length - removed.length} files are in no version of the table, but ${why}.`)
  }
  const fileSystem = await table.fileSystemOf(table.root)
  await forEachConcurrently(options.dryRun ? [] : removed, DELETES_AT_ONCE, (path) =>
    deleteWithChecksum(fileSystem, path),
  )
  return { removed: removed.sort(), kept }
}
