import { DeleteObjectCommand, DeleteObjectsCommand } from '@aws-sdk/client-s3'
import { forEachConcurrently } from '../../src/base/concurrency.js'
import { isStorageError } from '../../src/base/errors.js'
import { ignoring } from '../remote/failures.js'
import type { S3Connection } from './connection.js'

const MOST_KEYS = 1000

interface Waiting {
  readonly path: string
  resolve(): void
  reject(error: unknown): void
}

/** Deletes that arrive while a request is under way share the next one. */
export class BatchedDeletes {
  readonly #s3: S3Connection
  readonly #waitingByBucket = new Map<string, Waiting[]>()
  #canBatch = true

  constructor(s3: S3Connection) {
    this.#s3 = s3
  }

  async delete(paths: readonly string[]): Promise<void> {
    await Promise.all(paths.map((path) => new Promise<void>((resolve, reject) => this.#add({ path, resolve, reject }))))
  }

  #add(entry: Waiting): void {
    const { Bucket } = this.#s3.address(entry.path)
    const waiting = this.#waitingByBucket.get(Bucket)
    if (waiting !== undefined) return void waiting.push(entry)
    const queue = [entry]
    this.#waitingByBucket.set(Bucket, queue)
    queueMicrotask(async () => {
      while (queue.length > 0) await this.#settle(queue.splice(0, MOST_KEYS))
      this.#waitingByBucket.delete(Bucket)
    })
  }

  async #settle(batch: readonly Waiting[]): Promise<void> {
    try {
      const left = new Set(batch.length > 1 && this.#canBatch ? await this.#deleteTogether(batch) : batch)
      for (const entry of batch) if (!left.has(entry)) entry.resolve()
      await forEachConcurrently(left, 16, ({ path, resolve, reject }) => this.#deleteOne(path).then(resolve, reject))
    } catch (error) {
      for (const { reject } of batch) reject(error)
    }
  }

  /** Gives those that must be tried alone, which also yields their exact errors. */
  async #deleteTogether(batch: readonly Waiting[]): Promise<readonly Waiting[]> {
    const Objects = batch.map(({ path }) => ({ Key: this.#s3.address(path).Key }))
    try {
      const { Errors = [] } = await this.#s3.send(batch[0]!.path, (client, { Bucket }, options) =>
        client.send(new DeleteObjectsCommand({ Bucket, Delete: { Objects, Quiet: true } }), options),
      )
      return Errors.length > 0 ? batch : []
    } catch (error) {
      if (!isStorageError(error, 'IO_ERROR', 'ACCESS_DENIED')) throw error
      // Some stores lack this request, or reject the checksum that the SDK always sends with it.
      this.#canBatch = false
      return batch
    }
  }

  async #deleteOne(path: string): Promise<void> {
    const call = this.#s3.send(path, (client, address, options) =>
      client.send(new DeleteObjectCommand(address), options),
    )
    await ignoring(['NOT_FOUND'], call)
  }
}
