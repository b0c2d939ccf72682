import { expect, it, onTestFinished } from 'vitest'
import { currentSchemaOf, defaultSpecOf, idOf } from '../../../src/tables/iceberg/metadata.js'
import { locationOf } from '../../../src/tables/paths.js'
import { tempFolder } from '../../support/temp.js'
import {
  appending,
  BY_DAY,
  COLUMNS,
  commit,
  defining,
  expectFailure,
  LARGE_ID,
  open,
  snapshotIds,
} from '../../tables/catalogs/support.js'
import { startRestCatalog } from './rest-catalog.mjs'

it("creates, changes and expires a table in Iceberg's own REST catalog", async () => {
  const warehouse = tempFolder()
  const { url, stop } = await startRestCatalog(warehouse)
  onTestFinished(stop)
  await expectFailure((await open({ url: `${url}/wrong` })).load(), 'IO_ERROR', /Check the catalog's address/)
  const catalog = await open({ url }, { table: { namespace: ['lake', 'raw é'], name: 'a+b c' } })
  expect(await catalog.load()).toBeUndefined()
  await catalog.create({ team: 'data' })
  await catalog.create({ team: 'other' })
  const blank = await catalog.load()
  expect(blank.metadata).toMatchObject({
    'format-version': 2,
    location: `file://${warehouse}/lake/raw é/a+b c`,
    schemas: [{ fields: [] }],
    properties: { team: 'data' },
  })
  const fileSystem = await catalog.fileSystemOf(blank.metadataFile)
  expect(await fileSystem.stat(locationOf(blank.metadataFile))).toMatchObject({ kind: 'file' })

  const first = [...defining()(blank), ...BY_DAY, ...appending(LARGE_ID)(blank)]
  expect(await catalog.commit(blank, first)).toBe(true)
  expect(await catalog.commit(blank, first)).toBe(false)
  const base = await catalog.load()
  expect(currentSchemaOf(base.metadata).fields).toEqual(COLUMNS)
  expect(defaultSpecOf(base.metadata).fields).toEqual(BY_DAY[0].spec.fields)

  const marker = { action: 'set-properties', updates: { marker: '2' } }
  expect(await catalog.commit(base, [...appending(LARGE_ID + 1n)(base), marker])).toBe(true)
  expect(await catalog.commit(base, appending(5)(base))).toBe(false)
  const { metadata } = await catalog.load()
  expect(idOf(metadata.snapshots[1]['parent-snapshot-id'])).toBe('1785355380196345113')
  expect(metadata.properties.marker).toBe('2')

  const beforeColumn = await catalog.load()
  expect(await commit(catalog, defining([...COLUMNS, { id: 3, name: 'x', required: false, type: 'int' }], 3))).toBe(
    true,
  )
  expect(await catalog.commit(beforeColumn, appending(5)(beforeColumn))).toBe(false)

  const removal = { action: 'remove-snapshots', 'snapshot-ids': [LARGE_ID, LARGE_ID + 1n] }
  expect(await commit(catalog, (loaded) => [...appending(3)(loaded), removal])).toBe(true)
  expect(await snapshotIds(catalog)).toEqual(['3'])
})
