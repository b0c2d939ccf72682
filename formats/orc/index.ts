import { excerpt, UsageError } from '../../src/base/errors.js'
import { parseCount, parseSize, type Size } from '../../src/base/units.js'
import { optionNames, warnOfUnknownOptions } from '../../src/base/usage.js'
import type { BulkFormat, BulkWriterFormat } from '../../src/contracts/format.js'
import type { Row } from '../../src/records/schema.js'
import { chooseCompression } from '../compression/blocks.js'
import { zoneOffsets } from './read/calendar.js'
import { type CodecName, OrcWriter } from './write/writer.js'

export interface OrcOptions {
  /** For writing. `'gzip'` and `'deflate'` mean `'zlib'`. Default: `'zlib'`, which every reader has. */
  readonly compression?: 'zlib' | 'gzip' | 'deflate' | 'snappy' | 'zstd' | 'none' | undefined
  /** End a stripe at this many rows. Default: 262,144. */
  readonly stripeRows?: number | undefined
  /** End a stripe when its rows take this much memory. Default: `'32 MiB'`. */
  readonly stripeSize?: Size | undefined
  /** User metadata for the footer of each file. */
  readonly metadata?: Readonly<Record<string, string | Uint8Array>> | undefined
  /** For reading files from before Hive 1.2, which do not name the time zone they were written in. Default: `'UTC'`. */
  readonly writerTimeZone?: string | undefined
}

const CODECS: Readonly<Record<string, CodecName>> = {
  zlib: 'deflate-raw',
  gzip: 'deflate-raw',
  deflate: 'deflate-raw',
  snappy: 'snappy',
  zstd: 'zstd',
  none: 'none',
}

function checkZone(zone: string): string {
  try {
    zoneOffsets(zone, false)
    return zone
  } catch {
    throw new UsageError({
      problem: `there is no time zone ${excerpt(zone)}`,
      remedy: 'Give a name such as America/Los_Angeles',
    })
  }
}

const OPTION_NAMES = optionNames<OrcOptions>()('compression stripeRows stripeSize metadata writerTimeZone')

/** ORC files, for a source or a sink. */
export function orc<T = Row>(options: OrcOptions = {}): BulkFormat<T> & BulkWriterFormat {
  warnOfUnknownOptions('orc', options, OPTION_NAMES)
  const settings = {
    codec: chooseCompression('ORC', CODECS, options.compression ?? 'zlib'),
    metadata: Object.entries(options.metadata ?? {}),
  }
  const writerTimeZone = checkZone(options.writerTimeZone ?? 'UTC')
  return {
    name: 'orc',
    extension: '.orc',
    splittable: true,
    ...(writerTimeZone !== 'UTC' && { settings: { writerTimeZone } }),
    blockRows: parseCount(options.stripeRows ?? 262_144, 'stripeRows'),
    blockBytes: parseSize(options.stripeSize ?? '32 MiB', 'stripeSize'),
    async *readFile(file, request) {
      const { readOrc } = await import('./read/reader.js')
      yield* readOrc(file, request, writerTimeZone)
    },
    readFieldIds: async (file) => (await import('./read/reader.js')).readOrcFieldIds(file),
    createBulkWriter: ({ schema, restore }) => new OrcWriter(schema, settings, restore),
    async loadMerger() {
      const { OrcMerger } = await import('./merge/merger.js')
      return new OrcMerger(options.compression === undefined ? undefined : settings.codec)
    },
  }
}
