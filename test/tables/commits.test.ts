import { describe, expect, it } from 'vitest'
import { byFields, FencedError } from '../../src/index.js'
import { readAll } from '../../src/io/files.js'
import { injectFaults } from '../../src/testing/index.js'
import { allFiles, range, viaJson } from '../support/memory.js'
import { COMMIT_FILE, dyingAtCommit, FORMATS, LAKE, lakeOf, NO_RETENTION, withIds } from '../support/tables.js'

/** Shared writers and their committer, as another runtime drives them. */
async function openRuntime(sink, saved, count = 1, options = {}) {
  const writers = await Promise.all(
    range(0, count).map((index) =>
      sink.createWriter({ ...options, shared: true, restore: saved?.writers.filter((_, at) => at % count === index) }),
    ),
  )
  const committer = await sink.createCommitter({ ...options, id: 'table', restore: saved?.committer })
  return {
    async prepare(id, records) {
      for (const [index, record] of records.entries()) await writers[index % count].write(record)
      for (const writer of writers) await writer.closeBucket('')
      const states = await Promise.all(writers.map((writer) => writer.snapshot(id)))
      return viaJson({ writers: states, committer: await committer.snapshot(id, states) })
    },
    async commit(id) {
      for (const writer of writers) await writer.commit(id)
      await committer.commit(id)
    },
  }
}

async function removeAll(fileSystem, folder, pattern = /./) {
  for (const name of await allFiles(fileSystem, folder))
    if (pattern.test(name)) await fileSystem.delete(`${folder}/${name}`)
}

describe.each(FORMATS)('commits to %s', (format) => {
  it('adds all files of a run in one commit, and none when there is nothing new', async () => {
    const lake = lakeOf(format, { buckets: byFields('kind') })
    for (const start of [0, 10, 20]) await lake.add(range(start, start + 10).map((id) => ({ id, kind: `k${id % 3}` })))
    const { files } = await lake.copy({ parallelism: 3 })
    const before = await lake.names(COMMIT_FILE)
    expect((await lake.copy()).records).toBe(0)
    expect(await lake.names(COMMIT_FILE)).toEqual(before)
    expect([await lake.commits(), await lake.ids()]).toEqual([[files], range(0, 30)])
  })

  it('keeps a file open across checkpoints, and commits it once it has rolled', async () => {
    const lake = lakeOf(format)
    const writer = await lake.sink({ rolling: { maxRows: 3 } }).createWriter()
    for (const id of range(0, 7)) {
      await writer.write({ id })
      await writer.snapshot(id + 1)
      await writer.commit(id + 1)
    }
    expect([await lake.commits(), await lake.ids()]).toEqual([[1, 1], range(0, 6)])
    await writer.close()
    expect(await lake.ids()).toEqual(range(0, 7))
  })

  it('lists no file twice after a lost answer and a restart with another number of writers', async () => {
    const lake = lakeOf(format)
    await lake.append(withIds([0]))
    const first = await openRuntime(lake.sink({ fileSystem: dyingAtCommit(lake, 'after') }), undefined, 3)
    const saved = await first.prepare(1, withIds([1, 2, 3]))
    await expect(first.commit(1)).rejects.toThrow('injected')
    const second = await openRuntime(lake.sink(), saved, 2)
    await second.prepare(2, withIds([4]))
    await second.commit(2)
    expect([await lake.commits(), await lake.ids()]).toEqual([[1, 3, 1], range(0, 5)])
  })

  it.each(['lost-answer', 'resend'])(
    'counts a commit as done after a %s, and deletes nothing that it names',
    async (fault) => {
      const lake = lakeOf(format)
      await lake.append(withIds([0]))
      await lake.add(withIds([1, 2]))
      const fileSystem = lake.hooked('create', COMMIT_FILE, (perform) =>
        fault === 'resend' ? perform(undefined).then(() => perform(undefined)) : perform(fault),
      )
      expect((await lake.copy({ sink: { fileSystem } })).records).toBe(2)
      expect([await lake.commits(), await lake.ids()]).toEqual([
        [1, 1],
        [0, 1, 2],
      ])
    },
  )

  it('adds nothing when the request of an earlier process arrives just before its own', async () => {
    const lake = lakeOf(format)
    await lake.append(withIds([0]))
    await lake.add(withIds([1, 2]))
    const [early, late] = [lake.holding('create', COMMIT_FILE), lake.holding('create', COMMIT_FILE)]
    const first = lake.copy({ sink: { fileSystem: early.fileSystem } }).catch((error) => error)
    await early.arrived
    const second = lake.copy({ sink: { fileSystem: late.fileSystem } })
    await late.arrived
    early.release()
    expect(await first).toBeInstanceOf(FencedError)
    late.release()
    await second
    expect([await lake.commits(), await lake.ids()]).toEqual([
      [1, 1],
      [0, 1, 2],
    ])
  })

  it('finds its marker after its files were compacted and its commit has expired', async () => {
    const lake = lakeOf(format, { tableProperties: NO_RETENTION[format] })
    await lake.append(withIds([0]))
    await lake.add(withIds([1, 2]))
    await expect(lake.copy({ sink: { fileSystem: dyingAtCommit(lake, 'after') } })).rejects.toThrow('injected')
    await lake.compact()
    for (const id of [3, 4, 5]) await lake.append(withIds([id]))
    const live = (await (await (await lake.table()).load()).files()).map(({ path }) => path)
    for (const name of await lake.names(/part-.*parquet$/))
      if (!live.includes(`${LAKE}/${name}`)) await lake.fileSystem.delete(`${LAKE}/${name}`)
    expect((await lake.names(COMMIT_FILE)).length).toBeLessThan(3)
    await lake.copy()
    expect(await lake.ids()).toEqual(range(0, 6))
  })

  it.each([false, true])(
    'stops a frozen job as fenced once its successor has gone on (history gone: %s)',
    async (isExpired) => {
      const lake = lakeOf(format, isExpired ? { tableProperties: NO_RETENTION[format] } : {})
      await lake.append(withIds([0]))
      await lake.add(withIds([1]))
      const frozen = lake.holding('create', COMMIT_FILE)
      const first = lake.copy({ sink: { fileSystem: frozen.fileSystem } }).catch((error) => error)
      await frozen.arrived
      for (const id of [2, 3, 4, 5]) {
        await lake.add(withIds([id]))
        await lake.copy()
      }
      const markerOf = async () => (await (await lake.table()).load()).markerOf('millrace-job')
      const marker = await markerOf()
      frozen.release()
      expect(await first).toBeInstanceOf(FencedError)
      expect([await lake.ids(), await markerOf()]).toEqual([range(0, 6), marker])
    },
  )

  it.each([1, 8])(
    'commits after %i of other writers, even if its version has been cleaned away since',
    async (count) => {
      const lake = lakeOf(format, { tableProperties: NO_RETENTION[format] })
      await lake.append(withIds([0]))
      await lake.add(withIds([100]))
      const slow = lake.holding('create', COMMIT_FILE)
      const copying = lake.copy({ sink: { fileSystem: slow.fileSystem } })
      await slow.arrived
      for (const id of range(1, count + 1)) await lake.append(withIds([id]))
      slow.release()
      await copying
      expect(await lake.ids()).toEqual([...range(0, count + 1), 100])
    },
  )

  it('catches up with twenty commits in one step', async () => {
    const lake = lakeOf(format)
    await lake.append(withIds([0]))
    await lake.add(withIds([100]))
    const slow = lake.holding('create', COMMIT_FILE)
    const fileSystem = injectFaults(slow.fileSystem)
    const copying = lake.copy({ sink: { fileSystem } })
    await slow.arrived
    for (const id of range(1, 21)) await lake.append(withIds([id]))
    slow.release()
    await copying
    expect(fileSystem.operations.filter(({ name, path }) => name === 'create' && COMMIT_FILE.test(path))).toHaveLength(
      2,
    )
    expect(await lake.ids()).toEqual([...range(0, 21), 100])
  })

  it('refuses older state by the marker alone, and commits all new rows if that is accepted', async () => {
    const lake = lakeOf(format)
    const sink = lake.sink()
    const { folder } = await sink.locateState()
    const backup = new Map()
    const first = await openRuntime(sink)
    let saved = null
    for (const id of range(1, 11)) {
      const state = await first.prepare(id, withIds([id]))
      await first.commit(id)
      if (id !== 6) continue
      saved = state
      for (const name of await allFiles(lake.fileSystem, folder))
        backup.set(name, await readAll(lake.fileSystem, await lake.fileSystem.stat(`${folder}/${name}`)))
    }
    // The writers' own records go back too, as when the whole folder is restored.
    await removeAll(lake.fileSystem, folder)
    for (const [name, bytes] of backup) await lake.fileSystem.create(`${folder}/${name}`, bytes)
    await expect(openRuntime(lake.sink(), saved)).rejects.toThrow(
      /has checkpoint 10 of this job, but the state ends at checkpoint 6/,
    )
    const second = await openRuntime(lake.sink(), saved, 1, { acceptDuplicates: true })
    for (const id of range(7, 12)) {
      await second.prepare(id, withIds([100 + id]))
      await second.commit(id)
    }
    expect(await lake.ids()).toEqual([...range(1, 11), ...range(107, 112)])
  })

  it('notices that its state is lost, each time, unless it is to overwrite', async () => {
    const lake = lakeOf(format)
    await lake.add(withIds([1]))
    await lake.copy()
    const lose = async () => removeAll(lake.fileSystem, (await lake.sink().locateState()).folder, /\.state$/)
    await lose()
    for (const _try of [1, 2]) await expect(lake.copy()).rejects.toMatchObject({ code: 'STATE_OUTDATED' })
    await lake.copy({ acceptDuplicates: true })
    expect(await lake.ids()).toEqual([1, 1])
    await lose()
    await lake.copy({ sink: { mode: 'overwrite' } })
    expect(await lake.ids()).toEqual([1])
  })

  it('copies everything again into a table that was deleted with its folder, and refuses state from elsewhere', async () => {
    const lake = lakeOf(format)
    await lake.add(withIds([1]))
    const elsewhere = { state: 'memory://test/state', name: 'other' }
    await lake.copy()
    await lake.copy(elsewhere)
    await removeAll(lake.fileSystem, LAKE)
    await lake.copy()
    expect(await lake.ids()).toEqual([1])
    await expect(lake.copy(elsewhere)).rejects.toMatchObject({ code: expect.stringMatching(/^STATE_/) })
  })

  it('names a pending file that is gone, and commits none of the others', async () => {
    const lake = lakeOf(format, { rolling: { maxRows: 1 } })
    await lake.append(withIds([0]))
    const before = await lake.names(/part-.*parquet$/)
    await lake.add(withIds([1, 2]))
    await expect(lake.copy({ sink: { fileSystem: dyingAtCommit(lake, 'before') } })).rejects.toThrow('injected')
    const path = `${LAKE}/${(await lake.names(/part-.*parquet$/)).find((name) => !before.includes(name))}`
    const bytes = await readAll(lake.fileSystem, await lake.fileSystem.stat(path))
    await lake.fileSystem.delete(path)
    await expect(lake.copy()).rejects.toMatchObject({ code: 'STAGED_DATA_LOST', path })
    expect(await lake.ids()).toEqual([0])
    await lake.fileSystem.create(path, bytes)
    await lake.copy()
    expect(await lake.ids()).toEqual([0, 1, 2])
  })

  it('keeps the files of an unfinished commit from clean, however old they are', async () => {
    const lake = lakeOf(format, { tableProperties: NO_RETENTION[format] })
    await lake.append(withIds([0]))
    await lake.add(withIds([1]))
    const state = 'memory://test/state'
    await expect(lake.copy({ state, sink: { fileSystem: dyingAtCommit(lake, 'before') } })).rejects.toThrow('injected')
    lake.skip(100 * 86_400_000)
    expect((await lake.clean()).kept).toContainEqual(expect.stringContaining('a job has yet to commit'))
    await lake.copy({ state })
    expect(await lake.ids()).toEqual([0, 1])
  })

  describe('overwriting', () => {
    const overwrite = { sink: { mode: 'overwrite' } }
    const filled = async () => {
      const lake = lakeOf(format, { buckets: byFields('kind') })
      await lake.append([
        { id: 0, kind: 'a' },
        { id: 1, kind: 'b' },
        { id: 2, kind: null },
      ])
      await lake.add([
        { id: 10, kind: 'a' },
        { id: 12, kind: null },
      ])
      return lake
    }

    it('replaces the partitions that it writes, or all, in one commit', async () => {
      const lake = await filled()
      expect((await lake.copy(overwrite)).removedFiles).toHaveLength(2)
      expect([await lake.commits(), await lake.ids()]).toEqual([
        [3, 2],
        [1, 10, 12],
      ])
      await lake.copy({ sink: { mode: 'overwrite-all' } })
      expect(await lake.ids()).toEqual([10, 12])
      await lake.copy({ sink: { mode: 'overwrite-all' }, source: { where: 'id < 0' } })
      expect(await lake.ids()).toEqual([])
    })

    it.each(['before', 'after'])('is done once after a crash %s its commit', async (when) => {
      const lake = await filled()
      const mode = 'overwrite-all'
      await expect(lake.copy({ sink: { mode, fileSystem: dyingAtCommit(lake, when) } })).rejects.toThrow('injected')
      await lake.copy({ sink: { mode } })
      expect([await lake.commits(), await lake.ids()]).toEqual([
        [3, 2],
        [10, 12],
      ])
    })

    it.each([
      ['a', [1, 10, 12]],
      ['b', [1, 10, 12, 50]],
    ])('checks for rows that are added to %s meanwhile', async (kind, ids) => {
      const lake = await filled()
      const slow = lake.holding('create', COMMIT_FILE)
      const copying = lake.copy({ sink: { mode: 'overwrite', fileSystem: slow.fileSystem } })
      await slow.arrived
      await lake.append([{ id: 50, kind }])
      slow.release()
      if (kind === 'a') {
        await expect(copying).rejects.toMatchObject({ code: 'TABLE_CONFLICT' })
        expect(await lake.ids()).toEqual([0, 1, 2, 50])
      }
      await (kind === 'a' ? lake.copy(overwrite) : copying)
      expect(await lake.ids()).toEqual(ids)
    })
  })

  it('starts a bounded run over when another writer has taken the ids or names that it meant to add', async () => {
    const lake = lakeOf(format)
    await lake.append(withIds([0]))
    await lake.add([{ id: 1, a: 5, b: 'x' }])
    const fileSystem = lake.hooked('closeForCommit', /./, async (perform) => {
      await lake.append([{ id: 2, c: true, a: 0.5 }])
      return perform(undefined)
    })
    await lake.copy({ sink: { fileSystem } })
    expect((await lake.rows()).slice(1)).toEqual([
      { id: 1, a: 5, b: 'x', c: null },
      { id: 2, a: 0.5, b: null, c: true },
    ])
  })
})
