import { forEachConcurrently } from '../base/concurrency.js'
import { checkVersion } from '../base/errors.js'
import type { Json } from '../base/json.js'
import { joinPath } from '../base/paths.js'
import type { DatedFile } from '../destinations/checkpoint-files.js'
import type { CommitterState } from '../destinations/folder/committer-state.js'
import type { Schema } from '../records/schema.js'
import type { PartitionPosition } from '../sources/kafka/partition-cursor.js'
import type { TopicPartition } from '../sources/kafka/topics.js'
import type { Settings } from '../state/changes.js'
import type { LogLocation } from '../state/state-log.js'
import { StateLog } from '../state/state-log.js'
import type { WriterState } from '../writer/writer-state.js'
import { jobNameOf } from './job-location.js'
import type { TaskFiles, TaskState } from './task-state.js'
import { openFilesOf, writersOf } from './task-state.js'

export const PARTITIONS_AT_ONCE = 8
const SEVERAL_TOPICS_VERSION = 2

export type TopicRecord = {
  readonly topic: string
  readonly topicId: string
  readonly partitionCount: number
  /** Where the partitions begin that have no state yet. One that was added later begins at 0. */
  readonly startOffsets: readonly number[]
}

/** What all members agree on. Any of them changes it, by taking its log over. */
export type JobRecord = {
  /** All that the job has ever read. A topic keeps its place, because that names the folders of its partitions. */
  readonly topics: readonly TopicRecord[]
  readonly start: 'earliest' | 'latest'
  readonly settings: Settings
  /** What decides the types. When it changes, they are inferred afresh. */
  readonly typing: Json
  /** Of the values. */
  readonly schema: Schema | null
  /** Of the records that a transform or a validator returns. */
  readonly outputSchema?: Schema | null | undefined
}

/** Version 1 has one topic, whose members stand beside the others. */
export type StoredJobRecord =
  | (Omit<JobRecord, 'topics'> & TopicRecord & { readonly version?: undefined })
  | (JobRecord & { readonly version: number; readonly topic: string })

export function loadJobRecord(stored: StoredJobRecord): JobRecord {
  const { start, settings, typing, schema, outputSchema } = stored
  const common = { start, settings, typing, schema, outputSchema }
  if (stored.version === undefined) {
    const { topic, topicId, partitionCount, startOffsets } = stored
    return { ...common, topics: [{ topic, topicId, partitionCount, startOffsets }] }
  }
  checkVersion('the state of this Kafka job', stored.version, SEVERAL_TOPICS_VERSION)
  return { ...common, topics: stored.topics }
}

/** A release that knows only version 1 compares `topic` with its own, and so refuses a job of several. */
export function storeJobRecord({ topics, ...common }: JobRecord): StoredJobRecord {
  if (topics.length === 1) return { ...common, ...topics[0]! }
  return { ...common, topics, version: SEVERAL_TOPICS_VERSION, topic: topics.map(({ topic }) => topic).join(',') }
}

export type JobPartition = TopicPartition & {
  readonly topicId: string
  /** Names its folder. */
  readonly key: string
  readonly startOffset: number
}

export function partitionsOfJob({ topics }: Pick<JobRecord, 'topics'>): JobPartition[] {
  return topics.flatMap(({ topic, topicId, partitionCount, startOffsets }, index) =>
    Array.from({ length: partitionCount }, (_, partition) => ({
      topic,
      topicId,
      partition,
      key: index === 0 ? `${partition}` : `${index}-${partition}`,
      // Not at its first offset, which would hide what retention has deleted since the partition was added.
      startOffset: startOffsets[partition] ?? 0,
    })),
  )
}

/** The pending files of one checkpoint, as its writer had them. */
export type UnlistedFiles = Pick<WriterState, 'checkpointId' | 'pending' | 'schemas'>

/** One checkpoint of one Kafka partition: the offset, with the files that hold everything before it. */
export type PartitionState = PartitionPosition &
  Omit<TaskState, keyof TaskFiles | 'updatedMs'> & {
    readonly checkpointMs: number
    readonly writer: WriterState | null
    readonly compactor: CommitterState | null
    readonly rejects: WriterState | null
    /** The pending files are known to be published. */
    readonly isCommitted: boolean
    /** Buckets that got files, each with the latest such checkpoint, until the job's committer has seen it. */
    readonly touched: readonly (DatedFile & { readonly checkpointId: number })[]
    /** The files for a table, from when they are pending until the job's committer has taken them. */
    readonly unlisted?: readonly UnlistedFiles[] | undefined
    readonly group: string
  }

/** The log entry of the task that commits to a table, or announces a folder's partitions. */
export type CommitterTaskState = {
  readonly checkpointId: number
  readonly committer: CommitterState | null
  /** By the key of each Kafka partition, the last checkpoint that the committer knows of. An array reads the same. */
  readonly seen: Readonly<Record<string, number>>
  /** By the same key, the last checkpoint whose files the committer has taken for a table. */
  readonly listed?: Readonly<Record<string, number>> | undefined
  readonly watermark: number | null
}

export function taskOfPartition(state: PartitionState): TaskState {
  const { writer, rejects, compactor: committer, checkpointMs: updatedMs } = state
  return { ...state, writers: writer ? [writer] : [], rejects: rejects ? [rejects] : [], committer, updatedMs }
}

/** The files of a state that readers may not see yet. */
export function unpublishedOf(state: PartitionState): DatedFile[] {
  const files = taskOfPartition(state)
  return [...openFilesOf(files), ...(state.isCommitted ? [] : writersOf(files).flatMap(({ pending }) => pending))]
}

/** The files of a partition that the job's committer has not taken. */
export function unlistedOf(
  { unlisted = [] }: PartitionState,
  key: string,
  committer: CommitterTaskState | undefined,
): UnlistedFiles[] {
  return unlisted.filter(({ checkpointId }) => checkpointId > (committer?.listed?.[key] ?? 0))
}

export function isSettled(state: PartitionState): boolean {
  return state.writer !== null && state.isCommitted && unpublishedOf(state).length === 0
}

/** Where a task of a Kafka job stages its files. Each has its own folder, since a committer deletes what it does not know. */
export function workFolderOf(sinkWorkFolder: string, jobName: string | undefined, key: string): string {
  return joinPath(sinkWorkFolder, 'kafka', jobNameOf(jobName), key)
}

/**
 * The logs of one job:
 *
 *     kafka/<job>/job/         the `JobRecord`
 *     kafka/<job>/<key>/log/   a `PartitionState`
 *     kafka/<job>/table/log/   the `CommitterTaskState`
 */
export class KafkaLogs {
  readonly #root: LogLocation

  constructor(root: LogLocation) {
    this.#root = root
  }

  get job(): LogLocation {
    return { ...this.#root, folder: joinPath(this.#root.folder, 'job') }
  }

  /** Takes the key of a partition, or `table`. */
  of(key: string): LogLocation {
    return { ...this.#root, folder: joinPath(this.#root.folder, key, 'log') }
  }

  /** Those of a job that has no record are none. */
  async listPartitions(): Promise<JobPartition[]> {
    const stored = await StateLog.read<StoredJobRecord>(this.job)
    return stored ? partitionsOfJob(loadJobRecord(stored)) : []
  }

  async readPartitions(partitions: readonly JobPartition[]): Promise<(PartitionState | undefined)[]> {
    const states: (PartitionState | undefined)[] = partitions.map(() => undefined)
    await forEachConcurrently(partitions.entries(), PARTITIONS_AT_ONCE, async ([index, { key }]) => {
      states[index] = await StateLog.read<PartitionState>(this.of(key))
    })
    return states
  }
}
