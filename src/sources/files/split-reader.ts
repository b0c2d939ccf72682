import { excerpt, isStorageError, MalformedFileError, StorageError } from '../../base/errors.js'
import { isHiddenName, parentOf } from '../../base/paths.js'
import type { FileStatus } from '../../contracts/file-system.js'
import type { BadRecord, ReadFormat, ReadRequest, ReadResult } from '../../contracts/format.js'
import { openChecked } from '../../io/files.js'
import { type Batch, ColumnBatch, recordAt } from '../../records/batch.js'
import { ByteBuffer } from '../../records/byte-buffer.js'
import { NO_BYTES } from '../../records/column.js'
import { maxOf } from '../../records/event-time.js'
import { type Field, findField, type Schema } from '../../records/schema.js'
import { openArchive } from '../../registry/formats.js'
import type { SyncStage } from '../../stages/chunk.js'
import { badRecordsOf, type Origin } from '../../stages/chunk.js'
import { selectionStages } from '../../stages/selection.js'
import type { TableFileOpener } from '../table/table-content.js'
import { BatchShaper } from './batch-shaper.js'
import { type Content, decompressed, fileContent, randomAccess, streamedContent } from './content.js'
import { fingerprintOf } from './follow/log-content.js'
import { mayHoldMatches } from './path-columns.js'
import { type SourceSetup, STDIN } from './setup.js'
import { type JoinedDelivery, readSmallFiles } from './small-files.js'
import { type FileSplit, fileGone, type SplitPosition, type SplitProgress, splitBytes } from './split.js'
import { liveContent } from './stdin.js'
import type { TableRead } from './table-position.js'

/** Records, with what to report once they have been dealt with. */
export interface Delivery<T> {
  readonly batch: Batch<T>
  readonly bad: readonly BadRecord[]
  /** The position that gives this batch again. */
  readonly before: SplitPosition | undefined
  readonly progress: SplitProgress
  /**
   * Good until the next delivery is asked for.
   * @internal
   */
  readonly originOf?: (row: number) => Origin
}

export interface SplitReaderOptions {
  /** The types known so far. */
  readonly schema?: Schema | undefined
  /** A value that would turn a column into text is a bad record instead, because earlier files cannot be redone. */
  readonly keepTypes?: boolean | undefined
  readonly onDetected?: ((path: string, guesses: Readonly<Record<string, string>>) => void) | undefined
  /** Ends a read that waits for standard input. */
  readonly signal?: AbortSignal | undefined
  /** @internal The caller runs the stages of the source's selection itself, as a job does. */
  readonly leavesSelection?: boolean
  /** @internal See `LaneReaderOptions`. */
  readonly textColumns?: readonly string[] | undefined
}

interface Unit {
  readonly content: Content
  readonly entry?: number
  /** Whether offsets in the content are offsets in the file. */
  readonly isPlain: boolean
  /** Set where the file's name and content do not decide it. */
  readonly format?: ReadFormat<never> | undefined
  /** Throws unless what has been read so far is of the file that the split means. */
  readonly verify?: (() => Promise<void>) | undefined
}

type Piece = Omit<Delivery<unknown>, 'progress'> & {
  readonly after: SplitPosition
  readonly maxEventTime: number | undefined
}

// What macOS adds to an archive. It holds no records.
const FINDER_ENTRY = /^__MACOSX\/|(?:^|\/)\.DS_Store$/

/** Reads splits, one after another, into batches of one widening schema. */
export class SplitReader<T> {
  readonly #setup: SourceSetup<T>
  readonly #options: SplitReaderOptions
  readonly #scratch = new ByteBuffer()
  readonly #shaper: BatchShaper<T>
  readonly #stages: readonly SyncStage[]
  #firstFormat: { readonly isLines: boolean; readonly path: string } | undefined
  #openTableFile: TableFileOpener | undefined
  #offsetBytes = 0
  /** Of the split that is being read. */
  #unread: string | undefined

  /** @internal */
  constructor(setup: SourceSetup<T>, options: SplitReaderOptions) {
    this.#setup = setup
    this.#options = options
    this.#shaper = new BatchShaper(setup, options.schema, options.textColumns)
    this.#stages = options.leavesSelection ? [] : selectionStages(setup.selection)
  }

  /** What the reader has learned, for the coordinator's `report`. */
  get findings(): { readonly schema: Schema | undefined; readonly columns: readonly string[] } {
    return { schema: this.#shaper.schema, columns: [...this.#shaper.seenColumns] }
  }

  /** The types of all columns read so far, including those that only a filter needs. */
  get schema(): Schema | undefined {
    return this.#shaper.schema
  }

  /** Takes in the types that other readers have found. */
  widen(schema: Schema | undefined): void {
    this.#shaper.widen(schema)
  }

  /** The last delivery is empty, and says how the split ended. */
  async *read(assigned: FileSplit): AsyncIterable<Delivery<T>> {
    let split = assigned
    let progress: SplitProgress = {
      id: split.id,
      status: 'reading',
      position: split.position,
      doneBytes: split.doneBytes ?? 0,
    }
    let status: SplitProgress['status'] = 'done'
    const isWanted = (): boolean =>
      split.table !== undefined || mayHoldMatches(this.#setup, parentOf(split.file.path), split.root)
    this.#unread = isWanted() ? undefined : 'its partition is filtered out'
    for (let attempt = 1; isWanted(); attempt++) {
      try {
        for await (const { after, maxEventTime, ...piece } of this.#pieces(split)) {
          const doneBytes = Math.min(splitBytes(split), Math.max(progress.doneBytes, this.#offsetBytes - split.start))
          progress = {
            ...progress,
            position: after,
            doneBytes,
            maxEventTime: maxOf(progress.maxEventTime, maxEventTime),
            unread: this.#unread,
          }
          yield { ...(piece as Omit<Delivery<T>, 'progress'>), progress }
        }
        break
      } catch (error) {
        const outcome = await this.#afterFailure(error, { ...split, position: progress.position }, attempt)
        if (typeof outcome === 'string') {
          status = outcome
          break
        }
        split = { ...split, file: outcome, position: progress.position }
        // Only the split that runs to the end reads what was added, so only it may vouch for the new version.
        if (split.end === null) progress = { ...progress, file: outcome }
      }
    }
    yield {
      batch: [],
      bad: [],
      before: progress.position,
      progress: { ...progress, status, doneBytes: splitBytes(split), unread: this.#unread },
    }
  }

  /**
   * Goes through splits that `isSmallFile` has passed. Those that can be read together come as one delivery, and the
   * others are handed back for `read`, all in their order.
   * @internal
   */
  readTogether(splits: readonly FileSplit[]): AsyncIterable<JoinedDelivery<T> | FileSplit> {
    const admit = (format: ReadFormat<T>, path: string): void => this.#checkNotMixed(format, path)
    return readSmallFiles({ setup: this.#setup, shaper: this.#shaper, scratch: this.#scratch, admit }, splits)
  }

  /** How the split ends, or the version of its file to go on with. */
  async #afterFailure(error: unknown, split: FileSplit, attempt: number): Promise<'missing' | 'changed' | FileStatus> {
    if (!isStorageError(error, 'NOT_FOUND', 'FILE_CHANGED')) throw error
    const { path, identity, sizeBytes } = split.file
    const { watch, options } = this.#setup
    const now = await (await this.#setup.fileSystemOf(path)).stat(path)
    if (split.fingerprint !== undefined) return 'changed'
    if (now === undefined) {
      if (options.onMissingFile === 'skip') return 'missing'
      throw fileGone(path)
    }
    if (split.table !== undefined) throw error
    const isUnread = split.position === undefined
    if (watch === undefined && isUnread && split.start === 0 && split.end === null && attempt < 3) return now
    if (watch === undefined) throw error
    const hasGrown = identity !== undefined && now.identity === identity && now.sizeBytes > sizeBytes
    return hasGrown && !isUnread && attempt < 3 ? now : 'changed'
  }

  async *#pieces(split: FileSplit): AsyncIterable<Piece> {
    this.#offsetBytes = split.start
    let position = split.position
    for await (const unit of this.#units(split)) {
      const format = unit.format ?? (await this.#setup.detector.formatOf(unit.content.path, unit.content.head))
      const isSplit = unit.isPlain && format.splittable
      if (!isSplit && split.start > 0) return
      if (unit.content.head.length > 0) this.#checkNotMixed(format, unit.content.path)
      if (position?.entry !== unit.entry) position = { entry: unit.entry, skip: position?.skip }
      // For a format that does not say where its records stand: where reading began, and the rows since.
      const from = { offsetBytes: (unit.isPlain && split.start + (split.doneBytes ?? 0)) || undefined, rows: 0 }
      const range = { start: split.start, end: isSplit ? (split.end ?? Infinity) : Infinity }
      for await (const result of this.#results(format, unit.content, split, { ...range, position: position?.at })) {
        await unit.verify?.()
        if (unit.isPlain) this.#offsetBytes = result.offsetBytes
        const isInferred = 'readStream' in format && format.infersTypes === true
        const originOf = (row: number): Origin => ({
          path: unit.content.path,
          ...(result.originOf?.(row) ?? { offsetBytes: from.offsetBytes, row: from.rows + row + 1 }),
          // Records that are handed on as they are may be changed, so only their taker can tell what they were.
          ...((batch !== result.batch || batch instanceof ColumnBatch) && { record: recordAt(result.batch, row) }),
        })
        const read = { batch: result.batch, originOf, place: '', sizeBytes: 0 }
        const chunk = this.#stages.reduce((done, stage) => stage(done), this.#shaper.shape(read, split, isInferred))
        const { readRows, maxEventTime } = chunk
        const batch: Batch<unknown> = chunk.batch
        const skip = position?.skip ?? 0
        const after = { at: result.position, entry: unit.entry, skip: Math.max(0, skip - batch.length) || undefined }
        yield {
          batch: skip === 0 ? batch : batch.slice(Math.min(skip, batch.length)),
          bad: [...(result.bad ?? []), ...badRecordsOf(chunk)],
          originOf: (row) => originOf(readRows?.[skip + row] ?? skip + row),
          before: position,
          after,
          maxEventTime,
        }
        from.rows += result.batch.length
        position = after
      }
    }
  }

  async *#units(split: FileSplit): AsyncIterable<Unit> {
    const { detector, options, paths } = this.#setup
    if (paths[0] === STDIN) {
      const { signal } = this.#options
      const raw = await liveContent(options.stdin ?? process.stdin, signal)
      const codec = await detector.compressionOf(raw.path, raw.head)
      return yield {
        content: codec ? await liveContent(codec.decompress(raw.open(0), raw.path), signal) : raw,
        isPlain: false,
      }
    }
    if (split.table !== undefined) return yield* this.#tableUnit(split.file.path, split.table)
    const unpack = async (content: Content, onBytes: (offset: number) => void): Promise<Content> => {
      const codec = await detector.compressionOf(content.path, content.head)
      return codec ? decompressed(content, codec, onBytes) : content
    }
    const input = await openChecked(await this.#setup.fileSystemOf(split.file.path), split.file, split.growing)
    try {
      const raw = await fileContent(input, split.file.version)
      const verify = async (): Promise<void> => {
        if ((await fingerprintOf(input)) === split.fingerprint) return
        const problem = 'the file was truncated while it was being read'
        throw new StorageError({ code: 'FILE_CHANGED', path: input.path, problem, remedy: 'Run again' })
      }
      if (!detector.isArchive(raw.head)) {
        const content = await unpack(raw, (offset) => {
          this.#offsetBytes = offset
        })
        return yield { content, isPlain: content === raw, verify: split.fingerprint === undefined ? undefined : verify }
      }
      const entries = await openArchive(raw.file!)
      for (const [entry, { name, open }] of entries.entries()) {
        if (name === '[Content_Types].xml') {
          throw new MalformedFileError({
            path: raw.path,
            problem: 'this is an Office document',
            remedy: 'Save it as CSV',
          })
        }
        const isHidden = !options.includeHidden && name.split('/').some((part) => part !== '.' && isHiddenName(part))
        if (isHidden && !FINDER_ENTRY.test(name)) this.#unread ??= `its entry ${excerpt(name)} has a hidden name`
        if (isHidden || entry < (split.position?.entry ?? 0)) continue
        this.#offsetBytes = (input.sizeBytes * entry) / entries.length
        const content = await streamedContent(`${raw.path}/${name}`, raw.version, () => open.call(entries[entry]))
        yield { content: await unpack(content, () => {}), entry, isPlain: false }
      }
    } finally {
      await input.close()
    }
  }

  async *#tableUnit(path: string, read: TableRead): AsyncIterable<Unit> {
    this.#openTableFile ??= (await import('../table/table-content.js')).tableFileOpener(this.#setup.fileSystemOf)
    const { input, format } = await this.#openTableFile(path, read)
    try {
      yield {
        content: { path, version: '', head: NO_BYTES, file: input, open: (offset) => input.stream(offset, Infinity) },
        format,
        isPlain: true,
      }
    } finally {
      await input.close()
    }
  }

  /** With `keepTypes`, a batch that changed a type is read again with the type fixed, which singles out the bad rows. */
  async *#results(
    format: ReadFormat<T>,
    content: Content,
    split: FileSplit,
    range: Pick<ReadRequest, 'start' | 'end' | 'position'>,
  ): AsyncIterable<ReadResult<T>> {
    const onDetected = (guesses: Readonly<Record<string, string>>): void => {
      if ('warning about the title' in guesses)
        this.#unread ??= 'lines at its top were taken for a title (see --skip-lines)'
      this.#options.onDetected?.(content.path, guesses)
    }
    const base = { ...range, growing: split.growing, live: this.#setup.paths[0] === STDIN, onDetected }
    onDetected({ format: format.name })
    if ('readFile' in format)
      return yield* format.readFile(await randomAccess(content), { ...base, ...this.#shaper.hints(split) })
    const fixed: Field[] = []
    for (let { position } = range, isDone = false; !isDone; ) {
      const hints = this.#shaper.hints(split)
      const declared = fixed.length === 0 ? hints.declared : { fields: [...(hints.declared?.fields ?? []), ...fixed] }
      isDone = true
      for await (const result of format.readStream(content, { ...base, ...hints, declared, position })) {
        const mayConflict = this.#options.keepTypes && format.infersTypes && result.batch instanceof ColumnBatch
        const conflicts = mayConflict
          ? this.#shaper.conflictsWith(result.batch.schema).filter(({ name }) => !findField(declared, name))
          : []
        isDone = conflicts.length === 0
        fixed.push(...conflicts)
        if (!isDone) break
        position = result.position
        yield result
      }
    }
  }

  /** A README among the data would otherwise become a column of its own. */
  #checkNotMixed(format: ReadFormat<T>, path: string): void {
    const isLines = format.name === 'text'
    this.#firstFormat ??= { isLines, path }
    if (this.#firstFormat.isLines === isLines) return
    throw new MalformedFileError({
      path: isLines ? path : this.#firstFormat.path,
      problem: 'this looks like plain text, while other files hold tables',
      remedy: 'Leave it out with a glob, or name the format of all files with --from (format)',
    })
  }
}
