import type { BadRecord } from '../contracts/format.js'
import type { Settings } from '../state/changes.js'
import type { WriterOptions } from '../writer/options.js'
import type { SinkSetup } from '../writer/setup.js'
import type { SinkWriter, WriterMetrics } from '../writer/sink-writer.js'
import type { CheckpointFiles } from './checkpoint-files.js'
import type { CommitterState } from './folder/committer-state.js'

/** Where a job's files go. Writers make files, and one committer makes them a part of the destination. */
export interface Destination<T> {
  readonly path: string
  /** Whether a run replaces what earlier runs wrote, and so has to read all input again. */
  readonly replacesOutput: boolean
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

export interface CommitterOptions
  extends Omit<WriterOptions, 'restore' | 'shared' | 'memory' | 'signal' | 'onWarning'> {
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
