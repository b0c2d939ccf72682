import type { Scenario } from '../scenario.js'
import type { Site } from '../site.js'
import { Violation } from '../world.js'
import type { TableChoices } from './choices.js'
import { FOREIGN_MARKER, isDelete } from './foreign-writer.js'
import { RowChecker } from './rows.js'
import { missing, type TableView, textOf, type ViewReader } from './view.js'
import { FOREIGN_IDS, partitionOf, type TableRecord } from './workload.js'

/** Whose step has made a version. */
export type Author = 'job' | 'foreign' | 'maintenance'

interface Version {
  readonly view: TableView | undefined
  readonly ids: readonly number[]
  /** Of this and all earlier versions. */
  readonly everIds: ReadonlySet<number>
}

const BLANK: Version = { view: undefined, ids: [], everIds: new Set() }

/** `from` without one of its items for each of `others`. */
function without(from: readonly number[], others: readonly number[]): number[] {
  const left = [...others]
  return from.filter((id) => !left.includes(id) || left.splice(left.indexOf(id), 1).length === 0)
}

const contentOf = ({ columns, files, markers }: TableView, withMarkers: boolean): string =>
  JSON.stringify([columns, files.map(({ path }) => path).sort(), withMarkers && [...markers].sort()])

/** Without the random numbers that name each marker's owner. */
const marksOf = (view: TableView | undefined): [string, number][] =>
  [...(view?.markers ?? [])].filter(([job]) => !job.endsWith('/owner'))

/** Watches the table as a reader would, and holds each version against the one before. */
export class TableChecker {
  /** The ids of the input so far, if a bounded job must show their rows in one commit. */
  boundedInput: readonly number[] | undefined
  /** The user has accepted duplicates. */
  mayRepeat = false
  /** Rows that have come while an overwriting run was under way, which it must not take with it unannounced. */
  spared: Set<number> | undefined
  readonly #site: Site
  readonly #scenario: Scenario
  readonly #choices: TableChoices
  readonly #records: readonly TableRecord[]
  readonly #rows: RowChecker
  readonly #read: ViewReader
  readonly #history: Version[] = []

  constructor(site: Site, scenario: Scenario, records: readonly TableRecord[], read: ViewReader) {
    this.#site = site
    this.#scenario = scenario
    this.#choices = scenario.table!
    this.#records = records
    this.#rows = new RowChecker(records, this.#choices)
    this.#read = read
  }

  get newest(): Version {
    return this.#history.at(-1) ?? BLANK
  }

  get isAllPublished(): boolean {
    return this.#records.every(({ id }) => this.newest.everIds.has(id))
  }

  async checkStep(author: Author, isPowerLoss = false): Promise<void> {
    const view = await this.#read()
    const number = view?.number ?? -1
    // A commit whose folder was not yet synced can vanish, until recovery makes it again.
    while (isPowerLoss && (this.newest.view?.number ?? -1) > number) this.#history.pop()
    const before = this.newest
    if (number < (before.view?.number ?? -1))
      throw new Violation(`version ${before.view!.number} of the table has vanished`)
    if (view === undefined) return
    const stored = await this.#site.visibleFiles(`${this.#site.root}/out`)
    for (const path of view.needed) if (!stored.has(path)) missing(path)
    if (view === before.view) return
    const ids = await this.#rows.idsOf(view, stored)
    if (number !== before.view?.number) this.#checkCommit(before, view, ids, author)
    else if (contentOf(view, true) === contentOf(before.view, true)) this.#history.pop()
    else throw new Violation(`the checkpoint of version ${number} differs from its log`)
    this.#history.push({ view, ids, everIds: new Set([...before.everIds, ...ids]) })
  }

  async checkEnd(): Promise<void> {
    await this.checkStep('maintenance')
    const { view, everIds } = this.newest
    const lost = this.#records.find(({ id }) => !everIds.has(id))
    if (lost !== undefined) throw new Violation(`the job finished, but records are lost: the first is ${lost.id}`)
    if (this.#choices.format !== 'iceberg') return
    const folder = `${this.#site.root}/out/metadata`
    const hint = (await this.#site.visibleFiles(folder)).get(`${folder}/version-hint.text`)
    if (hint === undefined || textOf(hint) !== String(view!.number))
      throw new Violation(
        `the job finished, but the version hint is ${hint && textOf(hint)} instead of ${view!.number}`,
      )
  }

  #checkCommit(before: Version, view: TableView, ids: readonly number[], author: Author): void {
    const fail = (problem: string): never => {
      throw new Violation(`version ${view.number} ${problem}`)
    }
    const old = before.view
    if (old && contentOf(old, false) === contentOf(view, false) && view.snapshots >= old.snapshots)
      fail('is an empty commit')
    for (const [job, mark] of marksOf(old))
      if ((view.markers.get(job) ?? 0) < mark) fail(`lowers the marker ${job} from ${mark} to ${view.markers.get(job)}`)
    for (const { name, key } of old?.columns ?? [])
      if (!view.columns.some((column) => column.name === name && column.key === key)) fail(`loses the column ${name}`)

    const hasMoved = (isOwn: (job: string) => boolean): boolean =>
      marksOf(view).some(([job, mark]) => isOwn(job) && mark !== old?.markers.get(job))
    const isOfJob = author === 'job' && hasMoved((job) => job !== FOREIGN_MARKER)
    const mark = author === 'foreign' && hasMoved((job) => job === FOREIGN_MARKER) && view.markers.get(FOREIGN_MARKER)!
    const kept = isOfJob && this.#scenario.overwrite ? this.#keptByOverwrite(before.ids) : before.ids
    const [lost, gained] = [without(kept, ids), without(ids, kept)]
    if (lost.length > 0 && !(mark && isDelete(mark, this.#choices))) fail(`loses record ${lost[0]}`)
    const isNew = (id: number): boolean => this.#scenario.overwrite || this.mayRepeat || !before.everIds.has(id)
    for (const [index, id] of gained.entries()) {
      const isOwn = isOfJob ? id < FOREIGN_IDS : mark && id === FOREIGN_IDS + mark
      if (!isOwn || !isNew(id) || gained.indexOf(id) < index)
        fail(
          `${before.everIds.has(id) && !before.ids.includes(id) ? 'brings back the deleted' : 'repeats'} record ${id}`,
        )
      if (!isOfJob) this.spared?.add(id)
    }
    const isShown = (id: number): boolean =>
      gained.includes(id) || (!this.#scenario.overwrite && before.everIds.has(id))
    const late = isOfJob ? this.boundedInput?.find((id) => !isShown(id)) : undefined
    if (late !== undefined) fail(`has only a part of a bounded run: it lacks record ${late}`)
  }

  #keptByOverwrite(ids: readonly number[]): number[] {
    const keyOf = (id: number): string => String(partitionOf(this.#rows.recordOf(id)!, this.#choices))
    const written = new Set(this.boundedInput!.map(keyOf))
    return ids.filter((id) => this.spared?.has(id) || !(this.#choices.overwritesAll || written.has(keyOf(id))))
  }
}
