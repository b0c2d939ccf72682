import { forEachConcurrently } from '../../base/concurrency.js'
import { isStorageError, MalformedFileError, MalformedRecordError, SchemaError } from '../../base/errors.js'
import { baseName, parentOf } from '../../base/paths.js'
import type { FileStatus } from '../../contracts/file-system.js'
import { Unmergeable } from '../../contracts/merger.js'
import { packBySize } from '../../destinations/folder/merge-files.js'
import { hasRealFolders, openChecked } from '../../io/files.js'
import { decompressed, fileContent } from '../../sources/files/content.js'
import { FormatDetector } from '../../sources/files/detect.js'
import { type BulkCandidate, BulkFiles, type BulkOptions } from './bulk-files.js'
import { type Candidate, findDifference, groupByTraits, type LeftFile, type PlannedMerge } from './candidate.js'
import { findSummaryFile, isNamedAsLiveLog, linkedAmong, nameMatters, prefixInPlaceOf } from './file-names.js'
import { type TextCandidate, TextFiles } from './text-files.js'
import type { StatedLayout } from './text-reading.js'

export interface PlanOptions extends BulkOptions {
  readonly targetBytes: number
  /** Files that were changed after this may still be written to. */
  readonly newestMs: number
  readonly stated: StatedLayout
  /** `isObstacle` is false if nothing is wrong with the file: it is only empty, too new or without a partner. */
  leave(file: LeftFile, isObstacle: boolean): void
}

const FILES_AT_ONCE = 8
const LARGE_ENOUGH = 0.75
/** A footer with this many copied row groups or stripes is full. Some readers count them in 16 bits. */
const FULL_FOOTER_ENTRIES = 10_000

/** Why the error keeps a file from being merged. Any other error is thrown on. */
function reasonOf(error: unknown): string {
  if (error instanceof Unmergeable) return error.message
  const isBad =
    error instanceof MalformedFileError || error instanceof MalformedRecordError || error instanceof SchemaError
  if (isBad || isStorageError(error, 'NOT_FOUND', 'FILE_CHANGED')) return error.problem
  throw error
}

/** Why a file has no partner among the other candidates. */
function loneReason(lone: Candidate, candidates: readonly Candidate[]): string {
  const neighbour = candidates.find((other) => other.file !== lone.file && other.traits.format === lone.traits.format)
  if (neighbour === undefined) return `no other small ${lone.traits.format} file of its folder can be merged`
  const name = baseName(neighbour.file.path)
  return `it differs from ${name} in its ${findDifference(lone.traits, neighbour.traits) ?? 'kind'}`
}

/** Works out which of a folder's files become which, and tells why the others stay. */
export class CompactionPlanner {
  readonly #options: PlanOptions
  readonly #detector: FormatDetector<unknown>
  readonly #bulk: BulkFiles
  readonly #text: TextFiles

  constructor(options: PlanOptions) {
    const stated = { ...options.stated }
    this.#options = options
    this.#detector = new FormatDetector({ formatOptions: { csv: stated, tsv: stated } })
    this.#bulk = new BulkFiles(options)
    this.#text = new TextFiles(options.fileSystem, this.#detector, stated)
  }

  /** Takes the files of one folder, also the large ones. */
  async plan(files: readonly FileStatus[]): Promise<PlannedMerge[]> {
    const small = files.filter((file) => file.sizeBytes < this.#options.targetBytes * LARGE_ENOUGH)
    if (small.length < 2) return []
    const inspected = await this.#inspectAll(small)
    const bulk = inspected.filter((candidate) => 'format' in candidate)
    const text = await this.#withProvenHeaders(inspected.filter((candidate) => 'firstLine' in candidate))
    const bulkGroups = this.#bulk.unite(groupByTraits(bulk))
    const textGroups = groupByTraits(text).map(({ members }) => members)
    const candidates = [...bulk, ...text]
    for (const [lone, partner] of [...bulkGroups, ...textGroups])
      if (partner === undefined) this.#leave(lone!.file, loneReason(lone!, candidates), false)

    const merges: PlannedMerge[] = []
    for (const members of bulkGroups) {
      for (const pack of this.#pack(members)) {
        const merge = await this.#bulk.plan(pack)
        // pandas, DuckDB and Spark read a folder with the schema of its first file by name. If other files stay, which may
        // have another schema, the merged file keeps its place among them. A widened schema is reported as a change anyway.
        const keepsPlace = members.length < files.length && merge.widened.length === 0
        merges.push(keepsPlace ? { ...merge, prefix: prefixInPlaceOf(merge.inputs.map(({ path }) => path)) } : merge)
      }
    }
    for (const pack of textGroups.flatMap((members) => this.#pack(members))) {
      try {
        merges.push(await this.#text.plan(pack))
      } catch (error) {
        for (const { file } of pack) this.#leave(file, `joined with its neighbours, ${reasonOf(error)}`, true)
      }
    }
    return merges
  }

  #pack<Member extends Candidate & { readonly footerEntries?: number }>(members: readonly Member[]): Member[][] {
    const { targetBytes } = this.#options
    const fill = ({ footerEntries = 0 }: Member): number => footerEntries / FULL_FOOTER_ENTRIES
    const sizeOf = (member: Member): number => Math.max(member.file.sizeBytes, fill(member) * targetBytes)
    return packBySize(members, sizeOf, targetBytes).filter((pack) => pack.length > 1)
  }

  async #inspectAll(files: readonly FileStatus[]): Promise<(BulkCandidate | TextCandidate)[]> {
    const { fileSystem, newestMs } = this.#options
    const summary = await findSummaryFile(fileSystem, parentOf(files[0]!.path))
    const linked = linkedAmong(files.map(({ path }) => path))
    const candidates: (BulkCandidate | TextCandidate | undefined)[] = []
    await forEachConcurrently(files.entries(), FILES_AT_ONCE, async ([index, file]) => {
      if (file.sizeBytes === 0) return this.#leave(file, 'it is empty', false)
      if (file.modifiedMs > newestMs) return this.#leave(file, 'it is newer than `minAge` (--min-age)', false)
      if (linked.has(file.path)) return this.#leave(file, 'it is a symbolic link, or one leads to it', true)
      if (newestMs === Infinity && hasRealFolders(fileSystem) && isNamedAsLiveLog(file.path))
        return this.#leave(file, 'a program may still be writing this log. Give `minAge` (--min-age)', true)
      const reason = nameMatters(file.path) ?? (summary && `${summary} may list it by name`)
      if (reason !== undefined) return this.#leave(file, reason, true)
      try {
        candidates[index] = await this.#inspect(file)
      } catch (error) {
        this.#leave(file, reasonOf(error), true)
      }
    })
    return candidates.filter((candidate) => candidate !== undefined)
  }

  async #inspect(file: FileStatus): Promise<BulkCandidate | TextCandidate> {
    const input = await openChecked(this.#options.fileSystem, file)
    try {
      const stored = await fileContent(input, file.version)
      const compression = await this.#detector.compressionOf(file.path, stored.head)
      const content = compression ? await decompressed(stored, compression, () => {}) : stored
      const format = await this.#detector.formatOf(file.path, content.head)
      if (compression !== undefined && ('readFile' in format || compression.createCompressor === undefined))
        throw new Unmergeable(`it is compressed with ${compression.name}`)
      if (!('readFile' in format)) return await this.#text.inspect(file, content, format, compression)
      const candidate = await this.#bulk.inspect(file, stored.file!, format.name)
      if (candidate.footerEntries < FULL_FOOTER_ENTRIES) return candidate
      throw new Unmergeable('its footer is full: it lists 10,000 row groups or stripes')
    } finally {
      await input.close()
    }
  }

  async #withProvenHeaders(candidates: readonly TextCandidate[]): Promise<TextCandidate[]> {
    const unproven = await this.#text.findUnproven(candidates)
    for (const [{ file }, reason] of unproven) this.#leave(file, reason, true)
    return candidates.filter((candidate) => !unproven.has(candidate))
  }

  #leave({ path }: FileStatus, reason: string, isObstacle: boolean): void {
    this.#options.leave({ path, reason }, isObstacle)
  }
}
