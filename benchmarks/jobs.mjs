// What is measured. A contender's `command` gets its input and output folders. A target is [ours, theirs, most time].
import { execFileSync } from 'node:child_process'
import { existsSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { mavenClassPath } from '../test/interop/support/tools.mjs'
import { FLIGHTS } from './inputs.mjs'
import { peerCommand, TABLE_PEERS } from './table-peers.mjs'

const node = process.execPath
const here = (path) => join(import.meta.dirname, path)
const cli = [node, here('../dist/src/cli/main.js')]

const millrace = (flags = '', more = {}) => ({
  command: (from, to) => [...cli, 'copy', from, to, ...flags.split(' ').filter(Boolean)],
  ...more,
})
const duckdb = (read, options) => ({
  command: (from, to) => [
    node,
    here('peers/duckdb.mjs'),
    `copy (from ${read.replace('IN', from)}) to '${to}' (${options})`,
  ],
})
const shell = (script, more = {}) => ({ command: (from, to) => ['sh', '-c', script, 'sh', from, to, ...cli], ...more })
const floor = shell('mkdir "$2" && cat "$1"/* > "$2/all" && sync "$2/all"', { writes: 'jsonl' })
const libraries = (input) => ({
  input,
  share: 0.1,
  isSlow: true,
  command: (from, to) => [node, here('peers/node-libraries.mjs'), from, to],
})

const FLINK_PARTS =
  'clients streaming-java connector-base connector-files csv json avro parquet table-api-java-bridge table-planner-loader table-runtime'
const flink = (reads, writes, more = {}) => ({
  isSlow: true,
  ...more,
  command(from, to) {
    const hadoop = ['api', 'runtime'].map((part) => `org.apache.hadoop:hadoop-client-${part}:3.5.0`)
    const jars = mavenClassPath('flink', [
      ...FLINK_PARTS.split(' ').map((part) => `org.apache.flink:flink-${part}:2.3.0`),
      ...hadoop,
    ])
    const classes = join(jars, '../..')
    execFileSync('javac', ['-cp', jars, '-d', classes, here('peers/FlinkCopy.java')], { stdio: 'pipe' })
    const opens = ['util', 'lang'].map((name) => `--add-opens=java.base/java.${name}=ALL-UNNAMED`)
    return [
      'java',
      '-Xmx3g',
      '-XX:+UseParallelGC',
      ...opens,
      '-cp',
      classes + delimiter + jars,
      'FlinkCopy',
      from,
      reads,
      to,
      writes,
    ]
  },
})

const columns = (ts) =>
  `columns = {id: 'bigint', ts: '${ts}', dt: 'text', user_id: 'text', type: 'text', country: 'text', city: 'text', url: 'text', amount: 'double', mobile: 'boolean'}`
const READ_JSON = `read_json('IN/*', format = 'newline_delimited', ${columns('text')})`
const READ_CSV = `read_csv('IN/*', header = true, ${columns('timestamptz')})`
const BY_DAY = 'format parquet, partition_by dt'

const reference = (format, read, flinkPeer) => ({
  title: `Reference job, ${format === 'csv' ? 'CSV' : 'JSON Lines'} → Parquet`,
  input: format,
  reads: format,
  moreRounds: 8,
  contenders: {
    Millrace: millrace('--partition-by dt'),
    'Millrace, one thread': millrace('--partition-by dt --parallelism 1'),
    DuckDB: duckdb(read, BY_DAY),
    Flink: flinkPeer,
    'Node libraries': libraries(`${format}-tenth`),
  },
  targets: [
    ['Millrace', 'DuckDB', 1],
    ['Millrace, one thread', 'DuckDB', 2],
    ['Millrace', 'Flink', 1 / 10],
  ],
})

const besideDuckDB = (title, input, reads, most, flags, peer, more = {}) => ({
  title,
  input,
  reads,
  contenders: { Millrace: millrace(flags), DuckDB: peer },
  targets: [['Millrace', 'DuckDB', most]],
  ...more,
})

const besideFlink = (title, writes, flags, peer, most) => ({
  title,
  writes,
  contenders: { Millrace: millrace(`--partition-by dt --to ${writes} ${flags}`.trim()), Flink: peer },
  targets: [['Millrace', 'Flink', most]],
})

const intoTable = (tableFormat, title) => ({
  title: `Reference job into ${title}`,
  moreRounds: 8,
  contenders: {
    Millrace: millrace(`--partition-by dt --to ${tableFormat}`, { tableFormat }),
    'a plain folder': millrace('--partition-by dt'),
    [TABLE_PEERS[tableFormat]]: { tableFormat, command: (from, to) => peerCommand('copy', tableFormat, from, to) },
  },
  targets: [
    ['Millrace', 'a plain folder', 1.1],
    ['Millrace', TABLE_PEERS[tableFormat], 1 / 2],
  ],
})

const writeObjects = (library, rows) => ({
  command: (_from, to) => [node, here('peers/write-objects.mjs'), library, String(rows / 2), to],
})

export const jobsFor = (rows) => ({
  jsonl: reference('jsonl', READ_JSON, flink('json', 'parquet')),
  csv: reference('csv', READ_CSV, flink('csv', 'parquet', { input: 'csv-without-header' })),
  delta: intoTable('delta', 'Delta Lake'),
  iceberg: intoTable('iceberg', 'Iceberg'),
  'to-jsonl': besideFlink('JSON Lines → partitioned JSON Lines', 'jsonl', '', flink('json', 'json'), 1 / 8),
  'to-avro': besideFlink('JSON Lines → Snappy Avro', 'avro', '--compression snappy', flink('json', 'avro'), 1 / 4),
  repartition: besideDuckDB(
    'Parquet → Parquet, repartitioned',
    'parquet',
    'parquet',
    1.5,
    '--partition-by country',
    duckdb("'IN/*.parquet'", 'format parquet, partition_by country'),
  ),
  'to-csv': besideDuckDB(
    'Parquet → CSV',
    'parquet',
    'parquet',
    1.5,
    '--to csv',
    duckdb("'IN/*.parquet'", 'format csv, per_thread_output'),
    { writes: 'csv' },
  ),
  ...(existsSync(FLIGHTS) && {
    flights: besideDuckDB(
      'flights.csv',
      'flights',
      'csv',
      1.5,
      '--partition-by origin,month',
      duckdb("read_csv('IN/*', nullstr = 'NA')", 'format parquet, partition_by (origin, month)'),
      { table: 'flights', moreRounds: 8 },
    ),
  }),
  nested: besideDuckDB(
    'Nested JSON with varying key order',
    'nested',
    'jsonl',
    1.5,
    '--partition-by dt',
    duckdb("read_json('IN/*')", BY_DAY),
  ),
  'one-file': besideDuckDB('One large CSV file', 'one-file', 'csv', 1.5, '--partition-by dt', duckdb(READ_CSV, BY_DAY)),
  gzipped: besideDuckDB('Gzipped JSON Lines', 'gzipped', 'jsonl', 1.5, '--partition-by dt', duckdb(READ_JSON, BY_DAY)),
  'small-files': besideDuckDB(
    '10,000 small input files',
    'small-files',
    'jsonl',
    1,
    '--partition-by dt',
    duckdb(READ_JSON, BY_DAY),
  ),
  objects: {
    title: 'Objects through writer.write() → Parquet',
    input: 'jsonl-half',
    contenders: { Millrace: writeObjects('millrace', rows), 'hyparquet-writer': writeObjects('hyparquet', rows) },
    targets: [['Millrace', 'hyparquet-writer', 1 / 5]],
  },
  lines: {
    title: 'Text lines → rolled text files',
    writes: 'jsonl',
    contenders: { Millrace: millrace('--from text --to text'), 'cat and sync': floor },
    targets: [['Millrace', 'cat and sync', 2]],
  },
  checkpoints: {
    title: 'Checkpoint interval',
    contenders: {
      'Every 100 ms': millrace('--partition-by dt --checkpoint-every 100ms'),
      'Every 10 s': millrace('--partition-by dt'),
    },
    targets: [['Every 100 ms', 'Every 10 s', 1.15]],
  },
  'start-up': {
    title: 'cat of a tiny CSV file',
    input: 'tiny',
    writes: null,
    moreRounds: 10,
    contenders: {
      Millrace: { command: (from) => [...cli, 'cat', from] },
      'node -e 0': { command: () => [node, '-e', '0'] },
    },
    targets: [['Millrace', 'node -e 0', 3]],
  },
  memory: {
    title: 'With --memory 256MiB',
    contenders: {
      'Reference job': millrace('--partition-by dt --memory 256MiB'),
      'Ten times its input': millrace('--partition-by dt --memory 256MiB', { input: 'jsonl-tenfold', isSlow: true }),
      'Records of 10 kB': millrace('--partition-by country --memory 256MiB', { input: 'wide', isSlow: true }),
      '5,000 partitions, 256 descriptors': shell(
        'ulimit -n 256 && exec "$3" "$4" copy "$1" "$2" --partition-by shop --memory 256MiB',
        { input: 'scattered', isSlow: true },
      ),
    },
    targets: [['Ten times its input', 'Reference job', 11]],
  },
  compact: {
    title: 'Compacting 1,000 Parquet files',
    input: 'small-parquet',
    reads: 'parquet',
    contenders: {
      Millrace: {
        prepare: (from, to) => execFileSync('cp', ['-r', from, to]),
        command: (_from, to) => [...cli, 'compact', to],
      },
      DuckDB: duckdb("'IN/*.parquet'", 'format parquet, file_size_bytes 134217728'),
    },
    targets: [],
  },
})
