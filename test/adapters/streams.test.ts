import { once } from 'node:events'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { Readable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import { setTimeout as delay } from 'node:timers/promises'
import { describe, expect, it } from 'vitest'
import {
  createReadable,
  createReadableStream,
  createWritable,
  createWritableStream,
  writeAll,
} from '../../src/adapters/streams/index.js'
import { FileSink, FileSource, successFile } from '../../src/index.js'
import { waitFor } from '../support/cli.js'
import { tempFolder } from '../support/temp.js'
import { filesIn, idsIn, range } from './examples-support.js'

/** Each writes an async iterable, and settles once the files are published. */
const WRITERS = {
  createWritable(records, options) {
    const writable = createWritable(options)
    return pipeline(Readable.from(records), writable).finally(() => writable.done)
  },
  createWritableStream(records, options) {
    const stream = createWritableStream(options)
    return ReadableStream.from(records)
      .pipeTo(stream)
      .finally(() => stream.done)
  },
  writeAll,
}

function producer(count, afterwards = async () => {}) {
  const seen = { produced: 0, isClosed: false }
  async function* generate() {
    try {
      for (; seen.produced < count; seen.produced++) yield { id: seen.produced }
      await afterwards()
    } finally {
      seen.isClosed = true
    }
  }
  return { records: generate(), seen }
}

describe.each(Object.entries(WRITERS))('%s', (_name, write) => {
  const partitionCommit = { policies: [successFile()], delay: '1 h' }

  it('has published everything when it ends', async () => {
    const path = tempFolder()
    await write(producer(3000).records, { sink: new FileSink({ path, partitionCommit }) })
    expect(await idsIn(path)).toEqual(range(3000))
    expect(filesIn(path, '_SUCCESS')).toHaveLength(1)
  })

  it('publishes rolled files while the input is open, and the rest on abort', async () => {
    const [path, stop] = [tempFolder(), new AbortController()]
    let resume = () => {}
    const { records } = producer(25, () => new Promise((resolve) => (resume = resolve)))
    const sink = new FileSink({ path, rolling: { maxRows: 10 }, partitionCommit })
    const written = write(records, { sink, checkpointEvery: '10 ms', signal: stop.signal })
    await waitFor(() => filesIn(path, '.parquet').length === 2)
    stop.abort()
    setImmediate(resume)
    await expect(written).rejects.toMatchObject({ name: 'AbortError' })
    expect(await idsIn(path)).toEqual(range(25))
    expect(filesIn(path, '_SUCCESS')).toEqual([])
  })

  it("passes on the producer's error, after publishing what came before", async () => {
    const path = tempFolder()
    const { records } = producer(5, () => delay(50).then(() => Promise.reject(new Error('upstream'))))
    await expect(write(records, { sink: new FileSink({ path }) })).rejects.toThrow('upstream')
    expect(await idsIn(path)).toEqual(range(5))
  })

  it("stops the producer with the sink's error", async () => {
    const { records, seen } = producer(Infinity)
    const sink = new FileSink({ path: tempFolder(), schema: { id: 'int8' } })
    await expect(write(records, { sink })).rejects.toMatchObject({ code: 'MALFORMED_RECORD' })
    await waitFor(() => seen.isClosed)
  })

  it('makes the producer wait for a stalled sink', async () => {
    const [path, { records, seen }] = [tempFolder(), producer(2000)]
    let release: (() => void) | undefined
    const transform = (record) => (record.id > 0 ? record : new Promise((resolve) => (release = () => resolve(record))))
    const written = write(records, { sink: new FileSink({ path }), transform, highWaterMark: 50 })
    await waitFor(() => release)
    await delay(50)
    expect(seen.produced).toBeLessThan(200)
    release()
    await written
    expect(await idsIn(path)).toEqual(range(2000))
  })
})

describe.each([
  ['createReadable', createReadable, (stream) => once(stream.destroy(), 'close')],
  ['createReadableStream', createReadableStream, (stream) => stream.cancel()],
])('%s', (_name, create, stop) => {
  function sourceOf(text, options = {}) {
    const folder = tempFolder()
    writeFileSync(join(folder, 'a.jsonl'), text)
    return new FileSource({ paths: [folder], ...options })
  }
  const lines = (ids) => ids.map((id) => `{"id":${id}}\n`).join('')
  const collect = (stream) => Readable.from(stream).toArray()
  const watch = { pollEvery: '1 h', settle: 0 }

  it('gives the records in order', async () => {
    expect(await collect(create(sourceOf(lines(range(500)))))).toEqual(range(500).map((id) => ({ id })))
  })

  it('fails on a bad record', async () => {
    await expect(collect(create(sourceOf('{"id":1}\n{"id"\n')))).rejects.toMatchObject({ code: 'MALFORMED_RECORD' })
  })

  it('does not take a null record for the end', async () => {
    const reader = (async function* () {
      yield* [1, null, 2]
    })()
    await expect(collect(create({ createReader: () => reader }))).rejects.toThrow('a record is null')
  })

  it('ends a reader that waits for files, when it is stopped or aborted', async () => {
    const stopped = create(sourceOf('', { watch }))
    stopped.read?.()
    await delay(30)
    await stop(stopped)
    const signal = AbortSignal.timeout(30)
    await expect(collect(create(sourceOf('', { watch }), { signal }))).rejects.toMatchObject({ name: 'AbortError' })
  })
})
