// Which files of a table no snapshot needs.

import { forEachConcurrently } from '../../base/concurrency.js'
import { isStorageError } from '../../base/errors.js'
import { baseName, relativeTo } from '../../base/paths.js'
import { deleteWithChecksum } from '../metadata-files.js'
import { ancestorsOf } from './history.js'
import { type Manifest, Status } from './manifests.js'
import { idOf, type Snapshot, type TableMetadata } from './metadata.js'
import type { IcebergParts } from './version.js'

const FILES_AT_ONCE = 8

async function manifestsOf(
  { manifests }: IcebergParts,
  metadata: TableMetadata,
  snapshots: readonly Snapshot[],
): Promise<Map<string, Manifest>> {
  const all = new Map<string, Manifest>()
  await forEachConcurrently(snapshots, FILES_AT_ONCE, async (snapshot) => {
    for (const manifest of await manifests.listOf(metadata, snapshot)) all.set(manifest.manifest_path, manifest)
  })
  return all
}

async function pathsIn(
  parts: IcebergParts,
  metadata: TableMetadata,
  manifests: Iterable<Manifest>,
  isLive: boolean,
): Promise<string[]> {
  const paths: string[] = []
  await forEachConcurrently(manifests, FILES_AT_ONCE, async (manifest) => {
    for (const { status, file } of await parts.manifests.entriesOf(metadata, manifest))
      if ((status !== Status.deleted) === isLive) paths.push(file.file_path)
  })
  return paths
}

/** The names of all files that the metadata leads to. Names, because a table may spell its folder in several ways. */
export async function referencedNames(parts: IcebergParts, metadata: TableMetadata): Promise<Set<string>> {
  const manifests = await manifestsOf(parts, metadata, metadata.snapshots)
  const paths = [
    ...metadata['metadata-log'].map((entry) => entry['metadata-file']),
    ...[metadata.statistics ?? [], metadata['partition-statistics'] ?? []]
      .flat()
      .map((file) => file['statistics-path']),
    ...metadata.snapshots.flatMap((snapshot) => snapshot['manifest-list'] ?? []),
    ...manifests.keys(),
  ]
  return new Set([...paths, ...(await pathsIn(parts, metadata, manifests.values(), true))].map(baseName))
}

/** Deletes what only the expired snapshots needed. `after` is the metadata without them. */
export async function deleteExpired(
  parts: IcebergParts,
  after: TableMetadata,
  expired: readonly Snapshot[],
): Promise<void> {
  const line = [...ancestorsOf(after, idOf(after['current-snapshot-id']))]
  // In one line of history a manifest that has left never returns, so the oldest snapshot tells which are still used.
  const newestExpired = Math.max(...expired.map((snapshot) => snapshot['sequence-number'] ?? Infinity))
  const isOneLine = line.length === after.snapshots.length && newestExpired < (line.at(-1)?.['sequence-number'] ?? 0)
  try {
    const kept = await manifestsOf(parts, after, isOneLine ? line.slice(-1) : after.snapshots)
    const all = await manifestsOf(parts, after, expired)
    const unused = [...all.keys()].filter((path) => !kept.has(path))
    const removing = [...new Map([...all, ...kept]).values()].filter((manifest) => manifest.deleted_files_count > 0)
    const removed = await pathsIn(parts, after, removing, false)
    const needed = removed.length === 0 ? new Set() : await referencedNames(parts, after)
    const lists = expired.flatMap((snapshot) => snapshot['manifest-list'] ?? [])
    await deleteOwn(parts, [...removed.filter((path) => !needed.has(baseName(path))), ...unused, ...lists])
  } catch (error) {
    // Another writer is expiring snapshots too. What is left over is for `clean`.
    if (!isStorageError(error, 'NOT_FOUND')) throw error
  }
}

/** A file outside the table's folder was imported, and is its owner's to delete. */
async function deleteOwn({ root, paths, fileSystemOf }: IcebergParts, recorded: readonly string[]): Promise<void> {
  const inside = recorded.map((path) => paths.actual(path)).filter((path) => relativeTo(root, path))
  await forEachConcurrently(inside, FILES_AT_ONCE, async (path) => deleteWithChecksum(await fileSystemOf(path), path))
}
