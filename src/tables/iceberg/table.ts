import { baseName, joinPath } from '../../base/paths.js'
import type { FileStatus } from '../../contracts/file-system.js'
import { noSuchVersion, orWarn, tableConflict } from '../errors.js'
import { Relocation } from '../paths.js'
import type { Table, TableContext, VersionOrTime } from '../table.js'
import type { IcebergCatalog, LoadedTable } from './catalogs/catalog.js'
import { deleteExpired, referencedNames } from './garbage.js'
import { collectsGarbage, expiredSnapshots, retentionMsOf, snapshotById } from './history.js'
import { ManifestReader } from './manifests.js'
import { blankMetadata, idOf } from './metadata.js'
import { type IcebergParts, IcebergVersion } from './version.js'

// Expiry is a commit of its own, so it waits until it takes this share of the snapshots.
const EXPIRED_SHARE = 0.1
// Iceberg's own rule for a file that no snapshot has ever listed, since its writer may still be at work.
const FOREIGN_ORPHAN_AGE_MS = 3 * 86_400_000
const TABLE_FILE = /\.(?:parquet|avro|orc|puffin|stats|metadata\.json(?:\.gz)?)$/

/** Of a new table. Each metadata file holds the whole history, so old ones must not pile up. */
export function firstProperties({ properties }: TableContext): Record<string, string> {
  return { 'write.metadata.delete-after-commit.enabled': 'true', ...properties }
}

export interface IcebergPlace {
  readonly name: string
  readonly root: string
  readonly catalog: IcebergCatalog
  /** What the catalog has given first. */
  readonly first: LoadedTable | undefined
  /** Gives the UUID for a table that does not exist yet. Without it, the table must exist. */
  readonly reserveId?: (() => Promise<string>) | undefined
}

export class IcebergTable implements Table {
  readonly format = 'iceberg'
  readonly name: string
  readonly root: string
  readonly dataFolder: string
  readonly fileSystemOf: Table['fileSystemOf']
  readonly #place: IcebergPlace
  readonly #context: TableContext
  #parts: (IcebergParts & { readonly location: string }) | undefined
  #newest: IcebergVersion | undefined

  constructor(place: IcebergPlace, context: TableContext) {
    const { name, root, catalog, first } = place
    this.name = name
    this.root = root
    this.fileSystemOf = (path) => catalog.fileSystemOf(path)
    this.#place = place
    this.#context = context
    const elsewhere = first?.metadata.properties['write.data.path']
    this.dataFolder = elsewhere ? this.#partsFor(first).paths.actual(elsewhere) : joinPath(root, 'data')
  }

  async load(): Promise<IcebergVersion> {
    const found = await this.#place.catalog.load()
    const loaded = found ?? (await this.#blank())
    if (this.#newest?.loaded !== loaded)
      this.#newest = new IcebergVersion(this.#partsFor(loaded), loaded, found !== undefined)
    return this.#newest
  }

  async loadAt(at: VersionOrTime): Promise<IcebergVersion> {
    const { loaded } = await this.load()
    const { refs, snapshots, 'snapshot-log': log } = loaded.metadata
    const id =
      'version' in at
        ? (idOf(Object.hasOwn(refs, at.version) ? refs[at.version]!['snapshot-id'] : undefined) ?? at.version)
        : idOf(log.findLast((entry) => entry['timestamp-ms'] <= at.timeMs)?.['snapshot-id'])
    const snapshot = snapshotById(loaded.metadata, id)
    if (snapshot !== undefined) return new IcebergVersion(this.#partsFor(loaded), loaded, true, snapshot)
    const known = snapshots
      .slice(-5)
      .map((each) => `${each['snapshot-id']} (${new Date(each['timestamp-ms']).toISOString()})`)
    const wanted = 'version' in at ? at.version : `as of ${new Date(at.timeMs).toISOString()}`
    throw noSuchVersion(
      this.name,
      wanted,
      known.length === 0 ? 'It has no snapshot yet' : `Its latest snapshots are ${known.join(', ')}`,
    )
  }

  async maintain(warn: (message: string) => void): Promise<void> {
    await orWarn(this.#expire(), warn)
    await this.#place.catalog.maintain?.()
  }

  async unreferenced(files: readonly FileStatus[], isOwn: (path: string) => boolean): Promise<FileStatus[]> {
    const { loaded } = await this.load()
    const { metadata, metadataFile = '' } = loaded
    if (!collectsGarbage(metadata)) return []
    const needed = (await referencedNames(this.#partsFor(loaded), metadata)).add(baseName(metadataFile))
    const [nowMs, retentionMs] = [this.#context.clock.now(), retentionMsOf(metadata)]
    return files.filter(({ path, modifiedMs }) => {
      const ageMs = isOwn(path) ? retentionMs : Math.max(retentionMs, FOREIGN_ORPHAN_AGE_MS)
      return modifiedMs <= nowMs - ageMs && TABLE_FILE.test(path) && !needed.has(baseName(path))
    })
  }

  async #expire(): Promise<void> {
    const { loaded, tableId } = this.#newest ?? (await this.load())
    const expired = expiredSnapshots(loaded.metadata, this.#context.clock.now())
    if (expired.length === 0 || expired.length < loaded.metadata.snapshots.length * EXPIRED_SHARE) return
    const ids = expired.map((each) => each['snapshot-id'])
    await this.#place.catalog.commit(loaded, [{ action: 'remove-snapshots', 'snapshot-ids': ids }])
    const after = (await this.load()).loaded
    const kept = new Set(after.metadata.snapshots.map((each) => idOf(each['snapshot-id'])))
    const gone = expired.filter((each) => !kept.has(idOf(each['snapshot-id'])))
    if (gone.length > 0 && after.metadata['table-uuid'] === tableId)
      await deleteExpired(this.#partsFor(after), after.metadata, gone)
  }

  async #blank(): Promise<LoadedTable> {
    const { name, root, reserveId } = this.#place
    if (reserveId === undefined)
      throw tableConflict(name, 'the table is gone', 'Restore it, or run again to create a new one')
    const metadata = blankMetadata(
      { uuid: await reserveId(), location: root, properties: firstProperties(this.#context) },
      Math.floor(this.#context.clock.now()),
    )
    return { metadata, metadataFile: undefined }
  }

  #partsFor({ metadata: { location } }: LoadedTable): IcebergParts {
    if (this.#parts?.location === location) return this.#parts
    const { name, root, catalog } = this.#place
    const files = { name, paths: new Relocation(location, root), fileSystemOf: this.fileSystemOf }
    this.#parts = { ...files, location, root, catalog, manifests: new ManifestReader(files), context: this.#context }
    return this.#parts
  }
}
