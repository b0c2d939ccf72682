import { retryable } from '../base/concurrency.js'
import { UsageError } from '../base/errors.js'
import { checkCatalogOption, isInCatalog, isTableFormat, storesOf } from '../tables/location.js'
import { type LoggedTable, refusalOf, tableAround } from '../tables/recognize.js'
import type { TableFormat } from '../tables/table.js'
import type { FileSinkOptions } from './folder/options.js'
import type { TableTarget } from './table/table-target.js'

/** What is at a sink's path: a plain folder, a table to write, or one to keep out of. */
export class SinkPlace {
  /** Whether it has been found fit for writing at least once. */
  isChecked = false
  /** Undefined for a plain folder. */
  readonly table = retryable((beforeCreating?: () => Promise<void>) => this.#open(beforeCreating))
  readonly #path: string
  readonly #options: FileSinkOptions<unknown>
  readonly #named: TableFormat | undefined
  #detected: LoggedTable | undefined
  /** What the look for a table has shown, which spares the first check its own. */
  #unusedLook: { readonly found: LoggedTable | undefined } | undefined

  constructor(path: string, options: FileSinkOptions<unknown>) {
    const { format, catalog } = options
    checkCatalogOption(path, catalog)
    this.#path = path
    this.#options = options
    this.#named = isInCatalog(path) ? 'iceberg' : isTableFormat(format) ? format : undefined
  }

  /** As far as is known without asking the store again. */
  get isTable(): boolean {
    return (this.#named ?? this.#detected) !== undefined
  }

  /** Throws if the sink must not write here. */
  async check(isNewRun: boolean): Promise<void> {
    const target = await this.table()
    const found = isInCatalog(this.#path) ? undefined : (this.#unusedLook ?? { found: await this.#look() }).found
    this.#unusedLook = undefined
    const isOwn = found?.root === this.#path && found.kind === target?.table.format
    if (found !== undefined && !isOwn) throw refusalOf(found, 'write')
    await target?.check(isNewRun)
    this.isChecked = true
  }

  refuseUnaskedTable(): void {
    if (this.#detected === undefined) return
    const { problem } = refusalOf(this.#detected, 'write')
    throw new UsageError({
      problem,
      remedy: `Give the sink the format '${this.#detected.kind}', and its writers a committer`,
    })
  }

  async #look(): Promise<LoggedTable | undefined> {
    const fileSystem = await storesOf({ ...this.#options, path: this.#path })(this.#path)
    return tableAround(fileSystem, this.#path)
  }

  async #open(beforeCreating = async (): Promise<void> => {}): Promise<TableTarget | undefined> {
    const { format, mode, tableProperties } = this.#options
    if ((format === undefined || this.#named !== undefined) && !isInCatalog(this.#path)) {
      const found = await this.#look()
      const isTable =
        found?.root === this.#path && isTableFormat(found.kind) && found.kind === (this.#named ?? found.kind)
      // Before a table is opened, since that may leave a trace.
      if (found !== undefined && !isTable && this.#named !== undefined) throw refusalOf(found, 'write')
      this.#unusedLook = { found }
      if (isTable && this.#named === undefined) this.#detected = found
    }
    const kind = this.#named ?? (this.#detected?.kind as TableFormat | undefined)
    if (kind !== undefined)
      return (await import('./table/table-target.js')).TableTarget.open(kind, this.#path, this.#options, beforeCreating)
    if (mode !== 'overwrite-all' && tableProperties === undefined) return undefined
    const option = tableProperties ? 'tableProperties (--table-properties)' : 'overwrite-all (--overwrite-all)'
    throw new UsageError({
      problem: `${option} is for a table, and ${this.#path} is a plain folder`,
      remedy: 'Add --to delta or --to iceberg',
    })
  }
}
