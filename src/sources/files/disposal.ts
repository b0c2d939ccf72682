import { isStorageError, UsageError } from '../../base/errors.js'
import { baseName, joinPath, parentOf, relativeTo } from '../../base/paths.js'
import type { FileStatus, FileSystem } from '../../contracts/file-system.js'
import { openChecked } from '../../io/files.js'
import type { SourceSetup } from './setup.js'

/** A file that has been read, and waits for its records to be published. */
export type ReadFile = {
  readonly file: FileStatus
  readonly root: string
  readonly finishedMs: number
  /** @internal Only some of its rows or columns were copied, so it may be archived but never deleted. */
  readonly isFiltered?: boolean | undefined
}

async function* chunksOf(fileSystem: FileSystem, file: FileStatus): AsyncIterable<Uint8Array> {
  const input = await openChecked(fileSystem, file)
  try {
    yield* input.stream(0, Infinity)
  } finally {
    await input.close()
  }
}

async function digestOf(fileSystem: FileSystem, file: FileStatus): Promise<string> {
  const hash = (await import('node:crypto')).createHash('sha256')
  for await (const chunk of chunksOf(fileSystem, file)) hash.update(chunk)
  return hash.digest('hex')
}

/** A tool that keeps times can put another file of the same size and time in its place, and so of the same version. */
function isAsRead(now: FileStatus | undefined, read: FileStatus): boolean {
  return now?.version === read.version && now.identity === read.identity
}

/** A file can have several paths, through links or through the schemes of its store. */
function isSameFile(a: FileStatus, b: FileStatus): boolean {
  const placeOf = ({ path }: FileStatus): string => path.replace(/^\w+:/, '')
  return (
    a.version === b.version && (placeOf(a) === placeOf(b) || (a.identity !== undefined && a.identity === b.identity))
  )
}

/** Copies a file through the recoverable writer, so that it appears whole or not at all. */
async function copy(
  from: FileSystem,
  file: FileStatus,
  to: FileSystem,
  target: string,
  scratch: string,
): Promise<void> {
  const stream = await to.writer.open(target, scratch)
  try {
    for await (const chunk of chunksOf(from, file)) await stream.write(chunk)
    await to.writer.commit(await stream.closeForCommit())
  } catch (error) {
    await stream.abandon()
    throw error
  }
}

// A stalled process can write long after its successor has cleaned up, so a few runs' folders are looked at again.
const RUNS_REMEMBERED = 4

/** Deletes or archives files. Each step can be repeated after a crash, or raced by a stale process. */
export class Disposer<T> {
  /** Name the staging folders of the latest runs, this one's last. A run never touches those of a later one. */
  readonly runIds: readonly string[]
  readonly #setup: SourceSetup<T>
  #count = 0
  #unswept: readonly string[]

  constructor(setup: SourceSetup<T>, earlierRunIds: readonly string[], runId: string) {
    this.runIds = setup.archive === undefined ? [] : [...earlierRunIds.slice(-RUNS_REMEMBERED), runId]
    this.#setup = setup
    this.#unswept = earlierRunIds
  }

  /** Returns what is at the path if that is no longer the file that was read. It stays: its records were not copied. */
  async dispose({ file, root }: ReadFile): Promise<FileStatus | undefined> {
    const { archive } = this.#setup
    const fileSystem = await this.#setup.fileSystemOf(file.path)
    for (let attempt = 1; archive !== undefined && isAsRead(await fileSystem.stat(file.path), file); attempt++) {
      try {
        await this.#archive(fileSystem, file, joinPath(archive, relativeTo(root, file.path) ?? baseName(file.path)))
        break
      } catch (error) {
        if (attempt === 3 || !isStorageError(error, 'ALREADY_EXISTS', 'NOT_FOUND', 'FILE_CHANGED')) throw error
      }
    }
    const now = await fileSystem.stat(file.path)
    if (!isAsRead(now, file)) return now
    await fileSystem.delete(file.path)
    return undefined
  }

  /** Removes what copies that were cut short left in the archive. */
  async cleanUp(): Promise<void> {
    const { archive } = this.#setup
    if (archive === undefined) return
    const fileSystem = await this.#setup.fileSystemOf(archive)
    for (const runId of this.#unswept) {
      await fileSystem.writer.sweep(this.#staging(runId), [])
      await fileSystem.deleteEmptyFolder?.(this.#staging(runId))
    }
    this.#unswept = []
  }

  /** Never replaces: another file of the same name makes this one `name.1.csv`, and so on. */
  async #archive(from: FileSystem, file: FileStatus, wanted: string): Promise<void> {
    const to = await this.#setup.fileSystemOf(wanted)
    this.#unswept = [...new Set([...this.#unswept, this.runIds.at(-1)!])]
    for (let number = 0; ; number++) {
      const target =
        number === 0 ? wanted : joinPath(parentOf(wanted), baseName(wanted).replace(/(?<=.)(?=\.)|$/, `.${number}`))
      const existing = await to.stat(target)
      if (existing === undefined)
        return copy(from, file, to, target, joinPath(this.#staging(this.runIds.at(-1)!), `.${this.#count++}`))
      if (isSameFile(existing, file)) {
        const problem = `the archive's place for ${file.path} is that file itself, so archiving would delete it`
        throw new UsageError({ problem, remedy: 'Choose another folder for the archive (--archive-dir)' })
      }
      if (existing.sizeBytes === file.sizeBytes && (await digestOf(to, existing)) === (await digestOf(from, file)))
        return
    }
  }

  #staging(runId: string): string {
    return joinPath(this.#setup.archive!, `.millrace-${runId}`)
  }
}
