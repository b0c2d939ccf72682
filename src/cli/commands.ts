import {
  AFTER_READ,
  CATALOG,
  type FlagGroup,
  type Flags,
  INPUT,
  OUTPUT,
  QUEUE,
  RUNNING,
  STATE,
  TABLES,
  TEXT_INPUT,
  TEXT_OUTPUT,
  WATCHING,
} from './flags.js'
import { KAFKA } from './kafka-flags.js'
import type { Messages } from './terminal.js'

export interface CommandDefinition {
  readonly name: string
  /** As commander takes them. */
  readonly operands: string
  readonly usage?: string
  readonly summary: string
  readonly groups: readonly FlagGroup[]
  readonly examples: readonly string[]
  readonly hasMemoryBudget?: true
  /** Loaded on use, so that each command starts quickly. */
  load(): Promise<{ default(operands: readonly string[], flags: Flags, messages: Messages): Promise<void> }>
}

const JSON_FLAG = { flag: '--json', help: 'print the result as JSON' }
const DRY_RUN = { flag: '--dry-run', help: 'only say what would be done' }
const SKIP_BAD = { flag: '--on-bad-record <policy>', help: 'default: fail', choices: ['fail', 'skip'] }
const QUIET = { flag: '--quiet', help: 'print only warnings and errors on stderr' }

export const COMMANDS: readonly CommandDefinition[] = [
  {
    name: 'copy',
    operands: '<paths...>',
    usage: 'SOURCE... DEST [options]',
    summary:
      'copy files, folders, globs, a table or - (stdin) into a folder or table, exactly once; run it again to resume',
    groups: [INPUT, OUTPUT, RUNNING, WATCHING, AFTER_READ, TABLES, CATALOG, KAFKA, QUEUE, TEXT_INPUT, TEXT_OUTPUT],
    examples: [
      'copy flights.csv out --partition-by origin,month',
      "copy 'exports/**/*.csv.gz' s3://lake/orders --on-bad-record quarantine",
      'copy flights.csv lake --to delta --partition-by origin,month',
      'copy inbox lake --watch --bucket-time ts --success-file --compact',
    ],
    hasMemoryBudget: true,
    load: () => import('./commands/copy.js'),
  },
  {
    name: 'cat',
    operands: '<sources...>',
    summary: 'print records as JSON Lines',
    groups: [
      ['Options:', [{ flag: '--limit <n>', help: 'stop after this many records' }, SKIP_BAD, QUIET]],
      INPUT,
      WATCHING,
      CATALOG,
      TEXT_INPUT,
    ],
    examples: ['cat out --limit 5', `cat out --columns carrier,dep_delay --where "origin = 'JFK' and dep_delay > 60"`],
    load: () => import('./commands/cat.js'),
  },
  {
    name: 'schema',
    operands: '<sources...>',
    summary: 'print the schema in the form that --schema takes, and what was detected',
    groups: [
      ['Options:', [{ flag: '--sample <size>', help: 'read only this much (default: everything)' }, SKIP_BAD, QUIET]],
      INPUT,
      CATALOG,
      TEXT_INPUT,
    ],
    examples: ['schema flights.csv > schema.json'],
    load: () => import('./commands/schema.js'),
  },
  {
    name: 'status',
    operands: '<dest>',
    summary: "show a job's progress, files and last checkpoint, and a table's version and size",
    groups: [['Options:', [...STATE, JSON_FLAG]], CATALOG],
    examples: ['status out'],
    load: () => import('./commands/status.js'),
  },
  {
    name: 'run',
    operands: '<job> [args...]',
    summary: 'run a job module, in TypeScript or JavaScript, with your own code',
    groups: [RUNNING, QUEUE],
    examples: ['run job.ts --parallelism 4'],
    hasMemoryBudget: true,
    load: () => import('./commands/run.js'),
  },
  {
    name: 'worker',
    operands: '',
    usage: '--queue URL [options]',
    summary: 'read and write for the jobs that are started with --queue, until it is stopped',
    groups: [
      [
        'Options:',
        [
          { flag: '--queue <url>', help: 'redis://host:port or rediss://; a password may be in REDIS_PASSWORD' },
          {
            flag: '--host <name>',
            help: 'what the store calls this machine, for local splits (default: its host name)',
          },
          {
            flag: '--parallelism <n>',
            help: 'tasks at once (default: the number of cores, as far as --memory allows)',
          },
          { flag: '--memory <size>', help: 'for the whole process (default: 512MiB)' },
          { flag: '--quiet', help: 'print only warnings and errors' },
          { flag: '--log-format <kind>', help: 'default: text', choices: ['text', 'json'] },
        ],
      ],
    ],
    examples: ['worker --queue redis://queue.internal:6379 --memory 4GiB'],
    hasMemoryBudget: true,
    load: () => import('./commands/worker.js'),
  },
  {
    name: 'compact',
    operands: '<dir>',
    summary: 'merge the small finished files of each folder, or of a table; run it again after a crash to finish',
    groups: [
      [
        'Options:',
        [
          { flag: '--target-size <size>', help: 'of the merged files (default: 128MiB)' },
          { flag: '--min-age <duration>', help: 'leave files that are newer, which another tool may still be writing' },
          {
            flag: '--compression <codec>',
            help: 'inside Parquet, Avro, ORC and sequence files (default: the one they have)',
          },
          {
            flag: '--keep-metadata <a,b>',
            help: 'metadata keys that hold for a merged file if its parts agree on them',
          },
          DRY_RUN,
          JSON_FLAG,
        ],
      ],
      [
        'Text files, where their content leaves a doubt:',
        [
          { flag: '--header', help: 'the first row of each CSV and TSV file names the columns' },
          { flag: '--no-header', help: 'the first line of each file is a record' },
          { flag: '--delimiter <char>', help: 'what separates fields, such as ";" or tab' },
          { flag: '--decimal <mark>', help: 'point or comma' },
          { flag: '--date-order <order>', help: 'dmy or mdy, for dates such as 01/02/2026' },
        ],
      ],
      CATALOG,
    ],
    examples: ['compact s3://lake/events --target-size 256MiB'],
    load: () => import('./commands/compact.js'),
  },
  {
    name: 'clean',
    operands: '<dest>',
    summary: 'remove what abandoned jobs left and what a table has let go, and nothing that a job needs',
    groups: [
      [
        'Options:',
        [
          DRY_RUN,
          {
            flag: '--older-than <duration>',
            help: 'a job on another host counts as abandoned after this long without a sign of life (default: 1d)',
          },
          { flag: '--discard-unpublished', help: 'also give up abandoned runs that could still be resumed' },
          ...STATE,
          JSON_FLAG,
        ],
      ],
      CATALOG,
    ],
    examples: ['clean out --dry-run'],
    load: () => import('./commands/clean.js'),
  },
  {
    name: 'simulate',
    operands: '',
    summary: 'run simulated jobs under crashes and faults, and check every promise',
    groups: [
      [
        'Options:',
        [
          { flag: '--seeds <n>', help: 'how many jobs (default: 200, or 1 with --seed)' },
          { flag: '--seed <n>', help: 'the first seed (default: 1)' },
          {
            flag: '--exhaustive',
            help: 'crash one small job at every operation, and at every operation of each recovery',
          },
          { flag: '--system-calls', help: 'strike only at the level of system calls, where power can fail' },
          { flag: '--trace', help: 'print every step' },
          JSON_FLAG,
        ],
      ],
    ],
    examples: ['simulate --seeds 2000', 'simulate --seed 42 --trace'],
    load: () => import('./commands/simulate.js'),
  },
]
