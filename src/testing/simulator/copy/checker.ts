import { baseName, parentOf, relativeTo } from '../../base/paths.js'
import { readAll } from '../../io/files.js'
import { parsePartitions } from '../../records/hive-path.js'
import { allFiles } from '../contracts/check.js'
import { decodeFile } from './formats.js'
import type { Scenario } from './scenario.js'
import type { Site } from './site.js'
import { BAD_LINE, type Workload } from './workload.js'

/** A promise was broken. */
export class Violation extends Error {
  override readonly name = 'Violation'
}

interface SeenFile {
  readonly bytes: Buffer
  readonly ids: readonly number[]
  readonly schema: string | undefined
}

const STATE_ENTRY = /^_(?:millrace|work)\/(?:(?:jobs|work-folders)\/\w+|writers\/[\w-]+\/log)\/_\d+\.state$/

/** Watches the destination as a reader would, and holds it against the promises. */
export class Checker {
  /** Files that were there before the job, and that it is to overwrite. */
  readonly oldFiles = new Set<string>()
  readonly #site: Site
  readonly #scenario: Scenario
  readonly #workload: Workload
  readonly #out: string
  readonly #seen = new Map<string, SeenFile>()
  readonly #removedOldFiles = new Set<string>()
  #visible = new Map<string, SeenFile>()
  #mayHaveVanished = false

  constructor(site: Site, scenario: Scenario, workload: Workload) {
    this.#site = site
    this.#scenario = scenario
    this.#workload = workload
    this.#out = `${site.root}/out`
  }

  get isAllPublished(): boolean {
    return this.#publishedIds().size === this.#workload.records.length
  }

  /** A file whose folder was not yet synced can vanish, until recovery publishes it again. */
  notePowerLoss(): void {
    this.#mayHaveVanished = true
  }

  /** Every visible file is whole, has not changed, and holds records that no other does. */
  async checkStep(): Promise<void> {
    const files = await this.#site.visibleFiles(this.#out)
    const visible = new Map<string, SeenFile>()
    let hasNew = false
    // A run that begins after an overwriting job has finished replaces that job's files in turn.
    const isNextRun =
      this.#scenario.overwrite &&
      this.isAllPublished &&
      [...files.keys()].some((path) => !this.#seen.has(path) && !this.oldFiles.has(path))
    if (isNextRun) {
      for (const path of this.#visible.keys()) this.oldFiles.add(path)
      this.#visible = new Map()
    }
    for (const [path, bytes] of files) {
      if (this.oldFiles.has(path)) continue
      const seen = this.#seen.get(path) ?? (await this.#decode(path, Buffer.from(bytes)))
      if (!seen.bytes.equals(bytes)) throw new Violation(`${this.#short(path)} changed after it was published`)
      hasNew ||= !this.#visible.has(path)
      this.#seen.set(path, seen)
      visible.set(path, seen)
    }
    const vanished = [...this.#visible.keys()].find((path) => !visible.has(path))
    if (vanished !== undefined && !this.#mayHaveVanished)
      throw new Violation(`${this.#short(vanished)} vanished after it was published`)
    this.#mayHaveVanished = false
    this.#visible = visible
    if (hasNew) this.#publishedIds()
    for (const path of this.oldFiles) {
      if (files.has(path) || this.#removedOldFiles.has(path)) continue
      if (!this.isAllPublished)
        throw new Violation(`${this.#short(path)} was removed before all new files were published`)
      this.#removedOldFiles.add(path)
    }
  }

  /** An input file may go only when all its records are in finished files. */
  checkDisposal(path: string): void {
    const published = this.#publishedIds()
    const unpublished = this.#workload.parts
      .find(({ name }) => path === `${this.#site.root}/in/${name}`)
      ?.ids.find((id) => !published.has(id))
    if (unpublished !== undefined)
      throw new Violation(`${this.#short(path)} was removed before record ${unpublished} was published`)
  }

  async checkEnd(): Promise<void> {
    await this.checkStep()
    const { records, parts } = this.#workload
    const { runtime, input, quarantine, successFiles, afterRead, overwrite } = this.#scenario
    const { direct, root } = this.#site
    const published = this.#publishedIds()
    const lost = records.filter(({ id }) => !published.has(id)).map(({ id }) => id)
    if (lost.length > 0) throw new Violation(`the job finished, but records are lost: ${lost.join(', ')}`)
    if (
      runtime === 'embedded' &&
      input === 'files' &&
      new Set([...this.#visible.values()].map(({ schema }) => schema)).size > 1
    ) {
      throw new Violation('the files of one bounded run have different schemas')
    }

    const names = await allFiles(direct, this.#out)
    const rejected = names.filter((name) => name.startsWith('_rejected/'))
    let badCount = 0
    for (const name of rejected)
      badCount +=
        Buffer.from(await readAll(direct, (await direct.stat(`${this.#out}/${name}`))!))
          .toString()
          .split(JSON.stringify(BAD_LINE).slice(1, -1)).length - 1
    // Each run of an overwriting job reads the bad record again.
    if (overwrite && quarantine ? badCount === 0 : badCount !== (quarantine ? 1 : 0))
      throw new Violation(`the bad record is quarantined ${badCount} times`)
    const unmarked = [...this.#visible.keys()].find(
      (path) => !names.includes(relativeTo(this.#out, `${parentOf(path)}/_SUCCESS`)!),
    )
    if (successFiles && input !== 'watch' && input !== 'follow' && unmarked !== undefined)
      throw new Violation(`${this.#short(parentOf(unmarked))} has no success file`)

    const logs = names.filter((name) => STATE_ENTRY.test(name)).map(parentOf)
    const isWanted = (name: string): boolean =>
      this.#visible.has(`${this.#out}/${name}`) ||
      rejected.includes(name) ||
      baseName(name) === '_SUCCESS' ||
      (STATE_ENTRY.test(name) && logs.indexOf(parentOf(name)) === logs.lastIndexOf(parentOf(name)))
    const expectedNames = afterRead === 'archive' ? parts.map(({ name }) => name) : []
    const archived = await allFiles(direct, `${root}/archive`)
    const left = [
      ...names.filter((name) => !isWanted(name)),
      ...(await this.#site.hiddenLeftovers()),
      ...(afterRead === 'keep' ? [] : await allFiles(direct, `${root}/in`)),
      ...archived.filter((name) => !expectedNames.includes(name)),
    ]
    if (left.length > 0) throw new Violation(`the job finished, but left behind: ${left.join(', ')}`)
    if (archived.length < expectedNames.length) throw new Violation('an input file was deleted without being archived')
  }

  #publishedIds(): Map<number, string> {
    const pathOfId = new Map<number, string>()
    for (const [path, { ids }] of this.#visible) {
      for (const id of ids) {
        const other = pathOfId.get(id)
        if (other !== undefined)
          throw new Violation(`record ${id} is published twice, in ${this.#short(other)} and ${this.#short(path)}`)
        pathOfId.set(id, path)
      }
    }
    return pathOfId
  }

  async #decode(path: string, bytes: Buffer): Promise<SeenFile> {
    const { to, outputCodec, records } = this.#workload
    const { rows, schema } = await decodeFile(to, outputCodec, path, bytes).catch((error: Error) => {
      throw new Violation(`${this.#short(path)} is visible but not whole: ${error.message}`)
    })
    if (rows.length === 0) throw new Violation(`${this.#short(path)} is visible but holds no record`)
    const folderKey = parsePartitions(parentOf(this.#short(path))).get('key')
    for (const row of rows) {
      const expected = records[row.id as number]
      if (expected?.note !== row.note || expected?.amount !== row.amount || expected?.key !== (folderKey ?? row.key)) {
        throw new Violation(`${this.#short(path)} holds a record that was never written: ${JSON.stringify(row)}`)
      }
    }
    return { bytes, ids: rows.map((row) => row.id as number), schema }
  }

  #short(path: string): string {
    return relativeTo(this.#site.root, path) ?? path
  }
}
