// Reads manifest lists and manifests, with all that their entries inherit.

import type { FileSystem } from '../../contracts/file-system.js'
import type { Stored } from '../../records/scalars.js'
import type { Row } from '../../records/schema.js'
import { unsupported } from '../errors.js'
import type { Relocation } from '../paths.js'
import { typedValue, valueOfStored } from '../values.js'
import { readAvroFile } from './avro-files.js'
import type { Metrics } from './bounds.js'
import type { Long, Snapshot, TableMetadata } from './metadata.js'
import { type Level, levelsOf } from './specs.js'

export const Status = { existing: 0, added: 1, deleted: 2 } as const
export const Content = { data: 0, positions: 1, equality: 2 } as const

export interface PartitionSummary {
  readonly contains_null: boolean
  readonly contains_nan?: boolean | null
  readonly lower_bound?: Uint8Array | null | undefined
  readonly upper_bound?: Uint8Array | null | undefined
}

type Counts = Record<`${keyof typeof Status}_${'files' | 'rows'}_count`, number>

/** A row of a manifest list. */
export interface Manifest extends Readonly<Counts> {
  readonly manifest_path: string
  readonly manifest_length: number
  readonly partition_spec_id: number
  /** 0 for data files, and 1 for delete files. */
  readonly content: number
  readonly sequence_number: number
  readonly min_sequence_number: number
  readonly added_snapshot_id: Long
  readonly partitions?: readonly PartitionSummary[] | null | undefined
  readonly key_metadata?: Uint8Array | null
  readonly first_row_id?: Long | null | undefined
}

/** A data or delete file. Members that are not named here are carried along. */
export interface ContentFile extends Metrics {
  readonly content: number
  readonly file_path: string
  readonly file_format: string
  readonly record_count: number
  readonly file_size_in_bytes: number
  readonly key_metadata?: Uint8Array | null
  readonly equality_ids?: readonly number[] | null
  readonly referenced_data_file?: string | null
  readonly content_offset?: number | null
  readonly first_row_id?: Long | null | undefined
}

export interface Entry {
  readonly status: number
  /** These are null in an entry that is being added, which inherits them from the manifest list. */
  readonly snapshotId: Long | null
  readonly sequence: number | null
  readonly fileSequence: number | null
  /** As `readValue` gives them. */
  readonly partition: readonly unknown[]
  readonly file: ContentFile
}

export function countsOf(entries: readonly Entry[]): Counts {
  const counts = Object.entries(Status).flatMap(([name, status]) => {
    const own = entries.filter((entry) => entry.status === status)
    const rows = own.reduce((sum, { file }) => sum + Number(file.record_count), 0)
    return [
      [`${name}_files_count`, own.length],
      [`${name}_rows_count`, rows],
    ]
  })
  return Object.fromEntries(counts) as Counts
}

function partitionValue({ resultType }: Level, stored: unknown): unknown {
  if (stored === null || stored === undefined) return null
  return typeof stored === 'string'
    ? typedValue(resultType, stored)
    : valueOfStored(resultType, stored as Stored | boolean)
}

export interface TableFiles {
  readonly name: string
  readonly paths: Relocation
  readonly fileSystemOf: (path: string) => Promise<FileSystem>
}

const LISTS_KEPT = 4

export class ManifestReader {
  readonly #table: TableFiles
  /** By their file, which never changes. A commit needs the one before it. */
  readonly #lists = new Map<string, readonly Manifest[]>()

  constructor(table: TableFiles) {
    this.#table = table
  }

  remember(listFile: string, manifests: readonly Manifest[]): void {
    this.#lists.set(listFile, manifests)
    if (this.#lists.size > LISTS_KEPT) this.#lists.delete(this.#lists.keys().next().value!)
  }

  async listOf(metadata: TableMetadata, snapshot: Snapshot | undefined): Promise<readonly Manifest[]> {
    if (snapshot === undefined) return []
    const { 'manifest-list': listFile, manifests: paths = [] } = snapshot
    const known = this.#lists.get(listFile ?? '')
    if (known !== undefined) return known
    const rows = listFile ? (await this.#read(listFile)).rows : paths.map((path): Row => ({ manifest_path: path }))
    const manifests: Manifest[] = []
    for (const row of rows) manifests.push(await this.#completed(metadata, snapshot, row))
    if (listFile) this.remember(listFile, manifests)
    return manifests
  }

  async entriesOf(metadata: TableMetadata, manifest: Manifest): Promise<Entry[]> {
    const { name } = this.#table
    if (manifest.key_metadata?.length) throw unsupported(name, 'encryption', 'read')
    const levels = levelsOf(name, metadata, manifest.partition_spec_id)
    let nextRowId = manifest.first_row_id ?? undefined
    return (await this.#read(manifest.manifest_path)).rows.map((row): Entry => {
      const { partition, ...rest } = row.data_file as Row
      let file = { content: Content.data, ...rest } as unknown as ContentFile
      const [status, stored] = [row.status as number, Object.values(partition ?? {})]
      if (nextRowId !== undefined && status !== Status.deleted && (file.first_row_id ?? null) === null) {
        file = { ...file, first_row_id: nextRowId }
        nextRowId = BigInt(nextRowId) + BigInt(file.record_count)
      }
      const inherited = status === Status.added || manifest.sequence_number === 0 ? manifest.sequence_number : null
      return {
        status,
        snapshotId: (row.snapshot_id as Long | null) ?? manifest.added_snapshot_id,
        sequence: (row.sequence_number as number | null) ?? manifest.sequence_number,
        fileSequence: (row.file_sequence_number as number | null) ?? inherited,
        partition: levels.map((level, index) => partitionValue(level, stored[index])),
        file,
      }
    })
  }

  /** Version 1 may leave out nearly all of a row, and some writers give the counts other names. */
  async #completed(metadata: TableMetadata, snapshot: Snapshot, row: Row): Promise<Manifest> {
    const given = Object.entries(row).flatMap(([name, value]) =>
      value === null ? [] : [[name.replace('_data_files', '_files'), value]],
    )
    const defaults = {
      content: 0,
      sequence_number: 0,
      min_sequence_number: 0,
      added_snapshot_id: snapshot['snapshot-id'],
    }
    let manifest = { ...defaults, ...Object.fromEntries(given) } as Manifest
    if (Object.keys(countsOf([])).every((name) => name in manifest)) return manifest
    if (manifest.partition_spec_id === undefined) {
      const { metadata: header, sizeBytes } = await this.#read(manifest.manifest_path)
      manifest = {
        ...manifest,
        manifest_length: sizeBytes,
        partition_spec_id: Number(header.get('partition-spec-id') ?? 0),
      }
    }
    return { ...manifest, ...countsOf(await this.entriesOf(metadata, manifest)) }
  }

  async #read(recorded: string): ReturnType<typeof readAvroFile> {
    const path = this.#table.paths.actual(recorded)
    return readAvroFile(await this.#table.fileSystemOf(path), path)
  }
}
