// Rotation renames, copies and compresses, and inodes are reused. Only its content says which log a file holds.

import { crc32 } from 'node:zlib'
import { isStorageError, MalformedFileError } from '../../../base/errors.js'
import { KiB } from '../../../base/units.js'
import type { FileStatus, InputFile } from '../../../contracts/file-system.js'
import { openChecked } from '../../../io/files.js'
import type { FollowMark } from '../file-note.js'
import type { SourceSetup } from '../setup.js'
import { isPacked } from './log-names.js'

const FINGERPRINT_BYTES = 1 * KiB
const HEAD_BYTES = 4 * KiB
const MAX_HEAD_LINES = 32

/** `continues`: it begins with all that a mark has seen. `prefix`: it is a beginning of that. Undefined: it changed just now. */
export type Kinship = 'continues' | 'prefix' | 'other' | undefined

/** A file's first bytes, and its last ones before some size or its end, after decompression. */
type Excerpt = { readonly head: Buffer; readonly tail: Buffer; readonly sizeBytes: number }

function fingerprintFrom({ head, tail, sizeBytes }: Excerpt): number {
  const first = head.subarray(0, Math.min(sizeBytes, FINGERPRINT_BYTES))
  const lastLength = Math.min(FINGERPRINT_BYTES, sizeBytes - first.length)
  return crc32(Buffer.concat([first, tail.subarray(tail.length - lastLength)]))
}

function lineChecksumsOf(head: Buffer): number[] {
  const checksums: number[] = []
  for (let end = head.indexOf(0x0a); end >= 0 && checksums.length < MAX_HEAD_LINES; end = head.indexOf(0x0a, end + 1))
    checksums.push(crc32(head.subarray(0, end + 1)))
  return checksums
}

async function storedExcerpt(input: InputFile, wantedBytes: number): Promise<Excerpt> {
  const sizeBytes = Math.min(wantedBytes, input.sizeBytes)
  const head = Buffer.from(await input.read(0, Math.min(sizeBytes, HEAD_BYTES)))
  const tail =
    head.length === sizeBytes ? head : Buffer.from(await input.read(sizeBytes - FINGERPRINT_BYTES, sizeBytes))
  return { head, tail, sizeBytes }
}

/** Of the first and last stored bytes of a file, as far as it was opened. */
export async function fingerprintOf(input: InputFile): Promise<number> {
  return fingerprintFrom(await storedExcerpt(input, Infinity))
}

/** Compares files with each other and with marks. Every answer is undefined if a file has changed under the comparison. */
export class LogContent<T> {
  readonly #setup: SourceSetup<T>

  constructor(setup: SourceSetup<T>) {
    this.#setup = setup
  }

  /** The file as it is now, with nothing of it read. */
  async markOf(file: FileStatus): Promise<FollowMark | undefined> {
    const excerpt = await this.#read(file, (input) => storedExcerpt(input, file.sizeBytes))
    return (
      excerpt && {
        identity: file.identity ?? null,
        sizeBytes: file.sizeBytes,
        fingerprint: fingerprintFrom(excerpt),
        position: null,
        lineChecksums: isPacked(file.path) ? [] : lineChecksumsOf(excerpt.head),
        isPacked: isPacked(file.path) || undefined,
      }
    )
  }

  async compare(file: FileStatus, mark: FollowMark): Promise<Kinship> {
    if (mark.isPacked && !isPacked(file.path)) return 'other'
    const excerptOf = (wantedBytes: number): Promise<Excerpt | undefined> =>
      mark.isPacked ? this.#read(file, (input) => storedExcerpt(input, wantedBytes)) : this.#excerpt(file, wantedBytes)
    // The head rules most files out, without decompressing them.
    const start = await excerptOf(Math.min(mark.sizeBytes, HEAD_BYTES))
    if (start === undefined) return undefined
    const known = mark.lineChecksums
    const startsAlike =
      known && (mark.isPacked || lineChecksumsOf(start.head).every((sum, line) => sum === known[line]))
    if (startsAlike === false) return 'other'
    const excerpt = mark.sizeBytes <= HEAD_BYTES ? start : await excerptOf(mark.sizeBytes)
    if (excerpt === undefined) return undefined
    if (excerpt.sizeBytes < mark.sizeBytes) return startsAlike && !mark.isPacked ? 'prefix' : 'other'
    return fingerprintFrom(excerpt) === mark.fingerprint ? 'continues' : 'other'
  }

  /** Whether a file, which may be half written, holds only a beginning of another. A compressed one goes by its head. */
  async isCopyOf(copy: FileStatus, original: FileStatus): Promise<boolean | undefined> {
    const wantedBytes = isPacked(copy.path) ? HEAD_BYTES : copy.sizeBytes
    const own = await this.#excerpt(copy, wantedBytes)
    const other = own && (await this.#excerpt(original, own.sizeBytes))
    return (
      other &&
      own.head.equals(other.head) &&
      own.sizeBytes === other.sizeBytes &&
      fingerprintFrom(own) === fingerprintFrom(other)
    )
  }

  #excerpt(file: FileStatus, wantedBytes: number): Promise<Excerpt | undefined> {
    return this.#read(file, (input) =>
      isPacked(file.path) ? this.#unpackedExcerpt(input, wantedBytes) : storedExcerpt(input, wantedBytes),
    )
  }

  /** Of as much as can be decompressed. If the file is damaged, reading it says so. */
  async #unpackedExcerpt(input: InputFile, wantedBytes: number): Promise<Excerpt> {
    const codec = await this.#setup.detector.compressionOf(input.path, await input.read(0, HEAD_BYTES))
    if (codec === undefined) return storedExcerpt(input, wantedBytes)
    let [head, tail, sizeBytes] = [Buffer.alloc(0), Buffer.alloc(0), 0]
    try {
      for await (const whole of codec.decompress(input.stream(0, Infinity), input.path)) {
        const chunk = whole.subarray(0, wantedBytes - sizeBytes)
        head = Buffer.concat([head, chunk.subarray(0, HEAD_BYTES - head.length)])
        tail = Buffer.concat([tail, chunk.subarray(-FINGERPRINT_BYTES)]).subarray(-FINGERPRINT_BYTES)
        sizeBytes += chunk.length
        if (sizeBytes === wantedBytes) break
      }
    } catch (error) {
      if (!(error instanceof MalformedFileError)) throw error
    }
    return { head, tail, sizeBytes }
  }

  async #read<Result>(file: FileStatus, read: (input: InputFile) => Promise<Result>): Promise<Result | undefined> {
    try {
      const input = await openChecked(await this.#setup.fileSystemOf(file.path), file, true)
      try {
        return await read(input)
      } finally {
        await input.close()
      }
    } catch (error) {
      if (isStorageError(error, 'NOT_FOUND', 'FILE_CHANGED')) return undefined
      throw error
    }
  }
}
