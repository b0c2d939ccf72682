import type { FileStatus } from '../../contracts/file-system.js'
import { maxOf } from '../../records/event-time.js'
import type { ReaderInfo, SplitAssigner } from './assigners.js'
import type { FollowMark } from './file-note.js'
import { type FileSplit, type SplitProgress, splitBytes } from './split.js'

/** A file that has been found and not yet read to its end. */
export type ActiveFile = {
  readonly file: FileStatus
  readonly root: string
  readonly splits: readonly Omit<FileSplit, 'id' | 'file' | 'root'>[]
  /** @internal */
  readonly table?: FileSplit['table']
  /** Whether a split of it is done, or some records are. */
  readonly isStarted?: boolean | undefined
  readonly maxEventTime?: number | undefined
  /** @internal See `SplitProgress`. */
  readonly unread?: string | undefined
  /** Of a followed file: its mark at the size that is being read up to. */
  readonly mark?: FollowMark | undefined
}

interface Entry {
  file: FileStatus
  readonly root: string
  isStarted: boolean | undefined
  maxEventTime: number | undefined
  unread: string | undefined
  readonly mark: FollowMark | undefined
  readonly table: FileSplit['table']
  /** The ids of all its splits, also of those that have ended. */
  readonly ids: readonly string[]
  unendedCount: number
  /** The poll that first saw it. */
  readonly generation: number
  outcome: SplitProgress['status']
}

/** A split that has not ended. */
interface Line {
  readonly entry: Entry
  split: FileSplit
  readerId: string | undefined
}

export interface EndedFile extends Omit<ActiveFile, 'splits'> {
  readonly generation: number
  readonly outcome: SplitProgress['status']
  readonly last: SplitProgress
}

/** Which splits are waiting, who has the others, and how far each has come. */
export class SplitBook {
  readonly #assigner: SplitAssigner
  readonly #files = new Map<string, Entry>()
  readonly #lines = new Map<string, Line>()
  #splitCount = 0
  waitingCount = 0
  /** Of all splits added, and of those read. */
  totalBytes = 0
  doneBytes = 0

  constructor(assigner: SplitAssigner) {
    this.#assigner = assigner
  }

  get fileCount(): number {
    return this.#files.size
  }

  get oldestGeneration(): number {
    let oldest = Infinity
    for (const { generation } of this.#files.values()) oldest = Math.min(oldest, generation)
    return oldest
  }

  has(path: string): boolean {
    return this.#files.has(path)
  }

  // Objects are spelled out here, because spreading them costs more than reading a small file.
  add(
    { file, root, splits: stored, isStarted, maxEventTime, unread, mark, table }: ActiveFile,
    generation: number,
  ): void {
    const ids = stored.map(() => String(this.#splitCount++))
    const unendedCount = ids.length
    const entry: Entry = {
      file,
      root,
      isStarted,
      maxEventTime,
      unread,
      mark,
      table,
      ids,
      unendedCount,
      generation,
      outcome: 'done',
    }
    const splits = stored.map(({ start, end, hosts, position, doneBytes, growing }, index) => {
      const id = ids[index]!
      const split: FileSplit =
        (position ?? doneBytes ?? growing ?? table) === undefined
          ? { id, file, root, start, end, hosts }
          : { ...stored[index]!, id, file, root, ...(table && { table }) }
      this.#lines.set(id, { entry, split, readerId: undefined })
      this.totalBytes += splitBytes(split) - (doneBytes ?? 0)
      return split
    })
    this.#files.set(file.path, entry)
    this.waitingCount += splits.length
    this.#assigner.add(splits)
  }

  assign(reader: ReaderInfo): FileSplit | undefined {
    const split = this.#assigner.next(reader)
    const line = split && this.#lines.get(split.id)
    if (line === undefined) return split
    if (line.readerId === undefined) this.waitingCount--
    line.readerId = reader.id
    return split
  }

  /** Gives a reader's splits back to the assigner, at the positions last reported. */
  takeBack(readerId: string): void {
    const lines = [...this.#lines.values()].filter((line) => line.readerId === readerId)
    for (const line of lines) line.readerId = undefined
    this.waitingCount += lines.length
    this.#assigner.add(lines.map(({ split }) => split))
  }

  /** Returns the file if this was the end of its last split. */
  update(progress: SplitProgress): EndedFile | undefined {
    const { id, status, position, doneBytes } = progress
    const line = this.#lines.get(id)
    if (line === undefined) return undefined
    const { entry, split } = line
    entry.file = progress.file ?? entry.file
    entry.isStarted ||= position !== undefined
    entry.maxEventTime = maxOf(entry.maxEventTime, progress.maxEventTime)
    entry.unread ??= progress.unread
    this.doneBytes += doneBytes - (split.doneBytes ?? 0)
    const { file, root, isStarted, maxEventTime, unread, mark, table, generation } = entry
    if (status === 'reading') {
      line.split = { ...split, file, position, doneBytes }
      return undefined
    }
    if (status !== 'done') entry.outcome = status
    if (line.readerId === undefined) this.waitingCount--
    this.#lines.delete(id)
    if (--entry.unendedCount > 0) return undefined
    this.#files.delete(file.path)
    return {
      file,
      root,
      isStarted,
      maxEventTime,
      unread,
      mark,
      table,
      generation,
      outcome: entry.outcome,
      last: progress,
    }
  }

  snapshot(): ActiveFile[] {
    return Array.from(this.#files.values(), ({ file, root, isStarted, maxEventTime, unread, mark, table, ids }) => ({
      file,
      root,
      ...(isStarted !== undefined && { isStarted }),
      ...(maxEventTime !== undefined && { maxEventTime }),
      ...(unread !== undefined && { unread }),
      ...(mark && { mark }),
      ...(table && { table }),
      splits: ids
        .flatMap((id) => this.#lines.get(id)?.split ?? [])
        .map(({ id: _id, file: _file, root: _root, table: _table, ...rest }) => rest),
    }))
  }
}
