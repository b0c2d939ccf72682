import { MillraceError, UsageError } from '../base/errors.js'
import { relativeTo } from '../base/paths.js'
import { formatSize, parseCount, parseDuration } from '../base/units.js'
import type { JobEvent, JobSummary } from '../engine/events.js'
import type { JobMetrics } from '../engine/metrics.js'
import type { JobModule } from '../engine/options.js'
import { type Flags, textOf } from './flags.js'
import { writeOut } from './standard-streams.js'
import { count, formatDuration, type Messages } from './terminal.js'

/** What the command line needs of a running job, whichever runtime runs it. */
export interface Supervised {
  readonly done: Promise<JobSummary>
  readonly metrics: JobMetrics
  stop(reason: unknown): void
}

export interface Supervision {
  readonly destination: string
  readonly isBounded: boolean
  /** Whether bad records are kept under `_rejected`. */
  readonly quarantines: boolean
  start(onEvent: (event: JobEvent) => void): Supervised
}

const MAX_REMOVED_SHOWN = 5

function describeRemoved(paths: readonly string[], destination: string): string {
  const shown = paths.slice(0, MAX_REMOVED_SHOWN).map((path) => relativeTo(destination, path) ?? path)
  const rest = paths.length > shown.length ? ', and others that --json lists' : ''
  return `Removed ${count(paths.length, 'older file')}: ${shown.join(', ')}${rest}.`
}

function describeSummary(summary: JobSummary, { destination, quarantines }: Supervision): string {
  const { records, badRecords, droppedRecords = 0, files, bytes, filesRead, filesMissing, elapsedMs } = summary
  const { inputsDeleted = 0, inputsArchived = 0, inputsKept = 0, removedFiles = [] } = summary
  const sentences = [
    records + badRecords + droppedRecords + files + filesRead === 0
      ? `Nothing new to copy${filesMissing === 0 ? `; ${destination} is up to date` : ''}.`
      : `Copied ${count(records, 'record')} into ${count(files, 'file')} (${formatSize(bytes)}) in ${destination} in ${formatDuration(elapsedMs)}.`,
    badRecords > 0 &&
      `${quarantines ? 'Quarantined' : 'Skipped'} ${count(badRecords, 'bad record')}${quarantines ? ' in _rejected' : ''}.`,
    droppedRecords > 0 && `The transform dropped ${count(droppedRecords, 'record')}.`,
    filesMissing > 0 && `Skipped ${count(filesMissing, 'missing file')}.`,
    removedFiles.length > 0 && describeRemoved(removedFiles, destination),
    inputsDeleted > 0 && `Deleted ${count(inputsDeleted, 'input file')}.`,
    inputsArchived > 0 && `Archived ${count(inputsArchived, 'input file')}.`,
    inputsKept > 0 && `Left ${count(inputsKept, 'input file')} in place; see the warnings.`,
  ]
  return sentences.filter(Boolean).join(' ')
}

function parsePort(text: string): number {
  if (/^\d{1,5}$/.test(text) && Number(text) <= 65_535) return Number(text)
  throw new UsageError({ problem: `--metrics-port is ${JSON.stringify(text)}`, remedy: 'Give a port from 0 to 65535' })
}

/** Runs a job with progress, signals, logs, metrics and a summary. */
export async function supervise(supervision: Supervision, flags: Flags, messages: Messages): Promise<void> {
  const cleanUps: (() => void)[] = []
  let job: Supervised | undefined
  let isStopping = false
  const onSignal = (): void => {
    if (isStopping || job === undefined) {
      messages.log('error', 'Stopped at once. Run the same command again to go on from the last checkpoint.')
      process.exit(1)
    }
    isStopping = true
    messages.log(
      'info',
      `Stopping: ${supervision.isBounded ? 'saving progress' : 'publishing the open files'}. Press Ctrl-C again to stop at once.`,
    )
    job.stop(
      new MillraceError('INTERRUPTED', undefined, {
        problem: 'stopped before the end, with nothing published',
        remedy: 'Run the same command again to go on',
      }),
    )
  }
  try {
    if (flags.metricsPort !== undefined) {
      const { serveMetrics } = await import('../engine/metrics-server.js')
      const server = await serveMetrics(() => job?.metrics, {
        port: parsePort(textOf(flags, 'metricsPort')!),
        host: textOf(flags, 'metricsHost'),
        staleAfter: Math.max(600_000, 3 * parseDuration(textOf(flags, 'checkpointEvery') ?? 0, '--checkpoint-every')),
      })
      cleanUps.push(server.close)
      messages.log('info', `Metrics are at ${server.url}/metrics.`)
    }
    process.on('SIGINT', onSignal).on('SIGTERM', onSignal)
    const started = supervision.start(({ kind, message, ...fields }) =>
      messages.log(kind === 'warning' ? 'warn' : kind === 'checkpoint' ? 'debug' : 'info', message, {
        kind,
        ...fields,
      }),
    )
    job = started
    started.done.catch(() => {})
    if (process.stderr.isTTY && process.env.TERM !== 'dumb' && !flags.quiet && flags.logFormat !== 'json') {
      cleanUps.push(
        await (await import('./progress.js')).showProgress(() => started.metrics, supervision.isBounded, messages),
      )
    }
    await started.done
  } finally {
    for (const cleanUp of cleanUps) cleanUp()
  }
  const summary = await job.done
  if (flags.json) await writeOut(`${JSON.stringify(summary)}\n`)
  else messages.log('info', describeSummary(summary, supervision), { kind: 'summary', ...summary })
}

/** The flags that override a job's own settings. */
export function overridesFrom(flags: Flags): NonNullable<JobModule['overrides']> {
  const { onBadRecord, checkpointEvery, state, jobName: name, memory, shuffle, acceptDuplicates } = flags
  const parallelism =
    flags.parallelism === undefined ? undefined : parseCount(textOf(flags, 'parallelism')!, '--parallelism')
  const all = { onBadRecord, checkpointEvery, state, name, memory, parallelism, shuffle, acceptDuplicates }
  return Object.fromEntries(Object.entries(all).filter(([, value]) => value !== undefined))
}
