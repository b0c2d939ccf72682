import { type FileNote, readNote, writeNote } from '../file-note.js'
import type { ListedFile } from '../listing.js'
import type { ActiveFile } from '../split-book.js'
import { type DisplacedFile, type FollowContext, FollowPoll } from './follow-poll.js'
import { LogContent } from './log-content.js'
import { isPacked } from './log-names.js'
import { LogSurvey } from './log-survey.js'

export type FollowerState = {
  readonly displaced: readonly DisplacedFile[]
  /** Files that were rotated out of the source before this time are not read. */
  readonly firstPollMs?: number
}

/** Finds what has been added to followed files, and keeps track of them across rotation. */
export class Follower<T> {
  readonly #context: FollowContext<T>
  #firstPollMs: number

  constructor(
    context: Pick<FollowContext<T>, 'setup' | 'known' | 'discovery' | 'add' | 'onLost' | 'warn'>,
    { displaced = [], firstPollMs = Infinity }: Partial<FollowerState> = {},
  ) {
    this.#firstPollMs = firstPollMs
    const content = new LogContent(context.setup)
    this.#context = { ...context, content, displaced: new Set(displaced), atRest: new Set(), begun: new Set() }
  }

  snapshot(): FollowerState {
    const firstPollMs = this.#firstPollMs
    return { displaced: [...this.#context.displaced], ...(firstPollMs < Infinity && { firstPollMs }) }
  }

  /** Takes back a file that was being read when the job stopped, since it may have been rotated since. */
  takeBack({ file, mark, splits }: ActiveFile): void {
    const position = splits[0]?.position ?? null
    this.#context.known.set(file.path, writeNote({ ...file, version: '' }, { ...mark!, position }))
  }

  /** Whether a file is for `poll`. A compressed one may be a rotated log. */
  async mayFollow(path: string): Promise<boolean> {
    return isPacked(path) || this.#context.setup.detector.isAppendable(path)
  }

  /** Call while no followed file is being read. Returns the compressed files that belong to no log. */
  async poll(listed: readonly ListedFile[]): Promise<ListedFile[]> {
    const { setup, known, displaced, begun } = this.#context
    const startedMs = setup.clock.now()
    const notes = new Map<string, FileNote>(Array.from(known.entries(), ([path, text]) => [path, readNote(text)]))
    const marked = [...notes].flatMap(([path, { mark }]) => (mark ? [path] : []))
    const survey = await LogSurvey.take(setup, listed, [...marked, ...Array.from(displaced, ({ path }) => path)])
    for (const log of begun) if (survey.familyOf(log).length === 0) begun.delete(log)
    await new FollowPoll(this.#context, survey).run(notes, this.#firstPollMs)
    this.#firstPollMs = Math.min(this.#firstPollMs, startedMs)
    return listed.filter(({ file }) => !survey.listed.has(file.path))
  }
}
