import type { DataType } from '../../src/records/schema.js'
import type { Kind } from './constants.js'

/** The type attribute that names our own type where ORC has none like it. */
export const TYPE_ATTRIBUTE = 'millrace.type'

/** The type attribute in which Iceberg keeps a field id. */
export const ID_ATTRIBUTE = 'iceberg.id'

/** A node of a file's type tree. Ids count the nodes in pre-order. */
export interface OrcType {
  readonly id: number
  readonly kind: Kind
  readonly children: readonly OrcType[]
  readonly fieldNames: readonly string[]
  /** 0 in a decimal of Hive 0.11, where each value has a scale of its own. */
  readonly precision: number
  readonly scale: number
  /** What `TYPE_ATTRIBUTE` says. */
  readonly original: DataType | undefined
  /** What `ID_ATTRIBUTE` says. */
  readonly fieldId?: number | undefined
}

/** The types that ORC has, and what they are read as. */
export const PLAIN_TYPES: Readonly<Partial<Record<Kind, DataType>>> = {
  boolean: { kind: 'boolean' },
  byte: { kind: 'int8' },
  short: { kind: 'int16' },
  int: { kind: 'int32' },
  long: { kind: 'int64' },
  float: { kind: 'float32' },
  double: { kind: 'float64' },
  date: { kind: 'date' },
  string: { kind: 'string' },
  varchar: { kind: 'string' },
  char: { kind: 'string' },
  binary: { kind: 'binary' },
  geometry: { kind: 'binary' },
  geography: { kind: 'binary' },
}

const STORED_KINDS: Readonly<Record<DataType['kind'], Kind>> = {
  null: 'string',
  boolean: 'boolean',
  int8: 'byte',
  int16: 'short',
  int32: 'int',
  int64: 'long',
  uint8: 'short',
  uint16: 'int',
  uint32: 'long',
  uint64: 'decimal',
  float32: 'float',
  float64: 'double',
  decimal: 'decimal',
  string: 'string',
  json: 'string',
  binary: 'binary',
  uuid: 'binary',
  date: 'date',
  time: 'long',
  timestamp: 'timestamp',
  list: 'list',
  map: 'map',
  struct: 'struct',
}

/** The ORC type that holds every value of one of ours. */
export function storedKind(type: DataType): Kind {
  return type.kind === 'timestamp' && type.utc ? 'instant' : STORED_KINDS[type.kind]
}

/** A type and all below it, in the order of their ids. */
export function flatten(type: OrcType): OrcType[] {
  return [type, ...type.children.flatMap(flatten)]
}
