import { forEachConcurrently } from '../../src/base/concurrency.js'
import { baseName, parentOf } from '../../src/base/paths.js'
import type { InputFile } from '../../src/contracts/file-system.js'
import { ignoring, stagedDataLost } from './failures.js'
import { sizeOf } from './object-handle.js'
import { hasEntries, openObject } from './object-reading.js'
import type { Piece, StoreContext } from './object-store.js'
import { type RangeBody, RangedInput } from './ranged-input.js'

export const PIECE_SUFFIX = '.piece'
export const SIGNPOST_SUFFIX = '.signpost'
/** The most that GCS composes at once. */
const FAN_IN = 32

/** Reads the pieces, one after another, into the start of `into`, and checks them. */
export async function loadPieces(
  context: StoreContext,
  target: string,
  pieces: readonly Piece[],
  into: Buffer = Buffer.allocUnsafeSlow(sizeOf(pieces)),
): Promise<Buffer> {
  await forEachConcurrently(pieces.entries(), 4, async ([index, piece]) => {
    const bytes = await ignoring(['NOT_FOUND', 'FILE_CHANGED'], openObject(context, piece).read(0, piece.sizeBytes))
    if (bytes === undefined || context.store.checksum(bytes) !== piece.checksum) throw stagedDataLost(target)
    into.set(bytes, sizeOf(pieces.slice(0, index)))
  })
  return into
}

/** The pieces as one file. */
export function openPieces({ store, retry }: StoreContext, target: string, pieces: readonly Piece[]): InputFile {
  // An answer may stop at the end of a piece, and the rest is then asked for.
  const fetch = async (start: number, end: number, signal: AbortSignal): Promise<RangeBody> => {
    let [index, offset] = [0, 0]
    while (offset + pieces[index]!.sizeBytes <= start) offset += pieces[index++]!.sizeBytes
    const piece = pieces[index]!
    const { offsetBytes, chunks } = await store.fetch(
      piece,
      start - offset,
      Math.min(end - offset, piece.sizeBytes),
      signal,
    )
    return { offsetBytes: offset + offsetBytes, chunks }
  }
  return new RangedInput({ path: target, sizeBytes: sizeOf(pieces), fetch }, retry)
}

/** Deletes these pieces, and then each signpost that has no piece left to point to. */
export async function deletePieces({ store }: StoreContext, pieces: readonly Piece[]): Promise<void> {
  await store.delete(pieces.map(({ path }) => path))
  for (const [signpost, { path }] of new Map(pieces.map((piece) => [piece.signpost, piece]))) {
    if (signpost === undefined) continue
    const prefix = `${baseName(signpost).slice(0, -SIGNPOST_SUFFIX.length)}.`
    if (!(await hasEntries(store, parentOf(path), prefix))) await store.delete([signpost])
  }
}

/** The pieces that one stream stores. */
export class PieceStore {
  readonly #context: StoreContext
  readonly #target: string
  readonly #prefix: string
  readonly #inNoHandle = new Set<string>()
  readonly #signpost: string | undefined
  #signposted: Promise<unknown> | undefined
  #count = 0

  constructor(context: StoreContext, target: string, scratch: string) {
    this.#context = context
    this.#target = target
    this.#prefix = context.composer?.stagingPath(scratch) ?? scratch
    this.#signpost = this.#prefix === scratch ? undefined : scratch + SIGNPOST_SUFFIX
  }

  save(bytes: Uint8Array): Promise<Piece> {
    const { store } = this.#context
    return this.#create({ sizeBytes: bytes.length, checksum: store.checksum(bytes) }, (path) => store.put(path, bytes))
  }

  /** A handle now names all pieces so far, so only `release` may delete them. */
  handOut(): void {
    this.#inNoHandle.clear()
  }

  /** These bytes are now stored elsewhere. */
  async supersede(pieces: readonly Piece[]): Promise<void> {
    await this.#context.store.delete(pieces.map(({ path }) => path).filter((path) => this.#inNoHandle.delete(path)))
  }

  /**
   * Keeps the list short by merging as a tree, which copies each byte once per level. Upper levels wait for twice as
   * many pieces, so that a file of about a thousand needs only one.
   */
  async mergeLevels(pieces: Piece[]): Promise<void> {
    for (let level = 0; ; level++) {
      const isOnLevel = (piece: Piece): boolean => (piece.level ?? 0) === level
      if (pieces.filter(isOnLevel).length <= (level === 0 ? FAN_IN : 2 * FAN_IN)) return
      await this.#merge(pieces, pieces.findIndex(isOnLevel), FAN_IN)
    }
  }

  /** Merges the smallest neighbours until at most `limit` pieces are left. */
  async mergeDownTo(pieces: Piece[], limit: number): Promise<void> {
    while (pieces.length > limit) {
      const count = Math.min(FAN_IN, pieces.length - limit + 1)
      const sizes = pieces.slice(count - 1).map((_, start) => sizeOf(pieces.slice(start, start + count)))
      await this.#merge(pieces, sizes.indexOf(Math.min(...sizes)), count)
    }
  }

  async #merge(pieces: Piece[], start: number, count: number): Promise<void> {
    const { composer, budget } = this.#context
    const sources = pieces.slice(start, start + count)
    const sizeBytes = sizeOf(sources)
    const merged = composer
      ? await this.#create({ sizeBytes, checksum: composer.combinedChecksum(sources) }, (path) =>
          composer.compose(sources, path),
        )
      : await budget.run(sizeBytes, async () => this.save(await loadPieces(this.#context, this.#target, sources)))
    pieces.splice(start, count, { ...merged, level: (sources[0]!.level ?? 0) + 1 })
    await this.supersede(sources)
  }

  async #create(content: Omit<Piece, 'path' | 'version'>, create: (path: string) => Promise<string>): Promise<Piece> {
    const path = `${this.#prefix}.${this.#count++}${PIECE_SUFFIX}`
    const signpost = this.#signpost
    if (signpost !== undefined) {
      this.#signposted ??= ignoring(['ALREADY_EXISTS'], this.#context.store.put(signpost, new Uint8Array(0)))
      await this.#signposted
    }
    // No one else uses this name, so what is there comes from a try whose answer was lost.
    const version =
      (await ignoring(['ALREADY_EXISTS'], create(path))) ?? (await this.#context.store.head(path))?.version
    if (version === undefined) throw stagedDataLost(this.#target)
    this.#inNoHandle.add(path)
    return { path, version, ...content, ...(signpost && { signpost }) }
  }
}
