import { crc32 } from 'node:zlib'
import { MalformedFileError, MalformedRecordError, SchemaError, UsageError } from '../base/errors.js'
import type { InputFile } from '../contracts/file-system.js'
import type { Compression, EncoderFormat, ReadFormat, WriteFormat } from '../contracts/format.js'
import { type Batch, ColumnBatch } from '../records/batch.js'
import { asBuffer, ByteBuffer } from '../records/byte-buffer.js'
import { conformBatch } from '../records/conform.js'
import { findField, type Schema } from '../records/schema.js'

/** How a file was written. */
export interface Encoding {
  readonly format: WriteFormat<unknown>
  readonly compression: Compression | undefined
}

/** A staged file cannot be given wider types with certainty, so its records have to be written anew. */
export class NotConvertible extends Error {}

export async function* contentOf(
  { compression }: Encoding,
  input: InputFile,
  offsetBytes = 0,
): AsyncIterable<Uint8Array> {
  if (compression === undefined) return yield* input.stream(offsetBytes, Infinity)
  let position = 0
  for await (const chunk of compression.decompress(input.stream(0, Infinity), input.path)) {
    if (position + chunk.length > offsetBytes) yield chunk.subarray(Math.max(0, offsetBytes - position))
    position += chunk.length
  }
}

/** The records of a file in a format that can also be read. */
export async function* batchesOf(
  encoding: Encoding,
  input: InputFile,
  declared: Schema | undefined,
): AsyncIterable<Batch<unknown>> {
  const format = encoding.format as unknown as ReadFormat<unknown>
  const request = { start: 0, end: Infinity, declared }
  const stream = {
    path: input.path,
    version: `${input.sizeBytes}`,
    open: (offset: number) => contentOf(encoding, input, offset),
  }
  for await (const { batch, bad } of 'readFile' in format
    ? format.readFile(input, request)
    : format.readStream(stream, request)) {
    if (bad?.[0] !== undefined) throw bad[0].error
    yield batch
  }
}

/** A checksum to which `10` and `10.0` are the same, since a column can turn to floats in the middle of a text file. */
class TextChecksum {
  #sum = 0
  #rest = ''

  add(bytes: Uint8Array): void {
    const text = this.#rest + asBuffer(bytes).toString('latin1')
    // The next bytes may go on with a number that these end in.
    let end = text.length
    while (text[end - 1] === '.' || text[end - 1] === '0') end--
    this.#rest = text.slice(end)
    this.#sum = this.#sumWith(text.slice(0, end))
  }

  get value(): number {
    return this.#sumWith(this.#rest)
  }

  #sumWith(text: string): number {
    return text === '' ? this.#sum : crc32(text.replace(/\.0(?!\d)/g, ''), this.#sum)
  }
}

/** Text is read with guesses. They were right if printing the records again gives the same text. */
async function* provenByPrinting(
  batches: AsyncIterable<ColumnBatch>,
  encoding: Encoding,
  input: InputFile,
  schema: Schema,
): AsyncIterable<ColumnBatch> {
  const encoder = (encoding.format as EncoderFormat<unknown>).createEncoder(schema)
  const out = new ByteBuffer()
  const [printed, stored] = [new TextChecksum(), new TextChecksum()]
  let rows = 0
  encoder.header?.(out)
  for await (const batch of batches) {
    encoder.encode(batch, out, rows)
    printed.add(out.view())
    out.length = 0
    rows += batch.length
    yield batch
  }
  encoder.footer?.(out)
  printed.add(out.view())
  for await (const chunk of contentOf(encoding, input)) stored.add(chunk)
  if (printed.value !== stored.value) throw new NotConvertible()
}

async function* asWritten(encoding: Encoding, input: InputFile, schema: Schema): AsyncIterable<ColumnBatch> {
  for await (const read of batchesOf(encoding, input, schema)) {
    if (read.length === 0) continue
    const batch = read instanceof ColumnBatch ? read : ColumnBatch.fromRows(schema, read)
    if (schema.fields.some(({ name }) => findField(batch.schema, name) === undefined)) throw new NotConvertible()
    yield conformBatch(batch, schema)
  }
}

/** The rows of a file that a sink wrote with one schema, in a wider one. Throws `NotConvertible`, possibly at the end. */
export async function* convertedBatches(
  encoding: Encoding,
  input: InputFile,
  written: { readonly schema: Schema; readonly rows: number },
  wider: Schema,
): AsyncIterable<ColumnBatch> {
  const { format } = encoding
  if (!('readFile' in format || 'readStream' in format)) throw new NotConvertible()
  const batches = asWritten(encoding, input, written.schema)
  let rows = 0
  try {
    for await (const batch of 'createEncoder' in format
      ? provenByPrinting(batches, encoding, input, written.schema)
      : batches) {
      rows += batch.length
      yield conformBatch(batch, wider)
    }
  } catch (error) {
    const kinds = [SchemaError, MalformedRecordError, MalformedFileError, UsageError]
    throw kinds.some((kind) => error instanceof kind) ? new NotConvertible() : error
  }
  if (rows !== written.rows) throw new NotConvertible()
}
