import { describe, expect, it } from 'vitest'
import { MemoryDisk } from '../../filesystems/memory/memory-disk.js'
import { DiskFileSystem } from '../../filesystems/posix/disk-file-system.js'
import { systemClock } from '../../src/base/clock.js'
import { randomId } from '../../src/base/random.js'
import { StateLog, StorageError } from '../../src/index.js'
import { readAll } from '../../src/io/files.js'
import { interceptDisk } from '../../src/testing/faults/intercept-disk.js'
import { injectFaults } from '../../src/testing/index.js'
import { allFiles, collect, memoryWith } from '../support/memory.js'

const FOLDER = 'memory://state'
const LONG = 'x'.repeat(20_000)

async function logWith(value) {
  const location = { fileSystem: await memoryWith(), folder: FOLDER }
  return { location, fileSystem: location.fileSystem, log: await StateLog.takeOver(location, () => value) }
}

async function rewrite(fileSystem, extension, change) {
  const file = (await collect(fileSystem.list(FOLDER))).find(({ path }) => path.endsWith(extension))
  const changed = change(String(await readAll(fileSystem, file)))
  await fileSystem.delete(file.path)
  if (changed !== undefined) await fileSystem.create(file.path, Buffer.from(changed))
}

describe('the state log', () => {
  it('keeps only the latest value and the long strings that it needs', async () => {
    const { log, location, fileSystem } = await logWith({ text: LONG })
    for (const text of [LONG, `${LONG}y`, `${LONG}y`]) await log.append({ text })
    expect(await allFiles(fileSystem, FOLDER)).toEqual(['_000000000004.state', expect.stringMatching(/-1\.blob$/)])
    expect(await StateLog.read(location)).toEqual({ text: `${LONG}y` })
  })

  it.each([0, 1, 5])('fences an owner whose successor is %i entries ahead', async (ahead) => {
    const { log, location } = await logWith('old')
    const successor = await StateLog.takeOver(location, () => 'new')
    for (let count = 0; count < ahead; count++) await successor.append('new')
    await expect(log.checkFence()).rejects.toMatchObject({ code: 'FENCED' })
    await expect(log.append('stale')).rejects.toMatchObject({ code: 'FENCED' })
    await successor.checkFence()
    expect([await StateLog.read(location), successor.epoch > log.epoch]).toEqual(['new', true])
  })

  it('fences an owner whose log is removed while it stalls before the sync of an entry', async () => {
    const disk = new MemoryDisk(systemClock)
    const locationOn = (calls) => ({ fileSystem: new DiskFileSystem(calls, randomId), folder: FOLDER })
    let isArmed = false
    const stalling = async (name, _path, perform) => {
      if (isArmed && name === 'syncFolder') await (await StateLog.takeOver(locationOn(disk), () => 'new')).remove()
      return perform(undefined)
    }
    const log = await StateLog.takeOver(locationOn(interceptDisk(disk, stalling, () => {})), () => 'old')
    isArmed = true
    await expect(log.append('stale')).rejects.toMatchObject({ code: 'FENCED' })
  })

  it.each([1, 2])('reads as whole or as gone when its removal fails at delete %i', async (failing) => {
    const { log, location, fileSystem } = await logWith({ text: LONG })
    const remove = fileSystem.delete.bind(fileSystem)
    let count = 0
    fileSystem.delete = (path) => (++count === failing ? Promise.reject(new Error('crash')) : remove(path))
    await expect(log.remove()).rejects.toThrow('crash')
    expect(await StateLog.read(location)).toEqual(failing === 1 ? { text: LONG } : undefined)
  })

  it("leaves a successor's value whole when a stale owner removes the log", async () => {
    const { log, location } = await logWith({ text: LONG })
    await StateLog.takeOver(location, (value) => value)
    await log.remove()
    expect(await StateLog.read(location)).toEqual({ text: LONG })
  })

  it('knows its own entry when a store retried after a lost answer', async () => {
    const inner = await memoryWith()
    const create = async (path, content) => {
      await inner.create(path, content)
      throw new StorageError({ code: 'ALREADY_EXISTS', path, problem: 'exists', remedy: 'None' })
    }
    const log = await StateLog.takeOver({ fileSystem: { ...injectFaults(inner), create }, folder: FOLDER }, () => 1)
    await log.append(2)
    expect(await StateLog.read({ fileSystem: inner, folder: FOLDER })).toBe(2)
  })

  it.each([
    ['an empty file', '.state', () => '', 'STATE_DAMAGED'],
    ['a cut file', '.state', (text) => text.slice(0, -2), 'STATE_DAMAGED'],
    ['a changed digit', '.state', (text) => text.replace('12345', '12346'), 'STATE_DAMAGED'],
    ['a changed blob', '.blob', (text) => text.replace('xx', 'xy'), 'STATE_DAMAGED'],
    ['a missing blob', '.blob', () => undefined, 'STATE_DAMAGED'],
    ['a newer version', '.state', (text) => text.replace('millrace-state 1', 'millrace-state 2'), 'STATE_TOO_NEW'],
  ])('never takes %s for a fresh start', async (_name, extension, change, code) => {
    const { location, fileSystem } = await logWith({ offset: 12_345, text: LONG })
    await rewrite(fileSystem, extension, change)
    await expect(StateLog.takeOver(location, () => 'fresh')).rejects.toMatchObject({ code })
  })
})
