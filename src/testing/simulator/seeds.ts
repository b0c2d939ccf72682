import { Random } from '../../base/random.js'
import { IN_OUTPUT, livesOf } from './lives.js'
import { normalize, type Scenario } from './scenario.js'
import { intoTable } from './table/seeds.js'

const EMBEDDED = { runtime: 'embedded', input: 'files', canResume: true } as const
const thrice = <Item>(make: () => Item): Item[][] => [[make()], [make()], [make()]]

/** Races that need so many things to coincide that choices made one by one would seldom bring them about. */
const THEMES: readonly ((random: Random, base: Scenario) => Partial<Scenario>)[] = [
  // A stale owner of a state log wakes after the log was taken over, or deleted.
  (random, { layer }) => ({ kind: 'state-log', lives: livesOf(random, { layer }, 0) }),
  // Rows are on their way between lanes when a checkpoint is taken, and the job goes back to that checkpoint.
  (random) => ({
    ...EMBEDDED,
    ...{ parallelism: 3, shuffle: true, laneDelays: true, buckets: 'fields', to: random.between(0, 9), widens: false },
    ...{ records: 45, inputFiles: 3, blockRows: 1, checkpointMs: 15, layer: 'store', objectStore: undefined },
    lives: thrice(() => ({ fault: 'crash', at: random.between(60, 140), on: 'create', path: /\/jobs\// })),
  }),
  // A writer stalls in the middle of a file of many parts, which its successor resumes.
  (random) => ({
    ...EMBEDDED,
    ...{ layer: 'store', objectStore: random.pick(['s3', 's3', 'azure']), buckets: 'none', rolling: 'default' },
    ...{ records: 40, inputFiles: 3, checkpointMs: 15, memoryBytes: 200, compact: false, widens: false },
    lives: thrice(() => ({ fault: 'stall', at: random.between(50, 120), on: 'write' })),
  }),
  // A process stalls between taking over the job and taking over its writers.
  (random) => ({
    ...{ layer: 'store', rolling: 'checkpoint' },
    lives: [
      [{ fault: 'crash', at: random.between(30, 90) }],
      ...thrice(() => ({ fault: 'stall' as const, on: 'list', path: /\/writers\/.*\/log/ })),
    ],
  }),
  // The watermark moves while files are still unread or unpublished.
  (random) => ({
    ...{ ...EMBEDDED, input: 'watch', eventTime: true, successFiles: true, rolling: 'default' },
    ...{ records: 24, inputFiles: 5, blockRows: 1, checkpointMs: 15, splits: true, parallelism: random.between(1, 3) },
  }),
  // Power fails between the link that publishes a file and the sync of its folder.
  () => ({
    ...{ layer: 'system-calls', buckets: 'fields' },
    lives: thrice(() => ({ fault: 'power-loss', on: 'syncFolder', path: IN_OUTPUT })),
  }),
  // `compact` meets the files of a commit that was cut short.
  () => ({
    ...{ ...EMBEDDED, layer: 'system-calls', compactBeside: true, overwrite: false, compact: false },
    ...{ buckets: 'none', rolling: 'rows', records: 18, eventTime: false },
    lives: [[{ fault: 'crash', on: 'unlink', path: /\/staged\// }]],
  }),
  // An overwrite follows a `compact` that has crashed.
  () => ({
    ...{ ...EMBEDDED, compactBeside: true, overwrite: true, compact: false, afterRead: 'keep' },
    ...{ buckets: 'none', rolling: 'rows', records: 12, eventTime: false, lives: [] },
  }),
]

/** A job on a queue reads files that end. It needs several for its tasks, and lasts longer than one in a process. */
function onQueue({ inputFiles, checkpointMs }: Scenario): Partial<Scenario> {
  return {
    kind: 'bullmq',
    runtime: 'embedded',
    input: 'files',
    inputFiles: inputFiles + 2,
    checkpointMs: checkpointMs * 4,
  }
}

/** What goes on around the job. Only Millrace's own parts are put through it, unless a caller asks for it. */
function surroundingsOf(base: Scenario, fixed: Partial<Scenario>): Partial<Scenario> {
  const random = new Random(base.seed, 'surroundings')
  const sometimes = <const Choice>(chance: number, ...choices: Choice[]): Choice | undefined =>
    random.chance(chance) ? random.pick(choices) : undefined
  const drawn = base.layer === 'store' ? sometimes(0.5, 's3', 's3', 'gcs', 'azure') : undefined
  const objectStore = 'objectStore' in fixed ? fixed.objectStore : drawn
  const lives = livesOf(random, { layer: base.layer, objectStore }, 0.15)
  const stop = sometimes(0.1, [{ fault: 'stop', at: random.between(0, 150) }])
  const isContinuous = base.input === 'watch' || base.input === 'cursor'
  const eventTime = sometimes(isContinuous ? 0.35 : 0.05, true)
  return {
    objectStore,
    lives: stop ? [stop, ...lives] : lives,
    ...sometimes(0.04, { records: base.records * 20, blockRows: base.blockRows * 50, rolling: 'default' }),
    ...(eventTime && { eventTime, successFiles: true }),
    compactBeside: sometimes(base.overwrite ? 0.6 : 0.12, true),
    cleanBeside: sometimes(0.15, 'patient', 'impatient'),
    inputChange: sometimes(base.afterRead === 'keep' ? 0.15 : 0.4, 'replaced', 'replaced', 'touched'),
    catalog: sometimes(0.4, true),
    filter: sometimes(0.15, 'where', 'source-validator', 'sink-validator', 'transform'),
    widensToText: sometimes(0.3, true),
    largeState: sometimes(0.5, true),
    soleWriter: sometimes(0.25, true),
    nameTaken: sometimes(0.05, true),
    mistake: sometimes(0.15, true),
    laneDelays: sometimes(0.7, true),
    ...(Object.keys(fixed).every((key) => key === 'layer') &&
      (sometimes(0.1, { kind: 'kafka' }) ??
        sometimes(0.35, ...THEMES)?.(random, base) ??
        sometimes(0.17, onQueue(base)) ??
        sometimes(0.215, { kind: 'table' }))),
  }
}

export function scenarioOf(seed: number, fixed: Partial<Scenario> = {}, hasOwnParts = false): Scenario {
  const random = new Random(seed, 'scenario')
  const layer = fixed.layer ?? random.pick(['system-calls', 'store', 'store'])
  const codec = (chance: number): number | undefined => (random.chance(chance) ? random.between(0, 999) : undefined)
  const base: Scenario = {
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
    lives: livesOf(random, { layer }, 0),
    ownWorkFolder: random.chance(0.15),
    ...fixed,
  }
  const drawn = { ...base, ...(!hasOwnParts && surroundingsOf(base, fixed)), ...fixed }
  return normalize(drawn.kind === 'table' ? { ...drawn, ...intoTable(drawn), ...fixed } : drawn)
}
