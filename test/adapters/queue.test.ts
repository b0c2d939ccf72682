import { expect, it } from 'vitest'
import { openQueueWriter } from '../../src/adapters/queue/index.js'
import { FileSink, readStatus } from '../../src/index.js'
import { tempFolder } from '../support/temp.js'
import { filesIn, idsIn, range } from './examples-support.js'

const open = (path, options = {}) =>
  openQueueWriter({ sink: new FileSink({ path }), checkpointEvery: '1 h', ...options })

it('resolves a write once a checkpoint holds it, and shares checkpoints and files', async () => {
  const path = tempFolder()
  const writer = await open(path)
  const before = writer.metrics.checkpoints
  for (const round of range(3)) {
    await Promise.all(range(1000, round * 1000).map((id) => writer.write({ id })))
    expect(await readStatus({ destination: path })).toMatchObject({ records: round * 1000 + 1000 })
  }
  expect(writer.metrics.checkpoints - before).toBeLessThanOrEqual(3)
  const last = writer.write({ id: 3000 })
  expect(await writer.close()).toMatchObject({ records: 3001, files: 1 })
  await last
  expect(await idsIn(path)).toEqual(range(3001))
  await expect(writer.write({ id: 0 })).rejects.toThrow('closed')
})

it('quarantines a bad record, so that its message can be acknowledged', async () => {
  const [path, stop] = [tempFolder(), new AbortController()]
  const writer = await open(path, { signal: stop.signal, onEvent() {} })
  for (const id of [0, 'text', 1]) await writer.write({ id })
  stop.abort()
  expect(await writer.done).toMatchObject({ records: 2, badRecords: 1 })
  expect(await idsIn(path)).toEqual([0, 1])
  expect(filesIn(path, '.rejected')).toHaveLength(1)
})

it('rejects the writes of a writer that another has replaced, and keeps those that had resolved', async () => {
  const path = tempFolder()
  const old = await open(path)
  await old.write({ id: 0 })
  const next = await open(path)
  await expect(old.write({ id: 9 })).rejects.toMatchObject({ code: 'FENCED' })
  await expect(old.write({ id: 9 })).rejects.toMatchObject({ code: 'FENCED' })
  await next.write({ id: 1 })
  await next.close()
  expect(await idsIn(path)).toEqual([0, 1])
})
