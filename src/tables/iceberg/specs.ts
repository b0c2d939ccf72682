import type { DataType } from '../../records/schema.js'
import { damagedTable } from '../errors.js'
import { levelName } from '../partitioning.js'
import type { PartitionField } from '../table.js'
import { resultType } from '../transforms.js'
import type { IcebergField, PartitionSpec, TableMetadata } from './metadata.js'
import { currentSchemaOf } from './metadata.js'
import { trailTo, typeOf } from './schema.js'

/** A field of a partition spec, with what the schema says of it. */
export interface Level {
  readonly id: number
  readonly name: string
  readonly source: PartitionField
  readonly resultType: DataType
}

/** The fields down to an id in the newest schema that has it, since a dropped column may still partition or delete. */
export function trailInAnySchema(table: string, metadata: TableMetadata, id: number): IcebergField[] {
  for (const { fields } of [currentSchemaOf(metadata), ...metadata.schemas.toReversed()]) {
    const trail = trailTo(fields, id)
    if (trail !== undefined) return trail
  }
  throw damagedTable(table, `no schema of the table has the field ${id}`)
}

export function levelsOf(table: string, metadata: TableMetadata, specId: number): Level[] {
  const spec = metadata['partition-specs'].find((each) => each['spec-id'] === specId)
  if (spec === undefined)
    throw damagedTable(table, `a manifest is of the partition spec ${specId}, which the table lacks`)
  return spec.fields.map(({ 'field-id': id, 'source-id': sourceId, name, transform }) => {
    const trail = trailInAnySchema(table, metadata, sourceId)
    const type = typeOf(table, trail.at(-1)!.type, name)
    const source = { path: trail.map((field) => field.name), transform, type, id: sourceId }
    return { id, name, source, resultType: resultType(transform, type) }
  })
}

/** The spec that partitions like this. The table's default comes first. */
export function specFor(metadata: TableMetadata, partitioning: readonly PartitionField[]): PartitionSpec | undefined {
  const matching = metadata['partition-specs'].filter(
    ({ fields }) =>
      fields.length === partitioning.length &&
      fields.every(
        (field, index) =>
          field['source-id'] === partitioning[index]!.id && field.transform === partitioning[index]!.transform,
      ),
  )
  return matching.find((spec) => spec['spec-id'] === metadata['default-spec-id']) ?? matching[0]
}

/** Only a level that is a column itself may have a column's name. */
export function newSpec(
  metadata: TableMetadata,
  partitioning: readonly PartitionField[],
  columns: readonly string[],
): PartitionSpec {
  const nameOf = (level: PartitionField): string => {
    let name = levelName(level)
    while (level.transform !== 'identity' && columns.includes(name)) name += '_'
    return name
  }
  return {
    'spec-id': Math.max(-1, ...metadata['partition-specs'].map((spec) => spec['spec-id'])) + 1,
    fields: partitioning.map((level, index) => ({
      name: nameOf(level),
      transform: level.transform,
      'source-id': level.id!,
      'field-id': metadata['last-partition-id'] + 1 + index,
    })),
  }
}
