import { createHash } from 'node:crypto'
import fc from 'fast-check'
import { expect, it, vi } from 'vitest'
import { byFields, FileSink, FileSource, formatSchema } from '../../src/index.js'
import { stringifyJson } from '../../src/records/json-text.js'
import { RecordRun } from '../../src/records/record-run.js'
import { collect, memoryWith, OUT, published, range, readBack, viaJson } from '../support/memory.js'

const mostly = (usual, ...odd) => fc.oneof({ arbitrary: usual, weight: 150 }, fc.constantFrom(...odd))
const text = fc.oneof(fc.string(), fc.string({ unit: 'binary', maxLength: 6 }), fc.constantFrom('Köln', '😀', null))
const record = fc.record(
  {
    first: mostly(text, '\ud83d', '\ude00', 'é'.repeat(70_000), 7, undefined),
    part: mostly(fc.constant('p'), 'q', 1, null),
    id: mostly(fc.maxSafeInteger(), null, 'seven', 2n ** 60n),
    at: mostly(fc.date({ min: new Date(0), max: new Date(2e12), noInvalidDate: true }), null, 'noon'),
    tags: mostly(fc.array(text, { maxLength: 2 }), ['\ud800'], [1], null),
    ratio: mostly(fc.double(), 1, true),
    isOn: mostly(fc.boolean(), null, 0),
    last: mostly(text, '\ude00', {}),
    late: mostly(fc.constant('skip'), 1),
  },
  { noNullPrototype: true },
)
const FIRST = { first: 'a', part: 'p', id: 1, at: new Date(0), tags: ['a'], ratio: 0.5, isOn: true, last: 'z' }

/** `onEvent` has to see each record, and so keeps them all from the short cut. */
async function outcome(records, options, snapshotEvery, onEvent) {
  const fileSystem = await memoryWith()
  const sink = new FileSink({ path: OUT, fileSystem, ...options, rolling: { maxRows: 1500, onEvent } })
  let writer = await sink.createWriter()
  const errors = []
  // A file has columns of its own only once it is busy.
  for (const _ of range(0, 1030)) await writer.write(FIRST)
  for (const [index, { late, ...rest }] of records.entries()) {
    await writer.write(late === 'skip' ? rest : { ...rest, late }).catch(({ message }) => errors.push([index, message]))
    if (index % snapshotEvery !== 0) continue
    const state = viaJson(await writer.snapshot(index))
    await writer.commit(index)
    if (index !== snapshotEvery) continue
    await writer.abort()
    writer = await sink.createWriter({ restore: [state] })
  }
  await writer.close()
  const files = []
  for (const name of Object.keys(await published(fileSystem))) {
    const source = new FileSource({ paths: `${OUT}/${name}`, fileSystem })
    const content = [name.split('part-')[0], formatSchema(await source.inferSchema()), await collect(source)]
    files.push(createHash('sha256').update(stringifyJson(content)).digest('hex'))
  }
  return { errors, files: files.sort() }
}

it('stores and refuses records in a run as it does one by one', async () => {
  const append = vi.spyOn(RecordRun.prototype, 'append')
  const options = fc.constantFrom(
    {},
    { buckets: byFields(['part']) },
    { schema: { at: 'timestamp(us, utc)', id: 'int64' } },
    { format: 'avro' },
  )
  const records = fc.array(record, { minLength: 600, maxLength: 600 })
  const property = fc.asyncProperty(records, options, fc.constantFrom(70, 300, 999), async (all, chosen, every) => {
    expect(await outcome(all, chosen, every, undefined)).toEqual(await outcome(all, chosen, every, () => false))
  })
  await fc.assert(property, { seed: 1, numRuns: 12, endOnFailure: true })
  expect(append.mock.results.filter(({ value }) => value).length).toBeGreaterThan(500)
  append.mockRestore()
})

it('keeps text of any width, in more busy files than may have a run', async () => {
  const fileSystem = await memoryWith()
  const words = ['plain', 'é', '€', '😀', '', null]
  const records = range(0, 40_000).map((id) => ({ id, text: words[id % 7] === undefined ? `${id}` : words[id % 7] }))
  const writer = await new FileSink({ path: OUT, fileSystem, buckets: ({ id }) => `b${id % 20}` }).createWriter()
  for (const one of records) await writer.write(one)
  await writer.close()
  expect(JSON.stringify((await readBack(fileSystem)).sort((a, b) => a.id - b.id))).toBe(JSON.stringify(records))
})

it('refuses a bad record alone, even if it was to start a new file', async () => {
  const fileSystem = await memoryWith()
  const sink = new FileSink({ path: OUT, fileSystem, schema: { id: 'int8' }, rolling: { onEvent: () => true } })
  const writer = await sink.createWriter()
  await writer.write({ id: 1 })
  await expect(writer.write({ id: 300 })).rejects.toMatchObject({ column: 'id' })
  await writer.write({ id: 2 })
  await writer.close()
  expect([writer.metrics.records, await readBack(fileSystem)]).toEqual([2, [{ id: 1 }, { id: 2 }]])
})
