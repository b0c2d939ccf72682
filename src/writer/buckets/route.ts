import { excerpt, SchemaError } from '../../base/errors.js'
import { isHiddenName } from '../../base/paths.js'
import { type Batch, ColumnBatch, recordAt } from '../../records/batch.js'
import { allRows, groupRows, rowsByKey } from '../../records/group-rows.js'
import type { BucketAssigner, BucketContext } from './assigner.js'

const MAX_NAME_BYTES = 255

/** Refuses a bucket that would leave the destination, or hide its files from readers. */
export function checkBucket(bucket: unknown): void {
  if (typeof bucket !== 'string') {
    throw new SchemaError({
      problem: `the record's bucket is ${String(bucket)}, not text`,
      remedy: 'Return a folder name for every record',
    })
  }
  for (const name of bucket === '' ? [] : bucket.split('/')) {
    const problem =
      name === '' || /[\\\0]/.test(name) || !name.isWellFormed()
        ? 'is not a valid relative path'
        : isHiddenName(name)
          ? 'has a name that starts with . or _, which readers skip'
          : Buffer.byteLength(name) > MAX_NAME_BYTES
            ? `has a name longer than ${MAX_NAME_BYTES} bytes`
            : undefined
    if (problem !== undefined) {
      throw new SchemaError({
        problem: `the bucket ${excerpt(bucket)} ${problem}`,
        remedy: 'Correct the value that it is made from',
      })
    }
  }
}

/** The rows of a batch that go to one bucket, in order. */
export interface Route {
  readonly bucket: string
  readonly rows: Int32Array
}

export function routeBatch<T>(
  assigner: BucketAssigner<T>,
  batch: Batch<T>,
  context: BucketContext,
  timestamps?: ArrayLike<number>,
): Route[] {
  const derived = batch instanceof ColumnBatch ? assigner.derive?.(batch) : undefined
  if (derived !== undefined) return routeBatch(derived.assigner, derived.batch, context)
  const keys = new Map<string, number>()
  const view = batch instanceof ColumnBatch && assigner.fields ? batch.select(assigner.fields) : batch
  const keyOf = (row: number): number => {
    const record = recordAt(view, row) as T
    const bucket = assigner.bucketOf(record, timestamps ? { ...context, timestamp: timestamps[row] } : context)
    if (!keys.has(bucket)) keys.set(bucket, keys.size)
    return keys.get(bucket)!
  }

  const keyColumns = batch instanceof ColumnBatch ? assigner.keyColumns?.(batch) : undefined
  const groups = keyColumns && groupRows(keyColumns, batch.length)
  const keyOfGroup = groups?.firstRows.map(keyOf)
  const keyOfRow = groups?.groupOfRow ?? allRows(batch.length).map(keyOf)
  // Groups are numbered as their buckets are, unless some share one.
  if (keyOfGroup !== undefined && keys.size > 1 && keys.size < keyOfGroup.length) {
    for (let row = 0; row < batch.length; row++) keyOfRow[row] = keyOfGroup[keyOfRow[row]!]!
  }
  const rows = keys.size === 1 ? [allRows(batch.length)] : rowsByKey(keyOfRow, keys.size)
  return Array.from(keys, ([bucket, key]) => ({ bucket, rows: rows[key]! }))
}
