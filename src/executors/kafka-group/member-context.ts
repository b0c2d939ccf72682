import { joinPath } from '../../base/paths.js'
import type { BadRecord } from '../../contracts/format.js'
import { FileSink } from '../../destinations/file-sink.js'
import type { JobMetrics } from '../../engine/events.js'
import { type Counts, jobNameOf } from '../../engine/job-state.js'
import type { JobLogs } from '../../engine/kafka-state.js'
import type { Cluster } from '../../sources/kafka/cluster.js'
import type { KafkaJobOptions } from '../../sources/kafka/options.js'
import type { RowMaker } from '../../sources/kafka/row-maker.js'
import type { FileSinkOptions } from '../../writer/options.js'

/** What the tasks of one process share. */
export interface MemberContext {
  readonly options: KafkaJobOptions
  readonly group: string
  readonly cluster: Cluster
  readonly logs: JobLogs
  readonly rows: RowMaker
  readonly latenessMs: number
  /** Undefined unless the user set it. */
  readonly idleMs: number | undefined
  now(): number
  warn(message: string): void
  onBadRecord(bad: BadRecord): void
  onResumed(message: string): void
  onWritten(added: Pick<JobMetrics, 'records' | 'badRecords' | 'bytesRead'>): void
  /** Told what each stored checkpoint has added. */
  onStored(added: Counts): void
}

/** The job's sink with a work folder that only this task uses, since a committer deletes what it does not know there. */
export function sinkOf(
  { sink, name }: KafkaJobOptions,
  part: number | 'table',
  changes: Partial<FileSinkOptions>,
): FileSink {
  const { workFolder = joinPath(sink.path, '_millrace') } = sink.options
  return new FileSink({
    ...(sink.options as FileSinkOptions),
    ...changes,
    workFolder: joinPath(workFolder, 'kafka', jobNameOf(name), String(part)),
  })
}
