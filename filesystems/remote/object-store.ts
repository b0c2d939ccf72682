import type { RemoteSettings } from './options.js'
import type { RangeBody } from './ranged-input.js'

/** One version of an object. */
export type ObjectVersion = { readonly path: string; readonly sizeBytes: number; readonly version: string }

export interface ObjectInfo extends ObjectVersion {
  readonly modifiedMs: number
  /** The token that it was published with. */
  readonly owner?: string | undefined
  /** An empty object that stands for a folder. */
  readonly isFolder?: boolean
}

export interface ListPage {
  /** `name` is what follows the folder. A shared prefix has no object, and ends with a slash. */
  readonly entries: readonly { readonly name: string; readonly object?: Omit<ObjectInfo, 'path'> }[]
  readonly cursor: string | undefined
}

export interface PageRequest {
  /** Ends with a slash. */
  readonly folder: string
  readonly namePrefix: string
  readonly recursive: boolean
  readonly limit?: number | undefined
  readonly cursor?: string | undefined
}

/** A hidden object that holds a stretch of an unpublished file. */
export type Piece = ObjectVersion & {
  readonly checksum: number
  /** How many merges it has been through. */
  readonly level?: number
  /** For a piece in a temporary location: an empty object at the scratch path, which shows that there is work to sweep. */
  readonly signpost?: string
}

/** What S3, GCS and Azure have in common. Methods take whole locations and retry by themselves, except `fetch`. */
export interface ObjectStore {
  head(path: string): Promise<ObjectInfo | undefined>
  listPage(request: PageRequest): Promise<ListPage>
  fetch(object: ObjectVersion, start: number, end: number, signal: AbortSignal): Promise<RangeBody>
  /** Create-only; gives the version. With an owner, the object is a finished file. */
  put(path: string, bytes: Uint8Array, owner?: string): Promise<string>
  delete(paths: readonly string[]): Promise<void>
  checksum(bytes: Uint8Array): number
}

export type UploadName = { readonly target: string; readonly id: string; readonly owner: string }

/** Builds an object from numbered parts that stay invisible until it is completed. */
export interface Multipart {
  readonly maxParts: number
  /** Of all parts but the last. Infinite if they must all have the same size. */
  readonly minPartBytes: number
  /** False if aborting one upload drops the parts of all uploads to that target. */
  readonly abortsSingly: boolean
  /** Gives the upload's ID. */
  begin(target: string, owner: string): Promise<string>
  /** Gives a receipt for `complete`. */
  putPart(upload: UploadName, number: number, bytes: Uint8Array): Promise<string>
  /** Create-only. False if a part is missing or has been replaced. */
  complete(upload: UploadName, receipts: readonly string[]): Promise<boolean>
  /** Fails with `STAGED_DATA_LOST` if the upload is gone. */
  check(upload: UploadName, receipts: readonly string[]): Promise<void>
  /** The IDs of the open uploads to this very target. */
  list(target: string): Promise<string[]>
  abort(target: string, id: string): Promise<void>
}

/** Builds an object from other objects, inside the store. */
export interface Composer {
  readonly maxFileBytes: number
  /** How many pieces like this one can become `path` in one step. */
  maxSources(piece: string, path: string): number
  /** Create-only. */
  compose(sources: readonly Piece[], path: string, owner?: string): Promise<string>
  /** The checksum of the sources, one after another. */
  combinedChecksum(sources: readonly Piece[]): number
  /** Where the pieces for this scratch path or folder lie. */
  stagingPath(path: string): string
}

/** A store, its settings, and the one way it has of building large objects. */
export type StoreContext = RemoteSettings & { readonly store: ObjectStore } & (
    | { readonly multipart: Multipart; readonly composer?: undefined }
    | { readonly composer: Composer; readonly multipart?: undefined }
  )
