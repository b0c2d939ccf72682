import type { TableMetadata } from '../../metadata.js'
import type { Update } from '../../updates.js'

/** What must still be as in `base`. A request that has added a snapshot fails these when it is sent again. */
function requirementsOf(base: TableMetadata, updates: readonly Update[]): object[] {
  const has = (action: Update['action']): boolean => updates.some((update) => update.action === action)
  // A branch or tag that has moved may need a snapshot which was free to go.
  const refs = new Set(['main', ...(has('remove-snapshots') ? Object.keys(base.refs) : [])])
  return [
    // Version 1 needs none.
    base['table-uuid'] !== '' && { type: 'assert-table-uuid', uuid: base['table-uuid'] },
    ...Array.from(refs, (ref) => ({
      type: 'assert-ref-snapshot-id',
      ref,
      'snapshot-id': base.refs[ref]?.['snapshot-id'] ?? null,
    })),
    { type: 'assert-current-schema-id', 'current-schema-id': base['current-schema-id'] },
    { type: 'assert-default-spec-id', 'default-spec-id': base['default-spec-id'] },
    has('add-schema') && { type: 'assert-last-assigned-field-id', 'last-assigned-field-id': base['last-column-id'] },
    has('add-spec') && {
      type: 'assert-last-assigned-partition-id',
      'last-assigned-partition-id': base['last-partition-id'],
    },
  ].filter((requirement) => requirement !== false)
}

/** Servers built on older releases of Iceberg take exactly one id in each removal. */
function oneRemovalEach(update: Update): Update[] {
  if (update.action !== 'remove-snapshots') return [update]
  return update['snapshot-ids'].map((id) => ({ ...update, 'snapshot-ids': [id] }))
}

export function commitRequest(base: TableMetadata, updates: readonly Update[]): object {
  return { requirements: requirementsOf(base, updates), updates: updates.flatMap(oneRemovalEach) }
}
