import { forEachConcurrently } from '../base/concurrency.js'
import { FencedError } from '../base/errors.js'
import type { Json } from '../base/json.js'
import { joinPath } from '../base/paths.js'
import type { FileSystem } from '../contracts/file-system.js'
import { createOwn, decodeStateFile, encodeStateFile, readIfPresent } from './state-file.js'

const MIN_BLOB_LENGTH = 16_384
const BLOB_NAME = /^_(\d+)-[\da-f]+-\d+\.blob$/

/**
 * The long strings of one log entry, by content, with the names of the files that hold them. A string that the previous
 * entry had is not written again, which keeps checkpoints small when most of the state is unchanged.
 */
export type Blobs = ReadonlyMap<string, string>

/** The epoch that wrote a blob, or undefined for any other file. */
export function blobEpoch(name: string): number | undefined {
  const match = BLOB_NAME.exec(name)
  return match === null ? undefined : Number(match[1])
}

/** Writes the new long strings of `value`, and returns its JSON with references in their place. */
export async function storeBlobs(
  fileSystem: FileSystem,
  folder: string,
  value: Json,
  previous: Blobs,
  newName: () => string,
): Promise<{ readonly json: string; readonly blobs: Blobs }> {
  const blobs = new Map<string, string>()
  // A replacer makes stringifying several times slower, and most state has no use for one.
  const plain = previous.size === 0 ? JSON.stringify(value) : undefined
  if (plain !== undefined && plain.length < MIN_BLOB_LENGTH) return { json: plain, blobs }
  const json = JSON.stringify(value, (_key, item: unknown) => {
    if (typeof item !== 'string' || item.length < MIN_BLOB_LENGTH || !item.isWellFormed()) return item
    if (!blobs.has(item)) blobs.set(item, previous.get(item) ?? `_${newName()}.blob`)
    return { $blob: blobs.get(item) }
  })
  await forEachConcurrently(blobs, 4, async ([text, name]) => {
    if (previous.has(text)) return
    if (!(await createOwn(fileSystem, joinPath(folder, name), encodeStateFile(text)))) throw new FencedError(folder)
  })
  return { json, blobs }
}

/** The reverse of `storeBlobs`. Returns the path of a blob that is missing instead, if there is one. */
export async function loadBlobs(
  fileSystem: FileSystem,
  folder: string,
  json: string,
): Promise<{ readonly value: Json; readonly blobs: Blobs } | { readonly missing: string }> {
  const texts = new Map<string, string>()
  for (const [, name] of json.matchAll(/\{"\$blob":"(_[\da-f-]+\.blob)"\}/g)) {
    const path = joinPath(folder, name!)
    const bytes = await readIfPresent(fileSystem, path)
    if (bytes === undefined) return { missing: path }
    texts.set(name!, decodeStateFile(path, bytes))
  }
  const revive = (_key: string, item: unknown): unknown =>
    texts.get((item as { $blob?: string } | null)?.$blob ?? '') ?? item
  const value = JSON.parse(json, texts.size === 0 ? undefined : revive) as Json
  return { value, blobs: new Map(Array.from(texts, ([name, text]) => [text, name])) }
}
