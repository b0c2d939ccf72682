import { baseName, parentOf } from '../../../base/paths.js'
import type { FileStatus } from '../../../contracts/file-system.js'
import { type Discovery, isEmptyFolder } from '../discovery.js'
import { type FileNote, type FollowMark, writeNote } from '../file-note.js'
import type { KnownFiles } from '../known-files.js'
import type { SourceSetup } from '../setup.js'
import type { ActiveFile } from '../split-book.js'
import type { Kinship, LogContent } from './log-content.js'
import { isBackup, isPacked, logNameOf, mayComeFrom, unpackedPath } from './log-names.js'
import type { LogSurvey } from './log-survey.js'

// One listing can miss a file that is being renamed.
const MISSES_BEFORE_REPORTING = 2
// A log with a dated name that has not changed for this long is taken for complete when it goes.
const AT_REST_MS = 10 * 60_000

/** A followed file that is no longer at its path. It may turn up under another name, with lines still unread. */
export type DisplacedFile = {
  readonly path: string
  readonly mark: FollowMark
  readonly wasTruncated: boolean
  /** @internal The version that was read to its very end, if no more lines are expected. */
  readonly completeVersion?: string | undefined
  /** @internal The polls that have not found it. */
  readonly misses?: number | undefined
}

/** What the polls of one source share. */
export interface FollowContext<T> {
  readonly setup: SourceSetup<T>
  readonly known: KnownFiles
  readonly discovery: Discovery<T>
  readonly content: LogContent<T>
  readonly displaced: Set<DisplacedFile>
  /** The files that this process has seen at rest. */
  readonly atRest: Set<string>
  /** The live logs whose older files this process has told apart from those to come. */
  readonly begun: Set<string>
  add(file: ActiveFile): void
  onLost(message: string): void
  warn(message: string): void
}

type Verdict = 'found' | 'undecided' | 'absent'

/**
 * One look at all followed files, while none is being read. Each step leaves every file in exactly one place: known,
 * displaced or handed on. A checkpoint may be taken between any two.
 */
export class FollowPoll<T> {
  readonly #context: FollowContext<T>
  readonly #survey: LogSurvey
  /** The marks of the files that are at their paths, as of this poll. */
  readonly #marks = new Map<string, FollowMark>()
  readonly #takenIdentities = new Set<string | undefined>()
  /** The logs with a displaced file that any new one of theirs may yet turn out to be. */
  readonly #undecidedLogs = new Set<string>()
  /** For each file that still has content from an earlier poll, when that was written. It has not been rotated since. */
  readonly #intactSinceMs = new Map<string, number>()

  constructor(context: FollowContext<T>, survey: LogSurvey) {
    this.#context = context
    this.#survey = survey
  }

  /** `watchedSinceMs`: the time of the source's first poll, or `Infinity` if this is it. */
  async run(notes: ReadonlyMap<string, FileNote>, watchedSinceMs: number): Promise<void> {
    const historyEnds = this.#historyEnds(notes)
    for (const [path, { version, mark, modifiedMs }] of notes) {
      if (mark !== undefined) await this.#revisit(path, version, mark)
      if (mark?.sizeBytes && version !== '' && this.#marks.has(path)) this.#intactSinceMs.set(path, modifiedMs)
    }
    this.#moveUnfollowed(notes)
    // A short mark matches many files, so the longer ones choose first, and a renamed file before a copy.
    const displaced = [...this.#context.displaced].sort((a, b) => b.mark.sizeBytes - a.mark.sizeBytes)
    const moved: DisplacedFile[] = []
    for (const origin of displaced) {
      const renamed = this.#survey.withIdentity(origin.mark.identity)
      if ((await this.#claim(origin, renamed, ['continues'])) !== 'found') moved.push(origin)
    }
    for (const origin of moved) await this.#search(origin)
    for (const [log, files] of this.#survey.logs)
      await this.#takeNew(log, files, historyEnds.get(log) ?? watchedSinceMs)
  }

  /** A name such as worker.1.log that the source includes is taken for a live log's, until its content shows otherwise. */
  #isRotated(path: string): boolean {
    const descent = this.#survey.families.descentOf(path)
    return isPacked(path) || descent === 'certain' || (descent === 'possible' && !this.#survey.listed.has(path))
  }

  /** Whether a file outside the source is only named like a rotation: a backup, or written while its log stayed whole. */
  #isStranger({ path, modifiedMs }: FileStatus, log: string): boolean {
    if (this.#survey.listed.has(path) || this.#survey.families.descentOf(path) !== 'possible') return false
    return isBackup(path) || (!isPacked(path) && modifiedMs > (this.#intactSinceMs.get(log) ?? Infinity))
  }

  /** For each log, the time up to which its files outside the source are from before it was followed. */
  #historyEnds(notes: ReadonlyMap<string, FileNote>): Map<string, number> {
    const ends = new Map(Array.from(this.#context.begun, (log) => [log, -Infinity]))
    const displaced = Array.from(
      this.#context.displaced,
      ({ path, mark }) => [path, { mark, modifiedMs: Infinity }] as const,
    )
    for (const [path, { mark, modifiedMs }] of [...notes, ...displaced]) {
      if (mark === undefined) continue
      const log = this.#survey.families.logOf(path)
      // Version 1 of the state did not note those files, and its marks have no line checksums.
      const endMs = mark.lineChecksums === undefined ? modifiedMs : -Infinity
      ends.set(log, Math.max(endMs, ends.get(log) ?? -Infinity))
    }
    return ends
  }

  /** Reads on in a file that has grown, or notes that it is displaced. */
  async #revisit(path: string, version: string, mark: FollowMark): Promise<void> {
    const { setup, known, content, displaced, atRest, discovery } = this.#context
    const file = this.#survey.at(path)
    const isSameFile = file !== undefined && (file.identity ?? null) === mark.identity
    const kinship = !isSameFile ? 'other' : file.version === version ? 'continues' : await content.compare(file, mark)
    const wasAtRest = atRest.delete(path)
    if (file === undefined || kinship === 'other' || kinship === 'prefix') {
      const completeVersion = version !== '' && (mark.isFinished || wasAtRest) ? version : undefined
      displaced.add({ path, mark, wasTruncated: isSameFile, completeVersion })
      known.set(path, null)
      return
    }
    this.#take(file, mark)
    if (kinship === undefined) return
    const isUnchanged = file.version === version && !(mark.isIgnored && this.#survey.listed.has(path))
    if (isUnchanged && logNameOf(path) !== baseName(path) && file.modifiedMs < setup.clock.now() - AT_REST_MS)
      atRest.add(path)
    if (isUnchanged && mark.isFinished) return
    const isComplete = this.#isRotated(path) && discovery.settledSince(file) !== undefined
    if (isComplete || (!isUnchanged && !mark.isPacked)) await this.#read(file, mark, isComplete)
  }

  /** Files that were read whole, without a mark, are recognized under a new name by their version. */
  #moveUnfollowed(notes: ReadonlyMap<string, FileNote>): void {
    const { known, discovery } = this.#context
    const survey = this.#survey
    const isStale = ([path, { version, mark }]: [string, FileNote]): boolean =>
      mark === undefined && survey.families.isRelated(path) && survey.at(path)?.version !== version
    const stale = [...notes].filter(isStale)
    const vacated = new Set(stale.map(([path]) => path))
    const moves = stale.map(([path, note]) => {
      const isIt = (file: FileStatus): boolean =>
        file.version === note.version && (vacated.has(file.path) || this.#isFree(file))
      return [path, survey.familyOf(path).find(isIt)] as const
    })
    for (const [path, file] of moves) {
      if (file !== undefined || this.#isRotated(path)) known.set(path, null)
      else if (survey.listed.has(path)) discovery.reportChange(path)
    }
    for (const [, file] of moves) if (file !== undefined) known.set(file.path, writeNote(file))
  }

  /** Looks for a displaced file that is no longer the same file: a copy, compressed or not. */
  async #search(origin: DisplacedFile): Promise<void> {
    const { path, mark, wasTruncated } = origin
    const survey = this.#survey
    const isCopied = wasTruncated || mark.identity === null
    const rotated = survey.familyOf(path).filter((file) => file.path !== survey.families.logOf(path))
    const listed = Array.from(survey.listed.values(), ({ file }) => file)
    const elsewhere = isCopied ? [...survey.namesakesOf(path), ...listed] : listed.filter((file) => isPacked(file.path))
    const searches: [readonly FileStatus[], Kinship[]][] = [
      [[...rotated, ...(mark.sizeBytes > 0 ? elsewhere : [])].filter((file) => file.path !== path), ['continues']],
      // A remount gives the same file another identity, and so does a tool that replaces it with a longer copy.
      [mark.sizeBytes > 0 ? survey.familyOf(path).filter((file) => file.path === path) : [], ['continues']],
      // Lines that came between a copy and the truncation are not in the copy, but may have been read.
      [isCopied ? rotated : [], ['prefix']],
    ]
    for (const [candidates, kinships] of searches) {
      const verdict = await this.#claim(origin, candidates, kinships)
      if (verdict === 'undecided') this.#undecidedLogs.add(survey.families.logOf(path))
      if (verdict !== 'absent') return
    }
    await this.#miss(origin)
  }

  /** Goes on in the first candidate that holds the displaced file. Uncompressed ones come first, since they are whole. */
  async #claim(origin: DisplacedFile, candidates: readonly FileStatus[], wanted: readonly Kinship[]): Promise<Verdict> {
    const { content, discovery, displaced, known } = this.#context
    const { mark, completeVersion } = origin
    let verdict: Verdict = 'absent'
    for (const file of candidates.toSorted((a, b) => Number(isPacked(a.path)) - Number(isPacked(b.path)))) {
      const kinship = this.#isFree(file) ? await content.compare(file, mark) : 'other'
      if (kinship === undefined) verdict = 'undecided'
      if (!wanted.includes(kinship)) continue
      this.#take(file, mark)
      const isLive = file.path === origin.path && !this.#isRotated(file.path)
      if (mark.isFinished && file.version === completeVersion) {
        known.set(file.path, writeNote(file, { ...mark, identity: file.identity ?? null }))
        displaced.delete(origin)
      } else if (isLive || discovery.settledSince(file) !== undefined) await this.#read(file, mark, !isLive, origin)
      return 'found'
    }
    return verdict
  }

  async #miss(origin: DisplacedFile): Promise<void> {
    const { setup, known, displaced, onLost } = this.#context
    const { path, mark, completeVersion, misses = 0 } = origin
    const isAway =
      this.#survey.at(path) === undefined && (await isEmptyFolder(await setup.fileSystemOf(path), parentOf(path)))
    displaced.delete(origin)
    if (!isAway && setup.watch !== undefined && misses + 1 < MISSES_BEFORE_REPORTING) {
      displaced.add({ ...origin, misses: misses + 1 })
      return
    }
    // Its disk may come back. If the file is really gone, it is forgotten like any other.
    if (isAway) known.set(path, writeNote({ version: '', modifiedMs: 0 }, { ...mark, isReported: true }))
    if (completeVersion !== undefined || mark.isIgnored || mark.isReported) return
    onLost(
      `${path} was ${origin.wasTruncated ? 'truncated' : 'moved or deleted'}, and cannot be found again. Any lines that it got after byte ${mark.sizeBytes} are not copied. Keep rotated files beside the log, or in the source.`,
    )
  }

  /** Starts on the new files of one log. Rotated ones come first, so that the oldest lines tend to. */
  async #takeNew(log: string, files: readonly FileStatus[], historyEndMs: number): Promise<void> {
    const { discovery, begun } = this.#context
    const { families, listed } = this.#survey
    // The live log may have been rotated since it was listed.
    const isHistory = ({ path, identity, modifiedMs }: FileStatus): boolean =>
      !listed.has(path) &&
      modifiedMs <= historyEndMs &&
      (identity === undefined || identity !== listed.get(log)?.file.identity)
    for (const file of files.toSorted((a, b) => a.modifiedMs - b.modifiedMs)) {
      if (!this.#isFree(file)) continue
      const descent = families.descentOf(file.path)
      if (!listed.has(file.path) && descent === 'none') continue
      const isRotated = this.#isRotated(file.path)
      const mayBeRotated = isRotated || descent !== 'none'
      if (mayBeRotated && (this.#undecidedLogs.has(log) || (await this.#mayBeCopy(file, files))))
        discovery.handedOn(file.path)
      else if (isHistory(file)) await this.#ignore(file)
      else if (this.#isStranger(file, log)) await this.#passOver(file, log)
      // A live log never settles. Still it waits once, in case it is a copy whose original is about to be truncated.
      else if (discovery.settledSince(isRotated ? file : { ...file, version: '' }) !== undefined)
        await this.#read(file, undefined, isRotated)
    }
    if (listed.has(log)) begun.add(log)
  }

  /**
   * Whether a rotated file may be a copy, or a compressed one, of a file that is still there. It then waits, however long
   * that takes, to be found as that file once the original is truncated or deleted.
   */
  async #mayBeCopy(copy: FileStatus, family: readonly FileStatus[]): Promise<boolean> {
    const { setup, content } = this.#context
    const { families } = this.#survey
    const fileSystem = await setup.fileSystemOf(copy.path)
    for (const { path } of family.filter((file) => file !== copy)) {
      if (path === unpackedPath(copy.path)) return true
      const mayBeOriginal =
        !isPacked(path) && (isPacked(copy.path) ? families.descentOf(path) !== 'none' : mayComeFrom(copy.path, path))
      const [now, mark] = [await fileSystem.stat(path), this.#marks.get(path)]
      if (now === undefined || (mayBeOriginal && (await content.isCopyOf(copy, now)) !== false)) return true
      // Checked last, because a rotation since the listing may have made this file from any other.
      if (mark !== undefined && (await content.compare(now, mark)) !== 'continues') return true
    }
    return false
  }

  async #passOver(file: FileStatus, log: string): Promise<void> {
    if (file.sizeBytes > 0)
      this.#context.warn(`${file.path} is not read. If it is a rotation of ${log}, add it to the source.`)
    await this.#ignore(file)
  }

  /** A file from before the log was followed is not read. It still gets a mark, to be recognized when it is rotated. */
  async #ignore(file: FileStatus, origin?: DisplacedFile): Promise<void> {
    const { content, known, displaced, discovery } = this.#context
    const mark = await content.markOf(file)
    if (mark === undefined) return
    discovery.handedOn(file.path)
    if (file.sizeBytes > 0) known.set(file.path, writeNote(file, { ...mark, isIgnored: true, isFinished: true }))
    if (origin !== undefined) displaced.delete(origin)
  }

  /** `isComplete`: no more is expected, so a last line without its line break counts too. */
  async #read(
    file: FileStatus,
    from: FollowMark | undefined,
    isComplete: boolean,
    origin?: DisplacedFile,
  ): Promise<void> {
    // It may have seemed to lie outside the source only because it came just after the listing.
    if (from?.isIgnored && !this.#survey.listed.has(file.path)) return this.#ignore(file, origin)
    const { content, displaced, add } = this.#context
    const now = await content.markOf(file)
    // Compared again, since a mark of other content would vouch for a position in the old.
    if (now === undefined || (from && !isComplete && (await content.compare(file, from)) !== 'continues')) return
    const position = from?.position ?? null
    const mark = { ...now, position, isFinished: isComplete || undefined }
    const doneBytes = from && position && !now.isPacked ? Math.min(from.sizeBytes, file.sizeBytes) : undefined
    const split = { start: 0, end: null, hosts: [], growing: !isComplete, fingerprint: mark.fingerprint, doneBytes }
    this.#take(file, mark)
    if (origin !== undefined) displaced.delete(origin)
    add({ ...this.#survey.entryOf(file), mark, splits: [{ ...split, position: position ?? undefined }] })
  }

  #take({ path, identity }: FileStatus, mark: FollowMark): void {
    this.#marks.set(path, mark)
    if (identity !== undefined) this.#takenIdentities.add(identity)
  }

  #isFree({ path, identity }: FileStatus): boolean {
    return this.#context.known.get(path) === undefined && !this.#marks.has(path) && !this.#takenIdentities.has(identity)
  }
}
