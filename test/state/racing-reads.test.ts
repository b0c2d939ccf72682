import { expect, it } from 'vitest'
import { localFileSystem } from '../../filesystems/local/index.js'
import { nodeDisk } from '../../filesystems/local/node-disk.js'
import { DiskFileSystem } from '../../filesystems/posix/disk-file-system.js'
import { randomId } from '../../src/base/random.js'
import { StateLog } from '../../src/index.js'
import { tempFolder } from '../support/temp.js'

it('does not take a log for absent when its owner replaces the entry in the middle of a listing', async () => {
  const folder = tempFolder()
  const owner = await StateLog.takeOver({ fileSystem: localFileSystem(), folder }, () => 0)
  async function readFolder(path) {
    const names = await nodeDisk.readFolder(path)
    if (owner.value < 3) await owner.append(owner.value + 1)
    return names
  }
  expect(await StateLog.read({ fileSystem: new DiskFileSystem({ ...nodeDisk, readFolder }, randomId), folder })).toBe(3)
})
