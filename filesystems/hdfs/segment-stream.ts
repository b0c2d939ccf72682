import { isStorageError } from '../../src/base/errors.js'
import type { FileHandle, RecoverableStream } from '../../src/contracts/file-system.js'
import { ByteQueue } from '../remote/byte-queue.js'
import { stagedDataLost, storageError } from '../remote/failures.js'
import type { RemoteSettings } from '../remote/options.js'
import { openRanges } from './reading.js'
import type { WebHdfs } from './web-hdfs.js'

export const HANDLE_VERSION = 1
export const SEGMENT_SUFFIX = '.segment'
const MOST_JOINS = 8

/** The first `sizeBytes` of a hidden file, which may be longer. */
export type Segment = { readonly path: string; readonly sizeBytes: number }

/** A closed file is one whole segment, and has that segment's `fileId`. */
export type SegmentHandle = FileHandle & { readonly segments: readonly Segment[]; readonly fileId?: number }

/**
 * Appends to a hidden file. An append has no offset, so one that failed or that a stalled process sent may still land,
 * even after a truncate. A file is therefore never written again after a failure or by a successor: writing goes on in
 * a new segment, and closing joins the segments. Nor does anyone wait for a dead writer's lease.
 */
export class SegmentStream implements RecoverableStream {
  readonly #hdfs: WebHdfs
  readonly #settings: RemoteSettings
  readonly #target: string
  readonly #scratch: string
  readonly #queue = new ByteQueue()
  #segments: Segment[]
  /** Whether the last segment is this stream's, and holds nothing beyond its size. */
  #canAppend = false
  #fileCount = 0
  readonly #inNoHandle = new Set<string>()

  constructor(hdfs: WebHdfs, settings: RemoteSettings, target: string, scratch: string, segments: readonly Segment[]) {
    this.#hdfs = hdfs
    this.#settings = settings
    this.#target = target
    this.#scratch = scratch
    this.#segments = [...segments]
  }

  get bufferedBytes(): number {
    return this.#queue.length
  }

  async write(bytes: Uint8Array): Promise<void> {
    const { partBytes } = this.#settings
    this.#queue.push(bytes)
    while (this.#queue.length >= partBytes) await this.#send(partBytes)
    this.#queue.trim()
  }

  async spill(): Promise<void> {
    if (this.#queue.length > 0) await this.#send(this.#queue.length)
  }

  async persist(): Promise<SegmentHandle> {
    await this.spill()
    for (const { path } of this.#segments) this.#inNoHandle.delete(path)
    for (const path of this.#inNoHandle) await this.#hdfs.delete(path)
    this.#inNoHandle.clear()
    const sizeBytes = this.#segments.reduce((sum, segment) => sum + segment.sizeBytes, 0)
    return { version: HANDLE_VERSION, target: this.#target, sizeBytes, segments: [...this.#segments] }
  }

  async closeForCommit(): Promise<SegmentHandle> {
    await this.spill()
    if (this.#segments.length === 0) await this.#send(0)
    // An append that fails during a join splits the copy again.
    for (let joins = 0; this.#segments.length > 1 || !this.#canAppend; joins++) {
      if (joins === MOST_JOINS)
        throw storageError('UNAVAILABLE', this.#target, 'appending to HDFS keeps failing', 'Check the DataNodes')
      await this.#join().catch((error: unknown) => this.#rethrow(error))
    }
    const handle = await this.persist()
    const status = await this.#hdfs.status(this.#segments[0]!.path)
    if (status?.length !== handle.sizeBytes) throw stagedDataLost(this.#target)
    return { ...handle, fileId: status.fileId }
  }

  async abandon(): Promise<void> {
    this.#queue.clear()
  }

  #send(sizeBytes: number): Promise<void> {
    return this.#settings.budget.run(sizeBytes, () => this.#append(this.#queue.take(sizeBytes)))
  }

  async #append(bytes: Uint8Array): Promise<void> {
    const last = this.#canAppend ? this.#segments.at(-1) : undefined
    const path = await this.#hdfs.retry
      .run(this.#target, async (signal, attempt) => {
        const existing = attempt === 1 ? last?.path : undefined
        const path = existing ?? this.#newPath()
        await this.#hdfs.writeOnce(existing ? 'APPEND' : 'CREATE', path, [bytes], signal)
        return path
      })
      .catch((error: unknown) => this.#rethrow(error))
    const sizeBytes = (path === last?.path ? this.#segments.pop()!.sizeBytes : 0) + bytes.length
    this.#segments.push({ path, sizeBytes })
    this.#canAppend = true
  }

  /** Copies all segments into a new one. */
  async #join(): Promise<void> {
    const { partBytes, budget } = this.#settings
    const sources = this.#segments
    this.#segments = []
    this.#canAppend = false
    for (const { path, sizeBytes } of sources) {
      const input = openRanges(this.#hdfs, path, sizeBytes)
      for (let offset = 0; offset < sizeBytes; offset += partBytes)
        await budget.run(partBytes, async () => this.#append(await input.read(offset, offset + partBytes)))
    }
  }

  #newPath(): string {
    const path = `${this.#scratch}.${this.#fileCount++}${SEGMENT_SUFFIX}`
    this.#inNoHandle.add(path)
    return path
  }

  #rethrow(error: unknown): never {
    throw isStorageError(error, 'NOT_FOUND') ? stagedDataLost(this.#target) : error
  }
}
