import { appendFileSync, rmSync, writeFileSync } from 'node:fs'
import { expect, it, vi } from 'vitest'
import { localFileSystem } from '../../filesystems/local/index.js'
import { DiskInputFile } from '../../filesystems/posix/input-file.js'
import { blockSplitting, FileSource } from '../../src/index.js'
import { directReadOf, wholeReadOf, withDirectRead } from '../../src/io/direct-read.js'
import { collect, lines, range } from '../support/memory.js'
import { tempFolder } from '../support/temp.js'

const ids = range(0, 30_000)
const content = lines(ids.map((id) => ({ id, note: 'é😀'.repeat(id % 30) })))

function saved(bytes) {
  const path = `${tempFolder()}/records.jsonl`
  writeFileSync(path, bytes)
  return path
}

async function idsIn(options) {
  return (await collect(new FileSource(options))).map(({ id }) => Number(id))
}

it.each(['utf8', 'utf16le'])('reads a large file in %s whole, in ranges, and through chunks', async (charset) => {
  const paths = saved(Buffer.from(`\ufeff${content}`, charset))
  expect(await idsIn({ paths })).toEqual(ids)
  const inRanges = { paths, enumerator: blockSplitting({ maxSize: '700 KiB' }) }
  expect((await new FileSource(inRanges).createCoordinator().nextSplit({ id: 'a' })).end).not.toBeNull()
  expect(await idsIn(inRanges)).toEqual(ids)
  // A method in place of ours sees every byte.
  const stream = vi.spyOn(DiskInputFile.prototype, 'stream')
  expect(await idsIn({ paths })).toEqual(ids)
  expect(stream).toHaveBeenCalledWith(0, Infinity)
  stream.mockRestore()
})

it('gives no bytes of a file that has changed since it was listed', async () => {
  const [fileSystem, path] = [localFileSystem(), saved(content)]
  const input = await fileSystem.open(await fileSystem.stat(path), { growing: false })
  const into = Buffer.alloc(100)
  // A disk that is slow just now has no short cut.
  const read = (start) => vi.waitUntil(() => directReadOf(input)(into, start)?.then((count) => [count]), 20_000)
  expect([await read(7), into]).toEqual([[100], Buffer.from(content).subarray(7, 107)])
  expect(await read(input.sizeBytes - 5)).toEqual([5])
  appendFileSync(path, '{}\n')
  await expect(read(7)).rejects.toMatchObject({ code: 'FILE_CHANGED' })
  await input.close()
})

it('goes on with chunks, from where it is, when the disk turns slow', async () => {
  const path = saved(content)
  const ours = localFileSystem()
  const open = ours.open.bind(ours)
  let reads = 0
  ours.open = async (...args) => {
    const input = await open(...args)
    const bytes = Buffer.from(content)
    return withDirectRead(input, (into, start) =>
      ++reads > 2 ? undefined : Promise.resolve(bytes.copy(into, 0, start)),
    )
  }
  expect([await idsIn({ paths: path, fileSystem: ours }), reads]).toEqual([ids, 3])
})

it('reads a small file at once only as it was listed, and not past an open that replaces ours', async () => {
  const [fileSystem, path] = [localFileSystem(), saved('{"id":1}')]
  const [file, into] = [await fileSystem.stat(path), Buffer.alloc(8)]
  const read = () => vi.waitUntil(() => wholeReadOf(fileSystem)(file, into)?.then((isRead) => [isRead]), 20_000)
  expect([await read(), String(into)]).toEqual([[true], '{"id":1}'])
  appendFileSync(path, '\n')
  expect(await read()).toEqual([false])
  rmSync(path)
  expect(await read()).toEqual([false])
  vi.spyOn(fileSystem, 'open')
  expect(wholeReadOf(fileSystem)(file, into)).toBeUndefined()
})

it('holds even a small file from when it is opened', async () => {
  const [fileSystem, path] = [localFileSystem(), saved('abc')]
  const file = await fileSystem.stat(path)
  const input = await fileSystem.open(file)
  rmSync(path)
  expect(String(await input.read(0, 3))).toBe('abc')
  await input.close()
  await expect(fileSystem.open(file)).rejects.toMatchObject({ code: 'NOT_FOUND' })
})
