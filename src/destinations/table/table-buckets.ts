// A table's partitions as folders. Engines take the values from the table's log, and the committer from these names.

import { ColumnBatch } from '../../records/batch.js'
import type { Column } from '../../records/column.js'
import { parsePartitions } from '../../records/hive-path.js'
import { type Field, getField, type Row } from '../../records/schema.js'
import { LocalDate } from '../../records/temporal.js'
import { fieldNamed, levelName, type PartitionTerm } from '../../tables/partitioning.js'
import type { PartitionField, PartitionValues } from '../../tables/table.js'
import { transformColumn } from '../../tables/transforms.js'
import type { BucketAssigner } from '../../writer/buckets/assigner.js'
import { byFields } from '../../writer/buckets/by-fields.js'
import { noteOf } from './table-state.js'

const pad = (value: number): string => String(value).padStart(2, '0')
const modulo = (value: number, divisor: number): number => ((value % divisor) + divisor) % divisor

/** How the periods since 1970 are spelled in a folder's name, and read from it. */
const PERIODS: Readonly<Record<string, readonly [spell: (count: number) => string, read: (text: string) => number]>> = {
  year: [(count) => String(1970 + count), (text) => Number(text) - 1970],
  month: [
    (count) => `${1970 + Math.floor(count / 12)}-${pad(modulo(count, 12) + 1)}`,
    (text) => (Number(text.slice(0, -3)) - 1970) * 12 + Number(text.slice(-2)) - 1,
  ],
  hour: [
    (count) => `${new LocalDate(Math.floor(count / 24))}-${pad(modulo(count, 24))}`,
    (text) => LocalDate.parse(text.slice(0, -3))!.epochDays * 24 + Number(text.slice(-2)),
  ],
}

function folderKeys(partitioning: readonly PartitionField[]): string[] {
  // Readers of plain folders would skip a hidden name.
  const keys = partitioning.map((level) => levelName(level).replace(/^(?=[._]|$)/, 'p'))
  return keys.map((key, index) => (keys.indexOf(key) === index ? key : `${key}_${index}`))
}

export function partitionValuesOf(bucket: string, partitioning: readonly PartitionField[]): PartitionValues {
  const texts = parsePartitions(bucket)
  return folderKeys(partitioning).map((key, index) => {
    const [text, period] = [texts.get(key) ?? null, PERIODS[partitioning[index]!.transform]]
    return text === null || period === undefined ? text : String(period[1](text))
  })
}

function sourceColumn(
  fields: readonly Field[],
  columns: readonly Column[],
  [name, ...below]: readonly string[],
): Column {
  const field = fieldNamed(fields, name!)!
  const column = columns[fields.indexOf(field)]!
  return field.type.kind === 'struct' ? sourceColumn(field.type.fields, column.children, below) : column
}

/** Of rows that hold the partition values. */
function assignerOf(partitioning: readonly PartitionField[], keepEmpty: boolean): BucketAssigner<unknown> {
  const keys = folderKeys(partitioning)
  const folders = byFields(keys, { keepEmpty })
  const spelled = (row: Row): Row => {
    const entries = keys.map((key, index) => {
      const value = getField(row, key)
      return [key, value === null ? null : (PERIODS[partitioning[index]!.transform]?.[0](value as number) ?? value)]
    })
    return Object.fromEntries(entries)
  }
  const emptyText = 'Delta Lake cannot tell empty text in a partition column from null, so it reads back as null.'
  return {
    ...folders,
    bucketOf: (row, context) =>
      folders.bucketOf(spelled(row as Row), { ...context, warn: () => context.warn(emptyText) }),
  }
}

/** `terms` only share out the rows between lanes that shuffle, which happens before they have the table's schema. */
export function tableBuckets(terms: readonly PartitionTerm[], keepEmpty: boolean): BucketAssigner<unknown> {
  const fields = terms.map(({ column }) => column)
  const assigners = new WeakMap<readonly PartitionField[], BucketAssigner<unknown>>()
  // Text that is a time starts with its period.
  const lengths: Readonly<Record<string, number>> = { identity: Infinity, year: 4, month: 7, day: 10, hour: 13 }
  return {
    fields,
    bucketOf: (record) =>
      terms.map(({ column, transform }) => String((record as Row)?.[column]).slice(0, lengths[transform] ?? 0)).join(),
    keyColumns: (batch) =>
      fields.flatMap((name) => batch.column(name) ?? []).filter(({ children }) => children.length === 0),
    derive({ schema, columns, length }) {
      const partitioning = noteOf(schema)?.partitioning
      if (partitioning === undefined) return undefined
      if (!assigners.has(partitioning)) assigners.set(partitioning, assignerOf(partitioning, keepEmpty))
      const assigner = assigners.get(partitioning)!
      const values = partitioning.map(({ path, transform }) =>
        transformColumn(transform, sourceColumn(schema.fields, columns, path), path.join('.')),
      )
      const levels = values.map(({ type }, index) => ({ name: assigner.fields![index]!, type, nullable: true }))
      return { assigner, batch: new ColumnBatch({ fields: levels }, values, length) }
    },
  }
}
