import { excerpt, StorageError, UsageError } from '../base/errors.js'
import type { Json } from '../base/json.js'
import { baseName, isHiddenName } from '../base/paths.js'
import { parseSize } from '../base/units.js'
import { checkChoice } from '../base/usage.js'
import type { Row } from '../records/schema.js'
import { normalizeLocation } from '../registry/locations.js'
import { refuseTableAround } from '../tables/recognize.js'
import { removeWriter } from '../writer/commit/writer-fence.js'
import { nameFile } from '../writer/naming.js'
import type { WriterOptions } from '../writer/options.js'
import { PartWriter } from '../writer/part-writer.js'
import { Rolling } from '../writer/rolling.js'
import { type SinkSetup, setUpSink } from '../writer/setup.js'
import type { SinkWriter } from '../writer/sink-writer.js'
import type { CommitterOptions } from './destination.js'
import { FolderCommitter } from './folder/folder-committer.js'
import { CompactionLimits, type FileSinkOptions, warnOfUnknownSinkOptions } from './folder/options.js'
import { PartitionTrigger } from './folder/partition-trigger.js'
import { SoleWriter, type SoleWriterState } from './folder/sole-writer.js'

/** Describes where and how records become files. It holds no state: its writers do. */
export class FileSink<T = Row> {
  readonly path: string
  readonly options: FileSinkOptions<T>
  #setup: Promise<SinkSetup<T>> | undefined
  #isKnownPlain = false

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
    if (!['append', 'overwrite', 'create'].includes(mode)) {
      throw new UsageError({ problem: `there is no mode ${excerpt(mode)}`, remedy: 'Use append, overwrite or create' })
    }
  }

  /** Whether shared writers need a committer beside them. */
  get needsCommitter(): boolean {
    const { compact, partitionCommit, mode } = this.options
    return Boolean(compact || partitionCommit || mode === 'overwrite')
  }

  /** Starts a writer. With `restore`, it first fences the writers of those states and publishes their pending files. */
  async createWriter(options: WriterOptions = {}): Promise<SinkWriter<T>> {
    const { signal, shared, onWarning = (message) => process.emitWarning(message) } = options
    signal?.throwIfAborted()
    warnOfUnknownSinkOptions(this.options, options, onWarning)
    const setup = await this.setUp()
    const restored = [options.restore ?? []].flat() as SoleWriterState[]
    if (restored.length === 0 && !shared) await this.checkMode()
    else if (!shared || !this.#isKnownPlain) await this.checkPlainFolder()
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
  async createCommitter(options: CommitterOptions = {}): Promise<FolderCommitter<T>> {
    return FolderCommitter.create(await this.setUp(), this.options, options)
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
    const { formatSettings, buckets } = await this.setUp()
    return { format: formatSettings, buckets: buckets.settings === undefined ? 'custom' : buckets.settings }
  }

  /** Refuses a destination that cannot take a new job. A runtime with shared writers calls this before its first run. */
  async checkMode(): Promise<void> {
    const { fileSystem, path } = await this.setUp()
    const refuse = (problem: string, remedy: string): StorageError =>
      new StorageError({ code: 'ALREADY_EXISTS', path, problem, remedy })
    if ((await fileSystem.stat(path))?.kind === 'file') throw refuse('the destination is a file', 'Name a folder')
    await this.checkPlainFolder()
    if (this.options.mode !== 'create') return
    for await (const entry of fileSystem.list(path)) {
      if (!isHiddenName(baseName(entry.path)))
        throw refuse('the destination is not empty', 'Choose another, or leave out --must-be-empty')
    }
  }

  /**
   * Refuses another tool's table. Every run asks, because a job's output may have been turned into one since the last.
   * @internal
   */
  async checkPlainFolder(): Promise<void> {
    await refuseTableAround((await this.setUp()).fileSystem, this.path, 'write')
    this.#isKnownPlain = true
  }

  /** @internal */
  setUp(): Promise<SinkSetup<T>> {
    const { compact, partitionCommit } = this.options
    const trigger = this.#setup === undefined && partitionCommit ? new PartitionTrigger(partitionCommit) : undefined
    const rules = { hidesFiles: Boolean(compact), isBucketComplete: trigger?.isPastWatermark.bind(trigger) }
    this.#setup ??= setUpSink(this.path, this.options, rules)
    return this.#setup
  }
}

function withoutTable({ table: _table, ...state }: SoleWriterState): SoleWriterState {
  return state
}
