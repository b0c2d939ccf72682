import { sleep } from '../../base/clock.js'
import { FencedError, isStorageError } from '../../base/errors.js'
import { Random } from '../../base/random.js'
import type { FileSinkOptions } from '../../destinations/folder/options.js'
import type { JobMetrics } from '../../engine/metrics.js'
import type { StoreFactory } from '../contracts/check.js'
import { type Fault, FaultPlan, type Interceptor } from '../faults/plan.js'
import { type Arrival, prepareInput } from './arrivals.js'
import { Checker, Violation } from './checker.js'
import { contextOf, type SimulatedRuntime, startEmbedded } from './job.js'
import type { Scenario, SimulatedFault } from './scenario.js'
import { Scheduler, START_MS } from './scheduler.js'
import { memorySite, type Site, type SiteChanges, storeSite } from './site.js'
import { twoPhaseRuntime } from './two-phase-runtime.js'
import { type Catalogue, type Workload, workloadOf } from './workload.js'

export interface WorldOptions {
  readonly catalogue: Catalogue
  readonly store?: StoreFactory | undefined
  readonly runtime?: SimulatedRuntime | undefined
  readonly change?:
    | (SiteChanges & { readonly sink?: ((options: FileSinkOptions<unknown>) => FileSinkOptions<unknown>) | undefined })
    | undefined
}

export interface TraceEvent {
  readonly timeMs: number
  /** The number of a process, or 0 for the outside world. */
  readonly actor: number
  readonly what: string
  readonly path?: string | undefined
  readonly fault?: SimulatedFault | undefined
}

export interface Outcome {
  readonly violation: string | undefined
  readonly trace: readonly TraceEvent[]
  /** The faults that struck, in order. */
  readonly struck: readonly SimulatedFault[]
  readonly workload: Workload
}

interface Process {
  readonly number: number
  readonly stop: AbortController
  isStalled: boolean
  wakeAtStep: number
  isDead: boolean
  /** Whether a fault has given it a reason to fail. */
  isExcused: boolean
  /** Whether it has had the job to itself since it began. */
  isAlone: boolean
  job?: { readonly metrics: JobMetrics }
}

const MAX_STEPS = 60_000
const OUTSIDE = { isStalled: false }
const HARMLESS: readonly SimulatedFault[] = ['delay', 'short-write', 'stall', 'twin']

/** One simulation: starts processes, strikes them with the scenario's faults, and checks after every step. */
class World {
  readonly trace: TraceEvent[] = []
  readonly struck: SimulatedFault[] = []
  readonly #scenario: Scenario
  readonly #options: WorldOptions
  readonly #scheduler: Scheduler
  readonly #site: Site
  readonly #workload: Workload
  readonly #checker: Checker
  readonly #random: Random
  readonly #running = new Set<Process>()
  #started = 0
  #wantedStarts = 0
  #steps = 0
  #needsCheck = false
  #isFinished = false
  #violation: Violation | undefined

  constructor(scenario: Scenario, options: WorldOptions, scheduler: Scheduler, site: Site, workload: Workload) {
    this.#scenario = scenario
    this.#options = options
    this.#scheduler = scheduler
    this.#site = site
    this.#workload = workload
    this.#checker = new Checker(site, scenario, workload)
    this.#random = new Random(scenario.seed, 'world')
  }

  async run(): Promise<void> {
    const { arrivals, oldFiles } = await prepareInput(this.#site, this.#scenario, this.#workload, this.#random)
    for (const path of oldFiles) this.#checker.oldFiles.add(path)
    void this.#deliver(arrivals)
    while (!this.#isFinished || this.#running.size > 0) {
      const awake = [...this.#running].filter(({ isStalled, isDead }) => !isStalled && !isDead)
      const isWaitingForStalled = awake.length === 0 && this.#running.size > 0 && this.#isFinished
      if (this.#wantedStarts > 0 || (this.#running.size === 0 && !this.#isFinished)) await this.#start()
      for (const process of this.#running) {
        if (process.isStalled && (this.#steps >= process.wakeAtStep || isWaitingForStalled)) this.#wake(process)
      }
      if (!(await this.#scheduler.advance()) && this.#running.size > 0) this.#wakeOrFail()
      if (this.#needsCheck) await this.#check()
      if (this.#violation !== undefined) throw this.#violation
      if (++this.#steps > MAX_STEPS) throw new Violation('the job does not finish, although the faults have stopped')
    }
    await this.#checker.checkEnd()
  }

  /** Ends what is still running, so that nothing outlives the simulation. */
  async drain(): Promise<void> {
    for (const process of this.#running) this.#kill(process)
    for (let steps = 0; this.#running.size > 0 && steps < MAX_STEPS && (await this.#scheduler.advance()); steps++);
  }

  async #check(): Promise<void> {
    this.#needsCheck = false
    await this.#checker.checkStep()
    const isEndless = this.#scenario.input === 'watch' || this.#scenario.input === 'follow'
    if (!isEndless || !this.#checker.isAllPublished) return
    for (const process of this.#running)
      if (process.number <= this.#started && this.#hasSettledIn(process)) process.stop.abort(new FencedError('stopped'))
    await this.#scheduler.settle()
  }

  /** A watching job is stopped once all is published, but not before it has had a look at its input. */
  #hasSettledIn({ number, job }: Process): boolean {
    const startedMs = this.trace.findLast(({ actor, what }) => actor === number && what === 'starts')!.timeMs
    // A file stays while any of its splits is unread, even one without records.
    return !job?.metrics.backlogFiles && this.#scheduler.nowMs - START_MS - startedMs > 300
  }

  async #deliver(arrivals: readonly Arrival[]): Promise<void> {
    for (const { afterMs, description, happen } of arrivals) {
      await sleep(this.#scheduler.clockOf(OUTSIDE), afterMs)
      await this.#scheduler.step(OUTSIDE, happen)
      this.#note(0, description)
    }
  }

  async #start(): Promise<void> {
    const { seed, lives, runtime } = this.#scenario
    const number = ++this.#started
    const process: Process = {
      number,
      stop: new AbortController(),
      isStalled: false,
      wakeAtStep: 0,
      isDead: false,
      isExcused: false,
      isAlone: true,
    }
    for (const other of this.#running) if (!other.isDead) other.isAlone = process.isAlone = false
    this.#wantedStarts = Math.max(0, this.#wantedStarts - 1)
    this.#running.add(process)
    this.#note(number, 'starts')
    const intercept = this.#interceptorOf(process, new FaultPlan<SimulatedFault>({ script: lives[number - 1] ?? [] }))
    const context = contextOf(this.#scenario, this.#workload, {
      root: this.#site.root,
      fileSystem: await this.#site.connect(intercept),
      clock: this.#scheduler.clockOf(process),
      random: new Random(seed, `process ${number}`).next,
      step: (action) => this.#scheduler.step(process, action),
      changeSink: (options) => this.#options.change?.sink?.(options) ?? options,
    })
    const own = this.#options.runtime ?? (runtime === 'two-phase' ? twoPhaseRuntime : undefined)
    const job = own ? undefined : startEmbedded(context, this.#scenario, this.#workload, process.stop.signal)
    if (job !== undefined) process.job = job
    const ended = job?.done ?? own!(context)
    ended.then(
      () => this.#ended(process, undefined),
      (error: unknown) => this.#ended(process, error ?? 'undefined'),
    )
    await this.#scheduler.settle()
  }

  #ended(process: Process, error: unknown): void {
    const { number, isDead, isExcused, isAlone } = process
    this.#running.delete(process)
    if (isDead) return
    this.#note(
      number,
      error === undefined ? 'finishes' : `fails: ${String(error).replaceAll(`${this.#site.root}/`, '')}`,
    )
    // What a failed clean-up or a rival leaves is for the next run to remove, so only an undisturbed run ends the job.
    this.#isFinished = error === undefined && isAlone && !isExcused
    const isExpected =
      (error instanceof FencedError && !isAlone) ||
      (isExcused && isStorageError(error, 'IO_ERROR', 'UNAVAILABLE', 'THROTTLED', 'NO_SPACE'))
    // A rival that is fenced in the middle of an injected fault cannot tell which of the two it was.
    if (error !== undefined && !isExpected && (isAlone || !isExcused))
      this.#violation ??= new Violation(`process ${number} fails for no reason that was injected: ${error}`, {
        cause: error,
      })
  }

  #interceptorOf(process: Process, plan: FaultPlan<SimulatedFault>): Interceptor {
    const scheduler = this.#scheduler
    let index = 0
    return async (name, path, perform) => {
      if (name === 'close') return scheduler.step(process, () => perform(undefined))
      if (process.isDead) return perform('crash')
      const fault = plan.faultFor({ index: index++, name, path })
      if (fault !== undefined) this.struck.push(fault)
      if (fault === 'stall' || fault === 'twin') this.#addRival(process, fault)
      if (fault === 'delay') await sleep(scheduler.clockOf(process), this.#random.between(50, 500))
      return scheduler.step(process, async () => {
        if (process.isDead) return perform('crash')
        this.#note(process.number, name, path, fault)
        this.#needsCheck ||= this.#site.canChangeOutput(name) || this.#steps % 50 === 0
        process.isExcused ||= fault !== undefined && !HARMLESS.includes(fault)
        if (fault === 'crash') this.#kill(process)
        if (fault === 'power-loss') this.#losePower()
        if ((name === 'delete' || name === 'unlink') && !process.isDead) this.#checkDisposal(path)
        return perform(
          process.isDead ? 'crash' : fault === 'stall' || fault === 'twin' ? undefined : (fault as Fault | undefined),
        )
      })
    }
  }

  #checkDisposal(path: string): void {
    try {
      if (path.includes('/in/')) this.#checker.checkDisposal(path)
    } catch (error) {
      this.#violation ??= error as Violation
    }
  }

  #addRival(process: Process, fault: 'stall' | 'twin'): void {
    this.#wantedStarts++
    this.#note(process.number, fault === 'stall' ? 'stalls' : 'gets a twin')
    process.isStalled = fault === 'stall'
    process.wakeAtStep = this.#steps + this.#random.between(5, this.#scenario.layer === 'store' ? 200 : 600)
  }

  #wake(process: Process): void {
    process.isStalled = false
    this.#note(process.number, 'wakes')
  }

  #wakeOrFail(): void {
    const stalled = [...this.#running].find(({ isStalled }) => isStalled)
    if (stalled === undefined) throw new Violation(`process ${[...this.#running][0]!.number} hangs`)
    this.#wake(stalled)
  }

  #kill(process: Process): void {
    process.isDead = true
    process.isStalled = false
    process.stop.abort()
  }

  #losePower(): void {
    for (const process of this.#running) this.#kill(process)
    this.#site.losePower?.(this.#random.next)
    this.#checker.notePowerLoss()
    this.#needsCheck = true
  }

  #note(actor: number, what: string, path?: string, fault?: SimulatedFault): void {
    this.trace.push({
      timeMs: this.#scheduler.nowMs - START_MS,
      actor,
      what,
      path: path?.slice(this.#site.root.length + 1),
      fault,
    })
  }
}

export async function runScenario(scenario: Scenario, options: WorldOptions): Promise<Outcome> {
  const scheduler = new Scheduler(new Random(scenario.seed, 'schedule'))
  const workload = await workloadOf(scenario, options.catalogue)
  const changes = options.change ?? {}
  const site = options.store
    ? await storeSite(await options.store(), scenario, changes)
    : memorySite(scenario, scheduler.clockOf(OUTSIDE), changes)
  const world = new World(scenario, options, scheduler, site, workload)
  let violation: string | undefined
  try {
    await world.run()
  } catch (error) {
    if (!(error instanceof Violation)) throw error
    violation = error.message
  } finally {
    await world.drain()
    await site.dispose()
  }
  return { violation, trace: world.trace, struck: world.struck, workload }
}
