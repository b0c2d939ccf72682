import type { Table } from '@aws-sdk/client-glue'
import { ignoring, notFound, storageError } from '../../../../../filesystems/remote/failures.js'
import { isStorageError, UsageError } from '../../../../base/errors.js'
import { baseName, joinPath, relativeTo } from '../../../../base/paths.js'
import { randomUuid } from '../../../../base/random.js'
import type { FileSystem } from '../../../../contracts/file-system.js'
import { readAll } from '../../../../io/files.js'
import { fileSystemFor, normalizeLocation } from '../../../../registry/locations.js'
import type { TableCatalogOptions } from '../../../catalog-options.js'
import { connect, type GlueCall } from '../../../glue-connection.js'
import { locationOf } from '../../../paths.js'
import { blankMetadata, decodeMetadata, encodeMetadata, type TableMetadata } from '../../metadata.js'
import { applyUpdates, type Update } from '../../updates.js'
import type { LoadedTable, NamedCatalog, TableName } from '../catalog.js'
import type { CatalogContext } from '../context.js'
import { tableInput } from './table-input.js'

/** One table in the AWS Glue Data Catalog, which holds the name of its current metadata file. */
export class GlueCatalog implements NamedCatalog {
  readonly vendsCredentials = false
  readonly #database: string
  readonly #name: string
  readonly #place: string
  readonly #warehouse: string | undefined
  readonly #context: CatalogContext
  readonly #call: GlueCall
  /** A metadata file never changes. */
  #cached: LoadedTable | undefined

  constructor({ namespace, name }: TableName, options: TableCatalogOptions, context: CatalogContext) {
    if (namespace.length !== 1)
      throw new UsageError({ problem: 'Glue has no nested namespaces', remedy: 'Name the table as database.table' })
    // Glue folds names, and a new table's folder should not depend on how it was spelled.
    this.#database = namespace[0]!.toLowerCase()
    this.#name = name.toLowerCase()
    this.#place = `Glue table ${this.#database}.${this.#name}`
    this.#warehouse = options.warehouse ? normalizeLocation(options.warehouse) : undefined
    this.#context = context
    this.#call = connect(this.#place, options)
  }

  async load(): Promise<LoadedTable | undefined> {
    for (let missing: string | undefined; ; ) {
      const metadataFile = (await this.#getTable())?.Parameters?.metadata_location
      if (metadataFile === undefined) return undefined
      if (metadataFile === this.#cached?.metadataFile) return this.#cached
      if (metadataFile === missing) {
        const problem = `the metadata file of the ${this.#place} is missing`
        throw storageError('NOT_FOUND', metadataFile, problem, 'Restore the file, or drop the table')
      }
      const bytes = await ignoring(['NOT_FOUND'], this.#read(locationOf(metadataFile)))
      // Later commits may have deleted it since Glue named it.
      if (bytes === undefined) missing = metadataFile
      else {
        this.#cached = { metadata: decodeMetadata(metadataFile, bytes), metadataFile }
        return this.#cached
      }
    }
  }

  async create(properties: Readonly<Record<string, string>>): Promise<void> {
    if ((await this.#getTable()) !== undefined) return
    const { clock, random } = this.#context
    const location = joinPath(await this.#databaseFolder(), this.#name)
    const metadata = blankMetadata({ uuid: randomUuid(random), location, properties }, clock.now())
    const TableInput = tableInput(this.#name, metadata, await this.#write(metadata, 0))
    const creating = this.#call((glue, more) => glue.createTable({ DatabaseName: this.#database, TableInput }, more))
    // The file stays: the table that exists may be ours, from a request whose answer was lost.
    await ignoring(['ALREADY_EXISTS'], creating)
  }

  async commit(base: LoadedTable, updates: readonly Update[]): Promise<boolean> {
    // The version that came with `base` would not do: a table that is dropped and made again counts from the start.
    const stored = await this.#getTable()
    if (stored === undefined) throw this.#dropped()
    if (stored.Parameters?.metadata_location !== base.metadataFile) return false
    const { VersionId } = stored
    if (!VersionId) {
      const problem = "the table has no VersionId, without which a commit could overwrite another writer's"
      throw storageError('MISCONFIGURED', this.#place, problem, "Check Glue's endpoint")
    }
    const { metadata, obsoleteFiles } = applyUpdates(
      base.metadata,
      base.metadataFile,
      updates,
      this.#context.clock.now(),
    )
    const version = Number(/^(\d+)-/.exec(baseName(base.metadataFile!))?.[1] ?? -1) + 1
    const metadataFile = await this.#write(metadata, version)
    const TableInput = tableInput(this.#name, metadata, metadataFile, stored)
    // Glue limits the archived versions of a table, and Iceberg keeps its own history.
    const request = { DatabaseName: this.#database, TableInput, VersionId, SkipArchive: true }
    try {
      await this.#call((glue, more) => glue.updateTable(request, more))
    } catch (error) {
      // The file stays: the conflict may be with our own request, whose answer was lost.
      if (isStorageError(error, 'FILE_CHANGED')) return false
      throw isStorageError(error, 'NOT_FOUND') ? this.#dropped() : error
    }
    this.#cached = { metadata, metadataFile }
    await this.#deleteInside(locationOf(metadata.location), obsoleteFiles.map(locationOf))
    return true
  }

  async fileSystemOf(path: string): Promise<FileSystem> {
    return this.#context.fileSystem ?? fileSystemFor(locationOf(path))
  }

  #dropped(): Error {
    return storageError('NOT_FOUND', this.#place, 'the table has been dropped', 'Restore it, and run again')
  }

  async #getTable(): Promise<Table | undefined> {
    const getting = this.#call((glue, more) => glue.getTable({ DatabaseName: this.#database, Name: this.#name }, more))
    const table = (await ignoring(['NOT_FOUND'], getting))?.Table
    if (table === undefined) return undefined
    const { table_type: type, metadata_location: metadataFile } = table.Parameters ?? {}
    if (type?.toUpperCase() === 'ICEBERG' && metadataFile) return table
    const problem = 'this is not an Iceberg table, which has the table_type ICEBERG and a metadata_location'
    throw storageError('MISCONFIGURED', this.#place, problem, 'Name another table')
  }

  /** Where the database keeps new tables. Creates the database if it is missing. */
  async #databaseFolder(): Promise<string> {
    const Name = this.#database
    const getting = this.#call((glue, more) => glue.getDatabase({ Name }, more))
    const database = (await ignoring(['NOT_FOUND'], getting))?.Database
    if (database?.LocationUri) return database.LocationUri.replace(/\/+$/, '')
    if (this.#warehouse === undefined) {
      const problem = `the database ${database ? 'has no location' : 'does not exist'}, so a new table has no folder`
      throw storageError('MISCONFIGURED', this.#place, problem, 'Give a warehouse, such as s3://bucket/warehouse')
    }
    if (database === undefined)
      await ignoring(
        ['ALREADY_EXISTS'],
        this.#call((glue, more) => glue.createDatabase({ DatabaseInput: { Name } }, more)),
      )
    return joinPath(this.#warehouse, `${Name}.db`)
  }

  async #read(path: string): Promise<Uint8Array> {
    const fileSystem = await this.fileSystemOf(path)
    const file = await fileSystem.stat(path)
    if (file === undefined) throw notFound(path)
    return readAll(fileSystem, file)
  }

  /** Gives the new file's path as the table spells it. */
  async #write(metadata: TableMetadata, version: number): Promise<string> {
    const folder = metadata.properties['write.metadata.path'] || joinPath(metadata.location, 'metadata')
    const file = joinPath(
      folder,
      `${String(version).padStart(5, '0')}-${randomUuid(this.#context.random)}.metadata.json`,
    )
    const [path, bytes] = [locationOf(file), encodeMetadata(metadata)]
    try {
      await (await this.fileSystemOf(path)).create(path, bytes)
    } catch (error) {
      // After a lost answer, the file in the way is our own.
      if (!isStorageError(error, 'ALREADY_EXISTS') || Buffer.compare(await this.#read(path), bytes) !== 0) throw error
    }
    return file
  }

  /** A table that was registered from another's metadata lists that table's files, which are not ours to delete. */
  async #deleteInside(folder: string, paths: readonly string[]): Promise<void> {
    const inside = paths.filter((path) => relativeTo(folder, path)?.split('/').includes('..') === false)
    // The commit stands, and a file that is left behind does no harm.
    await Promise.allSettled(inside.map(async (path) => (await this.fileSystemOf(path)).delete(path)))
  }
}
