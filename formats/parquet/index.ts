import { UsageError } from '../../src/base/errors.js'
import { parseCount, parseSize, type Size } from '../../src/base/units.js'
import { optionNames, warnOfUnknownOptions } from '../../src/base/usage.js'
import type { BulkFormat, BulkWriterFormat } from '../../src/contracts/format.js'
import type { Row } from '../../src/records/schema.js'
import { chooseCompression } from '../compression/blocks.js'
import { type AvroSchema, avroModel } from '../schemas/avro-model.js'
import { type ParquetjsDefinition, parquetjsModel } from '../schemas/parquetjs-model.js'
import { type ProtobufType, protobufModel } from '../schemas/protobuf-model.js'
import type { RecordModel } from '../schemas/record-model.js'
import { Codec } from './constants.js'
import { ParquetWriter } from './write/writer.js'

export interface ParquetOptions {
  /** For writing. `'deflate'` means `'gzip'`. Default: `'snappy'`. */
  readonly compression?: 'snappy' | 'zstd' | 'gzip' | 'deflate' | 'none' | undefined
  /** End a row group at this many rows. Default: 100,000. */
  readonly rowGroupRows?: number | undefined
  /** End a row group when its rows take this much memory. Default: `'32 MiB'`. */
  readonly rowGroupSize?: Size | undefined
  /** Take the output schema from an Avro schema. Records may be shaped as avsc shapes them. */
  readonly avroSchema?: AvroSchema | undefined
  /** Take the output schema from a protobufjs message type. Records may be its messages. */
  readonly protobufType?: ProtobufType | undefined
  /** Take the output schema from a parquetjs-lite definition or `ParquetSchema`. Records may be its rows. */
  readonly parquetjsSchema?: ParquetjsDefinition | { readonly schema: ParquetjsDefinition } | undefined
}

const CODECS = { snappy: Codec.snappy, zstd: Codec.zstd, gzip: Codec.gzip, deflate: Codec.gzip, none: Codec.none }

const OPTION_NAMES = optionNames<ParquetOptions>()(
  'compression rowGroupRows rowGroupSize avroSchema protobufType parquetjsSchema',
)

/** Parquet files, for a source or a sink. */
export function parquet<T = Row>(options: ParquetOptions = {}): BulkFormat<T> & BulkWriterFormat {
  warnOfUnknownOptions('parquet', options, OPTION_NAMES)
  const codec = chooseCompression('Parquet', CODECS, options.compression ?? 'snappy')
  return {
    name: 'parquet',
    extension: '.parquet',
    splittable: true,
    blockRows: parseCount(options.rowGroupRows ?? 100_000, 'rowGroupRows'),
    blockBytes: parseSize(options.rowGroupSize ?? '32 MiB', 'rowGroupSize'),
    ...modelOf(options),
    async *readFile(file, request) {
      // Most jobs only write Parquet, and need not load the decoders.
      const { readParquet } = await import('./read/reader.js')
      yield* readParquet(file, request)
    },
    readFieldIds: async (file) => (await import('./read/reader.js')).readParquetFieldIds(file),
    createBulkWriter: ({ schema, restore }) => new ParquetWriter(schema, codec, restore),
    async loadMerger() {
      const { ParquetMerger } = await import('./merge/merger.js')
      return new ParquetMerger(options.compression === undefined ? undefined : codec)
    },
  }
}

function modelOf({ avroSchema, protobufType, parquetjsSchema }: ParquetOptions): RecordModel | undefined {
  const [model, other] = [
    avroSchema && avroModel(avroSchema, 'avroSchema'),
    protobufType && protobufModel(protobufType),
    parquetjsSchema && parquetjsModel(parquetjsSchema),
  ].filter((given) => typeof given === 'object')
  if (other === undefined) return model && { schema: model.schema, toRow: model.toRow }
  const remedy = 'Keep one of avroSchema, protobufType and parquetjsSchema'
  throw new UsageError({ problem: 'more than one option gives the output schema', remedy })
}
