import { crc32 } from 'node:zlib'
import { SerialQueue } from '../../src/base/concurrency.js'
import { parentOf } from '../../src/base/paths.js'
import { MiB } from '../../src/base/units.js'
import type { FileHandle, RecoverableStream } from '../../src/contracts/file-system.js'
import type { Disk, DiskFile } from './disk.js'
import type { DurableFolders } from './durable-folders.js'
import { toStorageError } from './errno.js'
import { closing, writeFully } from './transfer.js'

export const HANDLE_VERSION = 1

const SYNC_AHEAD_BYTES = 2 * MiB

export type StagedHandle = FileHandle & { readonly staged: string; readonly crc32: number }

export interface StagingContext {
  readonly disk: Disk
  readonly folders: DurableFolders
  /** The streams that hold a descriptor, least recently used first. */
  readonly withDescriptor: Set<StagedStream>
  readonly maxOpenFiles: number
  /** Whether a stream is syncing ahead. More than one would leave no thread of the pool for writing. */
  isSyncingAhead?: boolean
}

/** A hidden file that only ever grows, so that the bytes which a handle names never change. */
export class StagedStream implements RecoverableStream {
  readonly bufferedBytes = 0
  readonly #context: StagingContext
  readonly #target: string
  readonly #staged: string
  readonly #calls = new SerialQueue()
  #file: DiskFile | undefined
  #sizeBytes = 0
  #crc32 = 0
  #entry: 'absent' | 'created' | 'durable' = 'absent'
  #isSynced = false
  #unsyncedBytes = 0
  #syncingAhead: Promise<void> | undefined
  #failure: { readonly error: unknown } | undefined

  constructor(context: StagingContext, target: string, scratch: string) {
    this.#context = context
    this.#target = target
    this.#staged = `${scratch}.inprogress`
  }

  write(bytes: Uint8Array): Promise<void> {
    return this.#run(async () => {
      const file = await this.#descriptor()
      this.#isSynced = false
      const written = writeFully(file, bytes, this.#sizeBytes)
      // While the thread pool writes them.
      if (bytes.length > 0) this.#crc32 = crc32(bytes, this.#crc32)
      await written
      this.#sizeBytes += bytes.length
      this.#unsyncedBytes += bytes.length
      if (this.#unsyncedBytes >= SYNC_AHEAD_BYTES && !this.#context.isSyncingAhead) this.#syncAhead(file)
    })
  }

  persist(): Promise<StagedHandle> {
    return this.#run(async () => {
      if (!this.#isSynced) await this.#sync(await this.#descriptor())
      if (this.#entry !== 'durable') await this.#context.disk.syncFolder(parentOf(this.#staged))
      this.#entry = 'durable'
      const [target, sizeBytes, staged] = [this.#target, this.#sizeBytes, this.#staged]
      return { version: HANDLE_VERSION, target, sizeBytes, staged, crc32: this.#crc32 }
    })
  }

  async closeForCommit(): Promise<StagedHandle> {
    const handle = await this.persist()
    await this.#giveUpDescriptor()
    return handle
  }

  async abandon(): Promise<void> {
    await this.#calls.run(() => this.#takeDescriptor()?.close()).catch(() => {})
  }

  /** A failed write or sync may have dropped data that a later sync would not report, so the first failure is final. */
  #run<T>(call: () => Promise<T>): Promise<T> {
    return this.#calls.run(async () => {
      try {
        if (this.#failure === undefined) return await call()
      } catch (error) {
        this.#failure ??= { error: toStorageError(error, this.#target) }
      }
      throw this.#failure.error
    })
  }

  /** Lets the disk work while the job does, so that a checkpoint finds little left to wait for. It promises nothing. */
  #syncAhead(file: DiskFile): void {
    this.#context.isSyncingAhead = true
    this.#unsyncedBytes = 0
    this.#syncingAhead = file
      .sync()
      .catch((error: unknown) => {
        this.#failure ??= { error: toStorageError(error, this.#target) }
      })
      .finally(() => {
        this.#context.isSyncingAhead = false
      })
  }

  async #sync(file: DiskFile): Promise<void> {
    // Only one of two syncs would hear of a failure.
    if (this.#syncingAhead !== undefined) await this.#syncingAhead
    if (this.#failure !== undefined) throw this.#failure.error
    await file.sync()
    this.#isSynced = true
    this.#unsyncedBytes = 0
  }

  async #descriptor(): Promise<DiskFile> {
    const { disk, folders, withDescriptor, maxOpenFiles } = this.#context
    withDescriptor.delete(this)
    if (this.#file === undefined) {
      const idle =
        withDescriptor.size < maxOpenFiles ? undefined : [...withDescriptor].find((other) => other.#calls.isIdle)
      // Its failure is its own, and is reported by its next call.
      if (idle !== undefined) await idle.#giveUpDescriptor().catch(() => {})
      if (this.#entry === 'absent') {
        this.#file = await folders.creating(this.#staged, () => disk.open(this.#staged, 'create'))
        this.#entry = 'created'
      } else {
        this.#file = await disk.open(this.#staged, 'write')
      }
    }
    withDescriptor.add(this)
    return this.#file
  }

  /** Syncs first, because a write-back error may not be reported to a descriptor opened later. */
  #giveUpDescriptor(): Promise<void> {
    return this.#run(async () => {
      const file = this.#takeDescriptor()
      if (file === undefined) return
      await closing(file, async () => (this.#isSynced ? undefined : this.#sync(file)))
    })
  }

  #takeDescriptor(): DiskFile | undefined {
    const file = this.#file
    this.#file = undefined
    this.#context.withDescriptor.delete(this)
    return file
  }
}
