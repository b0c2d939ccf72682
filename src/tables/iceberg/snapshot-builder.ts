// Writes the manifests of a new snapshot.

import { randomId } from '../../base/random.js'
import { MiB } from '../../base/units.js'
import { tableConflict } from '../errors.js'
import type { AddedFile, TableChange, TableContext } from '../table.js'
import { typedValue } from '../values.js'
import { metricsOf } from './bounds.js'
import { ManifestWriter, type UnlistedManifest } from './manifest-writer.js'
import { Content, type Entry, type Manifest, Status } from './manifests.js'
import type { Long, Snapshot } from './metadata.js'
import { type IcebergFile, type Listed, type ScanContext, scanFiles } from './scan.js'
import { levelsOf, specFor } from './specs.js'

const DEFAULT_MIN_COUNT_TO_MERGE = 100
const DEFAULT_MANIFEST_BYTES = 8 * MiB
const OPERATIONS = { define: 'append', append: 'append', overwrite: 'overwrite', compact: 'replace' } as const

/** A try that lost its race has written the manifests of the added files, which hold for the next too. */
const addedManifests = new WeakMap<readonly AddedFile[], readonly UnlistedManifest[]>()

const liveCount = (manifest: Manifest): number => manifest.added_files_count + manifest.existing_files_count
const sum = <Item>(items: readonly Item[], of: (item: Item) => number): number =>
  items.reduce((total, item) => total + of(item), 0)
const identityOf = ({ file }: Entry): string => `${file.file_path} ${file.content_offset ?? ''}`

function groupBy<Item, Key>(items: readonly Item[], keyOf: (item: Item) => Key): Map<Key, Item[]> {
  const groups = new Map<Key, Item[]>()
  for (const item of items) if (!groups.get(keyOf(item))?.push(item)) groups.set(keyOf(item), [item])
  return groups
}

/**
 * Of the manifests of one spec and content, those to merge into one. A manifest with more entries than all smaller ones
 * together waits for them to catch up, so an entry is rewritten a few times in its life and not at every merge.
 */
function chooseToMerge(group: readonly Manifest[], minCount: number, targetBytes: number): Manifest[] {
  const small = group
    .filter((each) => each.manifest_length < targetBytes / 2)
    .sort((a, b) => liveCount(a) - liveCount(b))
  if (small.length + 1 < minCount) return []
  while (small.length > 2 && liveCount(small.at(-1)!) * 2 > sum(small, liveCount)) small.pop()
  while (small.length > 2 && sum(small, (each) => each.manifest_length) > targetBytes * 2) small.pop()
  return small.length < 2 ? [] : small
}

export class SnapshotBuilder {
  readonly #scan: ScanContext
  readonly #parent: Snapshot | undefined
  readonly #context: TableContext
  readonly #writer: ManifestWriter
  readonly #id: Long
  readonly #sequence: number

  constructor(scan: ScanContext, parent: Snapshot | undefined, metadataFolder: string, context: TableContext) {
    this.#scan = scan
    this.#parent = parent
    this.#context = context
    this.#writer = new ManifestWriter(scan.table, scan.metadata, metadataFolder, context.random)
    this.#id = BigInt.asUintN(63, BigInt(`0x${randomId(context.random)}`)) | 1n
    this.#sequence = scan.metadata['last-sequence-number'] + 1
  }

  /** `summary` is added to the snapshot's. */
  async build(
    { operation, added = [], removed = [] }: TableChange,
    summary: Readonly<Record<string, string>>,
  ): Promise<Snapshot> {
    const { metadata, manifests: reader } = this.#scan
    const before = (await reader.listOf(metadata, this.#parent)).filter((manifest) => liveCount(manifest) > 0)
    const gone = await this.#entriesToRemove(before, removed as readonly IcebergFile[])
    if (!addedManifests.has(added)) addedManifests.set(added, await this.#writeAdded(added))
    const fresh = addedManifests.get(added)!.map((manifest) => this.#listed(manifest))
    const { manifests, rowIds } = this.#withRowIds([...fresh, ...(await this.#carryOver(before, gone))])
    const head = {
      'snapshot-id': this.#id,
      'parent-snapshot-id': this.#parent?.['snapshot-id'],
      'sequence-number': this.#sequence,
      ...rowIds,
    }
    const listFile = await this.#writer.list(head, manifests)
    reader.remember(listFile, manifests)
    return {
      ...head,
      'timestamp-ms': Math.max(
        Math.floor(this.#context.clock.now()),
        metadata['last-updated-ms'],
        (this.#parent?.['timestamp-ms'] ?? 0) + 1,
      ),
      summary: { operation: OPERATIONS[operation], ...this.#figures(added, gone, manifests), ...summary },
      'manifest-list': listFile,
      'schema-id': metadata['current-schema-id'],
    }
  }

  /** The removed data files, and the delete files that apply to no others. */
  async #entriesToRemove(manifests: readonly Manifest[], removed: readonly IcebergFile[]): Promise<Listed[]> {
    const deleteFiles = new Map(
      removed.flatMap((file) => file.deleteFiles).map((each) => [identityOf(each.entry), each]),
    )
    const paths = new Set(removed.map(({ path }) => path))
    for (const file of deleteFiles.size === 0 ? [] : await scanFiles(this.#scan, manifests))
      if (!paths.has(file.path)) for (const { entry } of file.deleteFiles) deleteFiles.delete(identityOf(entry))
    return [...removed.map(({ listed }) => listed), ...deleteFiles.values()]
  }

  async #writeAdded(added: readonly AddedFile[]): Promise<UnlistedManifest[]> {
    const { table, metadata } = this.#scan
    const manifests: UnlistedManifest[] = []
    for (const [specId, files] of groupBy(added, ({ partitioning }) => specFor(metadata, partitioning)?.['spec-id'])) {
      if (specId === undefined) {
        const problem = `the table no longer has the partitioning that ${files[0]!.path} was written for`
        throw tableConflict(table.name, problem, 'Add it to the table again until this job has finished its commit')
      }
      const levels = levelsOf(table.name, metadata, specId)
      const entries = files.map(
        (file): Entry => ({
          ...{ status: Status.added, snapshotId: null, sequence: null, fileSequence: null },
          partition: levels.map(({ resultType }, index) => typedValue(resultType, file.partition[index])),
          file: {
            ...{ content: Content.data, file_path: table.paths.recorded(file.path), file_format: 'PARQUET' },
            ...{ record_count: file.rows, file_size_in_bytes: file.sizeBytes },
            ...metricsOf(file, metadata.properties),
          },
        }),
      )
      manifests.push(await this.#writer.manifest(specId, 0, entries))
    }
    return manifests
  }

  /** The parent's manifests, rewritten where they lose a file or are merged. */
  async #carryOver(manifests: readonly Manifest[], gone: readonly Listed[]): Promise<Manifest[]> {
    const { properties } = this.#scan.metadata
    const merges = properties['commit.manifest-merge.enabled']?.toLowerCase() !== 'false'
    const minCount = Number(properties['commit.manifest.min-count-to-merge']) || DEFAULT_MIN_COUNT_TO_MERGE
    const targetBytes = Number(properties['commit.manifest.target-size-bytes']) || DEFAULT_MANIFEST_BYTES
    const [losing, identities] = [
      new Set(gone.map(({ manifest }) => manifest.manifest_path)),
      new Set(gone.map(({ entry }) => identityOf(entry))),
    ]
    const carried: Manifest[] = []
    for (const group of groupBy(manifests, (each) => `${each.partition_spec_id} ${each.content}`).values()) {
      const merged = merges ? chooseToMerge(group, minCount, targetBytes) : []
      if (merged.length > 0) carried.push(await this.#rewrite(merged, identities))
      for (const manifest of group.filter((each) => !merged.includes(each)))
        carried.push(losing.has(manifest.manifest_path) ? await this.#rewrite([manifest], identities) : manifest)
    }
    return carried
  }

  /** Each entry keeps its sequence numbers, which decide the delete files that apply to it. */
  async #rewrite(manifests: readonly Manifest[], gone: ReadonlySet<string>): Promise<Manifest> {
    const lists = await Promise.all(manifests.map((each) => this.#scan.manifests.entriesOf(this.#scan.metadata, each)))
    const entries = lists
      .flat()
      .filter(({ status }) => status !== Status.deleted)
      .map((entry) =>
        gone.has(identityOf(entry))
          ? { ...entry, status: Status.deleted, snapshotId: this.#id }
          : { ...entry, status: Status.existing },
      )
    return this.#listed(await this.#writer.manifest(manifests[0]!.partition_spec_id, manifests[0]!.content, entries))
  }

  #listed(manifest: UnlistedManifest): Manifest {
    const { min_sequence_number: oldest = this.#sequence } = manifest
    return { ...manifest, added_snapshot_id: this.#id, sequence_number: this.#sequence, min_sequence_number: oldest }
  }

  /** Version 3 numbers every row. A manifest without a first number gets the next range. */
  #withRowIds(listed: readonly Manifest[]): {
    manifests: readonly Manifest[]
    rowIds?: Pick<Snapshot, 'first-row-id' | 'added-rows'>
  } {
    const { metadata } = this.#scan
    if (metadata['format-version'] < 3) return { manifests: listed }
    const first = BigInt(metadata['next-row-id'] ?? 0)
    let count = 0
    const manifests = listed.map((manifest) => {
      if (manifest.content !== 0 || manifest.first_row_id !== undefined) return manifest
      const first_row_id = first + BigInt(count)
      count += manifest.added_rows_count + manifest.existing_rows_count
      return { ...manifest, first_row_id }
    })
    return { manifests, rowIds: { 'first-row-id': first, 'added-rows': count } }
  }

  #figures(
    added: readonly AddedFile[],
    gone: readonly Listed[],
    manifests: readonly Manifest[],
  ): Record<string, string> {
    const filesOf = (content: number): Entry['file'][] =>
      gone.flatMap(({ entry: { file } }) => (file.content === content ? file : []))
    const rowsOf = (content: number): number => sum(filesOf(content), (file) => Number(file.record_count))
    const [data, deleting] = [0, 1].map((content) => manifests.filter((each) => each.content === content)) as [
      Manifest[],
      Manifest[],
    ]
    const [addedBytes, goneBytes] = [
      sum(added, (file) => file.sizeBytes),
      sum(gone, ({ entry }) => Number(entry.file.file_size_in_bytes)),
    ]
    // A total that the parent lacks stays unknown.
    const was = (key: string): number => Number(this.#parent ? this.#parent.summary?.[key] : 0)
    const changes = {
      'added-data-files': added.length,
      'added-records': sum(added, (file) => file.rows),
      'added-files-size': addedBytes,
      'deleted-data-files': filesOf(Content.data).length,
      'deleted-records': rowsOf(Content.data),
      'removed-delete-files': gone.length - filesOf(Content.data).length,
      'removed-files-size': goneBytes,
    }
    const totals = {
      'total-data-files': sum(data, liveCount),
      'total-delete-files': sum(deleting, liveCount),
      'total-records': sum(data, (each) => each.added_rows_count + each.existing_rows_count),
      'total-files-size': was('total-files-size') + addedBytes - goneBytes,
      'total-position-deletes': was('total-position-deletes') - rowsOf(Content.positions),
      'total-equality-deletes': was('total-equality-deletes') - rowsOf(Content.equality),
    }
    const figures = [
      ...Object.entries(changes).filter(([, count]) => count > 0),
      ...Object.entries(totals).filter(([, count]) => count >= 0),
    ]
    return Object.fromEntries(figures.map(([key, count]) => [key, String(count)]))
  }
}
