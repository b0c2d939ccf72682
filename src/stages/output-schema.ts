import { asRow, ColumnBatch } from '../records/batch.js'
import type { InferenceRules } from '../records/infer.js'
import { inferSchema } from '../records/infer.js'
import { isRow } from '../records/json-text.js'
import { mergeSchemas } from '../records/merge.js'
import { readValue } from '../records/read-value.js'
import type { Field, Schema } from '../records/schema.js'
import { EMPTY_SCHEMA, getField, isTentative, sameSchema } from '../records/schema.js'
import type { Chunk, Stage } from './chunk.js'
import { keepPassingRows } from './chunk.js'

export interface OutputRules extends Pick<InferenceRules, 'onConflict' | 'declared'> {
  /** False where the sink needs no types, or converts records first, so that only it can tell their types. */
  readonly infersRecords: boolean
  /** Whether the source keeps one widening schema itself. */
  isSourceTyped(): boolean
  /** Offers a wider schema to the tasks that share one, and resolves with what they all have now. */
  share(found: Schema): Promise<Schema>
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

/** The last stage. It keeps the schema of what goes to the writer, and refuses the records that conflict with it. */
export class OutputSchema {
  /** Undefined until there is output, and where the sink needs none. */
  schema: Schema | undefined
  /** Whether the schema was inferred from all records of the last chunk, so that the writer need not do it again. */
  isInferred = false
  readonly #rules: OutputRules

  constructor(start: Schema | undefined, rules: OutputRules) {
    this.schema = start
    this.#rules = rules
  }

  readonly stage: Stage = async (chunk) => {
    const { batch } = chunk
    const { infersRecords, isSourceTyped, share } = this.#rules
    this.isInferred = false
    if (batch instanceof ColumnBatch) {
      const known = isSourceTyped() ? undefined : this.schema
      this.schema = known ? mergeSchemas(known, batch.schema, 'error') : batch.schema
      return chunk
    }
    if (!infersRecords || batch.length === 0) return chunk
    for (;;) {
      const known = this.schema
      const [kept, found] = this.#infer(chunk, batch.map(asRow))
      this.schema = found && found !== known ? await share(found) : found
      this.isInferred = this.schema === found
      // Otherwise another task has widened the schema first, and other records may conflict with it.
      if (this.isInferred || (known !== undefined && sameSchema(known, this.schema!))) return kept
    }
  }

  #infer(chunk: Chunk, rows: readonly unknown[]): [Chunk, Schema | undefined] {
    const input = chunk.transformInput instanceof ColumnBatch ? chunk.transformInput : undefined
    const rules = { ...this.#rules, hints: input?.schema }
    let { schema } = this
    const kept = keepPassingRows(chunk, (start, end) => {
      schema = inferSchema(rows.slice(start, end), schema ?? EMPTY_SCHEMA, rules)
    })
    return [kept, schema && input ? withSettledText(schema, rows, input) : schema]
  }
}
