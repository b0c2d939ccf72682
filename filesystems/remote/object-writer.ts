import { forEachConcurrently } from '../../src/base/concurrency.js'
import { isStorageError } from '../../src/base/errors.js'
import type {
  FileHandle,
  FileStatus,
  InputFile,
  RecoverableStream,
  RecoverableWriter,
} from '../../src/contracts/file-system.js'
import { fileInMemory } from '../../src/io/files.js'
import { ignoring, nameTaken, stagedDataLost } from './failures.js'
import { type ObjectHandle, parseHandle, piecesOf, sizeOf } from './object-handle.js'
import { listObjects, openObject } from './object-reading.js'
import type { Multipart, StoreContext, UploadName } from './object-store.js'
import { ObjectStream, SHORT_PART_SHARE } from './object-stream.js'
import { deletePieces, loadPieces, openPieces, PIECE_SUFFIX, SIGNPOST_SUFFIX } from './pieces.js'
import { SmallFiles } from './small-files.js'
import { claimPath, dropUpload, MARKER_SUFFIX } from './uploads.js'

/** A predecessor replaces each part once, and stops at its next checkpoint. */
const MOST_COMPLETIONS = 8

const uploadName = ({ target, upload, owner }: ObjectHandle): UploadName => ({ target, id: upload!.id, owner })

const objectsOf = (handle: ObjectHandle): string[] => [
  ...piecesOf(handle).flatMap(({ path, signpost }) => (signpost ? [path, signpost] : [path])),
  ...(handle.upload ? [handle.upload.scratch + MARKER_SUFFIX] : []),
]

/** Publishes with a create-only request, and knows its own objects by a token in their metadata. */
export class ObjectWriter implements RecoverableWriter {
  readonly canResume = true
  readonly maxFileBytes: number
  readonly #context: StoreContext
  readonly #smallFiles: SmallFiles

  constructor(context: StoreContext) {
    this.#context = context
    this.#smallFiles = new SmallFiles(context.largestInlineBytes)
    const { multipart, composer, partBytes } = context
    this.maxFileBytes = multipart ? multipart.maxParts * (1 - SHORT_PART_SHARE) * partBytes : composer.maxFileBytes
  }

  async open(target: string, scratch: string): Promise<RecoverableStream> {
    return new ObjectStream(this.#context, this.#smallFiles, target, scratch)
  }

  async recover(fileHandle: FileHandle, scratch: string): Promise<RecoverableStream> {
    const handle = parseHandle(fileHandle)
    const { store, multipart } = this.#context
    if (handle.upload) await multipart?.check(uploadName(handle), handle.parts ?? [])
    await forEachConcurrently(piecesOf(handle), 8, async ({ path, version }) => {
      if ((await store.head(path))?.version !== version) throw stagedDataLost(handle.target)
    })
    return new ObjectStream(this.#context, this.#smallFiles, handle.target, scratch, handle)
  }

  async commit(fileHandle: FileHandle): Promise<void> {
    const handle = parseHandle(fileHandle)
    const { target, upload } = handle
    const { store, multipart } = this.#context
    try {
      await this.#publish(handle)
    } catch (error) {
      // An earlier try, or another process, may have published the file and removed what was staged.
      if (!isStorageError(error, 'ALREADY_EXISTS', 'STAGED_DATA_LOST')) throw error
      const found = await store.head(target)
      if (found === undefined) throw error
      if (found.owner !== handle.owner || found.sizeBytes !== handle.sizeBytes) throw nameTaken(target)
    }
    await deletePieces(this.#context, piecesOf(handle))
    if (!upload || !multipart) return
    for (const id of await multipart.list(target)) await multipart.abort(target, id)
    // The marker goes last: it is how a sweep finds the claim.
    for (const path of [claimPath(target, upload.scratch), upload.scratch + MARKER_SUFFIX]) await store.delete([path])
  }

  /** The parts of an upload cannot be read before it is completed, which would publish it. */
  async openStaged(fileHandle: FileHandle): Promise<InputFile | undefined> {
    const handle = parseHandle(fileHandle)
    if (handle.inline !== undefined) return fileInMemory(handle.target, Buffer.from(handle.inline, 'base64'))
    return handle.upload ? undefined : openPieces(this.#context, handle.target, piecesOf(handle))
  }

  async release(obsolete: FileHandle, successor?: FileHandle): Promise<void> {
    const handle = parseHandle(obsolete)
    const { multipart } = this.#context
    const needed = new Set(successor && piecesOf(parseHandle(successor)).map(({ path }) => path))
    await deletePieces(
      this.#context,
      piecesOf(handle).filter(({ path }) => !needed.has(path)),
    )
    if (successor?.owner !== handle.owner) this.#smallFiles.take(handle.owner)
    if (successor !== undefined) return
    if (handle.upload && multipart) await dropUpload(this.#context, multipart, handle.target, handle.upload.scratch)
  }

  async sweep(
    folder: string,
    keep: readonly FileHandle[],
    options: { readonly dryRun?: boolean } = {},
  ): Promise<string[]> {
    const { store, multipart, composer } = this.#context
    const needed = new Set(keep.flatMap((handle) => objectsOf(parseHandle(handle))))
    const found: FileStatus[] = []
    for (const place of new Set([folder, composer?.stagingPath(folder) ?? folder]))
      for await (const file of listObjects(store, place)) if (!needed.has(file.path)) found.push(file)
    const [pieces = [], signposts = [], markers = []] = [PIECE_SUFFIX, SIGNPOST_SUFFIX, MARKER_SUFFIX].map((suffix) =>
      found.filter(({ kind, path }) => kind === 'file' && path.endsWith(suffix)),
    )
    if (!options.dryRun) {
      for (const files of [pieces, signposts]) await store.delete(files.map(({ path }) => path))
      if (multipart) await forEachConcurrently(markers, 8, (marker) => this.#dropMarkedUpload(multipart, marker))
    }
    return [...pieces, ...signposts, ...markers].map(({ path }) => path)
  }

  async #dropMarkedUpload(multipart: Multipart, marker: FileStatus): Promise<void> {
    const target = await ignoring(['NOT_FOUND'], openObject(this.#context, marker).read(0, marker.sizeBytes))
    const scratch = marker.path.slice(0, -MARKER_SUFFIX.length)
    if (target !== undefined) await dropUpload(this.#context, multipart, Buffer.from(target).toString(), scratch)
  }

  async #publish(handle: ObjectHandle): Promise<unknown> {
    const { store, multipart, composer, budget } = this.#context
    const { target, owner, inline } = handle
    const cached = this.#smallFiles.take(owner)
    const content = inline === undefined ? cached : Buffer.from(inline, 'base64')
    if (content !== undefined) return store.put(target, content, owner)
    if (composer) return composer.compose(piecesOf(handle), target, owner)
    if (handle.upload) return this.#complete(multipart, handle)
    // Not a copy inside the store: several stores that speak S3 ignore the create-only condition on a copy.
    return budget.run(handle.sizeBytes, async () =>
      store.put(target, await loadPieces(this.#context, target, piecesOf(handle)), owner),
    )
  }

  async #complete(multipart: Multipart, handle: ObjectHandle): Promise<void> {
    const { target, parts = [], blocks = [], tail } = handle
    const upload = uploadName(handle)
    const unsent = [...blocks.map((block) => [block]), ...(tail ? [tail] : [])]
    const receipts = [...parts]
    for (let round = 0; round < (unsent.length > 0 ? MOST_COMPLETIONS : 1); round++) {
      await forEachConcurrently(unsent.entries(), 4, ([index, pieces]) =>
        this.#context.budget.run(2 * sizeOf(pieces), async () => {
          const bytes = await loadPieces(this.#context, target, pieces)
          receipts[parts.length + index] = await multipart.putPart(upload, parts.length + index + 1, bytes)
        }),
      )
      if (await multipart.complete(upload, receipts)) return
    }
    throw stagedDataLost(target, 'parts of its upload are missing or were replaced')
  }
}
