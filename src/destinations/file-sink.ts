import { retryable } from '../base/concurrency.js'
import { excerpt, StorageError, UsageError } from '../base/errors.js'
import type { Json } from '../base/json.js'
import { baseName, isHiddenName, joinPath } from '../base/paths.js'
import { parseSize } from '../base/units.js'
import { checkChoice } from '../base/usage.js'
import type { Row } from '../records/schema.js'
import { normalizeLocation } from '../registry/locations.js'
import { isInCatalog, WORK_FOLDER } from '../tables/location.js'
import { removeWriter } from '../writer/commit/writer-fence.js'
import { nameFile } from '../writer/naming.js'
import type { FileOptions, WriterOptions } from '../writer/options.js'
import { PartWriter } from '../writer/part-writer.js'
import { Rolling } from '../writer/rolling.js'
import { type SinkSetup, setUpSink } from '../writer/setup.js'
import type { SinkWriter } from '../writer/sink-writer.js'
import type { CommitterOptions, SinkCommitter, StateHome } from './destination.js'
import { FolderCommitter } from './folder/folder-committer.js'
import { CompactionLimits, type FileSinkOptions, isOverwriting, warnOfUnknownSinkOptions } from './folder/options.js'
import { PartitionTrigger } from './folder/partition-trigger.js'
import { SoleWriter, type SoleWriterState } from './folder/sole-writer.js'
import { SinkPlace } from './sink-place.js'
import type { TableTarget } from './table/table-target.js'

/** Describes where and how records become files. It holds no state: its writers do. */
export class FileSink<T = Row> {
  readonly path: string
  readonly options: FileSinkOptions<T>
  #place: SinkPlace
  #setUp = retryable(() => this.#setUpOwn())
  /** Set for a sink in a hidden folder of another, whose place is no table's concern. */
  #isInside = false

  constructor(options: FileSinkOptions<T>) {
    this.path = normalizeLocation(options.path)
    this.options = options
    // Parsed here only so that a mistake shows at once.
    const { rolling = {}, memory, compact, partitionCommit, fileName, mode = 'append' } = options
    new Rolling(rolling, false)
    new CompactionLimits(compact)
    checkChoice('partitionCommit.trigger', partitionCommit?.trigger, ['processing-time', 'partition-time'])
    if (partitionCommit !== undefined) new PartitionTrigger(partitionCommit)
    if (memory !== undefined) parseSize(memory, 'memory')
    if (fileName === undefined)
      nameFile(options, { uid: 'uid', index: 0, bucket: '', extension: '.extension', createdMs: 0 })
    if (!['append', 'overwrite', 'overwrite-all', 'create'].includes(mode)) {
      throw new UsageError({
        problem: `there is no mode ${excerpt(mode)}`,
        remedy: 'Use append, overwrite, overwrite-all or create',
      })
    }
    this.#place = new SinkPlace(this.path, options as FileSinkOptions<unknown>)
  }

  /** Whether shared writers need a committer beside them. */
  get needsCommitter(): boolean {
    const { compact, partitionCommit } = this.options
    return Boolean(
      compact || partitionCommit || isOverwriting(this.options) || (this.#place.isTable && !this.#isInside),
    )
  }

  /** Starts a writer. With `restore`, it first fences the writers of those states and publishes their pending files. */
  async createWriter(options: WriterOptions = {}): Promise<SinkWriter<T>> {
    const { signal, shared, onWarning = (message) => process.emitWarning(message) } = options
    signal?.throwIfAborted()
    warnOfUnknownSinkOptions(this.options, options, onWarning)
    const setup = await this.setUp()
    const restored = [options.restore ?? []].flat() as SoleWriterState[]
    if (restored.length === 0 && !shared) await this.checkMode()
    else if (!shared || !this.#place.isChecked) await this.checkWritable()
    // A runtime that has not asked for a table may have no committer, and then no file would ever show.
    if (shared && options.hasOneSchema === undefined && !this.#isInside) this.#place.refuseUnaskedTable()
    const tables = restored.flatMap((state) => state?.table ?? [])
    const states = restored.map((state) => (state?.table === undefined ? state : withoutTable(state)))
    const parts = await PartWriter.create(setup, states, options)
    let writer: SinkWriter<T> = parts
    if (tables.length > 0 || (this.needsCommitter && !shared)) {
      try {
        const id = options.id === undefined ? undefined : `${options.id}-table`
        writer = new SoleWriter(parts, await this.createCommitter({ ...options, id, restore: tables }))
      } catch (error) {
        await parts.abort()
        throw error
      }
    }
    if (signal?.aborted) await writer.abort(signal.reason)
    signal?.throwIfAborted()
    signal?.addEventListener('abort', () => void writer.abort(signal.reason), { once: true })
    return writer
  }

  /** The one committer of a job whose writers are `shared`. Create it after the writers have been restored. */
  async createCommitter(options: CommitterOptions = {}): Promise<SinkCommitter<T>> {
    const [setup, table] = [await this.setUp(), await this.findTable()]
    return table ? table.createCommitter(setup, options) : FolderCommitter.create(setup, this.options, options)
  }

  /** The ids of all writers that have left a trace here. */
  async listWriters(): Promise<string[]> {
    return (await this.setUp()).area.writerIds()
  }

  /** Fences a writer and deletes all that it has not published. No checkpoint that may be restored must name it. */
  async removeWriter(id: string): Promise<void> {
    await removeWriter((await this.setUp()).area, id)
  }

  /** What decides the layout and format of the files. Two jobs that differ in it must not share a destination. */
  async settings(): Promise<Readonly<Record<string, Json>>> {
    const [{ formatSettings, buckets }, target] = [await this.setUp(), await this.findTable()]
    // A table knows its own partitioning.
    if (target !== undefined) return { format: { name: target.table.format }, buckets: null }
    return { format: formatSettings, buckets: buckets.settings === undefined ? 'custom' : buckets.settings }
  }

  /** Refuses a destination that cannot take a new job. A runtime with shared writers calls this before its first run. */
  async checkMode(): Promise<void> {
    const [{ fileSystem, path }, table] = [await this.setUp(), await this.findTable()]
    if (table !== undefined) return this.#place.check(true)
    const refuse = (problem: string, remedy: string): StorageError =>
      new StorageError({ code: 'ALREADY_EXISTS', path, problem, remedy })
    if ((await fileSystem.stat(path))?.kind === 'file') throw refuse('the destination is a file', 'Name a folder')
    await this.checkWritable()
    if (this.options.mode !== 'create') return
    for await (const entry of fileSystem.list(path)) {
      if (!isHiddenName(baseName(entry.path)))
        throw refuse('the destination is not empty', 'Choose another, or leave out --must-be-empty')
    }
  }

  /**
   * Refuses a table that the sink would harm. Every run asks, because a folder may have become one since the last.
   * @internal
   */
  async checkWritable(): Promise<void> {
    if (!this.#isInside || !this.#place.isChecked) await this.#place.check(false)
  }

  /** @internal */
  setUp(): Promise<SinkSetup<T>> {
    return this.#setUp()
  }

  /**
   * Undefined for a plain folder.
   * @internal
   */
  async findTable(): Promise<TableTarget | undefined> {
    return this.#isInside ? undefined : this.#place.table()
  }

  /** @internal */
  async locateState(beforeCreating?: () => Promise<void>): Promise<StateHome> {
    const target = await this.#place.table(beforeCreating)
    const { fileSystem } = await this.setUp()
    return {
      folder: target?.workFolder ?? joinPath(this.path, WORK_FOLDER),
      fileSystem,
      isConfined: isInCatalog(this.path) && !this.options.fileSystem,
    }
  }

  /**
   * A sink with other options for the same place, which is looked up only once.
   * @internal
   */
  with(changes: Partial<FileSinkOptions<T>>): FileSink<T> {
    const sink = new FileSink({ ...this.options, ...changes })
    sink.#place = this.#place
    return sink
  }

  /**
   * A sink for a hidden folder in this one, with the same store and work folder.
   * @internal
   */
  inside<Other>(name: string, own: Omit<FileOptions<Other>, 'path'>): FileSink<Other> {
    const { fileSystem, clock, random } = this.options
    const options = { ...own, path: joinPath(this.path, name), fileSystem, clock, random }
    const sink = new FileSink({ ...options, catalog: this.options.catalog })
    sink.#place = this.#place
    sink.#isInside = true
    sink.#setUp = retryable(async () => {
      const [outer, root] = [await this.setUp(), (await this.findTable())?.table.root ?? this.path]
      return setUpSink(
        joinPath(root, name),
        {
          ...options,
          fileSystem: outer.fileSystem,
          workFolder: outer.area.folder,
        },
        { usualWorkFolder: outer.usualWorkFolder },
      )
    })
    return sink
  }

  async #setUpOwn(): Promise<SinkSetup<T>> {
    const table = await this.#place.table()
    if (table !== undefined) return table.setUp(this.options)
    const { compact, partitionCommit } = this.options
    const trigger = partitionCommit && new PartitionTrigger(partitionCommit)
    const rules = { hidesFiles: Boolean(compact), isBucketComplete: trigger?.isPastWatermark.bind(trigger) }
    return setUpSink(this.path, this.options, rules)
  }
}

function withoutTable({ table: _table, ...state }: SoleWriterState): SoleWriterState {
  return state
}
