import type { TableFormat } from '../../../tables/table.js'

/** The file whose creation is a commit. */
export const LOG_ENTRY = /\/(?:_delta_log\/\d+|metadata\/v\d+\.metadata)\.json$/
export const METADATA = /\/out\/(?:_delta_log|metadata)/

/** What a scenario of the kind `table` adds to the usual choices. */
export interface TableChoices {
  readonly format: TableFormat
  readonly executor: 'local' | 'kafka' | 'bullmq'
  readonly partitionBy: readonly string[]
  /** With `overwrite`: whether partitions without new rows go too. */
  readonly overwritesAll: boolean
  /** Of log entries, snapshots and removed files. Undefined for the format's own, which no simulation outlasts. */
  readonly retentionMs: number | undefined
  /** How many commits make a Delta checkpoint or an Iceberg manifest merge due. */
  readonly upkeepEvery: number
  /** Delta's column mapping. */
  readonly mapsColumns: boolean
  /** A late amount needs the table's 32 bits `promoted` to 64, or is a `fraction`, so that the first run starts over. */
  readonly widening: 'promoted' | 'fraction' | undefined
  /** What another engine does beside the job. One that deletes also appends. */
  readonly foreign: 'appends' | 'deletes' | undefined
  /** How often a process is frozen just before its commit, while the others go on. */
  readonly freezes: number
  /** A process dies before it has synced a commit, and power fails once its successor has finished the run. */
  readonly diesUnsynced: boolean
  /** What befalls the state of the finished job. */
  readonly stateAccident: 'lost' | 'outdated' | undefined
  /** Another job copies the table's new rows into a folder, again and again. */
  readonly isFollowed: boolean
}

export function propertiesOf({ format, retentionMs, upkeepEvery, widening }: TableChoices): Record<string, string> {
  if (format === 'iceberg') {
    return {
      'commit.manifest.min-count-to-merge': String(upkeepEvery + 1),
      ...(retentionMs && {
        'history.expire.max-snapshot-age-ms': String(retentionMs),
        'write.metadata.previous-versions-max': String(upkeepEvery),
      }),
    }
  }
  return {
    'delta.checkpointInterval': String(upkeepEvery),
    ...(widening === 'promoted' && { 'delta.enableTypeWidening': 'true' }),
    ...(retentionMs && {
      'delta.logRetentionDuration': `interval ${retentionMs} milliseconds`,
      'delta.deletedFileRetentionDuration': `interval ${retentionMs} milliseconds`,
    }),
  }
}
