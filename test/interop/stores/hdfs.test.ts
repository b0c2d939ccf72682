import { request } from 'node:http'
import { expect, it, onTestFinished, vi } from 'vitest'
import { MiB } from '../../../src/base/units.js'
import { allFiles, patternedBytes } from '../../../src/testing/contracts/check.js'
import { once } from '../../support/stores/faults.js'
import { DROP, forward } from '../../support/stores/loopback.js'
import { expectOnly, useStore } from '../../support/stores/store-checks.js'
import { REAL_STORES } from '../support/stores.js'
import { commonChecks } from './common-checks.js'
import { finishRemoteFixture, onHdfs } from './fixture-stores.js'

// A write takes two requests, and every failed one makes the file be copied when it closes.
const running = commonChecks(REAL_STORES.hdfs, { requestCounts: [4, 4, 6], partBytes: 65_536, faultPeriods: [17, 23] })

const [A, B] = [1000, 2000].map(patternedBytes)
const urlOf = (path, query) => `/webhdfs/v1${new URL(path).pathname}?user.name=hdfs&${query}`
const nameNode = (method, path, query) => forward(running.server.port, { method, url: urlOf(path, query) })

async function append(path, body) {
  const { pathname, search } = new URL((await nameNode('POST', path, 'op=APPEND')).headers.location)
  return forward(running.server.dataNodePort, { method: 'POST', url: pathname + search, body })
}

it("resumes and commits without waiting for a dead writer's lease", async () => {
  const store = await useStore(running.createStore())
  const { writer } = store.connect()
  const dead = await writer.open(`${store.root}/out`, `${store.root}/_w/1/.1`)
  await dead.write(A)
  const handle = await dead.persist()
  const [{ path }] = handle.segments
  const stuck = request((await nameNode('POST', path, 'op=APPEND')).headers.location, { method: 'POST' })
  onTestFinished(() => void stuck.destroy())
  stuck.on('error', () => {}).write(patternedBytes(2 * MiB, 9))
  await vi.waitUntil(async () => (await store.connect().stat(path)).sizeBytes > A.length, { timeout: 60_000 })
  expect(String((await append(path, B)).body)).toContain('AlreadyBeingCreatedException')

  const stream = await writer.recover(handle, `${store.root}/_w/2/.1`)
  await stream.write(B)
  const closed = await stream.closeForCommit()
  await writer.commit(closed)
  await writer.release(handle, closed)
  await expectOnly(store, A, B)
})

it('does not double the bytes of an append that arrives after its retry', async () => {
  const store = await useStore(running.createStore())
  const { writer } = store.connect()
  const stream = await writer.open(`${store.root}/out`, `${store.root}/_w/1/.1`)
  await stream.write(A)
  await stream.spill()
  let deliver: unknown
  const holdBack = (_request, next) => {
    deliver = next
    return DROP
  }
  store.server.intercept(once(({ query, body }) => query.op === 'APPEND' && body.length > 0, holdBack))
  await stream.write(B)
  await stream.spill()
  expect((await deliver()).status).toBe(200)
  await writer.commit(await stream.closeForCommit())
  await expectOnly(store, A, B)
})

it('reports the hosts of each block, on older servers too', async () => {
  const { root, server, connect } = await useStore(running.createStore())
  const fs = connect()
  await fs.create(`${root}/a`, patternedBytes(MiB + 5, 1))
  const status = await fs.stat(`${root}/a`)
  const hosts = ['127.0.0.1']
  const expected = [
    { offsetBytes: 0, lengthBytes: MiB, hosts },
    { offsetBytes: MiB, lengthBytes: 5, hosts },
  ]
  expect(await fs.blockLocations(status)).toEqual(expected)
  server.intercept((request, next) => {
    request.url = request.url.replace('GETFILEBLOCKLOCATIONS', 'UNKNOWN')
    return next()
  })
  expect(await fs.blockLocations(status)).toEqual(expected)
})

it('lists in batches', async () => {
  const { root, connect } = await useStore(running.createStore())
  const names = Array.from({ length: 12 }, (_, n) => `a+b %${n}`).sort()
  for (const name of names) await connect().create(`${root}/${name}`, A)
  expect(await allFiles(connect(), root)).toEqual(names)
})

it('notices a file that grows during a read, unless that is expected', async () => {
  const { root, connect } = await useStore(running.createStore())
  const fs = connect()
  await fs.create(`${root}/a`, A)
  const status = await fs.stat(`${root}/a`)
  await append(status.path, B)
  await expect((await fs.open(status)).read(0, 10)).rejects.toMatchObject({ code: 'FILE_CHANGED' })
  expect(A.equals(await (await fs.open(status, { growing: true })).read(0, Infinity))).toBe(true)
})

it('acts as the user, or with a delegation token that no error shows', async () => {
  const { root, server, connect } = await useStore(running.createStore())
  await expect(connect({ user: 'guest' }).create(`${root}/a`, A)).rejects.toMatchObject({ code: 'ACCESS_DENIED' })
  const { urlString } = JSON.parse((await nameNode('GET', root, 'op=GETDELEGATIONTOKEN&renewer=hdfs')).body).Token
  server.requests.length = 0
  const fs = connect({ user: 'guest', delegationToken: async () => urlString })
  await fs.stat(root)
  expect(server.requests[0].query).toEqual({ op: 'GETFILESTATUS', delegation: urlString })
  const RemoteException = { exception: 'InvalidToken', message: `${urlString} has expired` }
  server.intercept(() => ({ status: 403, body: JSON.stringify({ RemoteException }) }))
  await expect(fs.stat(root)).rejects.toThrow('access is denied (HTTP 403, InvalidToken: *** has expired)')
})

it('names a quota that is used up', async () => {
  const { root, connect } = await useStore(running.createStore())
  await connect().create(`${root}/a`, A)
  await nameNode('PUT', root, 'op=SETQUOTA&namespacequota=2')
  await expect(connect().create(`${root}/b`, A)).rejects.toMatchObject({ code: 'NO_SPACE' })
})

it.each(['state-1/hdfs-parquet'])('goes on from %s', (name) => finishRemoteFixture(name, () => onHdfs(running)))
