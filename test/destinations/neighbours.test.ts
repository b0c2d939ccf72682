import { renameSync, symlinkSync } from 'node:fs'
import { describe, expect, it } from 'vitest'
import { clean, compact, FileSink, FileSource, run, successFile } from '../../src/index.js'
import { injectFaults } from '../../src/testing/index.js'
import { allFiles, collect, IN, leftovers, memoryWith, OUT, published, publishedIds, range } from '../support/memory.js'
import { tempFolder } from '../support/temp.js'

const later = { now: () => Date.now() + 2 * 86_400_000 }
const rows = (start, end) => range(start, end).map((id) => ({ id }))
const crashing = (fileSystem, on, path) => injectFaults(fileSystem, { script: [{ fault: 'crash', on, path }] })
const idsIn = async (paths) => (await collect(new FileSource({ paths }))).map(({ id }) => id).sort((a, b) => a - b)
const sinkOf = (options) => new FileSink({ path: OUT, format: 'jsonl', rolling: { maxRows: 1 }, ...options })

async function withSmallFiles(path = OUT) {
  const fileSystem = await memoryWith({ 'new.csv': 'id\n100\n101\n' })
  for (const id of range(0, 3)) await fileSystem.create(`${path}/${id}.jsonl`, Buffer.from(`{"id":${id}}\n`))
  return fileSystem
}

/** Runs a job until a checkpoint holds the first two of its three records. */
async function interrupt(options) {
  const [stop, source] = [new AbortController(), new FileSource({ paths: IN, fileSystem: await threeFiles() })]
  const transform = (row) => {
    if (row.id === 1) stop.abort()
    return row
  }
  await expect(run({ source, transform, signal: stop.signal, ...options })).rejects.toThrow(/abort/)
  return (more) => run({ source, transform: (row) => row, ...options, ...more })
}

const threeFiles = () => memoryWith(Object.fromEntries(range(0, 3).map((id) => [`${id}.csv`, `id\n${id}\n`])))

describe('two jobs with one destination', () => {
  it.each([{ compact: true }, { partitionCommit: { policies: [successFile()] } }])(
    "leave each other's small files alone, the second with %o",
    async (options) => {
      const fileSystem = await memoryWith({ 'new.csv': 'id\n100\n' })
      const resume = await interrupt({ sink: sinkOf({ fileSystem, compact: true }) })
      await run({
        name: 'b',
        source: new FileSource({ paths: IN, fileSystem }),
        sink: sinkOf({ fileSystem, ...options }),
      })
      await resume()
      expect([await publishedIds(fileSystem), await leftovers(fileSystem)]).toEqual([[0, 1, 2, 100], []])
    },
  )

  it('are cleaned one at a time', async () => {
    const fileSystem = await memoryWith()
    const resume = await interrupt({ sink: sinkOf({ fileSystem }) })
    await clean({ destination: OUT, fileSystem, name: 'other', clock: later, discardUnpublished: true })
    await resume()
    expect(await publishedIds(fileSystem)).toEqual([0, 1, 2])
  })
})

describe('a destination under another path', () => {
  it('is refused while small files wait, which stay', async () => {
    const [path, moved] = ['out', 'moved'].map((name) => `${tempFolder()}/${name}`)
    const resume = await interrupt({ sink: sinkOf({ path, compact: true }) })
    renameSync(path, moved)
    await expect(resume({ sink: sinkOf({ path: moved, compact: true }) })).rejects.toMatchObject({
      code: 'STATE_MISMATCH',
    })
    renameSync(moved, path)
    await resume()
    expect(await idsIn(path)).toEqual([0, 1, 2])
  })

  it('keeps its checkpointed files when it is cleaned', async () => {
    const [path, link] = [tempFolder(), `${tempFolder()}/link`]
    symlinkSync(path, link)
    const resume = await interrupt({ sink: sinkOf({ path }) })
    // A second run, so that the files are an earlier run's.
    const stop = new AbortController()
    const onEvent = ({ kind }) => kind === 'checkpoint' && stop.abort()
    await expect(resume({ signal: stop.signal, onEvent })).rejects.toThrow(/abort/)
    const { removed, kept } = await clean({ destination: link })
    expect([removed, kept.at(-1)]).toEqual([[], expect.stringContaining(`knows this folder as ${path}`)])
    await resume()
    expect(await idsIn(path)).toEqual([0, 1, 2])
  })
})

it('cleans without ending a finished job whose state is kept elsewhere', async () => {
  const fileSystem = await threeFiles()
  const job = {
    source: new FileSource({ paths: IN, fileSystem }),
    sink: sinkOf({ fileSystem }),
    state: 'memory://state',
  }
  await run(job)
  await clean({ destination: OUT, fileSystem, clock: later, discardUnpublished: true })
  expect(await run(job)).toMatchObject({ records: 0 })
})

describe('compact', () => {
  const overwrite = (fileSystem) =>
    run({ source: new FileSource({ paths: IN, fileSystem }), sink: sinkOf({ fileSystem, mode: 'overwrite' }) })
  const crashCompacting = async (fileSystem, on, path, folder = OUT) =>
    expect(compact({ path: folder, fileSystem: crashing(fileSystem, on, path) })).rejects.toThrow(/crash/)
  const BEFORE_PUBLISHING = ['commit', /part-/]
  const BEFORE_NOTING_IT = ['create', /writers\/compact\/log\/_0+4\.state/]
  const BEFORE_DELETING = ['delete', /\d\.jsonl$/]

  it.each([BEFORE_PUBLISHING, BEFORE_NOTING_IT])(
    'does not bring back what was overwritten since it crashed at %s',
    async (on, path) => {
      const fileSystem = await withSmallFiles()
      await crashCompacting(fileSystem, on, path)
      await overwrite(fileSystem)
      await compact({ path: OUT, fileSystem })
      expect([await publishedIds(fileSystem), await leftovers(fileSystem)]).toEqual([[100, 101], []])
    },
  )

  it.each([BEFORE_NOTING_IT, BEFORE_DELETING])(
    'keeps the records if the merged file was deleted since it crashed at %s',
    async (on, path) => {
      const fileSystem = await withSmallFiles()
      await crashCompacting(fileSystem, on, path)
      const [merged] = Object.keys(await published(fileSystem)).filter((name) => name.startsWith('part-'))
      expect(merged).toBeDefined()
      await fileSystem.delete(`${OUT}/${merged}`)
      await compact({ path: OUT, fileSystem })
      expect(await publishedIds(fileSystem)).toEqual([0, 1, 2])
    },
  )

  it('leaves alone what a crashed overwrite has yet to remove', async () => {
    const fileSystem = await withSmallFiles()
    await expect(overwrite(crashing(fileSystem, ...BEFORE_DELETING))).rejects.toThrow(/crash/)
    await compact({ path: OUT, fileSystem })
    await overwrite(fileSystem)
    expect(await publishedIds(fileSystem)).toEqual([100, 101])
  })

  it.each([
    [OUT, `${OUT}/a`],
    [`${OUT}/a`, OUT],
  ])('finishes for %s what crashed, when it is given %s', async (first, second) => {
    const fileSystem = await withSmallFiles(`${OUT}/a`)
    await crashCompacting(fileSystem, ...BEFORE_DELETING, first)
    await compact({ path: second, fileSystem })
    expect(await publishedIds(fileSystem)).toEqual([0, 1, 2])
  })

  it.each(['above', 'link', 'partition'])('sees what a job is publishing, given: %s', async (given) => {
    const [above, link] = [tempFolder(), `${tempFolder()}/link`]
    const path = `${above}/${given === 'partition' ? 'k=1' : 'table'}`
    const sink = sinkOf({ path })
    const fileSystem = crashing((await sink.setUp()).fileSystem, 'create', /004\.state/)
    const writer = await sinkOf({ path, fileSystem }).createWriter()
    await writer.writeBatch(rows(0, 2))
    const restore = await writer.snapshot(1)
    await expect(writer.commit(1)).rejects.toThrow(/crash/)
    symlinkSync(path, link)
    await compact({ path: { above, link, partition: path }[given] })
    await (await sink.createWriter({ restore })).close()
    expect(await idsIn(path)).toEqual([0, 1])
  })

  it.each([OUT, `${OUT}/table/2026`])('refuses %s, which holds or is part of a table with a log', async (path) => {
    const fileSystem = await withSmallFiles(`${OUT}/table/2026`)
    await fileSystem.create(`${OUT}/table/.hoodie/hoodie.properties`, Buffer.alloc(1))
    await expect(compact({ path, fileSystem })).rejects.toThrow(`${OUT}/table is a table whose log`)
    expect(await allFiles(fileSystem, `${OUT}/table/2026`)).toEqual(['0.jsonl', '1.jsonl', '2.jsonl'])
  })
})
