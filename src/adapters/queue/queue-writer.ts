import { systemClock } from '../../base/clock.js'
import { parseDuration } from '../../base/units.js'
import type { Duration, JobMetrics, JobSummary, Row } from '../../index.js'
import { PushedJob, type PushOptions } from '../streams/pushed-job.js'

export interface QueueWriterOptions<In = Row, Out = In> extends Omit<PushOptions<In, Out>, 'highWaterMark'> {
  /** Default: `'quarantine'`, since a message that fails the writer would come again for ever. */
  readonly onBadRecord?: PushOptions['onBadRecord']
  /** How long a write waits for others to share its checkpoint. Default: `'10 ms'`. */
  readonly linger?: Duration | undefined
  /** Closes the writer. */
  readonly signal?: AbortSignal | undefined
}

export interface QueueWriter<T = Row> {
  /** Resolves once the record would survive a crash: acknowledge its message then. */
  write(record: T): Promise<void>
  /** Completes the writes so far, and publishes the open files. */
  close(): Promise<JobSummary>
  /** Resolves after `close`. Rejects if the writer fails, and then so does every write that had not resolved. */
  readonly done: Promise<JobSummary>
  readonly metrics: JobMetrics
}

interface Waiter {
  resolve(): void
  reject(error: unknown): void
}

/** Takes over from the last writer of this name, with all whose writes had resolved, and goes on in its files. */
export async function openQueueWriter<In = Row, Out = In>(
  options: QueueWriterOptions<In, Out>,
): Promise<QueueWriter<In>> {
  const { linger = '10 ms', ...jobOptions } = options
  const { onBadRecord = 'quarantine', clock = systemClock, signal } = options
  const lingerMs = parseDuration(linger, 'linger')
  const waiters: Waiter[] = []
  let durableCount = 0
  let cancelLinger: (() => void) | undefined
  let onReady = (): void => {}
  const ready = new Promise<void>((resolve) => (onReady = resolve))
  const pushed: PushedJob<In, Out> = new PushedJob(
    { ...jobOptions, onBadRecord },
    {
      onReady,
      onWritten() {
        cancelLinger ??= clock.schedule(lingerMs, () => {
          cancelLinger = undefined
          pushed.job.checkpoint()
        })
      },
      onDurable(count) {
        for (const waiter of waiters.splice(0, count - durableCount)) waiter.resolve()
        durableCount = count
      },
    },
  )
  const close = (): Promise<JobSummary> => pushed.finish('stop')
  const abort = (): void => void close().catch(() => {})
  signal?.addEventListener('abort', abort)
  void pushed.done
    .catch((error: unknown) => {
      for (const waiter of waiters.splice(0)) waiter.reject(error)
    })
    .then(() => {
      cancelLinger?.()
      signal?.removeEventListener('abort', abort)
    })
  await Promise.race([ready, pushed.done])
  return {
    write: (record) =>
      new Promise((resolve, reject) => {
        void pushed.push(record)
        waiters.push({ resolve, reject })
      }),
    close,
    done: pushed.done,
    get metrics() {
      return pushed.job.metrics
    },
  }
}
