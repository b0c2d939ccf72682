import { UsageError } from '../../src/base/errors.js'
import { optionNames, warnOfUnknownOptions } from '../../src/base/usage.js'
import type { BulkFormat, BulkWriterFormat } from '../../src/contracts/format.js'
import type { Row } from '../../src/records/schema.js'
import { chooseCompression } from '../compression/blocks.js'
import { WRITTEN_CODECS } from './codecs.js'
import { layoutOf } from './layout.js'
import { readSequence } from './reader.js'
import { BLOCK_BYTES, BLOCK_ROWS, SequenceWriter } from './writer.js'

export interface SequenceOptions {
  /** For writing. Default: `'deflate'`, which every Hadoop has. */
  readonly compression?: 'deflate' | 'gzip' | 'bzip2' | 'snappy' | 'zstd' | 'none' | undefined
  /** Compress many records together, or each value on its own. Default: `'block'`. */
  readonly compressionType?: 'block' | 'record' | undefined
  /** Write whole rows as JSON even if the columns are `key` and `value`, so that these can be null. */
  readonly jsonRows?: boolean | undefined
  /** Metadata for the header of each file. */
  readonly metadata?: Readonly<Record<string, string>> | undefined
}

const OPTION_NAMES = optionNames<SequenceOptions>()('compression compressionType jsonRows metadata')

/** Hadoop SequenceFiles, for a source or a sink. */
export function sequence<T = Row>(options: SequenceOptions = {}): BulkFormat<T> & BulkWriterFormat {
  warnOfUnknownOptions('sequence', options, OPTION_NAMES)
  const { compression = 'deflate', compressionType = 'block', jsonRows = false, metadata = {} } = options
  const codecClass = chooseCompression('A SequenceFile', WRITTEN_CODECS, compression)
  if (compressionType !== 'block' && compressionType !== 'record') {
    throw new UsageError({
      problem: `compressionType is ${JSON.stringify(compressionType)}`,
      remedy: 'Set it to block or record',
    })
  }
  const settings = {
    codecClass,
    hasBlocks: codecClass !== undefined && compressionType === 'block',
    metadata: Object.entries(metadata),
  }
  return {
    name: 'sequence',
    extension: '.seq',
    splittable: true,
    ...(jsonRows && { settings: { jsonRows } }),
    blockRows: BLOCK_ROWS,
    blockBytes: BLOCK_BYTES,
    readFile: (file, request) => readSequence(file, request),
    createBulkWriter: ({ path, schema, restore }) =>
      new SequenceWriter(path, layoutOf(schema, jsonRows), settings, restore),
    async loadMerger() {
      const { SequenceMerger } = await import('./merger.js')
      return new SequenceMerger(options.compression === undefined ? undefined : settings)
    },
  }
}
