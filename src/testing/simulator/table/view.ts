// A table as another engine sees it. The readers share no code with the tables that they check.

import { parquetMetadata, parquetReadObjects, parquetSchema } from 'hyparquet'
import type { Row } from '../../../records/schema.js'
import { Violation } from '../world.js'

export interface ListedFile {
  readonly path: string
  readonly sizeBytes: number
  readonly rows: number
  readonly partition: readonly string[]
}

export interface ViewedColumn {
  readonly name: string
  /** What files know it by: its field id, or else its name there. */
  readonly key: number | string
  readonly type: unknown
}

export interface TableView {
  /** Of the Delta version, or of Iceberg's metadata file. */
  readonly number: number
  readonly columns: readonly ViewedColumn[]
  readonly files: readonly ListedFile[]
  readonly markers: ReadonlyMap<string, number>
  /** How many snapshots Iceberg keeps. */
  readonly snapshots: number
  /** The paths of all files that this version, and the older ones that it offers, cannot do without. */
  readonly needed: readonly string[]
}

/** Gives the newest version, and the very same object for as long as that stays the newest. */
export type ViewReader = () => Promise<TableView | undefined>

export const textOf = (bytes: Uint8Array): string => Buffer.from(bytes).toString()

export function missing(path: string): never {
  throw new Violation(`the table cannot be read without ${path.replace(/.*?\/out\//, '')}, which is missing`)
}

/** The rows, and the names of the columns by their field ids. */
export async function decodeParquet(
  path: string,
  bytes: Uint8Array,
): Promise<{ rows: Row[]; names: Map<unknown, string> }> {
  try {
    const file = new Uint8Array(bytes).buffer
    const metadata = parquetMetadata(file)
    const names = new Map(parquetSchema(metadata).children.map(({ element }) => [element.field_id, element.name]))
    return { rows: await parquetReadObjects({ file, metadata }), names }
  } catch (error) {
    throw new Violation(`${path} is in the table but not whole: ${error}`)
  }
}
