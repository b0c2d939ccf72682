import type { IncomingMessage } from 'node:http'
import { GcsComposer } from '../../../../filesystems/gcs/composer.js'
import { GcsConnection, type GcsRequest } from '../../../../filesystems/gcs/connection.js'
import { crc32c } from '../../../../filesystems/gcs/crc32c.js'
import { GcsStore, newObject, type ObjectResource } from '../../../../filesystems/gcs/store.js'
import { nameTaken, notFound } from '../../../../filesystems/remote/failures.js'
import type { StoreContext } from '../../../../filesystems/remote/object-store.js'
import type { RemoteSettings } from '../../../../filesystems/remote/options.js'
import { BUCKET, type Bucket, bodyOf, type Requester, readRange, type StoredObject } from './bucket.js'

type Composition = { destination: ObjectResource; sourceObjects: Partial<ObjectResource>[] }

function describe({ key: name, bytes, generation, created, metadata }: StoredObject): ObjectResource {
  const checksum = newObject(crc32c(bytes), undefined).crc32c
  return { name, size: `${bytes.length}`, generation, timeCreated: created.toISOString(), crc32c: checksum, metadata }
}

const respond = (body: AsyncIterable<Uint8Array>, headers = {}): IncomingMessage =>
  Object.assign(body, { headers, resume() {} }) as unknown as IncomingMessage

/** The part of the JSON API that Millrace uses. */
function serve(bucket: Bucket, request: Requester, path: string, sent: GcsRequest): Promise<IncomingMessage> {
  const { method, resource, query = {}, headers, body = [] } = sent
  const key = path.slice(`gs://${BUCKET}/`.length)
  const answer = (name: string, result: () => unknown): Promise<IncomingMessage> =>
    request(name, key, () => respond(bodyOf(Buffer.from(JSON.stringify(result())))))
  const find = ({ name = key, generation }: Partial<ObjectResource> = {}): StoredObject => {
    const object = bucket.objects.get(name)
    if (object === undefined || (generation ?? object.generation) !== object.generation) throw notFound(path)
    return object
  }
  const checkCondition = (): void => {
    const generation = bucket.objects.get(key)?.generation ?? '0'
    if (String(query.ifGenerationMatch ?? generation) !== generation) throw nameTaken(path)
  }
  const put = (chunks: Uint8Array[], { metadata }: ObjectResource): ObjectResource => {
    checkCondition()
    return describe(bucket.put(key, chunks, metadata))
  }

  if (method === 'DELETE') return answer('delete', () => bucket.objects.delete(find().key))
  if (query.uploadType) return answer('create', () => put([body[1]!], JSON.parse(/^\{.*/m.exec(`${body[0]}`)![0])))
  if (resource.endsWith('/compose')) {
    const { destination, sourceObjects } = JSON.parse(`${body[0]}`) as Composition
    const chunks = (): Uint8Array[] => sourceObjects.map((source) => find(source).bytes)
    return answer('commit', () => put(chunks(), destination))
  }
  if (query.alt === 'media') {
    return request('read', key, (fault) => {
      const { contentRange, body } = readRange(find(), headers!.range!, fault)
      checkCondition()
      return respond(body, { 'content-range': contentRange })
    })
  }
  if (query.prefix === undefined) return answer('stat', () => describe(find()))
  return answer('list', () => {
    const page = { isRecursive: !query.delimiter, limit: Number(query.maxResults), after: `${query.pageToken ?? ''}` }
    const { objects, prefixes, next } = bucket.list(`${query.prefix}`, page)
    return { items: objects.map(describe), prefixes, nextPageToken: next }
  })
}

/** Millrace's GCS code, with a bucket in memory in place of HTTP. */
export function connect(bucket: Bucket, request: Requester, settings: RemoteSettings, seed: number): StoreContext {
  const gcs = new GcsConnection({ anonymous: true }, settings.retry)
  gcs.sendOnce = (path, sent) => serve(bucket, request, path, sent)
  const composer = new GcsComposer(gcs, seed % 3 === 0 ? `gs://${BUCKET}/temporary` : undefined)
  // So few that the pieces of a tiny file have to be merged.
  composer.maxSources = () => 3
  return { ...settings, store: new GcsStore(gcs), composer }
}
