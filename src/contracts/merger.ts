import type { Schema } from '../records/schema.js'
import type { InputFile } from './file-system.js'

/**
 * What files must have in common to be merged, by a name that completes "it differs in its …". A value that is undefined
 * agrees with any other: a file without rows may have no codec.
 */
export type Traits = Readonly<Record<string, string | undefined>>

export type MetadataEntry = readonly [key: string, value: string]

/** What a file says beside its rows. */
export interface Inspection {
  /** All that the merged file can state only once, apart from the metadata and the codec. */
  readonly traits: Traits
  /** Without the parts that the merger adjusts itself. The values are only compared. */
  readonly metadata: readonly MetadataEntry[]
  /** Millrace wrote the metadata from an option of its sink, so it says nothing about this file's rows in particular. */
  readonly hasOwnMetadata?: boolean
  /** As the `compression` option spells it, if it can. */
  readonly codec: string | undefined
  /** How many entries the file adds to the footer of a merged one. */
  readonly footerEntries: number
  /**
   * Whether the format's writer would store the rows as this file does. That is `preferred` for Millrace's own files,
   * because it makes large blocks of small ones. If it is `possible`, it is done only to widen the schema.
   */
  readonly rewriting: 'preferred' | 'possible' | 'never'
}

/** The next bytes of a merged file, and the number of rows in them. */
export interface MergedPart {
  readonly bytes: readonly Uint8Array[]
  readonly rows: number
}

/** Merges finished files of one bulk format without interpreting their values, so that their types stay as stored. */
export interface Merger {
  /** Takes the schema that the file is read with. Throws `Unmergeable` for anything that it does not know how to keep. */
  inspect(file: InputFile, schema: Schema): Promise<Inspection>
  /** The files have passed `inspect`, and agree. Each is open only until the next is asked for. */
  merge(files: AsyncIterable<InputFile>, path: string): AsyncIterable<MergedPart>
}

/** Merging this file could change its meaning. The message is the reason, as in "it is encrypted". */
export class Unmergeable extends Error {}

/** Refuses a structure with a numbered field that is not listed, since that might point into the file or describe it. */
export function checkKnownFields(what: string, fields: Iterable<number>, known: readonly number[]): void {
  for (const field of fields)
    if (!known.includes(field)) throw new Unmergeable(`${what} has a field (${field}) that Millrace cannot keep`)
}
