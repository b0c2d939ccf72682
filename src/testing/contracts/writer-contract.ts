import assert from 'node:assert/strict'
import { MiB } from '../../base/units.js'
import type { FileHandle, FileSystem, RecoverableStream } from '../../contracts/file-system.js'
import {
  allFiles,
  type ContractCheck,
  failsWith,
  patternedBytes,
  type StoreChecks,
  type StoreFactory,
  type TestStore,
  visibleFiles,
  withStore,
} from './check.js'

export interface WriterContractOptions {
  /** The sizes of the single writes. Include one past the store's part size. Default: 1,000 bytes and 6 MiB. */
  readonly writeSizes?: readonly number[]
  /** False skips the checks of `persist` and `recover`. */
  readonly canResume?: boolean
}

const NAME = 'a=50%25 é/part-0'
const target = ({ root }: TestStore): string => `${root}/${NAME}`
const staging = ({ root }: TestStore, epoch: number): string => `${root}/_staging/${epoch}`
const scratch = (store: TestStore, epoch: number, stream = 1): string => `${staging(store, epoch)}/.${stream}`

/** After a crash, only the serialized handle survives. */
const saved = (handle: FileHandle): FileHandle => JSON.parse(JSON.stringify(handle)) as FileHandle

async function start(fs: FileSystem, store: TestStore, bytes: Uint8Array, index = 1): Promise<RecoverableStream> {
  const stream = await fs.writer.open(target(store), scratch(store, 1, index))
  await stream.write(bytes)
  return stream
}

/** Exactly this file, if any, and no trace of anything else. */
async function assertOnly(store: TestStore, ...content: Uint8Array[]): Promise<void> {
  const fs = await store.connect()
  assert.deepEqual(await allFiles(fs, store.root), content.length === 0 ? [] : [NAME])
  assert.deepEqual((await store.hiddenLeftovers?.()) ?? [], [])
  const published = (await visibleFiles(fs, store.root))[NAME] ?? Buffer.alloc(0)
  assert.ok(published.equals(Buffer.concat(content)), 'the published file has other bytes than were written')
}

function commitChecks(a: Uint8Array, b: Uint8Array): StoreChecks {
  return {
    'shows nothing before the commit, and publishes once when it is repeated': async (fs, store) => {
      const stream = await start(fs, store, a)
      await stream.spill?.()
      await stream.write(b)
      const closed = saved(await stream.closeForCommit())
      assert.deepEqual([closed.target, closed.sizeBytes], [target(store), a.length + b.length])
      assert.deepEqual(Object.keys(await visibleFiles(fs, store.root)), [])
      await (await store.connect()).writer.commit(closed)
      await fs.writer.commit(closed)
      await assertOnly(store, a, b)
    },

    'lets two processes commit one file at once': async (fs, store) => {
      const closed = saved(await (await start(fs, store, a)).closeForCommit())
      await Promise.all([fs, await store.connect()].map((client) => client.writer.commit(closed)))
      await assertOnly(store, a)
    },

    "never replaces another's file, even one of the same size": async (fs, store) => {
      const closed = saved(await (await start(fs, store, a)).closeForCommit())
      await fs.create(target(store), b)
      await failsWith(() => fs.writer.commit(closed), 'ALREADY_EXISTS')
      await fs.writer.release(closed)
      await assertOnly(store, b)
    },

    'leaves a published file alone when its handle is released or swept': async (fs, store) => {
      const closed = saved(await (await start(fs, store, a)).closeForCommit())
      await fs.writer.commit(closed)
      await fs.writer.release(closed)
      await fs.writer.sweep(staging(store, 1), [])
      await assertOnly(store, a)
    },

    'sweeps what no handle needs, and nothing else': async (fs, store) => {
      const kept = saved(await (await start(fs, store, a, 1)).closeForCommit())
      await (await fs.writer.open(`${target(store)}1`, scratch(store, 1, 11))).closeForCommit()
      const unfinished = await fs.writer.open(`${target(store)}2`, scratch(store, 1, 12))
      await unfinished.write(b)
      await unfinished.abandon()
      const { writer } = await store.connect()
      await writer.sweep(staging(store, 1), [], { dryRun: true })
      await writer.sweep(staging(store, 11), [])
      await writer.sweep(staging(store, 1), [kept])
      await writer.commit(kept)
      await assertOnly(store, a)
    },

    'reads a closed file back, if it can, and lets another take its place': async (fs, store) => {
      const stream = await start(fs, store, a)
      await stream.spill?.()
      await stream.write(b)
      const closed = saved(await stream.closeForCommit())
      const input = await fs.writer.openStaged?.(closed)
      if (input === undefined) return fs.writer.release(closed)
      const staged = Buffer.from(await input.read(0, input.sizeBytes).finally(() => input.close()))
      assert.ok(staged.equals(Buffer.concat([a, b])), 'the staged file has other bytes than were written')
      const successor = saved(await (await start(fs, store, b, 2)).closeForCommit())
      await fs.writer.release(closed, successor)
      await fs.writer.commit(successor)
      await assertOnly(store, b)
    },

    'does not report success for a file whose staged data is gone': async (fs, store) => {
      const closed = saved(await (await start(fs, store, a)).closeForCommit())
      await fs.writer.sweep(staging(store, 1), [])
      // A handle may carry a tiny file's content itself, and then nothing is lost.
      const outcome = await fs.writer.commit(closed).then(
        () => 'published',
        (error: { code?: string }) => error.code,
      )
      if (outcome === 'published') return assertOnly(store, a)
      assert.equal(outcome, 'STAGED_DATA_LOST')
      await assertOnly(store)
    },
  }
}

function resumeChecks(a: Uint8Array, b: Uint8Array, c: Uint8Array): StoreChecks {
  return {
    'releases superseded handles without harming the file': async (fs, store) => {
      const stream = await start(fs, store, a)
      const first = saved(await stream.persist())
      await stream.write(b)
      const second = saved(await stream.persist())
      await fs.writer.release(first, second)
      await fs.writer.release(first, second)
      await stream.write(c)
      const closed = saved(await stream.closeForCommit())
      await fs.writer.commit(closed)
      await fs.writer.release(second, closed)
      await assertOnly(store, a, b, c)
    },

    'recovers the same handle twice, dropping what came after it': async (fs, store) => {
      let stream = await start(fs, store, a)
      const handle = saved(await stream.persist())
      assert.equal(handle.sizeBytes, a.length)
      for (const epoch of [2, 3]) {
        await stream.write(c)
        await stream.persist()
        await stream.abandon()
        const { writer } = await store.connect()
        for (let older = 1; older < epoch; older++) await writer.sweep(staging(store, older), [handle])
        stream = await writer.recover(handle, scratch(store, epoch))
      }
      await stream.write(b)
      const closed = saved(await stream.closeForCommit())
      await fs.writer.release(handle, closed)
      await fs.writer.commit(closed)
      await assertOnly(store, a, b)
    },

    'is not harmed by a predecessor that goes on writing': async (fs, store) => {
      const stale = await start(fs, store, a)
      const handle = saved(await stale.persist())
      const { writer } = await store.connect()
      const stream = await writer.recover(handle, scratch(store, 2))
      await stream.write(b)
      const closed = saved(await stream.closeForCommit())
      // The predecessor may fail, as long as it does no damage.
      await stale
        .write(c)
        .then(() => stale.persist())
        .then(() => stale.closeForCommit())
        .catch(() => stale.abandon())
      await writer.commit(closed)
      for (const epoch of [1, 2]) await writer.sweep(staging(store, epoch), [])
      await assertOnly(store, a, b)
    },

    'leaves nothing of a file that is given up': async (fs, store) => {
      const stream = await start(fs, store, a)
      const handle = saved(await stream.persist())
      await stream.abandon()
      await fs.writer.release(handle)
      await assertOnly(store)
    },
  }
}

const GENERAL_CHECKS: StoreChecks = {
  'publishes an empty file': async (fs, store) => {
    const stream = await fs.writer.open(target(store), scratch(store, 1))
    await fs.writer.commit(saved(await stream.closeForCommit()))
    await assertOnly(store, new Uint8Array(0))
  },

  'refuses a handle from a newer release': async (fs, store) => {
    const closed = await (await start(fs, store, Buffer.from('a'))).closeForCommit()
    await assert.rejects(() => fs.writer.commit({ ...closed, version: closed.version + 1000 }), {
      code: 'STATE_TOO_NEW',
    })
  },
}

/** The promises of `RecoverableWriter`, as checks. */
export function recoverableWriterContract(create: StoreFactory, options: WriterContractOptions = {}): ContractCheck[] {
  const { writeSizes = [1000, 6 * MiB], canResume = true } = options
  const sized = writeSizes.flatMap((size) => {
    const [a, b, c] = [patternedBytes(size, 1), patternedBytes(size, 2), patternedBytes(size, 3)]
    const checks = withStore(create, { ...commitChecks(a, b), ...(canResume ? resumeChecks(a, b, c) : {}) })
    return checks.map(({ name, run }) => ({ name: `${name} (writes of ${size} bytes)`, run }))
  })
  return [...withStore(create, GENERAL_CHECKS), ...sized]
}
