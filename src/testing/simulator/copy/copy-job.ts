import { sleep } from '../../../base/clock.js'
import { FencedError, isStorageError, MillraceError } from '../../../base/errors.js'
import { isVisiblePath, relativeTo } from '../../../base/paths.js'
import type { FileSinkOptions } from '../../../destinations/folder/options.js'
import type { Job } from '../../../engine/job.js'
import type { JobMetrics } from '../../../engine/metrics.js'
import type { StoreFactory } from '../../contracts/check.js'
import type { SimulatedRecord } from '../formats.js'
import { isEndless } from '../scenario.js'
import type { SiteChanges } from '../site.js'
import { describeScenario } from '../timeline.js'
import { untilIdle } from '../until-idle.js'
import type { Operation, Process, Program, SimulatedJob, World } from '../world.js'
import { Violation } from '../world.js'
import { type Arrival, prepareInput, replaceInput } from './arrivals.js'
import { MemoryCatalog } from './catalog.js'
import { Checker } from './checker.js'
import { checkEnd } from './end-checks.js'
import type { SimulatedRuntime } from './job.js'
import { contextOf, type JobParts, type Mistake, mistakeFor, startEmbedded } from './job.js'
import { cleaning, compacting, rehearseCompaction } from './maintenance.js'
import { twoPhaseRuntime } from './two-phase-runtime.js'
import type { Catalogue } from './workload.js'
import { type Workload, workloadOf } from './workload.js'

export interface WorldOptions {
  readonly catalogue: Catalogue
  readonly store?: StoreFactory | undefined
  readonly runtime?: SimulatedRuntime | undefined
  readonly change?:
    | (SiteChanges & { readonly sink?: ((options: FileSinkOptions<unknown>) => FileSinkOptions<unknown>) | undefined })
    | undefined
}

const PUBLISHING = ['link', 'commit', 'create']

/** The further processes and servers of a copy that runs on several machines. */
export interface Cluster {
  /** Starts the job in one of its own processes. */
  start(parts: JobParts): Job<SimulatedRecord, unknown>
  /** Like `World.run`, with the rest of the cluster running meanwhile. */
  run(job: Program, partsOf: (process: Process) => JobParts): Promise<void>
}

/** Copies generated records into a folder, while input arrives or changes, and `compact` and `clean` run beside it. */
export class CopyJob implements SimulatedJob {
  readonly description: string
  readonly #world: World
  readonly #options: WorldOptions
  readonly #workload: Workload
  readonly #checker: Checker
  readonly #arrivals: readonly Arrival[]
  readonly #catalog = new MemoryCatalog()
  #cluster: Cluster | undefined
  #lastMetrics: JobMetrics | undefined
  #isNameToBeTaken: boolean

  private constructor(world: World, options: WorldOptions, workload: Workload, checker: Checker, arrivals: Arrival[]) {
    this.description = describeScenario(world.scenario, workload)
    this.#world = world
    this.#options = options
    this.#workload = workload
    this.#checker = checker
    this.#arrivals = arrivals
    this.#isNameToBeTaken = world.scenario.nameTaken ?? false
  }

  static async prepare(world: World, options: WorldOptions, cluster?: Cluster): Promise<CopyJob> {
    const { scenario, site } = world
    const workload = await workloadOf(scenario, options.catalogue)
    if (scenario.compactBeside) await rehearseCompaction(workload)
    const { arrivals, oldFiles } = await prepareInput(site, scenario, workload, world.random)
    const job = new CopyJob(world, options, workload, new Checker(site, scenario, workload, oldFiles), arrivals)
    job.#cluster = cluster
    return job
  }

  async play(): Promise<void> {
    const world = this.#world
    const { lives, overwrite, compactBeside, cleanBeside, inputChange, mistake } = world.scenario
    const job: Program = {
      name: 'the job',
      lives,
      run: (process) => this.#copy(process),
      mayFailWith: (error) => this.#isExpected(error),
    }
    const runJob = (): Promise<void> => this.#cluster?.run(job, (process) => this.#partsOf(process)) ?? world.run(job)
    const [compact, clean] = [compacting(world), cleaning(world, job)]
    const visit = async (program: Program, isDue: () => boolean): Promise<void> => {
      for (let visits = 0; visits < 2; visits++) {
        do await world.sleep(world.random.between(10, 300))
        while (!isDue())
        await world.run(program, { once: true })
      }
    }
    await Promise.all([
      this.#deliver(),
      runJob(),
      compactBeside && !overwrite && visit(compact, () => this.#checker.jobFiles.length > 0),
      cleanBeside && visit(clean, () => true),
    ])
    // `compact` is not safe beside an overwrite, but one that has crashed may be followed by one.
    if (compactBeside && overwrite) await world.run(compact, { once: true })
    if (compactBeside || cleanBeside || inputChange) await runJob()
    if (compactBeside) await world.run(compact)
    if (mistake) await world.run(this.#mistaken(mistakeFor(world)))
  }

  async beforeOperation({ name, path, hasHadRival }: Operation): Promise<'crash' | undefined> {
    const { site, scenario } = this.#world
    if (name === 'delete' || name === 'unlink') this.#checker.checkDisposal(path)
    if (!PUBLISHING.includes(name) || !isVisiblePath(relativeTo(`${site.root}/out`, path) ?? '_elsewhere')) return
    // No store can refuse a request to create what has been published and deleted since. The fault model leaves it out.
    if (scenario.objectStore && name === 'create' && hasHadRival && this.#checker.isRemoved(path)) return 'crash'
    if (!this.#isNameToBeTaken) return
    this.#isNameToBeTaken = false
    await this.#checker.addForeignFile(path)
    this.#world.note('another tool takes the name of that file')
    return undefined
  }

  async checkStep({ program, name }: Operation): Promise<void> {
    await this.#checker.checkStep({ isCompaction: program.name === 'compact', isPowerLoss: name === 'power-loss' })
    // At once, since no store can delete on condition: a file that is replaced after the job's last look at it is lost.
    const replacement = this.#checker.takeDueReplacement()
    if (replacement === undefined) return
    await replaceInput(this.#world.site, replacement)
    this.#world.note(`another file takes the place of ${replacement.name}`)
  }

  checkEnd(): Promise<void> {
    const [{ site, scenario }, workload, checker] = [this.#world, this.#workload, this.#checker]
    return checkEnd({ site, scenario, workload, checker, catalog: this.#catalog, metrics: this.#lastMetrics })
  }

  async #deliver(): Promise<void> {
    for (const { afterMs, description, happen } of this.#arrivals) {
      await this.#world.sleep(afterMs)
      await this.#world.outside(description, happen)
    }
  }

  #partsOf(process: Process, mistake?: Mistake): JobParts {
    const { scenario, site } = this.#world
    const changeSink: JobParts['changeSink'] = (options) => ({
      ...(this.#options.change?.sink?.(options) ?? options),
      ...mistake?.sink,
    })
    return { ...process, scenario, workload: this.#workload, root: site.root, catalog: this.#catalog, changeSink }
  }

  async #copy(process: Process): Promise<void> {
    const { scenario } = this.#world
    const parts = this.#partsOf(process)
    // While the job is down, `compact` and `clean` find what its last process has left.
    const isMaintained = scenario.compactBeside || scenario.cleanBeside
    if (isMaintained && process.random() < 0.4) await sleep(process.clock, 1500, process.signal)
    if (this.#options.runtime) return this.#options.runtime(contextOf(parts))
    try {
      await (scenario.runtime === 'two-phase'
        ? twoPhaseRuntime(contextOf(parts), scenario.soleWriter)
        : this.#runEmbedded(parts))
    } catch (error) {
      if (error instanceof FencedError) this.#checkSuperseded(process)
      if (this.#isAboutForeignFile(error))
        await this.#world.outside('that file is moved away', () => this.#checker.removeForeignFile())
      throw error
    }
  }

  /** A watching job is stopped once all is published, after some checkpoints in which it looks at its input again. */
  async #runEmbedded(parts: JobParts): Promise<void> {
    const job = this.#cluster?.start(parts) ?? startEmbedded(parts)
    // A file stays while any of its splits is unread, even one without records.
    const isIdle = (): boolean => this.#checker.isAllPublished && job.metrics.backlogFiles === 0
    await untilIdle(job, parts.clock, isEndless(parts.scenario) ? isIdle : undefined)
    this.#lastMetrics = job.metrics
  }

  /** Of two copies of a job the later one wins: a stale process must not fence the one that has the job's newest state. */
  #checkSuperseded({ number }: Process): void {
    const { trace, scenario } = this.#world
    const stores = trace.filter(
      ({ what, path }) => PUBLISHING.includes(what) && /\/jobs\/\w+\/_\d+\.state$/.test(path!),
    )
    const newest = stores
      .map(({ path }) => path)
      .sort()
      .at(-1)
    const isOwner = stores.every(({ path, actor }) => path !== newest || actor === number)
    // An impatient `clean` may also retire a writer that no state names yet.
    if (isOwner && scenario.cleanBeside !== 'impatient')
      throw new Violation(`process ${number} is fenced although no other has taken over the job`)
  }

  #isAboutForeignFile(error: unknown): boolean {
    return isStorageError(error, 'ALREADY_EXISTS') && error.path === this.#checker.foreignPath
  }

  #isExpected(error: unknown): boolean {
    const { widens, afterRead } = this.#world.scenario
    // Starting over with a transform is left to a new process if the input would be deleted.
    const needsNewProcess = widens && afterRead === 'delete'
    if (error instanceof MillraceError && error.code === 'TRANSFORM_HOLDS_STATE') return needsNewProcess
    return this.#isAboutForeignFile(error)
  }

  /** The finished job is started in a way that would double or destroy its records, and must refuse. */
  #mistaken(mistake: Mistake): Program {
    const run = async (process: Process): Promise<void> => {
      const job = startEmbedded(this.#partsOf(process, mistake), { state: mistake.state })
      const cancel = process.clock.schedule(2000, () => job.stop())
      const error = await job.done.catch((error: unknown) => error).finally(cancel)
      if (!(error instanceof MillraceError && error.code === mistake.code))
        throw new Violation(`a job ${mistake.description} is not refused with ${mistake.code}: ${error}`)
    }
    return { name: `the job ${mistake.description}`, lives: [], run }
  }
}
