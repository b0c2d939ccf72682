import { Readable } from 'node:stream'
import { type FileSource, type ReaderOptions, UsageError } from '../../index.js'

const NULL_RECORD = {
  problem: 'a record is null, which a stream cannot carry',
  remedy: 'Read the source with for await',
}

/** Stopping must also end a reader that waits for new files, which returning from its iterator would only wait for. */
function open<T>(
  source: FileSource<T>,
  options: ReaderOptions,
): { next(): Promise<IteratorResult<T>>; stop(): Promise<void> } {
  const stopped = new AbortController()
  const records = source.createReader({ ...options, signal: stopped.signal })[Symbol.asyncIterator]()
  return {
    next: () => records.next(),
    async stop() {
      stopped.abort()
      await records.return?.()
    },
  }
}

/** The source's records as an object-mode `Readable`. Destroying it closes the file that is being read. */
export function createReadable<T>(source: FileSource<T>, options: ReaderOptions = {}): Readable {
  const records = open(source, options)
  return new Readable({
    objectMode: true,
    signal: options.signal,
    read() {
      records.next().then(
        ({ done, value }) => {
          if (done) this.push(null)
          // It would end the stream as if that were all.
          else if (value === null) this.destroy(new UsageError(NULL_RECORD))
          else this.push(value)
        },
        (error: Error) => this.destroy(error),
      )
    },
    destroy: (error, callback) => void records.stop().then(() => callback(error), callback),
  })
}

/** The source's records as a Web `ReadableStream`. Cancelling it closes the file that is being read. */
export function createReadableStream<T>(source: FileSource<T>, options: ReaderOptions = {}): ReadableStream<T> {
  // `Readable.toWeb` is still experimental in Node 20.
  const readable = createReadable(source, options)
  const records: AsyncIterator<T> = readable[Symbol.asyncIterator]()
  return new ReadableStream<T>({
    start: (controller) => void readable.on('error', (error) => controller.error(error)),
    async pull(controller) {
      const { done, value } = await records.next()
      if (done) controller.close()
      else controller.enqueue(value)
    },
    cancel: () => new Promise((resolve) => (readable.closed ? resolve() : readable.once('close', resolve).destroy())),
  })
}
