import { KiB, MiB } from '../../base/units.js'
import { normalizeHost } from '../../sources/files/assigners.js'
import { type FileSplit, splitBytes } from '../../sources/files/split.js'
import type { SourceCoordinator } from '../../sources/source.js'

// What opening a file counts as. It also limits a task of the default size to about a thousand files.
const BYTES_PER_FILE = 128 * KiB
// Each task has its own output files, so a small input is not spread thinner than this.
const MIN_TASK_BYTES = 8 * MiB
// With several each, the workers finish at about the same time.
const TASKS_PER_SLOT = 4

/** Groups splits into tasks, each for the host that is about to run it. */
export class TaskPlanner {
  readonly #coordinator: SourceCoordinator
  readonly #maxBytes: number
  readonly #returned: (readonly FileSplit[])[] = []
  #hasRunOut = false

  constructor(coordinator: SourceCoordinator, maxBytes: number) {
    this.#coordinator = coordinator
    this.#maxBytes = maxBytes
  }

  /** Whether every split is in a task that has been given out. */
  get isEmpty(): boolean {
    const { isListed, backlogFiles } = this.#coordinator.metrics!
    return this.#returned.length === 0 && (this.#hasRunOut || (isListed && backlogFiles === 0))
  }

  /** `slots` is how many tasks all workers together run at once. No splits means that none is left. */
  async next(host: string, slots: number): Promise<readonly FileSplit[]> {
    const returned = this.#returned.shift()
    if (returned !== undefined) return returned
    const isLocal = (split: FileSplit): boolean => split.hosts.map(normalizeHost).includes(normalizeHost(host))
    const splits: FileSplit[] = []
    for (let bytes = 0; ; ) {
      const split = (await this.#coordinator.nextWork(host, host)) as FileSplit | null
      if (split === null) {
        this.#hasRunOut = true
        return splits
      }
      splits.push(split)
      bytes += splitBytes(split) - (split.doneBytes ?? 0) + BYTES_PER_FILE
      // Once the host's own splits have run out, filling the task would take those of others.
      if (bytes >= this.#targetBytes(slots) || (isLocal(splits[0]!) && !isLocal(split))) return splits
    }
  }

  /** The task is given out again, before any new one. */
  takeBack(splits: readonly FileSplit[]): void {
    this.#returned.push(splits)
  }

  #targetBytes(slots: number): number {
    const { totalBytes, backlogFiles, filesRead, isListed } = this.#coordinator.metrics!
    const share = (totalBytes + (backlogFiles + filesRead) * BYTES_PER_FILE) / (Math.max(1, slots) * TASKS_PER_SLOT)
    return Math.min(this.#maxBytes, isListed ? Math.max(MIN_TASK_BYTES, share) : Infinity)
  }
}
