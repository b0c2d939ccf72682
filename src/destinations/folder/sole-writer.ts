import { SerialQueue } from '../../base/concurrency.js'
import type { Batch } from '../../records/batch.js'
import type { Schema } from '../../records/schema.js'
import type { PartWriter } from '../../writer/part-writer.js'
import {
  addMetrics,
  type SinkWriter,
  type WriteBatchOptions,
  type WriteOptions,
  type WriterMetrics,
} from '../../writer/sink-writer.js'
import type { WriterState } from '../../writer/writer-state.js'
import type { SinkCommitter } from '../destination.js'
import type { CommitterState } from './committer-state.js'

/** The state of a sole writer carries its committer's along. */
export type SoleWriterState = WriterState & { readonly table?: CommitterState }

/** A sole writer with its own committer, so that one `snapshot` and one `commit` drive both. */
export class SoleWriter<T> implements SinkWriter<T> {
  readonly #writer: PartWriter<T>
  readonly #committer: SinkCommitter<T>
  readonly #checkpoints = new SerialQueue()
  #endOfInput: boolean | undefined
  #finalCheckpointId = Infinity
  #isDone = false

  constructor(writer: PartWriter<T>, committer: SinkCommitter<T>) {
    this.#writer = writer
    this.#committer = committer
  }

  get metrics(): WriterMetrics {
    return addMetrics([this.#writer.metrics, this.#committer.metrics])
  }

  write(record: T, options?: WriteOptions): Promise<void> {
    return this.#writer.write(record, options)
  }

  writeBatch(batch: Batch<T>, options?: WriteBatchOptions): Promise<void> {
    return this.#writer.writeBatch(batch, options)
  }

  advanceWatermark(watermarkMs: number): void {
    this.#writer.advanceWatermark(watermarkMs)
  }

  closeBucket(bucket: string): Promise<void> {
    return this.#writer.closeBucket(bucket)
  }

  convertTo(schema: Schema): Promise<void> {
    return this.#writer.convertTo(schema)
  }

  finish({ endOfInput = true }: { readonly endOfInput?: boolean } = {}): Promise<void> {
    this.#endOfInput ??= endOfInput
    return this.#writer.finish()
  }

  snapshot(checkpointId: number): Promise<SoleWriterState> {
    const own = this.#writer.snapshot(checkpointId)
    own.catch(() => {})
    return this.#checkpoints.run(async () => {
      const state = await own
      if (state.isFinished) this.#finalCheckpointId = Math.min(this.#finalCheckpointId, checkpointId)
      return {
        ...state,
        table: await this.#committer.snapshot(checkpointId, [state], { endOfInput: this.#endOfInput }),
      }
    })
  }

  commit(checkpointId: number): Promise<void> {
    return this.#checkpoints.run(async () => {
      await this.#writer.commit(checkpointId)
      await this.#committer.commit(checkpointId)
      this.#isDone ||= checkpointId >= this.#finalCheckpointId
    })
  }

  async close(): Promise<void> {
    try {
      if (await this.#checkpoints.run(() => this.#isDone)) return
      await this.finish()
      const checkpointId = this.#writer.nextCheckpointId
      await this.snapshot(checkpointId)
      await this.commit(checkpointId)
    } finally {
      await this.abort()
    }
  }

  async abort(reason?: unknown): Promise<void> {
    await Promise.all([this.#writer.abort(reason), this.#committer.abort()])
  }
}
