import { formatSize } from '../base/units.js'
import type { JobMetrics } from '../engine/metrics.js'
import { count, formatDuration, grouped, type Messages } from './terminal.js'

const REDRAW_MS = 200
const RATE_WINDOW_MS = 5000
const MAX_BAR_WIDTH = 30

export interface Rates {
  readonly recordsPerSecond: number
  readonly bytesPerSecond: number
}

/** One line that fits the width. What matters least is left out first. */
export function progressLine(
  metrics: JobMetrics,
  rates: Rates,
  isBounded: boolean,
  width: number,
  drawBar: (share: number, size: number) => string,
): string {
  const { records, badRecords, bytesRead, totalBytes, backlogFiles, finishedFiles, inProgressFiles } = metrics
  const share = isBounded && totalBytes !== undefined ? Math.min(1, bytesRead / totalBytes) : undefined
  const eta =
    share === 1
      ? 'publishing'
      : rates.bytesPerSecond > 0
        ? `ETA ${formatDuration(((totalBytes! - bytesRead) / rates.bytesPerSecond) * 1000)}`
        : 'ETA -'
  const common = [count(records, 'record'), badRecords > 0 ? `${grouped(badRecords)} bad` : '']
  const parts = (
    share === undefined
      ? [
          ...common,
          `${grouped(rates.recordsPerSecond)}/s`,
          `${grouped(finishedFiles)} published`,
          `${grouped(inProgressFiles)} open`,
          `${grouped(metrics.backlogRecords ?? backlogFiles)} to read`,
        ]
      : [`${String(Math.floor(share * 100)).padStart(3)}%`, eta, `${formatSize(rates.bytesPerSecond)}/s`, ...common]
  ).filter(Boolean)
  while (parts.length > 1 && parts.join('  ').length >= width) parts.pop()
  const text = parts.join('  ')
  // The bar's size does not depend on the text, so that it holds still.
  const barWidth = Math.min(MAX_BAR_WIDTH, width - 65, width - text.length - 2)
  return (share === undefined || barWidth < 8 ? text : `${drawBar(share, barWidth)} ${text}`).slice(0, width - 1)
}

/** Shows a job's progress on a terminal until the returned function is called. */
export async function showProgress(
  read: () => JobMetrics,
  isBounded: boolean,
  messages: Messages,
): Promise<() => void> {
  const { Format, MultiBar } = (await import('cli-progress')).default
  const samples: { readonly atMs: number; readonly metrics: JobMetrics }[] = []
  const drawBar = (share: number, barsize: number): string =>
    Format.BarFormat(share, {
      barsize,
      barGlue: '',
      barCompleteString: '█'.repeat(barsize),
      barIncompleteString: '░'.repeat(barsize),
    })
  const format = (): string => {
    const now = { atMs: performance.now(), metrics: read() }
    // A run that starts over counts from zero again.
    if (now.metrics.bytesRead < (samples.at(-1)?.metrics.bytesRead ?? 0)) samples.length = 0
    while (samples.length > 1 && now.atMs - samples[0]!.atMs > RATE_WINDOW_MS) samples.shift()
    const first = samples[0] ?? now
    const perSecond = (key: 'records' | 'bytesRead'): number =>
      (Math.max(0, now.metrics[key] - first.metrics[key]) * 1000) / (now.atMs - first.atMs || 1)
    samples.push(now)
    return progressLine(
      now.metrics,
      { recordsPerSecond: perSecond('records'), bytesPerSecond: perSecond('bytesRead') },
      isBounded,
      process.stderr.columns || 80,
      drawBar,
    )
  }
  // The cursor stays visible, because a killed job could not bring it back. A `SingleBar` would end by moving it to
  // where the bar began, above any messages since.
  const bar = new MultiBar({
    format,
    stream: process.stderr,
    fps: 1000 / REDRAW_MS,
    linewrap: true,
    clearOnComplete: true,
    forceRedraw: true,
    gracefulExit: false,
  })
  bar.create(1, 0)
  messages.beforeWrite = () => process.stderr.write('\r\x1b[2K')
  return () => {
    bar.stop()
    messages.beforeWrite = undefined
  }
}
