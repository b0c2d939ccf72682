import type { ColumnStatistics } from '../../contracts/format.js'
import type { Schema } from '../../records/schema.js'
import type { Demand } from '../../tables/evolve.js'
import type { PartitionField } from '../../tables/table.js'

/** The `note` of a schema that a table has imposed. */
export type FileNote = {
  /** Undefined if the table did not exist yet. */
  readonly tableId?: string | undefined
  readonly partitioning: readonly PartitionField[]
  /** What the table has yet to be given, before a file of this schema can be added to it. */
  readonly proposal?: Demand | undefined
  /** A partition column has changed its type, so the files of its writer may lie in the wrong partitions. */
  readonly isRetyped?: boolean | undefined
}

export const noteOf = (schema: Schema | undefined): FileNote | undefined => schema?.note as FileNote | undefined

export type PlannedFile = {
  readonly path: string
  readonly bucket: string
  readonly rows: number
  readonly sizeBytes: number
  readonly columns: readonly ColumnStatistics[] | undefined
  /** An index into the plan's `schemas`. */
  readonly schema: number
}

export type Overwriting = {
  readonly isWholeTable: boolean
  /** The table's version when the run began. */
  readonly since: string | null
}

/** What one checkpoint adds to the table. */
export type Plan = {
  readonly checkpointId: number
  /** The marker once this is committed. It is the checkpoint's id, unless outdated state has been accepted. */
  readonly mark: number
  readonly files: readonly PlannedFile[]
  readonly schemas: readonly Schema[]
  readonly overwrite?: Overwriting | undefined
  /** Its writers have finished before the others, so it waits for the plan that overwrites. */
  readonly isPart?: boolean | undefined
}

/** A table committer's part of a checkpoint. */
export type TableState = {
  /** Names the marker. */
  readonly job: string
  /** A random number that goes into the table with each mark. Another state of the same name may reach the same mark. */
  readonly owner: number
  readonly tableId?: string | undefined
  /** The marker as it was last seen in the table, or 0. */
  readonly confirmed: number
  /** Those that are not known to be committed, oldest first. */
  readonly plans: readonly Plan[]
  /** Of a run that has yet to reach its end. */
  readonly overwrite?: Overwriting | undefined
}

export const pathsOf = (plans: readonly Plan[]): string[] => plans.flatMap(({ files }) => files.map(({ path }) => path))

/** Those that can be committed now. */
export function completePlans(plans: readonly Plan[]): Plan[] {
  return plans.slice(0, plans.findLastIndex(({ isPart }) => !isPart) + 1)
}
