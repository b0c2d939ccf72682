import { crc32 } from 'node:zlib'
import { GetObjectCommand, HeadObjectCommand, ListObjectsV2Command, PutObjectCommand } from '@aws-sdk/client-s3'
import { baseName, parentOf } from '../../src/base/paths.js'
import { fileChanged, ignoring, nameTaken, reencoded, statedSize } from '../remote/failures.js'
import type { ListPage, ObjectInfo, ObjectStore, ObjectVersion, PageRequest } from '../remote/object-store.js'
import { extentOf, type RangeBody, rangeHeader } from '../remote/ranged-input.js'
import { crc32Header, type S3Connection } from './connection.js'
import { BatchedDeletes } from './deletes.js'
import { statusOf } from './errors.js'
import { OWNER_METADATA, objectParameters } from './options.js'

const unquote = (etag = ''): string => etag.replaceAll('"', '')

/** A weak ETag marks an answer that was inflated or compressed on its way, and so does not describe the stored bytes. */
const isWeak = (etag: string | undefined): boolean => etag?.startsWith('W/') === true

function acceptGzip(command: GetObjectCommand): void {
  command.middlewareStack.add(
    (next) => (args) => {
      ;(args.request as { headers: Record<string, string> }).headers['accept-encoding'] = 'gzip'
      return next(args)
    },
    // After signing, because proxies rewrite this header.
    { step: 'deserialize' },
  )
}

export class S3Store implements ObjectStore {
  readonly #s3: S3Connection
  readonly #deletes: BatchedDeletes

  constructor(s3: S3Connection) {
    this.#s3 = s3
    this.#deletes = new BatchedDeletes(s3)
  }

  async head(path: string): Promise<ObjectInfo | undefined> {
    const call = this.#s3.send(path, (client, address, options) => client.send(new HeadObjectCommand(address), options))
    const found = await ignoring(['NOT_FOUND'], call)
    if (found === undefined) return undefined
    const owner = found.Metadata?.[OWNER_METADATA]
    if (found.ContentLength === undefined || isWeak(found.ETag)) return { ...(await this.#listed(path)), path, owner }
    const modifiedMs = found.LastModified?.getTime() ?? 0
    return { path, sizeBytes: found.ContentLength, modifiedMs, version: unquote(found.ETag), owner }
  }

  /** A listing always describes an object as it is stored. */
  async #listed(path: string): Promise<Omit<ObjectInfo, 'path'>> {
    const name = baseName(path)
    const { entries } = await this.listPage({ folder: `${parentOf(path)}/`, namePrefix: name, recursive: false })
    const object = entries.find((entry) => entry.name === name)?.object
    if (object === undefined) throw reencoded(path)
    return object
  }

  listPage({ folder, namePrefix, recursive, limit, cursor }: PageRequest): Promise<ListPage> {
    return this.#s3.send(folder, async (client, { Bucket, Key }, options) => {
      const command = new ListObjectsV2Command({
        Bucket,
        Prefix: Key + namePrefix,
        Delimiter: recursive ? undefined : '/',
        MaxKeys: limit,
        ContinuationToken: cursor,
        // XML cannot carry every character of a key.
        EncodingType: 'url',
      })
      const page = await client.send(command, options)
      const nameOf = (key = ''): string =>
        (page.EncodingType === 'url' ? decodeURIComponent(key.replaceAll('+', ' ')) : key).slice(Key.length)
      const objects = (page.Contents ?? []).map(({ Key: key, Size, LastModified, ETag }) => ({
        name: nameOf(key),
        object: {
          sizeBytes: statedSize(folder + nameOf(key), Size),
          modifiedMs: LastModified?.getTime() ?? 0,
          version: unquote(ETag),
        },
      }))
      const prefixes = (page.CommonPrefixes ?? []).map(({ Prefix }) => ({ name: nameOf(Prefix) }))
      return { entries: [...objects, ...prefixes], cursor: page.IsTruncated ? page.NextContinuationToken : undefined }
    })
  }

  fetch({ path, version }: ObjectVersion, start: number, end: number, signal: AbortSignal): Promise<RangeBody> {
    return this.#s3.sendOnce(path, signal, async (client, address, options) => {
      // R2 inflates an object with `Content-Encoding: gzip` unless gzip is accepted. If it always were, a proxy might
      // compress the others.
      for (const acceptsGzip of [false, true]) {
        const command = new GetObjectCommand({ ...address, Range: rangeHeader(start, end), IfMatch: `"${version}"` })
        if (acceptsGzip) acceptGzip(command)
        const { Body, ContentRange, ContentLength, ETag } = await client
          .send(command, options)
          .catch((error: unknown) => {
            throw statusOf(error) === 412 || statusOf(error) === 416 ? fileChanged(path) : error
          })
        const chunks = Body as NodeJS.ReadableStream & AsyncIterable<Uint8Array> & { destroy(): void }
        if (ETag === undefined || unquote(ETag) === version) return { ...extentOf(ContentRange, ContentLength), chunks }
        chunks.destroy()
        if (!isWeak(ETag)) throw fileChanged(path)
      }
      throw reencoded(path)
    })
  }

  async put(path: string, bytes: Uint8Array, owner?: string): Promise<string> {
    const parameters = {
      ...objectParameters(this.#s3.options, owner),
      Body: bytes,
      IfNoneMatch: '*',
      ChecksumCRC32: (await this.#s3.usesChecksums()) ? crc32Header(bytes) : undefined,
    }
    const { ETag } = await this.#s3.send(path, (client, address, options) =>
      client.send(new PutObjectCommand({ ...address, ...parameters }), options).catch((error: unknown) => {
        throw statusOf(error) === 412 ? nameTaken(path) : error
      }),
    )
    return unquote(ETag)
  }

  delete(paths: readonly string[]): Promise<void> {
    return this.#deletes.delete(paths)
  }

  checksum(bytes: Uint8Array): number {
    return crc32(bytes)
  }
}
