import { BatchBuilder, type ColumnBatch } from '../../records/batch.js'
import { rowSizer } from '../../records/column.js'
import { RecordRun } from '../../records/record-run.js'
import { type Schema, sameSchema } from '../../records/schema.js'

// A run keeps the user's strings alive, and with them any larger ones that they were cut from.
const MAX_RUNS = 16

/**
 * The rows of all files that have few, in one set of columns. With thousands of open files, columns of their own would
 * take far more memory than the rows in them, and far more time to fill. A file keeps the numbers of its rows.
 */
export class SharedRows {
  /** The rows that some file still holds. The others stay until there is none. */
  heldRows = 0
  sizeBytes = 0
  readonly #builder: BatchBuilder
  /** Rows of one batch have their numbers already, and are copied together. */
  #batch:
    | { readonly columns: ColumnBatch; readonly sizeOf: (row: number) => number; readonly chosen: number[] }
    | undefined
  #view: ColumnBatch | undefined

  constructor(schema: Schema) {
    this.#builder = new BatchBuilder(schema)
  }

  get capacityBytes(): number {
    return this.#builder.capacityBytes
  }

  /** Each of these adds the new rows' numbers to `numbers`, and returns their size. */
  appendRecord(record: unknown, numbers: number[]): number {
    this.endBatch()
    this.#builder.appendRow(record)
    numbers.push(this.#builder.length - 1)
    return this.#count(1, this.#builder.sizeBytes - this.sizeBytes)
  }

  /** The batch must stay as it is until `endBatch`. */
  appendRows(batch: ColumnBatch, rows: Int32Array, numbers: number[]): number {
    if (this.#batch?.columns !== batch) this.endBatch()
    this.#batch ??= { columns: batch, sizeOf: rowSizer(batch.columns), chosen: [] }
    const { sizeOf, chosen } = this.#batch
    let sizeBytes = 0
    for (let index = 0; index < rows.length; index++) {
      numbers.push(this.#builder.length + chosen.push(rows[index]!) - 1)
      sizeBytes += sizeOf(rows[index]!)
    }
    return this.#count(rows.length, sizeBytes)
  }

  endBatch(): void {
    if (this.#batch === undefined) return
    this.#builder.appendBatch(this.#batch.columns, new Int32Array(this.#batch.chosen))
    this.#batch = undefined
  }

  copyTo(target: BatchBuilder, numbers: readonly number[]): void {
    this.endBatch()
    this.#view ??= this.#builder.view()
    target.appendBatch(this.#view, new Int32Array(numbers))
  }

  release(rows: number): void {
    this.heldRows -= rows
    if (this.heldRows > 0) return
    this.#batch = this.#view = undefined
    this.#builder.truncate(0)
    this.sizeBytes = 0
  }

  #count(rows: number, sizeBytes: number): number {
    this.#view = undefined
    this.heldRows += rows
    this.sizeBytes += sizeBytes
    return sizeBytes
  }
}

/**
 * The memory of a writer's buffered columns. It is used again and again, because memory that lives for a while is freed
 * only by a full collection, which comes late and costs much.
 */
export class RowStore {
  readonly #shared = new Map<Schema, SharedRows>()
  #spareChunks: BatchBuilder[] = []
  #spareBytes = 0
  #block: BatchBuilder | undefined
  #runs = 0

  /** What the shared rows need. Their arrays grow by doubling. */
  get sharedBytes(): number {
    let sizeBytes = 0
    for (const shared of this.#shared.values()) sizeBytes += shared.sizeBytes * 2
    return sizeBytes
  }

  sharedRows(schema: Schema): SharedRows {
    if (!this.#shared.has(schema)) {
      for (const [other, shared] of this.#shared) if (shared.heldRows === 0) this.#shared.delete(other)
      this.#shared.set(schema, new SharedRows(schema))
    }
    return this.#shared.get(schema)!
  }

  /** Call before a batch that was appended may change. */
  endBatch(): void {
    for (const shared of this.#shared.values()) shared.endBatch()
  }

  /** An empty builder that has served before, if there is one. */
  takeChunk(schema: Schema): BatchBuilder | undefined {
    for (let chunk = this.#spareChunks.pop(); chunk !== undefined; chunk = this.#spareChunks.pop()) {
      this.#spareBytes -= chunk.capacityBytes
      if (sameSchema(chunk.schema, schema)) return chunk
    }
    return undefined
  }

  giveBack(chunk: BatchBuilder): void {
    chunk.truncate(0)
    this.#spareChunks.push(chunk)
    this.#spareBytes += chunk.capacityBytes
  }

  /** Undefined while many others go on. */
  startRun(schema: Schema, chunk: BatchBuilder, roomRows: number): RecordRun | undefined {
    if (this.#runs === MAX_RUNS) return undefined
    this.#runs++
    return new RecordRun(schema, chunk, roomRows)
  }

  endRun(run: RecordRun): void {
    this.#runs--
    run.end()
  }

  /** The one builder in which blocks are put together, emptied. */
  takeBlock(schema: Schema): BatchBuilder {
    if (this.#block === undefined || !sameSchema(this.#block.schema, schema)) this.#block = new BatchBuilder(schema)
    this.#block.truncate(0)
    return this.#block
  }

  /** Lets go of the memory that no row uses, as far as it is more than `roomBytes`. */
  trim(roomBytes: number): void {
    while (this.#spareBytes > Math.max(0, roomBytes)) this.#spareBytes -= this.#spareChunks.pop()!.capacityBytes
    for (const [schema, shared] of this.#shared)
      if (shared.heldRows === 0 && shared.capacityBytes > roomBytes - this.#spareBytes) this.#shared.delete(schema)
  }
}
