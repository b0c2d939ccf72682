import type {
  FileStatus,
  FileSystem,
  InputFile,
  ListOptions,
  RecoverableWriter,
} from '../../src/contracts/file-system.js'
import { splitLocation } from './location.js'
import { hasEntries, listObjects, openObject, toStatus } from './object-reading.js'
import type { StoreContext } from './object-store.js'
import { ObjectWriter } from './object-writer.js'

/** The file system over flat keys. */
export class ObjectFileSystem implements FileSystem {
  readonly writer: RecoverableWriter
  readonly #context: StoreContext

  constructor(context: StoreContext) {
    this.#context = context
    this.writer = new ObjectWriter(context)
  }

  async stat(path: string): Promise<FileStatus | undefined> {
    const { store } = this.#context
    const isRoot = splitLocation(path).key === ''
    const object = isRoot || path.endsWith('/') ? undefined : await store.head(path)
    if (object !== undefined) return toStatus(path, object)
    // Unlike a HEAD request, a listing also tells a missing bucket from a missing key.
    return (await hasEntries(store, path)) || isRoot ? toStatus(path) : undefined
  }

  list(folder: string, options?: ListOptions): AsyncIterable<FileStatus> {
    return listObjects(this.#context.store, folder, options)
  }

  async open(file: FileStatus): Promise<InputFile> {
    return openObject(this.#context, file)
  }

  async create(path: string, content: Uint8Array): Promise<void> {
    await this.#context.store.put(path, content)
  }

  delete(path: string): Promise<void> {
    return this.#context.store.delete([path])
  }
}
