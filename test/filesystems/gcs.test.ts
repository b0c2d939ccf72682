import { gzipSync } from 'node:zlib'
import { CRC32C, Storage } from '@google-cloud/storage'
import fc from 'fast-check'
import { afterEach, describe, expect, it, vi } from 'vitest'
import { combineCrc32c, crc32c } from '../../filesystems/gcs/crc32c.js'
import { gcsFileSystem } from '../../filesystems/gcs/index.js'
import { readAll } from '../../src/io/files.js'
import { collect, patternedBytes } from '../../src/testing/contracts/check.js'
import { strictGcs } from '../support/stores/clients.js'
import { once } from '../support/stores/faults.js'
import { expectOnly, useStore } from '../support/stores/store-checks.js'
import { tempFolder } from '../support/temp.js'

const TARGET = 'gs://bucket/root/out'
const SCRATCH = 'gs://bucket/root/_w/1/.1'

afterEach(() => vi.unstubAllEnvs())

describe('composing', () => {
  it('1,000 components stores at most 2.1 times the file, and creates at most 3 times', async () => {
    const store = await useStore(strictGcs({ partSize: 100 }))
    const { writer } = store.connect()
    const stream = await writer.open(TARGET, SCRATCH)
    const chunks = Array.from({ length: 1000 }, (_, index) => patternedBytes(100, index))
    let handle = await stream.persist()
    for (const chunk of chunks) {
      await stream.write(chunk)
      const older = handle
      handle = await stream.persist()
      await writer.release(older, handle)
      expect(handle.blocks.length).toBeLessThan(64)
    }
    const closed = await stream.closeForCommit()
    await writer.commit(closed)
    await writer.release(handle, closed)
    await expectOnly(store, ...chunks)
    const { peakBytes, createdBytes } = store.server.usage
    expect(peakBytes / 100_000).toBeLessThanOrEqual(2.1)
    expect(createdBytes / 100_000).toBeLessThanOrEqual(3)
  })

  it('does not publish a piece that was replaced or damaged', async () => {
    const { server, connect } = await useStore(strictGcs({ partSize: 100 }))
    const { writer } = connect()
    const stream = await writer.open(TARGET, SCRATCH)
    await stream.write(patternedBytes(200, 1))
    const closed = await stream.closeForCommit()
    const [[name, { content }]] = server.buckets.bucket
    content[0] ^= 1
    await expect(writer.commit(closed)).rejects.toThrow(/CRC32C/)
    server.put(name, content)
    await expect(writer.commit(closed)).rejects.toMatchObject({ code: 'STAGED_DATA_LOST' })
    expect(await connect().stat(TARGET)).toBeUndefined()
  })

  it('leaves a trace at the scratch path for as long as a piece lies in the temporary bucket', async () => {
    const store = await useStore(strictGcs({ partSize: 100, temporaryLocation: 'gs://scratch' }))
    const fs = store.connect()
    const [stream, content] = [await fs.writer.open(TARGET, SCRATCH), patternedBytes(200, 1)]
    await stream.write(content)
    await stream.persist()
    await fs.writer.commit(await stream.closeForCommit())
    expect((await fs.stat('gs://bucket/root/_w/1')).kind).toBe('folder')
    await fs.writer.sweep('gs://bucket/root/_w/1', [])
    await expectOnly(store, content)
  })

  it('tells the sink of the 5 TiB limit', () => {
    expect(gcsFileSystem({ endpoint: 'http://127.0.0.1:1' }).writer.maxFileBytes / 2 ** 40).toBe(5)
  })
})

describe('GCS', () => {
  it('sends bytes again that were damaged on the way', async () => {
    const store = await useStore(strictGcs())
    const damage = (request, next) => {
      request.body[request.body.length - 100] ^= 1
      return next()
    }
    store.server.intercept(once(() => true, damage))
    await store.connect().create(TARGET, patternedBytes(1000, 1))
    await expectOnly(store, patternedBytes(1000, 1))
  })

  it("computes and combines CRC32C like the SDK's", () => {
    const check = fc.property(fc.uint8Array({ maxLength: 300 }), fc.uint8Array({ maxLength: 300 }), (a, b) => {
      const [both, sum] = [Buffer.concat([a, b]), new CRC32C()]
      sum.update(both)
      expect([crc32c(both), combineCrc32c(crc32c(a), crc32c(b), b.length)]).toEqual([
        sum.valueOf() >>> 0,
        sum.valueOf() >>> 0,
      ])
    })
    fc.assert(check, { seed: 1 })
  })

  it('reads the stored bytes of an object with Content-Encoding: gzip, and never inflated ones', async () => {
    const { server, connect } = await useStore(strictGcs())
    const [fs, stored] = [connect(), gzipSync('a,b\n'.repeat(1000))]
    server.put('root/out', stored, { contentEncoding: 'gzip' })
    const status = await fs.stat(TARGET)
    expect(stored.subarray(5, 20).equals(await (await fs.open(status)).read(5, 20))).toBe(true)
    server.intercept((request, next) => delete request.headers['accept-encoding'] && next())
    await expect(readAll(fs, status)).rejects.toThrow(/re-encoded/)
  })

  it('asks again for an object that was compressed on its way', async () => {
    const store = await useStore(strictGcs())
    store.server.put('root/out', patternedBytes(1000, 1))
    const fs = store.connect()
    const status = await fs.stat(TARGET)
    store.server.intercept((request, next) => {
      const answer = next()
      if (request.headers['accept-encoding'] !== 'gzip') return answer
      return { ...answer, headers: { ...answer.headers, 'content-encoding': 'gzip' }, body: gzipSync(answer.body) }
    })
    expect(patternedBytes(1000, 1).equals(await readAll(fs, status))).toBe(true)
  })

  it('lists page by page', async () => {
    const { server, connect } = await useStore(strictGcs())
    for (let n = 0; n < 2500; n++) server.put(`root/${n}`, Buffer.alloc(0))
    expect(await collect(connect().list('gs://bucket/root', { prefix: '1' }))).toHaveLength(1111)
    expect(server.requests).toHaveLength(2)
  })

  it('lists on past a page that is empty', async () => {
    const { server, connect } = await useStore(strictGcs())
    server.put('root/a', Buffer.alloc(0))
    server.intercept(({ query }, next) =>
      query.prefix && !query.pageToken ? { body: '{"nextPageToken":"r"}' } : next(),
    )
    const fs = connect()
    expect([(await fs.stat('gs://bucket/root')).kind, (await collect(fs.list('gs://bucket/root'))).length]).toEqual([
      'folder',
      1,
    ])
  })

  it.each(['URL', 'URL/storage/v1', 'HOST'])('finds an emulator at %s, and names a missing bucket', async (form) => {
    const { server } = await useStore(strictGcs())
    vi.stubEnv('STORAGE_EMULATOR_HOST', form.replace('URL', server.url).replace('HOST', `127.0.0.1:${server.port}`))
    await expect(gcsFileSystem().stat('gs://other/a')).rejects.toMatchObject({ problem: 'the bucket does not exist' })
  })

  it.each([
    ['an object', [async () => ({ Authorization: 'Bearer abc' })]],
    ['Headers', [async () => new Headers({ Authorization: 'Bearer abc' })]],
    [
      'a failed name look-up at first',
      [
        () => Promise.reject(Object.assign(new Error('getaddrinfo ENOTFOUND'), { code: 'ENOTFOUND' })),
        async () => ({ Authorization: 'Bearer abc' }),
      ],
    ],
  ])("signs with your own client's credentials, which give %s", async (_name, answers) => {
    const { server } = await useStore(strictGcs())
    const authClient = { getRequestHeaders: () => answers.shift()() }
    const client = new Storage({
      apiEndpoint: server.url,
      useAuthWithCustomEndpoint: true,
      projectId: 'test',
      authClient,
    })
    await gcsFileSystem({ client }).create(TARGET, Buffer.alloc(1))
    expect(server.requests[0].headers.authorization).toBe('Bearer abc')
  })

  it('names credentials that are not there', async () => {
    const { server, connect } = await useStore(strictGcs({ keyFilename: `${tempFolder()}/key.json` }))
    await expect(connect().stat(TARGET)).rejects.toThrow(/no usable Google credentials.*key\.json/)
    expect(server.requests).toEqual([])
  })
})
