import { asRow, type Batch, ColumnBatch, checkRow } from '../records/batch.js'
import { conformBatch } from '../records/conform.js'
import { type InferenceRules, inferSchema, widenSchema } from '../records/infer.js'
import { applyDeclared, mergeSchemas } from '../records/merge.js'
import { EMPTY_SCHEMA, findField, type Row, type Schema, sameSchema, setField } from '../records/schema.js'
import { validateRecord } from '../records/validator.js'
import type { BucketAssigner } from './buckets/assigner.js'
import type { SinkSetup } from './setup.js'
import type { WriteBatchOptions } from './sink-writer.js'

/** Files leave out the columns that their folders hold. */
export function fileSchemaOf(
  { fields }: Schema,
  { partitionFields = [] }: Pick<BucketAssigner, 'partitionFields'>,
): Schema {
  return { fields: fields.filter(({ name }) => !partitionFields.includes(name)) }
}

/** Interrupts shaping, which cannot wait, until the destination has resolved this schema. */
export class UnresolvedSchema {
  readonly found: Schema

  constructor(found: Schema) {
    this.found = found
  }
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
  /** The destination's answers, by the JSON text of the schema that was found. */
  readonly #resolved = new Map<string, Schema>()

  constructor(setup: SinkSetup<T>, restored: Schema | undefined) {
    this.#setup = setup
    this.#rules = { onConflict: 'error', declared: setup.declared }
    this.#omitted = new Set(setup.buckets.partitionFields)
    const start = setup.resolveSchema
      ? restored
      : (restored ?? setup.declared) && this.#declare(restored ?? EMPTY_SCHEMA)
    if (setup.isTyped && start) this.#adopt(start)
  }

  /** Runs an action that shapes records, and again whenever it needs a schema that is new to the destination. */
  async resolving<Result>(action: () => Result): Promise<Result> {
    for (;;) {
      try {
        return action()
      } catch (error) {
        if (!(error instanceof UnresolvedSchema)) throw error
        this.#resolved.set(JSON.stringify(error.found), await this.#setup.resolveSchema!(error.found))
      }
    }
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
    this.#adopt(this.#resolve(widenSchema(this.schema ?? EMPTY_SCHEMA, row, this.#rules)))
    return this.#omit(row)
  }

  /** `accepted` is what bucket assigners see, and `stored` what the files hold. `schema` replaces the writer's own. */
  shapeBatch(
    batch: Batch<T>,
    { schema, isInferred }: WriteBatchOptions,
  ): { readonly accepted: Batch<T>; readonly stored: Batch<T> } {
    const { isTyped, options } = this.#setup
    if (batch instanceof ColumnBatch && options.validate === undefined) {
      const wanted = this.#resolve(this.#declare(schema ?? (isTyped ? this.#mergeWith(batch.schema) : batch.schema)))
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
    const start = schema === undefined || options.validate ? (this.schema ?? EMPTY_SCHEMA) : this.#declare(schema)
    const wanted = this.#resolve(isInferred ? start : inferSchema(rows, start, { ...this.#rules, hints }))
    // Converted before the schema is adopted, so that a bad record does not widen it.
    const stored = ColumnBatch.fromRows(wanted, rows).select(this.#storedNames(wanted))
    this.#adopt(wanted)
    return { accepted, stored: new ColumnBatch(this.fileSchema!, stored.columns, stored.length) }
  }

  /** Takes the schema that a caller has settled on for all records. */
  settle(schema: Schema): Schema {
    this.#adopt(this.#resolve(this.#declare(schema)))
    return this.fileSchema!
  }

  #declare(found: Schema): Schema {
    return applyDeclared(found, this.#setup.declared)
  }

  #resolve(found: Schema): Schema {
    if (this.#setup.resolveSchema === undefined || found === this.schema) return found
    const resolved = this.#resolved.get(JSON.stringify(found))
    if (resolved === undefined) throw new UnresolvedSchema(found)
    return resolved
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
