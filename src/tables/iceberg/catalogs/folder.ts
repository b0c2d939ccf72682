import { SerialQueue } from '../../../base/concurrency.js'
import { isStorageError, UsageError } from '../../../base/errors.js'
import { baseName, joinPath } from '../../../base/paths.js'
import type { FileStatus, FileSystem } from '../../../contracts/file-system.js'
import { readAll } from '../../../io/files.js'
import { asBuffer } from '../../../records/byte-buffer.js'
import { createOwn, readIfPresent } from '../../../state/state-file.js'
import { damagedTable } from '../../errors.js'
import { checksumFileOf, isUnchanged, listFolder, replaceHint, statListed } from '../../metadata-files.js'
import { Relocation } from '../../paths.js'
import type { TableContext } from '../../table.js'
import { decodeMetadata, encodeMetadata, type TableMetadata } from '../metadata.js'
import { applyUpdates, type Update } from '../updates.js'
import type { IcebergCatalog, LoadedTable } from './catalog.js'

const HINT = 'version-hint.text'
/** `v3` is of a table in a folder, and `00003-<uuid>` of one in a catalog. */
const METADATA_NAME = /^(?:v(\d+)|(\d+)-.+?)(?:\.gz)?\.metadata\.json(?:\.gz)?$/
const MAX_LISTINGS = 5

interface FolderTable extends LoadedTable {
  /** Undefined for a table that is about to be created. */
  readonly file?: FileStatus
}

const numberOf = (path: string): number => Number(METADATA_NAME.exec(baseName(path))?.slice(1).find(Boolean) ?? -1)
const isOfFolder = (path: string): boolean => baseName(path).startsWith('v')

/** The first metadata has no earlier schema or partitioning to keep. */
function asFirst(metadata: TableMetadata): TableMetadata {
  const schemas = [{ ...metadata.schemas.at(-1)!, 'schema-id': 0 }]
  const specs = [{ ...metadata['partition-specs'].at(-1)!, 'spec-id': 0 }]
  return { ...metadata, schemas, 'current-schema-id': 0, 'partition-specs': specs, 'default-spec-id': 0 }
}

/** No server: the next `metadata/vN.metadata.json` is created only if it is absent, as Spark's Hadoop catalog does. */
export class FolderCatalog implements IcebergCatalog<FolderTable> {
  readonly fileSystemOf: IcebergCatalog['fileSystemOf']
  readonly #root: string
  readonly #folder: string
  readonly #fileSystem: FileSystem
  readonly #context: TableContext
  /** The one file to read, if the user has named it. */
  readonly #pinned: string | undefined
  readonly #calls = new SerialQueue()
  #known: FolderTable | undefined
  /** The version that the hint is known to name. */
  #hinted: number | undefined

  constructor(
    { root, pinned }: { readonly root: string; readonly pinned?: string | undefined },
    fileSystem: FileSystem,
    fileSystemOf: IcebergCatalog['fileSystemOf'],
    context: TableContext,
  ) {
    this.fileSystemOf = fileSystemOf
    this.#root = root
    this.#folder = joinPath(root, 'metadata')
    this.#fileSystem = fileSystem
    this.#context = context
    this.#pinned = pinned
  }

  load(): Promise<FolderTable | undefined> {
    return this.#calls.run(async () => {
      for (let listings = 0; ; listings++) {
        try {
          const known = listings === 0 ? this.#known : undefined
          const file = await this.#newestFile(known?.file)
          this.#known = file === known?.file ? known : file && (await this.#read(file))
          return this.#known
        } catch (error) {
          // Other writers have gone on, and deleted the file that was the newest.
          if (!isStorageError(error, 'NOT_FOUND') || listings >= MAX_LISTINGS) throw error
        }
      }
    })
  }

  checkWritable({ file }: FolderTable): void {
    if (file === undefined || (isOfFolder(file.path) && this.#pinned === undefined)) return
    throw new UsageError({
      problem: `${this.#root} is an Iceberg table of a catalog, which would not learn of a change in its folder`,
      remedy: 'Name it as iceberg://db.table, with --catalog',
    })
  }

  async commit(base: FolderTable, updates: readonly Update[]): Promise<boolean> {
    const fileSystem = this.#fileSystem
    const paths = new Relocation(base.metadata.location, this.#root)
    const next = applyUpdates(
      base.metadata,
      base.file && paths.recorded(base.file.path),
      updates,
      Math.floor(this.#context.clock.now()),
    )
    const metadata = base.file ? next.metadata : asFirst(next.metadata)
    const number = base.file ? numberOf(base.file.path) + 1 : 1
    // Writers exclude each other only under the same name, which the table's codec decides.
    const isZipped = metadata.properties['write.metadata.compression-codec']?.toLowerCase() === 'gzip'
    const path = joinPath(this.#folder, `v${number}${isZipped ? '.gz' : ''}.metadata.json`)
    const bytes = isZipped ? (await import('node:zlib')).gzipSync(encodeMetadata(metadata)) : encodeMetadata(metadata)
    if (!(await createOwn(fileSystem, path, bytes))) return false
    const file = (await this.#isNext(base.file, path)) ? await fileSystem.stat(path) : undefined
    await this.#calls.run(() => (this.#known = file && { metadata, metadataFile: path, file }))
    if (file === undefined) return false
    await this.#deleteInOrder(next.obsoleteFiles.map((each) => joinPath(this.#folder, baseName(each))))
    return true
  }

  /** DuckDB and pyiceberg take the hint at its word, so it must end up naming the newest version. */
  async maintain(): Promise<void> {
    for (let table = await this.load(); table?.file !== undefined; table = await this.load()) {
      const number = numberOf(table.file.path)
      if (this.#hinted === number) return
      if (this.#hinted !== undefined || (await this.#readHint()) !== number)
        await replaceHint(this.#fileSystem, joinPath(this.#folder, HINT), String(number))
      // A slower writer may have put its older number there in between.
      this.#hinted = (await this.#readHint()) === number ? number : -1
    }
  }

  /** A name is also free if its version was made and deleted while we were frozen. Then so was the one before it. */
  async #isNext(base: FileStatus | undefined, path: string): Promise<boolean> {
    if (base === undefined) return (await this.#listNewest())?.path === path
    // Other engines delete in no order, and go on if a deletion fails. The hint shows that they have passed us.
    const [isThere, hinted] = await Promise.all([isUnchanged(this.#fileSystem, base), this.#readHint()])
    return isThere && !(hinted > numberOf(path))
  }

  /** Begins with those that a crash has left, because a gap would pass for the end of the history. */
  async #deleteInOrder(obsolete: readonly string[]): Promise<void> {
    const paths = [...obsolete]
    while (paths.length > 0) {
      const left = await this.#fileNumbered(numberOf(paths[0]!) - 1)
      if (left === undefined) break
      paths.unshift(left.path)
    }
    for (const path of paths)
      await Promise.all([path, checksumFileOf(path)].map((each) => this.#fileSystem.delete(each)))
  }

  /** NaN if there is none. */
  async #readHint(): Promise<number> {
    const text = await readIfPresent(this.#fileSystem, joinPath(this.#folder, HINT))
    return Number(text && asBuffer(text).toString())
  }

  async #read(file: FileStatus): Promise<FolderTable> {
    return { metadata: decodeMetadata(file.path, await readAll(this.#fileSystem, file)), metadataFile: file.path, file }
  }

  async #newestFile(known: FileStatus | undefined): Promise<FileStatus | undefined> {
    if (this.#pinned !== undefined) return known ?? statListed(this.#fileSystem, this.#pinned)
    if (known === undefined || !isOfFolder(known.path)) return this.#listNewest()
    let newest = known
    for (let next: FileStatus | undefined = known; next; next = await this.#fileNumbered(numberOf(next.path) + 1))
      newest = next
    // Old files go in order, so while the known one is there, none after it has gone.
    return (await isUnchanged(this.#fileSystem, known)) ? newest : this.#listNewest()
  }

  async #fileNumbered(number: number): Promise<FileStatus | undefined> {
    const names = ['', '.gz'].map((codec) => `v${number}${codec}.metadata.json`)
    return (await Promise.all(names.map((name) => this.#fileSystem.stat(joinPath(this.#folder, name))))).find(Boolean)
  }

  async #listNewest(): Promise<FileStatus | undefined> {
    const all = await listFolder(this.#fileSystem, this.#folder)
    const numbered = all.filter(({ path }) => numberOf(path) >= 0)
    const ofFolder = numbered.filter(({ path }) => isOfFolder(path))
    const [newest, rival] = (ofFolder.length > 0 ? ofFolder : numbered).sort(
      (a, b) => numberOf(b.path) - numberOf(a.path),
    )
    const isInDoubt = newest
      ? rival && numberOf(rival.path) === numberOf(newest.path)
      : all.some(({ path }) => /\.metadata\.json$|\.text$/.test(path))
    if (isInDoubt)
      throw damagedTable(this.#folder, "the folder does not tell which of its files is the table's current metadata")
    return newest
  }
}
