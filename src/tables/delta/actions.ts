// The entries of a Delta log, as its protocol spells them. Members that are not named here are carried along.

import { asBuffer } from '../../records/byte-buffer.js'
import { isRow, parseJson, stringifyJson } from '../../records/json-text.js'
import { damagedTable } from '../errors.js'

type Texts = Readonly<Record<string, string | null>>

export interface Protocol {
  readonly minReaderVersion: number
  readonly minWriterVersion: number
  readonly readerFeatures?: readonly string[] | null | undefined
  readonly writerFeatures?: readonly string[] | null | undefined
}

export interface Metadata {
  readonly id: string
  readonly format: { readonly provider: string; readonly options?: Texts }
  readonly schemaString: string
  readonly partitionColumns: readonly string[]
  readonly configuration?: Texts | null
  readonly createdTime?: number
}

export interface VectorDescriptor {
  readonly storageType: string
  readonly pathOrInlineDv: string
  readonly offset?: number | null
  readonly sizeInBytes: number
  readonly cardinality: number
}

/** An `add` or a `remove`. */
export interface FileAction {
  /** A URI. */
  readonly path: string
  readonly partitionValues?: Texts | null | undefined
  readonly size?: number | undefined
  readonly dataChange: boolean
  readonly modificationTime?: number
  readonly stats?: string | null
  readonly deletionVector?: VectorDescriptor | null | undefined
  readonly deletionTimestamp?: number | null
  readonly extendedFileMetadata?: boolean
}

export interface Transaction {
  readonly appId: string
  readonly version: number | bigint
  readonly lastUpdated?: number | null
}

export interface Domain {
  readonly domain: string
  readonly configuration: string
  readonly removed: boolean
}

/** One of these is set. */
export interface Action {
  readonly protocol?: Protocol
  readonly metaData?: Metadata
  readonly add?: FileAction
  readonly remove?: FileAction
  readonly txn?: Transaction
  readonly domainMetadata?: Domain
  readonly sidecar?: { readonly path: string }
  readonly cdc?: { readonly path: string }
  readonly commitInfo?: { readonly inCommitTimestamp?: number | undefined; readonly [detail: string]: unknown }
}

export function decodeActions(path: string, bytes: Uint8Array): Action[] {
  const lines = asBuffer(bytes).toString().split('\n')
  const actions = lines.flatMap((line, index) => {
    try {
      // Only an application's version can be too large for a float.
      const action: unknown = line.trim() === '' ? [] : line.includes('"txn"') ? parseJson(line) : JSON.parse(line)
      if (isRow(action) || Array.isArray(action)) return action as Action
    } catch {}
    throw damagedTable(path, `line ${index + 1} of this entry of the table's log is damaged`)
  })
  if (actions.length > 0) return actions
  throw damagedTable(path, "this entry of the table's log is empty")
}

export function encodeActions(actions: readonly Action[]): Uint8Array {
  return Buffer.from(actions.map((action) => `${stringifyJson(action)}\n`).join(''))
}

/** Decodes a path once. One that is no valid URI was written as it is. */
export function decodePath(uri: string): string {
  try {
    return uri.includes('%') ? decodeURIComponent(uri) : uri
  } catch {
    return uri
  }
}

export function encodePath(relative: string): string {
  return encodeURIComponent(relative).replaceAll('%2F', '/').replaceAll('%3D', '=')
}

/** A file is known by its path together with its deletion vector. */
export function keyOfFile({ path, deletionVector: vector }: Pick<FileAction, 'path' | 'deletionVector'>): string {
  return vector
    ? `${decodePath(path)}\0${vector.storageType}${vector.pathOrInlineDv}@${vector.offset ?? ''}`
    : decodePath(path)
}
