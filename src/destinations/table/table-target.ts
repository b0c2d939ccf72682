import { systemClock } from '../../base/clock.js'
import { SerialQueue } from '../../base/concurrency.js'
import { StorageError, UsageError } from '../../base/errors.js'
import { isVisiblePath, joinPath, relativeTo } from '../../base/paths.js'
import { commitUntilDone } from '../../tables/commit-loop.js'
import { isInCatalog } from '../../tables/location.js'
import { openTable } from '../../tables/open.js'
import { checkSamePartitioning, type PartitionTerm, parseTerm, termsOf } from '../../tables/partitioning.js'
import type { Table, TableChange, TableContext, TableFormat, TableVersion } from '../../tables/table.js'
import { type SinkSetup, setUpSink } from '../../writer/setup.js'
import type { CommitterOptions, SinkCommitter } from '../destination.js'
import { checkBoundedOverwrite, type FileSinkOptions, isOverwriting } from '../folder/options.js'
import { tableBuckets } from './table-buckets.js'
import { TableCommitter } from './table-committer.js'
import { resolveSchema } from './table-schemas.js'

/** The partitioning that the options ask for. Throws for any that is of no use with a table. */
function checkOptions(
  kind: TableFormat,
  { format = kind, buckets, compact, partitionCommit }: FileSinkOptions<unknown>,
): PartitionTerm[] | undefined {
  const refuse = (problem: string, remedy: string): never => {
    throw new UsageError({ problem, remedy })
  }
  if (format !== kind) refuse('a table in a catalog is an Iceberg table', 'Leave out the format (--to)')
  if (compact)
    refuse(
      'compact (--compact) is for plain folders',
      'Run `millrace compact` on the table, also while this job writes to it',
    )
  if (partitionCommit)
    refuse(
      'a table has no use for success files or partitions in a metastore',
      'Leave them out: its log tells readers of every commit',
    )
  if (buckets === undefined) return undefined
  const names = typeof buckets === 'function' ? undefined : buckets.plainFields
  const terms =
    names?.map(parseTerm) ??
    refuse(
      'a table is partitioned by columns, and not by time folders, fixed values or a function, nor with folder options',
      'Name them in --partition-by (byFields). Iceberg also takes transforms such as "day(ts)"',
    )
  if (kind === 'delta' && terms.some(({ transform }) => transform !== 'identity'))
    refuse('Delta Lake has no partition transforms', 'Partition by plain columns, or use --to iceberg')
  return terms
}

/** A Delta or Iceberg table as the destination of a sink. */
export class TableTarget {
  readonly table: Table
  readonly name: string
  readonly workFolder: string
  readonly terms: readonly PartitionTerm[] | undefined
  readonly #options: FileSinkOptions<unknown>
  readonly #context: TableContext
  /** The commits of one process would only race with each other. */
  readonly #commits = new SerialQueue()
  #durable: TableVersion | undefined

  private constructor(
    table: Table,
    workFolder: string,
    terms: readonly PartitionTerm[] | undefined,
    options: FileSinkOptions<unknown>,
  ) {
    this.table = table
    this.name = table.name
    this.workFolder = workFolder
    this.terms = terms
    this.#options = options
    this.#context = contextOf(options)
  }

  static async open(
    kind: TableFormat,
    path: string,
    options: FileSinkOptions<unknown>,
    beforeCreating: () => Promise<void>,
  ): Promise<TableTarget> {
    const terms = checkOptions(kind, options)
    const { table, workFolder } = await openTable(kind, { ...options, path }, contextOf(options), beforeCreating)
    // Finding the work folder may create it.
    ;(await table.load()).checkWritable(isOverwriting(options) ? 'overwrite' : 'append')
    return new TableTarget(table, await workFolder(true), terms, options)
  }

  load(): Promise<TableVersion> {
    return this.table.load()
  }

  /** See `commitUntilDone`. The table's upkeep follows. */
  commit(
    plan: (version: TableVersion) => Promise<TableChange | undefined> | TableChange | undefined,
    warn: (message: string) => void,
  ): Promise<TableVersion> {
    return this.#commits.run(async () => {
      const version = await commitUntilDone(this.table, this.#context, plan)
      await this.#makeDurable(version)
      await this.table.maintain(warn)
      return version
    })
  }

  /**
   * The version may be that of a process which died before it had synced the folder. A power loss would then take back
   * a commit that the job's state counts as done. A deletion syncs its folder, also that of a missing file.
   */
  async #makeDurable(version: TableVersion): Promise<void> {
    const { format, root, fileSystemOf } = this.table
    if (version === this.#durable || version.tableId === undefined || isInCatalog(this.name)) return
    const fileSystem = await fileSystemOf(root)
    if (fileSystem.deleteEmptyFolder !== undefined)
      await fileSystem.delete(joinPath(root, format === 'delta' ? '_delta_log' : 'metadata', '.sync'))
    this.#durable = version
  }

  async setUp<T>(options: FileSinkOptions<T>): Promise<SinkSetup<T>> {
    const { dataFolder, fileSystemOf } = this.table
    const { definition, rules } = await this.load()
    const buckets = tableBuckets(this.terms ?? termsOf(definition.partitioning), rules.keepsEmptyPartitionValues)
    const files = {
      format: 'parquet',
      buckets,
      fileSystem: await fileSystemOf(dataFolder),
      workFolder: options.workFolder ?? this.workFolder,
    }
    return setUpSink(
      dataFolder,
      { ...options, ...files },
      {
        resolveSchema: (found, request) => resolveSchema(this, found, request),
        textColumns: definition.schema.fields.filter(({ type }) => type.kind === 'string').map(({ name }) => name),
        collectsStatistics: true,
        usualWorkFolder: this.workFolder,
      },
    )
  }

  createCommitter<T>(setup: SinkSetup<T>, options: CommitterOptions): Promise<SinkCommitter<T>> {
    checkBoundedOverwrite(this.#options, options)
    return TableCommitter.create(this, setup, this.#options.mode, options)
  }

  /** Throws if the job must not write here. */
  async check(isNewRun: boolean): Promise<void> {
    const version = await this.load()
    const { mode } = this.#options
    version.checkWritable(isOverwriting(this.#options) ? 'overwrite' : 'append')
    if (version.definition.schema.fields.length > 0)
      checkSamePartitioning(this.name, version.definition.partitioning, this.terms)
    if (!isNewRun) return
    const refuse = (problem: string, remedy: string): StorageError =>
      new StorageError({ code: 'ALREADY_EXISTS', path: this.name, problem, remedy })
    if (mode === 'create' && (await version.files()).length > 0)
      throw refuse('the table is not empty', 'Choose another, or leave out --must-be-empty')
    if (version.tableId !== undefined || isInCatalog(this.name)) return
    const fileSystem = await this.table.fileSystemOf(this.table.root)
    if ((await fileSystem.stat(this.table.root))?.kind === 'file')
      throw refuse('the destination is a file', 'Name a folder')
    const isVisible = (path: string): boolean => isVisiblePath(relativeTo(this.table.root, path)!)
    for await (const { path } of fileSystem.list(this.table.root, { recursive: true, descend: isVisible })) {
      if (!isVisible(path)) continue
      // Another job may just have created it.
      if ((await this.load()).tableId !== undefined) return
      throw refuse(
        'the folder holds files, which a new table would hide and its clean-up would delete',
        'Choose an empty folder, and copy this one into it',
      )
    }
  }
}

function contextOf({
  clock = systemClock,
  random,
  tableProperties: properties,
}: FileSinkOptions<unknown>): TableContext {
  return { clock, random, properties }
}
