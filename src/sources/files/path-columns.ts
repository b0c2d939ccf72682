import { baseName, parentOf } from '../../base/paths.js'
import type { ColumnRange } from '../../contracts/format.js'
import { parsePartitions } from '../../records/hive-path.js'
import { parseJsonNumber } from '../../records/json-text.js'
import { valueToText } from '../../records/scalars.js'
import type { Row } from '../../records/schema.js'
import { LocalDate, Timestamp } from '../../records/temporal.js'
import { mayBe } from '../../stages/condition/evaluate.js'
import type { SourceSetup } from './setup.js'
import type { FileSplit } from './split.js'

/** The `key=value` folders below the root, and those that lead straight up to it, as when a shell expanded a glob. */
export function partitionsOf<T>({ options }: SourceSetup<T>, folder: string, root: string): Map<string, string | null> {
  if (options.partitions === false) return new Map()
  let top = root
  while (baseName(top).indexOf('=') > 0) top = parentOf(top)
  return parsePartitions(folder.slice(top.length), options.defaultPartition)
}

/** A number, boolean, date or timestamp if the text is exactly how that is written, so that `007` stays text. */
export function typedPartitionValue(text: string | null): unknown {
  if (text === null || text === 'true' || text === 'false') return text === null ? null : text === 'true'
  const value = /^-?\d{1,30}(?:\.\d{1,30})?$/.test(text)
    ? parseJsonNumber(text)
    : (LocalDate.parse(text) ?? Timestamp.parse(text))
  return value !== undefined && valueToText(value) === text ? value : text
}

/** False if the filters rule out every row below this folder. */
export function mayHoldMatches<T>(setup: SourceSetup<T>, folder: string, root: string): boolean {
  const { where, partitionFilters } = setup
  if (where === undefined && partitionFilters.length === 0) return true
  const partitions = partitionsOf(setup, folder, root)
  if (partitions.size === 0) return true
  if (!partitionFilters.every((filter) => filter(partitions))) return false
  const rangeAs =
    (read: (text: string | null) => unknown) =>
    (column: string): ColumnRange | undefined => {
      if (!partitions.has(column)) return undefined
      const value = read(partitions.get(column)!)
      return value === null ? { hasValues: false } : { min: value, max: value, hasNulls: false }
    }
  if (where === undefined || mayBe(true, where, rangeAs(typedPartitionValue))) return true
  // Another folder may yet turn the column into text, which a quoted value would then be compared with.
  return (
    JSON.stringify(where).includes('"isQuoted":true') &&
    mayBe(
      true,
      where,
      rangeAs((text) => text),
    )
  )
}

export function metadataOf<T>({ options }: SourceSetup<T>, { file }: FileSplit): Row {
  const all = {
    file_path: file.path,
    file_name: baseName(file.path),
    file_size: file.sizeBytes,
    file_modified: new Date(Math.floor(file.modifiedMs)),
  }
  return Object.fromEntries((options.metadata ?? []).map((name) => [name, all[name]]))
}
