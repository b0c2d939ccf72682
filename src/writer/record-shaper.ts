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
  /** What the records themselves call for. It differs from `schema` only if the destination imposes its own. */
  #found: Schema | undefined
  readonly #setup: SinkSetup<T>
  readonly #rules: InferenceRules
  readonly #omitted: ReadonlySet<string>
  /** The destination's answers, by the JSON text of the schema that was found. */
  readonly #resolved = new Map<string, Schema>()

  constructor(setup: SinkSetup<T>, restored: Schema | undefined) {
    this.#setup = setup
    this.#rules = { onConflict: 'error', declared: setup.declared }
    this.#omitted = new Set(setup.buckets.partitionFields)
    if (!setup.isTyped || (restored ?? setup.declared) === undefined) return
    if (setup.resolveSchema === undefined) this.#adopt(this.#declare(restored ?? EMPTY_SCHEMA))
    else if (restored !== undefined) this.#use(restored)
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
    this.#adopt(widenSchema(this.#found ?? EMPTY_SCHEMA, row, this.#rules))
    return this.#omit(row)
  }

  /** `accepted` is what bucket assigners see, and `stored` what the files hold. `schema` replaces the writer's own. */
  shapeBatch(
    batch: Batch<T>,
    { schema, isInferred }: WriteBatchOptions,
  ): { readonly accepted: Batch<T>; readonly stored: Batch<T> } {
    const { isTyped, options } = this.#setup
    if (batch instanceof ColumnBatch && options.validate === undefined) {
      const found = this.#declare(schema ?? (isTyped ? this.#mergeWith(batch.schema) : batch.schema))
      const accepted = conformBatch(batch, this.#resolve(found))
      this.#adopt(found)
      const stored = accepted.select(this.fileSchema!.fields.map((field) => field.name))
      return { accepted, stored: new ColumnBatch(this.fileSchema!, stored.columns, stored.length) }
    }
    const accepted = Array.from(batch as Iterable<T>, (record) => this.accept(record))
    if (!isTyped)
      return { accepted, stored: this.#omitted.size === 0 ? accepted : accepted.map((record) => this.#omit(record)) }
    const rows = accepted.map(asRow)
    const hints = batch instanceof ColumnBatch ? batch.schema : undefined
    const start = schema === undefined || options.validate ? (this.#found ?? EMPTY_SCHEMA) : this.#declare(schema)
    const found = isInferred ? start : inferSchema(rows, start, { ...this.#rules, hints })
    const wanted = this.#resolve(found)
    // Converted before the schema is adopted, so that a bad record does not widen it.
    const stored = ColumnBatch.fromRows(wanted, rows).select(this.#storedNames(wanted))
    this.#adopt(found)
    return { accepted, stored: new ColumnBatch(this.fileSchema!, stored.columns, stored.length) }
  }

  /** Takes the schema that a caller has settled on for all records. */
  settle(schema: Schema): Schema {
    this.#adopt(this.#declare(schema))
    return this.fileSchema!
  }

  #declare(found: Schema): Schema {
    return applyDeclared(found, this.#setup.declared)
  }

  #resolve(found: Schema): Schema {
    if (found === this.#found) return this.schema!
    if (this.#setup.resolveSchema === undefined) return found
    const resolved = this.#resolved.get(JSON.stringify(found))
    if (resolved === undefined) throw new UnresolvedSchema(found)
    return resolved
  }

  #mergeWith(found: Schema): Schema {
    if (this.#found === undefined) return found
    const { declared } = this.#setup
    const fields = found.fields.map((field) => findField(declared, field.name) ?? field)
    return mergeSchemas(this.#found, declared ? { fields } : found, 'error')
  }

  #adopt(found: Schema): void {
    if (found === this.#found) return
    this.#use(this.#resolve(found))
    this.#found = found
  }

  #use(schema: Schema): void {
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
