import { copyFileSync, existsSync, readdirSync, rmSync } from 'node:fs'
import { expect, it, vi } from 'vitest'
import { localFileSystem } from '../../../filesystems/local/index.js'
import { strictS3 } from '../../support/stores/clients.js'
import { FAULTS, once } from '../../support/stores/faults.js'
import { startGlueStandIn } from '../../support/table-catalogs.js'
import { tempFolder } from '../../support/temp.js'
import { appending, COLUMNS, commit, created, defining, expectFailure, open, snapshotIds } from './support.js'

const KEEP_ONE = { 'write.metadata.delete-after-commit.enabled': 'true', 'write.metadata.previous-versions-max': '1' }

async function setUp(properties = {}, context = {}) {
  const warehouse = tempFolder()
  const glue = await startGlueStandIn({ warehouse })
  const catalog = await created(glue.options, context, properties)
  const versions = () =>
    readdirSync(`${warehouse}/db.db/events/metadata`)
      .map((name) => /^(\d{5})-[\da-f-]{36}\.metadata\.json$/.exec(name)[1])
      .sort()
  return { glue, catalog, versions, entry: () => glue.tables.get('db.events') }
}

it("puts a new table in the database's location, or else in the warehouse", async () => {
  const [glue, folder] = [await startGlueStandIn(), tempFolder()]
  await expectFailure(created(glue.options), 'MISCONFIGURED', /db\.events.*does not exist.*Give a warehouse/)
  expect(glue.databases.size).toBe(0)
  const locationOf = async (name) => {
    const catalog = await created({ ...glue.options, warehouse: folder }, { table: { namespace: ['DB'], name } })
    return (await catalog.load()).metadata.location
  }
  expect(await locationOf('A')).toBe(`${folder}/db.db/a`)
  await expectFailure(created(glue.options), 'MISCONFIGURED', /has no location/)
  glue.databases.get('db').LocationUri = `file://${folder}/own/`
  expect(await locationOf('b')).toBe(`file://${folder}/own/b`)
})

it('swaps the pointer, keeps the columns in step, and leaves the rest', async () => {
  const { glue, catalog, versions, entry } = await setUp()
  const first = entry().Parameters.metadata_location
  Object.assign(entry(), { Description: 'kept', Owner: 'me', VersionId: '7' })
  entry().Parameters.team = 'data'
  Object.assign(entry().StorageDescriptor, { Compressed: true, Columns: [{ Name: 'id', Comment: 'the key' }] })
  const value = { type: 'struct', fields: [{ id: 7, name: 'price', required: false, type: 'decimal(9, 2)' }] }
  const element = { type: 'map', 'key-id': 5, key: 'uuid', 'value-id': 6, value, 'value-required': false }
  const type = { type: 'list', 'element-id': 4, element, 'element-required': false }
  await commit(catalog, defining([...COLUMNS, { id: 3, name: 'items', required: false, type, doc: 'a\nb' }], 7))

  expect(versions()).toEqual(['00000', '00001'])
  expect(glue.commits).toMatchObject([{ VersionId: '7', SkipArchive: true }])
  expect(entry()).toMatchObject({
    Description: 'kept',
    Owner: 'me',
    TableType: 'EXTERNAL_TABLE',
    Parameters: { team: 'data', table_type: 'ICEBERG', previous_metadata_location: first },
    StorageDescriptor: {
      Compressed: true,
      Columns: [
        { Name: 'id', Type: 'bigint', Comment: 'the key', Parameters: { 'iceberg.field.optional': 'false' } },
        { Name: 'at', Type: 'timestamp', Parameters: { 'iceberg.field.id': '2' } },
        { Name: 'items', Type: 'array<map<string,struct<price:decimal(9,2)>>>', Comment: 'a b' },
      ],
    },
  })
})

it('deletes old metadata only after a sure success', async () => {
  const { glue, catalog, versions } = await setUp(KEEP_ONE)
  for (const id of [1, 2]) await commit(catalog, appending(id))
  expect(versions()).toEqual(['00001', '00002'])
  glue.dropCommitAnswer()
  expect(await commit(catalog, appending(3))).toBe(false)
  expect(versions()).toEqual(['00001', '00002', '00003'])
})

it('deletes no metadata outside the table, and commits even if it cannot delete', async () => {
  const fileSystem = localFileSystem()
  const { catalog, entry } = await setUp(KEEP_ONE, { fileSystem })
  const foreign = `${tempFolder()}/00000-other.metadata.json`
  copyFileSync(entry().Parameters.metadata_location, foreign)
  entry().Parameters.metadata_location = foreign
  for (const id of [1, 2]) await commit(catalog, appending(id))
  expect(existsSync(foreign)).toBe(true)
  const deleting = vi.spyOn(fileSystem, 'delete').mockRejectedValue(new Error('denied'))
  expect(await commit(catalog, appending(3))).toBe(true)
  expect(deleting).toHaveBeenCalledOnce()
})

it('reads each metadata file once, and takes its own for written after a lost answer', async ({ onTestFinished }) => {
  const [s3, { options }] = [await strictS3(), await startGlueStandIn({ warehouse: 's3://bucket' })]
  onTestFinished(s3.dispose)
  const catalog = await created(options, { fileSystem: s3.connect() })
  s3.server.intercept(once(({ method }) => method === 'PUT', FAULTS['a lost answer']))
  expect(await commit(catalog, appending(1))).toBe(true)
  const count = s3.server.requests.length
  expect(await snapshotIds(catalog)).toEqual(['1'])
  expect(s3.server.requests).toHaveLength(count)
})

it('looks again if the metadata file goes while it loads, and fails if it stays missing', async () => {
  const { glue, catalog, entry } = await setUp(KEEP_ONE)
  const overtaken = async (_request, next) => {
    const answer = await next()
    for (const id of [1, 2]) await commit(catalog, appending(id))
    return answer
  }
  glue.intercept(once(() => true, overtaken))
  expect(await snapshotIds(await open(glue.options))).toEqual(['1', '2'])
  rmSync(entry().Parameters.metadata_location)
  await expectFailure((await open(glue.options)).load(), 'NOT_FOUND', /00002-.*db\.events is missing/)
})

it('refuses other tables, nested namespaces, and a catalog without versions', async () => {
  const { glue, catalog, entry } = await setUp()
  entry().VersionId = undefined
  await expectFailure(commit(catalog, appending(1)), 'MISCONFIGURED', /no VersionId/)
  entry().Parameters.table_type = 'DELTA'
  await expectFailure(catalog.load(), 'MISCONFIGURED', /not an Iceberg table/)
  await expectFailure(catalog.create({}), 'MISCONFIGURED', /not an Iceberg table/)
  await expectFailure(open(glue.options, { table: { namespace: ['a', 'b'], name: 'c' } }), 'INVALID_USAGE', /nested/)
})
