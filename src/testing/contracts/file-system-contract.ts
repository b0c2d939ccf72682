import assert from 'node:assert/strict'
import { baseName, relativeTo } from '../../base/paths.js'
import { MiB } from '../../base/units.js'
import type { ListOptions } from '../../contracts/file-system.js'
import { readAll } from '../../io/files.js'
import {
  allFiles,
  type ContractCheck,
  collect,
  failsWith,
  patternedBytes,
  type StoreChecks,
  type StoreFactory,
  visibleFiles,
  withStore,
} from './check.js'

const text = (content: string): Buffer => Buffer.from(content)

const CHECKS: StoreChecks = {
  'shows a created file to another client': async (fs, { root, connect }) => {
    await fs.create(`${root}/a/b/c.txt`, text('hello'))
    const other = await connect()
    const status = await other.stat(`${root}/a/b/c.txt`)
    assert.deepEqual([status?.kind, status?.sizeBytes, status?.path], ['file', 5, `${root}/a/b/c.txt`])
    assert.deepEqual(await visibleFiles(other, root), { 'a/b/c.txt': text('hello') })
    assert.deepEqual(await allFiles(other, root), ['a/b/c.txt'])
  },

  'tells files, folders and nothing apart': async (fs, { root }) => {
    await fs.create(`${root}/data/empty`, text(''))
    assert.equal((await fs.stat(`${root}/data`))?.kind, 'folder')
    assert.equal((await readAll(fs, (await fs.stat(`${root}/data/empty`))!)).length, 0)
    assert.equal(await fs.stat(`${root}/dat`), undefined)
    assert.deepEqual(await collect(fs.list(`${root}/dat`, { recursive: true })), [])
  },

  'never replaces a file': async (fs, { root }) => {
    await fs.create(`${root}/a`, text('first'))
    await failsWith(() => fs.create(`${root}/a`, text('second')), 'ALREADY_EXISTS')
    assert.deepEqual(await visibleFiles(fs, root), { a: text('first') })
    assert.deepEqual(await allFiles(fs, root), ['a'])
  },

  'lets one of several racing creates win': async (fs, { root, connect }) => {
    const clients = await Promise.all([0, 1, 2, 3].map(() => connect()))
    const results = await Promise.allSettled(
      clients.map((client, index) => client.create(`${root}/a`, text(`${index}`))),
    )
    const winners = results.flatMap((result, index) => (result.status === 'fulfilled' ? [index] : []))
    assert.equal(winners.length, 1)
    assert.deepEqual(await visibleFiles(fs, root), { a: text(`${winners[0]}`) })
  },

  'lists one level, all levels, or by prefix': async (fs, { root }) => {
    for (const name of ['a.csv', 'ab/1', 'ab/deep/2', 'b/3', '_hidden']) await fs.create(`${root}/${name}`, text(name))
    const names = async (options: ListOptions): Promise<string[]> =>
      (await collect(fs.list(root, options))).map(({ kind, path }) => `${kind} ${relativeTo(root, path)}`).sort()
    assert.deepEqual(await names({}), ['file _hidden', 'file a.csv', 'folder ab', 'folder b'])
    assert.deepEqual(await names({ prefix: 'a' }), ['file a.csv', 'folder ab'])
    assert.deepEqual(await names({ prefix: 'a', recursive: true }), ['file a.csv', 'file ab/1', 'file ab/deep/2'])
    assert.ok((await names({ recursive: true, descend: (folder) => baseName(folder) !== 'ab' })).includes('file b/3'))
  },

  'agrees on size and version in stat and list': async (fs, { root }) => {
    await fs.create(`${root}/a`, text('12345'))
    const [listed] = await collect(fs.list(root))
    const status = await fs.stat(`${root}/a`)
    assert.deepEqual([listed?.sizeBytes, listed?.version], [5, status?.version])
  },

  'keeps awkward names': async (fs, { root }) => {
    const names = ['a b+c.txt', 'x=50%25/100%.txt', 'q#1&r?.txt', 'São Paulo/日本.txt']
    for (const name of names) await fs.create(`${root}/${name}`, text(name))
    assert.deepEqual(await visibleFiles(fs, root), Object.fromEntries(names.map((name) => [name, text(name)])))
    for (const name of names) await fs.delete(`${root}/${name}`)
    assert.deepEqual(await allFiles(fs, root), [])
  },

  'reads exact ranges': async (fs, { root }) => {
    const content = patternedBytes(3 * MiB + 17, 1)
    await fs.create(`${root}/a`, content)
    const file = await fs.open((await fs.stat(`${root}/a`))!)
    const size = content.length
    for (const [start, end] of [
      [0, 1],
      [5, 5],
      [7, 2 * MiB + 9],
      [size - 3, size + 10],
      [size, Infinity],
      [MiB, Infinity],
    ] as const) {
      const expected = content.subarray(start, Math.min(end, size))
      assert.ok(expected.equals(await file.read(start, end)), `read(${start}, ${end})`)
      assert.ok(expected.equals(Buffer.concat(await collect(file.stream(start, end)))), `stream(${start}, ${end})`)
    }
    await file.close()
  },

  'refuses to read another version than the one asked for': async (fs, { root }) => {
    await fs.create(`${root}/a`, text('first'))
    const status = (await fs.stat(`${root}/a`))!
    await fs.delete(`${root}/a`)
    await failsWith(() => readAll(fs, status), 'NOT_FOUND', 'FILE_CHANGED')
    await fs.create(`${root}/a`, text('the second'))
    await failsWith(() => readAll(fs, status), 'NOT_FOUND', 'FILE_CHANGED')
  },

  'deletes repeatably, and only empty folders': async (fs, { root }) => {
    await fs.create(`${root}/d/a`, text('a'))
    await fs.create(`${root}/d/ab`, text('b'))
    await fs.delete(`${root}/d/a`)
    await fs.delete(`${root}/d/a`)
    await fs.deleteEmptyFolder?.(`${root}/d`)
    assert.deepEqual(await allFiles(fs, root), ['d/ab'])
    await fs.delete(`${root}/d/ab`)
    await fs.deleteEmptyFolder?.(`${root}/d`)
    assert.equal(await fs.stat(`${root}/d`), undefined)
    await fs.create(`${root}/d/a`, text('again'))
    assert.deepEqual(await allFiles(fs, root), ['d/a'])
  },
}

/** The promises of `FileSystem`, as checks. */
export function fileSystemContract(create: StoreFactory): ContractCheck[] {
  return withStore(create, CHECKS)
}
