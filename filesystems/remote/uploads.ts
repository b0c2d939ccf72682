// A store lists open uploads by target alone, and an upload's ID can be lost with the answer that carried it.
// So before a stream begins one, it leaves a marker at its scratch path, by which a sweep finds the target, and a claim
// beside the target, by which a sweep sees that another stream is writing there too. Whoever removes the last claim, or
// publishes the file, aborts all uploads that remain.

import { baseName, joinPath, parentOf } from '../../src/base/paths.js'
import { randomId } from '../../src/base/random.js'
import { ignoring } from './failures.js'
import { tokenOf, type Upload } from './object-handle.js'
import { listObjects } from './object-reading.js'
import type { Multipart, ObjectStore, StoreContext } from './object-store.js'

export const MARKER_SUFFIX = '.upload'
export const WARNING_SUFFIX = '.warning.claim'

const claimPrefix = (target: string): string => `.${tokenOf(baseName(target))}.`

export const claimPath = (target: string, scratch: string): string =>
  joinPath(parentOf(target), `${claimPrefix(target)}${tokenOf(scratch)}.claim`)

async function claimsOn(store: ObjectStore, target: string): Promise<string[]> {
  const paths: string[] = []
  for await (const { path } of listObjects(store, parentOf(target), { prefix: claimPrefix(target) })) paths.push(path)
  return paths
}

const touch = (store: ObjectStore, path: string, text = ''): Promise<unknown> =>
  ignoring(['ALREADY_EXISTS'], store.put(path, Buffer.from(text)))

/** Parts of an upload that is `isAtRisk` could be dropped by a sweep that is already under way. */
export async function beginUpload(
  store: ObjectStore,
  multipart: Multipart,
  target: string,
  scratch: string,
): Promise<{ readonly upload: Upload; readonly isAtRisk: boolean }> {
  const claim = claimPath(target, scratch)
  await touch(store, scratch + MARKER_SUFFIX, target)
  await touch(store, claim)
  const isAtRisk = !multipart.abortsSingly && (await claimsOn(store, target)).some((path) => path !== claim)
  const id = await multipart.begin(target, tokenOf(scratch))
  // A successor may have swept the marker while this process stalled, and without it nobody would find the upload.
  if ((await store.head(scratch + MARKER_SUFFIX)) === undefined) await touch(store, scratch + MARKER_SUFFIX, target)
  return { upload: { id, scratch }, isAtRisk }
}

async function withdrawClaim(
  { store, random }: StoreContext,
  multipart: Multipart,
  target: string,
  scratch: string,
): Promise<void> {
  await store.delete([claimPath(target, scratch)])
  // In this order, every upload that is listed had its claim written before the claims are listed.
  const ids = await multipart.list(target)
  if (ids.length > 0) {
    // Where an abort would also hit an upload begun later, a claim of our own warns that upload's stream.
    const warnings = multipart.abortsSingly
      ? []
      : [joinPath(parentOf(target), claimPrefix(target) + randomId(random) + WARNING_SUFFIX)]
    try {
      for (const warning of warnings) await touch(store, warning)
      // Another clean-up's warning is no obstacle, or each of two would leave the upload to the other.
      const isUnclaimed = (await claimsOn(store, target)).every((path) => path.endsWith(WARNING_SUFFIX))
      if (isUnclaimed) for (const id of ids) await multipart.abort(target, id)
    } finally {
      await store.delete(warnings)
    }
  }
}

/** Gives up whatever upload the stream with this scratch path began. */
export async function dropUpload(
  context: StoreContext,
  multipart: Multipart,
  target: string,
  scratch: string,
): Promise<void> {
  await withdrawClaim(context, multipart, target, scratch)
  await context.store.delete([scratch + MARKER_SUFFIX])
  // A stale stream may have begun its upload meanwhile, and still have found its marker.
  if (await context.store.head(claimPath(target, scratch))) await withdrawClaim(context, multipart, target, scratch)
}
