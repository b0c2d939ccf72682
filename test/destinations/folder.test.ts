import { dirname } from 'node:path'
import { parquetMetadata } from 'hyparquet'
import { describe, expect, it } from 'vitest'
import { byFields, byTime, FileSink, successFile } from '../../src/index.js'
import { visibleFiles } from '../../src/testing/contracts/check.js'
import { injectFaults } from '../../src/testing/index.js'
import {
  allFiles,
  leftovers,
  manualClock,
  memoryWith,
  OUT,
  published,
  publishedIds,
  range,
  viaJson,
} from '../support/memory.js'

const markers = async (fileSystem) =>
  (await allFiles(fileSystem, OUT)).filter((name) => name.endsWith('_SUCCESS')).map(dirname)

/** Drives shared writers and their committer as a runtime would. */
async function runtime(options, writerCount = 1) {
  const fileSystem = await memoryWith()
  const sink = new FileSink({ path: OUT, format: 'jsonl', fileSystem, ...options })
  const writers = await Promise.all(range(0, writerCount).map(() => sink.createWriter({ shared: true })))
  const committer = await sink.createCommitter()
  let id = 0
  const checkpoint = async () => {
    id++
    await committer.snapshot(id, await Promise.all(writers.map((writer) => writer.snapshot(id))))
    for (const part of [...writers, committer]) await part.commit(id)
  }
  return { fileSystem, writers, checkpoint }
}

describe('partition commit', () => {
  it('by partition time waits for the watermark of every writer, and happens again after late data', async () => {
    const committed = []
    const policies = [successFile(), ({ bucket }) => void committed.push(bucket)]
    const partitionCommit = { policies, trigger: 'partition-time', delay: '5 min', zone: 'Europe/Berlin' }
    const { fileSystem, writers, checkpoint } = await runtime(
      { buckets: byTime({ field: 'ts', zone: 'Europe/Berlin' }), partitionCommit, clock: manualClock() },
      2,
    )
    for (const [id, writer] of writers.entries()) await writer.write({ id, ts: '2026-01-01T10:30:00Z' })
    writers[0].advanceWatermark(Date.parse('2026-01-01T12:00:00Z'))
    writers[1].advanceWatermark(Date.parse('2026-01-01T11:04:59Z'))
    await checkpoint()
    expect(committed).toEqual([])

    writers[1].advanceWatermark(Date.parse('2026-01-01T11:05:00Z'))
    await checkpoint()
    await checkpoint()
    expect([committed, await markers(fileSystem), await publishedIds(fileSystem)]).toEqual([
      ['2026-01-01--11'],
      ['2026-01-01--11'],
      [0, 1],
    ])

    await writers[0].write({ id: 2, ts: '2026-01-01T10:59:00Z' })
    await checkpoint()
    expect([committed, await publishedIds(fileSystem)]).toEqual([
      ['2026-01-01--11', '2026-01-01--11'],
      [0, 1, 2],
    ])
  })

  it('by processing time waits for the delay and for the files begun until then', async () => {
    const clock = manualClock()
    const partitionCommit = { policies: [successFile('_SUCCESS')], delay: '10 s' }
    const {
      fileSystem,
      writers: [writer],
      checkpoint,
    } = await runtime({ buckets: byFields('k'), partitionCommit, clock })
    await writer.writeBatch([
      { id: 0, k: 'closed' },
      { id: 1, k: 'open' },
    ])
    await writer.closeBucket('k=closed')
    await checkpoint()
    expect(await markers(fileSystem)).toEqual([])
    await clock.advance(10_000)
    await checkpoint()
    expect(await markers(fileSystem)).toEqual(['k=closed'])
    await clock.advance(50_000)
    await checkpoint()
    expect(await markers(fileSystem)).toEqual(['k=closed', 'k=open'])
  })

  it('refuses a pattern without a year, whose partitions would all seem long complete', () => {
    const partitionCommit = { trigger: 'partition-time', time: 'HH-mm', policies: [] }
    expect(() => new FileSink({ path: OUT, partitionCommit })).toThrow('has no year')
  })

  it('takes the time from a function', async () => {
    const partitionCommit = {
      policies: [successFile()],
      trigger: 'partition-time',
      time: (bucket) => Number(bucket.slice(2)),
    }
    const {
      fileSystem,
      writers: [writer],
      checkpoint,
    } = await runtime({ buckets: byFields('t'), partitionCommit, clock: manualClock() })
    await writer.writeBatch([
      { id: 0, t: 100 },
      { id: 1, t: 200 },
    ])
    writer.advanceWatermark(150)
    await checkpoint()
    expect(await markers(fileSystem)).toEqual(['t=100'])
  })

  it('writes the marker on restore after a crash between the files and the marker', async () => {
    const fileSystem = await memoryWith()
    const options = {
      path: OUT,
      format: 'jsonl',
      buckets: byFields('k'),
      partitionCommit: { policies: [successFile()] },
    }
    const crashing = injectFaults(fileSystem, { script: [{ fault: 'crash', path: /_SUCCESS/ }] })
    const writer = await new FileSink({ ...options, fileSystem: crashing }).createWriter()
    await writer.write({ id: 0, k: 'a' })
    await writer.finish()
    const state = viaJson(await writer.snapshot(1))
    await expect(writer.commit(1)).rejects.toThrow(/crash/)
    expect([await publishedIds(fileSystem), await markers(fileSystem)]).toEqual([[0], []])
    const restored = await new FileSink({ ...options, fileSystem }).createWriter({ restore: state })
    expect([await publishedIds(fileSystem), await markers(fileSystem)]).toEqual([[0], ['k=a']])
    await restored.close()
  })
})

describe('compaction before publishing', () => {
  it.each([
    ['across checkpoints', { rolling: {} }],
    ['and from a file for each', { rolling: { onCheckpoint: true }, compact: true }],
  ])('makes one Parquet row group of 3,000 rows that trickle in %s', async (_name, options) => {
    const fileSystem = await memoryWith()
    const writer = await new FileSink({ path: OUT, fileSystem, ...options }).createWriter()
    for (const id of range(0, 60)) {
      await writer.writeBatch(range(id * 50, id * 50 + 50).map((row) => ({ id: row })))
      await writer.snapshot(id)
      await writer.commit(id)
      expect(await published(fileSystem)).toEqual({})
    }
    await writer.close()
    const files = Object.values(await visibleFiles(fileSystem, OUT)).map((bytes) =>
      parquetMetadata(new Uint8Array(bytes).buffer),
    )
    expect(files.map((file) => file.row_groups.map((group) => group.num_rows))).toEqual([[3000n]])
    expect([await publishedIds(fileSystem), await leftovers(fileSystem)]).toEqual([range(0, 3000), []])
  })

  it.each(['concatenate', 'records'])(
    'merges the CSV files of several writers under one header, by %s',
    async (strategy) => {
      const { fileSystem, writers, checkpoint } = await runtime(
        { format: 'csv', rolling: { onCheckpoint: true }, compact: { afterCheckpoints: 2, strategy } },
        2,
      )
      for (const round of [0, 1]) {
        expect(await published(fileSystem)).toEqual({})
        for (const [index, writer] of writers.entries()) await writer.write({ id: round * 2 + index, zip: '007' })
        await checkpoint()
      }
      expect(Object.values(await published(fileSystem))).toEqual(['id,zip\n0,007\n1,007\n2,007\n3,007\n'])
    },
  )

  it('merges at the target size, or after the longest wait', async () => {
    const clock = manualClock()
    const {
      fileSystem,
      writers: [writer],
      checkpoint,
    } = await runtime({ format: 'text', clock, rolling: { maxRows: 1 }, compact: { targetSize: 6, maxWait: '1 min' } })
    await writer.writeBatch([...'abcd'])
    await checkpoint()
    expect(Object.values(await published(fileSystem))).toEqual(['a\nb\nc\n'])
    await clock.advance(60_000)
    await checkpoint()
    expect(Object.values(await published(fileSystem))).toEqual(['a\nb\nc\n', 'd\n'])
  })
})
