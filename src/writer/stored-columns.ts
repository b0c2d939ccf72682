// What files make of the columns of records.

import { SchemaError } from '../base/errors.js'
import { ColumnBatch } from '../records/batch.js'
import { type Column, hasZero } from '../records/column.js'
import type { DataType, Field, Schema } from '../records/schema.js'
import { childFields, isNested, withChildFields } from '../records/schema.js'
import type { BucketAssigner } from './buckets/assigner.js'

const isStored = ({ physicalName }: Field): boolean => physicalName !== null

/** A table knows JSON only as text. */
function asInTable(fields: readonly Field[]): Field[] {
  return fields.filter(isStored).map(({ name, physicalName, type, nullable, id }) => ({
    name: physicalName ?? name,
    type: type.kind === 'json' ? { kind: 'string' } : withChildFields(type, asInTable(childFields(type))),
    nullable,
    id,
  }))
}

/** Files leave out the columns that their folders hold. A table, whose schemas have a note, may also rename them. */
export function fileSchemaOf(
  { fields, note }: Schema,
  { partitionFields = [] }: Pick<BucketAssigner, 'partitionFields'>,
): Schema {
  const kept = fields.filter(({ name }) => !partitionFields.includes(name))
  return note === undefined ? { fields: kept } : { fields: asInTable(kept), note }
}

function storedColumn(column: Column, { name, type: from }: Field, type: DataType): Column {
  if (!isNested(from)) return from.kind === type.kind ? column : { ...column, type }
  const { offsets, length } = column
  if (
    'forbidsNulls' in from &&
    from.forbidsNulls &&
    hasZero(column.children.at(-1)!.valid?.subarray(offsets[0], offsets[length]))
  )
    throw new SchemaError({
      column: name,
      problem: 'it holds a null, which the table does not allow there',
      remedy: 'Correct the value',
    })
  return { ...column, type, children: storedColumns(column.children, childFields(from), childFields(type)) }
}

function storedColumns(columns: readonly Column[], from: readonly Field[], to: readonly Field[]): Column[] {
  const indexes = [...from.keys()].filter((index) => isStored(from[index]!))
  return indexes.map((index, place) => storedColumn(columns[index]!, from[index]!, to[place]!.type))
}

/** Without a copy. `fileSchema` is that of the batch's schema. */
export function storedBatch(batch: ColumnBatch, fileSchema: Schema): ColumnBatch {
  const { schema, length } = batch
  const columns =
    schema.note === undefined
      ? batch.select(fileSchema.fields.map(({ name }) => name)).columns
      : storedColumns(batch.columns, schema.fields, fileSchema.fields)
  return new ColumnBatch(fileSchema, columns, length)
}
