import type { Clock } from '../../../base/clock.js'
import type { Fault } from '../../faults/plan.js'

export const BUCKET = 'simulation'
/** Of a recursive listing. That of one folder has too few entries to be paged by a real store. */
const PAGE_SIZE = 8

export type Metadata = Readonly<Record<string, string>> | undefined

export interface StoredObject {
  readonly key: string
  readonly bytes: Uint8Array
  readonly generation: string
  readonly created: Date
  readonly metadata: Metadata
}

/** Makes one request a step of the simulation. `serve` is what the store does, unless a fault comes first. */
export type Requester = <Result>(name: string, key: string, serve: (fault?: Fault) => Result) => Promise<Result>

/** What the three kinds of object store have in common, in memory. */
export class Bucket {
  readonly objects = new Map<string, StoredObject>()
  /** Multipart uploads by their ID, or pools of uncommitted blocks by their key. */
  readonly uploads = new Map<string, { key: string; metadata?: Metadata; parts: Map<string, Uint8Array> }>()
  /** The key of an object that was written over, which every request should rule out by a condition. */
  overwrittenKey: string | undefined
  readonly #clock: Clock
  #idCount = 0

  constructor(clock: Clock) {
    this.#clock = clock
  }

  newId(): string {
    return String(++this.#idCount)
  }

  put(key: string, chunks: readonly Uint8Array[], metadata: Metadata): StoredObject {
    if (this.objects.has(key)) this.overwrittenKey = key
    const [bytes, created] = [Buffer.concat(chunks), new Date(this.#clock.now())]
    this.objects.set(key, { key, bytes, generation: this.newId(), created, metadata })
    return this.objects.get(key)!
  }

  /** One page, and the name after which the next begins. */
  list(
    prefix: string,
    { isRecursive, limit = Infinity, after = '' }: { isRecursive: boolean; limit?: number; after?: string },
  ): { objects: StoredObject[]; prefixes: string[]; next: string | undefined } {
    const names = new Set<string>()
    for (const key of this.objects.keys()) {
      const slash = isRecursive ? -1 : key.indexOf('/', prefix.length)
      if (key.startsWith(prefix) && key > after) names.add(slash < 0 ? key : key.slice(0, slash + 1))
    }
    const page = [...names].sort().slice(0, isRecursive ? Math.min(limit, PAGE_SIZE) : limit)
    return {
      objects: page.flatMap((name) => this.objects.get(name) ?? []),
      prefixes: page.filter((name) => name.endsWith('/')),
      next: page.length < names.size ? page.at(-1) : undefined,
    }
  }
}

/** The answer to a request for a range, which is given as in an HTTP header. */
export function readRange(
  { bytes }: StoredObject,
  range: string,
  fault: Fault | undefined,
): { contentRange: string; body: AsyncIterable<Uint8Array> } {
  const [start = 0, last = 0] = range.match(/\d+/g)!.map(Number)
  const end = fault === 'short-read' ? (start + last) >> 1 : last + 1
  return { contentRange: `bytes ${start}-${last}/${bytes.length}`, body: bodyOf(bytes.subarray(start, end)) }
}

export async function* bodyOf(bytes: Uint8Array): AsyncIterable<Uint8Array> {
  yield bytes
}
