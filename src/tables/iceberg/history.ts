// The snapshots of a table, and which of them its retention lets go.

import { UsageError } from '../../base/errors.js'
import { idOf, type Snapshot, type TableMetadata } from './metadata.js'

const DEFAULT_MAX_AGE_MS = 5 * 86_400_000

export function snapshotById({ snapshots }: TableMetadata, id: string | null): Snapshot | undefined {
  return id === null ? undefined : snapshots.findLast((snapshot) => idOf(snapshot['snapshot-id']) === id)
}

/** A snapshot and its ancestors, as far as they are kept. Newest first. */
export function* ancestorsOf({ snapshots }: TableMetadata, id: string | null): Iterable<Snapshot> {
  const byId = new Map(snapshots.map((snapshot) => [idOf(snapshot['snapshot-id']), snapshot]))
  for (let snapshot = byId.get(id); snapshot !== undefined; snapshot = byId.get(idOf(snapshot['parent-snapshot-id']))) {
    byId.delete(idOf(snapshot['snapshot-id']))
    yield snapshot
  }
}

/** Guessing at a mistyped one could delete what its owner meant to keep. */
function numberProperty({ properties }: TableMetadata, key: string, byDefault: number): number {
  const text = properties[key]
  if (text === undefined || /^\d+$/.test(text)) return Number(text ?? byDefault)
  throw new UsageError({
    problem: `the table's property ${key} is ${JSON.stringify(text)}`,
    remedy: 'Give a whole number',
  })
}

export function retentionMsOf(metadata: TableMetadata): number {
  return numberProperty(metadata, 'history.expire.max-snapshot-age-ms', DEFAULT_MAX_AGE_MS)
}

/** False for a table that shares its files with another. */
export function collectsGarbage({ properties }: TableMetadata): boolean {
  return properties['gc.enabled']?.toLowerCase() !== 'false'
}

/** Tags and the heads of branches always stay. */
export function expiredSnapshots(metadata: TableMetadata, nowMs: number): Snapshot[] {
  const maxAgeMs = retentionMsOf(metadata)
  const refs = Object.values(metadata.refs)
  const shortestMs = Math.min(maxAgeMs, ...refs.map((ref) => ref['max-snapshot-age-ms'] ?? maxAgeMs))
  if (!collectsGarbage(metadata) || metadata.snapshots.every((each) => each['timestamp-ms'] >= nowMs - shortestMs))
    return []
  const minCount = numberProperty(metadata, 'history.expire.min-snapshots-to-keep', 1)
  const [kept, onBranches] = [new Set<Snapshot>(), new Set<Snapshot>()]
  for (const ref of refs) {
    const line = [...ancestorsOf(metadata, idOf(ref['snapshot-id']))].slice(0, ref.type === 'tag' ? 1 : undefined)
    const oldestMs = nowMs - (ref['max-snapshot-age-ms'] ?? maxAgeMs)
    for (const [index, snapshot] of line.entries()) {
      onBranches.add(snapshot)
      if (index < Math.max(1, ref['min-snapshots-to-keep'] ?? minCount) || snapshot['timestamp-ms'] >= oldestMs)
        kept.add(snapshot)
    }
  }
  return metadata.snapshots.filter(
    (each) => !kept.has(each) && (onBranches.has(each) || each['timestamp-ms'] < nowMs - maxAgeMs),
  )
}
