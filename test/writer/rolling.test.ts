import { gunzipSync } from 'node:zlib'
import { describe, expect, it } from 'vitest'
import { FileSink } from '../../src/index.js'
import { visibleFiles } from '../../src/testing/contracts/check.js'
import { manualClock, memoryWith, OUT, published, publishedIds, range } from '../support/memory.js'

async function open(options, writerOptions = {}) {
  const fileSystem = await memoryWith()
  const writer = await new FileSink({ path: OUT, format: 'text', fileSystem, ...options }).createWriter(writerOptions)
  let id = 0
  const checkpoint = async () => {
    await writer.snapshot(++id)
    await writer.commit(id)
    return Object.values(await published(fileSystem))
  }
  return { writer, fileSystem, checkpoint }
}

describe.each([
  [
    'one by one',
    async (writer, records) => {
      for (const record of records) await writer.write(record)
    },
  ],
  ['in a batch', (writer, records) => writer.writeBatch(records)],
])('rolling, with records written %s', (_name, writeAll) => {
  const filesOf = async (rolling, records) => {
    const { writer, fileSystem } = await open({ rolling })
    await writeAll(writer, records)
    await writer.close()
    return Object.values(await published(fileSystem))
  }

  it('by rows', async () => {
    expect(await filesOf({ maxRows: 2 }, [...'abcde'])).toEqual(['a\nb\n', 'c\nd\n', 'e\n'])
  })

  it('by size, with the record that reaches it', async () => {
    const sizes = (await filesOf({ maxSize: '1 kB' }, Array(250).fill('123456789'))).map((text) => text.length)
    expect(sizes).toEqual([1000, 1000, 500])
  })

  it("by the user's own rule for each record", async () => {
    const onEvent = (file, record) => record === 'START' && file.rows > 1
    expect(await filesOf({ onEvent }, ['START', 'START', 'a', 'START', 'b'])).toEqual([
      'START\nSTART\na\n',
      'START\nb\n',
    ])
  })

  it.each([{ format: 'parquet' }, { format: 'jsonl', compression: 'gzip' }])(
    'by the size on disk of %o',
    async (options) => {
      const { writer, fileSystem } = await open({ ...options, rolling: { maxSize: '20 KiB' } })
      await writeAll(
        writer,
        range(0, 12_000).map((id) => ({ id, text: `some text ${(id * 7919) % 10_007}` })),
      )
      await writer.close()
      const sizes = Object.values(await visibleFiles(fileSystem, OUT))
        .map((bytes) => bytes.length)
        .sort((a, b) => a - b)
      expect(sizes.length).toBeGreaterThan(3)
      for (const size of sizes.slice(1)) expect(size / 20_480).toSatisfy((share) => share > 0.9 && share < 1.2)
      expect(await publishedIds(fileSystem)).toEqual(range(0, 12_000))
    },
  )
})

describe('rolling by time', () => {
  it('publishes three records after the idle time, with no further record', async () => {
    const clock = manualClock()
    const { writer, checkpoint } = await open({ clock, rolling: { maxIdle: '10 s' } })
    for (const record of 'abc') {
      await writer.write(record)
      await clock.advance(9000)
    }
    expect(await checkpoint()).toEqual([])
    await clock.advance(1000)
    expect(await checkpoint()).toEqual(['a\nb\nc\n'])
  })

  it('rolls once, and not before its time, when a timer fires a little early', async () => {
    const clock = manualClock(undefined, 2)
    const { writer, checkpoint } = await open({ clock })
    await writer.write('a')
    await clock.advance(59_998)
    await writer.write('b')
    await clock.advance(2)
    await writer.write('c')
    await clock.advance(1000)
    expect(await checkpoint()).toEqual(['a\nb\n'])
    await writer.abort()
  })

  it('rolls by size alone in a bounded job, and publishes only at the end', async () => {
    const clock = manualClock()
    const { writer, checkpoint } = await open({ clock, rolling: { maxSize: 4 } }, { bounded: true })
    await writer.writeBatch([...'abc'])
    await clock.advance(3_600_000)
    await writer.write('d')
    expect(await checkpoint()).toEqual([])
    await writer.finish()
    expect(await checkpoint()).toEqual(['a\nb\n', 'c\nd\n'])
  })

  it("asks the user's own rules for time and checkpoint", async () => {
    const clock = manualClock()
    const rolling = {
      onTime: (file, nowMs) => file.bucket === 't' && nowMs - file.createdMs >= 3000,
      onCheckpoint: (file) => file.bucket === 'c',
    }
    const { writer, checkpoint } = await open({ clock, rolling, buckets: (record) => record })
    await writer.writeBatch(['c', 't', 'x'])
    await clock.advance(2500)
    expect(await checkpoint()).toEqual(['c\n'])
    await clock.advance(500)
    expect(await checkpoint()).toEqual(['c\n', 't\n'])
    await writer.abort()
  })
})

describe('names and listeners', () => {
  it.each([
    [{}, /^part-[\da-f]{16}-0\.txt$/],
    [{ prefix: 'events', suffix: '-v2' }, /^events-[\da-f]{16}-0-v2\.txt$/],
    [{ suffix: '.log' }, /-0\.log$/],
    [{ fileName: ({ index, extension }) => `n${index}${extension}` }, /^n0\.txt$/],
  ])('names files by %o', async (options, pattern) => {
    const { writer, fileSystem } = await open(options)
    await writer.write('a')
    await writer.close()
    expect(Object.keys(await published(fileSystem))).toEqual([expect.stringMatching(pattern)])
  })

  it.each(['_hidden', '.hidden', '../up'])('refuses the prefix %s', (prefix) => {
    expect(() => new FileSink({ path: OUT, prefix })).toThrow(/cannot be the name of a finished file/)
  })

  it('writes one gzip file across checkpoints', async () => {
    const { writer, fileSystem, checkpoint } = await open({ compression: 'gzip', memory: 60 })
    for (const id of range(0, 50)) await writer.write(`line ${id}`).then(checkpoint)
    await writer.close()
    const [[name, bytes], ...others] = Object.entries(await visibleFiles(fileSystem, OUT))
    expect([name.endsWith('.txt.gz'), others]).toEqual([true, []])
    expect(String(gunzipSync(bytes))).toBe(
      range(0, 50)
        .map((id) => `line ${id}\n`)
        .join(''),
    )
  })

  it('tells the life of a bucket and its file, and then forgets the bucket', async () => {
    const events = []
    const names = ['onBucketCreated', 'onFileOpened', 'onFileClosed', 'onFilePublished', 'onBucketInactive']
    const listener = Object.fromEntries(
      names.map((name) => [name, (subject) => events.push(`${name} ${subject.bucket ?? subject}`)]),
    )
    const { writer, checkpoint } = await open({ listener, buckets: (record) => record })
    await writer.writeBatch(['done', 'open'])
    await writer.closeBucket('done')
    await checkpoint()
    expect(events.filter((event) => event.endsWith('done'))).toEqual(names.map((name) => `${name} done`))
    expect(JSON.stringify(await writer.snapshot(9))).not.toContain('done')
    await writer.abort()
  })
})
