import { Writable } from 'node:stream'
import { unlessAborted } from '../../base/concurrency.js'
import type { JobSummary, Row } from '../../index.js'
import { PushedJob, type PushOptions } from './pushed-job.js'

export interface Publishing {
  /** Settles when the files are published, also after an error upstream or an abort. Rejects if the sink fails. */
  readonly done: Promise<JobSummary>
}

/** An object-mode `Writable`. It finishes when its files are published; destroyed, it publishes what it has taken. */
export function createWritable<In = Row, Out = In>(options: PushOptions<In, Out>): Writable & Publishing {
  const pushed = new PushedJob(options)
  const writable = new Writable({
    objectMode: true,
    signal: options.signal,
    write(record: In, _encoding, callback) {
      let room: Promise<void> | undefined
      try {
        room = pushed.push(record)
      } catch (error) {
        return callback(error as Error)
      }
      if (room === undefined) callback()
      else void room.then(() => callback())
    },
    final: (callback) => void pushed.finish('end').then(() => callback(), callback),
    destroy: (error, callback) =>
      void pushed.finish('stop').then(
        () => callback(error),
        (failure: Error) => callback(error ?? failure),
      ),
  })
  pushed.done.catch((error: Error) => writable.destroy(error))
  return Object.assign(writable, { done: pushed.done })
}

/** A Web `WritableStream`. It closes when its files are published; aborted, it publishes what it has taken. */
export function createWritableStream<In = Row, Out = In>(
  options: PushOptions<In, Out>,
): WritableStream<In> & Publishing {
  const { signal } = options
  const pushed = new PushedJob(options)
  const stream = new WritableStream<In>({
    start(controller) {
      const abort = (): void => {
        controller.error(signal!.reason)
        pushed.finish('stop').catch(() => {})
      }
      signal?.addEventListener('abort', abort)
      void pushed.done
        .catch((error: unknown) => controller.error(error))
        .then(() => signal?.removeEventListener('abort', abort))
    },
    write: (record) => pushed.push(record),
    close: async () => void (await pushed.finish('end')),
    abort: async () => void (await pushed.finish('stop')),
  })
  return Object.assign(stream, { done: pushed.done })
}

/** Writes any iterable. If it throws or the signal aborts, the records so far are published before this rejects. */
export async function writeAll<In = Row, Out = In>(
  records: AsyncIterable<In> | Iterable<In>,
  options: PushOptions<In, Out>,
): Promise<JobSummary> {
  const pushed = new PushedJob(options)
  const iterator = Symbol.asyncIterator in records ? records[Symbol.asyncIterator]() : records[Symbol.iterator]()
  const pump = async (): Promise<void> => {
    for (let next = await iterator.next(); !next.done; next = await iterator.next()) await pushed.push(next.value)
  }
  try {
    await unlessAborted(Promise.race([pump(), pushed.done]), options.signal)
    options.signal?.throwIfAborted()
  } catch (error) {
    // Not awaited: it would wait for a producer that is itself waiting.
    Promise.resolve()
      .then(() => iterator.return?.())
      .catch(() => {})
    await pushed.finish('stop')
    throw error
  }
  return pushed.finish('end')
}
