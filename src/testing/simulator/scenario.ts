import type { Lives } from './lives.js'
import type { TableChoices } from './table/choices.js'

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
  /** The faults of the job's processes. */
  readonly lives: Lives
  /**
   * `state-log`: no records are copied, and processes only take a log of state from each other. `bullmq`: a copy on a
   * queue, with `parallelism` workers. `table`: a copy into a Delta or Iceberg table. Default: `copy`.
   */
  readonly kind?: 'copy' | 'bullmq' | 'kafka' | 'state-log' | 'table' | undefined
  /** @internal */
  readonly table?: TableChoices | undefined
  /** Runs on this store's own code over a bucket in memory, and each request is a step. Needs the layer `store`. */
  readonly objectStore?: 's3' | 'gcs' | 'azure' | undefined
  /** Calls to and from further lanes take a while, as those between threads do. */
  readonly laneDelays?: boolean | undefined
  /** `compact` runs beside the job, or between two runs of one that overwrites. */
  readonly compactBeside?: boolean | undefined
  /** `clean` runs beside the job. An `impatient` one takes it for abandoned. */
  readonly cleanBeside?: 'patient' | 'impatient' | undefined
  /** An input file is `replaced` by another once its records are published, or `touched` at any time. */
  readonly inputChange?: 'replaced' | 'touched' | undefined
  /** Records have a time, by which they are bucketed and partitions are committed. None of them is late. */
  readonly eventTime?: boolean | undefined
  /** Partitions are also added to a catalog. */
  readonly catalog?: boolean | undefined
  /** The input has further records, which this must leave out. */
  readonly filter?: 'where' | 'source-validator' | 'sink-validator' | 'transform' | undefined
  /** With `widens`: the late value is text, to which the files so far cannot be converted. */
  readonly widensToText?: boolean | undefined
  /** A cursor's position is long enough to be stored as a blob. */
  readonly largeState?: boolean | undefined
  /** The `two-phase` runtime has one writer, which commits partitions and compacts by itself. */
  readonly soleWriter?: boolean | undefined
  /** Another tool's file is in the way of the first commit, until the job has refused to replace it. */
  readonly nameTaken?: boolean | undefined
  /** The finished job is started again with settings that it must refuse. */
  readonly mistake?: boolean | undefined
}

export const isEndless = ({ input }: Scenario): boolean => input === 'watch' || input === 'follow'

/** Makes the choices that exclude each other agree. */
export function normalize(scenario: Scenario): Scenario {
  const isEmbedded = scenario.runtime === 'embedded'
  const objectStore = scenario.layer === 'store' ? scenario.objectStore : undefined
  const input = !isEmbedded ? 'files' : objectStore && scenario.input === 'follow' ? 'watch' : scenario.input
  const isBounded = isEmbedded && input === 'files'
  const isOfFiles = isBounded || input === 'watch'
  const eventTime = scenario.eventTime && isEmbedded && input !== 'follow'
  const overwrite = scenario.overwrite && isBounded && scenario.buckets !== 'time' && !eventTime
  const widens = scenario.widens && isBounded
  const quarantine = scenario.quarantine && isEmbedded && input !== 'cursor'
  // A sink that validates infers its own types, so the job cannot give its files one schema when they widen.
  // A job on a queue refuses such a sink.
  const mayValidate = !widens && !scenario.catalog && scenario.kind !== 'bullmq'
  const mayFilter = isOfFiles && !quarantine && (mayValidate || scenario.filter !== 'sink-validator')
  const filter = mayFilter ? scenario.filter : undefined
  const mayChange = scenario.inputChange === 'touched' ? isBounded : isOfFiles && !(widens || quarantine || eventTime)
  const inputChange = mayChange && !overwrite ? scenario.inputChange : undefined
  const mayNotDelete = (overwrite || filter === 'where') && scenario.afterRead === 'delete'
  const compactBeside = scenario.compactBeside && isEmbedded
  const catalog = scenario.catalog && scenario.successFiles && (eventTime || scenario.buckets === 'fields')
  return {
    ...scenario,
    ...{ objectStore, input, eventTime, overwrite, widens, quarantine, filter, inputChange, compactBeside, catalog },
    inputCodec: input === 'follow' ? undefined : scenario.inputCodec,
    // `compact` finds its codecs by itself, so they cannot be made to keep to the schedule.
    outputCodec: compactBeside ? undefined : scenario.outputCodec,
    shuffle: scenario.shuffle && isEmbedded && scenario.parallelism > 1,
    afterRead: !isOfFiles || inputChange === 'touched' ? 'keep' : mayNotDelete ? 'archive' : scenario.afterRead,
    laneDelays: scenario.laneDelays && isEmbedded && scenario.parallelism > 1,
    cleanBeside: isEmbedded ? scenario.cleanBeside : undefined,
    widensToText: scenario.widensToText && widens && !quarantine && !catalog,
    largeState: scenario.largeState && input === 'cursor',
    soleWriter: scenario.soleWriter && !isEmbedded,
    // Azure drops a blob's uncommitted blocks when another is put in its place.
    nameTaken: scenario.nameTaken && !overwrite && !compactBeside && objectStore !== 'azure',
    mistake: scenario.mistake && isEmbedded && !overwrite,
  }
}

/** The choices in which a scenario is not like `other`. One that is left out counts as false. */
export function differencesFrom(scenario: Scenario, other: Partial<Scenario>): (keyof Scenario)[] {
  return (Object.keys(other) as (keyof Scenario)[]).filter((key) => (scenario[key] ?? false) !== (other[key] ?? false))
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
  objectStore: undefined,
  laneDelays: false,
  compactBeside: false,
  cleanBeside: undefined,
  inputChange: undefined,
  eventTime: false,
  catalog: false,
  filter: undefined,
  widensToText: false,
  largeState: false,
  soleWriter: false,
  nameTaken: false,
  mistake: false,
}
