import { sleep } from '../../base/clock.js'
import { FencedError, isStorageError } from '../../base/errors.js'
import { Random } from '../../base/random.js'
import type { FileSystem } from '../../contracts/file-system.js'
import { type Fault, FaultPlan, type Interceptor } from '../faults/plan.js'
import type { Stepper } from './formats.js'
import { IN_OUTPUT, type Lives, type SimulatedFault } from './lives.js'
import type { Scenario } from './scenario.js'
import { OUTSIDE, type Scheduler, START_MS } from './scheduler.js'
import type { Site, Surroundings } from './site.js'

/** A promise was broken. */
export class Violation extends Error {
  override readonly name = 'Violation'
}

/** What one simulated process has to work with. It must wait only on these: any other timer or I/O escapes the seed. */
export interface Process extends Surroundings {
  /** As in the trace. */
  readonly number: number
  readonly fileSystem: FileSystem
  /** Aborted by the fault `stop`, and when the process dies. */
  readonly signal: AbortSignal
  readonly step: Stepper
  /** Makes a call to anything but the file system an operation, at which faults strike. */
  readonly intercept: Interceptor
}

/** Something that processes are started to run. */
export interface Program {
  readonly name: string
  readonly lives: Lives
  /** What its processes take over from each other, so that they may be fenced. Default: its name. */
  readonly competesFor?: string | undefined
  /** How many steps a stall lasts at most, if the usual few hundred are too few. */
  readonly maxStallSteps?: number | undefined
  run(process: Process): Promise<unknown>
  /** For errors other than being fenced by a rival or failing at an injected fault. */
  mayFailWith?(error: unknown, hasHadRival: boolean): boolean
}

export interface Operation {
  readonly program: Program
  readonly name: string
  readonly path: string
  readonly hasHadRival: boolean
}

/** A kind of job: its programs, what the outside world does, and the promises. A check throws a `Violation`. */
export interface SimulatedJob {
  readonly description: string
  /** Runs the programs through the `World`, in turn or at once. The simulation ends with it. */
  play(): Promise<void>
  /** With `'crash'`, the process dies instead. */
  beforeOperation?(operation: Operation): Promise<'crash' | undefined>
  /** After each operation that can have changed the output. Its name is `power-loss` after that fault. */
  checkStep?(operation: Operation): Promise<void>
  checkEnd(): Promise<void>
}

export interface TraceEvent {
  readonly timeMs: number
  /** The number of a process, or 0 for the outside world. */
  readonly actor: number
  readonly what: string
  readonly path?: string | undefined
  /** Of an operation, as a scripted fault counts those of its process. */
  readonly index?: number | undefined
  readonly fault?: SimulatedFault | undefined
}

/** One call of `World.run`. */
interface Launch {
  readonly program: Program
  readonly isRepeated: boolean
  wantedStarts: number
  resolve(): void
}

interface ProcessState {
  readonly number: number
  readonly launch: Launch
  readonly stop: AbortController
  isStalled: boolean
  wakeAtStep: number
  /** Whether it wakes sooner, when another process is about to publish a file, and gets ahead of that one. */
  wakesAtPublishing?: boolean
  isDead: boolean
  /** Whether a fault has given it a reason to fail. */
  isExcused: boolean
  hasHadRival: boolean
}

const MAX_STEPS = 60_000
const HARMLESS: readonly SimulatedFault[] = ['delay', 'short-write', 'stall', 'twin', 'stop']
/** These befall a process, and leave its operation as it is. */
const OF_PROCESS: readonly (SimulatedFault | undefined)[] = ['stall', 'twin', 'stop']

const prizeOf = ({ launch: { program } }: ProcessState): string => program.competesFor ?? program.name

/** One simulation: starts processes, strikes them with their programs' faults, and has every step checked. */
export class World {
  readonly trace: TraceEvent[] = []
  readonly struck: SimulatedFault[] = []
  readonly scenario: Scenario
  readonly site: Site
  readonly random: Random
  readonly #scheduler: Scheduler
  readonly #launches = new Set<Launch>()
  readonly #running = new Set<ProcessState>()
  /** The program of each process so far. */
  readonly #started: Program[] = []
  #steps = 0
  #failure: { readonly error: unknown } | undefined

  constructor(scenario: Scenario, scheduler: Scheduler, site: Site) {
    this.scenario = scenario
    this.#scheduler = scheduler
    this.site = site
    this.random = new Random(scenario.seed, 'world')
  }

  /**
   * Starts a program, and again until a process has finished that neither a fault nor a rival disturbed: what a failed
   * clean-up leaves is for the next run to remove. With `once`, it only waits for the first process and its rivals.
   */
  run(program: Program, { once = false } = {}): Promise<void> {
    return new Promise((resolve) => this.#launches.add({ program, isRepeated: !once, wantedStarts: 1, resolve }))
  }

  sleep(delayMs: number): Promise<void> {
    return sleep(this.#scheduler.clockOf(OUTSIDE), delayMs)
  }

  /** Something that the outside world does, as one step. */
  async outside(description: string, action: () => Promise<void>): Promise<void> {
    await this.#scheduler.step(OUTSIDE, action)
    this.note(description)
  }

  note(what: string, details: Partial<TraceEvent> = {}): void {
    this.trace.push({ timeMs: this.#scheduler.nowMs - START_MS, actor: 0, what, ...details })
  }

  async simulate(job: SimulatedJob): Promise<void> {
    let isOver = false
    this.#guard(job.play()).then(() => {
      isOver = true
    })
    await this.#scheduler.settle()
    while (this.#failure === undefined && !isOver) {
      for (const launch of this.#launches) if (launch.wantedStarts > 0) await this.#start(launch, job)
      for (const process of this.#running)
        if (process.isStalled && this.#steps >= process.wakeAtStep) this.#wake(process)
      if (!(await this.#scheduler.advance()) && this.#running.size > 0) this.#wakeOrFail()
      if (++this.#steps > MAX_STEPS) throw new Violation('the job does not finish, although the faults have stopped')
    }
    if (this.#failure !== undefined) throw this.#failure.error
    await job.checkEnd()
  }

  /** Ends what is still running, so that nothing outlives the simulation. */
  async drain(): Promise<void> {
    for (const process of this.#running) this.#kill(process)
    for (let steps = 0; this.#running.size > 0 && steps < MAX_STEPS && (await this.#scheduler.advance()); steps++);
  }

  /** A failed check ends the simulation, and must not reach the code under test as an error of its store. */
  async #guard<Result>(check: Promise<Result> | undefined): Promise<Result | undefined> {
    return check?.catch((error: unknown) => {
      this.#failure ??= { error }
      return undefined
    })
  }

  async #start(launch: Launch, job: SimulatedJob): Promise<void> {
    const { program } = launch
    const script = program.lives[this.#started.filter((earlier) => earlier === program).length]
    const number = this.#started.push(program)
    const untouched = { isStalled: false, wakeAtStep: 0, isDead: false, isExcused: false, hasHadRival: false }
    const process: ProcessState = { number, launch, stop: new AbortController(), ...untouched }
    for (const other of this.#running)
      if (!other.isDead && prizeOf(other) === prizeOf(process)) other.hasHadRival = process.hasHadRival = true
    launch.wantedStarts--
    this.#running.add(process)
    this.note(`starts ${program.name}`, { actor: number })
    const intercept = this.#interceptorOf(process, new FaultPlan({ script }), job)
    const [clock, random] = [this.#scheduler.clockOf(process), new Random(this.scenario.seed, `process ${number}`).next]
    const fileSystem = await this.site.connect(intercept, { clock, random })
    const step: Stepper = (action) => this.#scheduler.step(process, action)
    program.run({ number, fileSystem, clock, random, signal: process.stop.signal, step, intercept }).then(
      () => this.#ended(process, undefined),
      (error: unknown) => this.#ended(process, error ?? 'undefined'),
    )
    await this.#scheduler.settle()
  }

  #ended(process: ProcessState, error: unknown): void {
    const { number, launch, stop, isDead, isExcused, hasHadRival } = process
    this.#running.delete(process)
    if (!isDead) {
      const outcome = error === undefined ? 'finishes' : `fails: ${error}`.replaceAll(`${this.site.root}/`, '')
      this.note(outcome, { actor: number })
      if (error !== undefined && !mayFail(process, error)) {
        const problem = `process ${number} fails for no reason that was injected: ${error}`
        this.#failure ??= { error: error instanceof Violation ? error : new Violation(problem, { cause: error }) }
      }
    }
    if (launch.wantedStarts > 0 || [...this.#running].some((other) => other.launch === launch)) return
    const isDisturbed = error !== undefined || isExcused || hasHadRival || stop.signal.aborted
    if (launch.isRepeated && isDisturbed) launch.wantedStarts++
    else if (this.#launches.delete(launch)) launch.resolve()
  }

  #interceptorOf(process: ProcessState, plan: FaultPlan<SimulatedFault>, job: SimulatedJob): Interceptor {
    const scheduler = this.#scheduler
    let count = 0
    return async (name, path, perform) => {
      if (name === 'close') return scheduler.step(process, () => perform(undefined))
      if (process.isDead) return perform('crash')
      const index = count++
      const fault = plan.faultFor({ index, name, path })
      if (fault !== undefined) this.struck.push(fault)
      if (fault === 'stall' || fault === 'twin') this.#addRival(process, fault)
      const waking = [...this.#running].filter(
        (other) => other !== process && other.isStalled && other.wakesAtPublishing,
      )
      if (waking.length > 0 && (name === 'commit' || name === 'link') && IN_OUTPUT.test(path)) {
        for (const other of waking) this.#wake(other)
        await sleep(scheduler.clockOf(process), this.random.between(0, 60))
      }
      if (fault === 'delay') await sleep(scheduler.clockOf(process), this.random.between(50, 500))
      return scheduler.step(process, async () => {
        if (process.isDead) return perform('crash')
        this.note(name, { actor: process.number, path: path.replace(`${this.site.root}/`, ''), index, fault })
        const operation = { program: process.launch.program, name, path, hasHadRival: process.hasHadRival }
        process.isExcused ||= fault !== undefined && !HARMLESS.includes(fault)
        if (fault === 'stop') process.stop.abort(new Error('stopped by a signal'))
        if (fault === 'power-loss') await this.#losePower(job, operation)
        else if (fault === 'crash' || (await this.#guard(job.beforeOperation?.(operation)))) this.#kill(process)
        if (process.isDead) return perform('crash')
        const outcome = perform(OF_PROCESS.includes(fault) ? undefined : (fault as Fault | undefined))
        if (!this.site.canChangeOutput(name) && this.#steps % 50 !== 0) return outcome
        return outcome.finally(() => this.#guard(job.checkStep?.(operation)))
      })
    }
  }

  #addRival(process: ProcessState, fault: 'stall' | 'twin'): void {
    const { layer, objectStore } = this.scenario
    process.launch.wantedStarts++
    this.note(fault === 'stall' ? 'stalls' : 'gets a twin', { actor: process.number })
    process.isStalled = fault === 'stall'
    const { maxStallSteps = layer === 'store' && !objectStore ? 200 : 600 } = process.launch.program
    process.wakeAtStep = this.#steps + this.random.between(5, maxStallSteps)
    process.wakesAtPublishing = this.random.chance(0.4)
  }

  #wake(process: ProcessState): void {
    process.isStalled = false
    this.note('wakes', { actor: process.number })
  }

  #wakeOrFail(): void {
    const stalled = [...this.#running].find(({ isStalled }) => isStalled)
    if (stalled === undefined) throw new Violation(`process ${[...this.#running][0]!.number} hangs`)
    this.#wake(stalled)
  }

  #kill(process: ProcessState): void {
    process.isDead = true
    process.isStalled = false
    process.stop.abort()
  }

  async #losePower(job: SimulatedJob, operation: Operation): Promise<void> {
    for (const process of this.#running) this.#kill(process)
    this.site.losePower?.(this.random.next)
    await this.#guard(job.checkStep?.({ ...operation, name: 'power-loss' }))
  }
}

function mayFail({ launch, stop, isExcused, hasHadRival }: ProcessState, error: unknown): boolean {
  if (error instanceof Violation) return false
  if (error === stop.signal.reason || launch.program.mayFailWith?.(error, hasHadRival)) return true
  // A rival that is fenced in the middle of an injected fault cannot tell which of the two it was.
  if (hasHadRival) return isExcused || error instanceof FencedError
  return isExcused && isStorageError(error, 'IO_ERROR', 'UNAVAILABLE', 'THROTTLED', 'NO_SPACE')
}
