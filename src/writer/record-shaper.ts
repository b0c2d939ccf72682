import { type Batch, ColumnBatch, checkRow } from '../records/batch.js'
import { conformBatch } from '../records/conform.js'
import { type InferenceRules, inferSchema, widenSchema } from '../records/infer.js'
import { applyDeclared, mergeSchemas } from '../records/merge.js'
import { EMPTY_SCHEMA, findField, type Row, type Schema, sameSchema, setField } from '../records/schema.js'
import { validateRecord } from '../records/validator.js'
import type { BucketAssigner } from './buckets/assigner.js'
import type { SinkSetup } from './setup.js'

/** Lines and raw bytes get a column of their own where the format needs one. */
export function asRow(record: unknown): unknown {
  if (typeof record === 'string') return { line: record }
  return record instanceof Uint8Array ? { bytes: record } : record
}

/** Files leave out the columns that their folders hold. */
export function fileSchemaOf(
  { fields }: Schema,
  { partitionFields = [] }: Pick<BucketAssigner, 'partitionFields'>,
): Schema {
  return { fields: fields.filter(({ name }) => !partitionFields.includes(name)) }
}

/** Keeps a writer's schema, and turns what the user writes into what the files hold. */
export class RecordShaper<T> {
  /** Of whole records. Undefined before the first, and for a format that needs none. */
  schema: Schema | undefined
  /** Without the partition columns. The same object for as long as it does not change. */
  fileSchema: Schema | undefined
  readonly #setup: SinkSetup<T>
  readonly #rules: InferenceRules
  readonly #omitted: ReadonlySet<string>

  constructor(setup: SinkSetup<T>, restored: Schema | undefined) {
    this.#setup = setup
    this.#rules = { onConflict: 'error', declared: setup.declared }
    this.#omitted = new Set(setup.buckets.partitionFields)
    if (setup.isTyped && (restored ?? setup.declared))
      this.#adopt(applyDeclared(restored ?? EMPTY_SCHEMA, setup.declared))
  }

  /** The record as bucket assigners and policies see it. */
  accept(record: T): T {
    const { format, options } = this.#setup
    const valid = options.validate ? validateRecord(options.validate, record) : record
    return (format.toRow ? format.toRow(valid) : valid) as T
  }

  /** The record as its file holds it. Widens the schema if need be. */
  shapeRecord(record: T): T {
    if (!this.#setup.isTyped) return this.#omit(record)
    const row = asRow(record)
    this.#adopt(widenSchema(this.schema ?? EMPTY_SCHEMA, row, this.#rules))
    return this.#omit(row)
  }

  /** `accepted` is what bucket assigners see, and `stored` what the files hold. `schema` replaces the writer's own. */
  shapeBatch(batch: Batch<T>, schema: Schema | undefined): { readonly accepted: Batch<T>; readonly stored: Batch<T> } {
    const { declared, isTyped, options } = this.#setup
    if (batch instanceof ColumnBatch && options.validate === undefined) {
      const wanted = applyDeclared(schema ?? (isTyped ? this.#mergeWith(batch.schema) : batch.schema), declared)
      const accepted = conformBatch(batch, wanted)
      this.#adopt(wanted)
      const stored = accepted.select(this.fileSchema!.fields.map((field) => field.name))
      return { accepted, stored: new ColumnBatch(this.fileSchema!, stored.columns, stored.length) }
    }
    const accepted = Array.from(batch as Iterable<T>, (record) => this.accept(record))
    if (!isTyped)
      return { accepted, stored: this.#omitted.size === 0 ? accepted : accepted.map((record) => this.#omit(record)) }
    const rows = accepted.map(asRow)
    const hints = batch instanceof ColumnBatch ? batch.schema : undefined
    const start =
      schema === undefined || options.validate ? (this.schema ?? EMPTY_SCHEMA) : applyDeclared(schema, declared)
    const wanted = inferSchema(rows, start, { ...this.#rules, hints })
    // Converted before the schema is adopted, so that a bad record does not widen it.
    const stored = ColumnBatch.fromRows(wanted, rows).select(this.#storedNames(wanted))
    this.#adopt(wanted)
    return { accepted, stored: new ColumnBatch(this.fileSchema!, stored.columns, stored.length) }
  }

  /** Takes the schema that a caller has settled on for all records. */
  settle(schema: Schema): Schema {
    this.#adopt(applyDeclared(schema, this.#setup.declared))
    return this.fileSchema!
  }

  #mergeWith(found: Schema): Schema {
    if (this.schema === undefined) return found
    const { declared } = this.#setup
    const fields = found.fields.map((field) => findField(declared, field.name) ?? field)
    return mergeSchemas(this.schema, declared ? { fields } : found, 'error')
  }

  #adopt(schema: Schema): void {
    if (schema === this.schema) return
    this.schema = schema
    const fileSchema = fileSchemaOf(schema, this.#setup.buckets)
    if (this.fileSchema === undefined || !sameSchema(this.fileSchema, fileSchema)) this.fileSchema = fileSchema
  }

  #storedNames(schema: Schema): string[] {
    return schema.fields.map((field) => field.name).filter((name) => !this.#omitted.has(name))
  }

  #omit(record: unknown): T {
    if (this.#omitted.size === 0) return record as T
    const row = checkRow(record)
    const rest: Row = {}
    for (const name of Object.keys(row)) if (!this.#omitted.has(name)) setField(rest, name, row[name])
    return rest as T
  }
}
