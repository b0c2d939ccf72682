import { UsageError } from '../base/errors.js'
import type { Json } from '../base/json.js'
import { joinPath, parentOf } from '../base/paths.js'
import { randomId } from '../base/random.js'
import type { RecoverableStream } from '../contracts/file-system.js'
import type { Schema } from '../records/schema.js'
import { checkBucket } from './buckets/route.js'
import type { BlockBuffer } from './buffers/block-buffer.js'
import { ColumnBuffer } from './buffers/column-buffer.js'
import { RowBuffer } from './buffers/row-buffer.js'
import { RowStore } from './buffers/row-store.js'
import { TailStore } from './buffers/tail-store.js'
import type { WriterRun } from './commit/work-area.js'
import { IoQueue } from './io-queue.js'
import { nameFile } from './naming.js'
import { type PartContext, PartFile, type PartSnapshot } from './part-file.js'
import type { SinkSetup } from './setup.js'
import type { ClosedFile } from './writer-state.js'

const EMPTY_PART = { rows: 0, handle: null, blocks: null, tail: [], tailRows: 0, tailBytes: 0 }

/** Names and creates the files of one run of a writer, and holds what they share. */
export class PartFactory<T> implements PartContext {
  readonly uid: string
  readonly writer: PartContext['writer']
  readonly io: IoQueue
  readonly tails: TailStore
  readonly totals = { bufferedBytes: 0, encodedBytes: 0 }
  readonly streams = new Set<RecoverableStream>()
  readonly rowStore = new RowStore()
  readonly maxBlockBytes: number
  readonly collectsStatistics: boolean
  readonly #setup: SinkSetup<T>
  readonly #stagingFolder: string
  #fileCount = 0
  #scratchCount = 0

  constructor(setup: SinkSetup<T>, run: WriterRun, memoryBytes: number) {
    this.uid = randomId(setup.options.random)
    this.writer = setup.fileSystem.writer
    this.io = new IoQueue(memoryBytes / 8)
    this.tails = new TailStore(setup.fileSystem, setup.area.folderOf(run, 'tails'), this.io)
    this.#setup = setup
    this.#stagingFolder = setup.area.folderOf(run, 'staged')
    this.maxBlockBytes = memoryBytes / 4
    this.collectsStatistics = setup.collectsStatistics ?? false
  }

  readonly newScratch = (): string => joinPath(this.#stagingFolder, `.${this.#scratchCount++}`)

  /** Where the next finished file of a bucket appears. */
  nextPath(bucket: string, createdMs: number, extension = this.#setup.extension): string {
    const { path, options } = this.#setup
    return joinPath(
      path,
      bucket,
      nameFile(options, { uid: this.uid, index: this.#fileCount++, bucket, extension, createdMs }),
    )
  }

  create(bucket: string, schema: Schema | undefined, nowMs: number): PartFile<T> {
    checkBucket(bucket)
    const { isTyped, buckets } = this.#setup
    if (isTyped && schema?.fields.length === 0 && buckets.partitionFields?.length) {
      throw new UsageError({
        problem: 'every column is a partition column, so the files would hold none',
        remedy: 'Partition by fewer columns',
      })
    }
    const path = this.#newPath(bucket, nowMs)
    const fileSchema = isTyped ? schema : undefined
    return this.#build({ bucket, path, createdMs: nowMs, lastWriteMs: nowMs, schema: fileSchema, ...EMPTY_PART })
  }

  /** An empty file that is to take the place of a closed one. */
  replace({ bucket, createdMs, handle }: ClosedFile, schema: Schema): PartFile<T> {
    return this.#build({ bucket, path: handle.target, createdMs, lastWriteMs: createdMs, schema, ...EMPTY_PART })
  }

  restore(snapshot: PartSnapshot): PartFile<T> {
    const { area, hidesFiles } = this.#setup
    // A small file is committed under its hidden name as soon as it closes. The crashed run may have done so after this
    // snapshot, and then that name is taken.
    const needsNewName = snapshot.handle === null && (hidesFiles || parentOf(snapshot.path) === area.compacting)
    return this.#build(
      needsNewName ? { ...snapshot, path: this.#newPath(snapshot.bucket, snapshot.createdMs) } : snapshot,
    )
  }

  #newPath(bucket: string, createdMs: number): string {
    const { area, hidesFiles } = this.#setup
    return hidesFiles
      ? joinPath(area.compacting, `.${this.uid}-${this.#fileCount++}`)
      : this.nextPath(bucket, createdMs)
  }

  #build(snapshot: PartSnapshot): PartFile<T> {
    // Before the first block a writer has nothing to continue, and a new one can still take a wider schema.
    const blocks = snapshot.handle === null ? undefined : snapshot.blocks
    return new PartFile(this, this.#createBuffer(snapshot, blocks), snapshot)
  }

  #createBuffer({ path, schema }: PartSnapshot, restore: Json | undefined): BlockBuffer<T> {
    const { format, compression } = this.#setup
    if ('createEncoder' in format) return new RowBuffer(format, compression, schema, this.maxBlockBytes, restore)
    return new ColumnBuffer(format, path, schema!, this, restore)
  }
}
