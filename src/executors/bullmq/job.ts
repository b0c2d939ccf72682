import { systemClock } from '../../base/clock.js'
import { UsageError } from '../../base/errors.js'
import { type Duration, parseDuration, parseSize, type Size } from '../../base/units.js'
import { optionNames, warnOfUnknownOptions } from '../../base/usage.js'
import type { JobSummary } from '../../engine/events.js'
import { Job } from '../../engine/job.js'
import { loadJob } from '../../engine/job-module.js'
import type { AnyJob, AnyRunOptions, JobModule, RunOptions } from '../../engine/options.js'
import { RUN_OPTIONS } from '../../engine/options.js'
import { SingleTaskRun } from '../../engine/single-task-run.js'
import { FileSource } from '../../sources/files/file-source.js'
import { RELEASE } from './protocol.js'
import { QueueExecutor, type QueueSettings } from './queue-executor.js'
import { Connection, parseRedisUrl, type RedisAddress } from './redis.js'
import { RedisChannel } from './redis-channel.js'
import { checkModuleUrl, fingerprintOf, moduleForWorkers } from './shared-module.js'

// Workers may join later, so large files are cut for at least this many.
const MIN_READERS = 4
const MIN_TIMEOUT_MS = 1000

export interface QueueJobOptions {
  /** `redis://[user:password@]host:port[/database]`, or `rediss://`. The password may be in `REDIS_PASSWORD` instead. */
  readonly queue: string
  /** The job. Workers load it from the same path on their own machines, and get its `args` through Redis. */
  readonly module: JobModule
  /** The most input that small files are grouped up to. Default: `'128 MiB'`. */
  readonly taskSize?: Size | undefined
  /** A worker that is silent for this long loses its task. Default: `'20 s'`. */
  readonly workerTimeout?: Duration | undefined
}

type Listeners = Pick<RunOptions, 'signal' | 'onEvent' | 'logger'>

const OPTION_NAMES = optionNames<QueueJobOptions & Listeners>()(
  'queue module taskSize workerTimeout signal onEvent logger',
)

/** A job that has been checked, on a Redis that has answered. */
export interface PreparedJob {
  readonly definition: AnyJob
  start(listeners: Listeners): Job<unknown, unknown>
}

async function checkDistributable({ source, sink, shuffle, parallelism }: AnyJob): Promise<void> {
  const refuse = (problem: string, remedy: string): never => {
    throw new UsageError({ problem, remedy })
  }
  if (!(source instanceof FileSource) || !source.isBounded)
    refuse('a job on a queue reads files that end, and no stream', 'Leave out --queue, or --watch and standard input')
  if (shuffle)
    refuse('workers cannot pass records to each other (--shuffle)', 'Use --compact to get fewer files instead')
  if (parallelism !== undefined)
    refuse('on a queue the workers decide the parallelism', 'Give --parallelism to `millrace worker` instead')
  const { isTyped, declared } = await sink.setUp()
  if (sink.options.validate !== undefined && isTyped && !declared?.strict) {
    refuse(
      "each worker would infer its own types from what the sink's validate returns",
      'Give the sink a strict schema, or validate in the source or the transform',
    )
  }
}

async function countSlots(address: RedisAddress): Promise<number> {
  const connection = await Connection.create(address)
  try {
    await connection.connect()
    return (await new RedisChannel(connection).workers()).reduce((sum, { slots }) => sum + slots, 0)
  } finally {
    connection.close()
  }
}

/** Finds every mistake that it can before the destination is touched. */
export async function prepareQueueJob(options: QueueJobOptions): Promise<PreparedJob> {
  const { queue, module, taskSize = '128 MiB', workerTimeout = '20 s' } = options
  warnOfUnknownOptions('a job on a queue', options, OPTION_NAMES)
  const address = parseRedisUrl(queue)
  const taskBytes = parseSize(taskSize, 'taskSize (--task-size)')
  const timeoutMs = Math.round(parseDuration(workerTimeout, 'workerTimeout (--worker-timeout)'))
  if (timeoutMs < MIN_TIMEOUT_MS || timeoutMs >= 2 ** 31)
    throw new UsageError({ problem: 'workerTimeout (--worker-timeout) is out of range', remedy: 'Give 1 s to 24 d' })
  checkModuleUrl(module.url)
  const definition = await loadJob(module)
  await checkDistributable(definition)
  const announcement = {
    release: RELEASE,
    module: moduleForWorkers(module),
    fingerprint: await fingerprintOf(module.url, definition),
    destination: definition.sink.path,
    timeoutMs,
  }
  const remoteReaders = Math.max(MIN_READERS, await countSlots(address))
  const settings = { announcement, taskBytes, remoteReaders, createConnection: () => Connection.create(address) }
  return {
    definition,
    start: ({ signal, onEvent, logger }) => startCoordinator({ ...definition, signal, onEvent, logger }, settings),
  }
}

/** @internal The source must be a bounded `FileSource`. */
export function startCoordinator<In, Out>(options: AnyRunOptions<In, Out>, settings: QueueSettings): Job<In, Out> {
  const { source, clock = systemClock, random } = options
  const shared = { ...settings, source: source as FileSource<unknown>, clock, random }
  return new Job(options, (shell) => {
    let attempts = 0
    const requestCheckpoint = shell.schedule.request
    warnOfUnknownOptions('a job', options, RUN_OPTIONS, shell.warn)
    return new SingleTaskRun(shell, options, {
      remoteReaders: settings.remoteReaders,
      createExecutor: (context, spec) =>
        new QueueExecutor(context, spec, { ...shared, requestCheckpoint, looksAhead: attempts++ > 0 }),
    })
  })
}

/** Starts the coordinator of a job: it lists the input, hands it to workers, takes the checkpoints and publishes. */
export async function startQueueJob(options: QueueJobOptions & Listeners): Promise<Job<unknown, unknown>> {
  return (await prepareQueueJob(options)).start(options)
}

/** Copies files exactly once with the workers of a queue. Run it again after any failure, and it goes on. */
export async function runQueueJob(options: QueueJobOptions & Listeners): Promise<JobSummary> {
  return (await startQueueJob(options)).done
}
