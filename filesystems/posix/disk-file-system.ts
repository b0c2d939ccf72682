import { StorageError } from '../../src/base/errors.js'
import { joinPath, parentOf } from '../../src/base/paths.js'
import type {
  FileStatus,
  FileSystem,
  InputFile,
  ListOptions,
  RecoverableWriter,
} from '../../src/contracts/file-system.js'
import { offerWholeRead } from '../../src/io/direct-read.js'
import type { Disk, DiskFile } from './disk.js'
import { DiskWriter } from './disk-writer.js'
import { DurableFolders } from './durable-folders.js'
import { atPath, MISSING, unless } from './errno.js'
import { DiskInputFile, readWhole } from './input-file.js'
import { listFolder, toStatus } from './listing.js'
import { closing, writeFully } from './transfer.js'

export interface DiskOptions {
  /** Descriptors kept open for writing. More files than this can be in progress. Default: 48. */
  readonly maxOpenFiles?: number
}

/** The file system over POSIX calls. */
export class DiskFileSystem implements FileSystem {
  readonly writer: RecoverableWriter
  readonly #disk: Disk
  readonly #folders: DurableFolders
  readonly #uniqueName: () => string

  constructor(disk: Disk, uniqueName: () => string, { maxOpenFiles = 48 }: DiskOptions = {}) {
    this.#disk = disk
    this.#folders = new DurableFolders(disk)
    this.#uniqueName = uniqueName
    this.writer = new DiskWriter({ disk, folders: this.#folders, withDescriptor: new Set(), maxOpenFiles })
    // Code that has put a method of its own in place of ours expects to see every file.
    offerWholeRead(this, (file, into) => (this.open === openOfClass ? readWhole(disk, file, into) : undefined))
  }

  async stat(path: string): Promise<FileStatus | undefined> {
    const stat = await atPath(path, () => unless(MISSING, this.#disk.stat(path)))
    if (stat?.kind !== 'other') return stat && toStatus(path, stat)
    const remedy = 'Pipe it in, and give - as the source'
    throw new StorageError({ code: 'IO_ERROR', path, problem: 'this is a pipe or a device, not a file', remedy })
  }

  list(folder: string, options: ListOptions = {}): AsyncIterable<FileStatus> {
    return listFolder(this.#disk, folder, options)
  }

  open(file: FileStatus, { growing = false }: { readonly growing?: boolean } = {}): Promise<InputFile> {
    return atPath(file.path, async () => new DiskInputFile(await this.#disk.open(file.path, 'read'), file, growing))
  }

  create(path: string, content: Uint8Array): Promise<void> {
    const disk = this.#disk
    const temporary = joinPath(parentOf(path), `.${this.#uniqueName()}.tmp`)
    const fill = async (file: DiskFile): Promise<void> => {
      await writeFully(file, content, 0)
      await file.sync()
    }
    return atPath(path, async () => {
      try {
        // Repeated as a whole, because a clean-up by another process can take the temporary file away.
        await this.#folders.creating(path, async () => {
          await closing(await disk.open(temporary, 'create'), fill)
          await disk.link(temporary, path)
        })
      } finally {
        await unless(MISSING, disk.unlink(temporary)).catch(() => {})
      }
      // Another process may have deleted the file since, and its folder too.
      await unless(MISSING, disk.syncFolder(parentOf(path)))
    })
  }

  delete(path: string): Promise<void> {
    return atPath(path, async () => {
      await unless(MISSING, this.#disk.unlink(path))
      await unless(MISSING, this.#disk.syncFolder(parentOf(path)))
    })
  }

  async deleteEmptyFolder(folder: string): Promise<void> {
    this.#folders.forget(folder)
    await atPath(folder, () => unless([...MISSING, 'ENOTEMPTY', 'EEXIST', 'EBUSY'], this.#disk.removeFolder(folder)))
  }
}

const { open: openOfClass } = DiskFileSystem.prototype
