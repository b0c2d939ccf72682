import { FencedError } from '../../../base/errors.js'
import { Random } from '../../../base/random.js'
import { startKafkaJob } from '../../../executors/kafka-group/job.js'
import { type JobParts, runOptionsOf } from '../copy/job.js'
import type { SimulatedRecord } from '../formats.js'
import { MemoryBroker } from '../kafka/broker.js'
import type { Lives } from '../lives.js'
import { START_MS } from '../scheduler.js'
import { untilIdle } from '../until-idle.js'
import { type Process, type Program, Violation, type World } from '../world.js'
import { tableLivesOf } from './seeds.js'
import { textOf } from './view.js'
import type { TableWorkload } from './workload.js'

const SESSION_TIMEOUT_MS = 200
const TOPIC = 'events'

/** The members of a Kafka group, which copy a topic into the table while its messages arrive. */
export class KafkaMembers {
  readonly #world: World
  readonly #job: Program
  readonly #partsOf: (process: Process) => JobParts
  readonly #broker = new MemoryBroker()
  #isProducing = true

  /** The members are like `job` in all but what they run. */
  constructor(world: World, job: Program, partsOf: (process: Process) => JobParts) {
    this.#world = world
    this.#job = job
    this.#partsOf = partsOf
    this.#broker.growTopic(TOPIC, world.random.between(1, 2))
  }

  async play(workload: TableWorkload): Promise<void> {
    const world = this.#world
    const { seed, lives, input } = world.scenario
    const second = this.#member(
      'a second member',
      tableLivesOf(new Random(seed, 'second member'), world.scenario),
      input === 'files',
    )
    await Promise.all([
      this.#produce(workload),
      world.run(this.#member('a member', lives, input === 'files'), { once: true }),
      world.sleep(world.random.between(0, 500)).then(() => world.run(second, { once: true })),
    ])
    await world.run(this.#member('a member', lives.slice(1), true), { once: true })
  }

  /** Once the dead have left the group. */
  async finish(): Promise<void> {
    await this.#world.sleep(SESSION_TIMEOUT_MS)
    await this.#world.run(this.#member('the last member', [], true))
  }

  async #produce({ parts }: TableWorkload): Promise<void> {
    const world = this.#world
    for (const { bytes } of parts) {
      await world.sleep(world.random.between(0, 400))
      const [to, values] = [world.random.pick(this.#broker.partitions), textOf(bytes).trim().split('\n')]
      await world.outside(
        `${values.length} messages arrive`,
        async () => void this.#broker.produce(to, values, START_MS),
      )
    }
    this.#isProducing = false
  }

  #member(name: string, lives: Lives, bounded: boolean): Program {
    const run = async (process: Process): Promise<void> => {
      const { shuffle: _shuffle, ...options } = runOptionsOf(this.#partsOf(process))
      const source = this.#broker.source<SimulatedRecord>(
        { topic: TOPIC, sessionTimeout: SESSION_TIMEOUT_MS, bounded },
        process,
      )
      const job = startKafkaJob({ ...options, source })
      const isIdle = (): boolean => !this.#isProducing && job.metrics.backlogRecords === 0
      await untilIdle(job, process.clock, bounded ? undefined : isIdle).catch((error: unknown) => {
        throw error instanceof FencedError ? new Violation(`a member ends because it is fenced: ${error}`) : error
      })
    }
    return { ...this.#job, name, lives, competesFor: this.#job.name, run }
  }
}
