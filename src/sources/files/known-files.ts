import { deflateSync, inflateSync } from 'node:zlib'
import { baseName, parentOf } from '../../base/paths.js'

/** Lines of `[path, note]`, deflated and in Base64 unless they are few. Later segments override earlier ones, and a null note forgets the path. */
export type KnownSegment = { readonly count: number; readonly data: string }

type Entry = readonly [path: string, note: string | null]

// Merging two segments holds both in memory, so those this large are left alone until most of them is dead.
const MAX_MERGED_COUNT = 100_000

const MIN_COMPRESSED_LENGTH = 1000

function encode(entries: readonly Entry[]): KnownSegment {
  const text = entries.map((entry) => JSON.stringify(entry)).join('\n')
  return {
    count: entries.length,
    data: text.length < MIN_COMPRESSED_LENGTH ? text : deflateSync(text, { level: 4 }).toString('base64'),
  }
}

function decode({ data }: KnownSegment): Entry[] {
  const text = data.startsWith('[') ? data : inflateSync(Buffer.from(data, 'base64')).toString()
  return JSON.parse(`[${text.replaceAll('\n', ',')}]`) as Entry[]
}

/** A substring keeps its whole parent alive, which a million names cannot afford. */
function detached(text: string): string {
  return JSON.parse(JSON.stringify(text)) as string
}

/**
 * The files that have been read, each with a note on its version. Its snapshot is a list of segments that never change,
 * so a state store writes only the newest; they are merged like a binary counter.
 */
export class KnownFiles {
  readonly #folders = new Map<string, Map<string, string>>()
  readonly #changes = new Map<string, string | null>()
  #segments: KnownSegment[]
  #size = 0

  constructor(segments: readonly KnownSegment[] = []) {
    this.#segments = [...segments]
    for (const segment of segments) for (const [path, note] of decode(segment)) this.#apply(path, note)
  }

  get size(): number {
    return this.#size
  }

  get(path: string): string | undefined {
    return this.#size === 0 ? undefined : this.#folders.get(parentOf(path))?.get(baseName(path))
  }

  /** Null forgets the file. */
  set(path: string, note: string | null): void {
    this.#apply(path, note)
    this.#changes.set(path, note)
    if (this.#changes.size >= MAX_MERGED_COUNT) this.snapshot()
  }

  *entries(): Iterable<readonly [path: string, note: string]> {
    for (const [folder, names] of this.#folders)
      for (const [name, note] of names) yield [`${folder.replace(/^\/$/, '')}/${name}`, note]
  }

  snapshot(): KnownSegment[] {
    const segments = this.#segments
    if (this.#changes.size > 0) segments.push(encode([...this.#changes]))
    this.#changes.clear()
    const storedCount = segments.reduce((sum, { count }) => sum + count, 0)
    if (storedCount > this.#size * 2 + 100) return this.#rewrite()
    for (let [older, newer] = segments.slice(-2); newer !== undefined; [older, newer] = segments.slice(-2)) {
      if (older!.count > newer.count * 2 || older!.count + newer.count > MAX_MERGED_COUNT) break
      segments.splice(-2, 2, encode([...new Map([...decode(older!), ...decode(newer)])]))
    }
    return [...segments]
  }

  #rewrite(): KnownSegment[] {
    this.#segments = []
    const entries: Entry[] = []
    for (const entry of this.entries())
      if (entries.push(entry) === MAX_MERGED_COUNT) this.#segments.push(encode(entries.splice(0)))
    if (entries.length > 0) this.#segments.push(encode(entries))
    return [...this.#segments]
  }

  #apply(path: string, note: string | null): void {
    const folder = parentOf(path)
    const names = this.#folders.get(folder) ?? new Map<string, string>()
    this.#size -= names.size
    if (note === null) names.delete(baseName(path))
    else names.set(detached(baseName(path)), note)
    this.#size += names.size
    if (names.size === 0) this.#folders.delete(folder)
    else if (!this.#folders.has(folder)) this.#folders.set(folder, names)
  }
}
