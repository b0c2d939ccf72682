import type { IncomingHttpHeaders } from 'node:http'
import { forEachConcurrently } from '../../src/base/concurrency.js'
import { isStorageError } from '../../src/base/errors.js'
import { randomId } from '../../src/base/random.js'
import { fileChanged, ignoring, missingBucket, reencoded, statedSize, storageError } from '../remote/failures.js'
import { splitLocation } from '../remote/location.js'
import type { ListPage, ObjectInfo, ObjectStore, ObjectVersion, PageRequest } from '../remote/object-store.js'
import { extentOf, type RangeBody, rangeHeader } from '../remote/ranged-input.js'
import { bucketResource, type GcsConnection, objectResource } from './connection.js'
import { crc32c } from './crc32c.js'

const OWNER_METADATA = 'millrace-owner'

export interface ObjectResource {
  readonly name: string
  readonly size?: string
  readonly generation: string
  readonly timeCreated: string
  readonly crc32c?: string
  readonly metadata?: Readonly<Record<string, string>>
}

type NewObject = { readonly contentType: string; readonly crc32c: string; readonly metadata?: Record<string, string> }

/** The service refuses to create the object if its bytes have another checksum. */
export function newObject(checksum: number, owner: string | undefined): NewObject {
  const bytes = Buffer.alloc(4)
  bytes.writeUInt32BE(checksum)
  const metadata = owner === undefined ? undefined : { [OWNER_METADATA]: owner }
  return { contentType: 'application/octet-stream', crc32c: bytes.toString('base64'), metadata }
}

/** The generation of an object that was just created, if the store reports the checksum that we expect. */
export function checkedGeneration(path: string, created: ObjectResource, expected: NewObject): string {
  if (created.crc32c === expected.crc32c) return created.generation
  const problem = 'the stored bytes do not have the CRC32C of those that were written'
  throw storageError('IO_ERROR', path, problem, 'Delete this object, then run again')
}

// Emulators leave out a size of zero, which the checksum of no bytes then vouches for.
const EMPTY_CRC32C = 'AAAAAA=='

const describe = (path: string, object: ObjectResource): Omit<ObjectInfo, 'path'> => ({
  sizeBytes: statedSize(path, object.size ?? (object.crc32c === EMPTY_CRC32C ? 0 : undefined)),
  // `updated` also moves when only metadata changes.
  modifiedMs: Date.parse(object.timeCreated),
  version: object.generation,
  owner: object.metadata?.[OWNER_METADATA],
})

function isAsStored(headers: IncomingHttpHeaders): boolean {
  const stored = headers['x-goog-stored-content-encoding']
  return stored === undefined || (stored === 'gzip') === (headers['content-encoding'] === 'gzip')
}

/** Where a request names no existing object, only the bucket can be what is not found. */
const blameBucket =
  (path: string) =>
  (error: unknown): never => {
    throw isStorageError(error, 'NOT_FOUND') ? missingBucket(path, 'bucket') : error
  }

export class GcsStore implements ObjectStore {
  readonly #gcs: GcsConnection

  constructor(gcs: GcsConnection) {
    this.#gcs = gcs
  }

  async head(path: string): Promise<ObjectInfo | undefined> {
    const request = { method: 'GET', resource: `storage/v1/${objectResource(path)}` }
    const object = await ignoring(['NOT_FOUND'], this.#gcs.call<ObjectResource>(path, request))
    return object && { path, ...describe(path, object) }
  }

  async listPage({ folder, namePrefix, recursive, limit, cursor }: PageRequest): Promise<ListPage> {
    const { key } = splitLocation(folder)
    const query = {
      prefix: key + namePrefix,
      delimiter: recursive ? undefined : '/',
      maxResults: limit ?? 1000,
      pageToken: cursor,
      fields: 'nextPageToken,prefixes,items(name,size,crc32c,generation,timeCreated)',
    }
    type Page = { items?: ObjectResource[]; prefixes?: string[]; nextPageToken?: string }
    const page = await this.#gcs
      .call<Page>(folder, { method: 'GET', resource: `storage/v1/${bucketResource(folder)}`, query })
      .catch(blameBucket(folder))
    const objects = (page.items ?? []).map((item) => {
      const name = item.name.slice(key.length)
      return { name, object: describe(folder + name, item) }
    })
    const prefixes = (page.prefixes ?? []).map((prefix) => ({ name: prefix.slice(key.length) }))
    return { entries: [...objects, ...prefixes], cursor: page.nextPageToken || undefined }
  }

  async fetch(object: ObjectVersion, start: number, end: number, signal: AbortSignal): Promise<RangeBody> {
    const { path, version } = object
    const [resource, query] = [`storage/v1/${objectResource(path)}`, { alt: 'media', ifGenerationMatch: version }]
    // Unless gzip is accepted, an object with `Content-Encoding: gzip` comes inflated and whole. If it is accepted,
    // another object may be compressed on its way.
    for (const encoding of ['gzip', 'identity']) {
      const headers = { range: rangeHeader(start, end), 'accept-encoding': encoding }
      const response = await this.#gcs
        .sendOnce(path, { method: 'GET', resource, query, headers }, signal)
        .catch((error: unknown) => Promise.reject(isStorageError(error, 'ALREADY_EXISTS') ? fileChanged(path) : error))
      const isSameVersion = (response.headers['x-goog-generation'] ?? version) === version
      if (isSameVersion && isAsStored(response.headers))
        return { ...extentOf(response.headers['content-range']), chunks: response }
      response.destroy()
      if (!isSameVersion) throw fileChanged(path)
    }
    throw reencoded(path)
  }

  async put(path: string, bytes: Uint8Array, owner?: string): Promise<string> {
    const { key: name } = splitLocation(path)
    const object = newObject(crc32c(bytes), owner)
    const boundary = randomId() + randomId()
    const opening = (type: string): string => `--${boundary}\r\nContent-Type: ${type}\r\n\r\n`
    const head = `${opening('application/json')}${JSON.stringify({ name, ...object })}\r\n${opening(object.contentType)}`
    const request = {
      method: 'POST',
      resource: `upload/storage/v1/${bucketResource(path)}`,
      query: { uploadType: 'multipart', name, ifGenerationMatch: 0 },
      headers: { 'content-type': `multipart/related; boundary=${boundary}` },
      body: [Buffer.from(head), bytes, Buffer.from(`\r\n--${boundary}--`)],
    }
    return checkedGeneration(path, await this.#gcs.call<ObjectResource>(path, request).catch(blameBucket(path)), object)
  }

  delete(paths: readonly string[]): Promise<void> {
    return forEachConcurrently(paths, 16, (path) =>
      ignoring(
        ['NOT_FOUND'],
        this.#gcs.call(path, { method: 'DELETE', resource: `storage/v1/${objectResource(path)}` }),
      ),
    )
  }

  checksum(bytes: Uint8Array): number {
    return crc32c(bytes)
  }
}
