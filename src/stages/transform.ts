import { SchemaError } from '../base/errors.js'
import type { Transform } from '../engine/options.js'
import { type Batch, ColumnBatch, recordAt } from '../records/batch.js'
import { conformBatch } from '../records/conform.js'
import { inferSchema } from '../records/infer.js'
import { isolateBadRows } from '../records/isolate.js'
import { isRow } from '../records/json-text.js'
import { mergeSchemas } from '../records/merge.js'
import { readValue } from '../records/read-value.js'
import { RecordList } from '../records/record-list.js'
import { EMPTY_SCHEMA, type Field, getField, isTentative, type Schema } from '../records/schema.js'
import type { SourceChunk } from '../sources/source.js'
import { asRow } from '../writer/record-shaper.js'
import type { SinkSetup } from '../writer/setup.js'
import type { RefeedGuard } from './refeed-guard.js'
import { describeRecord, type Refusal, refusalOf } from './refusal.js'

export interface Output<Out> {
  readonly batch: Batch<Out>
  readonly timestamps: ArrayLike<number> | undefined
  /** For each record, the row of the piece that it was made from. Undefined if they are the piece's own rows. */
  readonly inputRows: readonly number[] | undefined
  /** The piece's records as they were before the transform, which may have changed them. */
  readonly inputs: Batch<unknown>
  /** By the rows of the piece. */
  readonly refusals: readonly Refusal[]
  readonly droppedRecords: number
}

export interface StageOptions<In, Out> {
  readonly transform: Transform<In, Out> | undefined
  readonly sink: SinkSetup<Out>
  readonly isBounded: boolean
  /** Whether anything is done with the content of a bad record. */
  readonly keepsInputs: boolean
  readonly guard: RefeedGuard | undefined
}

/** A tentative column holds only null markers such as `NA`, and loses them when it widens. Other text must stay. */
function withSettledText(schema: Schema, rows: readonly unknown[], input: ColumnBatch): Schema {
  const fields = schema.fields.map((field): Field => {
    if (!isTentative(field.type)) return field
    const source = input.column(field.name)
    const markers = new Set(
      source && isTentative(source.type)
        ? Array.from({ length: source.length }, (_, row) => readValue(source, row))
        : [],
    )
    const isMarker = (value: unknown): boolean => value === null || value === undefined || markers.has(value)
    return rows.every((row) => !isRow(row) || isMarker(getField(row, field.name)))
      ? field
      : { ...field, type: { kind: 'string' } }
  })
  return fields.every((field, index) => field === schema.fields[index]) ? schema : { fields }
}

/** Applies the user's transform, and keeps the schema of what goes to the sink. */
export class TransformStage<In, Out> {
  /** Undefined until there is output, and where the sink needs none. */
  schema: Schema | undefined
  readonly #options: StageOptions<In, Out>

  constructor(options: StageOptions<In, Out>) {
    this.#options = options
  }

  /** `isShaped`: the source keeps one widening schema itself. */
  async apply(piece: SourceChunk<In>, isShaped: boolean): Promise<Output<Out>> {
    const { transform, sink } = this.#options
    const unchanged = { inputRows: undefined, inputs: piece.batch, refusals: [], droppedRecords: 0 }
    const output = transform
      ? await this.#map(transform, piece)
      : { batch: piece.batch as Batch<Out>, timestamps: piece.timestamps, ...unchanged }
    const { batch } = output
    if (batch instanceof ColumnBatch) {
      this.schema =
        isShaped || this.schema === undefined ? batch.schema : mergeSchemas(this.schema, batch.schema, 'error')
      return { ...output, batch: conformBatch(batch, this.schema) }
    }
    // Where the sink converts records first, only it can tell their types.
    if (!sink.isTyped || sink.format.toRow || sink.options.validate || batch.length === 0) return output
    return this.#infer(output, batch, piece)
  }

  /** A refusal of one of the output's records, as one of the piece's row that it was made from. */
  traceBack({ batch, inputRows }: Output<Out>, refusal: Refusal): Refusal {
    const output = this.#options.transform && describeRecord(recordAt(batch, refusal.row))
    return { ...refusal, row: inputRows?.[refusal.row] ?? refusal.row, output }
  }

  async #map(transform: Transform<In, Out>, piece: SourceChunk<In>): Promise<Output<Out>> {
    const { batch, timestamps } = piece
    const { guard, keepsInputs } = this.#options
    const records = new RecordList<Out>()
    // Columns make a new object each time, so only a list has records that the transform can change.
    const inputs = keepsInputs && !(batch instanceof ColumnBatch) ? new RecordList<In>() : undefined
    const inputRows: number[] = []
    const refusals: Refusal[] = []
    const droppedRows: number[] = []
    for (let row = 0; row < batch.length; row++) {
      const record = recordAt(batch, row)
      const sample = guard?.countRecord() ? new RecordList<In>() : undefined
      sample?.push(record)
      inputs?.push(record)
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
          guard?.drops.note(piece, row, droppedRows)
          throw error
        }
        refusals.push(refusalOf(row, error))
      }
    }
    guard?.drops.note(piece, batch.length, droppedRows)
    guard?.checkDrops()
    const times = timestamps && inputRows.map((row) => timestamps[row]!)
    return {
      batch: records.take(),
      timestamps: times,
      inputRows,
      inputs: inputs?.take() ?? batch,
      refusals,
      droppedRecords: droppedRows.length,
    }
  }

  #infer(output: Output<Out>, records: readonly Out[], piece: SourceChunk<In>): Output<Out> {
    const hints = piece.batch instanceof ColumnBatch ? piece.batch.schema : undefined
    const rules = {
      onConflict: this.#options.isBounded ? ('json' as const) : ('error' as const),
      declared: this.#options.sink.declared,
      hints,
    }
    const rows = records.map(asRow)
    const refused = new Map<number, Refusal>()
    const widen = (start: number, end: number): void => {
      this.schema = inferSchema(rows.slice(start, end), this.schema ?? EMPTY_SCHEMA, rules)
    }
    isolateBadRows(0, rows.length, widen, (row, error) =>
      refused.set(row, this.traceBack(output, refusalOf(row, error))),
    )
    if (this.schema && piece.batch instanceof ColumnBatch) this.schema = withSettledText(this.schema, rows, piece.batch)
    if (refused.size === 0) return output
    const isKept = (_item: unknown, row: number): boolean => !refused.has(row)
    return {
      ...output,
      batch: records.filter(isKept),
      timestamps: output.timestamps && Array.from(output.timestamps).filter(isKept),
      inputRows: (output.inputRows ?? [...records.keys()]).filter(isKept),
      refusals: [...output.refusals, ...refused.values()],
    }
  }
}
