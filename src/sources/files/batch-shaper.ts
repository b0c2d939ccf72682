import { SchemaError } from '../../base/errors.js'
import { parentOf } from '../../base/paths.js'
import type { ReadRequest } from '../../contracts/format.js'
import { type Batch, ColumnBatch, takeRows } from '../../records/batch.js'
import { conformBatch, constantColumn } from '../../records/conform.js'
import { eventTimeOf, eventTimesOf } from '../../records/event-time.js'
import { widenType } from '../../records/infer.js'
import { isolateBadRows } from '../../records/isolate.js'
import { isRow } from '../../records/json-text.js'
import { applyDeclared, mergeSchemas, mergeTypes } from '../../records/merge.js'
import { readValue } from '../../records/read-value.js'
import { type Field, findField, getField, type Row, type Schema } from '../../records/schema.js'
import { validateRecord } from '../../records/validator.js'
import { evaluate, mayBe } from '../../stages/condition/evaluate.js'
import { columnsOf } from '../../stages/condition/parse.js'
import { type Refusal, refusalOf } from '../../stages/refusal.js'
import { metadataOf, partitionsOf, typedPartitionValue } from './path-columns.js'
import type { SourceSetup } from './setup.js'
import { type FileSplit, maxOf } from './split.js'

/** A batch as the source gives it. */
export interface Shaped<T> {
  readonly batch: Batch<T>
  /** For each of its rows, the one of the batch that was read. Undefined if none was left out. */
  readonly readRows: Int32Array | undefined
  /** By the rows of the batch that was read. */
  readonly refusals: readonly Refusal[]
  readonly maxEventTime: number | undefined
}

/** What a step leaves of a batch, and which rows those are unless it is all. */
type Kept<T> = readonly [batch: Batch<T>, rows?: Int32Array | undefined]
type Refuse = (row: number, error: SchemaError) => void

/** Gives the batches of all files one schema: adds columns from the path, merges by name, filters and projects. */
export class BatchShaper<T> {
  /** Of everything read so far, before projection. It only ever widens. */
  schema: Schema | undefined
  /** The columns that some file really had. */
  readonly seenColumns = new Set<string>()
  readonly #setup: SourceSetup<T>
  /** The columns to read, if not all. */
  readonly #wanted: readonly string[] | undefined
  #projection: { readonly from: Schema; readonly to: Schema } | undefined

  constructor(setup: SourceSetup<T>, schema: Schema | undefined) {
    const { where, eventTime, options } = setup
    this.schema = schema
    this.#setup = setup
    this.#wanted = options.columns && [
      ...new Set([...options.columns, ...(where ? columnsOf(where) : []), ...(eventTime ? [eventTime.field] : [])]),
    ]
  }

  /** Takes in what another reader has learned. */
  widen(other: Schema | undefined): void {
    if (other !== undefined) this.schema = this.schema ? mergeSchemas(this.schema, other, 'string') : other
  }

  hints(split: FileSplit): Pick<ReadRequest, 'declared' | 'inferred' | 'columns' | 'mayMatch'> {
    const { where, declared } = this.#setup
    const fromPath = this.#pathValues(split)
    // Statistics are of the file's own types, which may be ordered otherwise than a declared one.
    const isUsable = (column: string): boolean => findField(declared, column) === undefined && !fromPath.has(column)
    return {
      // A text reader would miss a required column that only the folder's name holds.
      declared: declared && {
        ...declared,
        fields: declared.fields.map((field) => (fromPath.has(field.name) ? { ...field, nullable: true } : field)),
      },
      inferred: this.schema,
      columns: this.#wanted,
      mayMatch:
        where && ((rangeOf) => mayBe(true, where, (column) => (isUsable(column) ? rangeOf(column) : undefined))),
    }
  }

  /** The columns whose type in `found` does not go with what was read before. */
  conflictsWith(found: Schema): Field[] {
    return found.fields.flatMap(({ name, type }) => {
      const known = findField(this.schema, name)
      if (known === undefined) return []
      try {
        return mergeTypes(known.type, type, 'error', name).kind === 'json' &&
          known.type.kind !== 'json' &&
          known.type.kind !== 'null'
          ? [known]
          : []
      } catch {
        return [known]
      }
    })
  }

  /** `isInferred`: the format guessed the batch's types. */
  shape(read: Batch<unknown>, split: FileSplit, isInferred: boolean): Shaped<T> {
    const refusals: Refusal[] = []
    let readRows: Int32Array | undefined
    const refuse: Refuse = (row, error) => void refusals.push(refusalOf(readRows?.[row] ?? row, error))
    const keep = <Item>([batch, rows]: Kept<Item>): Batch<Item> => {
      const before = readRows
      if (rows !== undefined) readRows = before ? rows.map((row) => before[row]!) : rows
      return batch
    }
    const unified = keep(
      read instanceof ColumnBatch
        ? this.#unifyColumns(read, split, isInferred, refuse)
        : [this.#addPathValues(read, split)],
    )
    const matching = this.#matchingRows(unified)
    const whole = keep([matching ? takeRows(unified, matching) : unified, matching])
    const batch = keep(this.#validate(this.#project(whole), refuse))
    return { batch, readRows, refusals, maxEventTime: this.#maxEventTime(whole) }
  }

  /** The rows of a unified batch that pass the filter. Undefined if all do. */
  #matchingRows(whole: Batch<unknown>): Int32Array | undefined {
    const { where } = this.#setup
    if (where === undefined) return undefined
    const kept: number[] = []
    let row = 0
    const valueAt = (name: string): unknown => {
      if (!(whole instanceof ColumnBatch)) return isRow(whole[row]) ? getField(whole[row] as Row, name) : null
      const column = whole.column(name)
      return column && readValue(column, row)
    }
    for (; row < whole.length; row++) if (evaluate(where, valueAt) === true) kept.push(row)
    return kept.length === whole.length ? undefined : Int32Array.from(kept)
  }

  #project(batch: Batch<unknown>): Batch<unknown> {
    const { columns } = this.#setup.options
    if (columns === undefined) return batch
    if (batch instanceof ColumnBatch) return conformBatch(batch.select(columns), this.outputSchema()!)
    return (batch as Row[]).map((row) => Object.fromEntries(columns.map((name) => [name, getField(row, name) ?? null])))
  }

  #validate(batch: Batch<unknown>, refuse: Refuse): Kept<T> {
    const { validate } = this.#setup.options
    if (validate === undefined) return [batch as Batch<T>]
    const rows: number[] = []
    const valid = [...batch].flatMap((record, row) => {
      try {
        const result = validateRecord(validate, record)
        rows.push(row)
        return [result]
      } catch (error) {
        if (!(error instanceof SchemaError)) throw error
        refuse(row, error)
        return []
      }
    })
    return [valid, Int32Array.from(rows)]
  }

  /** A record without a valid time does not move the watermark. Whether it is bad is for the sink to say. */
  #maxEventTime(batch: Batch<unknown>): number | undefined {
    const { eventTime } = this.#setup
    if (eventTime === undefined || (batch instanceof ColumnBatch && batch.column(eventTime.field) === undefined))
      return undefined
    let latest: number | undefined
    const scan = (start: number, end: number): void => {
      const part = batch.slice(start, end)
      const times =
        part instanceof ColumnBatch
          ? eventTimesOf(part.column(eventTime.field)!, eventTime, false)
          : part.map((row) => eventTimeOf(getField(row as Row, eventTime.field), eventTime).ms)
      for (const time of times) latest = maxOf(latest, time)
    }
    isolateBadRows(0, batch.length, scan, () => {})
    return latest
  }

  outputSchema(): Schema | undefined {
    const { schema } = this
    const { columns } = this.#setup.options
    if (schema === undefined || columns === undefined) return schema
    if (this.#projection?.from !== schema) {
      const fields = columns.map(
        (name): Field => findField(schema, name) ?? { name, type: { kind: 'null' }, nullable: true },
      )
      this.#projection = { from: schema, to: { fields } }
    }
    return this.#projection.to
  }

  #unifyColumns(read: ColumnBatch, split: FileSplit, isInferred: boolean, refuse: Refuse): Kept<unknown> {
    const { declared } = this.#setup
    const batch = this.#addPathColumns(this.#wanted ? read.select(this.#wanted) : read, split)
    for (const { name } of [...read.schema.fields, ...batch.schema.fields]) this.seenColumns.add(name)
    try {
      const found = applyDeclared(batch.schema, declared)
      const own = { fields: found.fields.filter(({ name }) => read.column(name) !== undefined) }
      // Where files state their types, a conflict is an error. Turning one into text would hide it.
      if (!isInferred && this.schema !== undefined) mergeSchemas(this.schema, own, 'error')
      this.widen(found)
      if (declared === undefined) return [conformBatch(batch, this.schema!)]
    } catch (error) {
      throw error instanceof SchemaError
        ? new SchemaError({ ...error, path: split.file.path, problem: error.problem })
        : error
    }
    const good: number[] = []
    let conformed: ColumnBatch | undefined
    const conform = (start: number, end: number): void => {
      conformed = conformBatch(batch.slice(start, end), this.schema!)
      if (end - start < batch.length) for (let row = start; row < end; row++) good.push(row)
    }
    isolateBadRows(0, batch.length, conform, refuse)
    if (conformed?.length === batch.length) return [conformed]
    const rows = Int32Array.from(good)
    return [conformBatch(takeRows(batch, rows) as ColumnBatch, this.schema!), rows]
  }

  #pathValues(split: FileSplit): Map<string, { readonly value: unknown; readonly text?: string | null }> {
    const partitions = partitionsOf(this.#setup, parentOf(split.file.path), split.root)
    const all = [
      ...Array.from(partitions, ([name, text]) => [name, { value: typedPartitionValue(text), text }] as const),
      ...Object.entries(metadataOf(this.#setup, split)).map(([name, value]) => [name, { value }] as const),
    ]
    return new Map<string, { value: unknown }>(all.filter(([name]) => this.#wanted?.includes(name) ?? true))
  }

  /** A column that the file has itself wins over a folder of that name. */
  #addPathColumns(batch: ColumnBatch, split: FileSplit): ColumnBatch {
    const [fields, columns] = [[...batch.schema.fields], [...batch.columns]]
    for (const [name, { value, text }] of this.#pathValues(split)) {
      if (batch.column(name) !== undefined && text !== undefined) continue
      if (batch.column(name) !== undefined) {
        throw new SchemaError({
          path: split.file.path,
          column: name,
          problem: 'the file has a column of this name already',
          remedy: 'Leave out this metadata column',
        })
      }
      const known = findField(this.schema, name)?.type ?? { kind: 'null' }
      const type = findField(this.#setup.declared, name)?.type ?? widenType(known, value, 'string', name)
      fields.push({ name, type, nullable: true })
      columns.push(constantColumn(fields.at(-1)!, type.kind === 'json' ? value : (text ?? value), batch.length))
    }
    return fields.length === batch.columns.length ? batch : new ColumnBatch({ fields }, columns, batch.length)
  }

  #addPathValues(records: readonly unknown[], split: FileSplit): readonly unknown[] {
    const added = Object.fromEntries(Array.from(this.#pathValues(split), ([name, { value }]) => [name, value]))
    if (this.#wanted ?? this.#setup.where)
      for (const record of records)
        if (isRow(record)) for (const name of Object.keys({ ...added, ...record })) this.seenColumns.add(name)
    return Object.keys(added).length === 0
      ? records
      : records.map((record) => (isRow(record) ? { ...record, ...added, ...record } : record))
  }
}
