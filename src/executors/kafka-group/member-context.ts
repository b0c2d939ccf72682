import { joinPath } from '../../base/paths.js'
import type { Destination } from '../../destinations/destination.js'
import { FileSink } from '../../destinations/file-sink.js'
import { folderDestination } from '../../destinations/folder/folder.js'
import type { FileSinkOptions } from '../../destinations/folder/options.js'
import type { JobShell } from '../../engine/job.js'
import { type KafkaLogs, workFolderOf } from '../../engine/kafka-state.js'
import type { Cluster } from '../../sources/kafka/cluster.js'
import { WORK_FOLDER } from '../../writer/setup.js'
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
  /** Of a bounded job: where each partition ended when this process started, by its key. */
  readonly endOffsets: ReadonlyMap<string, number> | undefined
  /** The sink's clock, which dates files and therefore checkpoints. */
  now(): number
}

/** The job's destination as one task sees it, with a work folder of its own. */
export function taskDestination(
  { sink, name }: GroupOptions,
  key: string,
  changes: Partial<FileSinkOptions<unknown>>,
): Destination<unknown> & { readonly workFolder: string } {
  const workFolder = workFolderOf(sink.options.workFolder ?? joinPath(sink.path, WORK_FOLDER), name, key)
  return { ...folderDestination(new FileSink({ ...sink.options, ...changes, workFolder })), workFolder }
}
