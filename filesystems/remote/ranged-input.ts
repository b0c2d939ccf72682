import type { RetryPolicy } from '../../src/base/retry.js'
import { MiB } from '../../src/base/units.js'
import type { InputFile } from '../../src/contracts/file-system.js'
import { reencoded, transportError } from './failures.js'

export interface RangeBody {
  /** Where the chunks begin in the file: 0 if the server ignored the range. */
  readonly offsetBytes: number
  /** Of the whole file, if the answer tells. */
  readonly totalBytes?: number | undefined
  readonly chunks: AsyncIterable<Uint8Array>
}

export interface RangeSource {
  readonly path: string
  readonly sizeBytes: number
  /** One try at the bytes from `start` up to `end`. */
  fetch(start: number, end: number, signal: AbortSignal): Promise<RangeBody>
  /** Runs after each read, for a store that cannot pin a request to a version. */
  verify?(): Promise<void>
}

export const rangeHeader = (start: number, end: number): string => `bytes=${start}-${end - 1}`

/** What an answer's `Content-Range` and `Content-Length` say about its body. */
export function extentOf(contentRange: string | undefined, contentLength?: number): Omit<RangeBody, 'chunks'> {
  const [, start, total] = /(\d+)-\d+(?:\/(\d+))?/.exec(contentRange ?? '') ?? []
  if (start === undefined) return { offsetBytes: 0, totalBytes: contentLength }
  return { offsetBytes: Number(start), totalBytes: total === undefined ? undefined : Number(total) }
}

// A stream starts small, since many readers want only a header or the end of a line.
const FIRST_CHUNK_BYTES = MiB
const LARGEST_CHUNK_BYTES = 4 * MiB
const CHUNKS_AHEAD = 2

/** Reads in ranged requests, so that a slow consumer holds no connection and a dropped one loses no bytes. */
export class RangedInput implements InputFile {
  readonly path: string
  readonly sizeBytes: number
  readonly #source: RangeSource
  readonly #retry: RetryPolicy

  constructor(source: RangeSource, retry: RetryPolicy) {
    this.path = source.path
    this.sizeBytes = source.sizeBytes
    this.#source = source
    this.#retry = retry
  }

  read(start: number, end: number): Promise<Uint8Array> {
    return this.#read(start, Math.min(end, this.sizeBytes))
  }

  async *stream(start: number, end: number): AsyncIterable<Uint8Array> {
    const last = Math.min(end, this.sizeBytes)
    const ahead: Promise<Uint8Array>[] = []
    const stopped = new AbortController()
    let [offset, chunkBytes] = [start, FIRST_CHUNK_BYTES]
    try {
      for (let yielded = 0; offset < last || ahead.length > 0; yielded++) {
        while (offset < last && ahead.length <= Math.min(yielded, CHUNKS_AHEAD)) {
          const chunk = this.#read(offset, Math.min(last, offset + chunkBytes), stopped.signal)
          // Its failure is reported when its turn comes.
          chunk.catch(() => {})
          ahead.push(chunk)
          offset += chunkBytes
          chunkBytes = Math.min(2 * chunkBytes, LARGEST_CHUNK_BYTES)
        }
        yield await ahead.shift()!
      }
    } finally {
      if (ahead.length > 0) stopped.abort()
    }
  }

  async close(): Promise<void> {}

  async #read(start: number, end: number, stopped?: AbortSignal): Promise<Uint8Array> {
    const bytes = Buffer.allocUnsafeSlow(Math.max(0, end - start))
    let next = start
    const resume = async (signal: AbortSignal): Promise<void> => {
      const from = next
      let isOtherSize = false
      try {
        const body = await this.#source.fetch(from, end, signal)
        let offset = body.offsetBytes
        for await (const chunk of body.chunks) {
          isOtherSize = (body.totalBytes ?? this.sizeBytes) !== this.sizeBytes || offset + chunk.length > this.sizeBytes
          if (isOtherSize || signal.aborted || offset > next) break
          const wanted = chunk.subarray(next - offset, end - offset)
          bytes.set(wanted, next - start)
          next += wanted.length
          offset += chunk.length
          if (offset > end) break
        }
        if (next === from && !isOtherSize) throw new Error('the answer lacks the bytes that were asked for')
      } catch (error) {
        // Only tries that brought nothing count against the retry policy.
        stopped?.throwIfAborted()
        if (next === from) throw transportError(this.path, error)
      }
      if (isOtherSize) throw reencoded(this.path)
    }
    while (next < end) {
      await this.#retry.run(this.path, async (timedOut) => {
        stopped?.throwIfAborted()
        if (next < end) await resume(stopped ? AbortSignal.any([timedOut, stopped]) : timedOut)
      })
    }
    if (bytes.length > 0) await this.#source.verify?.()
    return bytes
  }
}
