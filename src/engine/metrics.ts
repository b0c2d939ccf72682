import { requestCounts } from '../base/retry.js'
import type { WriterMetrics } from '../writer/sink-writer.js'
import { addMetrics } from '../writer/sink-writer.js'
import type { Counts } from './task-state.js'
import { NO_COUNTS } from './task-state.js'

export type JobMetrics = {
  /** Of the current run, including what it had done before a crash. */
  readonly records: number
  readonly badRecords: number
  /** Input bytes, as stored, since this process started the run. */
  readonly bytesRead: number
  /** Undefined while the input's size is unknown. */
  readonly totalBytes: number | undefined
  readonly filesRead: number
  readonly filesMissing: number
  /** Found and not yet read. */
  readonly backlogFiles: number
  /** The same in records, where the source can tell. */
  readonly backlogRecords?: number | undefined
  readonly inProgressFiles: number
  readonly pendingFiles: number
  readonly finishedFiles: number
  readonly finishedBytes: number
  readonly checkpoints: number
  readonly checkpointMs: number
  readonly checkpointBytes: number
  readonly lastCheckpointAtMs: number | undefined
  readonly watermark: number | undefined
  readonly requests: number
  readonly retries: number
  readonly bufferedBytes: number
}

export type LaneMetrics = {
  readonly writer: WriterMetrics
  readonly badRecords: number
  readonly droppedRecords: number
  readonly bytesRead: number
  /** Of its process, if that is not the job's. */
  readonly requests?: { readonly requests: number; readonly retries: number }
}

export const NO_METRICS: LaneMetrics = { writer: addMetrics([]), badRecords: 0, droppedRecords: 0, bytesRead: 0 }

export function addLaneMetrics(all: readonly LaneMetrics[]): LaneMetrics {
  const sum = (count: (lane: LaneMetrics) => number | undefined): number =>
    all.reduce((total, lane) => total + (count(lane) ?? 0), 0)
  return {
    writer: addMetrics(all.map((lane) => lane.writer)),
    badRecords: sum((lane) => lane.badRecords),
    droppedRecords: sum((lane) => lane.droppedRecords),
    bytesRead: sum((lane) => lane.bytesRead),
    requests: { requests: sum((lane) => lane.requests?.requests), retries: sum((lane) => lane.requests?.retries) },
  }
}

/** What a run knows of itself, over all its tasks in this process. */
export interface RunMetrics {
  readonly lanes: LaneMetrics
  /** What the run had done before these lanes began. */
  readonly before?: Counts | undefined
  readonly input?: Partial<
    Pick<JobMetrics, 'totalBytes' | 'filesRead' | 'filesMissing' | 'backlogFiles' | 'backlogRecords'>
  >
  readonly checkpointBytes?: number
  readonly watermark?: number | null | undefined
}

export type CheckpointMetrics = Pick<JobMetrics, 'checkpoints' | 'checkpointMs' | 'lastCheckpointAtMs'>

export function jobMetricsOf(run: RunMetrics, checkpoints: CheckpointMetrics): JobMetrics {
  const { lanes, before = NO_COUNTS, input = {}, checkpointBytes = 0, watermark } = run
  const { records, inProgressFiles, pendingFiles, finishedFiles, finishedBytes, memoryBytes } = lanes.writer
  const { totalBytes, filesRead = 0, filesMissing = 0, backlogFiles = 0, backlogRecords } = input
  return {
    records: before.records + records,
    badRecords: before.badRecords + lanes.badRecords,
    bytesRead: lanes.bytesRead,
    totalBytes,
    filesRead,
    filesMissing,
    backlogFiles,
    ...(backlogRecords !== undefined && { backlogRecords }),
    inProgressFiles,
    pendingFiles,
    finishedFiles,
    finishedBytes,
    ...checkpoints,
    checkpointBytes,
    watermark: watermark ?? undefined,
    requests: requestCounts.requests + (lanes.requests?.requests ?? 0),
    retries: requestCounts.retries + (lanes.requests?.retries ?? 0),
    bufferedBytes: memoryBytes,
  }
}
