import { describeTerms, termsOf } from '../tables/partitioning.js'
import type { Table, TableFormat } from '../tables/table.js'
import { type JobLocation, lookAt } from './job-location.js'

export type TableStatus = {
  readonly format: TableFormat
  /** Delta's version or Iceberg's snapshot id, which may be too large for a number. Null before the first. */
  readonly version: string | null
  readonly files: number
  readonly bytes: number
  /** As `--partition-by` spells it. */
  readonly partitionBy: string
}

/** Undefined if the table has yet to be created. */
export async function statusOfTable(table: Table | undefined): Promise<TableStatus | undefined> {
  const current = await table?.load()
  if (current?.tableId === undefined) return undefined
  const files = await current.files()
  const bytes = files.reduce((sum, { sizeBytes }) => sum + sizeBytes, 0)
  const partitionBy = describeTerms(termsOf(current.definition.partitioning))
  return { format: table!.format, version: current.version, files: files.length, bytes, partitionBy }
}

/** The current version of a Delta or Iceberg table, whoever wrote it. Undefined if there is none. */
export async function readTableStatus(location: Omit<JobLocation, 'state' | 'name'>): Promise<TableStatus | undefined> {
  return statusOfTable((await lookAt(location)).table)
}
