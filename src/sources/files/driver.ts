import { hostname } from 'node:os'
import { sleep } from '../../base/clock.js'
import { unlessAborted } from '../../base/concurrency.js'
import type { Json } from '../../base/json.js'
import type { FileSystem } from '../../contracts/file-system.js'
import { maxOf } from '../../records/event-time.js'
import { selectionStages } from '../../stages/selection.js'
import { isInCatalog } from '../../tables/location.js'
import { BusyFiles } from '../../writer/commit/busy-files.js'
import type {
  LaneReader,
  LaneReaderOptions,
  SourceChunk,
  SourceCoordinator,
  SourceCoordinatorOptions,
  SourceDriver,
} from '../source.js'
import { takeGroup } from '../work-groups.js'
import { type ReaderReport, type SourceState, withKnownFilesOf } from './coordinator.js'
import { warningsOf } from './detect.js'
import type { FileSource } from './file-source.js'
import type { OwnOutput } from './own-output.js'
import { checkArchive, excludeOwnOutput, hasOwnName } from './own-output.js'
import { type SourceSetup, STDIN } from './setup.js'
import { isSmallFile, type JoinedDelivery } from './small-files.js'
import { type FileSplit, type SplitProgress, splitBytes } from './split.js'

function placeOf({ file, start }: FileSplit, position: FileSplit['position']): string {
  return JSON.stringify([file.path, start, position])
}

function createReader<T>(
  source: FileSource<T>,
  { schema, keepsTypes, textColumns, nextWork, warn }: LaneReaderOptions,
): LaneReader<T> {
  const { watch, clock, paths } = source.setup
  const stopped = new AbortController()
  const reader = source.createSplitReader({
    schema,
    keepTypes: keepsTypes,
    textColumns,
    leavesSelection: true,
    onDetected: warningsOf(warn),
    signal: stopped.signal,
  })
  const accepted = new Map<string, SplitProgress>()

  async function* read(split: FileSplit, signal: AbortSignal): AsyncIterable<SourceChunk<T>> {
    let { doneBytes = 0, position } = split
    let maxEventTime: number | undefined
    for await (const { batch, bad, progress, originOf } of reader.read(split)) {
      yield {
        batch,
        bad,
        place: placeOf(split, position),
        originOf: originOf!,
        sizeBytes: progress.doneBytes - doneBytes,
        accept(output) {
          maxEventTime = maxOf(maxEventTime, output.maxEventTime)
          accepted.set(split.id, { ...progress, maxEventTime })
        },
      }
      doneBytes = progress.doneBytes
      position = progress.position
      // What standard input has already given cannot be read again, so that is drained.
      if (signal.aborted && paths[0] !== STDIN) return
    }
  }

  function chunkOf({ batch, splits, rowEnds, originOf }: JoinedDelivery<T>): SourceChunk<T> {
    const chunk = (from: number, to: number): SourceChunk<T> => {
      const own = splits.slice(from, to)
      const firstRow = rowEnds[from - 1] ?? 0
      return {
        batch: batch.slice(firstRow, rowEnds[to - 1]!),
        bad: [],
        place: placeOf(own[0]!, undefined),
        originOf: (row) => originOf(firstRow + row),
        sizeBytes: own.reduce((sum, split) => sum + splitBytes(split), 0),
        accept({ maxEventTime }) {
          for (const { id, file } of own)
            accepted.set(id, { id, status: 'done', position: undefined, doneBytes: file.sizeBytes, maxEventTime })
        },
      }
    }
    return { ...chunk(0, splits.length), parts: () => splits.map((_, index) => chunk(index, index + 1)) }
  }

  /** The next split and, while they are small, those after it. Empty if there is none. */
  async function nextSplits(): Promise<FileSplit[]> {
    const sizeOf = (work: unknown): number =>
      isSmallFile(source.setup, work as FileSplit) ? splitBytes(work as FileSplit) : Infinity
    return (await takeGroup(nextWork, sizeOf)) as FileSplit[]
  }

  return {
    get schema() {
      return reader.schema
    },
    async *chunks(signal) {
      signal.addEventListener('abort', () => stopped.abort())
      try {
        while (!signal.aborted) {
          const splits = (await unlessAborted(nextSplits(), signal)) ?? []
          for await (const item of reader.readTogether(splits)) {
            yield* 'splits' in item ? [chunkOf(item)] : read(item, signal)
            if (signal.aborted) return
          }
          if (splits.length > 0) continue
          if (watch === undefined) return
          await sleep(clock, watch.pollMs, signal)
        }
      } catch (error) {
        if (!signal.aborted || paths[0] !== STDIN || error !== stopped.signal.reason) throw error
      }
    },
    takeReport() {
      const splits = [...accepted.values()]
      accepted.clear()
      return { splits, columns: reader.findings.columns }
    },
  }
}

/** The source may be the output of another job, which needs the files of an unfinished commit. */
async function busyAmong<T>({ fileSystemOf }: SourceSetup<T>, paths: readonly string[]): Promise<Set<string>> {
  const finders = new Map<FileSystem, BusyFiles>()
  const busy = new Set<string>()
  for (const path of paths.filter(hasOwnName)) {
    const fileSystem = await fileSystemOf(path)
    if (!finders.has(fileSystem)) finders.set(fileSystem, new BusyFiles(fileSystem))
    if ((await finders.get(fileSystem)!.writerOf(path)) !== undefined) busy.add(path)
  }
  return busy
}

/** The destination is left out of the input. */
export function fileDriver<T>(source: FileSource<T>, destination: OwnOutput, random?: () => number): SourceDriver<T> {
  const { options, paths, declared, watch, archive, fileSystemOf, tableInput } = source.setup
  const { format, formatOptions, compression, columns, where, metadata, filter } = options

  const createCoordinator = async ({ restore, lanes, warn }: SourceCoordinatorOptions): Promise<SourceCoordinator> => {
    const files = new Set<string>()
    const locations = paths.filter((path) => path !== STDIN)
    for (const path of locations)
      if (!isInCatalog(path) && (await (await fileSystemOf(path)).stat(path))?.kind === 'file') files.add(path)
    const exclude = excludeOwnOutput(locations, destination, (path) => files.has(path))
    if (archive !== undefined) checkArchive(archive, destination)
    const splits = source.createCoordinator({
      restore: (restore ?? undefined) as SourceState | undefined,
      readers: lanes,
      exclude,
      findInUse: (read) => busyAmong(source.setup, read),
      onWarning: warn,
      random,
    })
    const ownHost = hostname()
    return {
      prepare: () => splits.discover(),
      nextWork: async (id, host = ownHost) => (await splits.nextSplit({ id, host })) ?? null,
      sizeOf: (work) => splitBytes(work as FileSplit),
      report: (report) => splits.report(report as ReaderReport),
      snapshot: (checkpointId) => splits.snapshot(checkpointId),
      commit: (checkpointId, publishedBeforeMs) => splits.commit(checkpointId, publishedBeforeMs),
      check: () => splits.checkColumns(),
      get watermark() {
        return splits.watermark
      },
      get metrics() {
        return splits.metrics
      },
    }
  }

  const named = typeof format === 'object' ? [format.name, format.settings ?? null] : format
  return {
    isBounded: source.isBounded,
    ends: watch === undefined,
    maxLanes: paths[0] === STDIN ? 1 : Infinity,
    deletesInput: options.afterRead === 'delete',
    onBadRecord: options.onBadRecord,
    paths,
    settings: {
      selection: { columns: columns ?? null, where: where ?? null, metadata: metadata ?? null },
      typing: JSON.parse(JSON.stringify({ format: named, formatOptions, declared })) as Json,
      input: [
        paths,
        typeof compression === 'object' ? compression.name : (compression ?? null),
        typeof filter === 'function' ? 'custom' : String(filter),
        ...(tableInput.at ? [tableInput.at] : []),
      ],
    },
    createCoordinator,
    createReader: (inputOptions) => createReader(source, inputOptions),
    createStages: () => selectionStages(source.setup.selection),
    combine: (earlier, later) =>
      earlier === null ? later : withKnownFilesOf(earlier as SourceState, later as SourceState),
  }
}
