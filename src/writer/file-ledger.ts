import { UsageError } from '../base/errors.js'
import type { Schema } from '../records/schema.js'
import type { FinishedFile, SinkListener } from './options.js'
import type { PartInfo } from './rolling.js'
import type { ClosedFile, PendingFile, SmallFile } from './writer-state.js'

export type LiveSmallFile = Omit<SmallFile, 'schema'> & { readonly schema: Schema | undefined }

/** A closed file, and the schema of its rows if its format needs one. */
export type TypedFile = { readonly file: ClosedFile; readonly schema: Schema | undefined }

function describe({ bucket, rows, handle }: ClosedFile): FinishedFile {
  return { bucket, path: handle.target, rows, sizeBytes: handle.sizeBytes }
}

/** Follows each file of a writer from opened to finished, and tells the listener. */
export class FileLedger {
  readonly finished = { files: 0, rows: 0, bytes: 0 }
  readonly #listener: SinkListener
  /** The paths of the unfinished files of each bucket. */
  readonly #buckets = new Map<string, Set<string>>()
  readonly #closed = new Map<string, ClosedFile & { readonly since?: number }>()
  readonly #schemas = new Map<string, Schema | undefined>()
  readonly #small = new Map<string, LiveSmallFile>()

  constructor(listener: SinkListener = {}) {
    this.#listener = listener
  }

  get closedCount(): number {
    return this.#closed.size + this.#small.size
  }

  get isEmpty(): boolean {
    return this.#buckets.size === 0
  }

  track(bucket: string, path: string): void {
    const paths = this.#buckets.get(bucket) ?? new Set()
    if (paths.has(path)) {
      throw new UsageError({
        problem: `two files would be named ${path}`,
        remedy: 'Use uid and index in the naming function',
      })
    }
    this.#buckets.set(bucket, paths.add(path))
    if (paths.size === 1) this.#listener.onBucketCreated?.(bucket)
  }

  opened(file: PartInfo): void {
    this.track(file.bucket, file.path)
    this.#listener.onFileOpened?.(file)
  }

  /** A file that was converted is closed again, and takes the place of its earlier self. */
  closed(file: ClosedFile, schema?: Schema): void {
    this.#schemas.set(file.handle.target, schema)
    this.#closed.set(file.handle.target, file)
    this.#listener.onFileClosed?.(describe(file))
  }

  get closedFiles(): TypedFile[] {
    return Array.from(this.#closed, ([path, file]) => ({ file, schema: this.#schemas.get(path) }))
  }

  closedForCompaction(file: LiveSmallFile): void {
    this.#small.set(file.path, file)
  }

  /** The closed files for a snapshot. Writing goes on meanwhile, so the caller says which of them belong to it. */
  capture(
    checkpointId: number,
    isHeld: boolean,
    isIncluded: (path: string) => boolean,
  ): { pending: PendingFile[]; held: TypedFile[]; toCompact: LiveSmallFile[] } {
    const closed = [...this.#closed.values()].filter((file) => isIncluded(file.handle.target))
    const toCompact = [...this.#small.values()].filter((file) => isIncluded(file.path))
    if (isHeld)
      return { pending: [], held: this.closedFiles.filter(({ file }) => isIncluded(file.handle.target)), toCompact }
    const pending = closed.map((file) => ({ ...file, since: file.since ?? checkpointId }))
    for (const file of pending) this.#closed.set(file.handle.target, file)
    return { pending, held: [], toCompact }
  }

  /** The paths of all unfinished files. */
  paths(): Set<string> {
    return new Set([...this.#buckets.values()].flatMap((paths) => [...paths]))
  }

  published(file: ClosedFile): void {
    this.finished.files++
    this.finished.rows += file.rows
    this.finished.bytes += file.handle.sizeBytes
    this.#listener.onFilePublished?.(describe(file))
    this.forget(file.bucket, file.handle.target)
  }

  forget(bucket: string, path: string): void {
    this.#closed.delete(path)
    this.#schemas.delete(path)
    this.#small.delete(path)
    const paths = this.#buckets.get(bucket)
    if (!paths?.delete(path) || paths.size > 0) return
    this.#buckets.delete(bucket)
    this.#listener.onBucketInactive?.(bucket)
  }
}
