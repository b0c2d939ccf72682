import { createServer } from 'node:http'
import type { AddressInfo } from 'node:net'
import { UsageError } from '../base/errors.js'
import { type Duration, parseDuration } from '../base/units.js'
import type { JobMetrics } from './metrics.js'

type Sample = readonly [labels: string, value: number | undefined]
type Family = readonly [
  name: string,
  type: 'counter' | 'gauge',
  help: string,
  samples: number | undefined | readonly Sample[],
]

const seconds = (ms: number | undefined): number | undefined => (ms === undefined ? undefined : ms / 1000)

/** Prometheus's text format. No label holds text from the user, so there is nothing to escape. */
export function formatMetrics(metrics: JobMetrics): string {
  const files: Sample[] = [
    ['{state="in_progress"}', metrics.inProgressFiles],
    ['{state="pending"}', metrics.pendingFiles],
    ['{state="finished"}', metrics.finishedFiles],
  ]
  const families: Family[] = [
    ['records_total', 'counter', 'Records written.', metrics.records],
    ['bad_records_total', 'counter', 'Records skipped or quarantined.', metrics.badRecords],
    ['read_bytes_total', 'counter', 'Input bytes read.', metrics.bytesRead],
    ['published_bytes_total', 'counter', 'Bytes in finished files.', metrics.finishedBytes],
    ['read_files_total', 'counter', 'Input files read to their end.', metrics.filesRead],
    ['missing_files_total', 'counter', 'Input files that were gone.', metrics.filesMissing],
    ['backlog_files', 'gauge', 'Input files found and not yet read.', metrics.backlogFiles],
    ['backlog_records', 'gauge', 'Input records not yet read.', metrics.backlogRecords],
    ['files', 'gauge', 'Output files by state.', files],
    ['checkpoints_total', 'counter', 'Checkpoints completed.', metrics.checkpoints],
    ['checkpoint_duration_seconds', 'gauge', 'Duration of the last checkpoint.', seconds(metrics.checkpointMs)],
    ['checkpoint_size_bytes', 'gauge', 'Bytes written for the last checkpoint.', metrics.checkpointBytes],
    [
      'checkpoint_timestamp_seconds',
      'gauge',
      'When the last checkpoint completed.',
      seconds(metrics.lastCheckpointAtMs),
    ],
    ['watermark_seconds', 'gauge', 'The event-time watermark.', seconds(metrics.watermark)],
    ['requests_total', 'counter', 'Requests to remote stores.', metrics.requests],
    ['retries_total', 'counter', 'Requests that were tried again.', metrics.retries],
    ['buffered_bytes', 'gauge', "Memory in the writers' buffers.", metrics.bufferedBytes],
    ['resident_memory_bytes', 'gauge', 'Memory of the whole process.', process.memoryUsage.rss()],
  ]
  const lines = families.flatMap(([name, type, help, samples]) => [
    `# HELP millrace_${name} ${help}`,
    `# TYPE millrace_${name} ${type}`,
    ...(typeof samples === 'object' ? samples : [['', samples] as const]).flatMap(([labels, value]) =>
      value === undefined ? [] : `millrace_${name}${labels} ${value}`,
    ),
  ])
  return `${lines.join('\n')}\n`
}

export interface MetricsServerOptions {
  /** 0 picks a free one. */
  readonly port: number
  /** Default: `127.0.0.1`. */
  readonly host?: string | undefined
  /** `/health` answers 503 when the last checkpoint is older than this. Default: `'10 min'`. */
  readonly staleAfter?: Duration | undefined
}

function answer(route: string | undefined, metrics: JobMetrics | undefined, isStale: boolean): [number, string] {
  if (route === '/metrics') return [200, metrics ? formatMetrics(metrics) : '']
  if (route === '/health') return isStale ? [503, 'no recent checkpoint\n'] : [200, 'ok\n']
  return [404, 'Try /metrics or /health.\n']
}

/** Serves `/metrics` and `/health`. */
export async function serveMetrics(
  read: () => JobMetrics | undefined,
  options: MetricsServerOptions,
): Promise<{ readonly url: string; close(): void }> {
  const { port, host = '127.0.0.1', staleAfter = '10 min' } = options
  const staleAfterMs = parseDuration(staleAfter, 'staleAfter')
  const startedMs = Date.now()
  const server = createServer((request, response) => {
    const metrics = read()
    const route = request.url?.split('?')[0]
    const isStale = Date.now() - (metrics?.lastCheckpointAtMs ?? startedMs) > staleAfterMs
    const [status, body] = answer(route, metrics, isStale)
    response.writeHead(status, { 'content-type': 'text/plain; version=0.0.4; charset=utf-8' }).end(body)
  })
  const close = (): void => server.close().closeAllConnections()
  return new Promise((resolve, reject) => {
    server.on('error', (cause: NodeJS.ErrnoException) =>
      reject(
        new UsageError({
          problem: `metrics cannot be served on ${host}:${port} (${cause.code})`,
          remedy: 'Choose another port or address',
          cause,
        }),
      ),
    )
    server.listen(port, host, () =>
      resolve({
        url: `http://${host.includes(':') ? `[${host}]` : host}:${(server.address() as AddressInfo).port}`,
        close,
      }),
    )
  })
}
