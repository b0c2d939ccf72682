import { forEachConcurrently } from '../base/concurrency.js'
import type { Json } from '../base/json.js'
import { baseName, joinPath, parentOf } from '../base/paths.js'
import type { CommitterState } from '../destinations/folder/folder-committer.js'
import type { Schema } from '../records/schema.js'
import type { LogLocation } from '../state/state-log.js'
import { StateLog } from '../state/state-log.js'
import type { WriterState } from '../writer/writer-state.js'
import { type Counts, type JobLocation, jobLogOf } from './job-state.js'

export const PARTITIONS_AT_ONCE = 8

/** What all members agree on. Any of them changes it, by taking it over. */
export type JobRecord = {
  readonly topic: string
  readonly topicId: string
  readonly partitionCount: number
  readonly start: 'earliest' | 'latest'
  /** Where the partitions begin that have no state yet. One that was added later begins at 0. */
  readonly startOffsets: readonly number[]
  readonly settings: Readonly<Record<string, Json>>
  /** What decides the types. When it changes, they are inferred afresh. */
  readonly typing: Json
  /** Of the values. */
  readonly schema: Schema | null
}

export type DatedBucket = { readonly bucket: string; readonly createdMs: number }

/** One checkpoint of one Kafka partition: the offset, with the files that hold everything before it. */
export type PartitionState = {
  readonly offset: number
  readonly checkpointId: number
  readonly checkpointMs: number
  readonly writer: WriterState | null
  readonly compactor: CommitterState | null
  readonly rejects: WriterState | null
  /** The pending files are known to be published. */
  readonly isCommitted: boolean
  /** Buckets that got files, each with the latest such checkpoint, until the table's state has seen it. */
  readonly touched: readonly (DatedBucket & { readonly checkpointId: number })[]
  readonly maxEventTime: number | null
  readonly lastMessageMs: number
  readonly counts: Counts
  readonly group: string
  readonly isBounded: boolean
  readonly process: { readonly host: string; readonly pid: number }
  /** Its owner has closed its files and let go of it. */
  readonly isFinished: boolean
  readonly failure: string | null
}

export type TableState = {
  readonly checkpointId: number
  readonly committer: CommitterState | null
  /** For each Kafka partition, the last checkpoint that the committer knows of. */
  readonly seen: readonly number[]
  readonly watermark: number | null
}

/** The files of a state that readers cannot see yet. */
export function unpublishedOf({ writer, compactor, rejects, isCommitted }: PartitionState): DatedBucket[] {
  const ofWriter = (state: WriterState | null | undefined): readonly DatedBucket[] =>
    state ? [...state.inProgress, ...state.held, ...(isCommitted ? [] : state.pending)] : []
  const waiting = (compactor?.waiting ?? []).flatMap(({ bucket, files }) =>
    files.map(({ createdMs }) => ({ bucket, createdMs })),
  )
  // Rejected records lie outside the table, so they hold back none of its partitions.
  const rejected = ofWriter(rejects).map(({ createdMs }) => ({ bucket: '', createdMs }))
  return [...ofWriter(writer), ...ofWriter(compactor?.writer), ...waiting, ...rejected]
}

export function isSettled(state: PartitionState): boolean {
  return state.writer !== null && state.isCommitted && unpublishedOf(state).length === 0
}

/**
 * The logs of one job:
 *
 *     kafka/<job>/job/               the `JobRecord`
 *     kafka/<job>/<partition>/log/   a `PartitionState`
 *     kafka/<job>/table/log/         the `TableState`
 */
export class JobLogs {
  readonly #root: LogLocation

  private constructor(root: LogLocation) {
    this.#root = root
  }

  static async locate(location: JobLocation): Promise<JobLogs> {
    const { fileSystem, folder } = await jobLogOf(location)
    return new JobLogs({ fileSystem, folder: joinPath(parentOf(parentOf(folder)), 'kafka', baseName(folder)) })
  }

  get job(): LogLocation {
    return { ...this.#root, folder: joinPath(this.#root.folder, 'job') }
  }

  of(part: number | 'table'): LogLocation {
    return { ...this.#root, folder: joinPath(this.#root.folder, String(part), 'log') }
  }

  async readPartitions(count: number): Promise<(PartitionState | undefined)[]> {
    const states = Array.from<unknown, PartitionState | undefined>({ length: count }, () => undefined)
    await forEachConcurrently(states.keys(), PARTITIONS_AT_ONCE, async (partition) => {
      states[partition] = await StateLog.read<PartitionState>(this.of(partition))
    })
    return states
  }
}
