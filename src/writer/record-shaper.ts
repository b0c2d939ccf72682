import { asRow, type Batch, ColumnBatch, checkRow, recordsOf } from '../records/batch.js'
import { conformBatch } from '../records/conform.js'
import { type InferenceRules, inferSchema, widenSchema } from '../records/infer.js'
import { isRow } from '../records/json-text.js'
import { applyDeclared, mergeSchemas } from '../records/merge.js'
import { EMPTY_SCHEMA, findField, getField, type Row, type Schema, sameSchema, setField } from '../records/schema.js'
import { validateRecord } from '../records/validator.js'
import { SchemaResolver, UnresolvedSchema } from './schema-resolver.js'
import type { SchemaRequest, SinkSetup } from './setup.js'
import type { WriteBatchOptions } from './sink-writer.js'
import { fileSchemaOf, storedBatch } from './stored-columns.js'

function firstValueOf(batch: Batch<unknown>, name: string): unknown {
  for (const record of recordsOf(batch instanceof ColumnBatch ? batch.select([name]) : batch)) {
    const value = isRow(record) ? (getField(record, name) ?? null) : null
    if (value !== null) return value
  }
  return null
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
  readonly #resolver: SchemaResolver | undefined

  constructor(
    setup: SinkSetup<T>,
    restored: Schema | undefined,
    request: Pick<SchemaRequest, 'isProvisional' | 'warn'>,
  ) {
    this.#setup = setup
    this.#rules = { onConflict: 'error', declared: setup.declared }
    this.#omitted = new Set(setup.buckets.partitionFields)
    this.#resolver = setup.resolveSchema && new SchemaResolver(setup.resolveSchema, request)
    if (!setup.isTyped || (restored ?? setup.declared) === undefined) return
    if (this.#resolver === undefined) this.#adopt(this.#declare(restored ?? EMPTY_SCHEMA))
    else if (restored !== undefined) this.#use(restored)
  }

  /** Runs an action that shapes records, and again whenever it needs a schema that is new to the destination. */
  async resolving<Result>(action: () => Result): Promise<Result> {
    for (;;) {
      try {
        return action()
      } catch (error) {
        if (!(error instanceof UnresolvedSchema)) throw error
        await this.#resolver!.resolve(error, this.schema)
      }
    }
  }

  /** The record as bucket assigners and policies see it. */
  accept(record: T): T {
    const { format, options } = this.#setup
    const valid = options.validate ? validateRecord(options.validate, record) : record
    return (format.toRow ? format.toRow(valid) : valid) as T
  }

  /** The record as its file holds it. Widens the schema if need be. Not for a destination that imposes its own. */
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
      const accepted = this.#convert(found, batch, (wanted) => conformBatch(batch, wanted))
      return { accepted, stored: storedBatch(accepted, this.fileSchema!) }
    }
    const accepted = Array.from(batch as Iterable<T>, (record) => this.accept(record))
    if (!isTyped)
      return { accepted, stored: this.#omitted.size === 0 ? accepted : accepted.map((record) => this.#omit(record)) }
    const rows = accepted.map(asRow)
    const hints = batch instanceof ColumnBatch ? batch.schema : undefined
    const start = schema === undefined || options.validate ? (this.#found ?? EMPTY_SCHEMA) : this.#declare(schema)
    const found = isInferred ? start : inferSchema(rows, start, { ...this.#rules, hints })
    const converted = this.#convert(found, rows, (wanted) => ColumnBatch.fromRows(wanted, rows))
    // A destination with types of its own partitions by the values as it holds them.
    return { accepted: this.#resolver ? converted : accepted, stored: storedBatch(converted, this.fileSchema!) }
  }

  /** Takes the schema that a caller has settled on for all records. */
  settle(schema: Schema): Schema {
    const found = this.#declare(schema)
    this.#adopt(
      found,
      this.#resolver?.answerFor(found, () => null),
    )
    return this.fileSchema!
  }

  #declare(found: Schema): Schema {
    return applyDeclared(found, this.#setup.declared)
  }

  /** The schema is adopted only afterwards, so that a bad record does not widen it. */
  #convert(found: Schema, records: Batch<unknown>, to: (schema: Schema) => ColumnBatch): ColumnBatch {
    const converted = this.#resolver?.convert(found, (name) => firstValueOf(records, name), to) ?? to(found)
    this.#adopt(found, converted.schema)
    return converted
  }

  #mergeWith(found: Schema): Schema {
    if (this.#found === undefined) return found
    const { declared } = this.#setup
    const fields = found.fields.map((field) => findField(declared, field.name) ?? field)
    return mergeSchemas(this.#found, declared ? { fields } : found, 'error')
  }

  #adopt(found: Schema, imposed = found): void {
    this.#use(imposed)
    this.#found = found
  }

  #use(schema: Schema): void {
    if (schema === this.schema) return
    this.schema = schema
    const [was, is] = [this.fileSchema, fileSchemaOf(schema, this.#setup.buckets)]
    if (was === undefined || was.note !== is.note || !sameSchema(was, is)) this.fileSchema = is
  }

  #omit(record: unknown): T {
    if (this.#omitted.size === 0) return record as T
    const row = checkRow(record)
    const rest: Row = {}
    for (const name of Object.keys(row)) if (!this.#omitted.has(name)) setField(rest, name, row[name])
    return rest as T
  }
}
