import { UsageError } from '../base/errors.js'
import { baseName } from '../base/paths.js'
import { parseCount } from '../base/units.js'
import type {
  CompactionOptions,
  CompactionStrategy,
  FileSinkOptions,
  PartitionCommitOptions,
  PartitionPolicy,
} from '../destinations/folder/options.js'
import { successFile } from '../destinations/folder/success-file.js'
import type { EpochUnit } from '../records/event-time.js'
import { FORMATS, formatEntry, loadFormat } from '../registry/formats.js'
import { isInCatalog, isTableFormat } from '../tables/location.js'
import { type BucketAssigner, nested } from '../writer/buckets/assigner.js'
import { byFields } from '../writer/buckets/by-fields.js'
import { byTime, DEFAULT_TIME_PATTERN } from '../writer/buckets/by-time.js'
import { catalogFrom } from './catalog-flags.js'
import { type Flags, keyOf, listOf, textOf } from './flags.js'
import { OUTPUT_FORMAT_FLAGS } from './format-flags.js'
import { formatOptionsFrom } from './source-flags.js'

function bucketsFrom(flags: Flags): BucketAssigner<unknown> | undefined {
  const assigners: BucketAssigner<unknown>[] = []
  // The comma in `bucket(16, id)` separates nothing.
  const names = listOf(flags, 'partitionBy', /,(?<!\b(?:bucket|truncate)\s*\([^()]*,)/i)
  if (names !== undefined) {
    const dynamic = names.filter((name) => !name.includes('='))
    if (names.slice(names.length - dynamic.length).some((name) => name.includes('='))) {
      throw new UsageError({
        problem: 'a static partition follows a dynamic one in --partition-by',
        remedy: 'List the key=value ones first',
      })
    }
    const fixed = names.filter((name) => name.includes('=')).map((name) => name.split(/=(.*)/s, 2))
    const options = {
      static: Object.fromEntries(fixed),
      defaultPartition: textOf(flags, 'defaultPartition'),
      keepEmpty: flags.keepEmptyPartition === true,
    }
    assigners.push(byFields(dynamic, options))
  }
  const [field, pattern, zone] = ['bucketTime', 'bucketPattern', 'timeZone'].map((key) => textOf(flags, key))
  if ((field ?? pattern) !== undefined)
    assigners.push(byTime({ field, pattern, zone, unit: flags.timeUnit as EpochUnit | undefined }))
  return assigners.length > 1 ? nested(...assigners) : assigners[0]
}

/** The success file comes last, so that whoever waits for it finds the partition in the catalog. */
async function policiesFrom(flags: Flags): Promise<PartitionPolicy[]> {
  const [glue, hive, location] = ['glueTable', 'hiveTable', 'catalogLocation'].map((key) => textOf(flags, key))
  const pattern = textOf(flags, 'bucketPattern') ?? (flags.bucketTime === undefined ? '' : DEFAULT_TIME_PATTERN)
  if ((glue ?? hive) !== undefined && pattern && pattern.split('/').some((folder) => !folder.includes('='))) {
    throw new UsageError({
      problem: 'a catalog needs key=value folders',
      remedy: `Name them so, as in --bucket-pattern "'dt='yyyy-MM-dd/'hour='HH"`,
    })
  }
  const policies: PartitionPolicy[] = []
  if (glue !== undefined)
    policies.push((await import('../destinations/catalogs/glue/index.js')).glueTable({ table: glue, location }))
  if (hive !== undefined) {
    const { hiveTable } = await import('../destinations/catalogs/hive/index.js')
    policies.push(hiveTable({ table: hive, metastore: textOf(flags, 'metastore')!, location }))
  }
  return flags.successFile ? [...policies, successFile(textOf(flags, 'successName'))] : policies
}

async function partitionCommitFrom(flags: Flags): Promise<PartitionCommitOptions | undefined> {
  const policies = await policiesFrom(flags)
  if (policies.length === 0) return undefined
  const hasTime = (flags.bucketTime ?? flags.partitionTime) !== undefined
  const trigger =
    (flags.commitTrigger as PartitionCommitOptions['trigger']) ?? (hasTime ? 'partition-time' : 'processing-time')
  if (trigger === 'partition-time' && flags.watch && (flags.eventTime ?? flags.bucketTime) === undefined) {
    throw new UsageError({
      problem: 'committing by partition time needs a watermark',
      remedy: 'Name the column with the time in --event-time',
    })
  }
  const time = textOf(flags, 'partitionTime') ?? textOf(flags, 'bucketPattern')
  return { policies, trigger, time, delay: textOf(flags, 'commitDelay'), zone: textOf(flags, 'timeZone') }
}

function compactionFrom(flags: Flags): CompactionOptions | undefined {
  if (!flags.compact) return undefined
  const checkpoints = textOf(flags, 'compactCheckpoints')
  return {
    targetSize: textOf(flags, 'compactSize'),
    maxWait: textOf(flags, 'compactWait'),
    afterCheckpoints: checkpoints === undefined ? undefined : parseCount(checkpoints, '--compact-checkpoints'),
    strategy: flags.compactStrategy as CompactionStrategy | undefined,
  }
}

/** Someone who writes `out.csv` expects CSV, and probably a single file. */
function checkFolderName(path: string, flags: Flags): void {
  const named = FORMATS.find(({ extensions }) =>
    extensions.some((extension) => baseName(path).toLowerCase().endsWith(extension)),
  )
  if (named === undefined || named.name === 'parquet' || flags.to !== undefined) return
  throw new UsageError({
    problem: `the destination ${path} is named like a file, but it is a folder that would hold Parquet files`,
    remedy: `Name a folder, or say what it should hold with --to ${named.name}`,
  })
}

function tablePropertiesFrom(flags: Flags): Record<string, string> | undefined {
  const pairs = listOf(flags, 'tableProperties', /,(?=[^,=]+=)/)?.map((pair) => pair.split(/=(.*)/s, 2))
  if (!pairs?.some(([key, value]) => key === '' || value === undefined)) return pairs && Object.fromEntries(pairs)
  throw new UsageError({ problem: '--table-properties is not a list of pairs', remedy: 'Write it like a=1,b=2' })
}

/** Without a format, the sink looks for a table. */
async function formatFrom(flags: Flags): Promise<FileSinkOptions<unknown>['format']> {
  const given = textOf(flags, 'to')?.toLowerCase()
  const options = formatOptionsFrom(flags, OUTPUT_FORMAT_FLAGS, given ?? 'parquet')
  if (given === undefined || isTableFormat(given)) return given
  const { name, magic } = formatEntry(given)
  return magic === undefined ? loadFormat(name, options[name]) : name
}

/** `others` are the command's other locations. */
export async function sinkOptionsFrom(
  path: string,
  flags: Flags,
  others: readonly string[],
): Promise<FileSinkOptions<unknown>> {
  const text = (key: string): string | undefined => textOf(flags, key)
  if (path === '-')
    throw new UsageError({ problem: 'the destination must be a folder', remedy: 'Use `millrace cat` to print records' })
  const modes = ['--overwrite', '--overwrite-all', '--must-be-empty'].filter((flag) => flags[keyOf(flag)])
  if (modes.length > 1)
    throw new UsageError({ problem: `${modes.join(' and ')} contradict each other`, remedy: 'Give one' })
  if (!isInCatalog(path)) checkFolderName(path, flags)
  return {
    path,
    format: await formatFrom(flags),
    catalog: catalogFrom(flags, [path], [path, ...others]),
    tableProperties: tablePropertiesFrom(flags),
    compression: text('compression'),
    buckets: bucketsFrom(flags),
    rolling: {
      maxSize: text('rollSize'),
      maxRows: flags.rollRows === undefined ? undefined : parseCount(text('rollRows')!, '--roll-rows'),
      maxAge: text('rollAge'),
      maxIdle: text('rollIdle'),
    },
    prefix: text('prefix'),
    suffix: text('suffix'),
    mode: flags.overwriteAll
      ? 'overwrite-all'
      : flags.overwrite
        ? 'overwrite'
        : flags.mustBeEmpty
          ? 'create'
          : 'append',
    partitionCommit: await partitionCommitFrom(flags),
    compact: compactionFrom(flags),
  }
}
