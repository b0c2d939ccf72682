import { appendFileSync, mkdirSync, readdirSync, readFileSync, symlinkSync, truncateSync, writeFileSync } from 'node:fs'
import { describe, expect, it } from 'vitest'
import { localFileSystem } from '../../filesystems/local/index.js'
import { nodeDisk } from '../../filesystems/local/node-disk.js'
import { memoryFileSystem } from '../../filesystems/memory/index.js'
import { errno } from '../../filesystems/memory/memory-disk.js'
import { DiskFileSystem } from '../../filesystems/posix/disk-file-system.js'
import { randomId } from '../../src/base/random.js'
import { allFiles } from '../../src/testing/contracts/check.js'
import { fileSystemContract, recoverableWriterContract } from '../../src/testing/index.js'
import { tempFolder } from '../support/temp.js'

/** The local file system, with some calls on its open files replaced. */
function localWith(replace, options) {
  const open = async (path, mode) => {
    const file = await nodeDisk.open(path, mode)
    return { ...file, ...replace(file) }
  }
  return new DiskFileSystem({ ...nodeDisk, open }, randomId, options)
}

const shortCalls = (file) => ({
  write: (bytes, position) => file.write(bytes.subarray(0, Math.ceil(bytes.length / 2)), position),
  read: (into, position) => file.read(into.subarray(0, Math.ceil(into.length / 2)), position),
})

const stores = {
  local: () => ({ root: tempFolder(), connect: () => localFileSystem() }),
  'local with short reads and writes': () => ({ root: tempFolder(), connect: () => localWith(shortCalls) }),
  memory: () => {
    const fileSystem = memoryFileSystem()
    return { root: 'memory://test', connect: () => fileSystem }
  },
}

describe.each(Object.entries(stores))('%s', (_name, create) => {
  const checks = [
    ...fileSystemContract(create),
    ...recoverableWriterContract(create, { writeSizes: [1000, 5_000_000] }),
  ]
  for (const check of checks) it(check.name, check.run)
})

describe('local disk', () => {
  it('reports a full disk, and resumes from the last handle', async () => {
    const root = tempFolder()
    let room = 10
    const full = localWith((file) => ({
      write: async (bytes, position) => {
        if (room === 0) throw errno('ENOSPC')
        const written = await file.write(bytes.subarray(0, room), position)
        room -= written
        return written
      },
    }))
    const stream = await full.writer.open(`${root}/a`, `${root}/_s/.1`)
    await stream.write(Buffer.from('123456'))
    const handle = await stream.persist()
    await expect(stream.write(Buffer.from('789012'))).rejects.toMatchObject({ code: 'NO_SPACE', path: `${root}/a` })
    await expect(full.create(`${root}/b`, Buffer.from('b'))).rejects.toThrow(/disk or quota is full/)
    await stream.abandon()

    const { writer } = localFileSystem()
    await writer.commit(await (await writer.recover(handle, `${root}/_s/.2`)).closeForCommit())
    expect(readFileSync(`${root}/a`, 'utf8')).toBe('123456')
    expect(readdirSync(root).sort()).toEqual(['_s', 'a'])
  })

  it('stays failed after a failed fsync, which a second one would hide', async () => {
    const root = tempFolder()
    let syncs = 0
    const fileSystem = localWith((file) => ({
      sync: () => (syncs++ === 0 ? Promise.reject(errno('EIO')) : file.sync()),
    }))
    const stream = await fileSystem.writer.open(`${root}/a`, `${root}/_s/.1`)
    await stream.write(Buffer.from('a'))
    await expect(stream.persist()).rejects.toMatchObject({ code: 'IO_ERROR' })
    await expect(stream.closeForCommit()).rejects.toMatchObject({ code: 'IO_ERROR' })
    await stream.abandon()
  })

  it('syncs a large file while it is written, and fails its checkpoint if only that sync hears of an error', async () => {
    const root = tempFolder()
    const failures = []
    const fileSystem = localWith((file) => ({
      sync: () => (failures.length === 0 ? new Promise((_, reject) => failures.push(reject)) : file.sync()),
    }))
    const stream = await fileSystem.writer.open(`${root}/a`, `${root}/_s/.1`)
    for (let count = 0; count < 3; count++) await stream.write(Buffer.alloc(2 ** 21))
    expect(failures).toHaveLength(1)
    const persisted = stream.persist()
    setTimeout(() => failures[0](errno('EIO')), 50)
    await expect(persisted).rejects.toMatchObject({ code: 'IO_ERROR' })
    await expect(stream.write(Buffer.from('a'))).rejects.toMatchObject({ code: 'IO_ERROR' })
    await stream.abandon()
  })

  it('refuses to resume from staged bytes that were damaged', async () => {
    const root = tempFolder()
    const { writer } = localFileSystem()
    const stream = await writer.open(`${root}/a`, `${root}/_s/.1`)
    await stream.write(Buffer.from('abc'))
    const handle = await stream.persist()
    await stream.abandon()
    writeFileSync(handle.staged, 'abd')
    await expect(writer.recover(handle, `${root}/_s/.2`)).rejects.toMatchObject({ code: 'STAGED_DATA_LOST' })
    truncateSync(handle.staged, 1)
    await expect(writer.commit(handle)).rejects.toMatchObject({ code: 'STAGED_DATA_LOST' })
  })

  it('keeps many files in progress on few descriptors', async () => {
    const root = tempFolder()
    let [open, most] = [0, 0]
    const counting = (file) => {
      most = Math.max(most, ++open)
      return { close: () => file.close().then(() => open--) }
    }
    const { writer } = localWith(counting, { maxOpenFiles: 4 })
    const streams = await Promise.all(
      Array.from({ length: 20 }, (_, n) => writer.open(`${root}/${n}`, `${root}/_s/.${n}`)),
    )
    for (const round of 'ab') for (const [n, stream] of streams.entries()) await stream.write(Buffer.from(round + n))
    for (const stream of streams) await writer.commit(await stream.closeForCommit())
    expect([most, open]).toEqual([4, 0])
    expect(streams.map((_, n) => readFileSync(`${root}/${n}`, 'utf8'))).toEqual(streams.map((_, n) => `a${n}b${n}`))
  })

  it('notices a file that grows during a read, unless that is expected', async () => {
    const path = `${tempFolder()}/log`
    writeFileSync(path, 'one\n')
    const fileSystem = localFileSystem()
    const status = await fileSystem.stat(path)
    const [pinned, growing] = [await fileSystem.open(status), await fileSystem.open(status, { growing: true })]
    appendFileSync(path, 'two\n')
    await expect(pinned.read(0, 4)).rejects.toMatchObject({ code: 'FILE_CHANGED' })
    expect(String(await growing.read(0, Infinity))).toBe('one\n')
    await Promise.all([pinned.close(), growing.close()])
  })

  it('follows links to other folders, but lists no folder twice', async () => {
    const [root, outside] = [tempFolder(), tempFolder()]
    mkdirSync(`${root}/day`)
    writeFileSync(`${root}/day/a`, '')
    writeFileSync(`${outside}/b`, '')
    symlinkSync(`${root}/day`, `${root}/current`)
    symlinkSync(root, `${root}/day/loop`)
    symlinkSync(outside, `${root}/more`)
    symlinkSync(outside, `${outside}/loop`)
    expect(await allFiles(localFileSystem(), root)).toEqual(['day/a', 'more/b'])
  })
})
