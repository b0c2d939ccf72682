import { expect, it } from 'vitest'
import { FileSink } from '../../src/index.js'
import { ColumnBatch } from '../../src/records/batch.js'
import { parseSchema } from '../../src/records/schema-text.js'
import { memoryWith, OUT, published, range, readBack, viaJson } from '../support/memory.js'

const schema = parseSchema({ id: 'int64', note: 'string', tags: 'list<int64>' })
const bucketOf = ({ id }) => (id % 4 === 0 ? `quiet${id % 200}` : `busy${id % 2}`)
const recordOf = (id) => ({ id, note: id % 7 ? `note ${id}` : null, tags: range(0, id % 3) })

it.each(['400 KiB', '64 MiB'])('keeps the rows of busy and quiet buckets in order, in %s', async (memory) => {
  const fileSystem = await memoryWith()
  const sink = new FileSink({ path: OUT, format: 'parquet', fileSystem, memory, schema, buckets: bucketOf })
  let writer = await sink.createWriter()
  for (const step of range(0, 12)) {
    const records = range(step * 4000, step * 4000 + 4000).map(recordOf)
    const batch = ColumnBatch.fromRows(schema, records.slice(0, 3900))
    await writer.writeBatch(batch)
    // The batch is the caller's again.
    batch.column('id').values.fill(0n)
    for (const record of records.slice(3900)) await writer.write(record)
    if (step % 3 !== 1) continue
    const state = viaJson(await writer.snapshot(step))
    await writer.commit(step)
    if (step !== 1) continue
    await writer.abort()
    writer = await sink.createWriter({ restore: [state] })
  }
  await writer.close()
  expect(Object.keys(await published(fileSystem))).toHaveLength(52)
  const byBucket = (records) => records.toSorted((a, b) => bucketOf(a).localeCompare(bucketOf(b)))
  expect(JSON.stringify(byBucket(await readBack(fileSystem)))).toBe(
    JSON.stringify(byBucket(range(0, 48_000).map(recordOf))),
  )
})
