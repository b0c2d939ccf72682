import { gzipSync } from 'node:zlib'
import { ContainerSASPermissions } from '@azure/storage-blob'
import { expect, it } from 'vitest'
import { azureFileSystem } from '../../../filesystems/azure/index.js'
import { readAll } from '../../../src/io/files.js'
import { allFiles, collect, patternedBytes } from '../../../src/testing/contracts/check.js'
import { once } from '../../support/stores/faults.js'
import { expectOnly, useStore } from '../../support/stores/store-checks.js'
import { AZURITE_KEY } from '../support/store-servers.mjs'
import { REAL_STORES } from '../support/stores.js'
import { commonChecks } from './common-checks.js'
import { finishRemoteFixture, onAzure } from './fixture-stores.js'

const running = commonChecks(REAL_STORES.azure, { requestCounts: [1, 3, 10], partBytes: 65_536 })

it.each(['checkpointed', 'published'])("a stalled sweep does not drop a successor's %s file", async (stage) => {
  const store = await useStore(running.createStore())
  const { writer } = store.connect()
  const [target, content] = [`${store.root}/out`, patternedBytes(100_000, 2)]
  const dead = await writer.open(target, `${store.root}/_w/1/.1`)
  await dead.write(patternedBytes(100_000, 1))
  await dead.persist()

  let closed: unknown
  const isAbort = ({ method, path }) => method === 'DELETE' && path.endsWith('/out')
  const overtake = async (_request, next) => {
    await store.connect().writer.sweep(`${store.root}/_w/1`, [])
    const live = await writer.open(target, `${store.root}/_w/3/.1`)
    await live.write(content)
    closed = await live.closeForCommit()
    if (stage === 'published') await writer.commit(closed)
    return next()
  }
  store.server.intercept(once(isAbort, overtake))
  await store.connect().writer.sweep(`${store.root}/_w/1`, [])
  await writer.commit(closed)
  await expectOnly(store, content)
})

it('takes abfs locations, an account key and a SAS token', async () => {
  const { server, container, connect } = await useStore(running.createStore())
  const root = `abfss://${container.containerName}@test.dfs.core.windows.net/root`
  await connect().create(`${root}/a`, Buffer.from('a'))
  const permissions = ContainerSASPermissions.parse('rl')
  const sasToken = new URL(await container.generateSasUrl({ permissions, expiresOn: new Date(Date.now() + 600_000) }))
    .search
  const endpoint = `${server.url}/test`
  for (const access of [{ accountKey: AZURITE_KEY }, { sasToken }])
    expect(await allFiles(azureFileSystem({ endpoint, ...access }), root)).toEqual(['a'])

  const refused = await azureFileSystem({ endpoint, sasToken })
    .delete(`${root}/a`)
    .catch((error) => error)
  expect([refused.code, refused.message.includes('sig='), refused.cause]).toEqual(['ACCESS_DENIED', false, undefined])
  await expect(connect().stat(root.replace('@test', '@other'))).rejects.toThrow('credentials are for test')
  await expect(azureFileSystem({ endpoint }).stat(root)).rejects.toThrow('no Azure credentials were found')
  await expect(connect().stat('az://missing/a')).rejects.toThrow('the container does not exist')
})

it('takes directory blobs for folders, and reads gzip-encoded blobs as they are stored', async () => {
  const { root, container, connect } = await useStore(running.createStore())
  const [fs, stored] = [connect(), gzipSync('a'.repeat(1000))]
  await container.uploadBlockBlob('root/d', '', 0, { metadata: { hdi_isfolder: 'true' } })
  await container.uploadBlockBlob('root/d/a', stored, stored.length, {
    blobHTTPHeaders: { blobContentEncoding: 'gzip' },
  })
  expect(await collect(fs.list(root))).toMatchObject([{ path: `${root}/d`, kind: 'folder' }])
  expect(await allFiles(fs, root)).toEqual(['d/a'])
  expect(stored.equals(await readAll(fs, await fs.stat(`${root}/d/a`)))).toBe(true)
  await fs.deleteEmptyFolder(`${root}/d`)
  await fs.delete(`${root}/d/a`)
  expect((await fs.stat(`${root}/d`)).kind).toBe('folder')
  await fs.deleteEmptyFolder(`${root}/d`)
  expect(await fs.stat(`${root}/d`)).toBeUndefined()
})

it('lists page by page', async () => {
  const { root, container, server, connect } = await useStore(running.createStore())
  for (const name of 'abcde') await container.uploadBlockBlob(`root/${name}`, '', 0)
  // The page size is covered by the signature, so the signed request is replaced by one with a token.
  const permissions = ContainerSASPermissions.parse('l')
  const sasToken = new URL(await container.generateSasUrl({ permissions, expiresOn: new Date(Date.now() + 600_000) }))
    .search
  server.intercept((request, next) => {
    request.url = request.url.replace('maxresults=1000', 'maxresults=2')
    return next()
  })
  const fs = connect({ connectionString: undefined, endpoint: `${server.url}/test`, account: 'test', sasToken })
  expect([await allFiles(fs, root), server.requests.length]).toEqual([[...'abcde'], 3])
})

it.each(['state-1/azure-parquet'])('goes on from %s', (name) => finishRemoteFixture(name, () => onAzure(running)))
