import { forEachConcurrently } from '../../base/concurrency.js'
import { StorageError } from '../../base/errors.js'
import { canonicalJson } from '../../base/json.js'
import { baseName } from '../../base/paths.js'
import type { WriteFormat } from '../../contracts/format.js'
import { type Schema, sameSchema } from '../../records/schema.js'
import { StateLog } from '../../state/state-log.js'
import { COMMITS_AT_ONCE } from '../../writer/commit/commit-queue.js'
import type { FenceRecord } from '../../writer/commit/writer-fence.js'
import type { PartWriter } from '../../writer/part-writer.js'
import type { SinkSetup } from '../../writer/setup.js'
import { fileSchemaOf } from '../../writer/stored-columns.js'
import type { WriterState } from '../../writer/writer-state.js'
import type { CheckpointFiles } from '../checkpoint-files.js'
import type { FollowUp, WaitingFile, WaitingGroup } from './committer-state.js'
import { waitingFilesOf } from './committer-state.js'
import { type Merge, mergeFiles, packBySize } from './merge-files.js'
import type { CompactionLimits } from './options.js'

/** Collects the writers' hidden small files, and merges them into files that the committer's own writer publishes. */
export class Compactor<T> {
  readonly #setup: SinkSetup<T>
  readonly #writer: PartWriter<T>
  readonly #limits: CompactionLimits
  readonly #groups = new Map<string, WaitingGroup>()
  /** A writer lists a file in every snapshot until one is committed. */
  #listed = new Set<string>()
  /** Hidden files that were found in the work folder, and may be what a crashed writer left. */
  readonly #suspects = new Set<string>()

  constructor(setup: SinkSetup<T>, writer: PartWriter<T>, limits: CompactionLimits, restored: readonly WaitingGroup[]) {
    this.#setup = setup
    this.#writer = writer
    this.#limits = limits
    for (const group of restored) this.#add(group)
  }

  get waiting(): WaitingGroup[] {
    return [...this.#groups.values()]
  }

  /** Takes in the writers' new small files, and returns the hidden files that nobody needs. */
  async collect(checkpointId: number, { small, writers, input }: CheckpointFiles): Promise<string[]> {
    const sinceMs = this.#setup.clock.now()
    for (const { bucket, schema = null, ...file } of small)
      if (!this.#listed.has(file.path))
        this.#add({ bucket, schema, sinceMs, sinceCheckpoint: checkpointId, files: [file] })
    this.#listed = new Set(small.map((file) => file.path))
    if (input !== 'flowing') await this.noteSuspects()
    for (const { path } of waitingFilesOf(this.waiting)) this.#suspects.delete(path)
    const live = writers.filter((writer) => !writer.isFinished).map((writer) => `.${writer.uid}-`)
    const orphans = [...this.#suspects].filter((path) => !live.some((prefix) => baseName(path).startsWith(prefix)))
    this.#suspects.clear()
    return orphans
  }

  /** Merges what is ready, and returns the paths that are spent once this checkpoint is complete. */
  async merge(checkpointId: number, { input, watermark, schema, isConverted }: CheckpointFiles): Promise<string[]> {
    const { isBucketComplete, buckets } = this.#setup
    const mustMerge = (bucket: string): boolean => input !== 'flowing' || isBucketComplete?.(bucket, watermark) === true
    const wider = isConverted && schema ? fileSchemaOf(schema, buckets) : undefined
    const { targetBytes, checkpoints, maxWaitMs } = this.#limits
    const spent: string[] = []
    for (const [key, group] of this.#groups) {
      const hasWaited =
        checkpointId - group.sinceCheckpoint + 1 >= checkpoints || this.#setup.clock.now() - group.sinceMs >= maxWaitMs
      const packs = packBySize(group.files, (file) => file.sizeBytes, targetBytes)
      const isLastFull = packs.at(-1)!.reduce((sum, file) => sum + file.sizeBytes, 0) >= targetBytes
      const rest = isLastFull || hasWaited || mustMerge(group.bucket) ? undefined : packs.pop()
      for (const files of packs) {
        const merge = await this.#plan(group, files, wider)
        await this.#writer.writeFile(group.bucket, (path) => mergeFiles(merge, path))
        for (const { path } of files) spent.push(path)
      }
      if (rest === undefined) this.#groups.delete(key)
      else this.#groups.set(key, { ...group, files: rest })
    }
    return spent
  }

  /** Notes the hidden files that are there now. Call it only when every writer that is at work is in the next snapshot. */
  async noteSuspects(): Promise<void> {
    const { fileSystem, area } = this.#setup
    for await (const { path } of fileSystem.list(area.compacting)) this.#suspects.add(path)
  }

  async commit({ spent }: FollowUp): Promise<void> {
    const { fileSystem, area } = this.#setup
    await forEachConcurrently(spent, COMMITS_AT_ONCE, (file) => fileSystem.delete(file))
    if (spent.length > 0) await fileSystem.deleteEmptyFolder?.(area.compacting)
  }

  /** Whether another job has a committer here, in which case an orphan cannot be told from one of its small files. */
  async isFolderShared(own: WriterState): Promise<boolean> {
    const { area } = this.#setup
    for (const id of await area.writerIds()) {
      if ([own, ...own.absorbed].some(({ writerId }) => writerId === id)) continue
      if ((await StateLog.read<FenceRecord>(area.logOf(id)))?.isCommitter) return true
    }
    return false
  }

  #add(group: WaitingGroup): void {
    const key = canonicalJson([group.bucket, group.schema])
    const existing = this.#groups.get(key)
    this.#groups.set(key, existing ? { ...existing, files: [...existing.files, ...group.files] } : group)
  }

  async #plan({ schema }: WaitingGroup, files: readonly WaitingFile[], wider: Schema | undefined): Promise<Merge> {
    const { fileSystem, format, compression } = this.#setup
    const inputs: Merge['inputs'][number][] = []
    for (const { path, rows, sizeBytes } of files) {
      const file = await fileSystem.stat(path)
      if (file?.sizeBytes !== sizeBytes) {
        const problem = 'this file of unpublished records is missing or damaged'
        throw new StorageError({ code: 'STAGED_DATA_LOST', path, problem, remedy: 'Put it back from a backup' })
      }
      inputs.push({ file, rows })
    }
    return {
      fileSystem,
      format: format as WriteFormat<unknown>,
      compression,
      ...(wider && schema && !sameSchema(schema, wider)
        ? { schema: wider, inputSchema: schema }
        : { schema: schema ?? undefined }),
      strategy: this.#limits.strategy,
      inputs,
    }
  }
}
