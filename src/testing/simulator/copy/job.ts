import { type Clock, sleep } from '../../base/clock.js'
import type { FileSystem } from '../../contracts/file-system.js'
import { FileSink } from '../../destinations/file-sink.js'
import type { FileSinkOptions } from '../../destinations/folder/options.js'
import { successFile } from '../../destinations/folder/success-file.js'
import type { Job } from '../../engine/job.js'
import { escapeHive } from '../../records/hive-path.js'
import { startJob } from '../../run.js'
import { blockSplitting } from '../../sources/files/enumerators.js'
import { FileSource } from '../../sources/files/file-source.js'
import type { ReplayableSource } from '../../sources/replayable.js'
import { byFields } from '../../writer/buckets/by-fields.js'
import { byTime } from '../../writer/buckets/by-time.js'
import { type SimulatedRecord, type Stepper, steppedCompression, steppedFormat } from './formats.js'
import type { Scenario } from './scenario.js'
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

export interface ProcessParts extends Pick<RuntimeContext, 'fileSystem' | 'clock' | 'random'> {
  readonly root: string
  readonly step: Stepper
  changeSink(options: FileSinkOptions<unknown>): FileSinkOptions<unknown>
}

function sinkOf(scenario: Scenario, { to, outputCodec }: Workload, parts: ProcessParts): FileSink<unknown> {
  const { fileSystem, clock, random, step } = parts
  const keyOf = (record: unknown): string => String((to.wrap?.fromOwn(record)[0] ?? (record as SimulatedRecord)).key)
  const byKey = (record: unknown): string => `key=${escapeHive(keyOf(record))}`
  const buckets = {
    none: undefined,
    fields: to.wrap ? byKey : byFields('key'),
    time: byTime({ pattern: 'HH-mm-ss' }),
    function: byKey,
  }[scenario.buckets]
  const rolling = {
    default: {},
    rows: { maxRows: 5 },
    size: { maxSize: 300 },
    age: { maxAge: 80 },
    checkpoint: { onCheckpoint: true },
  }[scenario.rolling]
  const isEndless = scenario.input === 'watch' || scenario.input === 'follow'
  return new FileSink(
    parts.changeSink({
      path: `${parts.root}/out`,
      format: steppedFormat(to.format, step, scenario.blockRows),
      compression: outputCodec && steppedCompression(outputCodec, step),
      buckets,
      rolling: { ...(isEndless && { maxIdle: 150 }), ...rolling },
      memory: scenario.memoryBytes,
      workFolder: scenario.ownWorkFolder ? `${parts.root}/out/_work` : undefined,
      mode: scenario.overwrite ? 'overwrite' : 'append',
      compact: scenario.compact && { afterCheckpoints: 3, targetSize: 2000 },
      partitionCommit: scenario.successFiles ? { policies: [successFile()] } : undefined,
      fileSystem,
      clock,
      random,
    }),
  )
}

export function contextOf(scenario: Scenario, workload: Workload, parts: ProcessParts): RuntimeContext {
  const { fileSystem, clock, random, root, step } = parts
  const { from, to, inputCodec } = workload
  const { input, afterRead } = scenario
  const source = new FileSource<SimulatedRecord>({
    paths: `${root}/in`,
    format: steppedFormat(from.format, step, scenario.blockRows) as never,
    compression: inputCodec ? steppedCompression(inputCodec, step) : 'none',
    enumerator: scenario.splits ? blockSplitting({ maxSize: 400 }) : undefined,
    watch: (input === 'watch' || input === 'follow') && { pollEvery: 60, settle: 50 },
    onChange: input === 'follow' ? 'follow' : 'fail',
    afterRead: afterRead === 'archive' ? { archive: `${root}/archive` } : afterRead,
    fileSystem,
    clock,
  })
  const toOutput = (record: SimulatedRecord): unknown => to.wrap?.toOwn(record) ?? record
  return {
    source,
    sink: sinkOf(scenario, workload, parts),
    toOutput,
    fileSystem,
    stateFolder: `${root}/out/_millrace/jobs/own`,
    clock,
    random,
  }
}

function cursorOver(
  records: readonly SimulatedRecord[],
  clock: Clock,
  pageSize: number,
): ReplayableSource<SimulatedRecord, number> {
  return {
    async *read(position = 0) {
      for (let start = position; start < records.length; start += pageSize) {
        await sleep(clock, 20)
        yield { records: records.slice(start, start + pageSize), position: Math.min(records.length, start + pageSize) }
      }
    },
  }
}

export function startEmbedded(
  context: RuntimeContext,
  scenario: Scenario,
  workload: Workload,
  signal: AbortSignal,
): Job<SimulatedRecord, unknown> {
  const { sink, clock, random, toOutput } = context
  return startJob({
    source: scenario.input === 'cursor' ? cursorOver(workload.records, clock, scenario.blockRows) : context.source,
    sink,
    transform: scenario.transform || workload.to.wrap ? toOutput : undefined,
    onBadRecord: scenario.quarantine ? 'quarantine' : 'fail',
    checkpointEvery: scenario.checkpointMs,
    parallelism: scenario.parallelism,
    shuffle: scenario.shuffle && workload.to.wrap === undefined,
    onEvent: () => {},
    signal,
    clock,
    random,
  })
}
