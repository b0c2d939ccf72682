import type { StateHome } from '../destinations/destination.js'
import { StateLog } from '../state/state-log.js'
import { type JobLocation, jobFolderOf, lookAt } from './job-location.js'
import { type JobState, taskOfJob } from './job-state.js'
import type { CommitterTaskState } from './kafka-state.js'
import { KafkaLogs, taskOfPartition } from './kafka-state.js'
import type { TaskState } from './task-state.js'
import { addCounts, isAlive, openFilesOf } from './task-state.js'

export type JobStatus = {
  /** `interrupted`: its process is gone. `unfinished`: it is running elsewhere, or was interrupted there. */
  readonly state: 'finished' | 'running' | 'interrupted' | 'unfinished' | 'failed'
  readonly isBounded: boolean
  readonly failure: string | null
  readonly checkpointId: number
  readonly checkpointTime: string
  readonly host: string
  readonly pid: number
  readonly records: number
  readonly badRecords: number
  readonly files: {
    readonly inProgress: number
    readonly pending: number
    readonly finished: number
    readonly finishedBytes: number
  }
  readonly input: { readonly knownFiles: number; readonly backlogFiles: number; readonly remainingBytes: number } | null
  readonly watermark: string | null
}

export type KafkaStatus = JobStatus & {
  /** Several are listed with commas. */
  readonly topic: string
  /** Those that a member has begun. */
  readonly partitions: readonly {
    readonly topic?: string
    readonly partition: number
    /** The next to copy. */
    readonly offset: number
    readonly state: JobStatus['state']
    readonly host: string
    readonly pid: number
    readonly checkpointTime: string
  }[]
}

/** A job is in the first of these that any of its tasks is in. */
const PRECEDENCE: readonly JobStatus['state'][] = ['failed', 'running', 'unfinished', 'interrupted', 'finished']

const timeOf = (ms: number): string => new Date(ms).toISOString()

function stateOf({ failure, isFinished, process }: TaskState): JobStatus['state'] {
  if (failure !== null) return 'failed'
  if (isFinished) return 'finished'
  const alive = isAlive(process)
  return alive === undefined ? 'unfinished' : alive ? 'running' : 'interrupted'
}

function summarize(
  tasks: readonly TaskState[],
  input: JobStatus['input'],
  watermark: number | null | undefined,
): JobStatus {
  const telling = PRECEDENCE.flatMap((wanted) => tasks.filter((task) => stateOf(task) === wanted))[0]!
  const counts = addCounts(tasks.map((task) => task.counts))
  const inProgress = tasks.flatMap(({ writers }) => writers.flatMap((writer) => writer.inProgress)).length
  const open = tasks.flatMap((task) => openFilesOf({ ...task, rejects: [] })).length
  return {
    state: stateOf(telling),
    isBounded: telling.isBounded,
    failure: telling.failure,
    checkpointId: Math.max(...tasks.map((task) => task.checkpointId)),
    checkpointTime: timeOf(Math.max(...tasks.map((task) => task.updatedMs))),
    ...telling.process,
    records: counts.records,
    badRecords: counts.badRecords,
    files: { inProgress, pending: open - inProgress, finished: counts.files, finishedBytes: counts.bytes },
    input,
    // The end of the input is stored as the largest number, which is no date.
    watermark: Math.abs(watermark ?? Infinity) < 8.64e15 ? timeOf(watermark!) : null,
  }
}

/** What the last checkpoints say, without disturbing the job. Undefined if there is no job. */
export async function readStatus(location: JobLocation): Promise<JobStatus | undefined> {
  return readStatusAt((await lookAt(location)).home, location)
}

export async function readStatusAt(home: StateHome, location: JobLocation): Promise<JobStatus | undefined> {
  const job = await StateLog.read<JobState>(await jobFolderOf('jobs', home, location))
  return job ? summarize([taskOfJob(job)], job.input, job.writers[0]?.watermark) : readKafkaStatusAt(home, location)
}

/** The same, with each partition's offset and owner. Undefined if no Kafka job has a checkpoint here. */
export async function readKafkaStatus(location: JobLocation): Promise<KafkaStatus | undefined> {
  return readKafkaStatusAt((await lookAt(location)).home, location)
}

async function readKafkaStatusAt(home: StateHome, location: JobLocation): Promise<KafkaStatus | undefined> {
  const logs = new KafkaLogs(await jobFolderOf('kafka', home, location))
  const all = await logs.listPartitions()
  const begun = (await logs.readPartitions(all)).flatMap((state, index) => (state ? { ...all[index]!, state } : []))
  if (begun.length === 0) return undefined
  const tasks = begun.map(({ state }) => taskOfPartition(state))
  const status = summarize(tasks, null, (await StateLog.read<CommitterTaskState>(logs.of('table')))?.watermark)
  return {
    ...status,
    state: status.state === 'finished' && begun.length < all.length ? 'unfinished' : status.state,
    topic: [...new Set(all.map(({ topic }) => topic))].join(','),
    partitions: begun.map(({ topic, partition, state: { offset, process, checkpointMs } }, index) => ({
      topic,
      partition,
      offset,
      state: stateOf(tasks[index]!),
      ...process,
      checkpointTime: timeOf(checkpointMs),
    })),
  }
}
