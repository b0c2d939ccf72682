import { StorageError } from '../../src/base/errors.js'
import { MiB } from '../../src/base/units.js'
import type { FileStatus, InputFile } from '../../src/contracts/file-system.js'
import { withDirectRead } from '../../src/io/direct-read.js'
import type { CheckedRead, Disk, DiskFile, DiskStat } from './disk.js'
import { atPath } from './errno.js'
import { readFully } from './transfer.js'

const CHUNK_BYTES = 1 * MiB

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
  readonly #file: DiskFile
  readonly #status: FileStatus
  readonly #growing: boolean

  constructor(file: DiskFile, status: FileStatus, growing: boolean) {
    this.path = status.path
    this.sizeBytes = status.sizeBytes
    this.#file = file
    this.#status = status
    this.#growing = growing
    // Code that has put a method of its own in place of ours expects to see every byte.
    const isOwn = (): boolean => this.stream === streamOfClass && this.read === readOfClass
    withDirectRead(this, (into, start) => (isOwn() ? this.#readInto(into, start) : undefined))
  }

  read(start: number, end: number): Promise<Uint8Array> {
    return atPath(this.path, async () => {
      const length = Math.max(0, Math.min(end, this.sizeBytes) - start)
      const bytes = await readFully(this.#file, start, length)
      // Checked after the read, so that it covers a change made during it.
      const isSame = this.#isSame(await this.#file.stat())
      if (isSame && bytes.length === length) return bytes
      const problem = isSame
        ? `the file ended after ${start + bytes.length} of ${this.sizeBytes} bytes`
        : 'the file changed while it was being read'
      const remedy = 'Run again once nothing writes to it'
      throw new StorageError({ code: isSame ? 'IO_ERROR' : 'FILE_CHANGED', path: this.path, problem, remedy })
    })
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
    return atPath(this.path, () => this.#file.close())
  }

  #isSame(now: DiskStat): boolean {
    return this.#growing
      ? now.identity === this.#status.identity && now.sizeBytes >= this.sizeBytes
      : versionOf(now) === this.#status.version
  }

  #readInto(into: Uint8Array, start: number): Promise<number> | undefined {
    const part = into.subarray(0, Math.max(0, Math.min(CHUNK_BYTES, this.sizeBytes - start)))
    if (part.length === 0) return Promise.resolve(0)
    const retry = async (): Promise<number> => {
      part.set(await this.read(start, start + part.length))
      return part.length
    }
    const isSound = ({ count, stat }: CheckedRead): boolean => count === part.length && this.#isSame(stat)
    return this.#file.readAtOnce?.(part, start)?.then((read) => (isSound(read) ? read.count : retry()), retry)
  }
}

const { stream: streamOfClass, read: readOfClass } = DiskInputFile.prototype
