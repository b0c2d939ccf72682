import { describe, expect, it } from 'vitest'
import { idOf } from '../../../src/tables/iceberg/metadata.js'
import { startGlueStandIn, startRestStandIn } from '../../support/table-catalogs.js'
import { tempFolder } from '../../support/temp.js'
import { appending, commit, created, defining, expectFailure, LARGE_ID, open, snapshotIds } from './support.js'

describe.each([
  ['REST', () => startRestStandIn()],
  ['Glue', () => startGlueStandIn({ warehouse: tempFolder() })],
])('%s', (_name, start) => {
  it('creates a table without columns, once', async () => {
    const catalog = await open((await start()).options)
    expect(await catalog.load()).toBeUndefined()
    await Promise.all([catalog.create({ owner: 'a' }), catalog.create({ owner: 'a' })])
    const { metadata } = await catalog.load()
    expect(metadata).toMatchObject({ 'format-version': 2, schemas: [{ fields: [] }], properties: { owner: 'a' } })
    await catalog.create({ owner: 'b' })
    expect((await catalog.load()).metadata).toEqual(metadata)
  })

  it('refuses a commit whose base has another head, schema or identity', async () => {
    const server = await start()
    const catalog = await created(server.options)
    const remake = () => server.tables.clear() ?? catalog.create({})
    for (const change of [remake, () => commit(catalog, defining()), () => commit(catalog, appending(1))]) {
      const base = await catalog.load()
      await change()
      expect(await catalog.commit(base, appending(9)(base))).toBe(false)
    }
    expect(await snapshotIds(catalog)).toEqual(['1'])
  })

  it('applies a commit once when its answer is lost, and keeps its files', async () => {
    const server = await start()
    const catalog = await created(server.options)
    server.dropCommitAnswer()
    expect(await commit(catalog, appending(1))).toBe(false)
    expect(await snapshotIds(await open(server.options))).toEqual(['1'])
    expect(server.commits).toHaveLength(1)
  })

  it('lets only one of a late request and its successor in', async () => {
    const server = await start()
    const [first, second] = [await created(server.options), await open(server.options)]
    const [late, next] = [server.holdCommit(), server.holdCommit()]
    const firstCommit = commit(first, appending(1))
    await late.arrived
    const secondCommit = commit(second, appending(2))
    await next.arrived
    await late.release()
    await next.release()
    expect([await firstCommit, await secondCommit]).toEqual([true, false])
    expect(await snapshotIds(second)).toEqual(['1'])
  })

  it('keeps every digit of a large id', async () => {
    const { options } = await start()
    await commit(await created(options), appending(LARGE_ID))
    expect(await commit(await open(options), appending(LARGE_ID + 1n))).toBe(true)
    const { metadata } = await (await open(options)).load()
    expect(idOf(metadata['current-snapshot-id'])).toBe('1785355380196345114')
    expect(idOf(metadata.snapshots[1]['parent-snapshot-id'])).toBe('1785355380196345113')
  })

  it('says so when the table has been dropped', async () => {
    const server = await start()
    const catalog = await created(server.options)
    const base = await catalog.load()
    server.tables.clear()
    await expectFailure(catalog.commit(base, appending(1)(base)), 'NOT_FOUND', /db\.events.*dropped/)
  })
})

it.each([
  ['catalog.example', /not an HTTP or HTTPS URL/],
  ['me:hunter2@127.0.0.1', /not an HTTP or HTTPS URL/],
  ['thrift://127.0.0.1:9083', /or as glue/],
  ['http://me:hunter2@127.0.0.1', /password/],
  ['http://127.0.0.1?token=hunter2', /query/],
])('refuses the address %s', (url, message) => expectFailure(open({ url }), 'INVALID_USAGE', message))

it.each([
  [[], 'events'],
  [['db'], '..'],
  [[''], 'events'],
])('refuses the name %j %j', (namespace, name) =>
  expectFailure(open({ url: 'http://127.0.0.1' }, { table: { namespace, name } }), 'INVALID_USAGE', /names no table/),
)
