import { forEachConcurrently } from '../../base/concurrency.js'
import type { FileStatus } from '../../contracts/file-system.js'
import type { Disposer, ReadFile } from './disposal.js'
import type { KnownFiles } from './known-files.js'
import type { SourceSetup } from './setup.js'

const DELETES_AT_ONCE = 16

export interface DisposalContext {
  readonly known: KnownFiles
  /** Those of the paths that have to wait for a later commit. */
  readonly findInUse: ((paths: readonly string[]) => Promise<ReadonlySet<string>>) | undefined
  warn(message: string): void
}

/** `checkpointId` is the first snapshot that listed it; `-Infinity` if it was restored. */
type WaitingFile = ReadFile & { checkpointId?: number }

/** The files that have been read and wait to be deleted or archived, which only one that was read whole ever is. */
export class DisposalQueue<T> {
  readonly counts = { filesDeleted: 0, filesArchived: 0, filesKept: 0 }
  readonly #setup: SourceSetup<T>
  readonly #disposer: Disposer<T>
  readonly #context: DisposalContext
  readonly #waiting = new Map<string, WaitingFile>()

  constructor(setup: SourceSetup<T>, disposer: Disposer<T>, restored: readonly ReadFile[], context: DisposalContext) {
    this.#setup = setup
    this.#disposer = disposer
    this.#context = context
    for (const read of setup.disposes ? restored : [])
      this.#waiting.set(read.file.path, { ...read, checkpointId: -Infinity })
  }

  get archiveRunIds(): readonly string[] {
    return this.#disposer.runIds
  }

  has(path: string): boolean {
    return this.#waiting.has(path)
  }

  /** `unread` says which part of it was passed over, if one was. */
  add(file: FileStatus, root: string, unread: string | undefined): void {
    const { disposes, options, clock } = this.#setup
    if (!disposes) return
    const isFiltered = (options.where ?? options.columns) !== undefined || undefined
    if (unread === undefined) this.#waiting.set(file.path, { file, root, finishedMs: clock.now(), isFiltered })
    else this.#keep(file.path, `not all of it was read: ${unread}`)
  }

  snapshot(checkpointId: number): ReadFile[] {
    for (const read of this.#waiting.values()) read.checkpointId ??= checkpointId
    return Array.from(this.#waiting.values(), ({ file, root, finishedMs, isFiltered }) => ({
      file,
      root,
      finishedMs,
      ...(isFiltered && { isFiltered }),
    }))
  }

  /** Disposes of the files that this checkpoint has read, as far as they were finished before that time. */
  async commit(checkpointId: number, publishedBeforeMs: number): Promise<void> {
    const due = [...this.#waiting.values()].filter(
      (read) => (read.checkpointId ?? Infinity) <= checkpointId && read.finishedMs < publishedBeforeMs,
    )
    const inUse = due.length === 0 ? undefined : await this.#context.findInUse?.(due.map(({ file }) => file.path))
    // Two files of one name could otherwise race for one place in the archive.
    await forEachConcurrently(due, this.#setup.archive === undefined ? DELETES_AT_ONCE : 1, async (read) => {
      const { path } = read.file
      if (inUse?.has(path))
        return this.#context.warn(`${path} stays until the job that wrote it has finished its commit.`)
      if (read.isFiltered && this.#setup.archive === undefined)
        this.#keep(path, 'only some of its rows or columns were copied')
      else await this.#dispose(read)
      this.#waiting.delete(path)
    })
    await this.#disposer.cleanUp()
  }

  async #dispose(read: WaitingFile): Promise<void> {
    const { path, identity, version, sizeBytes } = read.file
    const now = await this.#disposer.dispose(read)
    if (now === undefined) this.counts[this.#setup.archive === undefined ? 'filesDeleted' : 'filesArchived']++
    // After a crash the file may have been deleted already, and its inode given to a new one.
    const mayBeReused = read.checkpointId === -Infinity && (now?.sizeBytes ?? 0) <= sizeBytes
    const isAnother = now?.identity === undefined || now.identity !== identity || mayBeReused
    // A remount also changes the identity, so a file of the same version is neither deleted nor read again.
    if (now?.version === version) this.#keep(path, 'it may be another file of the same size and time')
    else if (isAnother) this.#context.known.set(path, null)
    else this.#keep(path, 'it has changed since it was read')
  }

  #keep(path: string, reason: string): void {
    this.counts.filesKept++
    this.#context.warn(
      `${path} is not ${this.#setup.archive === undefined ? 'deleted' : 'archived'}, because ${reason}.`,
    )
  }
}
