import type { FileSystem } from '../contracts/file-system.js'
import type { BadRecord } from '../contracts/format.js'
import type { Settings } from '../state/changes.js'
import type { WriterOptions } from '../writer/options.js'
import type { SinkSetup } from '../writer/setup.js'
import type { SinkWriter, WriterMetrics } from '../writer/sink-writer.js'
import type { WriterState } from '../writer/writer-state.js'
import { type CheckpointFiles, checkpointFilesOf } from './checkpoint-files.js'
import type { CommitterState } from './folder/committer-state.js'

/** Where a job's files go. Writers make files, and one committer makes them a part of the destination. */
export interface Destination<T> {
  readonly path: string
  /** Whether a run replaces what earlier runs wrote, and so has to read all input again. */
  readonly replacesOutput: boolean
  /** Where a job's state goes unless it says otherwise. `beforeCreating` runs before that leaves any trace. */
  locateState(beforeCreating?: () => Promise<void>): Promise<StateHome>
  /** Whether a published file counts only once the committer has listed it, so that the committer must see every one. */
  listsFiles(): Promise<boolean>
  /** The format, the buckets, and what the destination asks of its writers, such as its own schema. */
  setUp(): Promise<SinkSetup<T>>
  /** What decides the layout and format of the files. A job compares it with its saved state. */
  settings(): Promise<Settings>
  /** Throws if the job must not write here. */
  check(isNewRun: boolean): Promise<void>
  openWriter(options: WriterOptions): Promise<SinkWriter<T>>
  /** A writer of bad records, which takes part in the same checkpoints. */
  openQuarantine(options: WriterOptions): Promise<SinkWriter<BadRecord>>
  /** Undefined if there is nothing to do once the writers have published their files. It finishes a restored commit. */
  openCommitter(options: CommitterOptions): Promise<Committer | undefined>
}

export interface StateHome {
  readonly folder: string
  readonly fileSystem: FileSystem
  /** The store may have credentials from a catalog, which reach no other place. */
  readonly isConfined?: boolean | undefined
}

export interface CommitterOptions extends Omit<WriterOptions, 'restore' | 'shared' | 'memory' | 'signal'> {
  /** @internal Names the job in a table's marker. Default: the committer's id. */
  readonly marker?: string | undefined
  readonly restore?: CommitterState | readonly CommitterState[] | undefined
}

/** The two phases of the work that needs all files of a checkpoint. */
export interface Commit<Plan> {
  /** The plan is stored in the checkpoint. Nothing that readers see may change yet. */
  prepare(checkpointId: number, files: CheckpointFiles): Promise<Plan>
  /** Called once the checkpoint is stored and the writers have published. Recovery runs the same steps from the plan. */
  commit(checkpointId: number): Promise<void>
}

export interface Committer extends Commit<CommitterState> {
  /** Of the files that it writes itself. */
  readonly metrics: WriterMetrics
  /** The older files that it has removed. */
  readonly removedFiles: readonly string[]
  /** Frees it. What is not committed stays for a restore. Never fails. */
  abort(): Promise<void>
}

export interface CommitterSnapshotOptions {
  /** All writers have finished for good, so every partition is complete. Default: all of them have finished. */
  readonly endOfInput?: boolean | undefined
  /** Replaces the lowest of the writers' watermarks. */
  readonly watermark?: number | undefined
}

/**
 * The work that needs all writers of a job: a table's commit or, in a folder, compaction, overwriting and partition
 * commit. Create it after the writers have been restored and before any writes, snapshot it with their states, and
 * commit it after they have committed.
 */
export abstract class SinkCommitter<_T = unknown> {
  /** Of the merged files. */
  abstract get metrics(): WriterMetrics
  /** Whether no file waits to be merged or published. */
  abstract get isIdle(): boolean
  /**
   * The older files that overwriting has removed.
   * @internal
   */
  abstract get removedFiles(): readonly string[]

  /** Pass the states of all writers at this checkpoint. Merging happens here, so this can take a while. */
  snapshot(
    checkpointId: number,
    writers: readonly WriterState[],
    options: CommitterSnapshotOptions = {},
  ): Promise<CommitterState> {
    const files = checkpointFilesOf(checkpointId, writers, options.endOfInput)
    return this.prepare(checkpointId, { ...files, watermark: options.watermark ?? files.watermark })
  }

  /** @internal */
  abstract prepare(checkpointId: number, files: CheckpointFiles): Promise<CommitterState>
  abstract commit(checkpointId: number): Promise<void>
  /** Frees the committer. What is not committed stays for a restore. Never fails. */
  abstract abort(): Promise<void>
}
