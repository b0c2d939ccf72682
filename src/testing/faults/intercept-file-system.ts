import { StorageError, type StorageErrorCode } from '../../base/errors.js'
import type {
  FileStatus,
  FileSystem,
  InputFile,
  RecoverableStream,
  RecoverableWriter,
} from '../../contracts/file-system.js'
import type { Fault, Interceptor } from './plan.js'

const CODES: Partial<Record<Fault, StorageErrorCode>> = {
  'lost-answer': 'UNAVAILABLE',
  'disk-full': 'NO_SPACE',
  throttle: 'THROTTLED',
}

function injectedError(fault: Fault, path: string): StorageError {
  return new StorageError({
    code: CODES[fault] ?? 'IO_ERROR',
    path,
    problem: `injected fault: ${fault}`,
    remedy: 'Recover from the last checkpoint',
  })
}

const half = (bytes: Uint8Array): Uint8Array => bytes.subarray(0, bytes.length >> 1)

/** Passes every operation of a file system through `intercept`, and acts out the faults that it names. */
export function interceptFileSystem(inner: FileSystem, intercept: Interceptor): FileSystem {
  const run = <Result>(
    name: string,
    path: string,
    perform: (fault: Fault | undefined) => Promise<Result>,
  ): Promise<Result> =>
    intercept(name, path, async (fault) => {
      const hasNoEffect =
        fault === 'error' ||
        fault === 'throttle' ||
        fault === 'failed-sync' ||
        fault === 'crash' ||
        (fault === 'disk-full' && name !== 'write')
      if (hasNoEffect) throw injectedError(fault, path)
      const result = await perform(fault)
      if (fault === 'lost-answer' || fault === 'torn-write' || fault === 'disk-full') throw injectedError(fault, path)
      return result
    })

  /** Each item is an operation of its own, so that a fault can strike in the middle. */
  async function* iterate<Item>(
    name: string,
    path: string,
    items: AsyncIterable<Item>,
    cut: (item: Item) => Item,
  ): AsyncIterable<Item> {
    const iterator = items[Symbol.asyncIterator]()
    try {
      for (;;) {
        const { next, isCut } = await run(name, path, async (fault) => ({
          next: await iterator.next(),
          isCut: fault === 'short-read',
        }))
        if (next.done) return
        yield isCut ? cut(next.value) : next.value
        if (isCut) return
      }
    } finally {
      await intercept('close', path, async () => iterator.return?.())
    }
  }

  const wrapInput = (file: InputFile): InputFile => ({
    path: file.path,
    sizeBytes: file.sizeBytes,
    read: (start, end) =>
      run('read', file.path, async (fault) =>
        fault === 'short-read' ? half(await file.read(start, end)) : file.read(start, end),
      ),
    stream: (start, end) => iterate('stream', file.path, file.stream(start, end), half),
    close: () => intercept('close', file.path, () => file.close()),
  })

  const wrapStream = (stream: RecoverableStream, target: string): RecoverableStream => ({
    get bufferedBytes() {
      return stream.bufferedBytes
    },
    write: (bytes) =>
      run('write', target, async (fault) => {
        if (fault !== 'short-write' && fault !== 'torn-write' && fault !== 'disk-full') return stream.write(bytes)
        await stream.write(half(bytes))
        if (fault === 'short-write') await stream.write(bytes.subarray(bytes.length >> 1))
      }),
    persist: () => run('persist', target, () => stream.persist()),
    spill: () => run('spill', target, async () => stream.spill?.()),
    closeForCommit: () => run('closeForCommit', target, () => stream.closeForCommit()),
    abandon: () => intercept('close', target, () => stream.abandon()),
  })

  const opening = async <Opened>(
    name: string,
    path: string,
    open: () => Promise<Opened>,
    undo: (opened: Opened) => Promise<void>,
  ): Promise<Opened> =>
    run(name, path, async (fault) => {
      const opened = await open()
      if (fault === 'lost-answer') await undo(opened)
      return opened
    })

  const { canResume, maxFileBytes } = inner.writer
  const abandon = (stream: RecoverableStream): Promise<void> => stream.abandon()
  const writer: RecoverableWriter = {
    canResume,
    ...(maxFileBytes !== undefined && { maxFileBytes }),
    open: async (target, scratch) =>
      wrapStream(await opening('openWriter', target, () => inner.writer.open(target, scratch), abandon), target),
    recover: async (handle, scratch) =>
      wrapStream(
        await opening('recover', handle.target, () => inner.writer.recover(handle, scratch), abandon),
        handle.target,
      ),
    commit: (handle) => run('commit', handle.target, () => inner.writer.commit(handle)),
    ...(inner.writer.openStaged && {
      async openStaged(handle) {
        const open = (): Promise<InputFile | undefined> => inner.writer.openStaged!(handle)
        const input = await opening('open', handle.target, open, async (opened) => opened?.close())
        return input && wrapInput(input)
      },
    }),
    release: (obsolete, successor) => run('release', obsolete.target, () => inner.writer.release(obsolete, successor)),
    sweep: (folder, keep, options) => run('sweep', folder, () => inner.writer.sweep(folder, keep, options)),
  }

  return {
    stat: (path) => run('stat', path, () => inner.stat(path)),
    // In pages, as stores do it.
    async *list(folder, options) {
      const iterator = inner.list(folder, options)[Symbol.asyncIterator]()
      for (let isDone = false; !isDone; ) {
        yield* await run('list', folder, async () => {
          const page: FileStatus[] = []
          while (!isDone && page.length < 1000) {
            const next = await iterator.next()
            if (next.done) isDone = true
            else page.push(next.value)
          }
          return page
        })
      }
    },
    open: async (file, options) =>
      wrapInput(
        await opening(
          'open',
          file.path,
          () => inner.open(file, options),
          (input) => input.close(),
        ),
      ),
    create: (path, content) => run('create', path, () => inner.create(path, content)),
    delete: (path) => run('delete', path, () => inner.delete(path)),
    ...(inner.deleteEmptyFolder && {
      deleteEmptyFolder: (folder) => run('deleteEmptyFolder', folder, () => inner.deleteEmptyFolder!(folder)),
    }),
    ...(inner.blockLocations && {
      blockLocations: (file) => run('blockLocations', file.path, () => inner.blockLocations!(file)),
    }),
    writer,
  }
}
