import type { SchemaError } from '../base/errors.js'
import { parentOf } from '../base/paths.js'
import { type Batch, ColumnBatch, takeRows } from '../records/batch.js'
import { isolateBadRows } from '../records/isolate.js'
import { type Schema, sameSchema } from '../records/schema.js'
import type { FileLedger } from './file-ledger.js'
import type { PartFactory } from './part-factory.js'
import type { PartFile } from './part-file.js'
import type { RecordShaper } from './record-shaper.js'
import type { Rolling } from './rolling.js'
import type { SinkSetup } from './setup.js'

// Each slice is copied before the budget is looked at again.
const MAX_SLICE_ROWS = 32_768
// The blocks of an uncompressed file leave no trace in it, so they may be larger than planned.
const EXACT_BLOCKS_PER_SLICE = 3
// Fewer rows are picked out faster than a slice of all columns is made.
const MIN_RANGE_ROWS = 16
// Summing the memory of every column costs as much as appending a record.
const CHARGE_EVERY_ROWS = 16
// A size that had to be estimated counts as reached once the bytes written are this close to it.
const CLOSE_ENOUGH = 0.95

/** The in-progress file of each bucket: fills them, rolls them, and keeps them within the memory budget. */
export class OpenFiles<T> {
  readonly #setup: SinkSetup<T>
  readonly #factory: PartFactory<T>
  readonly #ledger: FileLedger
  readonly #rolling: Rolling<T>
  readonly #budgetBytes: number
  readonly #onOpened: (file: PartFile<T>) => void
  readonly #files = new Map<string, PartFile<T>>()
  #chargedBytes = 0

  constructor(
    setup: SinkSetup<T>,
    parts: { factory: PartFactory<T>; ledger: FileLedger; rolling: Rolling<T>; memoryBytes: number },
    onOpened: (file: PartFile<T>) => void,
  ) {
    this.#setup = setup
    this.#factory = parts.factory
    this.#ledger = parts.ledger
    this.#rolling = parts.rolling
    // The rest is for the I/O queue, and for the builder in which blocks are put together.
    this.#budgetBytes = parts.memoryBytes * 0.75
    this.#onOpened = onOpened
  }

  get memoryBytes(): number {
    return this.#chargedBytes + this.#factory.rowStore.sharedBytes
  }

  get count(): number {
    return this.#files.size
  }

  all(): PartFile<T>[] {
    return [...this.#files.values()]
  }

  /** Continues a restored file. A bucket has one open file, so a second one is closed. */
  async adopt(file: PartFile<T>): Promise<void> {
    this.#ledger.track(file.bucket, file.path)
    if (this.#files.has(file.bucket)) return this.close(file)
    this.#files.set(file.bucket, file)
    this.#onOpened(file)
  }

  /** The file that must be closed before this record can be added, if there is one. */
  fileInTheWay(bucket: string, schema: Schema | undefined, nowMs: number, record?: T): PartFile<T> | undefined {
    const file = this.#files.get(bucket)
    if (file === undefined) return undefined
    if (this.#setup.isTyped && file.schema !== schema) {
      if (sameSchema(file.schema!, schema!)) file.schema = schema
      else if (!file.widen(schema!)) return file
    }
    const rolling = this.#rolling
    return nowMs >= rolling.deadlineMs(file) || (record !== undefined && rolling.onEvent?.(file, record))
      ? file
      : undefined
  }

  /** Appends in memory. */
  appendRecord(bucket: string, schema: Schema | undefined, record: T, nowMs: number): PartFile<T> {
    const file = this.#files.get(bucket) ?? this.#factory.create(bucket, schema, nowMs)
    file.appendRecord(record, nowMs)
    if (file.rows === 1) this.#register(file)
    return file
  }

  /** Appends a record that needs no new schema or file, without shaping it first. Undefined if that cannot be done. */
  appendPlainly(
    bucket: string,
    { schema, fileSchema }: RecordShaper<T>,
    record: T,
    nowMs: number,
  ): PartFile<T> | undefined {
    const file = this.#files.get(bucket)
    const rolling = this.#rolling
    if (file === undefined || schema === undefined || file.schema !== fileSchema) return undefined
    if (rolling.onEvent !== undefined || nowMs >= rolling.deadlineMs(file)) return undefined
    return file.appendPlainly(record, schema, nowMs) ? file : undefined
  }

  /** Whether `settle` has work to do after a record. */
  needsSettling(file: PartFile<T>): boolean {
    const { buffer } = file
    if (file.rows % CHARGE_EVERY_ROWS === 1 || buffer.length === 1 || buffer.isSharing) {
      this.charge(file)
      if (this.memoryBytes > this.#budgetBytes) return true
    }
    return this.#isFull(file) || file.blockFill >= 1
  }

  async appendRows(
    bucket: string,
    schema: Schema | undefined,
    { batch, rows, nowMs }: { readonly batch: Batch<T>; readonly rows: Int32Array; readonly nowMs: number },
    onBadRow: ((row: number, error: SchemaError) => void) | undefined,
  ): Promise<void> {
    for (let done = 0; done < rows.length; ) {
      const inTheWay = this.fileInTheWay(bucket, schema, nowMs)
      if (inTheWay !== undefined) await this.close(inTheWay)
      const end = Math.min(rows.length, done + this.#rowsThatFit(this.#files.get(bucket), batch))
      const append = (from: number, to: number): void =>
        this.#appendSlice(bucket, schema, batch, rows.subarray(from, to), nowMs)
      isolateBadRows(done, end, append, onBadRow && ((index, error) => onBadRow(rows[index]!, error)))
      done = end
      const file = this.#files.get(bucket)
      if (file === undefined) continue
      this.charge(file)
      if (this.#isFull(file) || file.blockFill >= 1 || this.memoryBytes > this.#budgetBytes) await this.settle(file)
    }
  }

  /** Call once all rows of a batch are appended, before it may change. */
  endBatch(): void {
    this.#factory.rowStore.endBatch()
    this.#factory.rowStore.trim(this.#budgetBytes - this.memoryBytes)
  }

  /** Writes a whole block, rolls a full file, and frees memory, as far as each is needed. */
  async settle(file: PartFile<T>): Promise<void> {
    const { maxBytes, maxRows } = this.#rolling
    if (file.rows >= maxRows || (file.buffer.isExact && file.sizeBytes >= maxBytes)) {
      await this.close(file)
    } else if (file.blockFill >= 1 || file.sizeBytes >= maxBytes) {
      await this.#writeBlock(file)
      if (file.sizeBytes >= maxBytes * (file.buffer.isExact ? 1 : CLOSE_ENOUGH)) await this.close(file)
    }
    if (this.memoryBytes > this.#budgetBytes) await this.#freeMemory()
  }

  async closeWhere(isDue: (file: PartFile<T>) => boolean): Promise<void> {
    for (const file of this.all()) if (isDue(file)) await this.close(file)
  }

  async close(file: PartFile<T>): Promise<void> {
    const { area, fileSystem } = this.#setup
    if (this.#files.get(file.bucket) === file) this.#files.delete(file.bucket)
    this.#chargedBytes -= file.chargedBytes
    await this.#factory.io.room()
    await file.close(async (closed) => {
      const { handle, ...rest } = closed
      if (parentOf(handle.target) !== area.compacting) return this.#ledger.closed(closed, file.schema)
      // Its name is hidden, so it need not wait for a checkpoint.
      await fileSystem.writer.commit(handle)
      this.#ledger.closedForCompaction({
        ...rest,
        path: handle.target,
        sizeBytes: handle.sizeBytes,
        schema: file.schema,
      })
    })
  }

  charge(file: PartFile<T>): void {
    const { memoryBytes } = file
    this.#chargedBytes += memoryBytes - file.chargedBytes
    file.chargedBytes = memoryBytes
  }

  #appendSlice(bucket: string, schema: Schema | undefined, batch: Batch<T>, rows: Int32Array, nowMs: number): void {
    const file = this.#files.get(bucket) ?? this.#factory.create(bucket, schema, nowMs)
    const [first, last] = [rows[0]!, rows[rows.length - 1]!]
    const isRange = last - first + 1 === rows.length && rows.length >= MIN_RANGE_ROWS
    if (isRange) file.appendBatch(batch.slice(first, last + 1), undefined, nowMs)
    else if (batch instanceof ColumnBatch) file.appendBatch(batch, rows, nowMs)
    else file.appendBatch(takeRows(batch, rows), undefined, nowMs)
    if (file.rows === rows.length) this.#register(file)
  }

  /** A file counts only once it has a record, so that a bad one leaves no empty file. */
  #register(file: PartFile<T>): void {
    this.#ledger.opened(file)
    this.#files.set(file.bucket, file)
    this.#onOpened(file)
  }

  #isFull(file: PartFile<T>): boolean {
    return file.rows >= this.#rolling.maxRows || file.sizeBytes >= this.#rolling.maxBytes
  }

  /** Fills half of the room that is left, and so closes in on a limit without measuring each row. */
  #rowsThatFit(file: PartFile<T> | undefined, batch: Batch<T>): number {
    if (file === undefined) return 1
    const { maxBytes, maxRows } = this.#rolling
    const byFile = (maxBytes - file.sizeBytes) / (file.sizeBytes / file.rows || 1) / 2
    const { blockBytes, isExact } = file.buffer
    const rowBytes =
      file.tailRows > 0
        ? file.tailBytes / file.tailRows
        : batch instanceof ColumnBatch
          ? batch.sizeBytes / batch.length
          : Infinity
    const byBlock = (blockBytes * (isExact ? EXACT_BLOCKS_PER_SLICE : 1)) / (rowBytes || 1)
    return Math.max(
      1,
      Math.floor(Math.min(MAX_SLICE_ROWS, maxRows - file.rows, file.buffer.blockRows - file.tailRows, byFile, byBlock)),
    )
  }

  async #writeBlock(file: PartFile<T>): Promise<void> {
    await this.#factory.io.room()
    await file.writeBlock()
    this.charge(file)
  }

  /** Empties the largest buffers, down to half the budget. Files never roll for this. */
  async #freeMemory(): Promise<void> {
    const { io, tails, rowStore } = this.#factory
    const files = this.all()
    for (const file of files) this.charge(file)
    rowStore.trim(0)
    // The shared rows are freed all together, or not at all.
    const freesShared = rowStore.sharedBytes > this.#budgetBytes / 4
    const chosen = new Set(freesShared ? files.filter((file) => file.buffer.isSharing) : [])
    let excessBytes = (freesShared ? this.#chargedBytes : this.memoryBytes) - this.#budgetBytes / 2
    for (const file of files.toSorted((a, b) => b.chargedBytes - a.chargedBytes)) {
      if (excessBytes <= 0) break
      chosen.add(file)
      excessBytes -= file.chargedBytes
    }
    // In the order in which they will be read back.
    for (const file of files.filter((candidate) => chosen.has(candidate))) {
      if (file.blockFill >= 0.5) await this.#writeBlock(file)
      file.spill()
      await io.room()
    }
    tails.flush()
    await io.settled()
    for (const file of chosen) this.charge(file)
  }
}
