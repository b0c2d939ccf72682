// Test stores on the real servers, each behind a proxy of its own that enforces the rules which the server ignores.
import { BlobServiceClient } from '@azure/storage-blob'
import { azureFileSystem } from '../../../filesystems/azure/index.js'
import { hdfsFileSystem } from '../../../filesystems/hdfs/index.js'
import { SerialQueue } from '../../../src/base/concurrency.js'
import { randomId } from '../../../src/base/random.js'
import { collect } from '../../../src/testing/contracts/check.js'
import { gcsClient, S3_KEYS, s3Client } from '../../support/stores/clients.js'
import { QUICK_RETRY } from '../../support/stores/faults.js'
import { gcsError } from '../../support/stores/gcs-server.js'
import { forward, serve } from '../../support/stores/loopback.js'
import { isComplete, s3Error } from '../../support/stores/s3-server.js'
import { azuriteConnectionString, startAzurite, startFakeGcs, startHdfs, startMoto } from './store-servers.mjs'

/** Conditional writes are atomic on the real services. Here they are so because changes take turns. */
function serveInTurns(handle) {
  const turns = new SerialQueue()
  return serve((request) =>
    ['GET', 'HEAD'].includes(request.method) ? handle(request) : turns.run(() => handle(request)),
  )
}

export async function motoStore({ port }, options = {}) {
  const bucket = `b${randomId()}`
  await forward(port, { method: 'PUT', url: `/${bucket}` })
  const ended = new Set()
  const server = await serveInTurns(async (request) => {
    const { uploadId } = request.query
    if (ended.has(uploadId)) return s3Error(404, 'NoSuchUpload')
    const answer = await forward(port, request)
    if (uploadId && answer.status < 300 && (isComplete(request) || request.method === 'DELETE')) ended.add(uploadId)
    return answer.status >= 500 && ended.has(uploadId) ? s3Error(404, 'NoSuchUpload') : answer
  })
  return {
    server,
    root: `s3://${bucket}/root`,
    env: {
      AWS_ENDPOINT_URL: server.url,
      AWS_REGION: 'us-east-1',
      AWS_ACCESS_KEY_ID: S3_KEYS.accessKeyId,
      AWS_SECRET_ACCESS_KEY: S3_KEYS.secretAccessKey,
    },
    connect: (more = {}) => s3Client(server.url, { ...options, ...more }),
    hiddenLeftovers: async () =>
      String((await forward(port, { method: 'GET', url: `/${bucket}?uploads` })).body).match(/<UploadId>[^<]+/g) ?? [],
    dispose: server.close,
  }
}

async function checkGcsRules(port, { method, url, query, body }) {
  const [, bucket, name, action, other] = /\/b\/([^/]+)\/o\/([^/?]+)\/(compose|rewriteTo)\/?([^?]*)/.exec(url) ?? []
  if (method !== 'POST' || action === undefined) return undefined
  const find = async (resource) => {
    const answer = await forward(port, { method: 'GET', url: `/storage/v1/${resource}` })
    return answer.status === 200 ? JSON.parse(answer.body) : undefined
  }
  const named = `b/${bucket}/o/${name}`
  const sources = JSON.parse(body).sourceObjects ?? [
    { name: decodeURIComponent(name), generation: query.sourceGeneration },
  ]
  for (const source of sources) {
    const found = await find(`b/${bucket}/o/${encodeURIComponent(source.name)}`)
    if (found?.generation !== source.generation) return gcsError(404, 'No such object.')
  }
  if (query.ifGenerationMatch === '0' && (await find(other || named))) return gcsError(412, 'A precondition failed.')
}

export async function createGcsBucket(port) {
  const name = `b${randomId()}`
  const headers = { 'content-type': 'application/json' }
  await forward(port, { method: 'POST', url: '/storage/v1/b', headers, body: Buffer.from(JSON.stringify({ name })) })
  return name
}

export async function fakeGcsStore({ port }, options = {}) {
  const bucket = await createGcsBucket(port)
  const server = await serveInTurns(async (request) => (await checkGcsRules(port, request)) ?? forward(port, request))
  return {
    server,
    root: `gs://${bucket}/root`,
    env: { STORAGE_EMULATOR_HOST: server.url },
    connect: (more = {}) => gcsClient(server.url, { ...options, ...more }),
    dispose: server.close,
  }
}

async function azuriteStore({ port, url }, { containerName = `c${randomId()}`, ...options } = {}) {
  const service = BlobServiceClient.fromConnectionString(azuriteConnectionString(url))
  const container = service.getContainerClient(containerName)
  await container.deleteIfExists()
  await container.create()
  const server = await serveInTurns((request) => forward(port, request))
  const connectionString = azuriteConnectionString(server.url)
  const names = async (options) => (await collect(container.listBlobsFlat(options))).map(({ name }) => name)
  return {
    server,
    container,
    root: `az://${container.containerName}/root`,
    env: { AZURE_STORAGE_CONNECTION_STRING: connectionString },
    connect: (more = {}) => azureFileSystem({ connectionString, retry: QUICK_RETRY, ...options, ...more }),
    hiddenLeftovers: async () => {
      const committed = await names({})
      return (await names({ includeUncommitedBlobs: true })).filter((name) => !committed.includes(name))
    },
    dispose: server.close,
  }
}

async function hdfsStore({ port, dataNodePort }, options = {}) {
  // Redirects are bent back to the proxy, so that it sees the DataNode's requests too.
  const server = await serve(async (request) => {
    const answer = await forward('namenoderpcaddress' in request.query ? dataNodePort : port, request)
    if (answer.status === 307) answer.headers.location = answer.headers.location.replace(/^http:\/\/[^/]+/, server.url)
    return answer
  })
  return {
    server,
    root: `webhdfs://127.0.0.1:${server.port}/${randomId()}/root`,
    env: { HADOOP_USER_NAME: 'hdfs' },
    connect: (more = {}) => hdfsFileSystem({ user: 'hdfs', retry: QUICK_RETRY, ...options, ...more }),
    dispose: server.close,
  }
}

/** `create(await start())` gives a `TestStore`, with the `env` that points the command line at it. */
export const REAL_STORES = {
  s3: { start: startMoto, create: motoStore },
  gcs: { start: startFakeGcs, create: fakeGcsStore },
  azure: { start: startAzurite, create: azuriteStore },
  hdfs: { start: startHdfs, create: hdfsStore },
}
