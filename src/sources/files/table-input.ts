// Whether a source is a Delta or Iceberg table, which is then read by its log instead of a listing.

import type { Clock } from '../../base/clock.js'
import { retryable } from '../../base/concurrency.js'
import { excerpt, UsageError } from '../../base/errors.js'
import { toTimestamp } from '../../records/scalars.js'
import { checkCatalogOption, isInCatalog, isMetadataFile, isTableFormat, tableFormatAt } from '../../tables/location.js'
import { openTable } from '../../tables/open.js'
import type { LoggedTable } from '../../tables/recognize.js'
import type { Table, TableFormat, VersionOrTime } from '../../tables/table.js'
import type { FileSourceOptions } from './options.js'

function parseAt(at: NonNullable<FileSourceOptions['at']>): VersionOrTime {
  if (typeof at === 'string' && !/^\d{4}-\d/.test(at)) return { version: at }
  if (typeof at === 'bigint' || Number.isSafeInteger(at)) return { version: String(at) }
  const time = toTimestamp(at)
  if (time !== undefined) return { timeMs: time.epochMs }
  throw new UsageError({
    problem: `at (--at) is ${excerpt(String(at))}`,
    remedy: 'Give a version, a snapshot id as text, or a time such as 2026-01-31T12:00:00Z',
  })
}

export class TableInput {
  readonly at: VersionOrTime | undefined
  readonly #path: string | undefined
  readonly #options: FileSourceOptions<unknown>
  readonly #clock: Clock
  /** Set if the options leave no doubt. */
  readonly #format: TableFormat | undefined
  readonly #open = retryable(async (format: TableFormat): Promise<Table> => {
    const { fileSystem, catalog } = this.#options
    return (await openTable(format, { path: this.#path!, fileSystem, catalog }, { clock: this.#clock })).table
  })

  constructor(paths: readonly string[], options: FileSourceOptions<unknown>, clock: Clock) {
    const { format, catalog, at, rawFiles, enumerator } = options
    const path = paths.length === 1 && paths[0] !== '-' && !rawFiles && enumerator === undefined ? paths[0] : undefined
    const named = paths.find(isInCatalog)
    checkCatalogOption(named, catalog)
    const isIceberg = named !== undefined || (format === undefined && path !== undefined && isMetadataFile(path))
    this.#format = isIceberg ? 'iceberg' : isTableFormat(format) ? format : undefined
    if (this.#format !== undefined && (path === undefined || (format ?? this.#format) !== this.#format)) {
      const remedy = 'Name it alone, and leave out any other format, rawFiles (--raw-files) and enumerator'
      throw new UsageError({ problem: 'a table must be the only source, and is read by its log', remedy })
    }
    this.#path = format === undefined || this.#format !== undefined ? path : undefined
    this.#options = options
    this.#clock = clock
    this.at = at === undefined ? undefined : parseAt(at)
  }

  /** A catalog may hand out the only credentials for the table's files. */
  get catalogTable(): Promise<Table> | undefined {
    return this.#options.catalog === undefined ? undefined : this.#open('iceberg')
  }

  /** Undefined for plain files. `look` tells whether a folder has a table's log. */
  async find(
    look?: (folder: string) => Promise<LoggedTable | undefined>,
    beforeOpening?: () => void,
  ): Promise<Table | undefined> {
    const path = this.#path
    // Asking about a file would only cost requests.
    const mayBeFolder = path !== undefined && !/\*|\.(?:csv|tsv|jsonl?|ndjson|log|txt|gz|zst|zip|bz2|xz)$/i.test(path)
    const format =
      this.#format ??
      (mayBeFolder ? await tableFormatAt({ ...this.#options, path }, look && (() => look(path))) : undefined)
    if (format !== undefined) {
      beforeOpening?.()
      return this.#open(format)
    }
    if (this.at === undefined) return undefined
    throw new UsageError({
      problem: 'at (--at) is for a Delta or Iceberg table, which this source is not',
      remedy: "Name a table's folder as the only source",
    })
  }
}
