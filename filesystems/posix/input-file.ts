import { withDirectRead } from '../../src/contracts/direct-read.js'
import { StorageError } from '../../src/contracts/errors.js'
import type { FileStatus, InputFile } from '../../src/contracts/file-system.js'
import { KiB, MiB } from '../../src/contracts/units.js'
import type { CheckedRead, Disk, DiskFile, DiskStat } from './disk.js'
import { atPath } from './errno.js'
import { readFully } from './transfer.js'

const CHUNK_BYTES = 1 * MiB
const MAX_READ_ONCE_BYTES = 64 * KiB

export function versionOf({ sizeBytes, modifiedMs }: DiskStat): string {
  return `${sizeBytes}-${modifiedMs}`
}

/** Whatever is amiss, the usual read gets over it or says what it is. */
export function readWhole(disk: Disk, { path, version }: FileStatus, into: Uint8Array): Promise<boolean> | undefined {
  return disk.readOnce?.(path, into)?.then(
    ({ count, stat }) => count === into.length && versionOf(stat) === version,
    () => false,
  )
}

export class DiskInputFile implements InputFile {
  readonly path: string
  readonly sizeBytes: number
  readonly #disk: Disk
  readonly #status: FileStatus
  readonly #growing: boolean
  #file: Promise<DiskFile> | undefined
  #isClosed = false

  private constructor(disk: Disk, status: FileStatus, growing: boolean) {
    this.path = status.path
    this.sizeBytes = status.sizeBytes
    this.#disk = disk
    this.#status = status
    this.#growing = growing
  }

  /** A small file is mostly read once and whole, which needs no descriptor that lasts. */
  static open(disk: Disk, status: FileStatus, growing: boolean): Promise<InputFile> {
    const input = new DiskInputFile(disk, status, growing)
    if (disk.readOnce !== undefined && status.sizeBytes <= MAX_READ_ONCE_BYTES && !growing)
      return Promise.resolve(input)
    return atPath(status.path, async () => {
      const file = await input.#descriptor()
      // Code that has put a method of its own in place of ours expects to see every byte.
      const isOwn = (): boolean => input.stream === streamOfClass && input.read === readOfClass
      return withDirectRead(input, (into, start) => (isOwn() ? input.#readInto(file, into, start) : undefined))
    })
  }

  read(start: number, end: number): Promise<Uint8Array> {
    const length = Math.max(0, Math.min(end, this.sizeBytes) - start)
    if (this.#file !== undefined || this.#isClosed || length < this.sizeBytes) return this.#readRange(start, length)
    const bytes = Buffer.allocUnsafeSlow(length)
    const reading = readWhole(this.#disk, this.#status, bytes) ?? Promise.resolve(false)
    return reading.then((isRead) => (isRead ? bytes : this.#readRange(start, length)))
  }

  async *stream(start: number, end: number): AsyncIterable<Uint8Array> {
    const stop = Math.min(end, this.sizeBytes)
    const readAt = (offset: number): Promise<Uint8Array> | undefined => {
      if (offset >= stop) return undefined
      const chunk = this.read(offset, Math.min(stop, offset + CHUNK_BYTES))
      // Its failure surfaces when it is awaited, which may be never.
      chunk.catch(() => {})
      return chunk
    }
    let ahead = readAt(start)
    try {
      for (let offset = start; ahead !== undefined; ) {
        const chunk = await ahead
        offset += chunk.length
        ahead = readAt(offset)
        yield chunk
      }
    } finally {
      await ahead?.catch(() => {})
    }
  }

  close(): Promise<void> {
    this.#isClosed = true
    const opening = this.#file
    if (opening === undefined) return Promise.resolve()
    // A failure to open has been reported by the read that needed it.
    return atPath(this.path, async () => (await opening.catch(() => undefined))?.close())
  }

  #descriptor(): Promise<DiskFile> {
    if (this.#isClosed) return Promise.reject(Object.assign(new Error('the file is closed'), { code: 'EBADF' }))
    this.#file ??= this.#disk.open(this.path, 'read')
    return this.#file
  }

  #isSame(now: DiskStat): boolean {
    return this.#growing
      ? now.identity === this.#status.identity && now.sizeBytes >= this.sizeBytes
      : versionOf(now) === this.#status.version
  }

  #readInto(file: DiskFile, into: Uint8Array, start: number): Promise<number> | undefined {
    const part = into.subarray(0, Math.max(0, Math.min(CHUNK_BYTES, this.sizeBytes - start)))
    // Whatever is amiss, the usual read gets over it or says what it is.
    const retry = async (): Promise<number> => {
      part.set(await this.#readRange(start, part.length))
      return part.length
    }
    if (part.length === 0) return Promise.resolve(0)
    const isSound = ({ count, stat }: CheckedRead): boolean => count === part.length && this.#isSame(stat)
    return file.readAtOnce?.(part, start)?.then((read) => (isSound(read) ? read.count : retry()), retry)
  }

  #readRange(start: number, length: number): Promise<Uint8Array> {
    return atPath(this.path, async () => {
      const file = await this.#descriptor()
      const bytes = await readFully(file, start, length)
      // Checked after the read, so that it covers a change made during it.
      const isSame = this.#isSame(await file.stat())
      if (isSame && bytes.length === length) return bytes
      const problem = isSame
        ? `the file ended after ${start + bytes.length} of ${this.sizeBytes} bytes`
        : 'the file changed while it was being read'
      const remedy = 'Run again once nothing writes to it'
      throw new StorageError({ code: isSame ? 'IO_ERROR' : 'FILE_CHANGED', path: this.path, problem, remedy })
    })
  }
}

const { stream: streamOfClass, read: readOfClass } = DiskInputFile.prototype
