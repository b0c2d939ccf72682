import { MillraceError } from '../../../base/errors.js'
import { Random } from '../../../base/random.js'
import { loadFormat } from '../../../registry/formats.js'
import { byFields } from '../../../writer/buckets/by-fields.js'
import { interceptFileSystem } from '../../faults/intercept-file-system.js'
import { QueueCluster } from '../bullmq/queue-cluster.js'
import { MemoryCatalog } from '../copy/catalog.js'
import type { WorldOptions } from '../copy/copy-job.js'
import { checkQuarantine } from '../copy/end-checks.js'
import { contextOf, type JobParts, startEmbedded } from '../copy/job.js'
import { cleaning, compacting } from '../copy/maintenance.js'
import { twoPhaseRuntime } from '../copy/two-phase-runtime.js'
import type { InputPart } from '../copy/workload.js'
import { isEndless } from '../scenario.js'
import { describeScenario } from '../timeline.js'
import { untilIdle } from '../until-idle.js'
import type { Operation, Process, Program, SimulatedJob, World } from '../world.js'
import { TableChecker } from './checker.js'
import { LOG_ENTRY, METADATA, propertiesOf, type TableChoices } from './choices.js'
import { deltaViews } from './delta-view.js'
import { checkCopy, follower } from './follower.js'
import { FOREIGN_PROGRAM, foreignWriter } from './foreign-writer.js'
import { icebergViews } from './iceberg-view.js'
import { KafkaMembers } from './kafka-members.js'
import { createMappedTable } from './mapped-table.js'
import { preloadTableCode } from './preload.js'
import { tableLivesOf } from './seeds.js'
import { backUpState, refusedJob, restoreState, type StateBackup } from './state-accident.js'
import { type TableWorkload, tableWorkloadOf } from './workload.js'

const isConflict = (error: unknown): boolean => error instanceof MillraceError && error.code === 'TABLE_CONFLICT'

function blackout({ site }: World): Program {
  return { name: 'a blackout', lives: [[{ fault: 'power-loss' }]], run: ({ fileSystem }) => fileSystem.stat(site.root) }
}

/** Copies generated records into a Delta or Iceberg table, beside another engine, `compact`, `clean` and a reader. */
export class TableJob implements SimulatedJob {
  readonly description: string
  readonly #world: World
  readonly #choices: TableChoices
  readonly #workload: TableWorkload
  readonly #checker: TableChecker
  readonly #cluster: QueueCluster | undefined
  readonly #job: Program
  readonly #compact: Program
  readonly #clean: Program
  readonly #follower: Program
  #freezes = 0
  #jobStarts = 0
  #unsynced: 'committed' | 'died' | undefined

  private constructor(world: World, workload: TableWorkload, checker: TableChecker) {
    const { scenario } = world
    const choices = scenario.table!
    const features = Object.entries(choices).flatMap(([key, value]) => (String(value || '') ? `${key} ${value}` : []))
    this.description = [
      describeScenario(scenario, { ...workload, to: { format: { ...workload.to.format, name: choices.format } } }),
      ...features.slice(1),
    ].join(', ')
    this.#world = world
    this.#choices = choices
    this.#workload = workload
    this.#checker = checker
    this.#cluster = choices.executor === 'bullmq' ? new QueueCluster(world) : undefined
    this.#job = {
      name: 'the job',
      lives: scenario.lives,
      maxStallSteps: world.random.pick([200, 600, 2000]),
      run: (process) => this.#copy(process),
      // An overwrite stops once at rows that have come meanwhile, or at history that has expired.
      mayFailWith: (error) => scenario.overwrite && isConflict(error),
    }
    const compact = compacting(world)
    this.#compact = {
      name: compact.name,
      lives: tableLivesOf(new Random(scenario.seed, 'compact'), scenario).slice(world.random.between(0, 2)),
      run: (process) => compact.run(this.#freezing(process)),
    }
    this.#clean = cleaning(world, this.#job)
    this.#follower = follower(world, workload.to)
  }

  static async prepare(world: World, { catalogue }: WorldOptions): Promise<TableJob> {
    const { scenario, site } = world
    const [workload, root] = [await tableWorkloadOf(scenario, catalogue), `${site.root}/out`]
    await preloadTableCode()
    // On an object store a folder goes with its last file.
    await site.direct.create(`${site.root}/in/_keep`, Buffer.of())
    if (scenario.table!.mapsColumns) await createMappedTable(site, scenario.table!)
    const views =
      scenario.table!.format === 'delta'
        ? deltaViews(site, root)
        : icebergViews(site, root, { format: await loadFormat('avro') })
    return new TableJob(world, workload, new TableChecker(site, scenario, workload.records, views))
  }

  async play(): Promise<void> {
    const world = this.#world
    const { overwrite, compactBeside, cleanBeside } = world.scenario
    const { executor, foreign, widening, isFollowed, stateAccident } = this.#choices
    if (overwrite || widening === 'promoted') await world.run(foreignWriter(world, 2))
    const members =
      executor === 'kafka'
        ? new KafkaMembers(world, this.#job, (process) => this.#partsOf(this.#freezing(process)))
        : undefined
    const rounds = [...this.#workload.rounds]
    const lastRound = stateAccident && rounds.length === 3 && !isEndless(world.scenario) ? rounds.pop() : undefined
    let backup: StateBackup = new Map()
    let isWriting = true
    const write = async (): Promise<void> => {
      if (members) return members.play(this.#workload)
      if (isEndless(world.scenario))
        return void (await Promise.all([this.#deliver(this.#workload.parts, 400), this.#runJob()]))
      for (const [index, round] of rounds.entries()) {
        if (index === 1 && stateAccident === 'outdated')
          await world.outside('the state is backed up', async () => {
            backup = await backUpState(world.site)
          })
        await this.#deliver(round, 0)
        await this.#runJob()
      }
    }
    const visit = async (program: Program, times: number, isDue: () => boolean): Promise<void> => {
      for (let visits = 0; visits < times; visits++) {
        do await world.sleep(world.random.between(10, 600))
        while (!isDue() && isWriting)
        if (isDue()) await world.run(program, { once: true })
      }
    }
    const hasRows = (): boolean => this.#checker.newest.ids.length > 0
    await Promise.all([
      write().then(() => {
        isWriting = false
      }),
      foreign && visit(foreignWriter(world, world.random.between(1, 2)), 3, () => this.#admitsForeign),
      compactBeside && visit(this.#compact, 2, () => (this.#checker.newest.view?.files.length ?? 0) > 1),
      cleanBeside && visit(this.#clean, 2, () => true),
      isFollowed && visit(this.#follower, 2, hasRows),
    ])
    if (this.#unsynced) await world.run(blackout(world), { once: true })
    await (members?.finish() ?? this.#runJob())
    await checkQuarantine(world)
    if (lastRound) await this.#goOnAfterAccident(backup, lastRound)
    if (isFollowed) await world.run({ ...this.#follower, lives: [] })
  }

  async beforeOperation({ program, name, path }: Operation): Promise<'crash' | undefined> {
    // With a second start the user may have been told of the other engine's rows.
    if (program.name === this.#job.name && this.#jobStarts === 1 && path.includes('/part-'))
      this.#checker.spared ??= new Set()
    if (this.#unsynced !== 'committed' || name !== 'syncFolder' || !METADATA.test(path)) return undefined
    this.#unsynced = 'died'
    return 'crash'
  }

  async checkStep({ program, name }: Operation): Promise<void> {
    const isMaintenance = program.name === this.#compact.name || program.name === this.#clean.name
    const author = isMaintenance ? 'maintenance' : program.name === FOREIGN_PROGRAM ? 'foreign' : 'job'
    const wasComplete = this.#checker.isAllPublished
    await this.#checker.checkStep(author, name === 'power-loss')
    if (this.#choices.diesUnsynced && !wasComplete && this.#checker.isAllPublished) this.#unsynced ??= 'committed'
  }

  async checkEnd(): Promise<void> {
    await this.#checker.checkEnd()
    if (this.#choices.isFollowed) await checkCopy(this.#world.site, this.#checker.newest.ids)
  }

  /** A table that the other engine has created would not take a fraction. */
  get #admitsForeign(): boolean {
    return this.#choices.widening !== 'fraction' || this.#checker.newest.everIds.size > 0
  }

  async #deliver(parts: readonly InputPart[], longestGapMs: number): Promise<void> {
    const [world, checker] = [this.#world, this.#checker]
    const { site, scenario } = world
    for (const { name, bytes, ids } of parts) {
      await world.sleep(world.random.between(0, longestGapMs))
      await world.outside(`${name} arrives`, () => site.direct.create(`${site.root}/in/${name}`, bytes))
      if (scenario.runtime === 'embedded' && !isEndless(scenario))
        checker.boundedInput = [...(checker.boundedInput ?? []), ...ids]
    }
  }

  #runJob(): Promise<void> {
    return this.#cluster?.run(this.#job, (process) => this.#partsOf(process)) ?? this.#world.run(this.#job)
  }

  async #goOnAfterAccident(backup: StateBackup, round: readonly InputPart[]): Promise<void> {
    const world = this.#world
    await world.outside(`the state is ${this.#choices.stateAccident}`, () => restoreState(world.site, backup))
    await this.#deliver(round, 0)
    await world.run(refusedJob((process) => startEmbedded(this.#partsOf(process)).done))
    this.#checker.mayRepeat = true
    const run = (process: Process): Promise<unknown> =>
      startEmbedded(this.#partsOf(process), { acceptDuplicates: true }).done
    await world.run({ name: 'the job that accepts duplicates', lives: world.scenario.lives.slice(0, 1), run })
  }

  #partsOf(process: Process): JobParts {
    const [{ scenario, site }, choices] = [this.#world, this.#choices]
    const changeSink: JobParts['changeSink'] = (options) => ({
      ...options,
      format: choices.format,
      buckets: choices.partitionBy.length > 0 ? byFields([...choices.partitionBy]) : undefined,
      mode: scenario.overwrite && choices.overwritesAll ? 'overwrite-all' : options.mode,
      tableProperties: propertiesOf(choices),
    })
    return { ...process, scenario, workload: this.#workload, root: site.root, catalog: new MemoryCatalog(), changeSink }
  }

  async #copy(process: Process): Promise<void> {
    const { scenario } = this.#world
    if (++this.#jobStarts > 1) this.#checker.spared = undefined
    const parts = this.#partsOf(this.#freezing(process))
    if (scenario.runtime === 'two-phase') return twoPhaseRuntime(contextOf(parts), scenario.soleWriter)
    const job = this.#cluster?.start(parts) ?? startEmbedded(parts)
    const isIdle = (): boolean => this.#checker.isAllPublished && job.metrics.backlogFiles === 0
    await untilIdle(job, process.clock, isEndless(scenario) ? isIdle : undefined)
  }

  /** Unlike a stall, this brings no successor, so the process must itself notice what has happened meanwhile. */
  #freezing(process: Process): Process {
    const fileSystem = interceptFileSystem(process.fileSystem, async (name, path, perform) => {
      const mayFreeze = this.#freezes < this.#choices.freezes && !process.signal.aborted
      if (mayFreeze && name === 'create' && LOG_ENTRY.test(path) && process.random() < 0.5) {
        this.#world.note('freezes before its commit', { actor: process.number })
        this.#freezes++
        await this.#interlude()
      }
      return perform(undefined)
    })
    return { ...process, fileSystem }
  }

  async #interlude(): Promise<void> {
    const world = this.#world
    if (this.#choices.foreign && this.#admitsForeign) await world.run(foreignWriter(world, 3), { once: true })
    if (world.scenario.cleanBeside) await world.run(this.#clean, { once: true })
  }
}
