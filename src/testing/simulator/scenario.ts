import { Random } from '../../base/random.js'
import { FAULTS, type Fault, type ScriptedFault } from '../faults/plan.js'

/**
 * `stall`: the process freezes while a successor runs, and wakes later. `twin`: a second copy of the job starts.
 * `power-loss`: every process dies, and what was not synced may vanish.
 */
export type SimulatedFault = Fault | 'stall' | 'twin' | 'power-loss'

/** One job and all that goes wrong with it. Plain data, made from a seed. */
export interface Scenario {
  readonly seed: number
  /** `embedded` is `run()`. `two-phase` drives several writers as another runtime would. */
  readonly runtime: 'embedded' | 'two-phase'
  readonly input: 'files' | 'watch' | 'follow' | 'cursor'
  /** Whether steps are system calls of the local file system, or whole operations of a store. */
  readonly layer: 'system-calls' | 'store'
  readonly canResume: boolean
  readonly records: number
  readonly inputFiles: number
  /** Indexes into the lists of formats and codecs. */
  readonly from: number
  readonly to: number
  readonly inputCodec: number | undefined
  readonly outputCodec: number | undefined
  readonly splits: boolean
  readonly buckets: 'none' | 'fields' | 'time' | 'function'
  readonly rolling: 'default' | 'rows' | 'size' | 'age' | 'checkpoint'
  readonly blockRows: number
  readonly memoryBytes: number
  readonly checkpointMs: number
  readonly parallelism: number
  readonly shuffle: boolean
  readonly transform: boolean
  /** A late record needs a wider type. */
  readonly widens: boolean
  readonly quarantine: boolean
  readonly compact: boolean
  readonly successFiles: boolean
  readonly overwrite: boolean
  readonly afterRead: 'keep' | 'delete' | 'archive'
  /** Whether the sink's work folder is not the usual one. */
  readonly ownWorkFolder?: boolean
  /** The faults of the first process, of the second, and so on. Later processes have none. */
  readonly lives: readonly (readonly ScriptedFault<SimulatedFault>[])[]
}

/** Operations near which the protocol is delicate. */
const TARGETS = {
  'system-calls': ['link', 'link', 'unlink', 'syncFolder', 'sync', 'write', 'readFolder'],
  store: [
    'commit',
    'commit',
    'create',
    'create',
    'delete',
    'persist',
    'closeForCommit',
    'recover',
    'release',
    'sweep',
    'list',
  ],
} as const

function livesOf(random: Random, layer: Scenario['layer']): Scenario['lives'] {
  const horizon = layer === 'store' ? 130 : 420
  const timed = (fault: SimulatedFault): ScriptedFault<SimulatedFault> => ({
    fault,
    // Half of them early, which is during recovery.
    at: random.between(0, random.chance(0.5) ? horizon / 2 : horizon),
    on: random.chance(0.4) && !/read|write|sync|full/.test(fault) ? random.pick(TARGETS[layer]) : undefined,
  })
  const endings = [
    'crash',
    'crash',
    'stall',
    'stall',
    'twin',
    layer === 'store' ? 'lost-answer' : 'power-loss',
    layer === 'store' ? 'crash' : 'power-loss',
  ] as const
  return Array.from({ length: random.between(1, 3) }, () => [
    ...Array.from({ length: random.pick([0, 0, 1, 2]) }, () => timed(random.pick(FAULTS))),
    timed(random.pick(endings)),
  ])
}

/** Makes the choices that exclude each other agree. */
export function normalize(scenario: Scenario): Scenario {
  const isEmbedded = scenario.runtime === 'embedded'
  const input = isEmbedded ? scenario.input : 'files'
  const isBounded = isEmbedded && input === 'files'
  const overwrite = scenario.overwrite && isBounded && scenario.buckets !== 'time'
  const afterRead = overwrite && scenario.afterRead === 'delete' ? 'archive' : scenario.afterRead
  return {
    ...scenario,
    input,
    inputCodec: input === 'follow' ? undefined : scenario.inputCodec,
    shuffle: scenario.shuffle && isEmbedded && scenario.parallelism > 1,
    widens: scenario.widens && isBounded,
    quarantine: scenario.quarantine && isEmbedded && input !== 'cursor',
    overwrite,
    afterRead: isEmbedded && (input === 'files' || input === 'watch') ? afterRead : 'keep',
  }
}

export function scenarioOf(seed: number, fixed: Partial<Scenario> = {}): Scenario {
  const random = new Random(seed, 'scenario')
  const layer = fixed.layer ?? random.pick(['system-calls', 'store', 'store'])
  const codec = (chance: number): number | undefined => (random.chance(chance) ? random.between(0, 999) : undefined)
  return normalize({
    seed,
    runtime: random.pick(['embedded', 'embedded', 'two-phase']),
    input: random.pick(['files', 'files', 'files', 'files', 'watch', 'watch', 'follow', 'cursor']),
    layer,
    canResume: random.chance(0.9),
    records: random.between(4, 18),
    inputFiles: random.between(1, 3),
    from: random.between(0, 999),
    to: random.between(0, 999),
    inputCodec: codec(0.1),
    outputCodec: codec(0.2),
    splits: random.chance(0.4),
    buckets: random.pick(['none', 'fields', 'fields', 'time', 'function']),
    rolling: random.pick(['default', 'rows', 'rows', 'size', 'age', 'checkpoint']),
    blockRows: random.between(1, 4),
    memoryBytes: random.pick([200, 500, 1_000_000]),
    checkpointMs: random.pick([15, 50, 150]),
    parallelism: random.pick([1, 1, 2, 3]),
    shuffle: random.chance(0.3),
    transform: random.chance(0.3),
    widens: random.chance(0.2),
    quarantine: random.chance(0.15),
    compact: random.chance(0.2),
    successFiles: random.chance(0.2),
    overwrite: random.chance(0.15),
    afterRead: random.pick(['keep', 'keep', 'keep', 'keep', 'delete', 'archive']),
    lives: livesOf(random, layer),
    ownWorkFolder: random.chance(0.15),
    ...fixed,
  })
}

/** The smallest job that still has files which span checkpoints, roll, and go to several buckets. */
export const PLAIN: Partial<Scenario> = {
  runtime: 'embedded',
  input: 'files',
  canResume: true,
  inputFiles: 1,
  from: 0,
  inputCodec: undefined,
  outputCodec: undefined,
  splits: false,
  parallelism: 1,
  shuffle: false,
  transform: false,
  widens: false,
  quarantine: false,
  compact: false,
  successFiles: false,
  overwrite: false,
  afterRead: 'keep',
  ownWorkFolder: false,
}
