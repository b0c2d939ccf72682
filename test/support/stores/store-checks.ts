// What every remote store must do when requests go wrong. `create` gives a `TestStore` whose `server` can intercept.

import { expect, it, onTestFinished, vi } from 'vitest'
import { MiB } from '../../../src/base/units.js'
import { readAll } from '../../../src/io/files.js'
import { allFiles, collect, patternedBytes } from '../../../src/testing/contracts/check.js'
import { crashAt, FAULTS, recurringFaults } from './faults.js'

export async function useStore(pending) {
  const store = await pending
  onTestFinished(() => store.dispose?.())
  return store
}

export const saved = (handle) => JSON.parse(JSON.stringify(handle))

/** The file `out` has these bytes, and nothing else is left. */
export async function expectOnly(store, ...content) {
  store.server.intercept(undefined)
  const fs = store.connect()
  expect(await allFiles(fs, store.root)).toEqual(content.length === 0 ? [] : ['out'])
  expect((await store.hiddenLeftovers?.()) ?? []).toEqual([])
  if (content.length === 0) return
  const published = await readAll(fs, await fs.stat(`${store.root}/out`))
  expect(Buffer.concat(content).equals(published), 'the published bytes').toBe(true)
}

/** One run of a job that writes `blocks` to `out` with a checkpoint after each, as the sink does. */
async function runJob({ root }, { writer }, blocks, state) {
  const epoch = ++state.epoch
  const [target, scratch] = [`${root}/out`, `${root}/_w/${epoch}/.1`]
  const checkpoint = async (handle, done) => {
    const older = state.handle
    Object.assign(state, { handle: saved(handle), done })
    if (older) await writer.release(older, handle)
  }
  if (state.done <= blocks.length) {
    const stream = await (state.handle ? writer.recover(state.handle, scratch) : writer.open(target, scratch))
    try {
      while (state.done < blocks.length) {
        await stream.write(blocks[state.done])
        await checkpoint(await stream.persist(), state.done + 1)
      }
      await checkpoint(await stream.closeForCommit(), state.done + 1)
    } finally {
      await stream.abandon()
    }
  }
  await writer.commit(state.handle)
  for (let older = 1; older <= epoch; older++) await writer.sweep(`${root}/_w/${older}`, [])
}

/** `partBytes` is the store's part size. */
export function faultChecks(create, { partBytes, faultPeriods = [3, 4, 7] }) {
  const blocks = [Math.min(1000, partBytes / 4), partBytes, Math.min(20_000, partBytes / 4)].map(patternedBytes)
  const start = () => ({ epoch: 0, done: 0 })

  it('finishes a file, and leaves nothing, after a crash at each request', async () => {
    for (let count = 1; ; count++) {
      const store = await create()
      const state = start()
      // A request that took no effect is the same as a crash after the one before.
      store.server.intercept(crashAt(count, true))
      const hasCrashed = await runJob(store, store.connect({ retry: { attempts: 1 } }), blocks, state).then(
        () => false,
        (error) => expect(error.code, error.stack).toBe('UNAVAILABLE') && true,
      )
      store.server.intercept(undefined)
      await runJob(store, store.connect(), blocks, state)
      await expectOnly(store, ...blocks)
      await store.dispose?.()
      if (!hasCrashed) return expect(count).toBeGreaterThan(6)
    }
  })

  it.each(faultPeriods)('writes and reads a file although one request in %i fails in some way', async (period) => {
    const store = await useStore(create())
    const fs = store.connect({ retry: { attempts: 20, firstDelay: 1, maxDelay: 5 } })
    store.server.intercept(recurringFaults(period))
    await runJob(store, fs, blocks, start())
    const input = await fs.open(await fs.stat(`${store.root}/out`))
    expect(Buffer.concat(await collect(input.stream(0, Infinity))).equals(Buffer.concat(blocks))).toBe(true)
    await expectOnly(store, ...blocks)
  })

  it.each([100, Math.min(20_000, partBytes - 1), partBytes + 1])(
    'knows its own file of %i bytes after a crash in the commit',
    async (size) => {
      const store = await useStore(create())
      const content = patternedBytes(size, 1)
      const dying = store.connect({ retry: { attempts: 1 } })
      const stream = await dying.writer.open(`${store.root}/out`, `${store.root}/_w/1/.1`)
      await stream.write(content)
      const handle = saved(await stream.closeForCommit())
      const observer = store.connect()
      let published: unknown
      for (let count = 1; published === undefined; count++) {
        store.server.intercept(crashAt(count, true))
        await expect(dying.writer.commit(handle)).rejects.toMatchObject({ code: 'UNAVAILABLE' })
        store.server.intercept(undefined)
        published = await observer.stat(handle.target)
      }
      await observer.writer.commit(handle)
      expect(await observer.stat(handle.target)).toEqual(published)
      await expectOnly(store, content)
    },
  )

  it('leaves no object of a small write that is abandoned', async () => {
    const store = await useStore(create())
    const stream = await store.connect().writer.open(`${store.root}/out`, `${store.root}/_w/1/.1`)
    await stream.write(blocks[0])
    await stream.abandon()
    await expectOnly(store)
  })

  it("sweeps a dead run's upload without touching its successor's to the same name", async () => {
    const store = await useStore(create())
    const { writer } = store.connect()
    const [dead, live] = await Promise.all(
      [1, 2].map((epoch) => writer.open(`${store.root}/out`, `${store.root}/_w/${epoch}/.1`)),
    )
    await dead.write(patternedBytes(partBytes, 9))
    await dead.abandon()
    await live.write(blocks[1])
    await live.persist()
    expect(await store.connect().writer.sweep(`${store.root}/_w/1`, [])).not.toEqual([])
    await writer.commit(await live.closeForCommit())
    await expectOnly(store, blocks[1])
  })

  it('gives up on a store that throttles for ever', async () => {
    const store = await useStore(create())
    let count = 0
    store.server.intercept(() => ++count && { status: 429 })
    const failure = { code: 'THROTTLED', message: expect.stringContaining('tried 8 times') }
    await expect(store.connect().create(`${store.root}/a`, blocks[0])).rejects.toMatchObject(failure)
    expect(count).toBe(8)
  })

  it('gives up on a store that never answers', async () => {
    const store = await useStore(create())
    store.server.intercept(() => new Promise(() => {}))
    const fs = store.connect({ retry: { attempts: 2, firstDelay: 1, timeout: 50 } })
    await expect(fs.stat(`${store.root}/a`)).rejects.toThrow(/did not answer within 0.05 s \(tried 2 times\)/)
  })

  it('resumes a read where the connection dropped, however often it does', async () => {
    const store = await useStore(create())
    const [fs, content] = [store.connect({ retry: { attempts: 3, firstDelay: 1 } }), patternedBytes(600_000, 4)]
    await fs.create(`${store.root}/out`, content)
    const input = await fs.open(await fs.stat(`${store.root}/out`))
    let cuts = 0
    store.server.intercept(async (_request, next) => {
      const answer = await next()
      return answer.body?.length > 100_000 && ++cuts ? { ...answer, cutAfter: 100_000 } : answer
    })
    expect(content.equals(await input.read(0, Infinity))).toBe(true)
    expect(cuts).toBeGreaterThanOrEqual(5)
  })

  it('does not resume a read in another version of the file', async () => {
    const store = await useStore(create())
    const [fs, path] = [store.connect(), `${store.root}/out`]
    await fs.create(path, patternedBytes(200_000, 1))
    const input = await fs.open(await fs.stat(path))
    store.server.intercept(async (request, next) => {
      const answer = await next()
      if (!(answer.body?.length > 100_000)) return answer
      store.server.intercept(undefined)
      await fs.delete(path)
      await fs.create(path, patternedBytes(200_000, 2))
      return FAULTS['an answer cut short'](request, () => answer)
    })
    await expect(input.read(0, Infinity)).rejects.toMatchObject({ code: 'FILE_CHANGED' })
  })

  it('drops what it was reading ahead when the consumer leaves', async () => {
    const store = await useStore(create())
    const [fs, content] = [store.connect(), patternedBytes(3 * MiB + 2000, 1)]
    await fs.create(`${store.root}/out`, content)
    const input = await fs.open(await fs.stat(`${store.root}/out`))
    let hasStalled = false
    store.server.intercept(async (_request, next) => {
      const answer = await next()
      if (answer.body?.length !== 2000) return answer
      hasStalled = true
      return { ...answer, stallAfter: 10 }
    })
    let readBytes = 0
    for await (const chunk of input.stream(0, Infinity)) {
      readBytes += chunk.length
      if (readBytes === 3 * MiB && (await vi.waitUntil(() => hasStalled, { timeout: 30_000 }))) break
    }
    await vi.waitUntil(() => store.server.unfinished() === 0, { timeout: 30_000 })
    expect(readBytes).toBe(3 * MiB)
  })

  it('names denied access at once', async () => {
    const store = await useStore(create())
    let count = 0
    store.server.intercept(() => ++count && { status: 403 })
    await expect(store.connect().stat(`${store.root}/a`)).rejects.toMatchObject({ code: 'ACCESS_DENIED' })
    expect(count).toBe(1)
  })
}
