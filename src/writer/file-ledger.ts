import { UsageError } from '../base/errors.js'
import type { Schema } from '../records/schema.js'
import type { FinishedFile, SinkListener } from './options.js'
import type { PartInfo } from './rolling.js'
import type { ClosedFile, PendingFile, SmallFile } from './writer-state.js'

export type LiveSmallFile = Omit<SmallFile, 'schema'> & { readonly schema: Schema | undefined }

/** A closed file, and the schema of its rows if its format needs one. */
export type TypedFile<File = ClosedFile> = { readonly file: File; readonly schema: Schema | undefined }

/** The closed files of a snapshot. */
export interface CapturedFiles {
  readonly pending: TypedFile<PendingFile>[]
  readonly held: TypedFile[]
  readonly toCompact: LiveSmallFile[]
}

function describe({ bucket, rows, handle }: ClosedFile): FinishedFile {
  return { bucket, path: handle.target, rows, sizeBytes: handle.sizeBytes }
}

/** Where an unpublished file is on its way. */
type FileState =
  | { readonly kind: 'in-progress' }
  /** Complete and durable, and in no snapshot as pending. A bounded writer holds its files like this until its end. */
  | { readonly kind: 'closed'; readonly file: ClosedFile; readonly schema: Schema | undefined }
  /** The commit of checkpoint `file.since`, or of any later one, publishes it. */
  | { readonly kind: 'pending'; readonly file: PendingFile; readonly schema: Schema | undefined }
  /** Complete under a hidden name. The committer merges it, and publishes the result instead. */
  | { readonly kind: 'small'; readonly file: LiveSmallFile }

/** Follows each file of a writer from opened to finished, and tells the listener. */
export class FileLedger {
  readonly finished = { files: 0, rows: 0, bytes: 0 }
  /** How many files are complete and not yet published. */
  closedCount = 0
  readonly #listener: SinkListener
  /** By path, in the order in which they reached their state. */
  readonly #files = new Map<string, FileState>()
  readonly #filesPerBucket = new Map<string, number>()

  constructor(listener: SinkListener = {}) {
    this.#listener = listener
  }

  get isEmpty(): boolean {
    return this.#files.size === 0
  }

  /** The paths of all unfinished files. */
  paths(): Set<string> {
    return new Set(this.#files.keys())
  }

  get closedFiles(): TypedFile[] {
    return [...this.#files.values()].filter((state) => state.kind === 'closed')
  }

  /** Begins to follow a file, without telling the listener that it was opened. */
  track(bucket: string, path: string): void {
    if (this.#files.has(path)) {
      throw new UsageError({
        problem: `two files would be named ${path}`,
        remedy: 'Use uid and index in the naming function',
      })
    }
    const count = this.#filesPerBucket.get(bucket) ?? 0
    this.#files.set(path, { kind: 'in-progress' })
    this.#filesPerBucket.set(bucket, count + 1)
    if (count === 0) this.#listener.onBucketCreated?.(bucket)
  }

  opened(file: PartInfo): void {
    this.track(file.bucket, file.path)
    this.#listener.onFileOpened?.(file)
  }

  /** A file that was converted is closed again, and takes the place of its earlier self. */
  closed(file: ClosedFile, schema?: Schema): void {
    this.#move(file.handle.target, { kind: 'closed', file, schema })
    this.#listener.onFileClosed?.(describe(file))
  }

  closedForCompaction(file: LiveSmallFile): void {
    this.#move(file.path, { kind: 'small', file })
  }

  /** The closed files for a snapshot. Writing goes on meanwhile, so the caller says which of them belong to it. */
  capture(checkpointId: number, isHeld: boolean, included: ReadonlySet<string>): CapturedFiles {
    const { pending, held, toCompact }: CapturedFiles = { pending: [], held: [], toCompact: [] }
    for (const [path, state] of this.#files) {
      if (!included.has(path) || state.kind === 'in-progress') continue
      if (state.kind === 'small') toCompact.push(state.file)
      else if (state.kind === 'pending') pending.push(state)
      else if (isHeld) held.push(state)
      else {
        pending.push({ file: { ...state.file, since: checkpointId }, schema: state.schema })
        this.#files.set(path, { kind: 'pending', ...pending.at(-1)! })
      }
    }
    return { pending, held, toCompact }
  }

  published(file: ClosedFile): void {
    this.finished.files++
    this.finished.rows += file.rows
    this.finished.bytes += file.handle.sizeBytes
    this.#listener.onFilePublished?.(describe(file))
    this.forget(file.bucket, file.handle.target)
  }

  /** Does nothing for a file that it never followed, as those are that recovery publishes. */
  forget(bucket: string, path: string): void {
    if (!this.#files.delete(path)) return
    this.closedCount--
    const count = this.#filesPerBucket.get(bucket)! - 1
    this.#filesPerBucket.set(bucket, count)
    if (count > 0) return
    this.#filesPerBucket.delete(bucket)
    this.#listener.onBucketInactive?.(bucket)
  }

  #move(path: string, state: FileState): void {
    if (this.#files.get(path)?.kind === 'in-progress') {
      this.closedCount++
      this.#files.delete(path)
    }
    this.#files.set(path, state)
  }
}
