import type { BlobServiceClient, BlockBlobUploadOptions as Options } from '@azure/storage-blob'
import { AzureBlocks } from '../../../../filesystems/azure/blocks.js'
import { AzureConnection } from '../../../../filesystems/azure/connection.js'
import { AzureStore } from '../../../../filesystems/azure/store.js'
import type { StoreContext } from '../../../../filesystems/remote/object-store.js'
import type { RemoteSettings } from '../../../../filesystems/remote/options.js'
import { rangeHeader } from '../../../../filesystems/remote/ranged-input.js'
import { type Bucket, type Requester, readRange, type StoredObject } from './bucket.js'

function refuse(code: string, statusCode: number): never {
  throw Object.assign(new Error(code), { code, statusCode })
}

function describe({ bytes, generation, created, metadata }: StoredObject): object {
  return { contentLength: bytes.length, etag: `"${generation}"`, lastModified: created, metadata }
}

/** Writing or deleting a blob drops its whole pool of uncommitted blocks. */
function blobClient(bucket: Bucket, request: Requester, key: string): object {
  const { objects, uploads: pools } = bucket
  const find = (): StoredObject => objects.get(key) ?? refuse('BlobNotFound', 404)
  const blocks = (): Map<string, Uint8Array> => pools.get(key)?.parts ?? new Map()
  const put = (chunks: () => Uint8Array[], { conditions, metadata }: Options): object => {
    if (conditions?.ifNoneMatch && objects.has(key)) refuse('BlobAlreadyExists', 409)
    const created = bucket.put(key, chunks(), metadata)
    pools.delete(key)
    return describe(created)
  }
  const blockOf = (id: string): Uint8Array => blocks().get(id) ?? refuse('InvalidBlockList', 400)
  return {
    getProperties: () => request('stat', key, () => describe(find())),
    download: (start: number, count: number, { conditions }: Options) =>
      request('read', key, (fault) => {
        if (conditions?.ifMatch && conditions.ifMatch !== `"${find().generation}"`) refuse('ConditionNotMet', 412)
        const { contentRange, body } = readRange(find(), rangeHeader(start, start + count), fault)
        return { contentRange, readableStreamBody: body }
      }),
    upload: (bytes: Uint8Array, _length: number, options: Options) =>
      request('create', key, () => put(() => [bytes], options)),
    stageBlock: (id: string, bytes: Uint8Array) =>
      request('write', key, () => pools.set(key, { key, parts: blocks().set(id, Buffer.from(bytes)) })),
    commitBlockList: (ids: string[], options: Options) =>
      request('commit', key, () => put(() => ids.map(blockOf), options)),
    getBlockList: () =>
      request('list', key, () => ({ uncommittedBlocks: Array.from(blocks().keys(), (name) => ({ name })) })),
    delete: ({ conditions }: Options) =>
      request(conditions ? 'abort' : 'delete', key, () => {
        if (conditions?.ifUnmodifiedSince && objects.has(key)) refuse('ConditionNotMet', 412)
        pools.delete(key)
        objects.delete(key)
      }),
  }
}

/** Millrace's Azure code, with a container in memory in place of the SDK's client. */
export function connect(bucket: Bucket, request: Requester, settings: RemoteSettings): StoreContext {
  const listing = (prefix: string, isRecursive: boolean): object => ({
    async *byPage({
      continuationToken: after,
      maxPageSize: limit,
    }: {
      continuationToken?: string
      maxPageSize: number
    }) {
      const page = await request('list', prefix, () => bucket.list(prefix, { isRecursive, limit, after }))
      const blobItems = page.objects.map((object) => ({ name: object.key, properties: describe(object) }))
      const blobPrefixes = page.prefixes.map((name) => ({ name }))
      yield { segment: { blobItems, blobPrefixes }, continuationToken: page.next }
    },
  })
  const container = {
    getBlockBlobClient: (key: string) => blobClient(bucket, request, key),
    listBlobsFlat: ({ prefix }: { prefix: string }) => listing(prefix, true),
    listBlobsByHierarchy: (_delimiter: string, { prefix }: { prefix: string }) => listing(prefix, false),
  }
  const client = { getContainerClient: () => container } as unknown as BlobServiceClient
  const azure = new AzureConnection({ client, anonymous: true }, settings.retry)
  return { ...settings, store: new AzureStore(azure), multipart: new AzureBlocks(azure) }
}
