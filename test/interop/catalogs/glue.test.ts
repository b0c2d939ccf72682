import { writeFileSync } from 'node:fs'
import { Glue } from '@aws-sdk/client-glue'
import { afterAll, beforeAll, expect, it } from 'vitest'
import { glueTable } from '../../../src/destinations/catalogs/glue/index.js'
import { byFields, FileSink } from '../../../src/index.js'
import { millrace, runCli } from '../../support/cli.js'
import { S3_KEYS } from '../../support/stores/clients.js'
import { QUICK_RETRY } from '../../support/stores/faults.js'
import { DROP } from '../../support/stores/loopback.js'
import { useStore } from '../../support/stores/store-checks.js'
import { tempFolder } from '../../support/temp.js'
import { startMoto } from '../support/store-servers.mjs'
import { motoStore } from '../support/stores.js'

let moto = null
let glue = null
const DatabaseName = 'lake'

beforeAll(async () => {
  moto = await startMoto()
  glue = new Glue({ endpoint: moto.url, region: 'us-east-1', credentials: S3_KEYS })
  await glue.createDatabase({ DatabaseInput: { Name: DatabaseName } })
})
afterAll(() => moto?.stop())

const typesOf = (columns) => columns.map(({ Name, Type }) => `${Name} ${Type}`)
const tableOf = async (Name) => (await glue.getTable({ DatabaseName, Name })).Table
const partitionsOf = async (TableName) =>
  (await glue.getPartitions({ DatabaseName, TableName })).Partitions.sort((a, b) => (a.Values < b.Values ? -1 : 1))

it('creates the table, registers each partition once, and follows a new column', async () => {
  const [{ root, env }, input] = [await useStore(motoStore(moto)), tempFolder()]
  const copy = () =>
    millrace(['copy', input, root, '--partition-by', 'band,year', '--glue-table', 'lake.songs'], { env })
  writeFileSync(`${input}/1.csv`, 'id,band,year\n1,AC/DC,1980\n2,,1981\n')
  await copy()
  writeFileSync(`${input}/2.csv`, 'id,band,year,Title\n3,AC/DC,1980,x\n')
  await copy()

  const table = await tableOf('songs')
  expect(table).toMatchObject({ TableType: 'EXTERNAL_TABLE', StorageDescriptor: { Location: root } })
  expect(typesOf(table.PartitionKeys)).toEqual(['band string', 'year bigint'])
  expect(typesOf(table.StorageDescriptor.Columns)).toEqual(['id bigint', 'title string'])
  const found = (await partitionsOf('songs')).map(({ Values, StorageDescriptor: { Location, Columns } }) => [
    Values,
    Location,
    Columns.length,
  ])
  expect(found).toEqual([
    [['AC/DC', '1980'], `${root}/band=AC%2FDC/year=1980`, 2],
    [['__HIVE_DEFAULT_PARTITION__', '1981'], `${root}/band=__HIVE_DEFAULT_PARTITION__/year=1981`, 1],
  ])
})

it('names a missing database, and registers on the next run without copying again', async () => {
  const [{ root, env }, input] = [await useStore(motoStore(moto)), tempFolder()]
  writeFileSync(`${input}/1.csv`, 'id,day\n1,2026-01-01\n')
  const copy = (table) => runCli(['copy', input, root, '--partition-by', 'day', '--glue-table', table], { env })
  expect(await copy('lkae.days')).toMatchObject({ code: 1, stderr: expect.stringContaining('no such database') })
  expect((await copy('lake.days')).code).toBe(0)
  expect((await partitionsOf('days')).map(({ Values }) => Values)).toEqual([['2026-01-01']])
  expect((await millrace(['cat', root], { env })).stdout).toBe('{"id":1,"day":"2026-01-01"}\n')
})

async function publish(store, table, record, { path = store.root, format = 'parquet' } = {}) {
  const connection = { endpoint: store.server.url, region: 'us-east-1', credentials: S3_KEYS, retry: QUICK_RETRY }
  const partitionCommit = { policies: [glueTable({ table, ...connection })] }
  const sink = new FileSink({ path, format, fileSystem: store.connect(), buckets: byFields('key'), partitionCommit })
  const writer = await sink.createWriter()
  await writer.write(record)
  await writer.close()
}

it('gets through throttling and lost answers', async () => {
  const store = await useStore(motoStore(moto))
  const seen = new Map()
  store.server.intercept(async (request, next) => {
    const target = request.headers['x-amz-target']
    const count = seen.set(target, (seen.get(target) ?? 0) + 1).get(target)
    if (target === undefined || count > 2) return next()
    if (count === 1) return { status: 400, headers: {}, body: Buffer.from('{"__type":"ThrottlingException"}') }
    await next()
    return DROP
  })
  await publish(store, 'lake.lossy', { id: 1, key: 'a' })
  expect(seen.get('AWSGlue.CreatePartition')).toBe(3)
  expect((await partitionsOf('lossy')).map(({ Values }) => Values)).toEqual([['a']])
})

it("leaves the columns of someone else's table alone, and refuses one that does not fit", async () => {
  const store = await useStore(motoStore(moto))
  const create = (Name, key) => {
    const StorageDescriptor = { Location: `${store.root}/`, Columns: [{ Name: 'id', Type: 'int' }] }
    const TableInput = { Name, StorageDescriptor, PartitionKeys: [{ Name: key, Type: 'string' }] }
    return glue.createTable({ DatabaseName, TableInput })
  }
  await Promise.all([create('theirs', 'key'), create('other_keys', 'day')])
  const record = { id: 1, more: true, key: 'a' }
  await publish(store, 'lake.theirs', record, { format: 'jsonl' })
  expect(typesOf((await tableOf('theirs')).StorageDescriptor.Columns)).toEqual(['id int'])
  expect((await partitionsOf('theirs'))[0].StorageDescriptor.Location).toBe(`${store.root}/key=a`)

  await expect(publish(store, 'lake.other_keys', record)).rejects.toThrow(
    'partitioned by (day), but the files by (key)',
  )
  await expect(publish(store, 'lake.theirs', record, { path: `${store.root}2` })).rejects.toThrow('the table is at')
  await expect(publish(store, 'lake.absent', record, { format: 'csv' })).rejects.toThrow('not one of csv')
})
