import { Random } from '../../base/random.js'
import { QueueCluster } from './bullmq/queue-cluster.js'
import { CopyJob, type WorldOptions } from './copy/copy-job.js'
import { KafkaCopy } from './kafka/kafka-job.js'
import type { SimulatedFault } from './lives.js'
import type { Scenario } from './scenario.js'
import { OUTSIDE, Scheduler } from './scheduler.js'
import { memorySite, storeSite } from './site.js'
import { stateLogContest } from './state-log-contest.js'
import { objectSite } from './stores/object-site.js'
import { TableJob } from './table/table-job.js'
import { type SimulatedJob, type TraceEvent, Violation, World } from './world.js'

export interface Outcome {
  readonly description: string
  readonly violation: string | undefined
  readonly trace: readonly TraceEvent[]
  /** The faults that struck, in order. */
  readonly struck: readonly SimulatedFault[]
}

/** Each lays out its input, and gives the job. */
const KINDS: Record<NonNullable<Scenario['kind']>, (world: World, options: WorldOptions) => Promise<SimulatedJob>> = {
  copy: CopyJob.prepare,
  bullmq: (world, options) => CopyJob.prepare(world, options, new QueueCluster(world)),
  kafka: KafkaCopy.prepare,
  'state-log': stateLogContest,
  table: TableJob.prepare,
}

export async function runScenario(scenario: Scenario, options: WorldOptions): Promise<Outcome> {
  const scheduler = new Scheduler(new Random(scenario.seed, 'schedule'))
  const changes = options.change ?? {}
  const site = options.store
    ? await storeSite(await options.store(), scenario, changes)
    : await (scenario.objectStore ? objectSite : memorySite)(scenario, scheduler.clockOf(OUTSIDE), changes)
  const world = new World(scenario, scheduler, site)
  try {
    const job = await KINDS[scenario.kind ?? 'copy'](world, options)
    const violation = await world.simulate(job).then(
      () => undefined,
      (error: unknown) => (error instanceof Violation ? error.message : Promise.reject(error)),
    )
    return { description: job.description, violation, trace: world.trace, struck: world.struck }
  } finally {
    await world.drain()
    await site.dispose()
  }
}
