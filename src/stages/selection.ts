import { SchemaError } from '../base/errors.js'
import type { Batch } from '../records/batch.js'
import { ColumnBatch, recordAt } from '../records/batch.js'
import { sliceColumn } from '../records/column.js'
import { conformBatch, constantColumn } from '../records/conform.js'
import type { TimeField } from '../records/event-time.js'
import { eventTimeOf, eventTimesOf } from '../records/event-time.js'
import { isolateBadRows } from '../records/isolate.js'
import { isRow } from '../records/json-text.js'
import { readValue } from '../records/read-value.js'
import type { Field, Row, Schema } from '../records/schema.js'
import { findField, getField } from '../records/schema.js'
import type { StandardSchema } from '../records/validator.js'
import { validateRecord } from '../records/validator.js'
import type { Chunk, Refusal, SyncStage } from './chunk.js'
import { keepPassingRows, keepRows, refusalOf, refuseRows } from './chunk.js'
import { evaluate } from './condition/evaluate.js'
import type { Condition } from './condition/parse.js'
import { columnsOf } from './condition/parse.js'

/** What a source's options say about its rows and columns. */
export interface Selection {
  readonly where?: Condition | undefined
  readonly eventTime?: TimeField | undefined
  readonly columns?: readonly string[] | undefined
  readonly validate?: StandardSchema<unknown, unknown> | undefined
}

/** The columns that the selection reads. */
export function namedColumns({ columns = [], where, eventTime }: Selection): string[] {
  return [...new Set([...columns, ...(where ? columnsOf(where) : []), ...(eventTime ? [eventTime.field] : [])])]
}

/** In this order, so that a condition or the event time can use a column that the output lacks. */
export function selectionStages({ where, eventTime, columns, validate }: Selection): SyncStage[] {
  const stages = [
    where && filterStage(where),
    eventTime && ((chunk: Chunk) => ({ ...chunk, maxEventTime: maxEventTimeOf(chunk.batch, eventTime) })),
    columns && projectionStage(columns),
    validate && validationStage(validate),
  ]
  return stages.filter((stage) => stage !== undefined)
}

/** Gives a chunk of columns the schema. A row with a value that would change is refused. */
export function conformChunk(chunk: Chunk, schema: Schema): Chunk {
  const batch = chunk.batch as ColumnBatch
  let conformed: ColumnBatch | undefined
  const kept = keepPassingRows(chunk, (start, end) => {
    conformed = conformBatch(batch.slice(start, end), schema)
  })
  const isWhole = conformed?.length === batch.length
  return { ...kept, batch: isWhole ? conformed! : conformBatch(kept.batch as ColumnBatch, schema) }
}

/** A record without a valid time does not move the watermark. Whether it is bad is for the sink to say. */
export function maxEventTimeOf(batch: Batch<unknown>, time: TimeField): number | undefined {
  const column = batch instanceof ColumnBatch ? batch.column(time.field) : undefined
  if (batch instanceof ColumnBatch && column === undefined) return undefined
  let latest = -Infinity
  const scan = (start: number, end: number): void => {
    const times = column
      ? eventTimesOf(sliceColumn(column, start, end), time, false)
      : (batch as Row[]).slice(start, end).map((row) => eventTimeOf(getField(row, time.field), time).ms)
    for (const ms of times) if (ms > latest) latest = ms
  }
  isolateBadRows(0, batch.length, scan, () => {})
  return latest === -Infinity ? undefined : latest
}

function filterStage(where: Condition): SyncStage {
  return (chunk) => {
    const { batch } = chunk
    const kept: number[] = []
    let row = 0
    const valueAt = (name: string): unknown => {
      if (!(batch instanceof ColumnBatch)) return isRow(batch[row]) ? getField(batch[row] as Row, name) : null
      const column = batch.column(name)
      return column && readValue(column, row)
    }
    for (; row < batch.length; row++) if (evaluate(where, valueAt) === true) kept.push(row)
    return kept.length === batch.length ? chunk : keepRows(chunk, Int32Array.from(kept))
  }
}

/** A column that the input lacks so far is null. */
function projectionStage(names: readonly string[]): SyncStage {
  // Later steps skip their work for as long as the schema is the same object.
  let last: { readonly from: Schema; readonly to: Schema } | undefined
  const project = (batch: ColumnBatch): ColumnBatch => {
    const from = batch.schema
    const fieldOf = (name: string): Field => findField(from, name) ?? { name, type: { kind: 'null' }, nullable: true }
    if (last?.from !== from) last = { from, to: { fields: names.map(fieldOf) } }
    const columns = last.to.fields.map((field) => batch.column(field.name) ?? constantColumn(field, null, batch.length))
    return new ColumnBatch(last.to, columns, batch.length)
  }
  const pick = (row: unknown): Row =>
    Object.fromEntries(names.map((name) => [name, getField(row as Row, name) ?? null]))
  return ({ batch, ...chunk }) => ({ ...chunk, batch: batch instanceof ColumnBatch ? project(batch) : batch.map(pick) })
}

/** Passes on what the validator returns. */
function validationStage(validator: StandardSchema<unknown, unknown>): SyncStage {
  return (chunk) => {
    const [valid, rows, refusals]: [unknown[], number[], Refusal[]] = [[], [], []]
    for (let row = 0; row < chunk.batch.length; row++) {
      try {
        valid.push(validateRecord(validator, recordAt(chunk.batch, row)))
        rows.push(row)
      } catch (error) {
        if (!(error instanceof SchemaError)) throw error
        refusals.push(refusalOf(row, error))
      }
    }
    return keepRows(refuseRows(chunk, refusals), Int32Array.from(rows), valid)
  }
}
