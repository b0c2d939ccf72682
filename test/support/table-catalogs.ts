// Iceberg catalogs on loopback that enforce what real ones do. Each is closed when the current test ends.
import { createHash, createHmac, randomUUID } from 'node:crypto'
import { onTestFinished, vi } from 'vitest'
import { withResolvers } from '../../src/base/concurrency.js'
import { parseJson, stringifyJson } from '../../src/records/json-text.js'
import { blankMetadata, encodeMetadata, idOf } from '../../src/tables/iceberg/metadata.js'
import { applyUpdates } from '../../src/tables/iceberg/updates.js'
import { QUICK_RETRY } from './stores/faults.js'
import { DROP, serve } from './stores/loopback.js'
import { s3Error, startS3 } from './stores/s3-server.js'

export const AWS_KEYS = { accessKeyId: 'AKIDTEST', secretAccessKey: 'not-a-secret', sessionToken: 'not-a-session' }

/** Puts `AWS_KEYS` and a region into the environment for the current test. */
export function useAwsKeys() {
  vi.stubEnv('AWS_PROFILE', undefined)
  vi.stubEnv('AWS_ACCESS_KEY_ID', AWS_KEYS.accessKeyId)
  vi.stubEnv('AWS_SECRET_ACCESS_KEY', AWS_KEYS.secretAccessKey)
  vi.stubEnv('AWS_SESSION_TOKEN', AWS_KEYS.sessionToken)
  vi.stubEnv('AWS_REGION', 'eu-west-1')
  onTestFinished(() => void vi.unstubAllEnvs())
}

const json = (value, status = 200) => ({
  status,
  headers: { 'content-type': 'application/json' },
  body: stringifyJson(value, -Infinity),
})

export const restError = (code, type, message = type) => json({ error: { code, type, message } }, code)

const sha256 = (data) => createHash('sha256').update(data).digest('hex')
const encodeStrictly = (text) =>
  encodeURIComponent(text).replace(/[!'()*]/g, (sign) => `%${sign.charCodeAt(0).toString(16).toUpperCase()}`)

/** Signature Version 4 from its description, without the SDK. All services but S3 encode the path a second time. */
function isSigned({ method, url, query, headers, body }, { service, region, keys = AWS_KEYS }) {
  const pattern = /^AWS4-HMAC-SHA256 Credential=([^,]+), SignedHeaders=([^,]+), Signature=(\w+)$/
  const [, credential, signed = '', signature] = pattern.exec(headers.authorization) ?? []
  const scope = [headers['x-amz-date']?.slice(0, 8), region, service, 'aws4_request']
  if (credential !== [keys.accessKeyId, ...scope].join('/') || !signed.split(';').includes('host')) return false
  const path = url.split('?')[0]
  const canonical = [
    method,
    service === 's3' ? path : path.split('/').map(encodeStrictly).join('/'),
    Object.keys(query)
      .sort()
      .map((name) => `${encodeStrictly(name)}=${encodeStrictly(query[name])}`)
      .join('&'),
    ...signed.split(';').map((name) => `${name}:${headers[name]}`),
    '',
    signed,
    sha256(body),
  ].join('\n')
  const text = ['AWS4-HMAC-SHA256', headers['x-amz-date'], scope.join('/'), sha256(canonical)].join('\n')
  const hmac = (key, data) => createHmac('sha256', key).update(data).digest()
  const expected = [...scope, text].reduce(hmac, `AWS4${keys.secretAccessKey}`).toString('hex')
  return signature === expected && headers['x-amz-security-token'] === keys.sessionToken
}

/** Each call of a hook applies to one commit request, in the order of the calls. */
function commitHooks() {
  const faults = []
  return {
    through: (commit) => (faults.shift() ?? ((next) => next()))(commit),
    hooks: {
      /** The commit takes effect, `afterwards` runs, and the connection drops. */
      dropCommitAnswer(afterwards = () => {}) {
        faults.push(async (next) => {
          await next()
          await afterwards()
          return DROP
        })
      },
      /** The request waits, even if its client goes away. `release` lets it in, and gives its answer's status. */
      holdCommit() {
        const [arrived, released, answered] = [withResolvers(), withResolvers(), withResolvers()]
        faults.push(async (next) => {
          arrived.resolve()
          await released.promise
          const answer = await next()
          answered.resolve(answer.status)
          return answer
        })
        const release = () => {
          released.resolve()
          return answered.promise
        }
        return { arrived: arrived.promise, release }
      },
    },
  }
}

/**
 * The strict S3 server, which takes only unexpired keys of its own making. Give `vend` to `startRestStandIn`.
 * `guard` is its interceptor, for a test that sets another.
 */
export async function startVendingS3({ clock = Date, lifeMs = 3_600_000, statesExpiry = true } = {}) {
  const server = await startS3()
  onTestFinished(server.close)
  const issued = new Map()
  const rejected = []
  function guard(request, next) {
    const keys = issued.get(/Credential=(\w+)/.exec(request.headers.authorization)?.[1])
    if (!keys || !isSigned(request, { service: 's3', region: 'eu-north-1', keys })) return s3Error(403, 'AccessDenied')
    if (clock.now() < keys.expiresAtMs) return next()
    rejected.push(request.method)
    return s3Error(400, 'ExpiredToken')
  }
  function vend(prefix) {
    const [accessKeyId, expiresAtMs] = [`VENDED${issued.size}`, clock.now() + lifeMs]
    const keys = { accessKeyId, secretAccessKey: randomUUID(), sessionToken: randomUUID(), expiresAtMs }
    issued.set(accessKeyId, keys)
    const config = {
      's3.access-key-id': accessKeyId,
      's3.secret-access-key': keys.secretAccessKey,
      's3.session-token': keys.sessionToken,
      's3.session-token-expires-at-ms': statesExpiry ? String(expiresAtMs) : undefined,
    }
    return {
      config: { 's3.endpoint': server.url, 's3.path-style-access': 'true', 'client.region': 'eu-north-1' },
      'storage-credentials': [{ prefix, config }],
    }
  }
  server.intercept(guard)
  return { ...server, guard, vend, issued, rejected }
}

const REQUIREMENTS = {
  'assert-table-uuid': (table, { uuid }) => table['table-uuid'] === uuid,
  'assert-ref-snapshot-id': (table, wanted) =>
    'snapshot-id' in wanted && idOf(table.refs[wanted.ref]?.['snapshot-id']) === idOf(wanted['snapshot-id']),
  'assert-current-schema-id': (table, wanted) => table['current-schema-id'] === wanted['current-schema-id'],
  'assert-default-spec-id': (table, wanted) => table['default-spec-id'] === wanted['default-spec-id'],
  'assert-last-assigned-field-id': (table, wanted) => table['last-column-id'] === wanted['last-assigned-field-id'],
  'assert-last-assigned-partition-id': (table, wanted) =>
    table['last-partition-id'] === wanted['last-assigned-partition-id'],
}

/**
 * A REST catalog that keeps metadata in memory, in `tables` by dotted name, and writes no file.
 *
 * It demands `token`, or tokens that it issues for `credential`, or a signature for `sigv4: { service, region }`.
 * `vend(location)` gives more members for a load's result. With `tableTokens`, a commit needs the token of a load.
 */
export async function startRestStandIn({
  warehouse = 'memory://test/warehouse',
  clock = Date,
  config = {},
  token,
  credential,
  tokenLifeMs = 3_600_000,
  tableTokens = false,
  sigv4,
  vend,
  needsLocation = false,
} = {}) {
  const [tables, namespaces, tokens] = [new Map(), new Map(), new Map()]
  const commits = []
  const { through, hooks } = commitHooks()
  const { prefix, 'namespace-separator': separator = '%1F' } = { ...config.defaults, ...config.overrides }
  const root = `/v1/${prefix ? `${prefix}/` : ''}namespaces`

  function issue(kind) {
    const issued = `${kind}-${randomUUID()}`
    tokens.set(issued, clock.now() + tokenLifeMs)
    return issued
  }

  function onToken({ body }) {
    const { grant_type, client_id, client_secret } = Object.fromEntries(new URLSearchParams(String(body)))
    if (grant_type !== 'client_credentials' || `${client_id}:${client_secret}` !== credential)
      return json({ error: 'invalid_client', error_description: `${client_secret} is wrong` }, 401)
    return json({ access_token: issue('catalog'), token_type: 'bearer', expires_in: tokenLifeMs / 1000 })
  }

  function refusalOf(request, isCommit) {
    if (sigv4) return isSigned(request, sigv4) ? undefined : json({ message: 'The signature does not match' }, 403)
    const given = request.headers.authorization?.replace(/^Bearer /, '')
    const kind = isCommit && tableTokens ? 'table' : credential && 'catalog'
    if (kind ? !(given?.startsWith(kind) && tokens.has(given)) : given !== token)
      return restError(401, 'NotAuthorizedException', `${given} is not valid`)
    return kind && clock.now() >= tokens.get(given) ? restError(419, 'AuthenticationTimeoutException') : undefined
  }

  function resultOf(name, more = {}) {
    const metadata = tables.get(name)
    const file = `${metadata.location}/metadata/${metadata['last-updated-ms']}.metadata.json`
    return json({ 'metadata-location': file, metadata: parseJson(String(encodeMetadata(metadata))), ...more })
  }

  function createNamespace({ namespace, properties }) {
    if (namespaces.has(namespace.join('.'))) return restError(409, 'AlreadyExistsException')
    if (namespace.length > 1 && !namespaces.has(namespace.slice(0, -1).join('.')))
      return restError(404, 'NoSuchNamespaceException')
    namespaces.set(namespace.join('.'), properties)
    return json({ namespace, properties })
  }

  function createTable(namespace, request) {
    const name = `${namespace}.${request.name}`
    if (tables.has(name)) return restError(409, 'AlreadyExistsException')
    if (needsLocation && !request.location)
      return restError(400, 'InvalidInputException', 'Location information cannot be null')
    const { 'format-version': _version, ...properties } = request.properties
    const location = request.location ?? `${warehouse}/${namespace}/${request.name}`
    tables.set(name, blankMetadata({ uuid: randomUUID(), location, properties }, clock.now()))
    return resultOf(name)
  }

  function commit(name, { requirements, updates }) {
    const base = tables.get(name)
    if (base === undefined) return restError(404, 'NoSuchTableException')
    const failed = requirements.find((wanted) => !REQUIREMENTS[wanted.type](base, wanted))
    if (failed) return restError(409, 'CommitFailedException', `${failed.type} failed`)
    if (updates.some(({ snapshot }) => snapshot?.['sequence-number'] <= base['last-sequence-number']))
      return restError(409, 'CommitFailedException', 'The sequence number is stale')
    if (updates.some((update) => update['snapshot-ids']?.length > 1)) return restError(400, 'IllegalArgumentException')
    tables.set(name, applyUpdates(base, undefined, updates, clock.now()).metadata)
    commits.push({ requirements, updates })
    return resultOf(name)
  }

  function load(name, { headers }) {
    if (!tables.has(name)) return restError(404, 'NoSuchTableException')
    const isAsked = headers['x-iceberg-access-delegation'] === 'vended-credentials'
    const more = isAsked ? vend?.(tables.get(name).location) : undefined
    return resultOf(name, { ...more, config: { ...more?.config, ...(tableTokens && { token: issue('table') }) } })
  }

  const server = await serve((request) => {
    const path = request.url.split('?')[0]
    if (path === '/v1/oauth/tokens') return onToken(request)
    if (path !== '/v1/config' && !path.startsWith(root)) return { status: 404, body: '<h1>Not Found</h1>' }
    const [, levels, collection, table] = path.slice(root.length).split('/')
    const isPost = request.method === 'POST'
    const refusal = refusalOf(request, isPost && table !== undefined)
    if (refusal) return refusal
    if (path === '/v1/config') return json({ defaults: {}, overrides: {}, ...config })
    const body = isPost ? parseJson(String(request.body)) : undefined
    if (levels === undefined) return createNamespace(body)
    const namespace = levels.split(separator).map(decodeURIComponent).join('.')
    if (!namespaces.has(namespace)) return restError(404, 'NoSuchNamespaceException')
    if (collection === undefined) return json({ properties: namespaces.get(namespace) })
    if (table === undefined) return createTable(namespace, body)
    const name = `${namespace}.${decodeURIComponent(table)}`
    return isPost ? through(() => commit(name, body)) : load(name, request)
  })
  onTestFinished(server.close)
  const signing = sigv4 && { sigv4: sigv4.service, region: sigv4.region }
  const options = { url: server.url, token, credential, ...signing, retry: QUICK_RETRY }
  return { ...server, ...hooks, options, tables, namespaces, tokens, commits }
}

const glueError = (type) => json({ __type: type, message: type }, 400)

/** Glue, which checks signatures and `VersionId`. It calls `useAwsKeys`. `tables` holds its entries by dotted name. */
export async function startGlueStandIn({ warehouse } = {}) {
  useAwsKeys()
  const [tables, databases] = [new Map(), new Map()]
  const commits = []
  const { through, hooks } = commitHooks()

  function update(request) {
    const name = `${request.DatabaseName}.${request.TableInput.Name}`
    const stored = tables.get(name)
    if (stored === undefined) return glueError('EntityNotFoundException')
    if ((request.VersionId ?? stored.VersionId) !== stored.VersionId)
      return glueError('ConcurrentModificationException')
    tables.set(name, { ...request.TableInput, VersionId: String(Number(stored.VersionId) + 1) })
    commits.push(request)
    return json({})
  }

  const actions = {
    GetDatabase: ({ Name }) =>
      databases.has(Name) ? json({ Database: databases.get(Name) }) : glueError('EntityNotFoundException'),
    CreateDatabase({ DatabaseInput }) {
      if (databases.has(DatabaseInput.Name)) return glueError('AlreadyExistsException')
      databases.set(DatabaseInput.Name, DatabaseInput)
      return json({})
    },
    GetTable({ DatabaseName, Name }) {
      const Table = tables.get(`${DatabaseName}.${Name}`)
      return Table ? json({ Table }) : glueError('EntityNotFoundException')
    },
    CreateTable({ DatabaseName, TableInput }) {
      const name = `${DatabaseName}.${TableInput.Name}`
      if (!databases.has(DatabaseName)) return glueError('EntityNotFoundException')
      if (tables.has(name)) return glueError('AlreadyExistsException')
      tables.set(name, { ...TableInput, VersionId: '0' })
      return json({})
    },
    UpdateTable: (request) => through(() => update(request)),
  }
  const server = await serve((request) =>
    isSigned(request, { service: 'glue', region: 'eu-west-1' })
      ? actions[request.headers['x-amz-target'].split('.')[1]](JSON.parse(request.body))
      : glueError('InvalidSignatureException'),
  )
  onTestFinished(server.close)
  const options = { url: 'glue', endpoint: server.url, warehouse, retry: QUICK_RETRY }
  return { ...server, ...hooks, options, tables, databases, commits }
}
