import { crc32 } from 'node:zlib'
import { MillraceError } from '../../base/errors.js'
import type { Compression } from '../../contracts/format.js'
import { loadFormat } from '../../registry/formats.js'
import type { WorldOptions } from './copy/copy-job.js'
import { builtInCompressions, builtInFormats, type SimulatedFormat } from './formats.js'
import type { SimulatedFault } from './lives.js'
import { type Outcome, runScenario } from './run-scenario.js'
import { PLAIN, type Scenario } from './scenario.js'
import { scenarioOf } from './seeds.js'
import { shrink } from './shrink.js'
import { isReading } from './site.js'
import { formatEvent, formatTimeline } from './timeline.js'

export interface SimulationOptions extends Omit<WorldOptions, 'catalogue'> {
  /** The first seed. Default: 1. */
  readonly seed?: number | undefined
  /** How many seeds to run. Default: 1 if `seed` is given, and otherwise 200. */
  readonly seeds?: number | undefined
  /** Default: all built-in ones. */
  readonly formats?: readonly SimulatedFormat[] | undefined
  readonly compressions?: readonly Compression[] | undefined
  /** Choices to fix instead of leaving them to the seed. */
  readonly scenario?: Partial<Scenario> | undefined
  /** Called after each run that passed, with a function that gives its every step. */
  readonly onRun?:
    | ((run: { readonly seed: number; readonly description: string; trace(): string[] }) => void)
    | undefined
  /** How a failure says that it can be replayed. `SEED` stands for the seed. */
  readonly replayCommand?: string | undefined
  /** @internal How many simpler scenarios to try after a failure. */
  readonly shrinkTries?: number | undefined
}

export interface SimulationReport {
  readonly runs: number
  readonly steps: number
  /** How often each fault struck. */
  readonly faults: Readonly<Partial<Record<SimulatedFault, number>>>
  /** A checksum of every step of every run. Equal options give an equal one. */
  readonly traceChecksum: number
}

/** A simulated job broke a promise. The message has the seed, a shrunk timeline, and how to replay it. */
export class SimulationFailure extends MillraceError {
  override readonly name = 'SimulationFailure'
  readonly seed: number
  readonly violation: string

  constructor(seed: number, violation: string, details: string) {
    super('SIMULATION_FAILED', `seed ${seed}`, { problem: violation, remedy: 'See the timeline' })
    this.seed = seed
    this.violation = violation
    this.message = `Seed ${seed} fails: ${violation}\n\n${details}`
  }
}

class Campaign {
  readonly report = { runs: 0, steps: 0, faults: {} as Partial<Record<SimulatedFault, number>>, traceChecksum: 0 }
  readonly #options: SimulationOptions
  readonly #world: WorldOptions

  private constructor(options: SimulationOptions, world: WorldOptions) {
    this.#options = options
    this.#world = world
  }

  static async create(options: SimulationOptions): Promise<Campaign> {
    const formats = options.formats ?? (await builtInFormats())
    const compressions = options.compressions ?? (await builtInCompressions())
    return new Campaign(options, {
      ...options,
      catalogue: { formats, compressions, jsonl: { format: await loadFormat('jsonl') } },
    })
  }

  scenarioOf(seed: number, base: Partial<Scenario> = {}): Scenario {
    const { store, runtime, formats, compressions, scenario } = this.#options
    const fixed = {
      ...base,
      ...(store && { layer: 'store' as const }),
      ...(runtime && { runtime: 'two-phase' as const, compact: false, successFiles: false }),
      ...scenario,
    }
    const hasOwnParts = Boolean(store ?? runtime ?? formats ?? compressions)
    const chosen = scenarioOf(seed, fixed, hasOwnParts)
    // Only the disk in memory can append to a file.
    return store && chosen.input === 'follow' ? scenarioOf(seed, { ...fixed, input: 'watch' }, hasOwnParts) : chosen
  }

  async run(scenario: Scenario, replay: string): Promise<Outcome> {
    const outcome = await runScenario(scenario, this.#world)
    const { seed } = scenario
    if (outcome.violation !== undefined) {
      const small = await shrink(
        scenario,
        outcome,
        (tried) => runScenario(tried, this.#world),
        this.#options.shrinkTries ?? (this.#options.store ? 20 : undefined),
      )
      const command = (this.#options.replayCommand ?? replay).replace('SEED', String(seed))
      const details = `Shrunk to: ${small.outcome.description}\n${formatTimeline(small.outcome.trace)}\n=> ${small.outcome.violation}\n\nReplay: ${command}`
      throw new SimulationFailure(seed, outcome.violation, details)
    }
    const { report } = this
    report.runs++
    report.steps += outcome.trace.length
    for (const fault of outcome.struck) report.faults[fault] = (report.faults[fault] ?? 0) + 1
    report.traceChecksum = crc32(
      outcome.trace.map(({ timeMs, actor, what, path }) => `${timeMs} ${actor} ${what} ${path}`).join('\n'),
      report.traceChecksum,
    )
    this.#options.onRun?.({
      seed,
      description: outcome.description,
      trace: () => outcome.trace.map(formatEvent),
    })
    return outcome
  }
}

/** Runs seeded jobs under faults. Throws a `SimulationFailure` for the first that breaks a promise. */
export async function simulate(options: SimulationOptions = {}): Promise<SimulationReport> {
  const { seed: first = 1, seeds = options.seed === undefined ? 200 : 1 } = options
  const campaign = await Campaign.create(options)
  for (let seed = first; seed < first + seeds; seed++)
    await campaign.run(campaign.scenarioOf(seed), 'simulate({ ...options, seed: SEED, seeds: 1 })')
  return campaign.report
}

/**
 * Crashes one small job at each operation that writes and, for each, at every such operation of its recovery. With
 * `scenario: { layer: 'system-calls' }` the operations are system calls, and each crash is a power loss.
 */
export async function simulateExhaustively(options: Omit<SimulationOptions, 'seeds'> = {}): Promise<SimulationReport> {
  const campaign = await Campaign.create(options)
  const small = {
    layer: 'store',
    records: 5,
    to: 2,
    buckets: 'none',
    rolling: 'size',
    blockRows: 2,
    memoryBytes: 1_000_000,
    checkpointMs: 8,
  } as const
  const job = campaign.scenarioOf(options.seed ?? 1, { ...PLAIN, ...small })
  const fault = job.layer === 'store' ? 'crash' : 'power-loss'
  /** Runs the job with these crashes, and gives the points at which the process after the last one can crash. */
  const pointsAfter = async (...crashes: number[]): Promise<number[]> => {
    const lives = crashes.map((at) => [{ fault, at } as const])
    const { trace } = await campaign.run({ ...job, lives }, 'simulateExhaustively({ ...options, seed: SEED })')
    const operations = trace.filter(({ actor, index }) => actor === crashes.length + 1 && index !== undefined)
    // A crash at a read leaves what a crash at the next write does.
    return operations
      .filter((event) => !isReading(event.what) || event === operations.at(-1))
      .map(({ index }) => index!)
  }
  for (const first of await pointsAfter())
    for (const second of await pointsAfter(first)) await pointsAfter(first, second)
  return campaign.report
}
