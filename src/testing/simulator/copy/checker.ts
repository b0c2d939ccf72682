import { parentOf, relativeTo } from '../../../base/paths.js'
import { parsePartitions } from '../../../records/hive-path.js'
import { decodeFile } from '../formats.js'
import type { Scenario } from '../scenario.js'
import type { Site } from '../site.js'
import { Violation } from '../world.js'
import type { InputPart, Workload } from './workload.js'

const FOREIGN_BYTES = Buffer.from('from another tool')

export interface SeenFile {
  readonly path: string
  readonly bytes: Buffer
  readonly ids: readonly number[]
  readonly schema: string | undefined
  /** Published by `compact`, and so allowed to repeat the records of the files that it replaces. */
  readonly isMerged: boolean
}

/** Watches the destination as a reader would, and holds it against the promises. */
export class Checker {
  /** Without those that are being overwritten. */
  visible = new Map<string, SeenFile>()
  readonly #site: Site
  readonly #scenario: Scenario
  readonly #workload: Workload
  readonly #seen = new Map<string, SeenFile>()
  /** The files that the job is to overwrite, and whether each is still there. */
  readonly #oldFiles: Map<string, boolean>
  /** Where the job has published each record. */
  readonly #pathOfId = new Map<number, string>()
  /** By path. */
  readonly #inputs: Map<string, InputPart>
  #replacement: InputPart | undefined
  #foreign: { readonly path: string; isThere: boolean } | undefined

  constructor(site: Site, scenario: Scenario, workload: Workload, oldFiles: readonly string[]) {
    this.#site = site
    this.#scenario = scenario
    this.#workload = workload
    this.#oldFiles = new Map(oldFiles.map((path) => [path, true]))
    this.#inputs = new Map(workload.parts.map((part) => [`${site.root}/in/${part.name}`, part]))
    this.#replacement = workload.replacement
  }

  /** All that the job has ever published. */
  get jobFiles(): SeenFile[] {
    return [...this.#seen.values()].filter(({ isMerged }) => !isMerged)
  }

  get isAllPublished(): boolean {
    return this.#visibleIds().size === this.#workload.records.length
  }

  isRemoved(path: string): boolean {
    return this.#seen.has(path) && !this.visible.has(path) && !this.#oldFiles.get(path)
  }

  /** Puts another tool's file where the job is about to publish one. */
  async addForeignFile(path: string): Promise<void> {
    await this.#site.direct.create(path, FOREIGN_BYTES)
    this.#foreign = { path, isThere: true }
  }

  get foreignPath(): string | undefined {
    return this.#foreign?.path
  }

  async removeForeignFile(): Promise<void> {
    if (!this.#foreign?.isThere) return
    this.#foreign.isThere = false
    await this.#site.direct.delete(this.#foreign.path)
  }

  /** The input file that is to replace another, as soon as all records of that one are published. */
  takeDueReplacement(): InputPart | undefined {
    const [replacement, path] = [this.#replacement, `${this.#site.root}/in/${this.#replacement?.name}`]
    if (replacement === undefined || this.#unpublishedIdOf(path) !== undefined) return undefined
    this.#inputs.set(path, replacement)
    this.#replacement = undefined
    return replacement
  }

  /** Every visible file is whole and has not changed, and the job has published no record twice. */
  async checkStep({ isCompaction = false, isPowerLoss = false } = {}): Promise<void> {
    const files = await this.#site.visibleFiles(`${this.#site.root}/out`)
    if (this.#foreign?.isThere) {
      const { path } = this.#foreign
      if (!FOREIGN_BYTES.equals(files.get(path) ?? Buffer.of()))
        throw new Violation(`${this.#short(path)} was another tool's, and has been replaced or deleted`)
      files.delete(path)
    }
    const fresh = [...files].filter(([path]) => !this.#seen.has(path) && !this.#oldFiles.has(path))
    if (fresh.length > 0 && !isCompaction && this.#scenario.overwrite && this.isAllPublished) this.#beginNextRun()
    for (const [path, bytes] of fresh) await this.#admit(await this.#decode(path, Buffer.from(bytes), isCompaction))

    const before = this.visible
    this.visible = new Map()
    for (const [path, bytes] of files) {
      const seen = this.#seen.get(path)
      if (seen?.bytes.equals(bytes) === false)
        throw new Violation(`${this.#short(path)} changed after it was published`)
      if (!this.#oldFiles.has(path)) this.visible.set(path, seen!)
    }
    for (const [path, { ids }] of before) {
      // A file whose folder was not yet synced can vanish, until recovery publishes it again.
      if (files.has(path) || isPowerLoss || (isCompaction && ids.every((id) => this.#visibleIds().has(id)))) continue
      throw new Violation(`${this.#short(path)} vanished after it was published`)
    }
    for (const [path, wasThere] of this.#oldFiles) {
      if (wasThere && !files.has(path) && !isPowerLoss && !this.isAllPublished)
        throw new Violation(`${this.#short(path)} was removed before all new files were published`)
      this.#oldFiles.set(path, files.has(path))
    }
  }

  /** An input file may go only when all its records are in finished files. */
  checkDisposal(path: string): void {
    const id = this.#unpublishedIdOf(path)
    if (id !== undefined) throw new Violation(`${this.#short(path)} was removed before record ${id} was published`)
  }

  #unpublishedIdOf(inputPath: string): number | undefined {
    return this.#inputs.get(inputPath)?.ids.find((id) => !this.#visibleIds().has(id))
  }

  #visibleIds(): Set<number> {
    return new Set([...this.visible.values()].flatMap(({ ids }) => ids))
  }

  /** A run that begins after an overwriting job has finished replaces that job's files in turn. */
  #beginNextRun(): void {
    for (const path of this.#seen.keys())
      if (!this.#oldFiles.has(path)) this.#oldFiles.set(path, this.visible.has(path))
    this.visible = new Map()
    this.#pathOfId.clear()
  }

  async #admit(file: SeenFile): Promise<void> {
    const { path, ids, isMerged } = file
    const pathOfId = isMerged ? new Map<number, string>() : this.#pathOfId
    for (const id of ids) {
      const other = pathOfId.get(id)
      if (other !== undefined)
        throw new Violation(`record ${id} is published twice, in ${this.#short(other)} and ${this.#short(path)}`)
      pathOfId.set(id, path)
    }
    this.#seen.set(path, file)
    const { runtime, input, successFiles, eventTime, overwrite, inputChange } = this.#scenario
    const isOnTime =
      runtime === 'embedded' && (eventTime || input === 'files') && !overwrite && inputChange !== 'replaced'
    if (successFiles && isOnTime && !isMerged && (await this.#site.direct.stat(`${parentOf(path)}/_SUCCESS`)))
      throw new Violation(`${this.#short(path)} was on time, but is published after its partition's success file`)
  }

  async #decode(path: string, bytes: Buffer, isMerged: boolean): Promise<SeenFile> {
    const { to, outputCodec, records } = this.#workload
    const { rows, schema } = await decodeFile(to, outputCodec, path, bytes).catch((error: Error) => {
      throw new Violation(`${this.#short(path)} is visible but not whole: ${error.message}`)
    })
    if (rows.length === 0) throw new Violation(`${this.#short(path)} is visible but holds no record`)
    const folderKey = parsePartitions(parentOf(this.#short(path))).get('key')
    const amountOf = (amount: unknown): unknown => (this.#scenario.widensToText ? String(amount) : amount)
    for (const row of rows) {
      const { note, amount, key } = records[row.id as number] ?? {}
      if (note !== row.note || amountOf(amount) !== amountOf(row.amount) || key !== (folderKey ?? row.key))
        throw new Violation(`${this.#short(path)} holds a record that was never written: ${JSON.stringify(row)}`)
    }
    return { path, bytes, ids: rows.map((row) => row.id as number), schema, isMerged }
  }

  #short(path: string): string {
    return relativeTo(this.#site.root, path) ?? path
  }
}
