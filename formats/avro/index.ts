import { UsageError } from '../../src/base/errors.js'
import { parseSize, type Size } from '../../src/base/units.js'
import { optionNames, warnOfUnknownOptions } from '../../src/base/usage.js'
import type { BulkFormat, BulkWriterFormat } from '../../src/contracts/format.js'
import { stringifyJson } from '../../src/records/json-text.js'
import type { Row } from '../../src/records/schema.js'
import { chooseCompression } from '../compression/blocks.js'
import { type AvroModel, type AvroSchema, avroJsonOf, avroModel } from '../schemas/avro-model.js'
import { FileSchemas } from './file-schema.js'
import { readAvro } from './reader.js'
import { AvroWriter } from './writer.js'

export type { AvroSchema }

export interface AvroOptions {
  /** For writing. `'gzip'` means `'deflate'`. Default: `'deflate'`, the one codec that every reader has. */
  readonly compression?: 'deflate' | 'gzip' | 'snappy' | 'zstd' | 'none' | undefined
  /** The schema to write with. Default: one made from the columns. */
  readonly schema?: AvroSchema | undefined
  /** Write Hadoop's key-value records with these schemas. A record is `{ key, value }` or `[key, value]`. */
  readonly keyValue?: { readonly key: AvroSchema; readonly value: AvroSchema } | undefined
  /** Read every file as this schema, by Avro's rules of schema resolution. */
  readonly readerSchema?: AvroSchema | undefined
  /** End a block when its rows take this much memory. Default: `'1 MiB'`. */
  readonly blockSize?: Size | undefined
}

const CODECS = { deflate: 'deflate', gzip: 'deflate', snappy: 'snappy', zstd: 'zstandard', none: 'null' }

const OPTION_NAMES = optionNames<AvroOptions>()('compression schema keyValue readerSchema blockSize')

/** Avro container files, for a source or a sink. */
export function avro<T = Row>(options: AvroOptions = {}): BulkFormat<T> & BulkWriterFormat {
  warnOfUnknownOptions('avro', options, OPTION_NAMES)
  const codec = chooseCompression('Avro', CODECS, options.compression ?? 'deflate')
  const writerModel = writerModelOf(options)
  const readerModel = options.readerSchema === undefined ? undefined : avroModel(options.readerSchema, 'readerSchema')
  const schemas = new FileSchemas(writerModel)
  const textOf = (model: AvroModel | undefined): string | undefined => model && stringifyJson(model.json)
  return {
    name: 'avro',
    extension: '.avro',
    // A file has one codec and schema, so neither may change while it is in progress.
    settings: { codec, schema: textOf(writerModel), readerSchema: textOf(readerModel) },
    splittable: true,
    blockRows: 65_536,
    blockBytes: parseSize(options.blockSize ?? '1 MiB', 'blockSize'),
    ...(writerModel && { schema: writerModel.schema, toRow: writerModel.toRow }),
    readFile: (file, request) => readAvro(file, request, readerModel?.avro),
    readFieldIds: async (file) => (await import('./field-ids.js')).readAvroFieldIds(file),
    createBulkWriter: ({ path, schema, restore }) => new AvroWriter(path, schemas.for(schema), codec, restore),
    async loadMerger() {
      const { AvroMerger } = await import('./merger.js')
      return new AvroMerger(options.compression === undefined ? undefined : codec)
    },
  }
}

function writerModelOf({ schema, keyValue }: AvroOptions): AvroModel | undefined {
  if (keyValue === undefined) return schema === undefined ? undefined : avroModel(schema, 'schema')
  if (schema !== undefined) throw new UsageError({ problem: 'both schema and keyValue are set', remedy: 'Keep one' })
  const pairSchema = (): AvroSchema => ({
    type: 'record',
    name: 'org.apache.avro.mapreduce.KeyValuePair',
    fields: (['key', 'value'] as const).map((name) => ({ name, type: avroJsonOf(keyValue[name]) })),
  })
  const model = avroModel(pairSchema, 'keyValue')
  const toRow = (pair: unknown): unknown =>
    model.toRow(Array.isArray(pair) && pair.length === 2 ? { key: pair[0], value: pair[1] } : pair)
  return { ...model, toRow }
}
