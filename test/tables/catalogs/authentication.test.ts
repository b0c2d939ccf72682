import { writeFileSync } from 'node:fs'
import { afterEach, expect, it, vi } from 'vitest'
import { signingOf } from '../../../src/tables/iceberg/catalogs/rest/client.js'
import { manualClock } from '../../support/memory.js'
import { AWS_KEYS, startRestStandIn, useAwsKeys } from '../../support/table-catalogs.js'
import { tempFolder } from '../../support/temp.js'
import { appending, commit, created, expectFailure, open } from './support.js'

const MINUTE_MS = 60_000
const countOf = (server, ending) => server.requests.filter(({ path }) => path.endsWith(ending)).length

afterEach(() => void vi.unstubAllEnvs())

it('sends a token from an option, a function or the environment', async () => {
  const { url } = await startRestStandIn({ token: 'right' })
  await expectFailure(created({ url }), 'ACCESS_DENIED', /HTTP 401.*ICEBERG_TOKEN/)
  vi.stubEnv('ICEBERG_TOKEN', 'hunter2')
  await expectFailure(created({ url }), 'ACCESS_DENIED', /\*\*\* is not valid/)
  await created({ url, token: 'right' })
  const tokens = ['stale']
  await created({ url, token: async () => tokens.pop() ?? 'right' })
  await expectFailure(created({ url, token: 'hunter2\nmore' }), 'MISCONFIGURED', /header cannot hold/)
  vi.stubEnv('ICEBERG_TOKEN', 'right')
  await created({ url })
})

it('reads a token file for each request', async () => {
  const [{ url }, file] = [await startRestStandIn({ token: 'right' }), `${tempFolder()}/token`]
  vi.stubEnv('ICEBERG_TOKEN_FILE', file)
  const catalog = await open({ url })
  await expectFailure(catalog.load(), 'MISCONFIGURED', /ENOENT.*ICEBERG_TOKEN_FILE/)
  writeFileSync(file, 'hunter2\n')
  await expectFailure(catalog.load(), 'ACCESS_DENIED', /401/)
  writeFileSync(file, 'right\n')
  expect(await catalog.load()).toBeUndefined()
})

it('renews an OAuth2 token before it expires', async () => {
  const clock = manualClock()
  const server = await startRestStandIn({ clock, credential: 'me:a:b &c' })
  const catalog = await created(server.options, { clock })
  await clock.advance(54 * MINUTE_MS)
  await catalog.load()
  expect(countOf(server, '/tokens')).toBe(1)
  await clock.advance(2 * MINUTE_MS)
  await catalog.load()
  expect(countOf(server, '/tokens')).toBe(2)
})

it.each([
  [401, (tokens) => tokens.clear()],
  [419, (tokens) => tokens.set([...tokens.keys()][0], 0)],
])('renews an OAuth2 token once after %i', async (status, revoke) => {
  const server = await startRestStandIn({ credential: 'me:hunter2' })
  const catalog = await created(server.options)
  const base = await catalog.load()
  revoke(server.tokens)
  expect(await catalog.commit(base, appending(1)(base))).toBe(true)
  server.intercept((request, next) => (request.path.endsWith('/tokens') ? next() : { status }))
  await expectFailure(catalog.load(), 'ACCESS_DENIED', /access is denied/)
  expect(countOf(server, '/tokens')).toBe(3)
})

it('gets tokens from another server, with a scope', async () => {
  const [server, issuer] = [await startRestStandIn({ token: 'issued' }), await startRestStandIn()]
  const forms = []
  issuer.intercept(({ body }) => forms.push(String(body)) && { body: '{"access_token":"issued"}' })
  const file = `${tempFolder()}/credential`
  writeFileSync(file, 'me:hunter2\n')
  vi.stubEnv('ICEBERG_CREDENTIAL_FILE', file)
  vi.stubEnv('ICEBERG_OAUTH_URL', `${issuer.url}/token`)
  vi.stubEnv('ICEBERG_OAUTH_SCOPE', 'PRINCIPAL_ROLE:ALL')
  await created({ url: server.url })
  expect(forms).toEqual(['grant_type=client_credentials&client_id=me&client_secret=hunter2&scope=PRINCIPAL_ROLE%3AALL'])
})

it('does not quote client credentials that are refused', async () => {
  const { url } = await startRestStandIn({ credential: 'me:right' })
  await expectFailure(created({ url, credential: 'me:hunter2' }), 'ACCESS_DENIED', /invalid_client.*ICEBERG_CREDENTIAL/)
  const oauthUrl = url.replace('//', '//me:hunter2@')
  await expectFailure(created({ url, credential: 'me:right', oauthUrl }), 'INVALID_USAGE', /oauthUrl.*password/)
})

it("commits with the table's own token, and loads a new one when it has expired", async () => {
  const clock = manualClock()
  const server = await startRestStandIn({ clock, credential: 'me:hunter2', tableTokens: true })
  const catalog = await created(server.options, { clock })
  expect(await commit(catalog, appending(1))).toBe(true)
  const base = await catalog.load()
  await clock.advance(61 * MINUTE_MS)
  expect(await catalog.commit(base, appending(2)(base))).toBe(true)
})

it("signs requests with the credentials of AWS's chain", async () => {
  useAwsKeys()
  const warehouse = 'arn:aws:s3tables:eu-west-1:1:bucket/lake'
  const config = { overrides: { prefix: encodeURIComponent(warehouse) } }
  const { url } = await startRestStandIn({ config, sigv4: { service: 's3tables', region: 'eu-west-1' } })
  const options = { url, warehouse, sigv4: 's3tables' }
  const catalog = await created(options, { table: { namespace: ['a b', "c'(é)"], name: 'events' } })
  expect(await commit(catalog, appending(1))).toBe(true)
  await expectFailure(created({ ...options, region: 'us-east-1' }), 'ACCESS_DENIED', /signature/, AWS_KEYS.sessionToken)
})

it.each([
  ['https://glue.eu-west-1.amazonaws.com/iceberg', { service: 'glue', region: 'eu-west-1' }],
  ['https://s3tables.cn-north-1.amazonaws.com.cn/iceberg', { service: 's3tables', region: 'cn-north-1' }],
  ['https://vpce-1.glue.us-east-2.vpce.amazonaws.com/iceberg', { service: 'glue', region: 'us-east-2' }],
  ['https://polaris-1.eu-west-1.elb.amazonaws.com', undefined],
  ['https://glue.eu-west-1.amazonaws.com.example', undefined],
])('tells from the host how to sign for %s', (url, signing) => expect(signingOf({ url })).toEqual(signing))
