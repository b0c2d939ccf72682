import { expect, it } from 'vitest'
import { FAULTS, once } from '../../support/stores/faults.js'
import { forward } from '../../support/stores/loopback.js'
import { restError, startRestStandIn } from '../../support/table-catalogs.js'
import { appending, BY_DAY, commit, created, defining, expectFailure, LARGE_ID, open, snapshotIds } from './support.js'

const isCommit = ({ method, path }) => method === 'POST' && path.endsWith('/events')
const isLoad = ({ method, path }) => method === 'GET' && path.endsWith('/events')

it('takes its routes from the configuration, and encodes names', async () => {
  const config = { defaults: { prefix: 'no' }, overrides: { prefix: 'catalogs/a%7Cb', 'namespace-separator': '%2E' } }
  const server = await startRestStandIn({ config })
  const table = { namespace: ['a b', 'c/d+é'], name: '50%?#' }
  await created({ ...server.options, url: `${server.url}/`, warehouse: 's3://x/y z' }, { table })
  expect(server.requests.filter(({ path }) => path === '/v1/config')).toMatchObject([
    { query: { warehouse: 's3://x/y z' } },
  ])
  expect(server.requests.at(-1).url).toBe('/v1/catalogs/a%7Cb/namespaces/a%20b%2Ec%2Fd%2B%C3%A9/tables/50%25%3F%23')
  expect([...server.namespaces.keys()]).toEqual(['a b', 'a b.c/d+é'])
  const dotted = await open(server.options, { table: { namespace: ['a.b'], name: 'c' } })
  await expectFailure(dotted.load(), 'INVALID_USAGE', /would split the namespace "a.b"/)
})

it('moves to another host only without credentials', async () => {
  const other = await startRestStandIn()
  const config = { overrides: { uri: other.url } }
  await created((await startRestStandIn({ config, token: 'hunter2' })).options)
  expect(other.requests).toEqual([])
  await created((await startRestStandIn({ config })).options)
  expect(other.tables.size).toBe(1)
})

it('moves to another path on the same host', async () => {
  const config = {}
  const server = await startRestStandIn({ config, token: 'hunter2' })
  config.overrides = { uri: `${server.url}/moved/` }
  server.intercept((request, next) =>
    request.url.startsWith('/moved/') ? forward(server.port, { ...request, url: request.url.slice(6) }) : next(),
  )
  await created(server.options)
  expect(server.requests.at(-2).url).toBe('/moved/v1/namespaces/db/tables/events')
})

it('follows no redirect', async () => {
  const [server, other] = [await startRestStandIn({ token: 'hunter2' }), await startRestStandIn()]
  server.intercept(() => ({ status: 307, headers: { location: `${other.url}/v1/config?key=hunter2` } }))
  await expectFailure((await open(server.options)).load(), 'MISCONFIGURED', /redirected to http:.*final address/)
  expect(other.requests).toEqual([])
})

it('does not take a wrong address for a missing table', async () => {
  const server = await startRestStandIn()
  await expectFailure((await open({ url: `${server.url}/api` })).load(), 'MISCONFIGURED', /404.*ends before \/v1/)
  for (const answer of [{ status: 404, body: 'no' }, restError(404, 'NoSuchWarehouseException'), { body: '<p>' }]) {
    server.intercept(once(isLoad, () => answer))
    await expectFailure((await open(server.options)).load(), 'MISCONFIGURED', /Check the catalog's address/)
  }
})

it("puts a new table in its namespace's location if the catalog chooses none", async () => {
  const server = await startRestStandIn({ needsLocation: true })
  await expectFailure(created(server.options), 'MISCONFIGURED', /Give the namespace a location/)
  server.namespaces.set('db', { location: 'memory://lake/db/' })
  await created(server.options)
  expect(server.tables.get('db.events').location).toBe('memory://lake/db/events')
})

it('asserts what each kind of commit depends on', async () => {
  const server = await startRestStandIn()
  const catalog = await created(server.options)
  await commit(catalog, (base) => [...defining()(base), ...BY_DAY])
  for (const id of [1, 2, LARGE_ID]) await commit(catalog, appending(id))
  const stored = server.tables.get('db.events')
  server.tables.set('db.events', { ...stored, refs: { ...stored.refs, v1: { type: 'tag', 'snapshot-id': LARGE_ID } } })
  expect(await commit(catalog, () => [{ action: 'remove-snapshots', 'snapshot-ids': [1, 2] }])).toBe(true)

  const identity = { type: 'assert-table-uuid', uuid: stored['table-uuid'] }
  const ref = (name, id) => ({ type: 'assert-ref-snapshot-id', ref: name, 'snapshot-id': id })
  const layout = (id) => [
    { type: 'assert-current-schema-id', 'current-schema-id': id },
    { type: 'assert-default-spec-id', 'default-spec-id': id },
  ]
  expect(server.commits[0].requirements).toEqual([
    identity,
    ref('main', null),
    ...layout(0),
    { type: 'assert-last-assigned-field-id', 'last-assigned-field-id': 0 },
    { type: 'assert-last-assigned-partition-id', 'last-assigned-partition-id': 999 },
  ])
  expect(server.commits[2].requirements).toEqual([identity, ref('main', 1), ...layout(1)])
  expect(server.commits[4]).toEqual({
    requirements: [identity, ref('main', LARGE_ID), ref('v1', LARGE_ID), ...layout(1)],
    updates: [1, 2].map((id) => ({ action: 'remove-snapshots', 'snapshot-ids': [id] })),
  })
})

it.each(Object.keys(FAULTS))('commits once despite %s', async (fault) => {
  const server = await startRestStandIn()
  const catalog = await created(server.options)
  server.intercept(once(isCommit, FAULTS[fault]))
  expect(await commit(catalog, appending(1))).toBe(!fault.includes('answer'))
  expect(await snapshotIds(catalog)).toEqual(['1'])
})

it('sends a commit again after a time-out, and the late original is refused', async () => {
  const server = await startRestStandIn()
  const catalog = await created({ ...server.options, retry: { ...server.options.retry, timeout: '1 s' } })
  const held = server.holdCommit()
  expect(await commit(catalog, appending(1))).toBe(true)
  expect(await held.release()).toBe(409)
})

it.each([
  [restError(500, 'CommitStateUnknownException'), 'UNAVAILABLE', /CommitStateUnknown.*tried 8 times/],
  [restError(400, 'ValidationException', 'no such column'), 'IO_ERROR', /ValidationException: no such column/],
  [{ body: '<h1>Sign in</h1>' }, 'MISCONFIGURED', /not that of an Iceberg REST catalog/],
])('fails a commit that is neither applied nor in conflict: %#', async (answer, code, message) => {
  const server = await startRestStandIn()
  const catalog = await created(server.options)
  server.intercept((request, next) => (isCommit(request) ? answer : next()))
  await expectFailure(commit(catalog, appending(1)), code, message)
})

it('refuses a table of which it would have to hide a part', async () => {
  const vend = () => ({ 'read-restrictions': { 'required-row-filter': { type: 'is-null', term: 'id' } } })
  await expectFailure(created((await startRestStandIn({ vend })).options), 'ACCESS_DENIED', /be hidden/)
})
