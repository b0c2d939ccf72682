import { Random } from '../../../base/random.js'
import { type Lives, livesOf } from '../lives.js'
import type { Scenario } from '../scenario.js'
import { LOG_ENTRY, METADATA, type TableChoices } from './choices.js'

/** The usual faults, spread over a table's longer protocol, and for most processes one at a commit or its upkeep. */
export function tableLivesOf(random: Random, scenario: Scenario): Lives {
  const isStore = scenario.layer === 'store'
  const [create, remove] = isStore ? ['create', 'delete'] : ['link', 'unlink']
  const aims = [
    { on: create, path: LOG_ENTRY },
    { on: create, path: LOG_ENTRY },
    { on: create, path: METADATA },
    { on: isStore ? remove : random.pick([remove, 'syncFolder']), path: METADATA },
  ]
  const faults = ['crash', 'stall', 'stall', 'error', isStore ? 'lost-answer' : 'power-loss'] as const
  return livesOf(random, scenario, 0.1).map((usual) => [
    ...usual.map((fault) => ({ ...fault, at: fault.at && fault.at * 3 })),
    ...(random.chance(0.7) ? [{ fault: random.pick(faults), ...random.pick(aims), at: random.between(0, 200) }] : []),
  ])
}

/** Turns a copy into a folder into one into a table. */
export function intoTable(drawn: Scenario): Partial<Scenario> {
  const random = new Random(drawn.seed, 'table')
  const sometimes = <const Choice>(chance: number, ...choices: Choice[]): Choice | undefined =>
    random.chance(chance) ? random.pick(choices) : undefined
  const format = random.pick(['delta', 'iceberg'])
  // Each worker lists the log, and a step for every file of it would leave the job too few.
  const onQueue = drawn.layer === 'store' ? 'bullmq' : 'run'
  const how = random.pick([
    'run',
    'run',
    'run',
    'run',
    'watch',
    'watch',
    'two-phase',
    'two-phase',
    'kafka',
    'kafka',
    onQueue,
  ])
  const isBounded = how === 'run' || how === 'bullmq'
  const overwrite = isBounded && random.chance(0.3)
  const transforms = format === 'iceberg' ? [['key', 'day(at)'], ['hour(at)'], ['truncate(10, id)']] : []
  const retentionMs = sometimes(0.7, 1, 1, 100, 1000)
  const foreign = sometimes(0.75, 'appends', 'deletes')
  const widening = sometimes(0.35, 'promoted', isBounded && !overwrite ? 'fraction' : 'promoted')
  const table: TableChoices = {
    format,
    executor: how === 'kafka' || how === 'bullmq' ? how : 'local',
    partitionBy: random.pick([[], [], ['key'], ['key'], ...transforms]),
    overwritesAll: random.chance(0.4),
    retentionMs,
    upkeepEvery: random.pick([1, 2, 3, 6]),
    mapsColumns: format === 'delta' && !widening && random.chance(0.3),
    widening,
    foreign,
    freezes: random.pick([0, 1, 2]),
    stateAccident: how === 'run' && !overwrite ? sometimes(0.4, 'lost', 'outdated') : undefined,
    isFollowed: retentionMs === undefined && foreign !== 'deletes' && !overwrite,
    diesUnsynced: drawn.layer === 'system-calls' && random.chance(0.5),
  }
  return {
    table,
    runtime: how === 'two-phase' ? 'two-phase' : 'embedded',
    input: how === 'watch' || (how === 'kafka' && random.chance(0.6)) ? 'watch' : 'files',
    records: random.between(6, 14),
    inputFiles: random.between(3, 4),
    checkpointMs: random.pick([50, 150]) * (how === 'bullmq' ? 4 : 1),
    overwrite,
    compactBeside: random.chance(0.4),
    cleanBeside: sometimes(0.4, 'patient', 'patient', 'impatient'),
    lives: [...drawn.lives.filter(([first]) => first?.fault === 'stop'), ...tableLivesOf(random, drawn)],
    // These are a plain folder's, or concern only the source.
    ...{ buckets: 'none', compact: false, successFiles: false, eventTime: false, nameTaken: false, mistake: false },
    ...{ inputCodec: undefined, outputCodec: undefined, inputChange: undefined, filter: undefined },
    ...{ afterRead: 'keep', widens: false, ownWorkFolder: false },
  }
}
