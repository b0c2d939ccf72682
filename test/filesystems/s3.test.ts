import { readdirSync, readFileSync } from 'node:fs'
import { S3Client, UploadPartCommand } from '@aws-sdk/client-s3'
import { afterEach, describe, expect, it, vi } from 'vitest'
import { downloadFiles, s3FileSystem } from '../../filesystems/s3/index.js'
import { MiB } from '../../src/base/units.js'
import { allFiles, collect, patternedBytes } from '../../src/testing/contracts/check.js'
import { S3_KEYS, strictS3 } from '../support/stores/clients.js'
import { FAULTS, once } from '../support/stores/faults.js'
import { isComplete, s3Error } from '../support/stores/s3-server.js'
import { expectOnly, saved, useStore } from '../support/stores/store-checks.js'
import { tempFolder } from '../support/temp.js'

const TARGET = 's3://bucket/root/out'
const scratch = (epoch, stream = 1) => `s3://bucket/root/_w/${epoch}/.${stream}`
const [PART, OTHER_PART, KILOBYTE] = [5 * MiB, 5 * MiB, 1000].map(patternedBytes)
const sdkClient = ({ url }) =>
  new S3Client({ endpoint: url, region: 'us-east-1', credentials: S3_KEYS, forcePathStyle: true, maxAttempts: 1 })

async function written(writer, ...chunks) {
  const stream = await writer.open(TARGET, scratch(1))
  for (const chunk of chunks) await stream.write(chunk)
  return stream
}

const isClaim = ({ method, path }) => method === 'PUT' && path.endsWith('.claim')

const publish = async (writer, ...chunks) => writer.commit(await (await written(writer, ...chunks)).closeForCommit())

function stubEnvironment(variables) {
  for (const name of Object.keys(process.env)) if (name.startsWith('AWS_')) vi.stubEnv(name, undefined)
  const none = `${tempFolder()}/none`
  const closed = { AWS_EC2_METADATA_DISABLED: 'true', AWS_CONFIG_FILE: none, AWS_SHARED_CREDENTIALS_FILE: none }
  for (const [name, value] of Object.entries({ ...closed, ...variables })) vi.stubEnv(name, value)
}

afterEach(() => vi.unstubAllEnvs())

describe('the S3 writer', () => {
  it('restores a part and a 1 KB tail twice from one checkpoint', async () => {
    const store = await useStore(strictS3())
    const handle = saved(await (await written(store.connect().writer, PART, KILOBYTE)).persist())
    const crashed = await store.connect().writer.recover(handle, scratch(2))
    await crashed.write(PART)
    await crashed.persist()
    const { writer } = store.connect()
    for (const epoch of [1, 2]) await writer.sweep(`${store.root}/_w/${epoch}`, [handle])
    const stream = await writer.recover(handle, scratch(3))
    await stream.write(KILOBYTE)
    const closed = await stream.closeForCommit()
    await writer.commit(closed)
    await writer.release(handle, closed)
    await expectOnly(store, PART, KILOBYTE, KILOBYTE)
  })

  it('keeps parts equal across a crash, even if the setting changes', async () => {
    const store = await useStore(strictS3({ equalParts: true, partSize: '6 MiB' }, { equalParts: true }))
    const first = await written(store.connect().writer, PART)
    const older = await first.persist()
    await first.write(OTHER_PART)
    const handle = saved(await first.persist())
    const { writer } = store.connect({ partSize: '5 MiB' })
    await writer.release(older, handle)
    const stream = await writer.recover(handle, scratch(2))
    await stream.write(PART)
    const closed = await stream.closeForCommit()
    await writer.commit(closed)
    await writer.release(handle, closed)
    await expectOnly(store, PART, OTHER_PART, PART)
  })

  it.each([
    ['an error in the body', { ...s3Error(200, 'InternalError') }],
    ['nothing but white space', { body: ' \n ' }],
    ['an empty body', {}],
  ])('completes again after a 200 with %s', async (_name, answer) => {
    const store = await useStore(strictS3())
    store.server.intercept(once(isComplete, () => answer))
    await publish(store.connect().writer, PART)
    expect(store.server.requests.filter(isComplete)).toHaveLength(2)
    await expectOnly(store, PART)
  })

  it('never counts a 200 with an error as success', async () => {
    const { server, connect } = await useStore(strictS3())
    server.intercept((request, next) => (isComplete(request) ? s3Error(200, 'InternalError') : next()))
    await expect(publish(connect().writer, PART)).rejects.toMatchObject({ code: 'UNAVAILABLE' })
    expect(server.uploads.size).toBe(1)
  })

  it('aborts the upload whose ID was lost with an answer', async () => {
    const store = await useStore(strictS3())
    store.server.intercept(once(({ query }) => 'uploads' in query, FAULTS['a lost answer']))
    await publish(store.connect().writer, PART)
    await expectOnly(store, PART)
  })

  it('can still sweep an upload whose writer stalled while its successor swept', async () => {
    const store = await useStore(strictS3())
    const sweep = () => store.connect().writer.sweep(`${store.root}/_w/1`, [])
    store.server.intercept(once(isClaim, (_request, next) => sweep().then(next)))
    await (await written(store.connect().writer, PART)).persist()
    await sweep()
    expect([await store.hiddenLeftovers(), [...store.server.objects.keys()]]).toEqual([[], []])
  })

  it('sweeps an upload that a stale writer begins just before its marker is deleted', async () => {
    const store = await useStore(strictS3())
    let [begun, swept, resume] = []
    const isMarkerDeleted = ({ method, path }) => method === 'DELETE' && path.endsWith('.upload')
    const letStaleWriterGoOn = once(isMarkerDeleted, async (_request, next) => {
      resume()
      await begun
      return next()
    })
    const stall = once(isClaim, (_request, next) => {
      swept = store.connect().writer.sweep(`${store.root}/_w/1`, [])
      return new Promise((resolve) => (resume = resolve)).then(next)
    })
    store.server.intercept((request, next) => stall(request, () => letStaleWriterGoOn(request, next)))
    begun = written(store.connect().writer, PART).then((stream) => stream.persist())
    await begun
    await swept
    expect([await store.hiddenLeftovers(), [...store.server.objects.keys()]]).toEqual([[], []])
  })

  it('commits the right bytes when an old writer replaces a part in the middle of the commit', async () => {
    const store = await useStore(strictS3())
    const stale = await written(store.connect().writer, PART)
    const { writer } = store.connect()
    const stream = await writer.recover(saved(await stale.persist()), scratch(2))
    await stream.write(OTHER_PART)
    const closed = await stream.closeForCommit()
    store.server.intercept(
      once(isComplete, async (_request, next) => {
        await stale.write(PART)
        await stale.persist()
        return next()
      }),
    )
    await writer.commit(closed)
    expect(store.server.requests.filter(isComplete)).toHaveLength(2)
    await expectOnly(store, PART, OTHER_PART)
  })

  it('accepts a late copy of its own part, and no other bytes', async () => {
    const store = await useStore(strictS3())
    const { writer } = store.connect()
    const closed = await (await written(writer, PART)).closeForCommit()
    const [UploadId] = store.server.uploads.keys()
    const replace = (Body) =>
      sdkClient(store.server).send(
        new UploadPartCommand({ Bucket: 'bucket', Key: 'root/out', UploadId, PartNumber: 1, Body }),
      )
    await replace(OTHER_PART)
    await expect(writer.commit(closed)).rejects.toMatchObject({ code: 'STAGED_DATA_LOST' })
    await replace(PART)
    await writer.commit(closed)
    await expectOnly(store, PART)
  })

  it('says that a lifecycle rule may have aborted the upload, and how to go on', async () => {
    const { server, connect } = await useStore(strictS3())
    const { writer } = connect()
    const stream = await written(writer, PART)
    const [handle, closed] = [await stream.persist(), await stream.closeForCommit()]
    server.uploads.clear()
    const message = expect.stringMatching(/upload was aborted: a lifecycle rule.*new destination/)
    await expect(writer.recover(handle, scratch(2))).rejects.toMatchObject({ code: 'STAGED_DATA_LOST', message })
    await expect(writer.commit(closed)).rejects.toMatchObject({ code: 'STAGED_DATA_LOST', message })
  })

  it('does not publish a staged piece that was damaged', async () => {
    const { server, connect } = await useStore(strictS3())
    const closed = await (await written(connect().writer, patternedBytes(20_000, 1))).closeForCommit()
    for (const { content } of server.objects.values()) content[5] ^= 1
    await expect(connect().writer.commit(closed)).rejects.toMatchObject({ code: 'STAGED_DATA_LOST' })
  })

  it('stores each byte of a growing tail once, and keeps the handle short', async () => {
    const store = await useStore(strictS3())
    const { writer } = store.connect()
    const stream = await written(writer)
    const chunks = Array.from({ length: 70 }, (_, index) => patternedBytes(100, index))
    let handle = await stream.persist()
    for (const [index, chunk] of chunks.entries()) {
      await stream.write(chunk)
      if (index % 2 === 0) await stream.spill()
      const older = handle
      handle = await stream.persist()
      await writer.release(older, handle)
      if (index === 31) expect(store.server.requests.map(({ sizeBytes }) => sizeBytes)).toEqual(Array(32).fill(100))
    }
    expect(handle.tail).toHaveLength(8)
    await stream.write(PART)
    const closed = await stream.closeForCommit()
    await writer.commit(closed)
    await writer.release(handle, closed)
    await expectOnly(store, ...chunks, PART)
  })

  it('bounds the bytes in flight over all files', async () => {
    const { server, connect } = await useStore(strictS3({ maxInFlight: '10 MiB' }))
    const { writer } = connect()
    let [active, most] = [0, 0]
    server.intercept(async (request, next) => {
      if (!('partNumber' in request.query)) return next()
      most = Math.max(most, ++active)
      await vi.waitUntil(() => most >= 2, { timeout: 30_000 })
      active--
      return next()
    })
    const streams = await Promise.all([1, 2, 3, 4].map((n) => writer.open(TARGET + n, scratch(1, n))))
    await Promise.all(streams.map((stream) => stream.write(PART).then(() => stream.spill())))
    expect([most, streams.map((stream) => stream.bufferedBytes)]).toEqual([2, [0, 0, 0, 0]])
  })

  it('has the sink roll a file before its parts run out', () => {
    const { maxFileBytes } = s3FileSystem({ endpoint: 'http://127.0.0.1:1', partSize: '8 MiB' }).writer
    expect(maxFileBytes / (8 * MiB)).toBe(9000)
  })
})

describe('requests for one file', () => {
  const methods = ({ requests }) => requests.map(({ method }) => method).join(' ')

  it.each([
    [1000, 'PUT'],
    [100_000, 'PUT PUT DELETE'],
    [5 * MiB + 1, 'PUT PUT POST HEAD PUT PUT POST GET DELETE DELETE'],
  ])('of %i bytes: %s', async (size, expected) => {
    const { server, connect } = await useStore(strictS3())
    await publish(connect().writer, patternedBytes(size, 1))
    expect(methods(server)).toBe(expected)
  })

  it('are shared for deleting when files are committed together, and few handles carry content', async () => {
    const { server, connect } = await useStore(strictS3())
    const { writer } = connect()
    const handles = []
    for (let n = 0; n < 300; n++) {
      const stream = await writer.open(TARGET + n, scratch(1, n))
      await stream.write(patternedBytes(16_384, n))
      handles.push(await stream.closeForCommit())
    }
    expect(handles.filter((handle) => 'inline' in handle)).toHaveLength(256)
    await Promise.all(handles.slice(256).map((handle) => writer.commit(handle)))
    expect(server.objects.size).toBe(44)
    expect(server.requests.length).toBeLessThan(3 * 44)
  })
})

describe('S3 options', () => {
  const context = Buffer.from('{"team":"data"}').toString('base64')

  it('come from the environment: encryption for all objects, the storage class for finished ones', async () => {
    const { server } = await useStore(strictS3())
    stubEnvironment({
      AWS_ENDPOINT_URL: server.url,
      AWS_ACCESS_KEY_ID: 'key',
      AWS_SECRET_ACCESS_KEY: 'secret',
      MILLRACE_PART_SIZE: '5MiB',
      MILLRACE_S3_KMS_KEY_ID: 'alias/lake',
      MILLRACE_S3_KMS_CONTEXT: 'team=data',
      MILLRACE_S3_STORAGE_CLASS: 'STANDARD_IA',
    })
    const { writer } = s3FileSystem()
    const stream = await written(writer, PART, KILOBYTE)
    await stream.persist()
    await writer.commit(await stream.closeForCommit())
    const encrypted = {
      'x-amz-server-side-encryption': 'aws:kms',
      'x-amz-server-side-encryption-aws-kms-key-id': 'alias/lake',
      'x-amz-server-side-encryption-context': context,
    }
    const { objects } = server
    expect(objects.get('root/out').headers).toMatchObject({ ...encrypted, 'x-amz-storage-class': 'STANDARD_IA' })
    expect(objects.get('root/_w/1/.1.0.piece').headers).toEqual(encrypted)
  })

  it('ask for SSE-S3', async () => {
    const { server, connect } = await useStore(strictS3({ encryption: { type: 'SSE-S3' } }))
    await connect().create(TARGET, KILOBYTE)
    expect(server.objects.get('root/out').headers).toEqual({ 'x-amz-server-side-encryption': 'AES256' })
  })

  it('leave out checksums for a store that rejects them', async () => {
    const store = await useStore(strictS3({ checksums: false }, { rejectChecksums: true }))
    const fs = store.connect()
    await publish(fs.writer, PART)
    for (const name of 'ab') await fs.create(TARGET + name, KILOBYTE)
    await Promise.all([...'ab'].map((name) => fs.delete(TARGET + name)))
    await expectOnly(store, PART)
  })

  it('sign with a provider that refreshes, with your own client, or not at all', async () => {
    const { server, connect } = await useStore(strictS3())
    let calls = 0
    const credentials = async () => ({
      ...S3_KEYS,
      accessKeyId: `key${++calls}`,
      expiration: new Date(Date.now() + 1000),
    })
    const refreshing = connect({ credentials })
    const clients = [refreshing, refreshing, s3FileSystem({ client: sdkClient(server) }), connect({ anonymous: true })]
    for (const fs of clients) await collect(fs.list('s3://bucket'))
    const [first, second, ...rest] = server.requests.map(({ headers }) => headers.authorization?.match(/=(\w+)/)[1])
    expect(second).not.toBe(first)
    expect(rest).toEqual(['test', undefined])
  })

  it('spread jobs over prefixes with an entropy key', async () => {
    const { server, connect } = await useStore(strictS3({ entropyKey: '_entropy_' }))
    for (const name of ['a/1', 'a/2', 'b/1']) await connect().create(`s3://bucket/_entropy_/${name}`, KILOBYTE)
    const [a1, a2, b1] = [...server.objects.keys()].map((key) => /^([\da-f]{8})\/[ab]\/\d$/.exec(key)[1])
    expect([a1 === a2, a1 === b1]).toEqual([true, false])
    expect(await allFiles(connect(), 's3://bucket/_entropy_/a')).toEqual(['1', '2'])
    await expect(collect(connect().list('s3://bucket/_entropy_'))).rejects.toThrow(/Add a name for the job/)
  })

  it.each([
    [{ MILLRACE_PART_SIZE: '1MiB' }, /from 5 MiB/],
    [{ MILLRACE_S3_ANONYMOUS: 'maybe' }, /true or false/],
    [{ MILLRACE_S3_ENCRYPTION: 'rot13' }, /SSE-S3 or SSE-KMS/],
    [{ MILLRACE_S3_KMS_CONTEXT: 'team' }, /list of pairs/],
    [{ AWS_ENDPOINT_URL: '127.0.0.1:1' }, /not a URL/],
  ])('refuse %o', (variables, message) => {
    stubEnvironment({ AWS_ENDPOINT_URL: 'http://127.0.0.1:1', ...variables })
    expect(() => s3FileSystem()).toThrow(message)
  })
})

describe('S3 errors', () => {
  it('name a missing bucket', async () => {
    const fs = (await useStore(strictS3())).connect()
    const failure = { code: 'MISCONFIGURED', problem: 'the bucket does not exist' }
    await expect(fs.stat('s3://other/a')).rejects.toMatchObject(failure)
    await expect(fs.create('s3://other/a', KILOBYTE)).rejects.toMatchObject(failure)
  })

  it.each([
    [301, 'PermanentRedirect'],
    [400, 'AuthorizationHeaderMalformed'],
  ])("name the bucket's region after a %i", async (status, code) => {
    const { server, connect } = await useStore(strictS3())
    server.intercept(() => s3Error(status, code, { 'x-amz-bucket-region': 'eu-west-1' }))
    await expect(connect().stat(TARGET)).rejects.toThrow('Set region (AWS_REGION) to eu-west-1')
    await expect(connect().create(TARGET, KILOBYTE)).rejects.toThrow('Set region (AWS_REGION) to eu-west-1')
    expect(server.requests).toHaveLength(2)
  })

  it.each([
    ['KMS limits requests', s3Error(400, 'KMS.ThrottlingException')],
    ['the clock is wrong', { status: 403, headers: { date: new Date(Date.now() + 3_600_000).toUTCString() } }],
  ])('pass if %s', async (_name, answer) => {
    const { server, connect } = await useStore(strictS3())
    server.put('root/out', KILOBYTE)
    server.intercept(
      once(
        () => true,
        () => answer,
      ),
    )
    const fs = connect()
    await (answer.body ? fs.create(`${TARGET}2`, KILOBYTE) : fs.stat(TARGET))
    expect(server.requests).toHaveLength(2)
  })

  it('name absent credentials', async () => {
    const { server } = await useStore(strictS3())
    stubEnvironment({ AWS_ENDPOINT_URL: server.url })
    await expect(s3FileSystem().stat(TARGET)).rejects.toThrow(/no AWS credentials.*MILLRACE_S3_ANONYMOUS/)
    expect(server.requests).toEqual([])
  })
})

describe('reading from S3', () => {
  it('takes folder markers for folders, and keeps odd keys', async () => {
    const { server, connect } = await useStore(strictS3())
    for (const key of ['root/', 'root/a/', 'root/b/../c', 'root/d\u0001\r', 'root/e//f'])
      server.put(key, Buffer.alloc(0))
    const fs = connect()
    expect(await allFiles(fs, 's3://bucket/root')).toEqual(['b/../c', 'd\u0001\r', 'e//f'])
    for (const name of ['b/../c', 'e//f']) expect((await fs.stat(`s3://bucket/root/${name}`)).kind).toBe('file')
    expect((await fs.stat('s3://bucket/root/a')).kind).toBe('folder')
  })

  it('copies files to local disk, each whole or not at all', async () => {
    const { server, connect } = await useStore(strictS3())
    const [fs, folder] = [connect(), tempFolder()]
    server.put('a', PART)
    server.put('b', KILOBYTE)
    const b = await fs.stat('s3://bucket/b')
    await downloadFiles(fs, [
      { from: 's3://bucket/a', to: `${folder}/a` },
      { from: b, to: `${folder}/deep/b` },
    ])
    expect([readFileSync(`${folder}/a`).equals(PART), readFileSync(`${folder}/deep/b`).equals(KILOBYTE)]).toEqual([
      true,
      true,
    ])
    server.put('b', PART)
    await expect(downloadFiles(fs, [{ from: b, to: `${folder}/c` }])).rejects.toMatchObject({ code: 'FILE_CHANGED' })
    expect(readdirSync(folder).sort()).toEqual(['a', 'deep'])
  })
})
