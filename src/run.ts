import { warnOfUnknownOptions } from './base/usage.js'
import type { Destination } from './destinations/destination.js'
import type { JobSummary } from './engine/events.js'
import type { ExecutorFactory } from './engine/executor.js'
import { Job } from './engine/job.js'
import type { AnyRunOptions, RunOptions } from './engine/options.js'
import { RUN_OPTIONS } from './engine/options.js'
import { SingleTaskRun } from './engine/single-task-run.js'
import type { GroupOptions } from './executors/kafka-group/options.js'
import type { LaneWrapper } from './executors/local/local-executor.js'
import { LocalExecutor } from './executors/local/local-executor.js'
import type { Row } from './records/schema.js'
import { KafkaSource } from './sources/kafka/kafka-source.js'

/** Where the simulator and tests reach into a job. */
export interface JobHooks<Out> {
  readonly wrapLane?: LaneWrapper | undefined
  /** Stands in for the sink's folder. */
  readonly destination?: Destination<Out> | undefined
}

/** Chooses the tasks and the executor that suit the job's source. */
export function startJobWith<In, Out>(options: AnyRunOptions<In, Out>, hooks: JobHooks<Out>): Job<In, Out> {
  return new Job(options, async (shell) => {
    const { source } = options
    warnOfUnknownOptions('a job', options, RUN_OPTIONS, shell.warn)
    if (source instanceof KafkaSource) {
      const { GroupRun } = await import('./executors/kafka-group/group-run.js')
      return new GroupRun(shell, options as unknown as GroupOptions)
    }
    const executors: ExecutorFactory<In, Out> = {
      createExecutor: (context, spec) => new LocalExecutor({ ...context, ...hooks, options }, spec),
    }
    return new SingleTaskRun(shell, options, executors, hooks.destination)
  })
}

/** Starts a job, and gives access to it while it runs. */
export function startJob<In = Row, Out = In>(options: RunOptions<In, Out, KafkaSource<In>>): Job<In, Out>
export function startJob<In = Row, Out = In>(options: RunOptions<In, Out>): Job<In, Out>
export function startJob<In, Out>(options: AnyRunOptions<In, Out>): Job<In, Out> {
  return startJobWith(options, {})
}

/** Copies a source into a sink exactly once. Run it again after any failure, and it goes on from its last checkpoint. */
export function run<In = Row, Out = In>(options: RunOptions<In, Out, KafkaSource<In>>): Promise<JobSummary>
export function run<In = Row, Out = In>(options: RunOptions<In, Out>): Promise<JobSummary>
export function run<In, Out>(options: AnyRunOptions<In, Out>): Promise<JobSummary> {
  return startJobWith(options, {}).done
}
