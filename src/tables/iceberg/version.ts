import { joinPath } from '../../base/paths.js'
import { parseJson } from '../../records/json-text.js'
import { damagedTable, unsupported } from '../errors.js'
import type {
  DataCommit,
  MappedName,
  RangeFilter,
  ReadLayout,
  TableChange,
  TableContext,
  TableDefinition,
  TableFile,
  TableRules,
  TableVersion,
} from '../table.js'
import { numbersOf } from '../table.js'
import { canTransform } from '../transforms.js'
import type { IcebergCatalog, LoadedTable } from './catalogs/catalog.js'
import { ancestorsOf, snapshotById } from './history.js'
import { type Manifest, type ManifestReader, Status, type TableFiles } from './manifests.js'
import { currentSchemaOf, type IcebergSchema, idOf, type Snapshot, type TableMetadata } from './metadata.js'
import { type ScanContext, scanFiles } from './scan.js'
import { allFields, fieldsJson, fieldsOf, icebergRules, initialDefaults, isFixed } from './schema.js'
import { SnapshotBuilder } from './snapshot-builder.js'
import { levelsOf, newSpec, specFor } from './specs.js'
import type { Update } from './updates.js'

/** What the versions of one table share. */
export interface IcebergParts extends TableFiles {
  readonly root: string
  readonly catalog: IcebergCatalog
  readonly manifests: ManifestReader
  readonly context: TableContext
}

const markerKey = (job: string): string => `millrace.marker.${job}`

export class IcebergVersion implements TableVersion {
  readonly loaded: LoadedTable
  readonly tableId: string | undefined
  readonly version: string | null
  readonly definition: TableDefinition
  readonly rules: TableRules
  readonly #parts: IcebergParts
  readonly #metadata: TableMetadata
  readonly #snapshot: Snapshot | undefined
  readonly #schema: IcebergSchema

  /** `past` is the snapshot to read instead of the current one. It is read with the schema that it was written with. */
  constructor(parts: IcebergParts, loaded: LoadedTable, exists: boolean, past?: Snapshot) {
    const { metadata } = loaded
    this.loaded = loaded
    this.tableId = exists ? metadata['table-uuid'] : undefined
    this.version = idOf(past?.['snapshot-id'] ?? metadata['current-snapshot-id'])
    this.#parts = parts
    this.#metadata = metadata
    this.#snapshot = snapshotById(metadata, this.version)
    if (this.version !== null && this.#snapshot === undefined)
      throw damagedTable(loaded.metadataFile ?? parts.name, 'the metadata lacks the current snapshot')
    this.#schema =
      metadata.schemas.find((each) => past && each['schema-id'] === past['schema-id']) ?? currentSchemaOf(metadata)
    this.definition = {
      schema: { fields: fieldsOf(parts.name, this.#schema.fields) },
      partitioning: levelsOf(parts.name, metadata, metadata['default-spec-id']).map(({ source }) => source),
      lastFieldId: metadata['last-column-id'],
    }
    this.rules = icebergRules(metadata['format-version'])
  }

  get layout(): ReadLayout {
    const mapping = this.#metadata.properties['schema.name-mapping.default']
    const nameMapping = mapping === undefined ? undefined : (parseJson(mapping) as MappedName[])
    return {
      schema: this.definition.schema,
      matchBy: 'id',
      nameMapping,
      defaults: initialDefaults(this.#schema.fields),
    }
  }

  get scanContext(): ScanContext {
    return {
      table: this.#parts,
      manifests: this.#parts.manifests,
      metadata: this.#metadata,
      schema: this.definition.schema,
    }
  }

  /** From a property, since a snapshot's summary expires with it. */
  markerOf(job: string): number | undefined {
    const mark = this.#metadata.properties[markerKey(job)]
    return mark === undefined ? undefined : Number(mark)
  }

  checkWritable(operation: TableChange['operation'] | 'clean'): void {
    const { 'format-version': formatVersion, properties } = this.#metadata
    const refuse = (feature: string): never => {
      throw unsupported(this.#parts.name, feature, 'write')
    }
    this.#parts.catalog.checkWritable?.(this.loaded)
    if (properties['encryption.key-id'] !== undefined || this.#metadata['encryption-keys']?.length) refuse('encryption')
    if (formatVersion < 2) refuse("Iceberg's format version 1")
    if (operation === 'clean') return
    if (operation === 'compact' && formatVersion >= 3) refuse('the row lineage of format version 3')
    for (const { transform, type } of this.definition.partitioning)
      if (!canTransform(transform, type)) refuse(`the partition transform ${transform}`)
    for (const { name, type, 'write-default': byDefault } of allFields(this.#schema.fields)) {
      if (isFixed(type) || type === 'unknown') refuse(`the type ${type} in the column ${JSON.stringify(name)}`)
      if ((byDefault ?? null) !== null && operation !== 'compact')
        refuse(`a default value (write-default) for the column ${JSON.stringify(name)}`)
    }
  }

  async files(filter?: RangeFilter): Promise<TableFile[]> {
    return scanFiles(this.scanContext, await this.#parts.manifests.listOf(this.#metadata, this.#snapshot), { filter })
  }

  async *commitsAfter(after: string | null): AsyncIterable<DataCommit> {
    if (after === this.version) return
    const line: Snapshot[] = []
    for (const snapshot of ancestorsOf(this.#metadata, this.version)) {
      line.push(snapshot)
      if (idOf(snapshot['parent-snapshot-id']) === after) break
    }
    const start = line.length === 0 ? null : await this.#parentOf(line.at(-1)!)
    if (start !== after) {
      const isRolledBack = start === null || snapshotById(this.#metadata, after) !== undefined
      yield { kind: 'gap', version: isRolledBack ? this.version : (start ?? after) }
      if (isRolledBack) return
    }
    for (const snapshot of line.reverse()) {
      const [version, operation] = [idOf(snapshot['snapshot-id'])!, snapshot.summary?.operation]
      if (operation === 'replace') continue
      const all = await this.#parts.manifests.listOf(this.#metadata, snapshot)
      const own = all.filter((manifest) => idOf(manifest.added_snapshot_id) === version)
      const removesRows =
        own.some((each) => (each.content === 0 ? each.deleted_files_count : each.added_files_count) > 0) ||
        ((operation === 'overwrite' || operation === 'delete') && (await this.#leavesFilesOut(snapshot, all, own)))
      if (!removesRows && own.every((each) => each.added_files_count === 0)) continue
      const files = (): Promise<TableFile[]> =>
        scanFiles(this.scanContext, own, {
          isWanted: (entry) => entry.status === Status.added && idOf(entry.snapshotId) === version,
        })
      yield { kind: removesRows && operation !== 'append' ? 'rewrite' : 'append', version, files }
    }
  }

  async commit(change: TableChange): Promise<void> {
    const { definition = this.definition } = change
    // Files carry the ids of their columns, so those are in the table before a file is added.
    const updates = definition === this.definition ? await this.#snapshotUpdates(change) : this.#redefine(definition)
    await this.#parts.catalog.commit(this.loaded, updates)
  }

  /** pyiceberg's expiry clears the parent's id. Undefined if there was one, and the manifests do not name it either. */
  async #parentOf(snapshot: Snapshot): Promise<string | null | undefined> {
    const stated = idOf(snapshot['parent-snapshot-id'])
    if (stated !== null) return stated
    const all = await this.#parts.manifests.listOf(this.#metadata, snapshot)
    const older = all.filter((each) => idOf(each.added_snapshot_id) !== idOf(snapshot['snapshot-id']))
    if (older.length === 0 && all.every((each) => each.existing_files_count + each.deleted_files_count === 0))
      return null
    const last = older.find((each) => each.sequence_number === Number(snapshot['sequence-number']) - 1)
    return last && idOf(last.added_snapshot_id)
  }

  /** A writer need not list the files that it removes. */
  async #leavesFilesOut(snapshot: Snapshot, all: readonly Manifest[], own: readonly Manifest[]): Promise<boolean> {
    const parent = snapshotById(this.#metadata, idOf(snapshot['parent-snapshot-id']))
    if (parent === undefined) return (await this.#parentOf(snapshot)) !== null
    const count = (manifests: readonly Manifest[], key: 'added_files_count' | 'existing_files_count'): number =>
      manifests.reduce((sum, each) => sum + (each.content === 0 ? each[key] : 0), 0)
    const live = (manifests: readonly Manifest[]): number =>
      count(manifests, 'added_files_count') + count(manifests, 'existing_files_count')
    const before = await this.#parts.manifests.listOf(this.#metadata, parent)
    return live(all) - count(own, 'added_files_count') < live(before)
  }

  #redefine({ schema, partitioning, lastFieldId }: TableDefinition): Update[] {
    const metadata = this.#metadata
    const fields = fieldsJson(schema.fields, new Map(allFields(this.#schema.fields).map((field) => [field.id, field])))
    const id = Math.max(-1, ...metadata.schemas.map((each) => each['schema-id'])) + 1
    const updates: Update[] = [
      { action: 'add-schema', schema: { ...this.#schema, 'schema-id': id, fields }, 'last-column-id': lastFieldId },
      { action: 'set-current-schema', 'schema-id': -1 },
    ]
    if (specFor(metadata, partitioning)?.['spec-id'] === metadata['default-spec-id']) return updates
    const spec = newSpec(
      metadata,
      partitioning,
      fields.map(({ name }) => name),
    )
    return [...updates, { action: 'add-spec', spec }, { action: 'set-default-spec', 'spec-id': -1 }]
  }

  async #snapshotUpdates(change: TableChange): Promise<Update[]> {
    const { root, paths, context } = this.#parts
    const { properties, refs } = this.#metadata
    const marks =
      change.marker &&
      Object.fromEntries(numbersOf(change.marker).map(([key, value]) => [markerKey(key), String(value)]))
    const folder = properties['write.metadata.path']
      ? paths.actual(properties['write.metadata.path'])
      : joinPath(root, 'metadata')
    const builder = new SnapshotBuilder(this.scanContext, this.#snapshot, folder, context)
    const snapshot = await builder.build(change, { 'engine-name': 'millrace', ...marks })
    return [
      { action: 'add-snapshot', snapshot },
      {
        action: 'set-snapshot-ref',
        'ref-name': 'main',
        ...refs.main,
        'snapshot-id': snapshot['snapshot-id'],
        type: 'branch',
      },
      ...(marks ? [{ action: 'set-properties' as const, updates: marks }] : []),
    ]
  }
}
