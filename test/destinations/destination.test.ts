import { describe, expect, it } from 'vitest'
import { destinationOf } from '../../src/destinations/sink-destination.js'
import { byFields, FileSink, FileSource, LocalDate, parseSchema } from '../../src/index.js'
import { findField } from '../../src/records/schema.js'
import { startJobWith } from '../../src/run.js'
import { PartWriter } from '../../src/writer/part-writer.js'
import { setUpSink } from '../../src/writer/setup.js'
import { IN, lines, memoryWith, OUT, published, range, readBack } from '../support/memory.js'

const TABLE = parseSchema({ note: 'string id 7', id: 'int16 not null id 3', day: 'date id 4', shard: 'int32 id 5' })
const recordOf = (id) => ({ id, day: `2026-01-0${1 + (id % 2)}`, shard: 7, note: id === 0 ? null : `n${id}` })

/** Like a table: it has its own order, types and ids, and gives a new column the next id. */
async function resolveSchema({ fields }) {
  const added = fields.filter(({ name }) => !findField(TABLE, name))
  return { fields: [...TABLE.fields, ...added.map((field, index) => ({ ...field, id: 100 + index }))] }
}

async function setUp(records) {
  const fileSystem = await memoryWith({ 'a.jsonl': lines(records.slice(0, 4)), 'b.jsonl': lines(records.slice(4)) })
  const sink = new FileSink({
    path: OUT,
    fileSystem,
    buckets: byFields('day', 'shard'),
    partitionCommit: { policies: [] },
  })
  const setup = await setUpSink(OUT, sink.options, { resolveSchema, collectsStatistics: true })
  return { fileSystem, sink, setup }
}

describe.each([
  ['columns', {}],
  ['the records of a transform', { transform: (record) => record }],
  ['lanes that shuffle', { parallelism: 2, shuffle: true }],
])('a destination of its own, with %s', (_what, options) => {
  it('imposes its schema, and its committer sees all files of the checkpoint before they appear', async () => {
    const { fileSystem, sink, setup } = await setUp([...range(0, 8).map(recordOf), recordOf(40_000)])
    const [folder, seen, bad] = [destinationOf(sink), [], []]
    const destination = {
      ...folder,
      setUp: async () => setup,
      openWriter: (writer) => PartWriter.create(setup, [writer.restore].flat(), writer),
      async openCommitter(committing) {
        const committer = await folder.openCommitter(committing)
        const prepare = committer.prepare.bind(committer)
        committer.prepare = async (id, files) => {
          if (files.pending.length > 0) seen.push({ ...files, visible: await published(fileSystem) })
          return prepare(id, files)
        }
        return committer
      },
    }
    const source = new FileSource({ paths: IN, fileSystem })
    const onBadRecord = ({ error }) => bad.push(`${error.path} ${error.line} ${error.column}`)
    await startJobWith({ source, sink, onBadRecord, onEvent: () => {}, ...options }, { destination }).done

    expect(bad).toEqual([`${IN}/b.jsonl 5 id`])
    expect(seen).toMatchObject([{ schema: TABLE, input: 'ended', visible: {} }])
    const files = seen[0].pending.toSorted((a, b) => (a.path < b.path ? -1 : 1))
    expect(files.map(({ rows, partition }) => [rows, Object.fromEntries(partition)])).toEqual([
      [4, { day: LocalDate.parse('2026-01-01'), shard: 7 }],
      [4, { day: LocalDate.parse('2026-01-02'), shard: 7 }],
    ])
    expect(files[0].columns).toEqual([
      { path: ['note'], id: 7, valueCount: 4, nullCount: 1, min: 'n2', max: 'n6' },
      { path: ['id'], id: 3, valueCount: 4, nullCount: 0, min: 0, max: 6 },
    ])
    for (const { path, sizeBytes } of files) expect((await fileSystem.stat(path)).sizeBytes).toBe(sizeBytes)
    const { fields } = await new FileSource({ paths: OUT, fileSystem, partitions: false }).inferSchema()
    expect(fields.map(({ name, type }) => `${name} ${type.kind}`)).toEqual(['note string', 'id int16'])
  })
})

it('imposes its schema on single records too, and keeps it across a restore', async () => {
  const { fileSystem, setup } = await setUp([])
  const first = await PartWriter.create(setup, [], {})
  for (const id of [0, 2]) await first.write(recordOf(id))
  await expect(first.write(recordOf(40_000))).rejects.toMatchObject({ code: 'SCHEMA_MISMATCH', column: 'id' })
  const second = await PartWriter.create(setup, [JSON.parse(JSON.stringify(await first.snapshot(1)))], {})
  await second.write(recordOf(4))
  await second.write({ ...recordOf(6), extra: true })
  await second.finish()
  const { pending, schema } = await second.snapshot(2)
  await second.commit(2)
  await Promise.all([first.abort(), second.abort()])
  expect(schema.fields.map(({ id }) => id)).toEqual([7, 3, 4, 5, 100])
  expect(pending.map(({ rows, statistics }) => [rows, statistics.map(({ id }) => id)])).toEqual([
    [3, [7, 3]],
    [1, [7, 3, 100]],
  ])
  expect((await readBack(fileSystem)).map(({ id }) => id).sort()).toEqual([0, 2, 4, 6])
})
