import { inspect } from 'node:util'
import { expect } from 'vitest'
import { systemClock } from '../../../src/base/clock.js'
import { openNamedCatalog } from '../../../src/tables/iceberg/catalogs/named.js'
import { idOf } from '../../../src/tables/iceberg/metadata.js'

export const LARGE_ID = 1785355380196345113n

export const open = (options, { table = { namespace: ['db'], name: 'events' }, ...context } = {}) =>
  openNamedCatalog(table, options, { clock: systemClock, ...context })

/** A client whose table exists, and has been loaded. */
export async function created(options, context = {}, properties = {}) {
  const catalog = await open(options, context)
  await catalog.create(properties)
  await catalog.load()
  return catalog
}

export const commit = async (catalog, updatesFor) => {
  const base = await catalog.load()
  return catalog.commit(base, updatesFor(base))
}

export const snapshotIds = async (catalog) =>
  (await catalog.load()).metadata.snapshots.map((snapshot) => idOf(snapshot['snapshot-id']))

export const appending =
  (id) =>
  ({ metadata }) => [
    {
      action: 'add-snapshot',
      snapshot: {
        'snapshot-id': id,
        'parent-snapshot-id': metadata.refs.main?.['snapshot-id'],
        'sequence-number': metadata['last-sequence-number'] + 1,
        'timestamp-ms': Date.now(),
        'manifest-list': `${metadata.location}/metadata/snap-${id}.avro`,
        summary: { operation: 'append' },
        'schema-id': metadata['current-schema-id'],
      },
    },
    { action: 'set-snapshot-ref', 'ref-name': 'main', type: 'branch', 'snapshot-id': id },
  ]

export const COLUMNS = [
  { id: 1, name: 'id', required: true, type: 'long' },
  { id: 2, name: 'at', required: false, type: 'timestamptz' },
]

export const defining =
  (fields = COLUMNS, lastId = 2) =>
  ({ metadata }) => [
    {
      action: 'add-schema',
      schema: { type: 'struct', 'schema-id': metadata.schemas.length, fields },
      'last-column-id': lastId,
    },
    { action: 'set-current-schema', 'schema-id': -1 },
  ]

export const BY_DAY = [
  {
    action: 'add-spec',
    spec: { 'spec-id': 1, fields: [{ 'source-id': 2, 'field-id': 1000, name: 'at_day', transform: 'day' }] },
  },
  { action: 'set-default-spec', 'spec-id': -1 },
]

/** The call fails with this code and message, and shows the secret nowhere, not even in a cause. */
export async function expectFailure(call, code, message, secret = 'hunter2') {
  const error = await call.then(
    () => expect.unreachable(),
    (thrown) => thrown,
  )
  expect(error).toMatchObject({ code, message: expect.stringMatching(message) })
  expect(inspect(error, { depth: null })).not.toContain(secret)
}
