import type { Destination } from '../../destinations/destination.js'
import type { FileSinkOptions } from '../../destinations/folder/options.js'
import { destinationOf } from '../../destinations/sink-destination.js'
import type { JobShell } from '../../engine/job.js'
import { type KafkaLogs, workFolderOf } from '../../engine/kafka-state.js'
import type { Cluster } from '../../sources/kafka/cluster.js'
import type { LanePool } from './lane-pool.js'
import type { GroupOptions } from './options.js'
import type { SharedJob } from './shared-job.js'

/** What the tasks of one process share. */
export interface MemberContext {
  readonly shell: JobShell
  readonly options: GroupOptions
  readonly group: string
  readonly cluster: Cluster
  readonly logs: KafkaLogs
  readonly shared: SharedJob
  readonly pool: LanePool
  /** The sink's, in which each task has its own. */
  readonly workFolder: string
  /** See `Destination.listsFiles`. */
  readonly listsFiles: boolean
  /** Of a bounded job: where each partition ended when this process started, by its key. */
  readonly endOffsets: ReadonlyMap<string, number> | undefined
  /** The sink's clock, which dates files and therefore checkpoints. */
  now(): number
}

/** The job's destination as one task sees it, with a work folder of its own. */
export function taskDestination(
  { options: { sink, name }, workFolder: jobFolder }: MemberContext,
  key: string,
  changes: Partial<FileSinkOptions<unknown>>,
): Destination<unknown> & { readonly workFolder: string } {
  const workFolder = workFolderOf(jobFolder, name, key)
  return { ...destinationOf(sink.with({ ...changes, workFolder })), workFolder }
}
