import { isStorageError } from '../../src/base/errors.js'
import { joinPath } from '../../src/base/paths.js'
import { GiB } from '../../src/base/units.js'
import { stagedDataLost } from '../remote/failures.js'
import { splitLocation } from '../remote/location.js'
import type { Composer, Piece } from '../remote/object-store.js'
import { type GcsConnection, type GcsRequest, objectResource } from './connection.js'
import { combineCrc32c } from './crc32c.js'
import { checkedGeneration, newObject, type ObjectResource } from './store.js'

const MOST_SOURCES = 32

const shareBucket = (a: string, b: string): boolean => splitLocation(a).authority === splitLocation(b).authority

const postJson = (resource: string, query: GcsRequest['query'], body: object): GcsRequest => ({
  method: 'POST',
  resource: `storage/v1/${resource}`,
  query: { ...query, ifGenerationMatch: 0 },
  headers: { 'content-type': 'application/json' },
  body: [Buffer.from(JSON.stringify(body))],
})

export class GcsComposer implements Composer {
  readonly maxFileBytes = 5 * 1024 * GiB
  readonly #gcs: GcsConnection
  readonly #temporaryLocation: string | undefined

  constructor(gcs: GcsConnection, temporaryLocation: string | undefined) {
    this.#gcs = gcs
    this.#temporaryLocation = temporaryLocation
  }

  stagingPath(path: string): string {
    if (this.#temporaryLocation === undefined) return path
    const { authority, key } = splitLocation(path)
    return joinPath(this.#temporaryLocation, authority, key)
  }

  /** Across buckets there is only copying. */
  maxSources(piece: string, path: string): number {
    return shareBucket(piece, path) ? MOST_SOURCES : 1
  }

  combinedChecksum(sources: readonly Piece[]): number {
    return sources.reduce((sum, { checksum, sizeBytes }) => combineCrc32c(sum, checksum, sizeBytes), 0)
  }

  async compose(sources: readonly Piece[], path: string, owner?: string): Promise<string> {
    const destination = newObject(this.combinedChecksum(sources), owner)
    const [first] = sources
    try {
      if (sources.length === 1 && !shareBucket(first!.path, path))
        return checkedGeneration(path, await this.#rewrite(first!, path, destination), destination)
      const sourceObjects = sources.map((piece) => ({ name: splitLocation(piece.path).key, generation: piece.version }))
      const request = postJson(`${objectResource(path)}/compose`, {}, { destination, sourceObjects })
      return checkedGeneration(path, await this.#gcs.call<ObjectResource>(path, request), destination)
    } catch (error) {
      throw isStorageError(error, 'NOT_FOUND') ? stagedDataLost(path) : error
    }
  }

  async #rewrite(source: Piece, path: string, destination: object): Promise<ObjectResource> {
    const resource = `${objectResource(source.path)}/rewriteTo/${objectResource(path)}`
    for (let rewriteToken: string | undefined; ; ) {
      const request = postJson(resource, { sourceGeneration: source.version, rewriteToken }, destination)
      const progress = await this.#gcs.call<{ rewriteToken?: string; resource?: ObjectResource }>(path, request)
      if (progress.resource !== undefined) return progress.resource
      rewriteToken = progress.rewriteToken
    }
  }
}
