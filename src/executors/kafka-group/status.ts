import type { JobLocation } from '../../engine/job-state.js'
import {
  JobLogs,
  type JobRecord,
  type PartitionState,
  type TableState,
  unpublishedOf,
} from '../../engine/kafka-state.js'
import type { JobStatus } from '../../engine/status.js'
import { isAlive } from '../../engine/status.js'
import { normalizeLocation } from '../../registry/locations.js'
import { StateLog } from '../../state/state-log.js'

export type KafkaStatus = JobStatus & {
  readonly topic: string
  /** Those that a member has begun. */
  readonly partitions: readonly {
    readonly partition: number
    /** The next to copy. */
    readonly offset: number
    readonly state: JobStatus['state']
    readonly host: string
    readonly pid: number
    readonly checkpointTime: string
  }[]
}

/** The job is in the first of these that any partition is in. */
const PRECEDENCE: readonly JobStatus['state'][] = ['failed', 'running', 'unfinished', 'interrupted', 'finished']

function stateOf({ failure, isFinished, process }: PartitionState): JobStatus['state'] {
  if (failure !== null) return 'failed'
  if (isFinished) return 'finished'
  const alive = isAlive(process)
  return alive === undefined ? 'unfinished' : alive ? 'running' : 'interrupted'
}

/** What the last checkpoints say, without disturbing the members. Undefined if no Kafka job has any here. */
export async function readKafkaStatus(location: JobLocation): Promise<KafkaStatus | undefined> {
  const logs = await JobLogs.locate({ ...location, destination: normalizeLocation(location.destination) })
  const job = await StateLog.read<JobRecord>(logs.job)
  const found = await logs.readPartitions(job?.partitionCount ?? 0)
  const states = found.filter((state) => state !== undefined)
  const [telling] = PRECEDENCE.flatMap((wanted) => states.filter((state) => stateOf(state) === wanted))
  if (job === undefined || telling === undefined) return undefined
  const sum = (count: (state: PartitionState) => number): number => states.reduce((all, one) => all + count(one), 0)
  const inProgress = sum((state) => state.writer?.inProgress.length ?? 0)
  const watermark = (await StateLog.read<TableState>(logs.of('table')))?.watermark ?? Infinity
  const timeOf = (ms: number): string => new Date(ms).toISOString()
  return {
    state: stateOf(telling) === 'finished' && states.length < found.length ? 'unfinished' : stateOf(telling),
    isBounded: telling.isBounded,
    failure: telling.failure,
    checkpointId: Math.max(...states.map((state) => state.checkpointId)),
    checkpointTime: timeOf(Math.max(...states.map((state) => state.checkpointMs))),
    ...telling.process,
    records: sum((state) => state.counts.records),
    badRecords: sum((state) => state.counts.badRecords),
    files: {
      inProgress,
      pending: sum((state) => unpublishedOf({ ...state, rejects: null, isCommitted: true }).length) - inProgress,
      finished: sum((state) => state.counts.files),
      finishedBytes: sum((state) => state.counts.bytes),
    },
    input: null,
    watermark: Math.abs(watermark) < 8.64e15 ? timeOf(watermark) : null,
    topic: job.topic,
    partitions: found.flatMap((state, partition) => {
      if (state === undefined) return []
      const { offset, process, checkpointMs } = state
      return { partition, offset, state: stateOf(state), ...process, checkpointTime: timeOf(checkpointMs) }
    }),
  }
}
