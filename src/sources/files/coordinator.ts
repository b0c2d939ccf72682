import { SerialQueue } from '../../base/concurrency.js'
import { excerpt, StorageError, UsageError } from '../../base/errors.js'
import { parentOf, relativeTo } from '../../base/paths.js'
import { randomId } from '../../base/random.js'
import { suggest } from '../../base/usage.js'
import type { FileStatus } from '../../contracts/file-system.js'
import { itemsOf, pagesOf } from '../../io/pages.js'
import { mergeSchemas } from '../../records/merge.js'
import { findField, type Schema } from '../../records/schema.js'
import { namedColumns } from '../../stages/selection.js'
import { checkSeal, type Sealed, seal } from '../../state/seal.js'
import type { ReadLayout } from '../../tables/table.js'
import { localityAwareAssigner, type ReaderInfo } from './assigners.js'
import { Discovery } from './discovery.js'
import { Disposer, type ReadFile } from './disposal.js'
import { type DisposalContext, DisposalQueue } from './disposal-queue.js'
import { coversWhole, type EnumeratedFile } from './enumerators.js'
import { writeNote } from './file-note.js'
import type { DisplacedFile } from './follow/follow-poll.js'
import { Follower } from './follow/follower.js'
import { KnownFiles, type KnownSegment } from './known-files.js'
import type { ListedFile } from './listing.js'
import { warnOfUnknownSourceOptions } from './options.js'
import { type SourceSetup, STDIN } from './setup.js'
import { type FileSplit, fileGone, type SplitProgress } from './split.js'
import { type ActiveFile, type EndedFile, SplitBook } from './split-book.js'
import { STDIN_FILE } from './stdin.js'
import { TableFeed } from './table-feed.js'
import { TableGuard } from './table-guard.js'
import { packLayouts, type TablePosition, unpackLayouts } from './table-position.js'
import { type WatermarkState, WatermarkTracker } from './watermark.js'

/** A source's part of a checkpoint: plain data, to be stored as it is. Do not rely on its members. */
export type SourceState = Sealed<{
  readonly known: readonly KnownSegment[]
  readonly active: readonly ActiveFile[]
  readonly toDispose: readonly ReadFile[]
  readonly archiveRunIds: readonly string[]
  readonly displaced: readonly DisplacedFile[]
  /** @internal */
  readonly firstPollMs?: number
  /** @internal */
  readonly tables?: readonly TablePosition[]
  /** @internal */
  readonly layouts?: readonly ReadLayout[]
  readonly schema: Schema | null
  readonly columns: readonly string[]
  readonly watermark: WatermarkState | null
}>

export interface CoordinatorOptions {
  readonly restore?: SourceState | undefined
  /** How many readers will ask for splits. Default: 1. */
  readonly readers?: number | undefined
  /** True for a file or folder that must never be read, such as the job's own output. */
  readonly exclude?: ((path: string, kind: FileStatus['kind']) => boolean) | undefined
  readonly onWarning?: ((message: string) => void) | undefined
  readonly random?: (() => number) | undefined
  /** @internal */
  readonly findInUse?: DisposalContext['findInUse']
}

/** What a reader has done since its last report. */
export type ReaderReport = {
  readonly splits: readonly SplitProgress[]
  readonly schema?: Schema | undefined
  readonly columns?: readonly string[] | undefined
}

export type SourceMetrics = {
  /** Found, and not yet read to their end. */
  readonly backlogFiles: number
  readonly filesRead: number
  readonly filesMissing: number
  /** By `afterRead`. Those that it has left in place, each with a warning, are kept. */
  readonly filesDeleted?: number
  readonly filesArchived?: number
  readonly filesKept?: number
  readonly knownFiles: number
  /** Of the files found since the start, as they are stored. */
  readonly totalBytes: number
  readonly bytesRead: number
  readonly isListed: boolean
}

// A release that knows only version 1 would read the rotated files again that a follower's marks pass over, and a
// table's files without their deletes.
const FOLLOWING_VERSION = 2
const TABLE_VERSION = 3
const FILES_PER_STEP = 1000
// The listing runs only this far ahead, because waiting splits are part of every checkpoint.
const MAX_WAITING_SPLITS = 10_000

/** Finds the splits of a source, hands them to any number of readers, and holds the source's whole state. */
export class SplitCoordinator<T = unknown> {
  /** The types of all columns that readers have reported. */
  schema: Schema | undefined
  readonly #setup: SourceSetup<T>
  readonly #known: KnownFiles
  readonly #book: SplitBook
  readonly #discovery: Discovery<T>
  readonly #tables: TableGuard<T>
  readonly #feed: TableFeed<T>
  readonly #wantedSplits: number
  readonly #follower: Follower<T>
  readonly #toDispose: DisposalQueue<T>
  readonly #watermarks: WatermarkTracker | undefined
  readonly #warn: (message: string) => void
  readonly #columns: Set<string>
  readonly #listings = new SerialQueue()
  readonly #counts = { filesRead: 0, filesMissing: 0 }
  #listing: AsyncIterator<readonly EnumeratedFile[]> | undefined
  #nextPollMs = -Infinity

  /** @internal */
  constructor(
    setup: SourceSetup<T>,
    { restore, readers = 1, exclude, onWarning, random, findInUse }: CoordinatorOptions,
  ) {
    if (restore !== undefined) checkSeal('the state of the source', restore, TABLE_VERSION)
    const { options, watch, eventTime, clock } = setup
    this.schema = restore?.schema ?? undefined
    this.#setup = setup
    this.#warn = onWarning ?? ((message) => process.emitWarning(message))
    warnOfUnknownSourceOptions(options, this.#warn)
    this.#known = new KnownFiles(restore?.known)
    this.#book = new SplitBook((options.assigner ?? localityAwareAssigner)())
    this.#columns = new Set(restore?.columns)
    const follows = setup.onChange === 'follow'
    const mayBeGone = restore !== undefined && (restore.active.length > 0 || setup.disposes || follows)
    this.#tables = new TableGuard(setup, this.#warn)
    this.#feed = new TableFeed(setup, restore?.tables)
    this.#wantedSplits = readers === 1 ? 1 : readers * 8
    this.#discovery = new Discovery(setup, this.#known, {
      observer: this.#tables,
      wantedSplits: this.#wantedSplits,
      isExcluded: exclude ?? (() => false),
      isBusy: (path) => this.#book.has(path) || this.#toDispose.has(path),
      pathsMustExist: watch === undefined && !mayBeGone,
      warn: this.#warn,
    })
    this.#follower = new Follower(
      {
        setup,
        known: this.#known,
        discovery: this.#discovery,
        add: (file) => this.#add(file, this.#discovery.generation),
        onLost: (message) => this.#countMissing(message),
        warn: this.#warn,
      },
      restore,
    )
    const disposer = new Disposer(
      setup,
      restore?.archiveRunIds ?? [],
      setup.archive === undefined ? '' : randomId(random),
    )
    this.#toDispose = new DisposalQueue(setup, disposer, restore?.toDispose ?? [], {
      known: this.#known,
      findInUse,
      warn: this.#warn,
    })
    this.#watermarks = eventTime && new WatermarkTracker(eventTime, clock.now(), restore?.watermark ?? undefined)
    for (const file of unpackLayouts(restore?.active ?? [], restore?.layouts)) {
      if (file.mark !== undefined && follows) this.#follower.takeBack(file)
      else this.#book.add(file, 0)
    }
    if (setup.paths[0] === STDIN) {
      this.#book.add({ file: STDIN_FILE, root: '', splits: [{ start: 0, end: null, hosts: [] }] }, 0)
      this.#nextPollMs = Infinity
    }
  }

  get metrics(): SourceMetrics {
    const { fileCount, totalBytes, doneBytes } = this.#book
    const backlogFiles = fileCount + this.#discovery.settlingCount
    const isListed = !this.#isListing && this.#nextPollMs > -Infinity
    const { filesRead, filesMissing } = this.#counts
    return {
      filesRead,
      filesMissing,
      ...this.#toDispose.counts,
      backlogFiles,
      knownFiles: this.#known.size,
      totalBytes,
      bytesRead: doneBytes,
      isListed,
    }
  }

  /** No record with an earlier event time is expected. `-Infinity` until there is one. */
  get watermark(): number {
    if (this.#watermarks === undefined) return -Infinity
    const discovery = this.#discovery
    const isStdin = this.#setup.paths[0] === STDIN
    const unlisted = this.metrics.isListed ? Infinity : discovery.generation
    const oldestUnread = isStdin
      ? Infinity
      : Math.min(this.#book.oldestGeneration, discovery.oldestGeneration, unlisted)
    return this.#watermarks.advance(oldestUnread, this.#setup.clock.now())
  }

  /** Undefined if there is none: for good in a bounded source, and otherwise until the next poll. */
  async nextSplit(reader: ReaderInfo): Promise<FileSplit | undefined> {
    const isAllListed = !this.#isListing && this.#nextPollMs === Infinity
    if (this.#listings.isIdle && (isAllListed || this.#book.waitingCount >= MAX_WAITING_SPLITS))
      return this.#book.assign(reader)
    return this.#listings.run(async () => {
      await this.#discover()
      return this.#book.assign(reader)
    })
  }

  /** Lists ahead without handing anything out, so that `metrics` knows the backlog. */
  discover(): Promise<void> {
    return this.#listings.run(() => this.#discover())
  }

  /** Report only what your next checkpoint covers downstream: a snapshot holds everything reported. */
  report({ splits, schema, columns = [] }: ReaderReport): void {
    if (schema !== undefined) this.schema = this.schema ? mergeSchemas(this.schema, schema, 'string') : schema
    for (const name of columns) this.#columns.add(name)
    for (const progress of splits) {
      if (this.#setup.paths[0] === STDIN) this.#watermarks?.note(0, progress.maxEventTime, this.#setup.clock.now())
      const ended = this.#book.update(progress)
      if (ended !== undefined && ended.file.path !== STDIN_FILE.path) this.#end(ended)
    }
  }

  /** The reader's splits are handed out again, from the positions last reported. */
  readerFailed(readerId: string): void {
    this.#book.takeBack(readerId)
  }

  snapshot(checkpointId = 0): SourceState {
    const { positions } = this.#feed
    const content = {
      known: this.#known.snapshot(),
      ...packLayouts(this.#setup.paths[0] === STDIN ? [] : this.#book.snapshot()),
      ...(positions.length > 0 && { tables: positions }),
      toDispose: this.#toDispose.snapshot(checkpointId),
      archiveRunIds: this.#toDispose.archiveRunIds,
      ...this.#follower.snapshot(),
      schema: this.schema ?? null,
      columns: [...this.#columns],
      watermark: this.#watermarks?.snapshot() ?? null,
    }
    if (positions.length > 0) return seal(content, TABLE_VERSION)
    return seal(content, this.#setup.onChange === 'follow' ? FOLLOWING_VERSION : undefined)
  }

  /** Deletes or archives the files that this checkpoint has read, as far as they were finished before that time. */
  commit(checkpointId: number, publishedBeforeMs = Infinity): Promise<void> {
    return this.#toDispose.commit(checkpointId, publishedBeforeMs)
  }

  /** Throws if an option names a column that no file has had so far. */
  checkColumns(): void {
    const { selection, declared } = this.#setup
    const named = namedColumns(selection)
    const unknown = named.find((name) => !this.#columns.has(name) && findField(declared, name) === undefined)
    if (unknown === undefined || (this.schema === undefined && this.#columns.size === 0)) return
    const others = [...this.#columns].filter((name) => !named.includes(name))
    const remedy =
      others.length === 0 ? 'Check its spelling; `millrace schema` lists the columns' : suggest(unknown, others)
    throw new UsageError({ problem: `the input has no column ${excerpt(unknown)}`, remedy })
  }

  async #discover(): Promise<void> {
    const { watch, clock } = this.#setup
    const isDue = clock.now() >= this.#nextPollMs && (watch === undefined || this.#book.waitingCount === 0)
    if (!this.#isListing && isDue && !(await this.#startTable())) this.#startListing()
    if (this.#book.waitingCount < MAX_WAITING_SPLITS)
      await (this.#feed.isListing ? this.#listTable() : this.#listSome())
  }

  get #isListing(): boolean {
    return this.#listing !== undefined || this.#feed.isListing
  }

  #startTable(): Promise<boolean> {
    const [root] = this.#setup.paths
    const hasKnownFiles = (): boolean =>
      this.#book.fileCount > 0 || [...this.#known.entries()].some(([path]) => relativeTo(root!, path))
    return this.#feed.start(this.#tables, { wantedSplits: this.#wantedSplits, hasKnownFiles, warn: this.#warn })
  }

  async #listTable(): Promise<void> {
    const [discovery, book] = [this.#discovery, this.#book]
    do
      await this.#feed.advance(({ files, columns }) => {
        for (const name of columns) this.#columns.add(name)
        // A file comes twice only with `reread`, when a restore has added it again.
        for (const file of files) if (!book.has(file.file.path)) book.add(file, discovery.generation)
      })
    while (this.#feed.isListing && book.waitingCount < FILES_PER_STEP)
    if (this.#feed.isListing) return
    discovery.generation++
    this.#nextPollMs = this.#setup.clock.now() + (this.#setup.watch?.pollMs ?? Infinity)
  }

  #startListing(): void {
    const discovery = this.#discovery
    const { onChange } = this.#setup
    if (onChange === 'follow' && this.#book.fileCount > 0 && this.#setup.watch !== undefined) return
    const [follower, tables, book] = [this.#follower, this.#tables, this.#book]
    const isReady = ({ file }: ListedFile): boolean =>
      discovery.isWanted(file) && discovery.settledSince(file) !== undefined
    async function* readyFiles(): AsyncIterable<readonly ListedFile[]> {
      const followed: ListedFile[] = []
      for await (const page of discovery.list()) {
        if (onChange !== 'follow') yield page.filter(isReady)
        else
          for (const listed of page) {
            if (book.has(listed.file.path)) continue
            if (await follower.mayFollow(listed.file.path)) followed.push(listed)
            else if (isReady(listed)) yield [listed]
          }
      }
      if (onChange === 'follow') yield (await follower.poll(await tables.admit(followed, true))).filter(isReady)
    }
    this.#listing = pagesOf(discovery.enumerate(() => itemsOf(readyFiles())))[Symbol.asyncIterator]()
  }

  async #listSome(): Promise<void> {
    const listing = this.#listing
    if (listing === undefined) return
    const found: EnumeratedFile[] = []
    let isDone = false
    while (!isDone && found.length < FILES_PER_STEP) {
      const next = await listing.next()
      if (next.done) isDone = true
      else for (const enumerated of next.value) if (this.#discovery.isWanted(enumerated.file)) found.push(enumerated)
    }
    const admitted = await this.#tables.admit(found, isDone)
    // A file that Spark never commits must not count as settling, where it would hold the watermark back.
    if (admitted.length < found.length) {
      const wanted = new Set(admitted)
      for (const each of found) if (!wanted.has(each)) this.#discovery.handedOn(each.file.path)
    }
    for (const enumerated of admitted) this.#addIfWanted(enumerated)
    if (!isDone) return
    for (const path of await this.#tables.endListing((path) => this.#known.get(path) !== undefined)) {
      if (this.#setup.options.onMissingFile !== 'skip') throw fileGone(path)
      this.#countMissing(`${path} is in Spark's streaming log, but is gone and is skipped.`)
    }
    await this.#discovery.endListing()
    this.#listing = undefined
    this.#nextPollMs = this.#setup.clock.now() + (this.#setup.watch?.pollMs ?? Infinity)
  }

  #addIfWanted({ file, root = parentOf(file.path), ranges = [{ start: 0 }] }: EnumeratedFile): void {
    const generation = this.#discovery.isWanted(file) ? this.#discovery.settledSince(file) : undefined
    if (generation === undefined || ranges.length === 0) return
    const splits = ranges.map(({ start, end = Infinity, hosts = [] }) => ({
      start,
      end: end >= file.sizeBytes ? null : end,
      hosts,
    }))
    const unread =
      !this.#setup.disposes || coversWhole(ranges, file) ? undefined : 'the enumerator left out some of its bytes'
    this.#add({ file, root, splits, unread }, generation)
  }

  #countMissing(message: string): void {
    this.#counts.filesMissing++
    this.#warn(message)
  }

  #add(file: ActiveFile, generation: number): void {
    this.#discovery.handedOn(file.file.path)
    this.#book.add(file, generation)
  }

  #end({ file, root, mark, table, outcome, last, isStarted, generation, maxEventTime, unread }: EndedFile): void {
    const { clock, options } = this.#setup
    this.#watermarks?.note(generation, maxEventTime, clock.now())
    if (mark !== undefined) {
      // An empty version makes the next poll look at it again.
      this.#known.set(
        file.path,
        writeNote(outcome === 'done' ? file : { ...file, version: '' }, { ...mark, position: last.position ?? null }),
      )
    } else if (outcome === 'missing') {
      this.#countMissing(`${file.path} was deleted before all of it was read, and is skipped.`)
      if (isStarted && table === undefined) this.#known.set(file.path, writeNote(file))
    } else if (outcome === 'done') {
      // A table's position tells which of its files are read.
      if (table === undefined) this.#known.set(file.path, writeNote(file))
    } else if (isStarted) {
      if ((options.onChange ?? 'fail') === 'fail') {
        const problem = 'the file changed when only a part of it had been read'
        const remedy = 'Read it again from its start with onChange (--on-change) reread, or leave the rest with ignore'
        throw new StorageError({ code: 'FILE_CHANGED', path: file.path, problem, remedy })
      }
      // No version of it has been read whole.
      this.#known.set(file.path, writeNote({ ...file, version: '' }))
    }
    if (outcome !== 'done') return
    this.#counts.filesRead++
    this.#toDispose.add(file, root, unread)
  }
}

/** `later`, remembering the files of `earlier` as well. */
export function withKnownFilesOf(earlier: SourceState, later: SourceState): SourceState {
  const { version, checksum: _checksum, ...content } = later
  return seal({ ...content, known: new KnownFiles([...earlier.known, ...later.known]).snapshot() }, version)
}
