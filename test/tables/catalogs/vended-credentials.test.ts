import { randomBytes } from 'node:crypto'
import { afterEach, expect, it, onTestFinished, vi } from 'vitest'
import { memoryFileSystem } from '../../../filesystems/memory/index.js'
import { systemClock } from '../../../src/base/clock.js'
import { MiB } from '../../../src/base/units.js'
import { readAll } from '../../../src/io/files.js'
import { fileSystemFor } from '../../../src/registry/locations.js'
import { covers, grantsOf } from '../../../src/tables/iceberg/catalogs/rest/vended/grants.js'
import { manualClock } from '../../support/memory.js'
import { gcsError, startGcs } from '../../support/stores/gcs-server.js'
import { serve } from '../../support/stores/loopback.js'
import { s3Error } from '../../support/stores/s3-server.js'
import { startRestStandIn, startVendingS3 } from '../../support/table-catalogs.js'
import { appending, created, expectFailure, snapshotIds } from './support.js'

const MINUTE_MS = 60_000
const FILE = 's3://bucket/db/events/data/a'
const BYTES = Buffer.from('abc')

afterEach(() => void vi.unstubAllEnvs())

async function setUp(statesExpiry) {
  const clock = manualClock()
  const s3 = await startVendingS3({ clock, statesExpiry })
  const lake = { warehouse: 's3://bucket', vend: s3.vend }
  const server = await startRestStandIn({ ...lake, clock, credential: 'me:hunter2', tokenLifeMs: 90 * MINUTE_MS })
  const catalog = await created(
    { ...server.options, retry: { ...server.options.retry, clock: systemClock } },
    { clock },
  )
  return { clock, s3, server, catalog, fileSystem: await catalog.fileSystemOf(FILE) }
}

it.each([true, false])(
  'outlives its credentials in an upload, then its token (expiry stated: %s)',
  async (isStated) => {
    vi.stubEnv('MILLRACE_PART_SIZE', '5 MiB')
    const { clock, s3, server, catalog, fileSystem } = await setUp(isStated)
    expect(catalog.vendsCredentials).toBe(true)
    const [base, content] = [await catalog.load(), randomBytes(16 * MiB)]
    const stream = await fileSystem.writer.open(FILE, 's3://bucket/db/events/data/.a')
    await stream.write(content.subarray(0, 6 * MiB))
    await stream.persist()
    expect([...s3.uploads.values()][0].parts.size).toBe(1)

    await clock.advance(61 * MINUTE_MS)
    await stream.write(content.subarray(6 * MiB))
    const handle = await stream.closeForCommit()
    await fileSystem.writer.commit(handle)
    await clock.advance(30 * MINUTE_MS)
    expect(await catalog.commit(base, appending(1)(base))).toBe(true)

    expect(content.equals(await readAll(fileSystem, await fileSystem.stat(FILE)))).toBe(true)
    expect(s3.rejected.length === 0).toBe(isStated)
    // Two loads, and one renewal for all parts.
    expect([s3.issued.size, server.tokens.size]).toEqual([3, 2])
    expect(await snapshotIds(catalog)).toEqual(['1'])
    expect(await catalog.fileSystemOf(FILE.replace('s3:', 's3a:'))).toBe(fileSystem)
    expect(JSON.stringify(handle)).not.toContain('VENDED')
  },
)

it('renews after the nameless rejection of a HEAD request, and in a read', async () => {
  const { clock, s3, fileSystem } = await setUp(false)
  await fileSystem.create(FILE, BYTES)
  await clock.advance(61 * MINUTE_MS)
  const file = await fileSystem.stat(FILE)
  await clock.advance(61 * MINUTE_MS)
  expect(BYTES.equals(await readAll(fileSystem, file))).toBe(true)
  expect(s3.rejected).toEqual(['HEAD', 'GET'])
})

it('gives up after one renewal if access is really denied', async () => {
  const { s3, fileSystem } = await setUp(true)
  s3.intercept(() => s3Error(403, 'AccessDenied'))
  await expectFailure(fileSystem.create(FILE, BYTES), 'ACCESS_DENIED', /AccessDenied/, 'VENDED')
  expect(s3.requests).toHaveLength(2)
})

it('goes on while the catalog is down, until the credentials expire', async () => {
  const { clock, server, fileSystem } = await setUp(true)
  server.intercept(() => ({ status: 503 }))
  await clock.advance(56 * MINUTE_MS)
  await fileSystem.create(FILE, BYTES)
  await clock.advance(5 * MINUTE_MS)
  await expectFailure(fileSystem.stat(FILE), 'UNAVAILABLE', /the catalog failed/)
})

it("uses vended keys whatever the environment says of the user's own", async () => {
  vi.stubEnv('MILLRACE_S3_ANONYMOUS', 'true')
  await (await setUp(true)).fileSystem.create(FILE, BYTES)
})

it("prefers the user's store, and without either uses the usual one", async () => {
  const vend = vi.fn()
  const [{ options }, fileSystem] = [await startRestStandIn({ vend }), memoryFileSystem()]
  const own = await created(options, { fileSystem })
  expect([await own.fileSystemOf(FILE), own.vendsCredentials, vend.mock.calls]).toEqual([fileSystem, false, []])
  const usual = await created(options)
  expect(await usual.fileSystemOf('file:/tmp/a')).toBe(await fileSystemFor('/tmp/a'))
  expect(usual.vendsCredentials).toBe(false)
})

it('refuses remote signing', async () => {
  const { options } = await startRestStandIn({ vend: () => ({ config: { 's3.remote-signing-enabled': 'true' } }) })
  await expectFailure((await created(options)).fileSystemOf(FILE), 'MISCONFIGURED', /remote signing/)
})

it('chooses the longest prefix, and then the configuration', () => {
  const keys = (secret) => ({ 's3.access-key-id': 'id', 's3.secret-access-key': secret })
  const grants = grantsOf({ ...keys('config'), 's3.session-token': 'other', 'adls.sas-token.lake': 'sas' }, [
    { prefix: 's3://b', config: keys('bucket') },
    { prefix: 's3a://b/t/', config: keys('table') },
  ])
  const paths = ['s3://b/t/a', 's3://b/t', 's3://b/t2/a', 's3://c/a', 'gs://b/t', 'abfss://c@lake/a', 'abfss://c@x/a']
  const secrets = paths.map((path) => grants.find((grant) => covers(grant, path))?.secret)
  expect(secrets).toEqual(['table', 'table', 'bucket', 'config', undefined, 'sas', undefined])
  expect(grants[0].properties['s3.session-token']).toBe('')
})

/** Writes three times, while the store takes only the newest secret: at once, near its expiry, and once it is revoked. */
async function expectRenewals(store, { folder, configOf, secretOf, refusal }) {
  onTestFinished(store.close)
  const clock = manualClock()
  let newest = 0
  const vend = () => ({ config: configOf(`secret${++newest}`, String(clock.now() + 60 * MINUTE_MS)) })
  store.intercept((request, next) => (secretOf(request) === `secret${newest}` ? next() : refusal))
  const catalog = await created((await startRestStandIn({ vend })).options, { clock })
  const fileSystem = await catalog.fileSystemOf(folder)
  await fileSystem.create(`${folder}/a`, BYTES)
  await clock.advance(56 * MINUTE_MS)
  await fileSystem.create(`${folder}/b`, BYTES)
  newest++
  await fileSystem.create(`${folder}/c`, BYTES)
  expect(store.requests.map(secretOf)).toEqual(['secret1', 'secret2', 'secret2', 'secret4'])
}

it('renews tokens for GCS', async () => {
  const gcs = await startGcs()
  await expectRenewals(gcs, {
    folder: 'gs://bucket/t',
    configOf: (token, end) => ({
      'gcs.service.host': gcs.url,
      'gcs.oauth2.token': token,
      'gcs.oauth2.token-expires-at': end,
    }),
    secretOf: ({ headers }) => headers.authorization.replace('Bearer ', ''),
    refusal: gcsError(401, 'Invalid Credentials'),
  })
})

it('renews signatures for Azure', async () => {
  const azure = await serve(() => ({ status: 201, headers: { etag: '"1"' } }))
  vi.stubEnv('AZURE_STORAGE_SERVICE_ENDPOINT', `${azure.url}/lake`)
  const host = 'lake.dfs.core.windows.net'
  await expectRenewals(azure, {
    folder: `abfss://container@${host}/t`,
    configOf: (secret, end) => ({
      [`adls.sas-token.${host}`]: `sig=${secret}`,
      [`adls.sas-token-expires-at-ms.${host}`]: end,
    }),
    secretOf: ({ query }) => query.sig,
    refusal: { status: 403, headers: { 'x-ms-error-code': 'AuthenticationFailed' } },
  })
})
