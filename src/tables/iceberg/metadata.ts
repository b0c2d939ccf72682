// Table metadata as the specification spells it. Members that are not named here are carried along untouched.

import { gunzipSync } from 'node:zlib'
import { MalformedFileError } from '../../base/errors.js'
import { asBuffer } from '../../records/byte-buffer.js'
import { isRow, parseJson, stringifyJson } from '../../records/json-text.js'

/** Snapshot ids exceed 2^53. Compare them with `idOf`. */
export type Long = number | bigint

export type IcebergType =
  | string
  | { readonly type: 'struct'; readonly fields: readonly IcebergField[] }
  | {
      readonly type: 'list'
      readonly 'element-id': number
      readonly element: IcebergType
      readonly 'element-required': boolean
    }
  | {
      readonly type: 'map'
      readonly 'key-id': number
      readonly key: IcebergType
      readonly 'value-id': number
      readonly value: IcebergType
      readonly 'value-required': boolean
    }

export interface IcebergField {
  readonly id: number
  readonly name: string
  readonly required: boolean
  readonly type: IcebergType
  readonly doc?: string | undefined
  readonly 'initial-default'?: unknown
  readonly 'write-default'?: unknown
}

export interface IcebergSchema {
  readonly type: 'struct'
  readonly 'schema-id': number
  readonly fields: readonly IcebergField[]
}

export interface SpecField {
  readonly 'source-id': number
  readonly 'field-id': number
  readonly name: string
  readonly transform: string
}

export interface PartitionSpec {
  readonly 'spec-id': number
  readonly fields: readonly SpecField[]
}

export interface Snapshot {
  readonly 'snapshot-id': Long
  readonly 'parent-snapshot-id'?: Long | null | undefined
  readonly 'sequence-number'?: number | undefined
  readonly 'timestamp-ms': number
  readonly 'manifest-list'?: string | undefined
  /** Version 1 may list them here instead. */
  readonly manifests?: readonly string[] | undefined
  readonly summary?: Readonly<Record<string, string>> | undefined
  readonly 'schema-id'?: number | undefined
  readonly 'first-row-id'?: Long | undefined
  readonly 'added-rows'?: number | undefined
}

export interface SnapshotRef {
  readonly 'snapshot-id': Long
  readonly type: 'branch' | 'tag'
  readonly 'min-snapshots-to-keep'?: number | undefined
  readonly 'max-snapshot-age-ms'?: number | undefined
}

type StatisticsFile = { readonly 'snapshot-id': Long; readonly 'statistics-path': string }

export interface TableMetadata {
  readonly 'format-version': number
  readonly 'table-uuid': string
  readonly location: string
  readonly 'last-sequence-number': number
  readonly 'last-updated-ms': number
  readonly 'last-column-id': number
  readonly schemas: readonly IcebergSchema[]
  readonly 'current-schema-id': number
  readonly 'partition-specs': readonly PartitionSpec[]
  readonly 'default-spec-id': number
  readonly 'last-partition-id': number
  readonly properties: Readonly<Record<string, string>>
  readonly 'current-snapshot-id'?: Long | null | undefined
  readonly refs: Readonly<Record<string, SnapshotRef>>
  readonly snapshots: readonly Snapshot[]
  readonly 'snapshot-log': readonly { readonly 'snapshot-id': Long; readonly 'timestamp-ms': number }[]
  readonly 'metadata-log': readonly { readonly 'metadata-file': string; readonly 'timestamp-ms': number }[]
  readonly statistics?: readonly StatisticsFile[] | undefined
  readonly 'partition-statistics'?: readonly StatisticsFile[] | undefined
  readonly 'next-row-id'?: Long | undefined
  readonly 'encryption-keys'?: readonly unknown[] | undefined
}

const NEWEST_FORMAT_VERSION = 3
const FIRST_PARTITION_ID = 1000

/** Null for none, which older writers spell as -1. */
export function idOf(id: Long | null | undefined): string | null {
  return id === undefined || id === null || id === -1 ? null : String(id)
}

export function currentSchemaOf(metadata: TableMetadata): IcebergSchema {
  return metadata.schemas.find((schema) => schema['schema-id'] === metadata['current-schema-id'])!
}

export function defaultSpecOf(metadata: TableMetadata): PartitionSpec {
  return metadata['partition-specs'].find((spec) => spec['spec-id'] === metadata['default-spec-id'])!
}

/** A table without columns, which its first commit gives it. */
export function blankMetadata(
  table: { readonly uuid: string; readonly location: string; readonly properties: Readonly<Record<string, string>> },
  nowMs: number,
): TableMetadata {
  return checkMetadata(table.location, {
    'format-version': 2,
    'table-uuid': table.uuid,
    location: table.location,
    'last-updated-ms': nowMs,
    'last-column-id': 0,
    schemas: [{ type: 'struct', 'schema-id': 0, fields: [] }],
    'partition-specs': [{ 'spec-id': 0, fields: [] }],
    'sort-orders': [{ 'order-id': 0, fields: [] }],
    'default-sort-order-id': 0,
    properties: table.properties,
  })
}

function damaged(path: string, problem: string, cause?: unknown): MalformedFileError {
  return new MalformedFileError({ path, problem, remedy: 'Restore the file, or name an earlier metadata file', cause })
}

/** Fills in what version 1 and terse writers leave out. `path` is for errors. */
export function checkMetadata(path: string, json: unknown): TableMetadata {
  if (!isRow(json) || typeof json['format-version'] !== 'number' || typeof json.location !== 'string')
    throw damaged(path, "this is not an Iceberg table's metadata")
  if (json['format-version'] > NEWEST_FORMAT_VERSION) {
    const problem = `the table has Iceberg's format version ${json['format-version']}, which Millrace does not know`
    throw new MalformedFileError({ path, problem, remedy: 'Upgrade Millrace' })
  }
  const given = json as Partial<TableMetadata> & { schema?: IcebergSchema; 'partition-spec'?: SpecField[] }
  const schemas = given.schemas ?? (given.schema ? [{ ...given.schema, 'schema-id': 0 }] : [])
  const specs = (given['partition-specs'] ?? [{ 'spec-id': 0, fields: given['partition-spec'] ?? [] }]).map((spec) => ({
    ...spec,
    fields: spec.fields.map((field, index) => ({
      ...field,
      'field-id': field['field-id'] ?? FIRST_PARTITION_ID + index,
    })),
  }))
  const head = idOf(given['current-snapshot-id'])
  const metadata = {
    'table-uuid': '',
    'last-sequence-number': 0,
    'current-schema-id': 0,
    'default-spec-id': 0,
    'last-partition-id': FIRST_PARTITION_ID - 1 + Math.max(0, ...specs.map(({ fields }) => fields.length)),
    ...given,
    schemas,
    'partition-specs': specs,
    properties: given.properties ?? {},
    refs: { ...(head !== null && { main: { 'snapshot-id': BigInt(head), type: 'branch' } }), ...given.refs },
    snapshots: given.snapshots ?? [],
    'snapshot-log': given['snapshot-log'] ?? [],
    'metadata-log': given['metadata-log'] ?? [],
  } as TableMetadata
  if (currentSchemaOf(metadata) && defaultSpecOf(metadata)) return metadata
  throw damaged(path, 'the metadata lacks its current schema or partitioning')
}

export function decodeMetadata(path: string, bytes: Uint8Array): TableMetadata {
  let json: unknown
  try {
    json = parseJson(asBuffer(bytes[0] === 0x1f && bytes[1] === 0x8b ? gunzipSync(bytes) : bytes).toString())
  } catch (cause) {
    throw damaged(path, "the table's metadata is not valid JSON", cause)
  }
  return checkMetadata(path, json)
}

// Each commit writes the whole history again, and nearly all of it is as it was.
const encoded = new WeakMap<object, Uint8Array>()

/** With a comma before it, unless it is the first. */
function encodeItem(item: object, index: number): Uint8Array {
  // Not from Node's pool, of which a small buffer would keep a whole block alive.
  if (!encoded.has(item)) encoded.set(item, new TextEncoder().encode(`,${stringifyJson(item)}`))
  return index === 0 ? encoded.get(item)!.subarray(1) : encoded.get(item)!
}

export function encodeMetadata(metadata: TableMetadata): Uint8Array {
  const { snapshots, 'snapshot-log': snapshotLog, 'metadata-log': metadataLog, ...rest } = metadata
  const lists = Object.entries({ snapshots, 'snapshot-log': snapshotLog, 'metadata-log': metadataLog })
  // A schema takes up to three levels of JSON for each of its own.
  let parts: Uint8Array[] = [Buffer.from(stringifyJson(rest, -Infinity).slice(0, -1))]
  for (const [name, items] of lists)
    parts = parts.concat([Buffer.from(`,"${name}":[`)], items.map(encodeItem), [Buffer.from(']')])
  return Buffer.concat([...parts, Buffer.from('}')])
}
