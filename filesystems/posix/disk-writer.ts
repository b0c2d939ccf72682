import { crc32 } from 'node:zlib'
import { checkVersion, StorageError } from '../../src/base/errors.js'
import { joinPath, parentOf } from '../../src/base/paths.js'
import { MiB } from '../../src/base/units.js'
import type { FileHandle, InputFile, RecoverableStream, RecoverableWriter } from '../../src/contracts/file-system.js'
import { atPath, MISSING, unless } from './errno.js'
import { DiskInputFile } from './input-file.js'
import { toStatus } from './listing.js'
import { HANDLE_VERSION, type StagedHandle, StagedStream, type StagingContext } from './staged-stream.js'
import { closing, readFully } from './transfer.js'

const COPY_CHUNK_BYTES = 4 * MiB

function parseHandle(handle: FileHandle): StagedHandle {
  checkVersion('the handle of this file', handle.version, HANDLE_VERSION, handle.target)
  return handle as StagedHandle
}

function lost({ target, staged }: StagedHandle): StorageError {
  return new StorageError({
    code: 'STAGED_DATA_LOST',
    path: target,
    problem: `its unpublished data in ${staged} is missing or damaged`,
    remedy: 'Put that file back from a backup, or run the job into a new destination',
  })
}

/** Stages a file under a hidden name and publishes it with a hard link, which, unlike a rename, never replaces. */
export class DiskWriter implements RecoverableWriter {
  readonly canResume = true
  readonly #context: StagingContext

  constructor(context: StagingContext) {
    this.#context = context
  }

  async open(target: string, scratch: string): Promise<RecoverableStream> {
    return new StagedStream(this.#context, target, scratch)
  }

  /** Copies instead of truncating: a stalled predecessor may still hold a descriptor to the old file. */
  async recover(fileHandle: FileHandle, scratch: string): Promise<RecoverableStream> {
    const handle = parseHandle(fileHandle)
    const stream = new StagedStream(this.#context, handle.target, scratch)
    try {
      const isWhole = await atPath(handle.target, () =>
        this.#matches(handle.staged, handle, (bytes) => stream.write(bytes)),
      )
      if (isWhole) return stream
      throw lost(handle)
    } catch (error) {
      await stream.abandon()
      throw error
    }
  }

  async commit(fileHandle: FileHandle): Promise<void> {
    const handle = parseHandle(fileHandle)
    const { staged, target } = handle
    const { disk, folders } = this.#context
    await atPath(target, async () => {
      const source = await unless(MISSING, disk.stat(staged))
      if (source !== undefined && source.sizeBytes !== handle.sizeBytes) throw lost(handle)
      const link = (): Promise<boolean> => folders.creating(target, () => disk.link(staged, target)).then(() => true)
      const isLinked = source !== undefined && (await unless(['EEXIST', 'ENOENT'], link()))
      if (!isLinked) await this.#proveOwnership(handle, source?.identity)
      await disk.syncFolder(parentOf(target))
      await unless(MISSING, disk.unlink(staged))
    })
  }

  openStaged(fileHandle: FileHandle): Promise<InputFile> {
    const handle = parseHandle(fileHandle)
    const { disk } = this.#context
    return atPath(handle.target, async () => {
      const stat = await unless(MISSING, disk.stat(handle.staged))
      if (stat?.sizeBytes !== handle.sizeBytes) throw lost(handle)
      return new DiskInputFile(await disk.open(handle.staged, 'read'), toStatus(handle.staged, stat), false)
    })
  }

  async release(obsolete: FileHandle, successor?: FileHandle): Promise<void> {
    const { staged } = parseHandle(obsolete)
    if (staged !== successor?.staged) await atPath(staged, () => unless(MISSING, this.#context.disk.unlink(staged)))
  }

  sweep(folder: string, keep: readonly FileHandle[], options: { readonly dryRun?: boolean } = {}): Promise<string[]> {
    const { disk } = this.#context
    return atPath(folder, async () => {
      const needed = new Set(keep.map((handle) => parseHandle(handle).staged))
      const names = (await unless(MISSING, disk.readFolder(folder))) ?? []
      const garbage = names
        .map((name) => joinPath(folder, name))
        .filter((path) => path.endsWith('.inprogress') && !needed.has(path))
      if (options.dryRun) return garbage
      for (const path of garbage) await unless(MISSING, disk.unlink(path))
      await unless(MISSING, disk.syncFolder(folder))
      return garbage
    })
  }

  async #proveOwnership(handle: StagedHandle, stagedIdentity: string | undefined): Promise<void> {
    const published = await unless(MISSING, this.#context.disk.stat(handle.target))
    if (published === undefined) throw lost(handle)
    const isOwn =
      stagedIdentity === undefined
        ? published.sizeBytes === handle.sizeBytes && (await this.#matches(handle.target, handle))
        : published.identity === stagedIdentity
    if (isOwn) return
    const problem = 'a file that this job did not write already has this name'
    throw new StorageError({
      code: 'ALREADY_EXISTS',
      path: handle.target,
      problem,
      remedy: 'Move it away and run again',
    })
  }

  /** Whether the file at `path` begins with the bytes that the handle describes. */
  async #matches(path: string, handle: StagedHandle, onBytes?: (bytes: Uint8Array) => Promise<void>): Promise<boolean> {
    const file = await unless(MISSING, this.#context.disk.open(path, 'read'))
    if (file === undefined) return false
    return closing(file, async () => {
      let checksum = 0
      for (let offset = 0; offset < handle.sizeBytes; ) {
        const bytes = await readFully(file, offset, Math.min(COPY_CHUNK_BYTES, handle.sizeBytes - offset))
        if (bytes.length === 0) return false
        checksum = crc32(bytes, checksum)
        offset += bytes.length
        await onBytes?.(bytes)
      }
      return checksum === handle.crc32
    })
  }
}
