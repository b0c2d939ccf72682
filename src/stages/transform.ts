import { SchemaError } from '../base/errors.js'
import type { Batch } from '../records/batch.js'
import { recordAt } from '../records/batch.js'
import { RecordList } from '../records/record-list.js'
import type { Refusal, Stage } from './chunk.js'
import { keepRows, refusalOf, refuseRows } from './chunk.js'
import type { RefeedGuard } from './refeed-guard.js'

export type Transformed<Out> = Out | readonly Out[] | null | undefined

/**
 * Returns a record, an array of records, or null or undefined to drop it. What it returns is copied, so it may reuse its
 * objects. After a crash it gets the records since the last checkpoint again; only one result is kept. Throwing a
 * `SchemaError` makes the record a bad one.
 */
export type Transform<In, Out> = (record: In) => Transformed<Out> | Promise<Transformed<Out>>

/** Calls the user's transform for each record. `guard` watches for signs that it keeps state. */
export function transformStage<In, Out>(transform: Transform<In, Out>, guard: RefeedGuard | undefined): Stage {
  return async (chunk) => {
    const batch = chunk.batch as Batch<In>
    const records = new RecordList<Out>()
    const [inputRows, droppedRows, refusals]: [number[], number[], Refusal[]] = [[], [], []]
    for (let row = 0; row < batch.length; row++) {
      const record = recordAt(batch, row)
      const sample = guard?.countRecord() ? new RecordList<In>() : undefined
      sample?.push(record)
      try {
        const returned = transform(record)
        const result =
          typeof (returned as Promise<unknown> | undefined)?.then === 'function' ? await returned : returned
        if (Array.isArray(result)) for (const item of result) records.push(item as Out)
        else if (result !== undefined && result !== null) records.push(result as Out)
        if (inputRows.length === records.length) droppedRows.push(row)
        while (inputRows.length < records.length) inputRows.push(row)
        if (sample !== undefined) guard!.addSample(sample.take()[0], result)
      } catch (error) {
        if (!(error instanceof SchemaError)) {
          guard?.drops.note(chunk, row, droppedRows)
          throw error
        }
        refusals.push(refusalOf(row, error))
      }
    }
    guard?.drops.note(chunk, batch.length, droppedRows)
    guard?.checkDrops()
    const output = keepRows(refuseRows(chunk, refusals), Int32Array.from(inputRows), records.take())
    return { ...output, transformInput: batch, droppedRecords: droppedRows.length }
  }
}
