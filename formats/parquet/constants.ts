// The numbers of parquet.thrift.

export const MAGIC = 'PAR1'

export const Physical = { boolean: 0, int32: 1, int64: 2, int96: 3, float: 4, double: 5, bytes: 6, fixed: 7 } as const

export const Repetition = { required: 0, optional: 1, repeated: 2 } as const

export const PageType = { data: 0, dictionary: 2, dataV2: 3 } as const

export const Encoding = {
  plain: 0,
  plainDictionary: 2,
  rle: 3,
  bitPacked: 4,
  deltaBinaryPacked: 5,
  deltaLengthByteArray: 6,
  deltaByteArray: 7,
  rleDictionary: 8,
  byteStreamSplit: 9,
  alp: 10,
} as const

export const Codec = { none: 0, snappy: 1, gzip: 2, lzo: 3, brotli: 4, lz4Hadoop: 5, zstd: 6, lz4: 7 } as const

export const Converted = {
  utf8: 0,
  map: 1,
  mapKeyValue: 2,
  list: 3,
  enum: 4,
  decimal: 5,
  date: 6,
  timeMillis: 7,
  timeMicros: 8,
  timestampMillis: 9,
  timestampMicros: 10,
  uint8: 11,
  uint16: 12,
  uint32: 13,
  uint64: 14,
  int8: 15,
  int16: 16,
  int32: 17,
  int64: 18,
  json: 19,
} as const

/** The members of the LogicalType union. */
export const Logical = {
  string: 1,
  map: 2,
  list: 3,
  enum: 4,
  decimal: 5,
  date: 6,
  time: 7,
  timestamp: 8,
  integer: 10,
  null: 11,
  json: 12,
  uuid: 14,
  float16: 15,
} as const

/** The members of the TimeUnit union. */
export const Unit = { ms: 1, us: 2, ns: 3 } as const

/** Parquet has no group without fields, so an empty struct gets this column of nulls, which the reader hides. */
export const EMPTY_STRUCT_FIELD = '_millrace_empty'

export const CREATED_BY = 'millrace version 1.0.0'

/** The bits that numbers up to `max` need. */
export function bitWidthOf(max: number): number {
  return 32 - Math.clz32(max)
}
