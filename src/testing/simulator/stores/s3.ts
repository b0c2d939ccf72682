import { crc32 } from 'node:zlib'
import type * as sdk from '@aws-sdk/client-s3'
import type { StoreContext } from '../../../../filesystems/remote/object-store.js'
import type { RemoteSettings } from '../../../../filesystems/remote/options.js'
import { S3Connection } from '../../../../filesystems/s3/connection.js'
import { S3Multipart } from '../../../../filesystems/s3/multipart.js'
import { S3Store } from '../../../../filesystems/s3/store.js'
import type { Fault } from '../../faults/plan.js'
import { type Bucket, type Metadata, type Requester, readRange, type StoredObject } from './bucket.js'

/** The parameters of all commands. */
type Input = { Key: string; UploadId: string; Body: Uint8Array } & sdk.ListObjectsV2Request &
  sdk.GetObjectRequest &
  sdk.PutObjectRequest &
  sdk.UploadPartRequest &
  sdk.CompleteMultipartUploadRequest &
  sdk.DeleteObjectsRequest

/** What each command is called in a timeline, and what the store does for it. */
type Commands = Record<string, readonly [operation: string, serve: (input: Input, fault?: Fault) => object]>

function refuse(name: string, httpStatusCode: number): never {
  throw Object.assign(new Error(name), { name, $metadata: { httpStatusCode } })
}

const etagOf = (bytes: Uint8Array): string => `"${crc32(bytes)}-${bytes.length}"`

function describe({ key, bytes, created, metadata }: StoredObject): object {
  const sizes = { Size: bytes.length, ContentLength: bytes.length }
  return { Key: key, ...sizes, LastModified: created, ETag: etagOf(bytes), Metadata: metadata }
}

function commandsOn(bucket: Bucket): Commands {
  const { objects, uploads } = bucket
  const objectAt = ({ Key }: Input): StoredObject => objects.get(Key) ?? refuse('NoSuchKey', 404)
  const partsOf = ({ UploadId }: Input): Map<string, Uint8Array> =>
    uploads.get(UploadId)?.parts ?? refuse('NoSuchUpload', 404)
  const put = ({ Key, IfNoneMatch }: Input, chunks: Uint8Array[], metadata: Metadata): object =>
    IfNoneMatch && objects.has(Key) ? refuse('PreconditionFailed', 412) : describe(bucket.put(Key, chunks, metadata))

  function list({ Prefix = '', Delimiter, MaxKeys: limit, ContinuationToken: after }: Input): object {
    const { objects, prefixes, next } = bucket.list(Prefix, { isRecursive: !Delimiter, limit, after })
    const CommonPrefixes = prefixes.map((Prefix) => ({ Prefix }))
    return { Contents: objects.map(describe), CommonPrefixes, IsTruncated: Boolean(next), NextContinuationToken: next }
  }
  function get(input: Input, fault?: Fault): object {
    if (input.IfMatch && input.IfMatch !== etagOf(objectAt(input).bytes)) refuse('PreconditionFailed', 412)
    const { contentRange, body } = readRange(objectAt(input), input.Range!, fault)
    return { ContentRange: contentRange, Body: body }
  }
  function begin({ Key, Metadata }: Input): object {
    const UploadId = bucket.newId()
    uploads.set(UploadId, { key: Key, metadata: Metadata, parts: new Map() })
    return { UploadId }
  }
  function putPart(input: Input): object {
    partsOf(input).set(String(input.PartNumber), Buffer.from(input.Body))
    return { ETag: etagOf(input.Body) }
  }
  function complete(input: Input): object {
    const chunks = input.MultipartUpload!.Parts!.map(({ PartNumber, ETag }) => {
      const part = partsOf(input).get(String(PartNumber))
      return part && etagOf(part) === ETag ? part : refuse('InvalidPart', 400)
    })
    const created = put(input, chunks, uploads.get(input.UploadId)!.metadata)
    uploads.delete(input.UploadId)
    return created
  }
  const remove = (from: Map<string, unknown>, names: readonly (string | undefined)[]): object => ({
    Deleted: names.filter((name) => from.delete(name!)),
  })
  const open = (): object[] => Array.from(uploads, ([UploadId, { key }]) => ({ UploadId, Key: key }))
  return {
    HeadObject: ['stat', (input) => describe(objectAt(input))],
    ListObjectsV2: ['list', list],
    GetObject: ['read', get],
    PutObject: ['create', (input) => put(input, [input.Body], input.Metadata)],
    DeleteObject: ['delete', ({ Key }) => remove(objects, [Key])],
    DeleteObjects: [
      'delete',
      ({ Delete }) =>
        remove(
          objects,
          Delete!.Objects!.map(({ Key }) => Key),
        ),
    ],
    CreateMultipartUpload: ['begin', begin],
    UploadPart: ['write', putPart],
    CompleteMultipartUpload: ['commit', complete],
    AbortMultipartUpload: ['abort', ({ UploadId }) => remove(uploads, [UploadId])],
    ListParts: ['list', (input) => ({ Parts: Array.from(partsOf(input).keys(), (n) => ({ PartNumber: Number(n) })) })],
    ListMultipartUploads: ['list', () => ({ Uploads: open() })],
  }
}

/** Millrace's S3 code, with a bucket in memory in place of the SDK's client. */
export function connect(bucket: Bucket, request: Requester, settings: RemoteSettings): StoreContext {
  const commands = commandsOn(bucket)
  function send({ constructor: { name }, input }: { input: Input }): Promise<object> {
    const [operation, serve] = commands[name.replace(/Command$/, '')]!
    const key = input.Key ?? input.Prefix ?? input.Delete!.Objects![0]!.Key
    return request(operation, key, (fault) => serve(input, fault))
  }
  const s3 = new S3Connection({ client: { send } as unknown as sdk.S3Client, checksums: false }, settings.retry)
  const multipart = Object.assign(new S3Multipart(s3), { minPartBytes: settings.partBytes / 2 })
  return { ...settings, store: new S3Store(s3), multipart }
}
