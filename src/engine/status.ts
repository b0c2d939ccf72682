import { hostname } from 'node:os'
import { normalizeLocation } from '../registry/locations.js'
import { StateLog } from '../state/state-log.js'
import { type JobLocation, type JobState, jobLogOf } from './job-state.js'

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
  readonly input: JobState['input']
  readonly watermark: string | null
}

/** Undefined for a process on another host. */
export function isAlive({ host, pid }: JobState['process']): boolean | undefined {
  if (host !== hostname()) return undefined
  try {
    // Signal 0 only asks whether the process exists.
    return process.kill(pid, 0)
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'EPERM'
  }
}

/** What the last checkpoint says, without disturbing the job. Undefined if there is no job. */
export async function readStatus(location: JobLocation): Promise<JobStatus | undefined> {
  const job = await StateLog.read<JobState>(
    await jobLogOf({ ...location, destination: normalizeLocation(location.destination) }),
  )
  if (job === undefined) return undefined
  const { phase, failure, writers, committer, counts, checkpointId } = job
  const alive = isAlive(job.process)
  const isFinished = phase === 'idle' && checkpointId > 0
  const count = (files: (writer: (typeof writers)[number]) => readonly unknown[]): number =>
    writers.reduce((sum, writer) => sum + files(writer).length, 0)
  const waiting = (committer?.waiting ?? []).reduce((sum, group) => sum + group.files.length, 0)
  const watermark = writers[0]?.watermark ?? Infinity
  return {
    state:
      failure !== null
        ? 'failed'
        : isFinished
          ? 'finished'
          : alive === undefined
            ? 'unfinished'
            : alive
              ? 'running'
              : 'interrupted',
    isBounded: job.isBounded,
    failure,
    checkpointId,
    checkpointTime: new Date(job.updatedMs).toISOString(),
    ...job.process,
    records: counts.records,
    badRecords: counts.badRecords,
    files: {
      inProgress: count((writer) => writer.inProgress),
      pending: count((writer) => writer.held) + waiting,
      finished: counts.files,
      finishedBytes: counts.bytes,
    },
    input: job.input,
    watermark: Math.abs(watermark) < 8.64e15 ? new Date(watermark).toISOString() : null,
  }
}
