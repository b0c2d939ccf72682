// Changes to table metadata, as a REST catalog takes them. The other catalogs apply them here.

import type { IcebergSchema, Long, PartitionSpec, Snapshot, SnapshotRef, TableMetadata } from './metadata.js'
import { idOf } from './metadata.js'

export type Update =
  | { readonly action: 'add-schema'; readonly schema: IcebergSchema; readonly 'last-column-id': number }
  /** -1 means the one that was added last. */
  | { readonly action: 'set-current-schema'; readonly 'schema-id': -1 }
  | { readonly action: 'add-spec'; readonly spec: PartitionSpec }
  | { readonly action: 'set-default-spec'; readonly 'spec-id': -1 }
  | { readonly action: 'add-snapshot'; readonly snapshot: Snapshot }
  | ({ readonly action: 'set-snapshot-ref'; readonly 'ref-name': 'main' } & SnapshotRef)
  | { readonly action: 'remove-snapshots'; readonly 'snapshot-ids': readonly Long[] }
  | { readonly action: 'set-properties'; readonly updates: Readonly<Record<string, string>> }

const DEFAULT_PREVIOUS_VERSIONS = 100

function withoutSnapshots(metadata: TableMetadata, ids: ReadonlySet<string | null>): Partial<TableMetadata> {
  const isKept = (item: { readonly 'snapshot-id': Long }): boolean => !ids.has(idOf(item['snapshot-id']))
  const log = metadata['snapshot-log']
  return {
    snapshots: metadata.snapshots.filter(isKept),
    // A log with a gap would give the wrong snapshot for a time in it.
    'snapshot-log': log.slice(log.findLastIndex((entry) => !isKept(entry)) + 1),
    statistics: metadata.statistics?.filter(isKept),
    'partition-statistics': metadata['partition-statistics']?.filter(isKept),
  }
}

function changesOf(metadata: TableMetadata, update: Update): Partial<TableMetadata> {
  switch (update.action) {
    case 'add-schema':
      return { schemas: [...metadata.schemas, update.schema], 'last-column-id': update['last-column-id'] }
    case 'set-current-schema':
      return { 'current-schema-id': metadata.schemas.at(-1)!['schema-id'] }
    case 'add-spec': {
      const lastId = Math.max(metadata['last-partition-id'], ...update.spec.fields.map((field) => field['field-id']))
      return { 'partition-specs': [...metadata['partition-specs'], update.spec], 'last-partition-id': lastId }
    }
    case 'set-default-spec':
      return { 'default-spec-id': metadata['partition-specs'].at(-1)!['spec-id'] }
    case 'add-snapshot': {
      const { snapshot } = update
      const firstRowId = snapshot['first-row-id']
      return {
        snapshots: [...metadata.snapshots, snapshot],
        'last-sequence-number': snapshot['sequence-number']!,
        'last-updated-ms': Math.max(metadata['last-updated-ms'], snapshot['timestamp-ms']),
        ...(firstRowId !== undefined && { 'next-row-id': BigInt(firstRowId) + BigInt(snapshot['added-rows']!) }),
      }
    }
    case 'set-snapshot-ref': {
      const { action: _action, 'ref-name': name, ...ref } = update
      const entry = { 'snapshot-id': ref['snapshot-id'], 'timestamp-ms': metadata.snapshots.at(-1)!['timestamp-ms'] }
      return {
        refs: { ...metadata.refs, [name]: ref },
        'current-snapshot-id': ref['snapshot-id'],
        'snapshot-log': [...metadata['snapshot-log'], entry],
      }
    }
    case 'remove-snapshots':
      return withoutSnapshots(metadata, new Set(update['snapshot-ids'].map(idOf)))
    case 'set-properties':
      return { properties: { ...metadata.properties, ...update.updates } }
  }
}

export interface NextMetadata {
  readonly metadata: TableMetadata
  /** Earlier metadata files that may be deleted once it is committed, oldest first, as the table spells them. */
  readonly obsoleteFiles: readonly string[]
}

/** `baseFile` is the file that `base` came from, as the table spells it. A new table has none. */
export function applyUpdates(
  base: TableMetadata,
  baseFile: string | undefined,
  updates: readonly Update[],
  nowMs: number,
): NextMetadata {
  // Other engines refuse a history whose times fall.
  let next: TableMetadata = { ...base, 'last-updated-ms': Math.max(nowMs, base['last-updated-ms']) }
  for (const update of updates) next = { ...next, ...changesOf(next, update) }
  const { properties } = next
  const kept = Math.max(1, Number(properties['write.metadata.previous-versions-max']) || DEFAULT_PREVIOUS_VERSIONS)
  const log = [...base['metadata-log']]
  if (baseFile !== undefined) log.push({ 'metadata-file': baseFile, 'timestamp-ms': base['last-updated-ms'] })
  const deletes = properties['write.metadata.delete-after-commit.enabled']?.toLowerCase() === 'true'
  return {
    metadata: { ...next, 'metadata-log': log.slice(-kept) },
    obsoleteFiles: deletes ? log.slice(0, -kept).map((entry) => entry['metadata-file']) : [],
  }
}
