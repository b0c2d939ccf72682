// What Glue holds about an Iceberg table. Engines follow only the pointer; the columns are for people and permissions.

import type { Column, Table, TableInput } from '@aws-sdk/client-glue'
import { currentSchemaOf, type IcebergType, type TableMetadata } from '../../metadata.js'

const LONGEST_COMMENT = 255
const HIVE_TYPES: Readonly<Record<string, string>> = { long: 'bigint', time: 'string', uuid: 'string' }

function hiveTypeOf(type: IcebergType): string {
  if (typeof type === 'string') {
    if (type.startsWith('timestamp')) return 'timestamp'
    return type.startsWith('fixed') ? 'binary' : (HIVE_TYPES[type] ?? type.replaceAll(' ', ''))
  }
  if (type.type === 'list') return `array<${hiveTypeOf(type.element)}>`
  if (type.type === 'map') return `map<${hiveTypeOf(type.key)},${hiveTypeOf(type.value)}>`
  return `struct<${type.fields.map((field) => `${field.name}:${hiveTypeOf(field.type)}`).join(',')}>`
}

function columnsOf(metadata: TableMetadata, stored: readonly Column[]): Column[] {
  // Glue stores names in lower case.
  const byName = new Map(stored.map((column) => [column.Name?.toLowerCase(), column]))
  return currentSchemaOf(metadata).fields.map(({ id, name, type, required, doc }) => {
    const known = byName.get(name.toLowerCase())
    return {
      Name: name,
      Type: hiveTypeOf(type),
      // Glue would refuse the whole commit for a comment that is long, or has several lines.
      Comment:
        doc
          ?.replace(/\p{Cc}+/gu, ' ')
          .slice(0, LONGEST_COMMENT)
          .toWellFormed() ?? known?.Comment,
      Parameters: {
        ...known?.Parameters,
        'iceberg.field.id': String(id),
        'iceberg.field.optional': String(!required),
        'iceberg.field.current': 'true',
      },
    }
  })
}

/** Points at `metadataFile`. An update replaces the whole entry, so all else in `stored` is repeated. */
export function tableInput(name: string, metadata: TableMetadata, metadataFile: string, stored?: Table): TableInput {
  const previous = stored?.Parameters?.metadata_location
  return {
    Name: name,
    Description: stored?.Description,
    Owner: stored?.Owner,
    LastAccessTime: stored?.LastAccessTime,
    LastAnalyzedTime: stored?.LastAnalyzedTime,
    Retention: stored?.Retention,
    PartitionKeys: stored?.PartitionKeys,
    TableType: stored?.TableType ?? 'EXTERNAL_TABLE',
    Parameters: {
      table_type: 'ICEBERG',
      ...stored?.Parameters,
      metadata_location: metadataFile,
      ...(previous && { previous_metadata_location: previous }),
    },
    StorageDescriptor: {
      ...stored?.StorageDescriptor,
      Location: metadata.location,
      Columns: columnsOf(metadata, stored?.StorageDescriptor?.Columns ?? []),
    },
  }
}
