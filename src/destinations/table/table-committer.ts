import { forEachConcurrently, SerialQueue } from '../../base/concurrency.js'
import { FencedError, StorageError, UsageError } from '../../base/errors.js'
import { joinPath } from '../../base/paths.js'
import type { Schema } from '../../records/schema.js'
import { checkSeal, seal } from '../../state/seal.js'
import type { AddedFile, TableChange, TableVersion } from '../../tables/table.js'
import { COMMITS_AT_ONCE } from '../../writer/commit/commit-queue.js'
import { PartWriter } from '../../writer/part-writer.js'
import { NotConvertible } from '../../writer/read-back.js'
import type { SinkSetup } from '../../writer/setup.js'
import type { WriterMetrics } from '../../writer/sink-writer.js'
import type { CheckpointFiles, DataFile } from '../checkpoint-files.js'
import { type CommitterOptions, SinkCommitter } from '../destination.js'
import type { CommitterState } from '../folder/committer-state.js'
import { type FileSinkOptions, isOverwriting } from '../folder/options.js'
import { partitionValuesOf } from './table-buckets.js'
import { TableOverwrite } from './table-overwrite.js'
import { lastMarkOf, liveAmong, markerFor, markIn, newOwner, recoveredState } from './table-recovery.js'
import {
  changedMeanwhile,
  definitionFor,
  misfitIn,
  proposalOf,
  replacedColumnIn,
  type SchemaHost,
  settle,
  stopAtReplacedColumn,
} from './table-schemas.js'
import { completePlans, noteOf, type Overwriting, type Plan, pathsOf, type TableState } from './table-state.js'

interface CommitHost extends SchemaHost {
  commit(
    plan: (version: TableVersion) => Promise<TableChange | undefined> | TableChange | undefined,
    warn: (message: string) => void,
  ): Promise<TableVersion>
}

export function addedFileOf(
  { path, bucket, rows, sizeBytes, columns = [] }: Omit<DataFile, 'partition' | 'since' | 'createdMs' | 'schema'>,
  schema: Schema,
): AddedFile {
  const { partitioning } = noteOf(schema)!
  return { path, rows, sizeBytes, columns, schema, partitioning, partition: partitionValuesOf(bucket, partitioning) }
}

const hasIds = ({ fields }: Schema): boolean => fields.some(({ id }) => id !== undefined)

/**
 * Adds each checkpoint's files to a table in one commit, together with a marker that names the job and the checkpoint.
 * Every try reads the marker from the very version that it builds on, so no files are ever added twice.
 */
export class TableCommitter<T> extends SinkCommitter<T> {
  readonly #host: CommitHost
  readonly #setup: SinkSetup<T>
  /** Writes no files. It holds the committer's fence. */
  readonly #writer: PartWriter<T>
  readonly #overwrite: TableOverwrite
  readonly #options: CommitterOptions
  readonly #warn: (message: string) => void
  readonly #calls = new SerialQueue()
  /** The marks that this committer has sent or restored. Any other in the table is a rival's. */
  readonly #ownMarks = new Set<number>()
  #state: TableState
  #lastPreparedId = -Infinity
  #removedFiles: readonly string[] = []
  /** What a run that has not restored an overwrite does, if it turns out to have files. */
  #freshOverwrite: Overwriting | undefined
  /** Outdated state has been accepted, so a file that comes from it may be in the table, or have been. */
  #isOutdated = false

  private constructor(
    host: CommitHost,
    setup: SinkSetup<T>,
    writer: PartWriter<T>,
    state: TableState,
    options: CommitterOptions,
  ) {
    super()
    const { fileSystem, folder, random } = setup.area
    this.#host = host
    this.#setup = setup
    this.#writer = writer
    this.#overwrite = new TableOverwrite(host.name, {
      fileSystem,
      folder: joinPath(folder, 'conflicts', state.job),
      random,
    })
    this.#state = state
    this.#options = options
    this.#warn = options.onWarning ?? ((message) => process.emitWarning(message))
  }

  /** Finishes the restored commit. */
  static async create<T>(
    host: CommitHost,
    setup: SinkSetup<T>,
    mode: FileSinkOptions['mode'],
    options: CommitterOptions,
  ): Promise<TableCommitter<T>> {
    const [restored, other] = [options.restore ?? []].flat()
    if (other !== undefined)
      throw new UsageError({ problem: 'a table has one committer for a job', remedy: 'Restore one state' })
    if (restored !== undefined) checkSeal('the state of a committer', restored)
    const writerOptions = { ...options, restore: undefined, bounded: false, isCommitter: true }
    const writer = await PartWriter.create(setup, restored ? [restored.writer] : [], writerOptions)
    const state = restored?.table ?? {
      job: options.marker ?? writer.id,
      owner: newOwner(setup.area.random),
      confirmed: 0,
      plans: [],
    }
    const committer = new TableCommitter(host, setup, writer, state, options)
    try {
      await committer.#recover(mode, restored === undefined)
    } catch (error) {
      await writer.abort()
      throw error
    }
    return committer
  }

  get metrics(): WriterMetrics {
    return this.#writer.metrics
  }

  get removedFiles(): readonly string[] {
    return this.#removedFiles
  }

  get isIdle(): boolean {
    return this.#state.plans.length === 0
  }

  prepare(checkpointId: number, files: CheckpointFiles): Promise<CommitterState> {
    return this.#calls.run(async () => {
      const plan = await this.#plan(checkpointId, files)
      const writer = await this.#writer.snapshot(checkpointId)
      this.#lastPreparedId = checkpointId
      if (plan?.overwrite) this.#freshOverwrite = undefined
      if (plan !== undefined) this.#state = { ...this.#state, plans: [...this.#state.plans, plan] }
      if (files.input !== 'flowing') this.#state = { ...this.#state, overwrite: undefined }
      if (plan !== undefined) await this.#writer.noteReplacing(pathsOf(this.#state.plans))
      return seal({ writer, waiting: [], openPartitions: [], followUps: [], table: this.#state })
    })
  }

  commit(checkpointId: number): Promise<void> {
    return this.#calls.run(async () => {
      await this.#writer.commit(checkpointId)
      const due = completePlans(this.#state.plans.filter((plan) => plan.checkpointId <= checkpointId))
      if (due.length > 0) await this.#carryOut(due, stopAtReplacedColumn(this.#host.name))
    })
  }

  abort(): Promise<void> {
    return this.#writer.abort()
  }

  async #recover(mode: FileSinkOptions['mode'], isStateless: boolean): Promise<void> {
    const { acceptDuplicates = false, discardUnpublished } = this.#options
    const version = await this.#host.load()
    const overwrite = isOverwriting({ mode })
      ? { isWholeTable: mode === 'overwrite-all', since: version.version }
      : undefined
    const plans = discardUnpublished ? completePlans(this.#state.plans) : this.#state.plans
    const restart = {
      table: this.#host.name,
      isStateless,
      acceptDuplicates,
      overwrite,
      random: this.#setup.area.random,
    }
    const { state, isOutdated } = await recoveredState({ ...this.#state, plans }, version, restart)
    this.#state = state
    this.#isOutdated = isOutdated
    for (const { mark } of state.plans) this.#ownMarks.add(mark)
    const due = completePlans(state.plans)
    const after = await this.#carryOut(due, this.#warn)
    this.#freshOverwrite = overwrite && { ...overwrite, since: after.version }
    const goesOn = overwrite && state.overwrite && { ...overwrite, since: state.overwrite.since }
    const begins = due.length > 0 ? this.#freshOverwrite : overwrite
    this.#state = { ...this.#state, overwrite: isStateless || discardUnpublished ? begins : goesOn }
  }

  async #plan(checkpointId: number, { pending, input }: CheckpointFiles): Promise<Plan | undefined> {
    let files = pending.filter(({ since }) => since > this.#lastPreparedId)
    if (this.#isOutdated && files.length > 0) {
      const live = await liveAmong(
        await this.#host.load(),
        files.map(({ path }) => path),
      )
      files = files.filter(({ path }) => !live.has(path))
    }
    const hasParts = this.#state.plans.at(-1)?.isPart === true
    const begun = this.#state.overwrite ?? (files.length > 0 || hasParts ? this.#freshOverwrite : undefined)
    const overwrite = input === 'flowing' ? undefined : begun
    if (files.length === 0 && !(overwrite && (overwrite.isWholeTable || hasParts))) return undefined
    const schemas = [...new Map(files.map(({ schema }) => [schema, schema!])).values()]
    await this.#checkSchemas(schemas)
    return {
      checkpointId,
      mark: Math.max(checkpointId, lastMarkOf(this.#state) + 1),
      files: files.map(({ path, bucket, rows, sizeBytes, columns, schema }) => ({
        path,
        bucket,
        rows,
        sizeBytes,
        columns,
        schema: schemas.indexOf(schema!),
      })),
      schemas,
      overwrite,
      ...(begun !== overwrite && { isPart: true }),
    }
  }

  /** Before the checkpoint is stored, when a bounded job can still start over. */
  async #checkSchemas(schemas: readonly Schema[]): Promise<void> {
    const proposal = proposalOf(schemas)
    const doubtful = schemas.filter((schema) => noteOf(schema)!.proposal !== undefined || !hasIds(schema))
    const misfitAt = (version: TableVersion): string | undefined => {
      const definition = definitionFor(version, proposal)
      return doubtful.map((schema) => misfitIn(version, definition, schema)).find(Boolean)
    }
    if (doubtful.length === 0) return
    let version = await this.#host.load()
    // A run that starts over then finds its columns in the table, so it does not go round in circles.
    if (proposal && (version.rules.usesIds || misfitAt(version)))
      version = await settle(this.#host, () => proposal, this.#warn)
    const misfit = misfitAt(version)
    if (misfit !== undefined)
      throw proposal && this.#options.bounded ? new NotConvertible() : changedMeanwhile(this.#host.name, misfit)
  }

  /** Also without plans, to make up for upkeep that a crash has cut short. */
  async #carryOut(plans: readonly Plan[], onReplacedColumn: (problem: string) => void): Promise<TableVersion> {
    let last: TableChange | undefined
    const version = await this.#host.commit(async (newest) => {
      const change = await this.#changeFor(newest, plans, last)
      const replaced =
        change &&
        replacedColumnIn(
          newest,
          plans.flatMap(({ schemas }) => schemas),
        )
      if (replaced) onReplacedColumn(replaced)
      last = change ?? last
      return change
    }, this.#warn)
    const { confirmed, tableId = version.tableId } = this.#state
    const left = this.#state.plans.filter((plan) => !plans.includes(plan))
    this.#state = {
      ...this.#state,
      tableId,
      plans: left,
      confirmed: Math.max(confirmed, markIn(version, this.#state).found),
    }
    await this.#writer.noteReplacing(pathsOf(left))
    if (plans.some(({ overwrite }) => overwrite)) await this.#overwrite.forget()
    this.#removedFiles = [...this.#removedFiles, ...(last?.removed ?? []).map(({ path }) => path).sort()]
    for (const { path } of last?.removed ?? []) this.#setup.options.listener?.onFileRemoved?.(path)
    return version
  }

  /** `last` is what the try before has sent. */
  async #changeFor(
    version: TableVersion,
    plans: readonly Plan[],
    last: TableChange | undefined,
  ): Promise<TableChange | undefined> {
    const { found, isRivals } = markIn(version, this.#state)
    if (isRivals || (found > this.#state.confirmed && !this.#ownMarks.has(found)))
      throw new FencedError(this.#host.name)
    const due = plans.filter(({ mark }) => mark > found)
    if (due.length === 0) return undefined
    const { mark, overwrite } = due.at(-1)!
    const schemas = due.flatMap((plan) => plan.schemas)
    const all = due.flatMap(({ files, schemas: own }) => files.map((file) => addedFileOf(file, own[file.schema]!)))
    const added = await this.#stillThere(last?.added?.length === all.length ? last.added : all)
    const definition = version.rules.usesIds ? version.definition : definitionFor(version, proposalOf(schemas))
    for (const schema of schemas) {
      const { tableId = version.tableId } = noteOf(schema)!
      const misfit =
        tableId !== version.tableId
          ? 'it is another table of the same name'
          : !hasIds(schema) && misfitIn(version, definition, schema)
      if (misfit) throw changedMeanwhile(this.#host.name, misfit)
    }
    const removed =
      overwrite && version.tableId !== undefined
        ? await this.#overwrite.replacedFiles(version, added, overwrite, mark)
        : []
    if (added.length + removed.length === 0) return undefined
    this.#ownMarks.add(mark)
    return {
      operation: overwrite ? 'overwrite' : 'append',
      definition,
      added,
      removed,
      marker: markerFor(this.#state, mark),
    }
  }

  /** Another engine's clean-up takes a file that is not committed for an orphan, once it is old enough. */
  async #stillThere(files: readonly AddedFile[]): Promise<readonly AddedFile[]> {
    await forEachConcurrently(files, COMMITS_AT_ONCE, async ({ path, sizeBytes }) => {
      if ((await this.#setup.fileSystem.stat(path))?.sizeBytes === sizeBytes) return
      throw new StorageError({
        code: 'STAGED_DATA_LOST',
        path,
        problem: 'the file was written for the table, but has been deleted or changed before it was committed',
        remedy: 'Put it back, or run the job into a new table to write these records again',
      })
    })
    return files
  }
}
