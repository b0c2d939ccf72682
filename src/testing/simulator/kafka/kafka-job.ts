import { FencedError, MillraceError } from '../../../base/errors.js'
import { Random } from '../../../base/random.js'
import type { JobMetrics } from '../../../engine/metrics.js'
import { readKafkaStatus } from '../../../engine/status.js'
import { startKafkaJob } from '../../../executors/kafka-group/job.js'
import type { FileSource } from '../../../sources/files/file-source.js'
import type { PartitionOffset } from '../../../sources/kafka/brokers.js'
import type { TopicPartition } from '../../../sources/kafka/topics.js'
import { nameOfPartition } from '../../../sources/kafka/topics.js'
import { MemoryCatalog } from '../copy/catalog.js'
import { Checker } from '../copy/checker.js'
import type { WorldOptions } from '../copy/copy-job.js'
import { checkEnd } from '../copy/end-checks.js'
import { runOptionsOf } from '../copy/job.js'
import { cleaning } from '../copy/maintenance.js'
import type { Workload } from '../copy/workload.js'
import { BAD_LINE, workloadOf } from '../copy/workload.js'
import type { SimulatedRecord } from '../formats.js'
import { type Lives, livesOf } from '../lives.js'
import { normalize, type Scenario } from '../scenario.js'
import { START_MS } from '../scheduler.js'
import { describeScenario } from '../timeline.js'
import { untilIdle } from '../until-idle.js'
import type { Operation, Process, Program, SimulatedJob, World } from '../world.js'
import { Violation } from '../world.js'
import { MemoryBroker } from './broker.js'

const SESSION_TIMEOUT_MS = 200
const TOPICS = ['events-a', 'events-b', 'events-c'] as const

type Produced = PartitionOffset & { readonly id: number }

/** Members copy topics while messages arrive, partitions and topics come and go, and retention deletes messages. */
export class KafkaCopy implements SimulatedJob {
  readonly description: string
  readonly #world: World
  /** The world's, as far as it applies to Kafka. Its input is `files` for a bounded job, and otherwise `watch`. */
  readonly #scenario: Scenario
  readonly #workload: Workload
  readonly #checker: Checker
  readonly #broker = new MemoryBroker()
  readonly #catalog = new MemoryCatalog()
  readonly #topic: string
  /** What retention deletes: nothing, messages whose records are published, or any. */
  readonly #retention: 'none' | 'published' | 'any'
  readonly #produced: Produced[] = []
  /** The warnings and errors that the user has seen. */
  readonly #reports: string[] = []
  #skipsLost = false
  #isProducing = true
  #lastMetrics: JobMetrics | undefined

  private constructor(world: World, scenario: Scenario, workload: Workload) {
    const { random, site } = world
    this.#world = world
    this.#scenario = scenario
    this.#workload = workload
    this.#checker = new Checker(site, { ...scenario, input: 'watch' }, workload, [])
    this.#topic = random.pick([TOPICS[0], TOPICS[0], TOPICS.slice(0, 2).join(','), 'events-*'])
    this.#retention = random.pick(['none', 'none', 'published', scenario.quarantine ? 'published' : 'any'])
    for (const topic of TOPICS.slice(0, this.#topic === TOPICS[0] ? 1 : 2))
      this.#broker.growTopic(topic, random.between(scenario.eventTime ? 2 : 1, 2))
    this.description = `Kafka topic ${this.#topic}, retention ${this.#retention}, ${describeScenario(scenario, workload)}`
  }

  static async prepare(world: World, { catalogue }: WorldOptions): Promise<KafkaCopy> {
    const drawn = {
      ...world.scenario,
      ...(world.random.chance(0.3) && { eventTime: true, successFiles: true, blockRows: 1 }),
    }
    const input = drawn.input === 'files' && !drawn.eventTime ? 'files' : 'watch'
    const unsuited = {
      overwrite: false,
      widens: false,
      compactBeside: false,
      inputChange: undefined,
      ownWorkFolder: false,
    }
    const scenario = normalize({ ...drawn, ...unsuited, runtime: 'embedded', input, afterRead: 'keep' })
    return new KafkaCopy(world, scenario, await workloadOf(scenario, catalogue))
  }

  async play(): Promise<void> {
    const world = this.#world
    const { seed, lives, cleanBeside, input } = this.#scenario
    const member = (name: string, ownLives: Lives, isBounded: boolean): Program => ({
      name,
      lives: ownLives,
      competesFor: 'partitions',
      run: (process) => this.#runMember(process, isBounded),
      mayFailWith: (error) =>
        error instanceof MillraceError && error.code === 'OFFSETS_LOST' && this.#retention === 'any',
    })
    // Its files appear well after their checkpoint, while the first member announces partitions.
    const slowCommits = ['commit', 'link', 'create'].map(
      (on) => ({ fault: 'delay', on, path: /\/out\/[^_]/, times: 4 }) as const,
    )
    const otherLives = livesOf(new Random(seed, 'second member'), this.#scenario, 0.7).map((faults) => [
      ...faults,
      ...slowCommits,
    ])
    const second = member('a second member', otherLives, input === 'files')
    const later = (program: Program): Promise<void> =>
      world.sleep(world.random.between(0, 500)).then(() => world.run(program, { once: true }))
    await Promise.all([
      this.#produce(),
      world.run(member('a member', lives, input === 'files'), { once: true }),
      later(second).then(() => later(second)),
      cleanBeside && later(cleaning(world, { ...second, name: 'partitions' })),
    ])
    await world.run(member('a member', lives.slice(1), input === 'files'))
    await world.sleep(SESSION_TIMEOUT_MS)
    // The dead have left the group by now. Only a bounded job completes the partitions that the watermark has not passed.
    await world.run(member('the last member', [], true))
  }

  checkStep({ name }: Operation): Promise<void> {
    return this.#checker.checkStep({ isPowerLoss: name === 'power-loss' })
  }

  checkEnd(): Promise<void> {
    const isReportedLost = ({ topic, partition, offset }: Produced): boolean =>
      this.#reports.some((report) => {
        const [, from, to] =
          new RegExp(`/${topic}, partition ${partition}: offsets (\\d+) to (\\d+) were deleted`).exec(report) ?? []
        return offset >= Number(from) && offset <= Number(to)
      })
    const lost = this.#produced.filter(isReportedLost).map(({ id }) => id)
    const records = this.#workload.records.filter(({ id }) => !lost.includes(id))
    const [checker, catalog, metrics] = [this.#checker, this.#catalog, this.#lastMetrics]
    const scenario = { ...this.#scenario, input: 'cursor' } as const
    return checkEnd({
      site: this.#world.site,
      scenario,
      workload: { ...this.#workload, records, parts: [] },
      checker,
      catalog,
      metrics,
    })
  }

  async #produce(): Promise<void> {
    const [world, broker] = [this.#world, this.#broker]
    const { quarantine, filter, blockRows } = this.#scenario
    const { records } = this.#workload
    for (let start = 0; start < records.length; start += blockRows) {
      await world.sleep(world.random.between(0, 120))
      await this.#changeTopics()
      const [to, own] = [
        this.#scenario.eventTime
          ? broker.partitions[start % broker.partitions.length]!
          : world.random.pick(broker.partitions),
        records.slice(start, start + blockRows),
      ]
      // The last ones have a new column, which all partitions have to agree on.
      const values = own.map((record) =>
        JSON.stringify(record.id < records.length - 3 ? record : { ...record, extra: record.id }),
      )
      const others = [
        ...(filter ? [JSON.stringify({ ...own[0], id: -1 })] : []),
        ...(quarantine && start === 0 ? [BAD_LINE] : []),
      ]
      await world.outside(`${own.length} records arrive in ${nameOfPartition(to)}`, async () => {
        const first = broker.produce(to, [...values, ...others], START_MS)
        this.#produced.push(...own.map(({ id }, index) => ({ ...to, id, offset: first + index })))
      })
      // Where power can fail, a stored offset may yet be lost, and then the messages would be needed again.
      const mayDelete = this.#topic.endsWith('*') && this.#scenario.layer === 'store' && !quarantine
      if (mayDelete && to.topic === TOPICS[1] && world.random.chance(0.7)) await this.#deleteOnceStored(to.topic)
    }
    this.#isProducing = false
  }

  async #changeTopics(): Promise<void> {
    const [world, broker] = [this.#world, this.#broker]
    const { random } = world
    const chosen = random.pick(broker.partitions)
    const own = this.#produced.filter((each) => nameOfPartition(each) === nameOfPartition(chosen))
    const published = new Set(this.#checker.jobFiles.flatMap(({ ids }) => ids))
    // The job cannot wait for the records of a partition that it has not seen yet, so they could be late.
    if (!this.#scenario.eventTime && random.chance(0.15)) {
      const topic = this.#topic.endsWith('*') && random.chance(0.5) ? TOPICS[2] : chosen.topic
      await world.outside(`${topic} gets three partitions`, async () => broker.growTopic(topic, 3))
    }
    // A job that begins after retention has missed nothing, and says nothing.
    const isBegun =
      published.size > 0 && (await this.#storedOffsets()).has(nameOfPartition(chosen)) && chosen.topic !== TOPICS[2]
    const kept = this.#retention === 'any' ? own.at(-1) : own.find(({ id }) => !published.has(id))
    if (
      this.#retention !== 'none' &&
      isBegun &&
      kept !== undefined &&
      (this.#retention === 'any' || !this.#scenario.quarantine)
    )
      await world.outside(`retention deletes ${nameOfPartition(chosen)} before offset ${kept.offset}`, async () =>
        broker.deleteBefore(kept),
      )
  }

  /** As soon as all its messages are in a checkpoint, when they are likely to be in open files. */
  async #deleteOnceStored(topic: string): Promise<void> {
    const world = this.#world
    for (let looks = 0; looks < 30; looks++) {
      await world.sleep(20)
      const stored = await this.#storedOffsets()
      if (
        this.#produced.some((each) => each.topic === topic && each.offset >= (stored.get(nameOfPartition(each)) ?? 0))
      )
        continue
      return world.outside(`${topic} is deleted`, async () => this.#broker.deleteTopic(topic))
    }
  }

  async #storedOffsets(): Promise<Map<string, number>> {
    const { root, direct } = this.#world.site
    const { partitions = [] } = (await readKafkaStatus({ destination: `${root}/out`, fileSystem: direct })) ?? {}
    return new Map(partitions.map((each) => [nameOfPartition(each as TopicPartition), each.offset]))
  }

  /** A continuous member is stopped a few checkpoints after the last message. */
  async #runMember(process: Process, bounded: boolean): Promise<void> {
    const [scenario, { site }] = [this.#scenario, this.#world]
    const parts = { ...process, scenario, workload: this.#workload, root: site.root, catalog: this.#catalog }
    const { source: files, shuffle: _shuffle, ...options } = runOptionsOf({ ...parts, changeSink: (sink) => sink })
    const { where, validate } = (files as FileSource<SimulatedRecord>).options
    const onLostOffsets = this.#skipsLost ? 'skip' : 'fail'
    const eventTime = scenario.eventTime ? { field: 'at' } : undefined
    const sourceOptions = {
      topic: this.#topic,
      sessionTimeout: SESSION_TIMEOUT_MS,
      bounded,
      where,
      validate,
      eventTime,
      onLostOffsets,
    } as const
    const source = this.#broker.source(sourceOptions, process)
    const job = startKafkaJob({
      ...options,
      source,
      onEvent: ({ kind, message }) => kind === 'warning' && this.#reports.push(message),
    })
    const isIdle = (): boolean => !this.#isProducing && job.metrics.backlogRecords === 0
    await untilIdle(job, process.clock, bounded ? undefined : isIdle).catch((error: unknown) => {
      this.#skipsLost ||= error instanceof MillraceError && error.code === 'OFFSETS_LOST'
      // A member of the same group lets go of a partition that it has lost, and goes on.
      throw error instanceof FencedError ? new Violation(`a member ends because it is fenced: ${error}`) : error
    })
    this.#lastMetrics = job.metrics
  }
}
