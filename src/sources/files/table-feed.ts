import { UsageError } from '../../base/errors.js'
import type { TablePage } from '../table/table-listing.js'
import type { SourceSetup } from './setup.js'
import type { TableGuard } from './table-guard.js'
import type { TablePosition } from './table-position.js'

/** Takes the place of a listing for a source that is a table, and keeps its position. */
export class TableFeed<T> {
  /** One for each table that the job has ever read. */
  positions: readonly TablePosition[]
  readonly #setup: SourceSetup<T>
  #pages: AsyncIterator<TablePage> | undefined

  constructor(setup: SourceSetup<T>, positions: readonly TablePosition[] = []) {
    this.positions = positions
    this.#setup = setup
  }

  get isListing(): boolean {
    return this.#pages !== undefined
  }

  /** False if the source is plain files. */
  async start(
    guard: TableGuard<T>,
    options: { readonly wantedSplits: number; hasKnownFiles(): boolean; warn(message: string): void },
  ): Promise<boolean> {
    const { tableInput, paths } = this.#setup
    const refuseKnownFiles = (): void => {
      if (this.positions.length > 0 || !options.hasKnownFiles()) return
      const problem = `${paths[0]} has become a table since this job read its files, and the table's rows would repeat theirs`
      throw new UsageError({
        problem,
        remedy: 'Copy it into a new destination, or replace a table with --overwrite-all',
      })
    }
    const table = await tableInput.find((folder) => guard.tableAt(folder), refuseKnownFiles)
    if (table === undefined) return false
    const { tableId } = await table.load()
    // A table that has moved is known by its id, unless its writer gave it none.
    const position =
      this.positions.find((each) => tableId && each.tableId === tableId) ??
      this.positions.find(({ path }) => path === paths[0])
    this.#pages = (await import('../table/table-listing.js')).listTable(table, this.#setup, { ...options, position })
    return true
  }

  /** Hands on the next page. The position moves in the same turn, so a snapshot sees both or neither. */
  async advance(take: (page: TablePage) => void): Promise<void> {
    const next = await this.#pages!.next().catch((error: unknown) => {
      this.#pages = undefined
      throw error
    })
    if (next.done) {
      this.#pages = undefined
      return
    }
    const { position } = next.value
    take(next.value)
    const isOther = ({ path, tableId }: TablePosition): boolean =>
      path !== position.path && !(tableId && tableId === position.tableId)
    this.positions = [...this.positions.filter(isOther), position]
  }
}
