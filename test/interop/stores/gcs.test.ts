import { gzipSync } from 'node:zlib'
import { Storage } from '@google-cloud/storage'
import { describe, expect, it } from 'vitest'
import { FileSource } from '../../../src/sources/files/file-source.js'
import { collect, patternedBytes } from '../../../src/testing/contracts/check.js'
import { recoverableWriterContract } from '../../../src/testing/index.js'
import { useStore } from '../../support/stores/store-checks.js'
import { createGcsBucket, REAL_STORES } from '../support/stores.js'
import { commonChecks } from './common-checks.js'

const running = commonChecks(REAL_STORES.gcs, { requestCounts: [1, 3, 5], partBytes: 65_536 })

const sdkFile = (root, name) =>
  new Storage({ apiEndpoint: running.server.url, projectId: 'test' }).bucket(root.split('/')[2]).file(`root/${name}`)

describe('with a temporary bucket', () => {
  const create = async () =>
    running.createStore({ temporaryLocation: `gs://${await createGcsBucket(running.server.port)}` })
  for (const check of recoverableWriterContract(create, { writeSizes: [150_000] })) it(check.name, check.run)
})

it('composes a tree of three levels that the SDK downloads and finds whole', async () => {
  const { root, connect } = await useStore(running.createStore({ partSize: 4 }))
  const { writer } = connect()
  const [stream, content] = [await writer.open(`${root}/out`, `${root}/_w/.1`), patternedBytes(4 * 2100 + 1, 1)]
  await stream.write(content)
  const closed = await stream.closeForCommit()
  expect(closed.blocks[0].level).toBe(2)
  await writer.commit(closed)
  expect(content.equals((await sdkFile(root, 'out').download({ validation: 'crc32c' }))[0])).toBe(true)
})

it('reads the records of an object with Content-Encoding: gzip', async () => {
  const { root, connect } = await useStore(running.createStore())
  const metadata = { contentEncoding: 'gzip' }
  await sdkFile(root, 'a.csv').save(gzipSync('name\nada\n'), { metadata, resumable: false })
  expect(await collect(new FileSource({ paths: [root], fileSystem: connect() }))).toEqual([{ name: 'ada' }])
})

it('names a missing bucket', async () => {
  const { connect } = await useStore(running.createStore())
  await expect(connect().stat('gs://missing/a')).rejects.toThrow('the bucket does not exist')
})
