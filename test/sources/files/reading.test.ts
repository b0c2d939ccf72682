import { gzipSync } from 'node:zlib'
import fc from 'fast-check'
import { zipSync } from 'fflate'
import { describe, expect, it } from 'vitest'
import { z } from 'zod'
import { parquet } from '../../../formats/parquet/index.js'
import { FileSink, FileSource, LocalDate, simpleFormat } from '../../../src/index.js'
import { injectFaults } from '../../../src/testing/index.js'
import { collect, IN, lines, memoryWith, put, range, settle, viaJson } from '../../support/memory.js'

const csvOf = (ids) => `id\n${ids.join('\n')}\n`
const rowsOf = (ids) => ids.map((id) => ({ id }))
const read = async (files, options = {}) =>
  collect(new FileSource({ paths: IN, fileSystem: await memoryWith(files), ...options }))

async function writeParquet(fileSystem, records, options = {}) {
  const writer = await new FileSink({
    path: IN,
    fileSystem,
    format: parquet({ rowGroupRows: 4 }),
    ...options,
  }).createWriter()
  await writer.writeBatch(records)
  await writer.close()
}

describe('restoring', () => {
  it('goes on after any record, in any kind of file, as often as need be', async () => {
    const zip = zipSync({
      'a.csv': Buffer.from(csvOf(range(20, 25))),
      '__MACOSX/._a.csv': Buffer.from([0, 5]),
      'b.jsonl': Buffer.from(lines(rowsOf(range(25, 30)))),
    })
    const fileSystem = await memoryWith({
      'a.csv': csvOf(range(0, 10)),
      'b.jsonl.gz': gzipSync(lines(rowsOf(range(10, 20)))),
      'c.zip': zip,
      'd.csv': '',
    })
    await writeParquet(fileSystem, rowsOf(range(30, 40)))
    const source = new FileSource({ paths: IN, fileSystem, where: 'id != 3' })
    const property = fc.asyncProperty(fc.array(fc.integer({ min: 1, max: 12 }), { maxLength: 8 }), async (takes) => {
      const ids = []
      let restore = source.createReader().snapshot()
      for (const take of [...takes, Infinity]) {
        const reader = source.createReader({ restore })
        const stop = ids.length + take
        for await (const { id } of reader) if (ids.push(id) === stop) break
        restore = viaJson(reader.snapshot())
      }
      expect(ids).toEqual(range(0, 40).filter((id) => id !== 3))
    })
    await fc.assert(property, { seed: 1, numRuns: 40 })
  })

  it('seeks to the byte offset instead of reading a large file again', async () => {
    const inner = await memoryWith({ 'a.jsonl': lines(range(0, 100_000).map((id) => ({ id, text: 'x'.repeat(40) }))) })
    const first = new FileSource({ paths: IN, fileSystem: inner }).createReader()
    for await (const { id } of first) if (id === 95_000) break
    const fileSystem = injectFaults(inner)
    expect(
      (await collect(new FileSource({ paths: IN, fileSystem }).createReader({ restore: first.snapshot() }))).map(
        ({ id }) => id,
      ),
    ).toEqual(range(95_001, 100_000))
    expect(fileSystem.operations.filter(({ name }) => name === 'stream').length).toBeLessThan(5)
  })

  it('reads again and skips for a simple format', async () => {
    async function* words(content) {
      yield* String(Buffer.concat(await collect(content))).split(' ')
    }
    const source = new FileSource({
      paths: IN,
      fileSystem: await memoryWith({ a: range(0, 2500).join(' ') }),
      format: simpleFormat({ name: 'words', read: words }),
    })
    const reader = source.createReader()
    for await (const word of reader) if (word === '1499') break
    expect(await collect(source.createReader({ restore: reader.snapshot() }))).toEqual(range(1500, 2500).map(String))
  })

  it('fails, or skips and counts, when a queued file is gone', async () => {
    const fileSystem = await memoryWith({ 'a.csv': csvOf([1]), 'b.csv': csvOf([2]), 'c.csv': csvOf([3]) })
    const first = new FileSource({ paths: IN, fileSystem }).createReader()
    await first[Symbol.asyncIterator]().next()
    await fileSystem.delete(`${IN}/b.csv`)
    const restored = (options) =>
      new FileSource({ paths: IN, fileSystem, ...options }).createReader({
        restore: first.snapshot(),
        onWarning: () => {},
      })
    await expect(collect(restored())).rejects.toThrow(
      /b\.csv: the file was listed, but is gone.*--on-missing-file skip/,
    )
    const skipping = restored({ onMissingFile: 'skip' })
    expect([await collect(skipping), skipping.metrics.filesMissing]).toEqual([rowsOf([3]), 1])
  })

  it('reads a queued file as it is now, but refuses one that changed half-way', async () => {
    const fileSystem = await memoryWith({ 'a.csv': csvOf([1, 2]), 'b.csv': csvOf([3]) })
    const source = new FileSource({ paths: IN, fileSystem })
    const first = source.createReader()
    await first[Symbol.asyncIterator]().next()
    await put(fileSystem, 'b.csv', csvOf([4, 5]))
    expect(await collect(source.createReader({ restore: first.snapshot() }))).toEqual(rowsOf([2, 4, 5]))
    await put(fileSystem, 'a.csv', csvOf([7, 8, 9]))
    await expect(collect(source.createReader({ restore: first.snapshot() }))).rejects.toMatchObject({
      code: 'FILE_CHANGED',
    })
  })
})

describe('files', () => {
  const gzipped = gzipSync(
    range(0, 100_000)
      .map((id) => `line ${id}\n`)
      .join(''),
  )

  it('gives a slow consumer all of 100,000 gzipped lines', async () => {
    let count = 0
    for await (const line of new FileSource({ paths: IN, fileSystem: await memoryWith({ 'a.log.gz': gzipped }) })) {
      if (line !== `line ${count++}`) throw new Error(`${line} came as number ${count}`)
      if (count % 10_000 === 0) await settle()
    }
    expect(count).toBe(100_000)
  })

  it.each([0, 1, 5000, gzipped.length - 4])('names a gzip file that is cut short after %i bytes', async (length) => {
    await expect(read({ 'a.log.gz': gzipped.subarray(0, length) })).rejects.toThrow(/in\/a\.log\.gz/)
  })

  it('never takes a read that ends early for the end of the file', async () => {
    const fileSystem = injectFaults(await memoryWith({ 'a.csv': csvOf(range(0, 400_000)) }), {
      script: [{ fault: 'short-read', on: 'stream' }],
    })
    await expect(collect(new FileSource({ paths: IN, fileSystem }).batches())).rejects.toThrow(/a read ended early/)
  })

  it('finds format and compression by content, whatever the name says', async () => {
    const files = {
      A: gzipSync(lines([{ id: 1 }])),
      'B.CSV.GZ': 'id,x\n2,a\n',
      'c.json': lines([{ id: 3 }, { id: 4 }]),
      'd.json': '[{"id":5}]',
      'e.txt': 'id;x\n6;b\n7;c\n',
    }
    expect((await read(files)).map(({ id }) => id)).toEqual(range(1, 8))
    await expect(read({ a: Buffer.from([0, 1, 2, 255, 0, 0, 9]) })).rejects.toThrow(/no known format.*--from/)
    await expect(
      read({ 'README.txt': 'About these files\n\nThey are exports.\n', 'a.csv': csvOf([1]) }),
    ).rejects.toThrow(/README.txt: this looks like plain text/)
  })

  it('merges files by column name, and refuses stated types that conflict', async () => {
    const fileSystem = await memoryWith({ 'a.csv': 'id,x\n1,a\n', 'b.csv': 'y,id\nb,2.5\n' })
    const source = new FileSource({ paths: IN, fileSystem })
    expect(await collect(source.createReader({ schema: await source.inferSchema() }))).toEqual([
      { id: 1, x: 'a', y: null },
      { id: 2.5, x: null, y: 'b' },
    ])
    await writeParquet(fileSystem, [{ id: true }])
    await expect(collect(source)).rejects.toThrow(/part-.*column "id": it was float64 so far, but is boolean/)
  })

  it('casts to declared types, and treats a value that does not fit as a bad record', async () => {
    const fileSystem = await memoryWith()
    await writeParquet(fileSystem, [
      { id: 1, day: '2026-01-01' },
      { id: 300, day: '2026-01-02' },
    ])
    const bad = []
    const source = new FileSource({
      paths: IN,
      fileSystem,
      schema: { id: 'int8', day: 'date' },
      onBadRecord: (record) => bad.push(String(record.raw)),
    })
    expect([await collect(source), bad]).toEqual([
      [{ id: 1, day: LocalDate.parse('2026-01-01') }],
      ['{"id":300,"day":"2026-01-02"}'],
    ])
  })

  it('checks and types records with a validator', async () => {
    const validate = z.object({ id: z.number().positive().transform(String) })
    expect(await read({ 'a.csv': csvOf([1, -2, 3]) }, { validate, onBadRecord: 'skip' })).toEqual([
      { id: '1' },
      { id: '3' },
    ])
    await expect(read({ 'a.csv': csvOf([-2]) }, { validate })).rejects.toThrow(/a\.csv, line 2, column "id": Too small/)
  })
})

describe('tables', () => {
  const table = {
    'dt=2026-01-01/n=1/a.csv': 'id,name\n1,Ann\n2,\n',
    'dt=2026-01-01/n=10/a.csv': 'id,name\n3,Bob\n',
    'dt=2026-01-02/n=__HIVE_DEFAULT_PARTITION__/a.csv': 'id,name\n4,Abe\n',
  }

  it('gives partitions back as typed columns, with metadata', async () => {
    const rows = await read(table, { metadata: ['file_name', 'file_size'] })
    expect(rows[2]).toEqual({
      id: 3,
      name: 'Bob',
      dt: LocalDate.parse('2026-01-01'),
      n: 10,
      file_name: 'a.csv',
      file_size: 14,
    })
    expect(rows[3].n).toBeNull()
    expect(await read(table, { paths: `${IN}/dt=2026-01-01/n=10/a.csv`, columns: ['n', 'id'] })).toEqual([
      { n: 10, id: 3 },
    ])
  })

  it.each([
    ['n > 2', [3]],
    ['n is null', [4]],
    ['not (n = 1)', [3]],
    ["dt >= '2026-01-02' or id = 1", [1, 4]],
    ["name like 'A_%' and id not in (4, 5)", [1]],
    ['id between 2 and 3 and "name" is not null', [3]],
    ["name <> 'Bob'", [1, 4]],
  ])('filters by %s', async (where, ids) => {
    expect(await read(table, { where, columns: ['id'] })).toEqual(rowsOf(ids))
  })

  it.each([
    ['name = Bob', /single quotes/],
    ['id = null', /is null/],
    ['(id = 1', /ends too early/],
    ['nme is null', /no column "nme".*Use "name"/],
    ["id = 'one'", /compares "id"/],
  ])('explains what is wrong with %s', async (where, message) => {
    await expect(read(table, { where })).rejects.toThrow(message)
  })

  it('does not list folders that the condition rules out', async () => {
    const fileSystem = injectFaults(await memoryWith(table))
    expect(
      await collect(new FileSource({ paths: IN, fileSystem, where: "dt = '2026-01-01' and n >= 10", columns: ['id'] })),
    ).toEqual(rowsOf([3]))
    expect(
      fileSystem.operations.filter(({ name }) => name === 'list').map(({ path }) => path.slice(IN.length)),
    ).toEqual(['', '/dt=2026-01-01', '/dt=2026-01-01/n=10'])
  })

  it('skips row groups by their statistics', async () => {
    const fileSystem = await memoryWith()
    await writeParquet(fileSystem, rowsOf(range(0, 40)))
    const inner = parquet()
    let decoded = 0
    async function* readFile(file, request) {
      for await (const result of inner.readFile(file, request)) {
        decoded += result.batch.length
        yield result
      }
    }
    expect(
      await collect(new FileSource({ paths: IN, fileSystem, format: { ...inner, readFile }, where: 'id in (5, 38)' })),
    ).toEqual(rowsOf([5, 38]))
    expect(decoded).toBe(8)
  })

  it('takes partition filters while it runs', async () => {
    const source = new FileSource({ paths: IN, fileSystem: await memoryWith(table) })
    const ids = []
    for await (const { id } of source)
      if (ids.push(id) === 1) source.addPartitionFilter((values) => values.get('n') !== '10')
    expect(ids).toEqual([1, 2, 4])
  })
})
