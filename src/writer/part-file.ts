import { forEachConcurrently } from '../base/concurrency.js'
import type { Json } from '../base/json.js'
import { MiB } from '../base/units.js'
import type { FileHandle, RecoverableStream, RecoverableWriter } from '../contracts/file-system.js'
import type { Batch } from '../records/batch.js'
import type { Schema } from '../records/schema.js'
import type { BlockBuffer } from './buffers/block-buffer.js'
import type { Segment, TailStore } from './buffers/tail-store.js'
import type { IoQueue } from './io-queue.js'
import type { PartInfo } from './rolling.js'
import type { ClosedFile } from './writer-state.js'

/** What the files of one writer share. */
export interface PartContext {
  readonly writer: RecoverableWriter
  readonly io: IoQueue
  readonly tails: TailStore
  /** Bytes before and after encoding, over all blocks so far. */
  readonly totals: { bufferedBytes: number; encodedBytes: number }
  /** The streams that are open. */
  readonly streams: Set<RecoverableStream>
  readonly collectsStatistics: boolean
  newScratch(): string
}

/** Everything needed to continue a file. */
export interface PartSnapshot {
  readonly bucket: string
  readonly path: string
  readonly rows: number
  readonly createdMs: number
  readonly lastWriteMs: number
  readonly schema: Schema | undefined
  readonly handle: FileHandle | null
  readonly blocks: Json
  readonly tail: readonly Segment[]
  readonly tailRows: number
  readonly tailBytes: number
}

// A slow bucket gains a segment at every checkpoint. Past this many they are joined, which bounds the state.
const MAX_SEGMENTS = 32

const WRITE_BYTES = 1 * MiB

/** Joins small chunks, so that they cost few writes, but never makes a second copy of a whole block. */
function* joined(chunks: readonly Uint8Array[]): Generator<Uint8Array> {
  for (let start = 0, end = 0; start < chunks.length; start = end) {
    for (let sizeBytes = 0; end < chunks.length && sizeBytes < WRITE_BYTES; end++) sizeBytes += chunks[end]!.length
    yield end - start === 1 ? chunks[start]! : Buffer.concat(chunks.slice(start, end))
  }
}

/** One in-progress file: blocks in a stream, then a tail that lies in stored segments, in memory, or in both. */
export class PartFile<T> implements PartInfo {
  readonly bucket: string
  readonly path: string
  readonly createdMs: number
  readonly buffer: BlockBuffer<T>
  rows: number
  lastWriteMs: number
  schema: Schema | undefined
  /** The memory last charged to the writer's budget. */
  chargedBytes = 0
  readonly #context: PartContext
  #writtenBytes: number
  #tailRows: number
  /** Stored, and no longer in memory. */
  #spilled: readonly Segment[]
  #spilledBytes: number
  /** Stored copies of the buffer's first `#copiedLength` units. */
  #copies: readonly Segment[] = []
  #copiedLength = 0
  #restored: FileHandle | null
  #stream: RecoverableStream | undefined
  #lastTask: Promise<unknown> | undefined
  /** Undefined while the stream has bytes that no handle covers. */
  #handle: Promise<FileHandle | null> | undefined

  constructor(context: PartContext, buffer: BlockBuffer<T>, start: PartSnapshot) {
    this.bucket = start.bucket
    this.path = start.path
    this.createdMs = start.createdMs
    this.buffer = buffer
    this.rows = start.rows
    this.lastWriteMs = start.lastWriteMs
    this.schema = start.schema
    this.#context = context
    this.#writtenBytes = start.handle?.sizeBytes ?? 0
    this.#tailRows = start.tailRows
    this.#spilled = start.tail
    this.#spilledBytes = start.tailBytes
    this.#restored = start.handle
    this.#handle = Promise.resolve(start.handle)
  }

  get tailBytes(): number {
    return this.#spilledBytes + this.buffer.sizeBytes
  }

  get sizeBytes(): number {
    const { bufferedBytes, encodedBytes } = this.#context.totals
    const ratio = this.buffer.isExact || bufferedBytes === 0 ? 1 : encodedBytes / bufferedBytes
    return this.#writtenBytes + Math.round(this.tailBytes * ratio)
  }

  get memoryBytes(): number {
    return this.buffer.memoryBytes + (this.#stream?.bufferedBytes ?? 0)
  }

  get hasBlocks(): boolean {
    return this.#writtenBytes > 0
  }

  get tailRows(): number {
    return this.#tailRows
  }

  /** 1 or more when the tail makes a whole block. */
  get blockFill(): number {
    return Math.max(this.#tailRows / this.buffer.blockRows, this.tailBytes / this.buffer.blockBytes)
  }

  appendRecord(record: T, nowMs: number): void {
    this.buffer.appendRecord(record, this.rows)
    this.#count(1, nowMs)
  }

  appendPlainly(record: T, recordSchema: Schema, nowMs: number): boolean {
    if (!this.buffer.appendPlainly?.(record, recordSchema)) return false
    this.#count(1, nowMs)
    return true
  }

  appendBatch(batch: Batch<T>, rows: Int32Array | undefined, nowMs: number): void {
    this.buffer.appendBatch(batch, rows, this.rows)
    this.#count((rows ?? batch).length, nowMs)
  }

  /** False if the file cannot hold the schema, and has to be closed first. */
  widen(schema: Schema): boolean {
    const isAllHere = this.#writtenBytes === 0 && this.#spilled.length + this.#copies.length === 0
    if (!this.buffer.widen(schema, isAllHere)) return false
    this.schema = schema
    return true
  }

  async writeBlock(isLast = false): Promise<void> {
    await this.#loadSpilled()
    const { totals } = this.#context
    const bufferedBytes = this.buffer.sizeBytes
    const chunks = await this.buffer.encode(isLast)
    this.#tailRows = 0
    this.#copies = []
    this.#copiedLength = 0
    totals.bufferedBytes += bufferedBytes
    totals.encodedBytes += this.#send(chunks)
  }

  /** Frees the file's memory without making its blocks any smaller. */
  spill(): void {
    this.#copyTail()
    this.#spilled = [...this.#spilled, ...this.#copies]
    this.#spilledBytes += this.buffer.sizeBytes
    this.#copies = []
    this.#copiedLength = 0
    this.buffer.drop()
    if (this.#stream?.bufferedBytes) void this.#withStream(0, async (stream) => stream.spill?.())
  }

  /** Captures the file as it is now. The inner promise waits for the stream, so that writing can go on meanwhile. */
  async snapshot(): Promise<{ readonly durable: Promise<PartSnapshot> }> {
    const segmentCount = this.#spilled.length + this.#copies.length
    // Joining rewrites the whole tail, so a large one is left in more pieces.
    if (segmentCount >= MAX_SEGMENTS && (this.#spilled.length === 0 || this.tailBytes < segmentCount * 4096)) {
      await this.#loadSpilled()
      this.#copies = []
      this.#copiedLength = 0
    }
    this.#copyTail()
    this.#handle ??= this.#withStream(0, (stream) => stream.persist())
    const { bucket, path, rows, createdMs, lastWriteMs, schema, tailBytes } = this
    const tail = { tail: [...this.#spilled, ...this.#copies], tailRows: this.#tailRows, tailBytes }
    const blocks = this.buffer.snapshot()
    const durable = this.#handle.then((handle) => ({
      bucket,
      path,
      rows,
      createdMs,
      lastWriteMs,
      schema,
      handle,
      blocks,
      ...tail,
    }))
    durable.catch(() => {})
    return { durable }
  }

  /** Writes the rest, and calls back once the file is durable. */
  async close(onClosed: (file: ClosedFile) => Promise<void>): Promise<void> {
    await this.writeBlock(true)
    const statistics = this.#context.collectsStatistics ? await this.buffer.statistics?.() : undefined
    void this.#withStream(0, async (stream) => {
      const handle = await stream.closeForCommit()
      this.#context.streams.delete(stream)
      await onClosed({
        bucket: this.bucket,
        rows: this.rows,
        createdMs: this.createdMs,
        handle,
        ...(statistics && { statistics }),
      })
    })
  }

  #count(rows: number, nowMs: number): void {
    this.rows += rows
    this.#tailRows += rows
    this.lastWriteMs = nowMs
  }

  #copyTail(): void {
    const { buffer } = this
    if (buffer.length === this.#copiedLength) return
    const expectedBytes = Math.ceil(buffer.sizeBytes * (1 - this.#copiedLength / buffer.length))
    this.#copies = [
      ...this.#copies,
      this.#context.tails.add(expectedBytes, (out) => buffer.serialize(this.#copiedLength, out)),
    ]
    this.#copiedLength = buffer.length
  }

  async #loadSpilled(): Promise<void> {
    if (this.#spilled.length === 0) return
    const pieces: Uint8Array[] = []
    await forEachConcurrently(this.#spilled.entries(), 8, async ([index, segment]) => {
      pieces[index] = await this.#context.tails.read(segment)
    })
    this.buffer.prepend(pieces)
    this.#spilled = []
    this.#spilledBytes = 0
  }

  #send(chunks: readonly Uint8Array[]): number {
    const sizeBytes = chunks.reduce((sum, chunk) => sum + chunk.length, 0)
    if (sizeBytes === 0) return 0
    this.#writtenBytes += sizeBytes
    this.#handle = undefined
    void this.#withStream(sizeBytes, async (stream) => {
      for (const bytes of joined(chunks)) await stream.write(bytes)
    })
    return sizeBytes
  }

  /** The stream is opened or recovered only when there is something to write, which most open files never reach. */
  #withStream<Result>(sizeBytes: number, task: (stream: RecoverableStream) => Promise<Result>): Promise<Result> {
    const { io, writer, streams, newScratch } = this.#context
    const result = io.submit(sizeBytes, this.#lastTask, async () => {
      if (this.#stream === undefined) {
        this.#stream = await (this.#restored
          ? writer.recover(this.#restored, newScratch())
          : writer.open(this.path, newScratch()))
        streams.add(this.#stream)
      }
      return task(this.#stream)
    })
    this.#lastTask = result
    return result
  }
}
