import { describe, expect, it } from 'vitest'
import { byFields } from '../../src/index.js'
import { injectFaults } from '../../src/testing/index.js'
import { range } from '../support/memory.js'
import { COMMIT_FILE, DAY_MS, FORMATS, LAKE, lakeOf, NO_RETENTION, withIds } from '../support/tables.js'

const DATA_FILE = /part-.*\.parquet$/

async function commitEach(writer, ids, afterEach = () => {}) {
  for (const id of ids) {
    await writer.write({ id })
    await writer.snapshot(id + 1)
    await writer.commit(id + 1)
    await afterEach(id)
  }
}

describe.each(FORMATS)('a table of %s', (format) => {
  it('levels off over 2,000 commits, in metadata and in the requests of a commit', async () => {
    const retention = {
      delta: { 'delta.logRetentionDuration': 'interval 50 minutes' },
      iceberg: { 'history.expire.max-snapshot-age-ms': '3000000' },
    }
    const lake = lakeOf(format, { tableProperties: retention[format], rolling: { onCheckpoint: true } })
    const fileSystem = injectFaults(lake.fileSystem)
    const writer = await lake.sink({ fileSystem }).createWriter()
    const measure = async (ids) => {
      const before = fileSystem.operations.length
      await commitEach(writer, ids, () => lake.skip(60_000))
      const sizes = await Promise.all(
        (await lake.names(COMMIT_FILE)).map(async (name) => (await lake.text(name)).length),
      )
      return {
        requests: fileSystem.operations.length - before,
        files: (await lake.names(/^(_delta_log|metadata)\//)).length,
        bytes: Math.max(...sizes),
      }
    }
    await measure(range(0, 300))
    const early = await measure(range(300, 600))
    await measure(range(600, 1700))
    const late = await measure(range(1700, 2000))
    expect(late.requests).toBeLessThan(early.requests * 1.1)
    expect(late.bytes).toBeLessThan(early.bytes * 1.2)
    // Up to a hundred manifests wait to be merged at any moment.
    expect(late.files).toBeLessThan(early.files + 110)
    expect(await lake.ids()).toEqual(range(0, 2000))
  }, 240_000)

  it('is compacted in one commit, by partition, and then cleaned once its retention has passed', async () => {
    const lake = lakeOf(format, { buckets: byFields('kind') })
    for (const id of range(0, 7))
      await lake.append([{ id, kind: id < 6 ? `k${id % 2}` : 'alone', tags: [{ at: new Date(id) }] }])
    const [rows, commits] = [await lake.rows(), (await lake.names(COMMIT_FILE)).length]
    expect(await lake.compact({ dryRun: true })).toMatchObject({ filesMerged: 6, filesWritten: 2 })
    expect(await lake.compact({ minAge: '1 h' })).toMatchObject({ filesMerged: 0 })
    expect(await lake.compact()).toMatchObject({ filesMerged: 6, filesWritten: 2 })
    expect(await lake.compact()).toMatchObject({ filesMerged: 0 })
    expect([await lake.rows(), (await lake.status()).files, (await lake.names(COMMIT_FILE)).length]).toEqual([
      rows,
      3,
      commits + 1,
    ])

    await lake.fileSystem.create(`${LAKE}/README.md`, Buffer.from('mine'))
    await lake.fileSystem.create(`${LAKE}/data/orphan.parquet`, Buffer.from('x'))
    await lake.clean({ olderThan: 0 })
    expect(await lake.names(/\.parquet$/)).toHaveLength(10)
    lake.skip(8 * DAY_MS)
    expect((await lake.clean({ dryRun: true })).removed).toContain(`${LAKE}/data/orphan.parquet`)
    expect(await lake.names(/\.parquet$/)).toHaveLength(10)
    await lake.clean()
    expect([(await lake.names(/\.parquet$|README/)).length, await lake.rows()]).toEqual([4, rows])
  })

  it('brings no row back that is removed while it is compacted', async () => {
    const lake = lakeOf(format, { buckets: byFields('kind') })
    for (const id of range(0, 6)) await lake.append([{ id, kind: `k${id % 2}` }])
    const fileSystem = lake.hooked('create', COMMIT_FILE, async (perform) => {
      await lake.append([{ id: 9, kind: 'k1' }], { mode: 'overwrite' })
      return perform(undefined)
    })
    expect(await lake.compact({ fileSystem })).toMatchObject({ filesMerged: 3, filesWritten: 1 })
    expect(await lake.ids()).toEqual([0, 2, 4, 9])
  })

  it('leaves a table inside its folder alone', async () => {
    const lake = lakeOf(format, { tableProperties: NO_RETENTION[format] })
    await lake.append(withIds([0]))
    for (const name of ['_delta_log/00000000000000000000.json', 'part-0123456789abcdef-0.parquet'])
      await lake.fileSystem.create(`${LAKE}/inner/${name}`, Buffer.from('{}'))
    lake.skip(10 * DAY_MS)
    await lake.clean()
    expect(await lake.names(DATA_FILE)).toHaveLength(2)
  })

  it('warns of a retention that it cannot read, and deletes nothing', async () => {
    const tableProperties = {
      ...NO_RETENTION[format],
      [{ delta: 'delta.logRetentionDuration', iceberg: 'history.expire.max-snapshot-age-ms' }[format]]: '1 fortnight',
    }
    const lake = lakeOf(format, { tableProperties })
    for (const id of range(0, 5)) await lake.append(withIds([id]))
    expect(lake.warnings.at(-1)).toMatch(/upkeep has failed.*1 fortnight/)
    expect(await lake.commits()).toHaveLength(5)
  })
})

// Version 0 creates the table, so each id is also the version that adds it.
describe("Delta's log", () => {
  const versionsOf = async (lake, pattern) => (await lake.names(pattern)).map((name) => Number(/\d{20}/.exec(name)))

  it('gets the checkpoint that a crash has cost it', async () => {
    const lake = lakeOf('delta')
    for (const id of range(1, 10)) await lake.append(withIds([id]))
    const fileSystem = injectFaults(lake.fileSystem, { script: [{ fault: 'crash', on: 'create', path: /checkpoint/ }] })
    await expect(lake.append(withIds([10]), { fileSystem })).rejects.toThrow('injected')
    expect(await versionsOf(lake, /checkpoint\./)).toEqual([])
    await lake.append(withIds([11]))
    expect(await versionsOf(lake, /checkpoint\./)).toEqual([10])
    for (const name of await lake.names(/0\d\.json$/)) await lake.fileSystem.delete(`${LAKE}/${name}`)
    expect(await lake.ids()).toEqual(range(1, 12))
  })

  it('is cut only at a checkpoint from which all retained versions can be read', async () => {
    const lake = lakeOf('delta', {
      tableProperties: { 'delta.checkpointInterval': '9', 'delta.logRetentionDuration': 'interval 1 day' },
    })
    for (const id of range(1, 6)) await lake.append(withIds([id]))
    lake.skip(2 * DAY_MS)
    for (const id of range(6, 12)) await lake.append(withIds([id]))
    expect([await versionsOf(lake, /\.json$/), await lake.ids({ at: 5 })]).toEqual([range(0, 12), range(1, 6)])
    lake.skip(2 * DAY_MS)
    await lake.append(withIds([12]))
    expect([await versionsOf(lake, /\.json$/), await lake.ids({ at: 9 })]).toEqual([range(9, 13), range(1, 10)])
    await expect(lake.ids({ at: 8 })).rejects.toThrow('has no version 8. Choose one from 9 to 12')
  })

  it('is read past a damaged checkpoint, and never past a missing or damaged commit', async () => {
    const lake = lakeOf('delta', { tableProperties: { 'delta.checkpointInterval': '2' } })
    for (const id of range(1, 6)) await lake.append(withIds([id]))
    const replace = async (name, text) => {
      await lake.fileSystem.delete(`${LAKE}/${name}`)
      if (text !== undefined) await lake.fileSystem.create(`${LAKE}/${name}`, Buffer.from(text))
    }
    await replace((await lake.names(/4\.checkpoint/))[0], 'PAR1 and no more')
    expect(await lake.ids()).toEqual(range(1, 6))
    const [third] = await lake.names(/3\.json$/)
    await replace(third, (await lake.text(third)).slice(0, -20))
    await expect(lake.ids()).rejects.toThrow(/3\.json: line 4 .* is damaged/)
    await replace(third)
    await expect(lake.ids()).rejects.toMatchObject({ code: 'MALFORMED_FILE' })
  })
})

it("repairs Iceberg's version hint at the next run, even one that has nothing to add", async () => {
  const lake = lakeOf('iceberg')
  await lake.add(withIds([1]))
  await lake.copy()
  await lake.fileSystem.delete(`${LAKE}/metadata/version-hint.text`)
  await lake.copy()
  expect(await lake.text('metadata/version-hint.text')).toBe('2')
})

it('does not take a gap that another engine has left in the metadata files for the end of the history', async () => {
  const lake = lakeOf('iceberg')
  await lake.append(withIds([0]))
  await lake.add(withIds([100]))
  const slow = lake.holding('create', COMMIT_FILE)
  const copying = lake.copy({ sink: { fileSystem: slow.fileSystem } })
  await slow.arrived
  const next = Number(await lake.text('metadata/version-hint.text')) + 1
  for (const id of [1, 2, 3]) await lake.append(withIds([id]))
  for (const number of [next, next + 1]) await lake.fileSystem.delete(`${LAKE}/metadata/v${number}.metadata.json`)
  slow.release()
  await copying
  expect(await lake.ids()).toEqual([0, 1, 2, 3, 100])
})
