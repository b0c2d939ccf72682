// A transform that remembers ids drops the records that it gets again. Counting its drops in each chunk of input shows that,
// also when a program calls `run` again after a failure.
import type { Chunk } from './chunk.js'

const MAX_CHUNKS = 100_000
const MAX_JOBS = 64
/** A transform that drops at random stays within this many standard deviations of its first result. */
const DEVIATIONS = 6

type Outcome = { readonly rows: number; readonly sizeBytes: number; readonly fed: number; readonly dropped: number }

/** What a transform first made of each chunk, for the runs of this process that have not finished. */
const unfinishedRuns = new Map<string, Map<string, Outcome>>()

export class DropHistory {
  readonly #key: string
  readonly #outcomes: Map<string, Outcome>
  /** Of the chunks that were fed again. */
  readonly #totals = { fed: 0, droppedFirst: 0, droppedAgain: 0 }

  /** `key` names the job and its transform. */
  constructor(key: string, isNewJob: boolean) {
    this.#key = key
    this.#outcomes = (isNewJob ? undefined : unfinishedRuns.get(key)) ?? new Map()
    unfinishedRuns.set(key, this.#outcomes)
    if (unfinishedRuns.size > MAX_JOBS) unfinishedRuns.delete(unfinishedRuns.keys().next().value!)
  }

  /** Whether the transform has dropped records that it kept when it first got them. */
  get showsMemory(): boolean {
    const { fed, droppedFirst, droppedAgain } = this.#totals
    return droppedAgain > droppedFirst + DEVIATIONS * Math.sqrt((droppedFirst * (fed - droppedFirst)) / (fed || 1))
  }

  /** The transform has had the first `fed` rows of the chunk. */
  note({ place, batch: { length: rows }, sizeBytes }: Chunk, fed: number, droppedRows: readonly number[]): void {
    if (fed === 0) return
    const first = this.#outcomes.get(place)
    if (first === undefined) {
      if (this.#outcomes.size < MAX_CHUNKS)
        this.#outcomes.set(place, { rows, sizeBytes, fed, dropped: droppedRows.length })
      return
    }
    const isSame = rows === first.rows && sizeBytes === first.sizeBytes
    // Input that has been corrected meanwhile may have other records that are rightly dropped.
    const allowance = Math.max(rows - first.fed, (first.fed - first.dropped) / 2)
    this.#totals.fed += first.fed
    this.#totals.droppedFirst += first.dropped
    this.#totals.droppedAgain += isSame
      ? droppedRows.filter((row) => row < first.fed).length
      : droppedRows.length - allowance
  }

  forget(): void {
    unfinishedRuns.delete(this.#key)
  }
}
