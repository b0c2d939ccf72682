import { SchemaError } from '../base/errors.js'
import { appendValue } from './append-value.js'
import { ColumnBatch } from './batch.js'
import { type Column, hasZero } from './column.js'
import { ColumnBuilder } from './column-builder.js'
import { readValue } from './read-value.js'
import { type DataType, type Field, findField, isTentative, type Schema, sameType } from './schema.js'

/** A column that holds one value, or null, in every row. */
export function constantColumn({ name, type }: Field, value: unknown, length: number): Column {
  const one = new ColumnBuilder(type)
  appendValue(one, value, name)
  const builder = new ColumnBuilder(type)
  builder.appendRows(one.view(), new Int32Array(length))
  return builder.view()
}

/** The same values as another type, or a `SchemaError` if one of them would change. */
function castColumn(column: Column, type: DataType, name: string): Column {
  if (sameType(column.type, type)) return column
  // Markers such as `NA` were text only for as long as the column held nothing else.
  const onlyMarkers = isTentative(column.type) && type.kind !== 'json'
  const builder = new ColumnBuilder(type, column.length)
  for (let row = 0; row < column.length; row++) appendValue(builder, onlyMarkers ? null : readValue(column, row), name)
  return builder.view()
}

/** The batch in a schema that has all its columns: reordered, widened, and with nulls for those that it lacks. */
export function conformBatch(batch: ColumnBatch, schema: Schema): ColumnBatch {
  if (batch.schema === schema) return batch
  const extra = batch.schema.fields.find((field) => findField(schema, field.name) === undefined)
  if (extra !== undefined) {
    throw new SchemaError({
      column: extra.name,
      problem: 'the schema has no such column',
      remedy: 'Add it to the schema',
    })
  }
  const columns = schema.fields.map((field) => {
    const found = batch.column(field.name)
    const column = found ? castColumn(found, field.type, field.name) : constantColumn(field, null, batch.length)
    if (field.nullable || !hasZero(column.valid)) return column
    const problem = 'a value is missing, but the column is not nullable'
    throw new SchemaError({ column: field.name, problem, remedy: 'Let the schema allow nulls there' })
  })
  return new ColumnBatch(schema, columns, batch.length)
}
