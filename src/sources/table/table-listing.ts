// The files that a source has yet to read of a table: those of one version first, then those that later commits add.

import { UsageError } from '../../base/errors.js'
import { parentOf } from '../../base/paths.js'
import { MiB } from '../../base/units.js'
import { findField } from '../../records/schema.js'
import { mayBe } from '../../stages/condition/evaluate.js'
import { tableConflict } from '../../tables/errors.js'
import { withJsonAsText } from '../../tables/json-columns.js'
import { isSplittable } from '../../tables/reading/file-reader.js'
import type { RangeFilter, Table, TableFile, TableVersion } from '../../tables/table.js'
import type { SourceSetup } from '../files/setup.js'
import type { ActiveFile } from '../files/split-book.js'
import type { TablePosition } from '../files/table-position.js'

const FILES_PER_PAGE = 1000
const [MIN_SPLIT_BYTES, MAX_SPLIT_BYTES] = [8 * MiB, 128 * MiB]

/** Files, and the position once they are handed on. */
export interface TablePage {
  readonly files: readonly ActiveFile[]
  readonly position: TablePosition
  readonly columns: readonly string[]
}

export interface TableListingOptions {
  readonly position: TablePosition | undefined
  readonly wantedSplits: number
  warn(message: string): void
}

function checkOptions<T>({ options, disposes, onChange }: SourceSetup<T>): void {
  const refused = [
    disposes && 'afterRead (--after-read)',
    options.filter !== undefined && 'filter (--match)',
    onChange === 'follow' && 'following (--on-change follow)',
    options.metadata?.includes('file_modified') && 'the column file_modified',
    options.partitions === false && 'partitions: false (--no-partitions)',
    options.compression !== undefined && 'compression (--input-compression)',
  ].find(Boolean)
  if (refused)
    throw new UsageError({
      problem: `${refused} does not apply to a table, whose log decides what is read`,
      remedy: 'Leave it out',
    })
}

class TableListing<T> {
  readonly #table: Table
  readonly #setup: SourceSetup<T>
  readonly #options: TableListingOptions
  readonly #filter: RangeFilter | undefined

  constructor(table: Table, setup: SourceSetup<T>, options: TableListingOptions) {
    const { where, declared } = setup
    this.#table = table
    this.#setup = setup
    this.#options = options
    // Statistics are of the table's own types, which may be ordered otherwise than a declared one.
    this.#filter =
      where &&
      ((rangeOf) => mayBe(true, where, (column) => (findField(declared, column) ? undefined : rangeOf(column))))
  }

  async *pages(): AsyncIterable<TablePage> {
    const [table, { tableInput, watch, paths }] = [this.#table, this.#setup]
    const newest = await table.load()
    const start = { path: paths[0]!, tableId: newest.tableId ?? '' }
    let position: TablePosition = { ...this.#options.position, ...start }
    if ((this.#options.position?.tableId ?? start.tableId) !== start.tableId) {
      const isReread = this.#react('is another table than the one that this job has read') === 'reread'
      position = isReread ? start : { ...start, done: newest.version }
    }
    if (position.done === undefined) {
      const at = position.partial ? { version: position.partial.version } : tableInput.at
      const first = at === undefined ? newest : await table.loadAt(at)
      position = yield* this.#pagesOf(first, await first.files(this.#filter), position, first.version)
      if (watch === undefined) return
    }
    // A watch begins at that version, and a copy ends there.
    const last = tableInput.at && watch === undefined ? await table.loadAt(tableInput.at) : newest
    for await (const commit of last.commitsAfter(position.done!)) {
      if (commit.kind === 'gap') {
        const problem = `no longer has, or does not reach, the commits after version ${position.done}, up to which this job has read it`
        if (this.#react(problem) === 'reread')
          return void (yield* this.#pagesOf(last, await last.files(this.#filter), start, last.version))
      }
      const isSkipped =
        commit.kind === 'gap' ||
        (commit.kind === 'rewrite' &&
          this.#react(`has had rows deleted or replaced in version ${commit.version}`) === 'ignore')
      const files = isSkipped
        ? []
        : (await commit.files()).filter((file) => this.#filter?.((column) => file.rangeOf(column)) ?? true)
      position = yield* this.#pagesOf(last, files, position, commit.version)
    }
    yield* this.#pagesOf(last, [], position, last.version)
  }

  /** What to do where appending cannot keep a copy equal to the table. */
  #react(problem: string): 'ignore' | 'reread' {
    const { onChange = 'fail' } = this.#setup.options
    const { name } = this.#table
    if (onChange !== 'ignore' && onChange !== 'reread') {
      const remedy =
        'Make a new copy (a table can be replaced with --overwrite-all), pass over the change (--on-change ignore), or copy the changed rows again beside their old selves (--on-change reread)'
      throw tableConflict(name, `the table ${problem}`, remedy)
    }
    this.#options.warn(
      `${name} ${problem}. ${onChange === 'ignore' ? 'That is passed over' : 'Its rows are read again, so some may be there twice'}.`,
    )
    return onChange
  }

  async *#pagesOf(
    of: TableVersion,
    found: readonly TableFile[],
    from: TablePosition,
    version: string | null,
  ): AsyncGenerator<TablePage, TablePosition> {
    const { path, tableId, done, partial } = from
    const after = partial?.version === version ? partial.after : ''
    const files = found
      .filter((file) => file.path > after && this.#passesPartitionFilters(of, file))
      .sort((a, b) => (a.path < b.path ? -1 : 1))
    const layout = { ...of.layout, schema: { fields: withJsonAsText(of.layout.schema.fields) } }
    const columns = layout.schema.fields.map(({ name }) => name)
    const { wantedSplits } = this.#options
    const share = files.reduce((sum, { sizeBytes }) => sum + sizeBytes, 0) / wantedSplits
    const splitBytes = wantedSplits === 1 ? Infinity : Math.min(MAX_SPLIT_BYTES, Math.max(MIN_SPLIT_BYTES, share))
    const toActive = ({ path: filePath, sizeBytes, read }: TableFile): ActiveFile => {
      const count = isSplittable(read) ? Math.max(1, Math.ceil(sizeBytes / splitBytes)) : 1
      const borderAt = (index: number): number => Math.floor((sizeBytes * index) / count)
      return {
        file: { path: filePath, kind: 'file', sizeBytes, modifiedMs: 0, version: '' },
        root: parentOf(filePath),
        splits: Array.from({ length: count }, (_, index) => ({
          start: borderAt(index),
          end: index + 1 < count ? borderAt(index + 1) : null,
          hosts: [],
        })),
        table: { ...read, layout },
      }
    }
    for (let start = 0; start + FILES_PER_PAGE < files.length; start += FILES_PER_PAGE) {
      const page = files.slice(start, start + FILES_PER_PAGE)
      yield {
        files: page.map(toActive),
        columns,
        position: { path, tableId, done, partial: { version: version!, after: page.at(-1)!.path } },
      }
    }
    const position = { path, tableId, done: version }
    yield {
      files: files.slice(Math.max(0, Math.ceil(files.length / FILES_PER_PAGE) - 1) * FILES_PER_PAGE).map(toActive),
      columns,
      position,
    }
    return position
  }

  #passesPartitionFilters({ definition }: TableVersion, file: TableFile): boolean {
    const { partitionFilters } = this.#setup
    const partition = partitionFilters.length === 0 ? undefined : file.partition
    if (partition === undefined) return true
    const values = definition.partitioning.flatMap(({ path, transform }, index) =>
      transform === 'identity' ? [[path.join('.'), partition[index]!] as const] : [],
    )
    return values.length === 0 || partitionFilters.every((filter) => filter(new Map(values)))
  }
}

export function listTable<T>(
  table: Table,
  setup: SourceSetup<T>,
  options: TableListingOptions,
): AsyncIterator<TablePage> {
  checkOptions(setup)
  return new TableListing(table, setup, options).pages()[Symbol.asyncIterator]()
}
