import { MalformedFileError, UsageError } from '../../base/errors.js'
import type { FileStatus, FileSystem, InputFile } from '../../contracts/file-system.js'
import type { BulkWriterFormat, CopiedBlock, EncoderFormat, WriteFormat } from '../../contracts/format.js'
import { openChecked } from '../../io/files.js'
import { type Batch, BatchBuilder, ColumnBatch } from '../../records/batch.js'
import { ByteBuffer } from '../../records/byte-buffer.js'
import { conformBatch } from '../../records/conform.js'
import type { Schema } from '../../records/schema.js'
import { RowBuffer } from '../../writer/buffers/row-buffer.js'
import { batchesOf, contentOf, convertedBatches, type Encoding } from '../../writer/read-back.js'
import type { CompactionStrategy } from './options.js'

/** Files that become one. */
export interface Merge extends Encoding {
  readonly fileSystem: FileSystem
  /** Of the result. Undefined for a format that needs none. */
  readonly schema: Schema | undefined
  /** That of the inputs, if it is a narrower one. */
  readonly inputSchema?: Schema | undefined
  readonly strategy: CompactionStrategy | undefined
  /** With the number of rows in each. */
  readonly inputs: readonly { readonly file: FileStatus; readonly rows: number }[]
}

// A block with fewer rows than this share of a full one is worth decoding, to join it with its neighbours.
const MIN_COPIED_FILL = 0.5

/** The strategy to use, or a `UsageError` if the format does not allow the one asked for. */
function chooseStrategy(
  format: WriteFormat<unknown>,
  schema: Schema | undefined,
  wanted?: CompactionStrategy,
): CompactionStrategy {
  const possible: CompactionStrategy[] = []
  if ('createEncoder' in format && format.createEncoder(schema).footer === undefined) possible.push('concatenate')
  if ('createBulkWriter' in format && format.createBulkWriter({ path: '', schema: schema! }).copyBlocks)
    possible.push('blocks')
  if ('readStream' in format || 'readFile' in format) possible.push('records')
  const strategy = wanted ?? possible[0]
  if (strategy !== undefined && possible.includes(strategy)) return strategy
  const remedy = possible.length === 0 ? 'Give the format a reader' : `Use ${possible.join(' or ')}`
  throw new UsageError({
    problem: `${format.name} files cannot be compacted${wanted ? ` by the strategy ${wanted}` : ''}`,
    remedy,
  })
}

async function* opened<Item>(
  merge: Merge,
  file: FileStatus,
  read: (input: InputFile) => AsyncIterable<Item>,
): AsyncIterable<Item> {
  const input = await openChecked(merge.fileSystem, file)
  try {
    yield* read(input)
  } finally {
    await input.close()
  }
}

async function* recordsIn(
  merge: Merge,
  input: InputFile,
  rows: number,
): AsyncIterable<{ readonly batch: Batch<unknown> }> {
  const { schema, inputSchema } = merge
  const batches = inputSchema
    ? convertedBatches(merge, input, { schema: inputSchema, rows }, schema!)
    : batchesOf(merge, input, schema)
  for await (const batch of batches) yield { batch }
}

function conformed({ schema }: Merge, batch: Batch<unknown>): Batch<unknown> {
  if (schema === undefined) return batch
  return batch instanceof ColumnBatch ? conformBatch(batch, schema) : ColumnBatch.fromRows(schema, batch)
}

/** The inputs are deleted afterwards, so a merge that does not account for every row must fail. */
function checkRows({ file, rows }: Merge['inputs'][number], found: number): void {
  if (found === rows) return
  const problem = `compaction read ${found} of its ${rows} rows`
  throw new MalformedFileError({ path: file.path, problem, remedy: 'Check the file; nothing has been deleted' })
}

async function* concatenate(merge: Merge, format: EncoderFormat<unknown>): AsyncIterable<Uint8Array> {
  const header = new ByteBuffer()
  format.createEncoder(merge.schema).header?.(header)
  const plain = {
    ...format,
    needsSchema: false,
    createEncoder: () => ({
      encode: (chunks: Batch<Uint8Array>, out: ByteBuffer) => out.writeBytes((chunks as Uint8Array[])[0]!),
    }),
  }
  const buffer = new RowBuffer<Uint8Array>(plain, merge.compression, undefined)
  buffer.appendRecord(header.view(), 1)
  for (const { file } of merge.inputs) {
    for await (const chunk of opened(merge, file, (input) => contentOf(merge, input, header.length))) {
      buffer.appendRecord(chunk, 1)
      if (buffer.sizeBytes >= buffer.blockBytes) yield* await buffer.encode(false)
    }
  }
  yield* await buffer.encode(true)
}

async function* reencode(merge: Merge, format: EncoderFormat<unknown>): AsyncIterable<Uint8Array> {
  const buffer = new RowBuffer(format, merge.compression, merge.schema)
  let rows = 0
  for (const source of merge.inputs) {
    const rowsBefore = rows
    for await (const { batch } of opened(merge, source.file, (input) => recordsIn(merge, input, source.rows))) {
      if (batch.length > 0) buffer.appendBatch(conformed(merge, batch), undefined, rows)
      rows += batch.length
      if (buffer.sizeBytes >= buffer.blockBytes) yield* await buffer.encode(false)
    }
    checkRows(source, rows - rowsBefore)
  }
  yield* await buffer.encode(true)
}

async function* rewriteBlocks(
  merge: Merge,
  format: BulkWriterFormat,
  path: string,
  mayCopy: boolean,
): AsyncIterable<Uint8Array> {
  const writer = format.createBulkWriter({ path, schema: merge.schema! })
  const builder = new BatchBuilder(merge.schema!)
  async function* flush(): AsyncIterable<Uint8Array> {
    if (builder.length > 0) yield* await writer.writeBlock(builder.view())
    builder.truncate(0)
  }
  const read = (input: InputFile, rows: number): AsyncIterable<CopiedBlock | { readonly batch: Batch<unknown> }> =>
    mayCopy ? writer.copyBlocks!(input, format.blockRows * MIN_COPIED_FILL) : recordsIn(merge, input, rows)
  for (const source of merge.inputs) {
    let rows = 0
    for await (const item of opened(merge, source.file, (input) => read(input, source.rows))) {
      if ('bytes' in item) {
        rows += item.rows
        yield* item.bytes
        continue
      }
      const batch = conformed(merge, item.batch) as ColumnBatch
      rows += batch.length
      if (builder.length + batch.length > format.blockRows || builder.sizeBytes >= format.blockBytes) yield* flush()
      builder.appendBatch(batch)
    }
    checkRows(source, rows)
  }
  yield* flush()
  yield* await writer.finish()
}

/** The bytes of the merged file at `path`. Returns the number of its rows. Copied blocks may overtake decoded rows. */
export async function* mergeFiles(merge: Merge, path: string): AsyncGenerator<Uint8Array, number> {
  const { format } = merge
  const strategy = merge.inputSchema ? 'records' : chooseStrategy(format, merge.schema, merge.strategy)
  if ('createBulkWriter' in format) yield* rewriteBlocks(merge, format, path, strategy === 'blocks')
  else yield* strategy === 'concatenate' ? concatenate(merge, format) : reencode(merge, format)
  return merge.inputs.reduce((sum, { rows }) => sum + rows, 0)
}

/** Splits files, in order, into runs of about the target size. */
export function packBySize<File>(
  files: readonly File[],
  sizeOf: (file: File) => number,
  targetBytes: number,
): File[][] {
  const packs: File[][] = []
  let sizeBytes = Infinity
  for (const file of files) {
    if (sizeBytes >= targetBytes) {
      packs.push([])
      sizeBytes = 0
    }
    packs.at(-1)!.push(file)
    sizeBytes += sizeOf(file)
  }
  return packs
}
