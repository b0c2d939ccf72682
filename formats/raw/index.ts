import { UsageError } from '../../src/base/errors.js'
import { formatSize, LIMITS, parseSize, type Size } from '../../src/base/units.js'
import { optionNames, warnOfUnknownOptions } from '../../src/base/usage.js'
import type { EncoderFormat, StreamFormat } from '../../src/contracts/format.js'
import { misfit } from '../../src/records/append-value.js'
import { type Batch, recordsOf } from '../../src/records/batch.js'
import type { ByteBuffer } from '../../src/records/byte-buffer.js'
import { onlyValue } from '../printing/only-column.js'
import { readPieces, readWholeFile } from './read-raw.js'

export interface RawOptions {
  /** Read pieces of this size, of which a file's last may be shorter. Default: each file is one record. */
  readonly recordSize?: Size | undefined
}

function encodeRaw(batch: Batch<unknown>, out: ByteBuffer): void {
  const values = Array.from(recordsOf(batch), (record) => {
    const value = onlyValue('raw', record)
    if (value instanceof Uint8Array) return value
    if (typeof value === 'string' && value.isWellFormed()) return Buffer.from(value)
    throw misfit('bytes', { kind: 'binary' }, value)
  })
  for (const value of values) out.writeBytes(value)
}

const OPTION_NAMES = optionNames<RawOptions>()('recordSize')

/** Bytes as they are. It writes bytes, strings and records of one such column, with nothing between them. */
export function raw<T = Uint8Array>(options: RawOptions = {}): StreamFormat<T> & EncoderFormat<T> {
  warnOfUnknownOptions('raw', options, OPTION_NAMES)
  const sizeBytes = options.recordSize === undefined ? undefined : parseSize(options.recordSize, 'the record size')
  if (sizeBytes !== undefined && sizeBytes > LIMITS.recordBytes) {
    const remedy = `Give at most ${formatSize(LIMITS.recordBytes)}`
    throw new UsageError({ problem: `the record size is ${formatSize(sizeBytes)}`, remedy })
  }
  const format: StreamFormat<Uint8Array> & EncoderFormat<unknown> = {
    name: 'raw',
    extension: '.bin',
    settings: sizeBytes === undefined ? {} : { recordSize: sizeBytes },
    splittable: sizeBytes !== undefined,
    needsSchema: false,
    readStream: (input, request) =>
      sizeBytes === undefined ? readWholeFile(input, request) : readPieces(input, request, sizeBytes),
    createEncoder: () => ({ encode: encodeRaw }),
  }
  return format as StreamFormat<T> & EncoderFormat<T>
}
