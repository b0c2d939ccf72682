// The Avro schemas of manifests and manifest lists, with the field ids of the specification.

import { decimalWidthBytes } from '../../records/decimal.js'
import type { DataType } from '../../records/schema.js'

type AvroField = { readonly name: string; readonly type: unknown; readonly 'field-id': number; readonly default?: null }

const required = (id: number, name: string, type: unknown): AvroField => ({ name, type, 'field-id': id })
const optional = (id: number, name: string, type: unknown): AvroField => ({
  ...required(id, name, ['null', type]),
  default: null,
})
const record = (name: string, fields: readonly AvroField[]): unknown => ({ type: 'record', name, fields })
const list = (id: number, items: unknown): unknown => ({ type: 'array', items, 'element-id': id })
const mapFromId = (keyId: number, value: string): unknown => ({
  type: 'array',
  items: record(`k${keyId}_v${keyId + 1}`, [required(keyId, 'key', 'int'), required(keyId + 1, 'value', value)]),
  logicalType: 'map',
})

const PLAIN_TYPES: Readonly<Record<string, unknown>> = {
  boolean: 'boolean',
  int32: 'int',
  int64: 'long',
  float32: 'float',
  float64: 'double',
  string: 'string',
  binary: 'bytes',
  date: { type: 'int', logicalType: 'date' },
  time: { type: 'long', logicalType: 'time-micros' },
}

function partitionType(type: DataType, id: number): unknown {
  if (type.kind === 'uuid') return { type: 'fixed', name: `uuid_${id}`, size: 16, logicalType: 'uuid' }
  if (type.kind === 'timestamp')
    return {
      type: 'long',
      logicalType: type.unit === 'ns' ? 'timestamp-nanos' : 'timestamp-micros',
      'adjust-to-utc': type.utc,
    }
  if (type.kind !== 'decimal') return PLAIN_TYPES[type.kind]
  const { precision, scale } = type
  return {
    type: 'fixed',
    name: `decimal_${id}`,
    size: decimalWidthBytes(precision),
    logicalType: 'decimal',
    precision,
    scale,
  }
}

/** Escapes what Avro does not allow in a name, as Iceberg's own library does. */
export function avroName(name: string): string {
  const escaped = name.replace(/\W/g, (character) => `_x${character.charCodeAt(0).toString(16).toUpperCase()}`)
  return escaped.replace(/^(?=\d)/, '_')
}

export function dataFileFields(formatVersion: number, partition: unknown): AvroField[] {
  return [
    required(134, 'content', 'int'),
    required(100, 'file_path', 'string'),
    required(101, 'file_format', 'string'),
    required(102, 'partition', partition),
    required(103, 'record_count', 'long'),
    required(104, 'file_size_in_bytes', 'long'),
    optional(108, 'column_sizes', mapFromId(117, 'long')),
    optional(109, 'value_counts', mapFromId(119, 'long')),
    optional(110, 'null_value_counts', mapFromId(121, 'long')),
    optional(137, 'nan_value_counts', mapFromId(138, 'long')),
    optional(125, 'lower_bounds', mapFromId(126, 'bytes')),
    optional(128, 'upper_bounds', mapFromId(129, 'bytes')),
    optional(131, 'key_metadata', 'bytes'),
    optional(132, 'split_offsets', list(133, 'long')),
    optional(135, 'equality_ids', list(136, 'int')),
    optional(140, 'sort_order_id', 'int'),
    optional(143, 'referenced_data_file', 'string'),
    ...(formatVersion < 3
      ? []
      : [
          optional(142, 'first_row_id', 'long'),
          optional(144, 'content_offset', 'long'),
          optional(145, 'content_size_in_bytes', 'long'),
        ]),
  ]
}

export function manifestSchema(
  formatVersion: number,
  levels: readonly { readonly id: number; readonly name: string; readonly resultType: DataType }[],
): unknown {
  const partition = levels.map(({ id, name, resultType }) =>
    optional(id, avroName(name), partitionType(resultType, id)),
  )
  return record('manifest_entry', [
    required(0, 'status', 'int'),
    optional(1, 'snapshot_id', 'long'),
    optional(3, 'sequence_number', 'long'),
    optional(4, 'file_sequence_number', 'long'),
    required(2, 'data_file', record('r2', dataFileFields(formatVersion, record('r102', partition)))),
  ])
}

export function manifestListSchema(formatVersion: number): unknown {
  const summary = record('r508', [
    required(509, 'contains_null', 'boolean'),
    optional(518, 'contains_nan', 'boolean'),
    optional(510, 'lower_bound', 'bytes'),
    optional(511, 'upper_bound', 'bytes'),
  ])
  return record('manifest_file', [
    required(500, 'manifest_path', 'string'),
    required(501, 'manifest_length', 'long'),
    required(502, 'partition_spec_id', 'int'),
    required(517, 'content', 'int'),
    required(515, 'sequence_number', 'long'),
    required(516, 'min_sequence_number', 'long'),
    required(503, 'added_snapshot_id', 'long'),
    required(504, 'added_files_count', 'int'),
    required(505, 'existing_files_count', 'int'),
    required(506, 'deleted_files_count', 'int'),
    required(512, 'added_rows_count', 'long'),
    required(513, 'existing_rows_count', 'long'),
    required(514, 'deleted_rows_count', 'long'),
    optional(507, 'partitions', list(508, summary)),
    optional(519, 'key_metadata', 'bytes'),
    ...(formatVersion < 3 ? [] : [optional(520, 'first_row_id', 'long')]),
  ])
}
