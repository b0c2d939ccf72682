import { type Clock, sleep } from '../../../base/clock.js'
import type { FileSystem } from '../../../contracts/file-system.js'
import { FileSink } from '../../../destinations/file-sink.js'
import type { FileSinkOptions } from '../../../destinations/folder/options.js'
import { successFile } from '../../../destinations/folder/success-file.js'
import type { Job } from '../../../engine/job.js'
import type { RunOptions } from '../../../engine/options.js'
import { escapeHive } from '../../../records/hive-path.js'
import type { Row } from '../../../records/schema.js'
import type { StandardSchema } from '../../../records/validator.js'
import { startJobWith } from '../../../run.js'
import { blockSplitting } from '../../../sources/files/enumerators.js'
import { FileSource } from '../../../sources/files/file-source.js'
import type { ReplayableSource } from '../../../sources/replayable.js'
import { nested } from '../../../writer/buckets/assigner.js'
import { byFields } from '../../../writer/buckets/by-fields.js'
import { byTime } from '../../../writer/buckets/by-time.js'
import type { PartInfo, RollingOptions } from '../../../writer/rolling.js'
import { type SimulatedRecord, steppedCompression, steppedFormat } from '../formats.js'
import { isEndless, type Scenario } from '../scenario.js'
import type { Process, World } from '../world.js'
import { Violation } from '../world.js'
import type { MemoryCatalog } from './catalog.js'
import { delayingMessages } from './lane-messages.js'
import type { Workload } from './workload.js'

/** What one simulated process has to work with. It must wait only on these: any other timer or I/O escapes the seed. */
export interface RuntimeContext {
  readonly source: FileSource<SimulatedRecord>
  readonly sink: FileSink<unknown>
  /** What to write for a record of the source. */
  toOutput(record: SimulatedRecord): unknown
  readonly fileSystem: FileSystem
  /** A folder for the runtime's checkpoints, as one `StateLog`. */
  readonly stateFolder: string
  readonly clock: Clock
  random(): number
}

/** Copies the source into the sink exactly once. It is started again after each failure, perhaps beside a stalled one. */
export type SimulatedRuntime = (context: RuntimeContext) => Promise<void>

export interface JobParts extends Process {
  readonly scenario: Scenario
  readonly workload: Workload
  readonly root: string
  readonly catalog: MemoryCatalog
  changeSink(options: FileSinkOptions<unknown>): FileSinkOptions<unknown>
}

/** Settings with which a finished job must not run, and the code of the error that says so. */
export interface Mistake {
  readonly description: string
  readonly code: string
  readonly sink?: Partial<FileSinkOptions<unknown>>
  readonly state?: string
}

type Position = { readonly offset: number; readonly token: string }

const isWanted = (record: unknown): boolean => (record as SimulatedRecord).id >= 0

const validator: StandardSchema<unknown, SimulatedRecord> = {
  '~standard': {
    validate: (value) =>
      isWanted(value) ? { value: value as SimulatedRecord } : { issues: [{ message: 'unwanted' }] },
  },
}

export function mistakeFor({ scenario, site, random }: World): Mistake {
  const { input, afterRead } = scenario
  const mistakes: Mistake[] = [
    { description: 'with other buckets', code: 'STATE_MISMATCH', sink: { buckets: byFields('note') } },
    { description: 'without its state', code: 'STATE_OUTDATED', state: `${site.root}/other-state` },
  ]
  if (input === 'files')
    mistakes.push({ description: 'with must-be-empty', code: 'ALREADY_EXISTS', sink: { mode: 'create' } })
  if (input !== 'files' || afterRead === 'delete')
    mistakes.push({ description: 'with overwrite', code: 'INVALID_USAGE', sink: { mode: 'overwrite' } })
  return random.pick(mistakes)
}

function bucketsOf({ scenario, workload: { to, timing } }: JobParts): FileSinkOptions<unknown>['buckets'] {
  const keyOf = (record: unknown): string => String((to.wrap?.fromOwn(record)[0] ?? (record as SimulatedRecord)).key)
  const byKey = (record: unknown): string => `key=${escapeHive(keyOf(record))}`
  const byClock = byTime({ pattern: 'HH-mm-ss' })
  if (scenario.eventTime)
    return byTime({ ...timing, ...(scenario.input === 'cursor' ? { time: 'event' } : { field: 'at' }) })
  return {
    none: undefined,
    fields: to.wrap ? byKey : byFields('key'),
    time: to.wrap || scenario.seed % 2 === 0 ? byClock : nested(byClock, byFields('key')),
    function: byKey,
  }[scenario.buckets]
}

function sinkOf(parts: JobParts): FileSink<unknown> {
  const { scenario, workload, fileSystem, clock, random, step } = parts
  const { to, outputCodec, timing } = workload
  const rolling: RollingOptions<unknown> = {
    default: {},
    rows: scenario.seed % 3 === 0 ? { onEvent: ({ rows }: PartInfo) => rows >= 5 } : { maxRows: 5 },
    size: { maxSize: 300 },
    age: { maxAge: 80 },
    checkpoint: { onCheckpoint: true },
  }[scenario.rolling]
  const policies = [...(scenario.catalog ? [parts.catalog.policy(step)] : []), successFile()]
  const trigger =
    scenario.eventTime && ({ trigger: 'partition-time', time: timing.pattern, zone: timing.zone } as const)
  return new FileSink(
    parts.changeSink({
      path: `${parts.root}/out`,
      format: steppedFormat(to.format, step, scenario.blockRows),
      compression: outputCodec && steppedCompression(outputCodec, step),
      validate: scenario.filter === 'sink-validator' ? validator : undefined,
      buckets: bucketsOf(parts),
      rolling: { ...(isEndless(scenario) && { maxIdle: 150 }), ...rolling },
      memory: scenario.memoryBytes,
      workFolder: scenario.ownWorkFolder ? `${parts.root}/out/_work` : undefined,
      mode: scenario.overwrite ? 'overwrite' : 'append',
      compact: scenario.compact && { afterCheckpoints: 3, targetSize: 2000 },
      partitionCommit: scenario.successFiles ? { policies, ...trigger } : undefined,
      fileSystem,
      clock,
      random,
    }),
  )
}

export function contextOf(parts: JobParts): RuntimeContext {
  const { scenario, workload, fileSystem, clock, random, root, step } = parts
  const { from, to, inputCodec } = workload
  const { input, afterRead, inputChange, filter } = scenario
  const source = new FileSource<SimulatedRecord>({
    paths: `${root}/in`,
    format: steppedFormat(from.format, step, scenario.blockRows) as never,
    compression: inputCodec ? steppedCompression(inputCodec, step) : 'none',
    enumerator: scenario.splits ? blockSplitting({ maxSize: 400 }) : undefined,
    watch: isEndless(scenario) && { pollEvery: 60, settle: 50 },
    onChange:
      input === 'follow'
        ? 'follow'
        : inputChange
          ? { replaced: 'reread' as const, touched: undefined }[inputChange]
          : 'fail',
    afterRead: afterRead === 'archive' ? { archive: `${root}/archive` } : afterRead,
    eventTime: scenario.eventTime ? 'at' : undefined,
    ...(filter === 'where' && { where: 'id >= 0', columns: Object.keys(workload.records[0]!) }),
    validate: filter === 'source-validator' ? validator : undefined,
    fileSystem,
    clock,
  })
  const toOutput = (record: SimulatedRecord): unknown => to.wrap?.toOwn(record) ?? record
  const stateFolder = `${root}/out/_millrace/jobs/own`
  return { source, sink: sinkOf(parts), toOutput, fileSystem, stateFolder, clock, random }
}

function cursorOf({ scenario, workload: { records }, clock }: JobParts): ReplayableSource<SimulatedRecord, Position> {
  // It changes only now and then, so that some checkpoints keep the blob of the one before.
  const tokenAt = (offset: number): string => (scenario.largeState ? `${offset >> 2} `.repeat(9000) : '')
  return {
    async *read(position) {
      if (position && position.token !== tokenAt(position.offset)) throw new Violation('the position is not as stored')
      for (let start = position?.offset ?? 0; start < records.length; start += scenario.blockRows) {
        await sleep(clock, 20)
        const page = records.slice(start, start + scenario.blockRows)
        const offset = start + page.length
        const timestamps = scenario.eventTime
          ? page.map((record) => Date.parse((record as Row).at as string))
          : undefined
        yield { records: page, position: { offset, token: tokenAt(offset) }, timestamps, watermark: timestamps?.at(-1) }
      }
    },
  }
}

export function runOptionsOf(parts: JobParts): RunOptions<SimulatedRecord, unknown> {
  const { scenario, workload, clock, random, signal } = parts
  const { filter, quarantine } = scenario
  const { source, sink, toOutput } = contextOf(parts)
  const dropping = (record: SimulatedRecord): unknown => (isWanted(record) ? toOutput(record) : null)
  return {
    source: scenario.input === 'cursor' ? cursorOf(parts) : source,
    sink,
    transform: filter === 'transform' ? dropping : scenario.transform || workload.to.wrap ? toOutput : undefined,
    onBadRecord: quarantine ? 'quarantine' : filter?.endsWith('validator') ? 'skip' : 'fail',
    checkpointEvery: scenario.checkpointMs,
    parallelism: scenario.parallelism,
    shuffle: scenario.shuffle && workload.to.wrap === undefined,
    onEvent: () => {},
    signal,
    clock,
    random,
  }
}

export function startEmbedded(
  parts: JobParts,
  more?: Pick<RunOptions, 'state' | 'onEvent' | 'acceptDuplicates'>,
): Job<SimulatedRecord, unknown> {
  return startJobWith(
    { ...runOptionsOf(parts), ...more },
    { wrapLane: parts.scenario.laneDelays ? delayingMessages(parts) : undefined },
  )
}
