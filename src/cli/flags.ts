import { type FormatFlag, INPUT_FORMAT_FLAGS, OUTPUT_FORMAT_FLAGS } from './format-flags.js'

/** What commander parsed: text for a flag with a value, and a boolean for one without. */
export type Flags = Readonly<Record<string, string | boolean | undefined>>

export interface FlagDefinition {
  readonly flag: string
  readonly help: string
  readonly choices?: readonly string[]
  /** It does nothing without one of these, so it is refused without them. */
  readonly needs?: readonly string[]
}

export type FlagGroup = readonly [heading: string, flags: readonly FlagDefinition[]]

/** The key under which commander stores a flag: `--no-out-header` gives `outHeader`. */
export function keyOf(flag: string): string {
  return flag.replace(/^--(?:no-)?| .*/g, '').replace(/-(.)/g, (_, letter: string) => letter.toUpperCase())
}

export function textOf(flags: Flags, key: string): string | undefined {
  return flags[key] === undefined ? undefined : String(flags[key])
}

export function listOf(flags: Flags, key: string, separator: string | RegExp = ','): string[] | undefined {
  return textOf(flags, key)
    ?.split(separator)
    .map((name) => name.trim())
}

const shown = (flags: readonly FormatFlag[]): FlagDefinition[] => flags.map(({ flag, help }) => ({ flag, help }))
const PARTITION_POLICIES = ['--success-file', '--glue-table', '--hive-table']

export const INPUT: FlagGroup = [
  'Input:',
  [
    {
      flag: '--from <format>',
      help: 'jsonl json csv tsv text raw parquet avro orc sequence debezium-json canal-json delta iceberg (default: by name and content)',
    },
    { flag: '--input-compression <codec>', help: 'a codec, or none (default: by name and content)' },
    { flag: '--schema <file>', help: 'JSON with types for all columns or a few, as `millrace schema` prints it' },
    { flag: '--columns <a,b>', help: 'only these columns' },
    { flag: '--where <condition>', help: `only these rows, as in "origin = 'JFK' and delay > 60"` },
    { flag: '--at <version>', help: 'read a table as of this version, snapshot id, tag or time' },
    { flag: '--metadata <a,b>', help: 'add columns: file_path, file_name, file_size, file_modified' },
    { flag: '--match <regex>', help: 'only files whose path below the source matches' },
    { flag: '--raw-files', help: "read a table's folder as plain files, with its dead and uncommitted rows" },
    { flag: '--no-partitions', help: 'do not turn key=value folders into columns' },
    { flag: '--default-partition <name>', help: 'the folder value for null (default: __HIVE_DEFAULT_PARTITION__)' },
  ],
]

export const CATALOG: FlagGroup = [
  'Catalog, for a table named as iceberg://db.table:',
  [
    { flag: '--catalog <url>', help: 'a REST catalog, or glue; secrets come from ICEBERG_TOKEN or ICEBERG_CREDENTIAL' },
    {
      flag: '--warehouse <name>',
      help: "the catalog's warehouse; for glue, the folder for new tables",
      needs: ['--catalog'],
    },
    {
      flag: '--catalog-sigv4 <service>',
      help: 'sign requests with AWS credentials (default: for AWS hosts)',
      needs: ['--catalog'],
    },
  ],
]

export const TEXT_INPUT: FlagGroup = ['Text input:', shown(INPUT_FORMAT_FLAGS)]
export const TEXT_OUTPUT: FlagGroup = ['Text output:', shown(OUTPUT_FORMAT_FLAGS)]

export const WATCHING: FlagGroup = [
  'Watching:',
  [
    { flag: '--watch', help: 'keep looking for new files' },
    { flag: '--poll-every <duration>', help: 'how often (default: 1s)', needs: ['--watch'] },
    {
      flag: '--settle <duration>',
      help: 'read a file once it has not changed for this long (default: 5s)',
      needs: ['--watch'],
    },
    { flag: '--max-file-age <duration>', help: 'neither read nor remember files older than this', needs: ['--watch'] },
    {
      flag: '--on-change <policy>',
      help: 'when a file changes after it was read (default: ignore), or rows of a table (default: fail)',
      choices: ['ignore', 'reread', 'fail', 'follow'],
    },
    {
      flag: '--on-missing-file <policy>',
      help: 'when a listed file is gone before it is read (default: fail)',
      choices: ['fail', 'skip'],
    },
  ],
]

export const AFTER_READ: FlagGroup = [
  'Watching:',
  [
    {
      flag: '--after-read <action>',
      help: 'what becomes of a file once its records are published (default: keep)',
      choices: ['keep', 'delete', 'archive'],
    },
    { flag: '--archive-dir <folder>', help: 'where archived files go', needs: ['--after-read'] },
  ],
]

export const OUTPUT: FlagGroup = [
  'Output:',
  [
    { flag: '--to <format>', help: 'any format of --from (default: that of the table at DEST, or else parquet)' },
    {
      flag: '--compression <codec>',
      help: 'snappy zstd gzip deflate bzip2 lzop none (default: snappy for parquet, none for text)',
    },
    {
      flag: '--partition-by <a,b>',
      help: 'folders a=…/b=… from these columns; a=value is static; Iceberg also takes "day(ts),bucket(16, id)"',
    },
    {
      flag: '--keep-empty-partition',
      help: 'write empty text as key= instead of the default partition',
      needs: ['--partition-by'],
    },
    { flag: '--bucket-time <field>', help: 'time folders from this column' },
    { flag: '--bucket-pattern <pattern>', help: 'their names (default: yyyy-MM-dd--HH); alone, folders by the clock' },
    {
      flag: '--time-zone <zone>',
      help: 'their zone (default: UTC)',
      needs: ['--bucket-time', '--bucket-pattern', '--partition-time'],
    },
    {
      flag: '--time-unit <unit>',
      help: 'what a numeric time counts (default: ms)',
      choices: ['s', 'ms', 'us', 'ns'],
      needs: ['--bucket-time', '--event-time'],
    },
    { flag: '--roll-size <size>', help: 'start a new file at this size (default: 128MiB)' },
    { flag: '--roll-rows <n>', help: 'or at this many rows' },
    { flag: '--roll-age <duration>', help: 'or at this age (default: 60s if the input has no end)' },
    { flag: '--roll-idle <duration>', help: 'or after this long without records (same default)' },
    { flag: '--prefix <text>', help: 'the start of file names (default: part)' },
    { flag: '--suffix <text>', help: 'goes before the extension, or replaces it if it starts with a dot' },
  ],
]

export const TABLES: FlagGroup = [
  'Tables:',
  [
    { flag: '--overwrite', help: 'read everything, and replace the partitions that this run writes' },
    { flag: '--overwrite-all', help: 'the same for all partitions of a Delta or Iceberg table' },
    { flag: '--table-properties <k=v,…>', help: 'for a Delta or Iceberg table that is created, such as its retention' },
    { flag: '--must-be-empty', help: 'refuse a destination that holds files' },
    { flag: '--success-file', help: 'mark each complete partition with _SUCCESS' },
    { flag: '--success-name <name>', help: 'another name for it', needs: ['--success-file'] },
    { flag: '--glue-table <db.table>', help: 'register each complete partition in AWS Glue' },
    { flag: '--hive-table <db.table>', help: 'or in a Hive Metastore', needs: ['--metastore'] },
    { flag: '--metastore <url>', help: 'its address, as thrift://host:9083', needs: ['--hive-table'] },
    {
      flag: '--catalog-location <url>',
      help: 'DEST as query engines spell it, if that differs',
      needs: ['--glue-table', '--hive-table'],
    },
    {
      flag: '--commit-trigger <kind>',
      help: 'when a partition is complete (default: partition-time with --bucket-time or --partition-time)',
      choices: ['processing-time', 'partition-time'],
      needs: PARTITION_POLICIES,
    },
    { flag: '--commit-delay <duration>', help: 'wait this much longer', needs: PARTITION_POLICIES },
    {
      flag: '--partition-time <pattern>',
      help: 'how folders spell their time, as in "\'dt=\'yyyy-MM-dd"',
      needs: PARTITION_POLICIES,
    },
    { flag: '--event-time <field>', help: 'the column that moves the watermark (default: that of --bucket-time)' },
    {
      flag: '--lateness <duration>',
      help: 'how far the watermark stays behind',
      needs: ['--event-time', '--bucket-time'],
    },
    {
      flag: '--idle <duration>',
      help: 'after this long without input, the watermark follows the clock',
      needs: ['--event-time', '--bucket-time'],
    },
    { flag: '--compact', help: 'merge small files before they are published' },
    { flag: '--compact-size <size>', help: 'up to this size (default: 128MiB)', needs: ['--compact'] },
    { flag: '--compact-wait <duration>', help: 'or after this long (default: 10min)', needs: ['--compact'] },
    { flag: '--compact-checkpoints <n>', help: 'or after this many checkpoints', needs: ['--compact'] },
    {
      flag: '--compact-strategy <kind>',
      help: 'default: the fastest for the format',
      choices: ['concatenate', 'blocks', 'records'],
      needs: ['--compact'],
    },
  ],
]

export const STATE: readonly FlagDefinition[] = [
  { flag: '--state <folder>', help: 'where checkpoints are kept (default: DEST/_millrace)' },
  { flag: '--job-name <name>', help: 'tells apart jobs that share a destination (default: job)' },
]

export const RUNNING: FlagGroup = [
  'Running:',
  [
    {
      flag: '--on-bad-record <policy>',
      help: 'quarantine keeps them under DEST/_rejected (default: fail)',
      choices: ['fail', 'skip', 'quarantine'],
    },
    { flag: '--checkpoint-every <duration>', help: 'default: 10s' },
    ...STATE,
    { flag: '--memory <size>', help: 'for the whole process (default: 512MiB)' },
    {
      flag: '--parallelism <n>',
      help: 'threads; 1 keeps the order of records (default: the number of cores; for Kafka 1)',
    },
    { flag: '--shuffle', help: 'give each partition to one thread, for fewer files' },
    { flag: '--accept-duplicates', help: 'go on from outdated or lost state' },
    { flag: '--json', help: 'print the summary on stdout as JSON' },
    { flag: '--quiet', help: 'print only warnings and errors' },
    { flag: '--log-format <kind>', help: 'default: text', choices: ['text', 'json'] },
    { flag: '--metrics-port <port>', help: 'serve /metrics for Prometheus, and /health' },
    { flag: '--metrics-host <address>', help: 'default: 127.0.0.1', needs: ['--metrics-port'] },
  ],
]

export const QUEUE: FlagGroup = [
  'Many machines:',
  [
    { flag: '--queue <url>', help: 'let the `millrace worker`s of this Redis read and write, as in redis://host:6379' },
    { flag: '--task-size <size>', help: 'group small files up to this much (default: 128MiB)', needs: ['--queue'] },
    {
      flag: '--worker-timeout <duration>',
      help: 'a worker that is silent for this long loses its task (default: 20s)',
      needs: ['--queue'],
    },
  ],
]
