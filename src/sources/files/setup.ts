import { type Clock, systemClock } from '../../base/clock.js'
import { UsageError } from '../../base/errors.js'
import { parseDuration } from '../../base/units.js'
import { checkChoice } from '../../base/usage.js'
import type { FileSystem } from '../../contracts/file-system.js'
import type { TimeField } from '../../records/event-time.js'
import type { Schema } from '../../records/schema.js'
import { parseSchema } from '../../records/schema-text.js'
import { formatEntry } from '../../registry/formats.js'
import { fileSystemFor, normalizeLocation } from '../../registry/locations.js'
import { type Condition, parseCondition } from '../../stages/condition/parse.js'
import type { Selection } from '../../stages/selection.js'
import { isTableFormat } from '../../tables/location.js'
import { FormatDetector } from './detect.js'
import type { ChangePolicy, FileSourceOptions, PartitionFilter, WatchOptions } from './options.js'
import { TableInput } from './table-input.js'

export const STDIN = '-'

/** A source's options, checked and in plain units. */
export interface SourceSetup<T> {
  readonly options: FileSourceOptions<T>
  readonly paths: readonly string[]
  readonly declared: Schema | undefined
  readonly where: Condition | undefined
  readonly selection: Selection
  readonly watch: { readonly pollMs: number; readonly settleMs: number; readonly maxAgeMs: number } | undefined
  readonly onChange: ChangePolicy
  /** Whether files are deleted or archived after they are read. */
  readonly disposes: boolean
  readonly archive: string | undefined
  readonly eventTime: (TimeField & { readonly latenessMs: number; readonly idleMs: number }) | undefined
  /** Grows while the source runs. */
  readonly partitionFilters: PartitionFilter[]
  readonly detector: FormatDetector<T>
  readonly tableInput: TableInput
  readonly clock: Clock
  fileSystemOf(path: string): Promise<FileSystem>
}

function parseWatch(watch: FileSourceOptions['watch']): SourceSetup<unknown>['watch'] {
  if (watch === undefined || watch === false) return undefined
  const options: WatchOptions = watch === true ? {} : typeof watch === 'object' ? watch : { pollEvery: watch }
  return {
    pollMs: Math.max(1, parseDuration(options.pollEvery ?? '1 s', 'pollEvery (--poll-every)')),
    settleMs: parseDuration(options.settle ?? '5 s', 'settle (--settle)'),
    maxAgeMs: parseDuration(options.maxAge ?? Infinity, 'maxAge (--max-file-age)'),
  }
}

function parseEventTime(eventTime: FileSourceOptions['eventTime']): SourceSetup<unknown>['eventTime'] {
  if (eventTime === undefined) return undefined
  const {
    field,
    unit,
    lateness = 0,
    idle = Infinity,
  } = typeof eventTime === 'string' ? { field: eventTime } : eventTime
  return {
    field,
    unit,
    latenessMs: parseDuration(lateness, 'lateness (--lateness)'),
    idleMs: parseDuration(idle, 'idle (--idle)'),
  }
}

function checkCombinations<T>(paths: readonly string[], options: FileSourceOptions<T>, disposes: boolean): void {
  const refuse = (problem: string, remedy: string): never => {
    throw new UsageError({ problem, remedy })
  }
  if (paths.length === 0 && options.enumerator === undefined)
    refuse('the source has no paths', 'Name a file, a folder or a glob')
  if (paths.includes(STDIN) && (paths.length > 1 || options.watch || disposes)) {
    refuse('standard input cannot be watched, deleted or mixed with files', 'Give - as the only source')
  }
  if (disposes && options.onChange === 'follow')
    refuse('a followed file is never finished, so it cannot be deleted or archived', 'Choose one of the two')
  if (disposes && options.rawFiles)
    refuse(
      "deleting or moving a table's raw files would break it",
      'Leave out rawFiles (--raw-files) or afterRead (--after-read)',
    )
  if (disposes && (options.where ?? options.columns) !== undefined && options.afterRead === 'delete') {
    refuse('deleting files of which only some rows or columns were copied would lose the rest', 'Archive them instead')
  }
}

export function setUpSource<T>(options: FileSourceOptions<T>): SourceSetup<T> {
  const paths = [options.paths].flat().map((path) => (path === STDIN ? path : normalizeLocation(path)))
  const { afterRead, format, onChange = 'ignore' } = options
  checkChoice('onChange (--on-change)', onChange, ['ignore', 'reread', 'fail', 'follow'])
  if (typeof afterRead !== 'object') checkChoice('afterRead (--after-read)', afterRead, ['keep', 'delete'])
  checkChoice('onMissingFile (--on-missing-file)', options.onMissingFile, ['fail', 'skip'])
  if (typeof options.onBadRecord !== 'function')
    checkChoice("a source's onBadRecord", options.onBadRecord, ['fail', 'skip'])
  for (const name of options.metadata ?? [])
    checkChoice('metadata (--metadata)', name, ['file_path', 'file_name', 'file_size', 'file_modified'])
  const disposes = (afterRead ?? 'keep') !== 'keep'
  checkCombinations(paths, options, disposes)
  if (typeof format === 'string' && !isTableFormat(format)) formatEntry(format)
  const { clock = systemClock } = options
  const tableInput = new TableInput(paths, options as FileSourceOptions<unknown>, clock)
  const where = options.where === undefined ? undefined : parseCondition(options.where)
  const eventTime = parseEventTime(options.eventTime)
  return {
    options,
    paths,
    declared: options.schema && parseSchema(options.schema),
    where,
    selection: { where, eventTime, columns: options.columns, validate: options.validate },
    watch: parseWatch(options.watch),
    onChange,
    disposes,
    archive: afterRead && typeof afterRead === 'object' ? normalizeLocation(afterRead.archive) : undefined,
    eventTime,
    partitionFilters: options.partitionFilter ? [options.partitionFilter] : [],
    detector: new FormatDetector(options),
    tableInput,
    clock,
    fileSystemOf: async (path) =>
      options.fileSystem ?? (await tableInput.catalogTable)?.fileSystemOf(path) ?? fileSystemFor(path),
  }
}
