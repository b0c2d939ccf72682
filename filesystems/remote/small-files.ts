import { KiB, MiB } from '../../src/base/units.js'

const LARGEST_INLINE_BYTES = 16 * KiB
/** Every checkpoint repeats the handles of all pending files. */
const ALL_INLINE_BYTES = 4 * MiB
const ALL_CACHED_BYTES = 8 * MiB

/** Saves requests for small closed files, within fixed bounds. Each is known by its owner token. */
export class SmallFiles {
  readonly #largestInlineBytes: number
  readonly #inlineSizes = new Map<string, number>()
  readonly #cached = new Map<string, Uint8Array>()
  #inlineBytes = 0
  #cachedBytes = 0

  constructor(largestInlineBytes = LARGEST_INLINE_BYTES) {
    this.#largestInlineBytes = largestInlineBytes
  }

  /** Whether the handle may carry the content, so that nothing is staged. */
  admitInline(owner: string, sizeBytes: number): boolean {
    if (sizeBytes === 0) return true
    if (sizeBytes > this.#largestInlineBytes || this.#inlineBytes + sizeBytes > ALL_INLINE_BYTES) return false
    this.#inlineSizes.set(owner, sizeBytes)
    this.#inlineBytes += sizeBytes
    return true
  }

  /** Keeps staged content, if there is room, so that the commit need not read it back. */
  remember(owner: string, content: Uint8Array): void {
    if (this.#cachedBytes + content.length > ALL_CACHED_BYTES) return
    this.#cached.set(owner, content)
    this.#cachedBytes += content.length
  }

  /** Frees the file's share, and gives its content if that was kept. */
  take(owner: string): Uint8Array | undefined {
    const content = this.#cached.get(owner)
    this.#cachedBytes -= content?.length ?? 0
    this.#inlineBytes -= this.#inlineSizes.get(owner) ?? 0
    this.#cached.delete(owner)
    this.#inlineSizes.delete(owner)
    return content
  }
}
