import { SchemaError } from '../base/errors.js'
import { type Batch, recordAt } from '../records/batch.js'
import { isolateBadRows } from '../records/isolate.js'
import type { Schema } from '../records/schema.js'
import type { BucketContext } from './buckets/assigner.js'
import { type Route, routeBatch } from './buckets/route.js'
import type { OpenFiles } from './open-files.js'
import type { WriterOptions } from './options.js'
import type { PartFile } from './part-file.js'
import { RecordShaper } from './record-shaper.js'
import type { SinkSetup } from './setup.js'
import type { WriteBatchOptions } from './sink-writer.js'

interface RoutedBatch<T> {
  readonly start: number
  readonly accepted: Batch<T>
  readonly stored: Batch<T>
  readonly schema: Schema | undefined
  readonly routes: readonly Route[]
}

/** What is left to do for a record. It resolves with the error if that record alone is refused. */
type Rest = () => Promise<unknown>

/** Takes records in: shapes them, finds their buckets, and appends them to the open files. */
export class BucketRouter<T> {
  records = 0
  watermark: number
  readonly shaper: RecordShaper<T>
  readonly #setup: SinkSetup<T>
  readonly #files: OpenFiles<T>
  readonly #warn: (message: string) => void

  constructor(
    setup: SinkSetup<T>,
    files: OpenFiles<T>,
    start: { schema: Schema | undefined; watermark: number },
    { onWarning, hasOneSchema = false }: WriterOptions,
  ) {
    this.watermark = start.watermark
    this.#setup = setup
    this.#files = files
    const warned = new Set<string>()
    this.#warn = (message) => {
      if (!warned.has(message)) (onWarning ?? process.emitWarning)(message)
      warned.add(message)
    }
    // The job never sees what a validator returns, so it cannot know those types.
    const isProvisional = hasOneSchema && setup.options.validate === undefined
    this.shaper = new RecordShaper(setup, start.schema, { isProvisional, warn: this.#warn })
  }

  /** Usually done on return. If it returns a function, that must run before anything else is written. */
  addRecord(record: T, timestamp: number | undefined): Rest | undefined {
    if (this.#setup.resolveSchema !== undefined) return () => this.#addAsBatch(record, timestamp)
    const context = this.#context(timestamp)
    const nowMs = context.processingTime
    const accepted = this.shaper.accept(record)
    const bucket = this.#setup.buckets.bucketOf(accepted, context)
    const file = this.#files.appendPlainly(bucket, this.shaper, accepted, nowMs)
    return file === undefined ? this.#shapeAndAppend(accepted, bucket, nowMs) : this.#count(file)
  }

  async addBatch(batch: Batch<T>, options: WriteBatchOptions): Promise<void> {
    const { timestamps, onBadRecord } = options
    if (batch.length === 0) return
    const context = this.#context(undefined)
    const reject =
      onBadRecord &&
      ((row: number, error: SchemaError): void => {
        this.records--
        onBadRecord(recordAt(batch, row), error, row)
      })
    const parts: RoutedBatch<T>[] = []
    const route = (start: number, end: number): void => {
      const isWhole = end - start === batch.length
      const { accepted, stored } = this.shaper.shapeBatch(isWhole ? batch : batch.slice(start, end), options)
      const times = isWhole ? timestamps : timestamps && Array.prototype.slice.call(timestamps, start, end)
      parts.push({
        start,
        accepted,
        stored,
        schema: this.shaper.fileSchema,
        routes: routeBatch(this.#setup.buckets, accepted, context, times),
      })
    }
    const refused = new Map<number, SchemaError>()
    await this.shaper.resolving(() => {
      parts.length = 0
      refused.clear()
      isolateBadRows(0, batch.length, route, reject && ((row, error) => refused.set(row, error)))
    })
    for (const [row, error] of refused) reject!(row, error)
    for (const part of parts) {
      const onBadRow = reject && ((row: number, error: SchemaError): void => reject(part.start + row, error))
      for (const { bucket, rows } of part.routes)
        await this.#append(part, bucket, rows, context.processingTime, onBadRow)
    }
    this.#files.endBatch()
    this.records += batch.length
  }

  /** A record has to be converted before its bucket is known, and only batches are. */
  async #addAsBatch(record: T, timestamp: number | undefined): Promise<unknown> {
    const refusals: SchemaError[] = []
    const timestamps = timestamp === undefined ? undefined : [timestamp]
    await this.addBatch([record], { timestamps, onBadRecord: (_record, error) => void refusals.push(error) })
    return refusals[0]
  }

  #shapeAndAppend(accepted: T, bucket: string, nowMs: number): Rest | undefined {
    const files = this.#files
    const stored = this.shaper.shapeRecord(accepted)
    const schema = this.shaper.fileSchema
    const inTheWay = files.fileInTheWay(bucket, schema, nowMs, accepted)
    if (inTheWay === undefined) return this.#count(files.appendRecord(bucket, schema, stored, nowMs))
    return this.#after(
      () => files.close(inTheWay),
      () => this.#count(files.appendRecord(bucket, schema, stored, nowMs)),
    )
  }

  /** A failure of `prepare` ends the writer, while a `SchemaError` of `append` refuses only the record. */
  #after(prepare: () => Promise<unknown>, append: () => Rest | undefined): Rest {
    return async () => {
      await prepare()
      let rest: Rest | undefined
      try {
        rest = append()
      } catch (error) {
        if (error instanceof SchemaError) return error
        throw error
      }
      return rest?.()
    }
  }

  #count(file: PartFile<T>): Rest | undefined {
    this.records++
    return this.#files.needsSettling(file) ? this.#files.settle.bind(this.#files, file) : undefined
  }

  async #append(
    { accepted, stored, schema }: RoutedBatch<T>,
    bucket: string,
    rows: Int32Array,
    nowMs: number,
    onBadRow: ((row: number, error: SchemaError) => void) | undefined,
  ): Promise<void> {
    const files = this.#files
    if (this.#setup.options.rolling?.onEvent === undefined)
      return files.appendRows(bucket, schema, { batch: stored, rows, nowMs }, onBadRow)
    for (const [index, row] of rows.entries()) {
      const inTheWay = files.fileInTheWay(bucket, schema, nowMs, recordAt(accepted, row))
      if (inTheWay !== undefined) await files.close(inTheWay)
      await files.appendRows(bucket, schema, { batch: stored, rows: rows.subarray(index, index + 1), nowMs }, onBadRow)
    }
  }

  #context(timestamp: number | undefined): BucketContext {
    return { timestamp, watermark: this.watermark, processingTime: this.#setup.clock.now(), warn: this.#warn }
  }
}
