// Finds the live data files of a snapshot, and the delete files that apply to each.

import { forEachConcurrently } from '../../base/concurrency.js'
import type { ColumnRange } from '../../contracts/format.js'
import { asBuffer } from '../../records/byte-buffer.js'
import { type Field, findField, type Schema } from '../../records/schema.js'
import { unsupported } from '../errors.js'
import type { Deletes, FileRead, PartitionValues, RangeFilter, TableFile } from '../table.js'
import { textOf } from '../values.js'
import { Content, type Entry, type Manifest, type ManifestReader, Status, type TableFiles } from './manifests.js'
import type { IcebergField, TableMetadata } from './metadata.js'
import { rangeOfFile, rangeOfManifest } from './ranges.js'
import { typeOf } from './schema.js'
import { type Level, levelsOf, trailInAnySchema } from './specs.js'

const MANIFESTS_AT_ONCE = 8
const DELETED_PATH_ID = 2147483546

export interface ScanContext {
  readonly table: TableFiles
  readonly manifests: ManifestReader
  readonly metadata: TableMetadata
  readonly schema: Schema
}

/** An entry, and the manifest that it is in. */
export interface Listed {
  readonly entry: Entry
  readonly manifest: Manifest
  readonly levels: readonly Level[]
}

function keyFields(table: string, [field, ...below]: readonly IcebergField[]): Field {
  const { id, name, type } = field!
  const own =
    below.length === 0 ? typeOf(table, type, name) : { kind: 'struct' as const, fields: [keyFields(table, below)] }
  return { name: String(id), id, type: own, nullable: true }
}

export class IcebergFile implements TableFile {
  readonly listed: Listed
  readonly deleteFiles: readonly Listed[]
  readonly path: string
  readonly sizeBytes: number
  readonly #context: ScanContext

  constructor(context: ScanContext, listed: Listed, deleteFiles: readonly Listed[]) {
    this.listed = listed
    this.deleteFiles = deleteFiles
    this.path = context.table.paths.actual(listed.entry.file.file_path)
    this.sizeBytes = Number(listed.entry.file.file_size_in_bytes)
    this.#context = context
  }

  get partition(): PartitionValues | undefined {
    const { manifest, entry } = this.listed
    return manifest.partition_spec_id === this.#context.metadata['default-spec-id']
      ? entry.partition.map(textOf)
      : undefined
  }

  get read(): FileRead {
    const { entry, levels } = this.listed
    if (entry.file.key_metadata?.length) throw unsupported(this.#context.table.name, 'encryption', 'read')
    const constants = levels.flatMap(({ source }, index) =>
      source.transform === 'identity' ? [[source.id, textOf(entry.partition[index])]] : [],
    )
    const deletes = this.deleteFiles.map(({ entry: deleting }) => this.#deletesOf(deleting))
    return { format: entry.file.file_format.toLowerCase(), constants: Object.fromEntries(constants), deletes }
  }

  rangeOf(column: string): ColumnRange | undefined {
    const [field, { entry, levels }] = [findField(this.#context.schema, column), this.listed]
    return field && rangeOfFile(field, levels, entry.partition, entry.file)
  }

  #deletesOf({ file }: Entry): Deletes {
    const { table, metadata } = this.#context
    const [path, format] = [table.paths.actual(file.file_path), file.file_format.toLowerCase()]
    if (format === 'puffin') return { kind: 'vector', path, offset: Number(file.content_offset) }
    if (file.content === Content.positions)
      return { kind: 'positions', path, format, target: this.listed.entry.file.file_path }
    const keys = file.equality_ids!.map((id) => keyFields(table.name, trailInAnySchema(table.name, metadata, id)))
    return { kind: 'equality', path, format, keys }
  }
}

function partitionKeyOf({ manifest, entry }: Listed): string {
  return JSON.stringify([manifest.partition_spec_id, entry.partition.map(textOf)])
}

/** The one data file that a position delete file is for, if its entry tells. */
function targetOf({ file }: Entry): string | undefined {
  const [lower, upper] = [file.lower_bounds, file.upper_bounds].map(
    (bounds) => bounds?.find(({ key }) => key === DELETED_PATH_ID)?.value,
  )
  const isSingle = file.content === Content.positions && lower && upper && Buffer.compare(lower, upper) === 0
  return file.referenced_data_file ?? (isSingle ? asBuffer(lower).toString() : undefined)
}

/** Gives the delete files that apply to a data file. */
function indexDeletes(deleteFiles: readonly Listed[]): (data: Listed) => Listed[] {
  const scopes = new Map<string, Listed[]>()
  for (const listed of deleteFiles) {
    const { entry, levels } = listed
    const isGlobal =
      entry.file.content === Content.equality && levels.every(({ source }) => source.transform === 'void')
    const scope = isGlobal ? '' : (targetOf(entry) ?? partitionKeyOf(listed))
    if (!scopes.get(scope)?.push(listed)) scopes.set(scope, [listed])
  }
  const isVector = ({ entry }: Listed): boolean => entry.file.file_format.toLowerCase() === 'puffin'
  return (data) => {
    if (scopes.size === 0) return []
    const { sequence, file } = data.entry
    // An equality delete spares the rows of its own commit, which are the new versions.
    const applying = ['', partitionKeyOf(data), file.file_path]
      .flatMap((scope) => scopes.get(scope) ?? [])
      .filter(({ entry }) =>
        entry.file.content === Content.equality ? sequence! < entry.sequence! : sequence! <= entry.sequence!,
      )
    // A vector holds all earlier position deletes.
    return applying.some(isVector)
      ? applying.filter((each) => isVector(each) || each.entry.file.content === Content.equality)
      : applying
  }
}

export async function scanFiles(
  context: ScanContext,
  manifests: readonly Manifest[],
  {
    filter,
    isWanted,
  }: { readonly filter?: RangeFilter | undefined; readonly isWanted?: (entry: Entry) => boolean } = {},
): Promise<IcebergFile[]> {
  const { table, metadata, schema } = context
  const read = async <Item>(content: number, toItems: (listed: Listed) => Item[]): Promise<Item[]> => {
    const lists: Item[][] = []
    const chosen = manifests.filter(
      (each) => each.content === content && each.added_files_count + each.existing_files_count > 0,
    )
    await forEachConcurrently(chosen.entries(), MANIFESTS_AT_ONCE, async ([index, manifest]) => {
      const levels = levelsOf(table.name, metadata, manifest.partition_spec_id)
      const rangeOf = (column: string): ColumnRange | undefined => {
        const field = findField(schema, column)
        return field && rangeOfManifest(field, levels, manifest.partitions)
      }
      const entries =
        content === 0 && filter?.(rangeOf) === false ? [] : await context.manifests.entriesOf(metadata, manifest)
      lists[index] = entries.flatMap((entry) =>
        entry.status === Status.deleted ? [] : toItems({ entry, manifest, levels }),
      )
    })
    return lists.flat()
  }
  const deletesOf = indexDeletes(await read(1, (listed) => [listed]))
  return read(0, (listed) => {
    const file = new IcebergFile(context, listed, deletesOf(listed))
    return isWanted?.(listed.entry) === false || filter?.((column) => file.rangeOf(column)) === false ? [] : [file]
  })
}
