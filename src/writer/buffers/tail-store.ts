import { crc32 } from 'node:zlib'
import { StorageError } from '../../base/errors.js'
import { joinPath } from '../../base/paths.js'
import { KiB, MiB } from '../../base/units.js'
import type { FileStatus, FileSystem } from '../../contracts/file-system.js'
import { openChecked } from '../../io/files.js'
import { asBuffer, ByteBuffer } from '../../records/byte-buffer.js'
import { createOwn } from '../../state/state-file.js'
import type { IoQueue } from '../io-queue.js'

export interface Segment {
  readonly path: string
  readonly offsetBytes: number
  readonly lengthBytes: number
}

const FILE_BYTES = 4 * MiB
const READ_AHEAD_BYTES = 128 * KiB
const MAX_WINDOWS = 64
const CHECKSUM_BYTES = 4

/**
 * Stores the tails of many files together, so that a checkpoint or a spill costs one write, however many buckets are
 * open. Each segment starts at a multiple of 8 and is followed by its CRC-32.
 */
export class TailStore {
  readonly #fileSystem: FileSystem
  readonly #folder: string
  readonly #io: IoQueue
  readonly #writing = new Map<string, Promise<unknown>>()
  /** Buckets are stored and loaded in about the same order, so a read usually brings the next buckets' segments along. */
  readonly #windows = new Map<string, { readonly offsetBytes: number; readonly bytes: Buffer }>()
  readonly #statuses = new Map<string, FileStatus>()
  #buffer = new ByteBuffer()
  #fileCount = 0
  #evictions = 0
  #nextPath: string
  #created: string[] = []

  constructor(fileSystem: FileSystem, folder: string, io: IoQueue) {
    this.#fileSystem = fileSystem
    this.#folder = folder
    this.#io = io
    this.#nextPath = this.#newPath()
  }

  /** Stores what `write` appends. It is durable once `flush` was called and the I/O queue has settled. */
  add(expectedBytes: number, write: (out: ByteBuffer) => void): Segment {
    if (this.#buffer.length + expectedBytes > FILE_BYTES) this.flush()
    const buffer = this.#buffer
    const offsetBytes = buffer.length
    buffer.reserve(expectedBytes + KiB)
    write(buffer)
    const lengthBytes = buffer.length - offsetBytes
    const checksum = crc32(buffer.bytes.subarray(offsetBytes, buffer.length))
    buffer.reserve(CHECKSUM_BYTES + 7)
    buffer.length = buffer.bytes.writeUInt32LE(checksum, buffer.length)
    while (buffer.length % 8 !== 0) buffer.bytes[buffer.length++] = 0
    return { path: this.#nextPath, offsetBytes, lengthBytes }
  }

  flush(): void {
    if (this.#buffer.length === 0) return
    const [path, content] = [this.#nextPath, this.#buffer.view()]
    this.#buffer = new ByteBuffer()
    this.#nextPath = this.#newPath()
    this.#created.push(path)
    const written = this.#io.submit(content.length, undefined, async () => {
      if (!(await createOwn(this.#fileSystem, path, content))) throw damaged(path)
      this.#writing.delete(path)
    })
    this.#writing.set(path, written)
  }

  /** The files begun since the last call. */
  takeCreated(): string[] {
    return this.#created.splice(0)
  }

  async read({ path, offsetBytes, lengthBytes }: Segment): Promise<Uint8Array> {
    const end = offsetBytes + lengthBytes + CHECKSUM_BYTES
    let window = this.#windows.get(path)
    if (window === undefined || window.offsetBytes > offsetBytes || window.offsetBytes + window.bytes.length < end) {
      window = {
        offsetBytes,
        bytes: await this.#readRange(path, offsetBytes, Math.max(end, offsetBytes + READ_AHEAD_BYTES)),
      }
      // Each place in turn: dropping the oldest fails when the files are read in a circle, and the newest keeps stale ones.
      if (this.#windows.size >= MAX_WINDOWS && !this.#windows.has(path))
        this.#windows.delete([...this.#windows.keys()][this.#evictions++ % MAX_WINDOWS]!)
      if (window.bytes.length <= READ_AHEAD_BYTES) this.#windows.set(path, window)
    }
    const stored = window.bytes.subarray(offsetBytes - window.offsetBytes, end - window.offsetBytes)
    const content = stored.subarray(0, lengthBytes)
    if (stored.length < lengthBytes + CHECKSUM_BYTES || stored.readUInt32LE(lengthBytes) !== crc32(content))
      throw damaged(path)
    return content
  }

  delete(path: string): Promise<void> {
    this.#windows.delete(path)
    this.#statuses.delete(path)
    return this.#fileSystem.delete(path)
  }

  async #readRange(path: string, start: number, end: number): Promise<Buffer> {
    await this.#writing.get(path)
    const status = this.#statuses.get(path) ?? (await this.#fileSystem.stat(path))
    if (status === undefined) throw damaged(path)
    this.#statuses.set(path, status)
    const file = await openChecked(this.#fileSystem, status)
    return asBuffer(await file.read(start, end).finally(() => file.close()))
  }

  #newPath(): string {
    return joinPath(this.#folder, `.${this.#fileCount++}.tail`)
  }
}

function damaged(path: string): StorageError {
  return new StorageError({
    code: 'STAGED_DATA_LOST',
    path,
    problem: 'this file of unpublished records is missing or damaged',
    remedy: 'Put it back from a backup, or run the job into a new destination',
  })
}
