import { describe, expect, it } from 'vitest'
import { csv } from '../../formats/csv/index.js'
import { parquet } from '../../formats/parquet/index.js'
import { FileSink } from '../../src/index.js'
import { injectFaults, powerLossMachine } from '../../src/testing/index.js'
import {
  allFiles,
  leftovers,
  memoryWith,
  OUT,
  published,
  publishedIds,
  range,
  readBack,
  settle,
  viaJson,
} from '../support/memory.js'

async function setUp(options = {}) {
  const fileSystem = options.fileSystem ?? (await memoryWith())
  return { fileSystem, sink: new FileSink({ path: OUT, format: 'jsonl', fileSystem, memory: 300, ...options }) }
}

async function write(writer, start, end) {
  for (const id of range(start, end)) await writer.write({ id })
}

async function finish(writer, checkpointId) {
  await writer.finish()
  const state = await writer.snapshot(checkpointId)
  await writer.commit(checkpointId)
  await writer.close()
  return state
}

describe.each(['jsonl', 'csv', 'parquet'])('the two-phase commit, in %s', (format) => {
  it('shows a file only after the commit of a checkpoint that closed it', async () => {
    const { sink, fileSystem } = await setUp({ format })
    const writer = await sink.createWriter()
    await write(writer, 0, 30)
    await writer.snapshot(1)
    await writer.commit(1)
    await writer.closeBucket('')
    await writer.snapshot(2)
    expect(await published(fileSystem)).toEqual({})
    await writer.commit(2)
    expect(await publishedIds(fileSystem)).toEqual(range(0, 30))
    await writer.close()
    expect(await leftovers(fileSystem)).toEqual([])
  })

  it('continues one file from a snapshot, as often as it is restored', async () => {
    const { sink, fileSystem } = await setUp({ format })
    let writer = await sink.createWriter()
    await write(writer, 0, 25)
    const state = viaJson(await writer.snapshot(1))
    for (const _crash of [1, 2]) {
      await write(writer, 100, 140)
      await writer.snapshot(2)
      await writer.abort()
      writer = await sink.createWriter({ restore: state })
    }
    await write(writer, 25, 50)
    await finish(writer, 2)
    expect(await readBack(fileSystem)).toEqual(range(0, 50).map((id) => ({ id })))
    expect(Object.keys(await published(fileSystem))).toHaveLength(1)
    expect(await leftovers(fileSystem)).toEqual([])
  })

  it('refuses a stalled writer once its successor has taken over', async () => {
    const { sink, fileSystem } = await setUp({ format })
    const stalled = await sink.createWriter()
    await write(stalled, 0, 11)
    const state = await stalled.snapshot(1)
    await write(stalled, 11, 21)
    const successor = await sink.createWriter({ restore: state })
    await write(successor, 11, 31)
    await finish(successor, 2)

    await expect(finish(stalled, 2)).rejects.toMatchObject({ code: 'FENCED' })
    await expect(stalled.commit(2)).rejects.toMatchObject({ code: 'FENCED' })
    await stalled.abort()
    expect(await publishedIds(fileSystem)).toEqual(range(0, 31))
    expect(await leftovers(fileSystem)).toEqual([])
  })

  it.each([12, 3, 20])('restores twelve writers as %i', async (count) => {
    const { sink, fileSystem } = await setUp({ format, rolling: { maxRows: 15 } })
    const states = []
    for (const index of range(0, 12)) {
      const writer = await sink.createWriter({ id: `w${index}` })
      await write(writer, index * 20, index * 20 + 20)
      states.push(viaJson(await writer.snapshot(1)))
      // It crashes here, with more on disk than its snapshot has.
      await write(writer, 1000, 1016)
    }
    // One after another, so that writer 1 has cleaned up before writer 11 is restored.
    for (const index of range(0, count)) {
      const writer = await sink.createWriter({
        id: `w${index}`,
        restore: states.filter((_, other) => other % count === index),
      })
      await writer.write({ id: 240 + index })
      await finish(writer, 2)
    }
    expect(await publishedIds(fileSystem)).toEqual(range(0, 240 + count))
    expect(await leftovers(fileSystem)).toEqual([])
    expect(await sink.listWriters()).toHaveLength(count)
  })
})

describe('checkpoints', () => {
  it('refuses the commit of a snapshot that was taken before the successor came', async () => {
    const { sink, fileSystem } = await setUp({ rolling: { onCheckpoint: true } })
    const stalled = await sink.createWriter()
    const empty = await stalled.snapshot(1)
    await write(stalled, 0, 21)
    const late = await stalled.snapshot(2)
    const successor = await sink.createWriter({ restore: empty })
    await expect(stalled.commit(2)).rejects.toMatchObject({ code: 'FENCED' })
    await write(successor, 0, 31)
    await finish(successor, 2)
    await expect(sink.createWriter({ restore: late })).rejects.toMatchObject({ code: 'STATE_OUTDATED' })
    expect(await publishedIds(fileSystem)).toEqual(range(0, 31))
  })

  it('lets a later commit cover aborted ones, and ignores late and repeated notices', async () => {
    const { sink, fileSystem } = await setUp({ rolling: { onCheckpoint: true } })
    const writer = await sink.createWriter()
    for (const id of [1, 2, 3]) {
      await writer.write({ id })
      await writer.snapshot(id * 10)
    }
    await writer.commit(25)
    for (const late of [10, 20, 25]) await writer.commit(late)
    expect(await publishedIds(fileSystem)).toEqual([1, 2])
    await expect(writer.snapshot(30)).rejects.toThrow(/does not come after checkpoint 30/)
    await writer.abort()
  })

  it('refuses an older checkpoint than the last commit, unless duplicates are accepted', async () => {
    const { sink, fileSystem } = await setUp()
    const writer = await sink.createWriter({ id: 'only' })
    await write(writer, 0, 10)
    const old = await writer.snapshot(1)
    await write(writer, 10, 20)
    await finish(writer, 2)
    await expect(sink.createWriter({ restore: old })).rejects.toThrow(
      /checkpoint 1, but checkpoint 2 has been committed.*acceptDuplicates/,
    )
    await expect(sink.createWriter({ id: 'only' })).rejects.toThrow(/no state to restore/)

    const again = await sink.createWriter({ restore: old, acceptDuplicates: true })
    await write(again, 10, 20)
    await finish(again, 2)
    expect(await publishedIds(fileSystem)).toEqual([...range(0, 20), ...range(10, 20)].sort((a, b) => a - b))
  })

  it('does not publish again a file that someone has moved away since', async () => {
    const { sink, fileSystem } = await setUp()
    const writer = await sink.createWriter()
    await write(writer, 0, 5)
    const state = await finish(writer, 1)
    await fileSystem.delete(state.pending[0].handle.target)
    await (await sink.createWriter({ restore: state })).close()
    expect(await published(fileSystem)).toEqual({})
  })

  it('refuses state that is damaged, newer, or of another format, but not state whose keys were reordered', async () => {
    const { sink, fileSystem } = await setUp()
    const writer = await sink.createWriter()
    await write(writer, 0, 5)
    const state = await writer.snapshot(1)
    await writer.abort()
    await expect(sink.createWriter({ restore: { ...state, inProgress: [] } })).rejects.toMatchObject({
      code: 'STATE_DAMAGED',
    })
    await expect(sink.createWriter({ restore: [null] })).rejects.toMatchObject({ code: 'STATE_DAMAGED' })
    await expect(sink.createWriter({ restore: { ...state, version: 99 } })).rejects.toMatchObject({
      code: 'STATE_TOO_NEW',
    })
    const other = (await setUp({ fileSystem, format: csv() })).sink
    await expect(other.createWriter({ restore: state })).rejects.toMatchObject({ code: 'STATE_MISMATCH' })
    await (await sink.createWriter({ restore: Object.fromEntries(Object.entries(state).reverse()) })).close()
    expect(await publishedIds(fileSystem)).toEqual(range(0, 5))
  })

  it('has made everything durable when a snapshot resolves', async () => {
    for (const seed of range(0, 20)) {
      const machine = powerLossMachine()
      const writer = await (await setUp({ fileSystem: machine.boot(), rolling: { maxRows: 25 } })).sink.createWriter()
      await write(writer, 0, 40)
      const state = await writer.snapshot(1)
      await write(writer, 40, 60)
      machine.losePower(seed)
      await writer.abort()
      const { sink, fileSystem } = await setUp({ fileSystem: machine.boot() })
      await (await sink.createWriter({ restore: state })).close()
      expect(await publishedIds(fileSystem)).toEqual(range(0, 40))
    }
  })

  it('keeps the state small when a file spans many checkpoints', async () => {
    const { sink, fileSystem } = await setUp({ format: 'parquet', memory: '16 MiB' })
    const writer = await sink.createWriter()
    let largest = 0
    for (const id of range(1, 300)) {
      await writer.write({ id })
      largest = Math.max(largest, JSON.stringify(await writer.snapshot(id)).length)
      await writer.commit(id)
    }
    expect(largest).toBeLessThan(6000)
    expect((await allFiles(fileSystem, OUT)).length).toBeLessThan(35)
    await writer.close()
    expect(await publishedIds(fileSystem)).toEqual(range(1, 300))
  })
})

describe('writing', () => {
  it('keeps 8,100 writes that nobody awaits in order, with row groups of 8,000', async () => {
    const { sink, fileSystem } = await setUp({ format: parquet({ rowGroupRows: 8000 }), memory: '64 MiB' })
    const writer = await sink.createWriter()
    for (const id of range(0, 8100)) void writer.write({ id })
    await writer.close()
    expect((await readBack(fileSystem)).map(({ id }) => id)).toEqual(range(0, 8100))
  })

  it('takes a record as it is when written, even if the object is used again', async () => {
    const { sink, fileSystem } = await setUp({ format: 'parquet', rolling: { maxRows: 3 } })
    const writer = await sink.createWriter()
    const record = { id: 0 }
    for (; record.id < 10; record.id++) await writer.write(record)
    await writer.close()
    expect(await publishedIds(fileSystem)).toEqual(range(0, 10))
  })

  it('makes the producer wait while the store stalls', async () => {
    const waiting = []
    const schedule = (_delayMs, wake) => {
      waiting.push(wake)
      return () => {}
    }
    const clock = { now: Date.now, schedule }
    const fileSystem = injectFaults(await memoryWith(), { script: [{ fault: 'delay', on: 'write' }], clock })
    const writer = await (await setUp({ fileSystem, memory: '64 KiB' })).sink.createWriter()
    const producing = write(writer, 0, 50_000)
    await settle()
    await settle()
    expect(writer.metrics.records).toBeLessThan(10_000)
    expect(writer.metrics.memoryBytes).toBeLessThan(100_000)
    waiting[0]()
    await producing
    await writer.close()
    expect(await publishedIds(fileSystem)).toEqual(range(0, 50_000))
  })

  it('refuses a bad record alone, but stays failed after a storage failure', async () => {
    const fileSystem = injectFaults(await memoryWith(), { script: [{ fault: 'torn-write' }] })
    const writer = await (await setUp({ fileSystem, format: 'parquet', schema: { id: 'int8' } })).sink.createWriter()
    await expect(writer.write({ id: 300 })).rejects.toThrow(/column "id": "300" cannot be kept exactly as int8/)
    await writer.write({ id: 1 })
    await writer.closeBucket('')
    await expect(writer.snapshot(1)).rejects.toThrow(/torn-write/)
    await expect(writer.write({ id: 2 })).rejects.toThrow(/torn-write/)
    await expect(writer.close()).rejects.toThrow(/torn-write/)
    expect([await published(fileSystem), await leftovers(fileSystem)]).toEqual([{}, []])
  })

  it('spills under memory pressure instead of rolling or shrinking row groups', async () => {
    const blocks = []
    const inner = parquet()
    const createBulkWriter = (file) => {
      const writer = inner.createBulkWriter(file)
      const writeBlock = (batch) => {
        blocks.push(batch.length)
        return writer.writeBlock(batch)
      }
      return { writeBlock, snapshot: () => writer.snapshot(), finish: () => writer.finish() }
    }
    const { sink, fileSystem } = await setUp({
      format: { ...inner, createBulkWriter },
      memory: '100 KiB',
      buckets: ({ id }) => `b${id % 200}`,
    })
    const writer = await sink.createWriter()
    let mostBytes = 0
    for (const start of range(0, 20)) {
      await writer.writeBatch(range(start * 500, start * 500 + 500).map((id) => ({ id, text: `text ${id}` })))
      mostBytes = Math.max(mostBytes, writer.metrics.memoryBytes)
    }
    await writer.close()
    expect(mostBytes).toBeLessThan(102_400)
    expect(blocks).toEqual(Array(200).fill(50))
    expect(await publishedIds(fileSystem)).toEqual(range(0, 10_000))
  })

  it('needs at most two files for records that alternate between two schemas', async () => {
    const { sink, fileSystem } = await setUp({ format: 'csv', memory: '1 MiB' })
    const writer = await sink.createWriter()
    for (const id of range(0, 10_000)) await writer.write(id % 2 === 0 ? { id } : { id, extra: 'x' })
    await writer.close()
    expect(Object.keys(await published(fileSystem))).toHaveLength(2)
    expect((await readBack(fileSystem)).filter(({ extra }) => extra === 'x')).toHaveLength(5000)
  })

  it('stops when its signal aborts', async () => {
    const controller = new AbortController()
    const writer = await (await setUp()).sink.createWriter({ signal: controller.signal })
    controller.abort(new Error('enough'))
    await expect(writer.write({ id: 1 })).rejects.toThrow('enough')
  })
})
