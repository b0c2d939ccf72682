import { isStorageError } from '../../src/base/errors.js'
import { joinPath, parentOf } from '../../src/base/paths.js'
import { randomId } from '../../src/base/random.js'
import type {
  BlockLocation,
  FileStatus,
  FileSystem,
  InputFile,
  ListOptions,
  RecoverableWriter,
} from '../../src/contracts/file-system.js'
import { ignoring, nameTaken, storageError } from '../remote/failures.js'
import type { RemoteSettings } from '../remote/options.js'
import { blockLocations, listFolder, openFile, toStatus } from './reading.js'
import type { WebHdfs } from './web-hdfs.js'
import { HdfsWriter } from './writer.js'

export class HdfsFileSystem implements FileSystem {
  readonly writer: RecoverableWriter
  readonly #hdfs: WebHdfs

  constructor(hdfs: WebHdfs, settings: RemoteSettings) {
    this.#hdfs = hdfs
    this.writer = new HdfsWriter(hdfs, settings)
  }

  async stat(path: string): Promise<FileStatus | undefined> {
    const status = await this.#hdfs.status(path)
    return status && toStatus(path, status)
  }

  list(folder: string, options: ListOptions = {}): AsyncIterable<FileStatus> {
    return listFolder(this.#hdfs, folder, options)
  }

  async open(file: FileStatus, { growing = false }: { readonly growing?: boolean } = {}): Promise<InputFile> {
    return openFile(this.#hdfs, file, growing)
  }

  async create(path: string, content: Uint8Array): Promise<void> {
    const temporaries = new Set<string>()
    const writeTemporary = async (signal: AbortSignal): Promise<string> => {
      const temporary = joinPath(parentOf(path), `.${randomId()}.tmp`)
      temporaries.add(temporary)
      await this.#hdfs.writeOnce('CREATE', temporary, [content], signal)
      return temporary
    }
    try {
      // More than once, because a clean-up by another process can take the temporary file away.
      for (let round = 0; round < 4; round++) {
        const temporary = await ignoring(['NOT_FOUND'], this.#hdfs.retry.run(path, writeTemporary))
        if (temporary !== undefined && (await this.#hdfs.rename(temporary, path)))
          return void temporaries.delete(temporary)
        if ((await this.#hdfs.status(path)) !== undefined) throw nameTaken(path)
      }
      throw storageError('IO_ERROR', path, 'another process keeps deleting files here', 'Stop it, and run again')
    } catch (error) {
      // Deleting would fail too, and take as long.
      if (isStorageError(error, 'UNAVAILABLE', 'THROTTLED')) temporaries.clear()
      throw error
    } finally {
      for (const temporary of temporaries) await this.#hdfs.delete(temporary).catch(() => {})
    }
  }

  delete(path: string): Promise<void> {
    return this.#hdfs.delete(path)
  }

  async deleteEmptyFolder(folder: string): Promise<void> {
    if ((await this.#hdfs.status(folder))?.type !== 'DIRECTORY') return
    await this.#hdfs.delete(folder).catch((error: unknown) => {
      if (!(isStorageError(error, 'IO_ERROR') && error.problem.includes('PathIsNotEmptyDirectory'))) throw error
    })
  }

  blockLocations(file: FileStatus): Promise<readonly BlockLocation[]> {
    return blockLocations(this.#hdfs, file.path)
  }
}
