import { StorageError } from '../base/errors.js'
import { baseName, joinPath } from '../base/paths.js'
import { optionNames, warnOfUnknownOptions } from '../base/usage.js'
import type { FileSystem } from '../contracts/file-system.js'
import type { StateHome } from '../destinations/destination.js'
import { jobFolderOf, jobNameOf, lookAt } from '../engine/job-location.js'
import { type JobState, taskOfJob } from '../engine/job-state.js'
import type { JobPartition, PartitionState } from '../engine/kafka-state.js'
import { KafkaLogs, taskOfPartition, workFolderOf } from '../engine/kafka-state.js'
import { epochOfWriter } from '../engine/orphans.js'
import { normalizeLocation } from '../registry/locations.js'
import { reseal } from '../state/seal.js'
import { refuseTableAround } from '../tables/recognize.js'
import { WorkArea } from '../writer/commit/work-area.js'
import type { WriterState } from '../writer/writer-state.js'
import type { CleanOptions, LoggedTask } from './cleaner.js'
import { Cleaner } from './cleaner.js'

export type CleanResult = {
  /** Or, in a dry run, what would be. */
  readonly removed: readonly string[]
  /** What was left alone, and why. */
  readonly kept: readonly string[]
}

const CLEAN_OPTIONS = optionNames<CleanOptions>()(
  'destination fileSystem catalog state name dryRun olderThan discardUnpublished clock random isAlive',
)
/** A bounded run's state as it was before the run wrote anything. */
function withoutRun(state: JobState): JobState {
  if (!state.isBounded || state.phase !== 'running') return state
  const emptied = (writer: WriterState): WriterState =>
    reseal(writer, { inProgress: [], held: [], toCompact: [], tailFiles: [], schemas: [] })
  return {
    ...state,
    ...state.runStart,
    phase: 'idle',
    runStart: null,
    input: null,
    failure: 'its unpublished files were discarded',
    writers: state.writers.map(emptied),
    rejects: state.rejects.map(emptied),
    committer: state.committer && reseal(state.committer, { waiting: [] }),
  }
}

async function jobTask(home: StateHome, options: CleanOptions, name: string): Promise<LoggedTask<JobState>> {
  return {
    label: `The job ${name}`,
    location: await jobFolderOf('jobs', home, { ...options, name }),
    writerId: name,
    owns: (id) => id === name || id === `${name}-table` || epochOfWriter(name, id) !== undefined,
    describe: taskOfJob,
    abandon: (state) => (options.discardUnpublished ? withoutRun(state) : state),
  }
}

/** Its unpublished files are never given up, since the broker may have deleted their messages. */
function partitionTask(
  logs: KafkaLogs,
  name: string,
  { topic, partition, key }: JobPartition,
): LoggedTask<PartitionState> {
  return {
    label: `The job ${name}, in partition ${partition} of ${topic},`,
    location: logs.of(key),
    writerId: 'records',
    owns: () => true,
    describe: taskOfPartition,
    abandon: (state) => state,
  }
}

async function checkPlainFolder(fileSystem: FileSystem, path: string): Promise<void> {
  if ((await fileSystem.stat(path))?.kind === 'folder') return refuseTableAround(fileSystem, path, 'maintain')
  throw new StorageError({
    code: 'NOT_FOUND',
    path,
    problem: 'no such folder',
    remedy: 'Give the destination of a job',
  })
}

/**
 * Removes what abandoned jobs left at a destination and, in a table, the files that its retention has let go. It
 * removes nothing that a checkpoint or a live job needs.
 */
export async function clean(options: CleanOptions): Promise<CleanResult> {
  warnOfUnknownOptions('clean', options, CLEAN_OPTIONS)
  const { home, table } = await lookAt(options)
  const { fileSystem, folder: workFolder } = home
  const destination = table?.dataFolder ?? normalizeLocation(options.destination)
  try {
    if (table === undefined) await checkPlainFolder(fileSystem, destination)
  } catch (error) {
    // A job's first commit may have made it a table just now.
    if ((await lookAt(options)).table !== undefined) return clean(options)
    throw error
  }
  const ofTable = table && (await (await import('./table/clean-table.js')).cleanTable(table, home, options))
  const cleaner = new Cleaner({ ...options, destination })
  const present = async (kind: 'jobs' | 'kafka'): Promise<string[]> => {
    const names: string[] = []
    for await (const { path } of fileSystem.list(joinPath(workFolder, kind))) names.push(baseName(path))
    return names
  }
  const chosen = options.name === undefined && options.state === undefined ? undefined : [jobNameOf(options.name)]
  const tasksOf = (names: readonly string[]): Promise<LoggedTask<JobState>[]> =>
    Promise.all(names.map((name) => jobTask(home, options, name)))
  const jobs = await present('jobs')
  await cleaner.cleanArea(
    new WorkArea(fileSystem, workFolder, options.random),
    await tasksOf(chosen ?? jobs),
    await tasksOf(chosen ? jobs : []),
  )
  for (const name of chosen ?? (await present('kafka'))) {
    const logs = new KafkaLogs(await jobFolderOf('kafka', home, { ...options, name }))
    for (const partition of await logs.listPartitions()) {
      const task = partitionTask(logs, name, partition)
      // Without its log, the writers of a partition may be those of a member that is just taking it over.
      await cleaner.cleanArea(
        new WorkArea(fileSystem, workFolderOf(workFolder, name, partition.key), options.random),
        [task],
        [task],
      )
    }
  }
  return {
    removed: [...(ofTable?.removed ?? []), ...cleaner.removed],
    kept: [...(ofTable?.kept ?? []), ...cleaner.kept],
  }
}
