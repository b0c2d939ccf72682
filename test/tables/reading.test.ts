import { describe, expect, it } from 'vitest'
import { byFields, FileSink, FileSource, formatSchema, run, startJob } from '../../src/index.js'
import { readVector } from '../../src/tables/reading/roaring.js'
import { injectFaults } from '../../src/testing/index.js'
import { waitFor } from '../support/cli.js'
import { allFiles, collect, OUT, publishedIds, range, viaJson } from '../support/memory.js'
import { DAY_MS, FORMATS, LAKE, lakeOf, NO_RETENTION, withIds } from '../support/tables.js'

const jobOut = (lake, options = {}, path = OUT) => ({
  source: lake.source(options),
  sink: new FileSink({ path, fileSystem: lake.fileSystem, rolling: { onCheckpoint: true } }),
  onEvent: lake.onEvent,
})

/** The rows, and how many data files were opened for them. */
async function filtered(lake, where) {
  const fileSystem = injectFaults(lake.fileSystem)
  const ids = await lake.ids({ fileSystem, where })
  return [ids, fileSystem.operations.filter(({ name, path }) => name === 'open' && /part-/.test(path)).length]
}

describe.each(FORMATS)('a table of %s as a source', (format) => {
  it('is read at a version or a time, with the columns that it had then', async () => {
    const lake = lakeOf(format)
    await lake.append(withIds([0]))
    const [{ version }, time] = [await lake.status(), new Date(lake.clock.now())]
    lake.skip(DAY_MS)
    await lake.append(withIds([1], { more: 'x' }))
    for (const at of [version, BigInt(version), time, time.toISOString()])
      expect(await lake.rows({ at })).toEqual([{ id: 0 }])
    expect(formatSchema(await lake.source({ at: version }).inferSchema())).not.toContain('more')
    expect(await lake.rows()).toEqual([
      { id: 0, more: null },
      { id: 1, more: 'x' },
    ])
    for (const at of [77, '2001-01-01']) await expect(lake.rows({ at })).rejects.toThrow('has no version')
    await expect(lake.rows({ paths: OUT, at: 1 })).rejects.toThrow('at (--at) is for a Delta or Iceberg table')
  })

  it('opens only the files that partitions and statistics leave', async () => {
    const lake = lakeOf(format, { buckets: byFields('kind') })
    for (const id of range(0, 6))
      await lake.append([
        { id, kind: `k${id % 2}`, text: id === 5 ? null : `t${id}`, x: id === 2 ? Number.NaN : id + 0.5 },
      ])
    expect(await filtered(lake, "kind = 'k1'")).toEqual([[1, 3, 5], 3])
    expect(await filtered(lake, 'id >= 4')).toEqual([[4, 5], 2])
    expect(await filtered(lake, "text is null or text = 't0'")).toEqual([[0, 5], 2])
    expect((await filtered(lake, 'x > 100'))[0]).toEqual([2])
    await expect(filtered(lake, 'di = 1')).rejects.toThrow('no column "di"')
    expect(await lake.rows({ columns: ['kind'], partitionFilter: (values) => values.get('kind') === 'k0' })).toEqual(
      Array(3).fill({ kind: 'k0' }),
    )
  })

  it('gives a rerun only later commits, passes over a compaction, and stops at a rewrite or expired history', async () => {
    const lake = lakeOf(format, {
      tableProperties: {
        ...NO_RETENTION[format],
        ...{
          delta: { 'delta.logRetentionDuration': 'interval 1 day' },
          iceberg: { 'history.expire.max-snapshot-age-ms': String(DAY_MS) },
        }[format],
      },
    })
    const copy = async (options, path) => (await run(jobOut(lake, options, path))).records
    await lake.append(withIds([0, 1]))
    expect(await copy()).toBe(2)
    await lake.append(withIds([2]))
    await lake.compact()
    await lake.append(withIds([3]))
    expect([await copy(), await copy(), await publishedIds(lake.fileSystem)]).toEqual([2, 0, range(0, 4)])

    await lake.append(withIds([10]), { mode: 'overwrite' })
    await lake.append(withIds([11]))
    await expect(copy()).rejects.toThrow(/has had rows deleted or replaced in version .*--on-change ignore/)
    expect(await copy({ onChange: 'ignore' })).toBe(1)
    expect(lake.warnings.at(-1)).toContain('passed over')

    for (const id of range(12, 18)) {
      lake.skip(2 * DAY_MS)
      await lake.append(withIds([id]))
    }
    await expect(copy()).rejects.toThrow('no longer has')
    expect(await copy({}, `${OUT}2`)).toBe(8)
    expect([await copy({ onChange: 'reread' }), await copy()]).toEqual([8, 0])
  })

  it('is watched from before it exists, and across a restart', async () => {
    const lake = lakeOf(format)
    await lake.sink().locateState()
    for (const ids of [
      [0, 1],
      [2, 3],
    ]) {
      const job = startJob({ ...jobOut(lake, { watch: { pollEvery: 5 } }), checkpointEvery: 5 })
      for (const id of ids) {
        await lake.append(withIds([id]))
        await Promise.race([job.done, waitFor(async () => (await publishedIds(lake.fileSystem)).includes(id))])
      }
      job.stop()
      await job.done
    }
    expect(await publishedIds(lake.fileSystem)).toEqual(range(0, 4))
  })

  it('goes on from a snapshot inside a long version, although the table has changed since', async () => {
    const lake = lakeOf(format, { rolling: { maxRows: 2 } })
    await lake.append(withIds(range(0, 4200)))
    const [reader, seen] = [lake.source().createReader(), []]
    for await (const { id } of reader) if (seen.push(id) === 3) break
    const restore = viaJson(reader.snapshot())
    expect([restore.layouts.length, restore.tables[0].partial.version]).toEqual([1, (await lake.status()).version])
    await lake.compact()
    for (const { id } of await collect(lake.source().createReader({ restore }))) seen.push(id)
    expect(seen.sort((a, b) => a - b)).toEqual(range(0, 4200))
  })

  it('is known again after a move, and not mistaken for a new one of the same name', async () => {
    const lake = lakeOf(format)
    await lake.append(withIds([0]))
    await run(jobOut(lake))
    const moved = 'memory://test/else where'
    for (const name of await allFiles(lake.fileSystem, LAKE)) {
      const file = await lake.fileSystem.open(await lake.fileSystem.stat(`${LAKE}/${name}`))
      await lake.fileSystem.create(`${moved}/${name}`, await file.read(0, Infinity))
      await lake.fileSystem.delete(`${LAKE}/${name}`)
    }
    await lake.append(withIds([5]))
    await expect(run(jobOut(lake))).rejects.toThrow('is another table')
    await lake.append(withIds([1]), { path: moved })
    await run(jobOut(lake, { paths: moved }))
    expect([await publishedIds(lake.fileSystem), await lake.ids({ paths: moved })]).toEqual([
      [0, 1],
      [0, 1],
    ])
  })

  it('names a listed file that is gone, and refuses options that would harm the table', async () => {
    const lake = lakeOf(format)
    for (const id of [0, 1]) await lake.append(withIds([id]))
    const [name] = await lake.names(/part-/)
    await lake.fileSystem.delete(`${LAKE}/${name}`)
    await expect(lake.ids()).rejects.toThrow(name)
    expect(await collect(lake.source({ onMissingFile: 'skip' }).createReader({ onWarning() {} }))).toHaveLength(1)
    for (const options of [{ afterRead: 'delete' }, { filter: '*' }])
      await expect(lake.ids(options)).rejects.toThrow('does not apply to a table')
    await expect(collect(new FileSource({ paths: [LAKE, LAKE], fileSystem: lake.fileSystem }))).rejects.toThrow(
      'as the only source',
    )
  })
})

it("prunes by Iceberg's transforms where a table keeps no statistics", async () => {
  const lake = lakeOf('iceberg', {
    buckets: byFields('day(ts)', 'bucket(4, id)'),
    tableProperties: { 'write.metadata.metrics.default': 'none' },
  })
  await lake.append(range(0, 40).map((id) => ({ id, ts: new Date((id % 2) * DAY_MS + 1000 * DAY_MS + id) })))
  expect((await lake.status()).files).toBe(8)
  expect(await filtered(lake, 'id = 7')).toEqual([[7], 2])
  expect(await filtered(lake, "id in (7, 9) and ts >= '1972-09-28T00:00:00Z'")).toEqual([
    [7, 9],
    expect.toBeOneOf([1, 2]),
  ])
  expect((await filtered(lake, 'id != 7'))[0]).toHaveLength(39)
})

it('reads every kind of Roaring container', () => {
  const words = (size, ...values) =>
    Buffer.concat(values.map((value) => Buffer.from(BigUint64Array.of(BigInt(value)).buffer, 0, size)))
  const bitmap = Buffer.alloc(8192, 0xff).fill(0, 513)
  const vector = Buffer.concat([
    ...[words(4, 1_681_511_377), words(8, 2)],
    ...[words(4, 0, 12_346, 2), words(2, 0, 1, 1, 513 * 8 - 1), words(4, 0, 0), words(2, 3, 9), bitmap],
    ...[words(4, 1, 12_347), words(1, 1), words(2, 2, 2, 1, 5, 2)],
  ])
  const rows = []
  readVector(vector, (row) => rows.push(row))
  expect(rows).toEqual([
    3,
    9,
    ...range(65_536, 65_536 + 513 * 8),
    ...range(5, 8).map((row) => 2 ** 32 + 2 * 65_536 + row),
  ])
  expect(() => readVector(vector.subarray(0, 100), () => {})).toThrow(RangeError)
})
