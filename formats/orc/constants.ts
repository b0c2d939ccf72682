// The enumerations and field numbers of orc_proto.proto.
import { KiB } from '../../src/base/units.js'
import type { BlockCodecName } from '../compression/blocks.js'

export const MAGIC = 'ORC'
/** `MR`. No implementation has this number, so no reader applies another's workarounds. */
export const WRITER_ID = 0x4d52
export const DEFAULT_CHUNK_BYTES = 256 * KiB

/** By their numbers. */
export const KINDS = [
  'boolean',
  'byte',
  'short',
  'int',
  'long',
  'float',
  'double',
  'string',
  'binary',
  'timestamp',
  'list',
  'map',
  'struct',
  'union',
  'decimal',
  'date',
  'varchar',
  'char',
  'instant',
  'geometry',
  'geography',
] as const
export type Kind = (typeof KINDS)[number]

/** By their numbers. */
export const CODECS: readonly (BlockCodecName | 'none')[] = [
  'none',
  'deflate-raw',
  'snappy',
  'lzo',
  'lz4',
  'zstd',
  'brotli',
]

export const StreamKind = { present: 0, data: 1, length: 2, dictionary: 3, secondary: 5 } as const
export const Encoding = { direct: 0, dictionary: 1, directV2: 2, dictionaryV2: 3 } as const
export const Calendar = { unknown: 0, hybrid: 1, proleptic: 2 } as const

export const PostScript = {
  footerLength: 1,
  compression: 2,
  chunkSize: 3,
  version: 4,
  metadataLength: 5,
  writerVersion: 6,
  magic: 8000,
} as const
export const Footer = {
  headerLength: 1,
  contentLength: 2,
  stripes: 3,
  types: 4,
  metadata: 5,
  rows: 6,
  statistics: 7,
  rowIndexStride: 8,
  writer: 9,
  encryption: 10,
  calendar: 11,
  softwareVersion: 12,
} as const
export const StripeInformation = { offset: 1, indexLength: 2, dataLength: 3, footerLength: 4, rows: 5 } as const
export const StripeFooter = { streams: 1, encodings: 2, timeZone: 3 } as const
export const Stream = { kind: 1, column: 2, length: 3 } as const
export const ColumnEncoding = { kind: 1, dictionarySize: 2 } as const
export const Type = { kind: 1, subtypes: 2, fieldNames: 3, precision: 5, scale: 6, attributes: 7 } as const
/** Type attributes and user metadata. */
export const Pair = { key: 1, value: 2 } as const
/** The one field of `Metadata` and of `StripeStatistics`. */
export const LIST_FIELD = 1

/** Timestamps count seconds from the start of 2015. */
export const EPOCH_SECONDS = 1_420_070_400n
export const NANOS_PER_MS = 1_000_000n
export const MAX_PRECISION = 38

/** Where the specification has every new implementation start. */
export const WRITER_VERSION = 6
