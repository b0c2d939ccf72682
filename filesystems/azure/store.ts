import { createHash } from 'node:crypto'
import { crc32 } from 'node:zlib'
import type { BlobItem, BlobPrefix } from '@azure/storage-blob'
import { forEachConcurrently } from '../../src/base/concurrency.js'
import { isStorageError } from '../../src/base/errors.js'
import { fileChanged, ignoring, nameTaken, statedSize } from '../remote/failures.js'
import { hasEntries } from '../remote/object-reading.js'
import type { ListPage, ObjectInfo, ObjectStore, ObjectVersion, PageRequest } from '../remote/object-store.js'
import { extentOf, type RangeBody } from '../remote/ranged-input.js'
import type { AzureConnection } from './connection.js'

/** Metadata names are identifiers, so they have no hyphen. */
export const OWNER_METADATA = 'millraceowner'

const md5 = (bytes: Uint8Array): Buffer => createHash('md5').update(bytes).digest()

/** Gives the block's ID. That comes from the content, so another writer can replace a block only with the same bytes. */
export async function stageBlock(
  azure: AzureConnection,
  path: string,
  number: number,
  bytes: Uint8Array,
): Promise<string> {
  const transactionalContentMD5 = md5(bytes)
  const id = Buffer.concat([Uint8Array.of(number >>> 8, number & 255), transactionalContentMD5]).toString('base64')
  await azure.send(path, ({ blob, abortSignal }) =>
    blob.stageBlock(id, bytes, bytes.length, { transactionalContentMD5, abortSignal }),
  )
  return id
}

const unquote = (etag = ''): string => etag.replaceAll('"', '')

type Properties = { contentLength?: number; lastModified?: Date; etag?: string }

const describe = (
  path: string,
  properties: Properties,
  metadata: Record<string, string> = {},
): Omit<ObjectInfo, 'path'> => ({
  sizeBytes: statedSize(path, properties.contentLength),
  modifiedMs: properties.lastModified?.getTime() ?? 0,
  version: unquote(properties.etag),
  owner: metadata[OWNER_METADATA],
  // How an account with a hierarchical namespace shows its directories.
  isFolder: metadata.hdi_isfolder === 'true',
})

export class AzureStore implements ObjectStore {
  readonly #azure: AzureConnection

  constructor(azure: AzureConnection) {
    this.#azure = azure
  }

  async head(path: string): Promise<ObjectInfo | undefined> {
    const call = this.#azure.send(path, ({ blob, abortSignal }) => blob.getProperties({ abortSignal }))
    const found = await ignoring(['NOT_FOUND'], call)
    return found && { path, ...describe(path, found, found.metadata) }
  }

  listPage({ folder, namePrefix, recursive, limit = 1000, cursor }: PageRequest): Promise<ListPage> {
    return this.#azure.send(folder, async ({ container, key, abortSignal }) => {
      const options = { prefix: key + namePrefix, includeMetadata: true, abortSignal }
      const listing = recursive ? container.listBlobsFlat(options) : container.listBlobsByHierarchy('/', options)
      const page = (await listing.byPage({ continuationToken: cursor, maxPageSize: limit }).next()).value
      const { blobItems, blobPrefixes = [] } = page.segment as { blobItems: BlobItem[]; blobPrefixes?: BlobPrefix[] }
      const objects = blobItems.map(({ name, properties, metadata }) => ({
        name: name.slice(key.length),
        object: describe(folder + name.slice(key.length), properties, metadata),
      }))
      const prefixes = blobPrefixes.map(({ name }) => ({ name: name.slice(key.length) }))
      return { entries: [...objects, ...prefixes], cursor: page.continuationToken || undefined }
    })
  }

  async fetch({ path, version }: ObjectVersion, start: number, end: number, signal: AbortSignal): Promise<RangeBody> {
    const conditions = { ifMatch: `"${version}"` }
    const { contentRange, contentLength, readableStreamBody } = await this.#azure
      .sendOnce(path, signal, ({ blob, abortSignal }) =>
        blob.download(start, end - start, { conditions, abortSignal, maxRetryRequests: 0 }),
      )
      .catch((error: unknown) => Promise.reject(isStorageError(error, 'ALREADY_EXISTS') ? fileChanged(path) : error))
    return { ...extentOf(contentRange, contentLength), chunks: readableStreamBody as AsyncIterable<Uint8Array> }
  }

  async put(path: string, bytes: Uint8Array, owner?: string): Promise<string> {
    const options = {
      conditions: { ifNoneMatch: '*' },
      // The service checks the bytes against it.
      blobHTTPHeaders: { blobContentMD5: md5(bytes) },
      metadata: owner === undefined ? undefined : { [OWNER_METADATA]: owner },
    }
    const whole = this.#azure.send(path, ({ blob, abortSignal }) =>
      blob.upload(bytes, bytes.length, { ...options, abortSignal }),
    )
    const created = await ignoring(['ALREADY_EXISTS'], whole)
    if (created !== undefined) return unquote(created.etag)
    if ((await this.head(path)) !== undefined) throw nameTaken(path)
    // Azurite counts a dead writer's uncommitted blocks as a blob, except when a block list is committed.
    const ids = bytes.length === 0 ? [] : [await stageBlock(this.#azure, path, 1, bytes)]
    const { etag } = await this.#azure.send(path, ({ blob, abortSignal }) =>
      blob.commitBlockList(ids, { ...options, abortSignal }),
    )
    return unquote(etag)
  }

  delete(paths: readonly string[]): Promise<void> {
    return forEachConcurrently(paths, 16, (path) =>
      ignoring(
        ['NOT_FOUND'],
        this.#azure.send(path, ({ blob, abortSignal }) => blob.delete({ abortSignal })),
      ),
    )
  }

  /** With a hierarchical namespace, a directory outlives its files. The service refuses if it has gained one since. */
  async deleteEmptyFolder(folder: string): Promise<void> {
    if (!(await this.head(folder))?.isFolder || (await hasEntries(this, folder))) return
    await ignoring(['IO_ERROR'], this.delete([folder]))
  }

  checksum(bytes: Uint8Array): number {
    return crc32(bytes)
  }
}
