import { forEachConcurrently, SerialQueue } from '../../base/concurrency.js'
import { FencedError, StateError, StorageError, UsageError } from '../../base/errors.js'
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
import type { FileSinkOptions } from '../folder/options.js'
import { partitionValuesOf } from './table-buckets.js'
import { TableOverwrite } from './table-overwrite.js'
import { changedMeanwhile, definitionFor, misfitIn, proposalOf, type SchemaHost, settle } from './table-schemas.js'
import { noteOf, type Overwriting, type Plan, type TableState } from './table-state.js'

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

const pathsOf = (plans: readonly Plan[]): string[] => plans.flatMap(({ files }) => files.map(({ path }) => path))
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
    const state = restored?.table ?? { job: options.marker ?? writer.id, confirmed: 0, plans: [] }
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
      const due = this.#state.plans.filter((plan) => plan.checkpointId <= checkpointId)
      if (due.length > 0) await this.#carryOut(due)
    })
  }

  abort(): Promise<void> {
    return this.#writer.abort()
  }

  get #marker(): string {
    return `millrace-${this.#state.job}`
  }

  get #lastMark(): number {
    return this.#state.plans.at(-1)?.mark ?? this.#state.confirmed
  }

  async #recover(mode: FileSinkOptions['mode'], isStateless: boolean): Promise<void> {
    const { acceptDuplicates, discardUnpublished } = this.#options
    const version = await this.#host.load()
    const { tableId = version.tableId, plans, confirmed } = this.#state
    const refuse = (code: 'STATE_OUTDATED' | 'STATE_MISMATCH', problem: string, remedy: string): void => {
      if (!acceptDuplicates) throw new StateError({ code, path: this.#host.name, problem, remedy })
    }
    const accept = 'accept that with acceptDuplicates (--accept-duplicates)'
    if (tableId !== version.tableId) {
      refuse(
        'STATE_MISMATCH',
        'the table has been deleted or replaced since this job wrote to it',
        'Give the job another name (--job-name) to copy everything again',
      )
      this.#state = { ...this.#state, tableId: version.tableId }
    }
    const found = version.markerOf(this.#marker) ?? 0
    const isOverwriting = mode === 'overwrite' || mode === 'overwrite-all'
    if (found > this.#lastMark) {
      const has =
        this.#lastMark === 0
          ? 'the job has no state that knows of it'
          : `the state ends at checkpoint ${this.#lastMark}`
      if (!(isStateless && isOverwriting))
        refuse(
          'STATE_OUTDATED',
          `the table has checkpoint ${found} of this job, but ${has}, so going on could write records twice`,
          `Use the latest state, or give a new job its own name (--job-name), or ${accept}`,
        )
      this.#isOutdated = true
    }
    // A marker can expire, and then only the files can tell.
    const isProven =
      plans.length > 0 && found < Math.max(1, confirmed) && (await this.#liveAmong(version, pathsOf(plans))).size > 0
    if (plans.length > 0 && found < confirmed && !isProven)
      refuse(
        'STATE_MISMATCH',
        "the table has lost this job's marker, so its last files may or may not have been committed",
        `Look for their rows, and if they are missing, ${accept}`,
      )
    const live = isProven ? await this.#liveAmong(version, pathsOf(plans)) : new Set()
    const due = plans.slice(
      plans.findLastIndex((plan) => plan.mark <= found || plan.files.some(({ path }) => live.has(path))) + 1,
    )
    const done = plans.slice(0, plans.length - due.length)
    const overwrite = isOverwriting ? { isWholeTable: mode === 'overwrite-all', since: version.version } : undefined
    this.#state = {
      ...this.#state,
      confirmed: Math.max(found, done.at(-1)?.mark ?? confirmed),
      plans: due,
      overwrite: isStateless || discardUnpublished ? overwrite : overwrite && this.#state.overwrite,
    }
    for (const { mark } of plans) this.#ownMarks.add(mark)
    const after = await this.#carryOut(due)
    this.#freshOverwrite = overwrite && { ...overwrite, since: after.version }
    if (due.length > 0 && this.#state.overwrite && (isStateless || discardUnpublished))
      this.#state = { ...this.#state, overwrite: this.#freshOverwrite }
  }

  async #liveAmong(version: TableVersion, paths: readonly string[]): Promise<Set<string>> {
    const wanted = new Set(paths)
    return new Set((await version.files()).map(({ path }) => path).filter((path) => wanted.has(path)))
  }

  async #plan(checkpointId: number, { pending, input }: CheckpointFiles): Promise<Plan | undefined> {
    let files = pending.filter(({ since }) => since > this.#lastPreparedId)
    if (this.#isOutdated && files.length > 0) {
      const live = await this.#liveAmong(
        await this.#host.load(),
        files.map(({ path }) => path),
      )
      files = files.filter(({ path }) => !live.has(path))
    }
    const overwrite =
      input === 'flowing' ? undefined : (this.#state.overwrite ?? (files.length > 0 ? this.#freshOverwrite : undefined))
    if (files.length === 0 && !overwrite?.isWholeTable) return undefined
    const schemas = [...new Map(files.map(({ schema }) => [schema, schema!])).values()]
    await this.#checkSchemas(schemas)
    return {
      checkpointId,
      mark: Math.max(checkpointId, this.#lastMark + 1),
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
  async #carryOut(plans: readonly Plan[]): Promise<TableVersion> {
    let last: TableChange | undefined
    const version = await this.#host.commit(async (newest) => {
      const change = await this.#changeFor(newest, plans, last)
      last = change ?? last
      return change
    }, this.#warn)
    const { confirmed, tableId = version.tableId } = this.#state
    const left = this.#state.plans.filter((plan) => !plans.includes(plan))
    this.#state = {
      ...this.#state,
      tableId,
      plans: left,
      confirmed: Math.max(confirmed, version.markerOf(this.#marker) ?? 0),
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
    const found = version.markerOf(this.#marker) ?? 0
    if (found > this.#state.confirmed && !this.#ownMarks.has(found)) throw new FencedError(this.#host.name)
    const due = plans.filter(({ mark }) => mark > found)
    if (due.length === 0) return undefined
    const { mark, overwrite } = due.at(-1)!
    const schemas = due.flatMap((plan) => plan.schemas)
    const all = due.flatMap(({ files, schemas: own }) => files.map((file) => addedFileOf(file, own[file.schema]!)))
    const added = last?.added?.length === all.length ? last.added : await this.#stillThere(all)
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
      marker: { job: this.#marker, mark },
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
