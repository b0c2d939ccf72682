import { storageError } from '../../../../../filesystems/remote/failures.js'
import type { FileSystem } from '../../../../contracts/file-system.js'
import { isRow } from '../../../../records/json-text.js'
import type { TableCatalogOptions } from '../../../catalog-options.js'
import { locationOf } from '../../../paths.js'
import { checkMetadata } from '../../metadata.js'
import type { Update } from '../../updates.js'
import type { LoadedTable, NamedCatalog, TableName } from '../catalog.js'
import type { CatalogContext } from '../context.js'
import { RestClient } from './client.js'
import { commitRequest } from './commit-request.js'
import { createTable } from './create.js'
import { type Answer, isSuccess, isUnauthenticated, objectIn, propertiesIn, refusal } from './exchange.js'
import { ADDRESS_REMEDY, discoverRoutes, notACatalog, type Routes } from './routes.js'
import { VendedCredentials } from './vended/credentials.js'
import { VendedStores } from './vended/stores.js'

/** A proxy's 404 has no error in JSON, and must not pass for a missing table. */
function isMissingTable({ status, detail }: Answer): boolean {
  return status === 404 && detail !== '' && !/^\w*warehouse\w*:/i.test(detail)
}

function isRestricted(restrictions: unknown): boolean {
  if (!isRow(restrictions)) return false
  const { 'required-column-projections': columns, 'required-row-filter': filter } = restrictions
  return (Array.isArray(columns) && columns.length > 0) || (filter ?? true) !== true
}

/** One table in a catalog that speaks Iceberg's REST protocol. */
export class RestCatalog implements NamedCatalog {
  readonly #table: TableName
  readonly #options: TableCatalogOptions
  readonly #ownStore: FileSystem | undefined
  readonly #place: string
  readonly #client: RestClient
  readonly #credentials: VendedCredentials
  readonly #stores: VendedStores
  #routes: Routes | undefined
  #tableToken: string | undefined

  constructor(table: TableName, options: TableCatalogOptions, { fileSystem, clock }: CatalogContext) {
    this.#table = table
    this.#options = options
    this.#ownStore = fileSystem
    this.#place = `Iceberg table ${[...table.namespace, table.name].join('.')} at ${options.url}`
    this.#client = new RestClient(this.#place, options, clock)
    this.#credentials = new VendedCredentials(clock, () => this.load())
    this.#stores = new VendedStores(this.#credentials, options.retry)
  }

  get vendsCredentials(): boolean {
    return this.#credentials.hasAny
  }

  async load(): Promise<LoadedTable | undefined> {
    const routes = await this.#discover()
    const headers = this.#ownStore ? undefined : { 'x-iceberg-access-delegation': 'vended-credentials' }
    const answer = await this.#client.send({ url: routes.table, headers })
    if (isMissingTable(answer)) return undefined
    if (!isSuccess(answer)) throw refusal(this.#place, answer, ADDRESS_REMEDY)
    const result = objectIn(answer.body)
    if (result?.metadata === undefined) throw notACatalog(this.#place)
    if (isRestricted(result['read-restrictions'])) {
      const problem = 'the catalog demands that rows or columns be hidden, which Millrace cannot do'
      throw storageError('ACCESS_DENIED', this.#place, problem, 'Use credentials that may read the whole table')
    }
    const metadataFile = propertiesIn(result)['metadata-location']
    const metadata = checkMetadata(metadataFile ?? this.#place, result.metadata)
    const config = propertiesIn(result.config)
    this.#tableToken = config.token || undefined
    if (!this.#ownStore) this.#credentials.accept({ ...routes.properties, ...config }, result['storage-credentials'])
    return { metadata, metadataFile }
  }

  async create(properties: Readonly<Record<string, string>>): Promise<void> {
    await createTable(this.#client, this.#place, await this.#discover(), this.#table, properties)
  }

  async commit(base: LoadedTable, updates: readonly Update[]): Promise<boolean> {
    const request = { url: (await this.#discover()).table, json: commitRequest(base.metadata, updates) }
    const token = this.#tableToken
    let answer = await this.#client.send({ ...request, token })
    if (token !== undefined && isUnauthenticated(answer)) {
      // Only a load renews the table's own token.
      await this.load()
      answer = await this.#client.send({ ...request, token: this.#tableToken })
    }
    if (answer.status === 409) return false
    if (isMissingTable(answer))
      throw storageError('NOT_FOUND', this.#place, 'the table has been dropped or renamed', 'Restore it, and run again')
    if (!isSuccess(answer))
      throw refusal(this.#place, answer, 'Check that the catalog lets other engines write this table')
    // A proxy's sign-in page also comes with 200.
    if (answer.status !== 204 && !/^\s*\{.*"metadata(?:-location)?"/s.test(answer.body)) throw notACatalog(this.#place)
    return true
  }

  async fileSystemOf(path: string): Promise<FileSystem> {
    return this.#ownStore ?? this.#stores.fileSystemOf(locationOf(path))
  }

  async #discover(): Promise<Routes> {
    this.#routes ??= await discoverRoutes(this.#client, this.#place, this.#table, this.#options)
    return this.#routes
  }
}
