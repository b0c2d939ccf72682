import type { InputFile } from '../../contracts/file-system.js'
import type { BlockWriter, BulkWriter, Compression, ReadFormat, WriteFormat } from '../../contracts/format.js'
import { fileInMemory } from '../../io/files.js'
import { joinedReadOf, withJoinedRead } from '../../io/joined-read.js'
import { recordsOf } from '../../records/batch.js'
import { asBuffer } from '../../records/byte-buffer.js'
import type { Row } from '../../records/schema.js'
import { type AnyFormat, formatEntry, loadCompression, loadFormat } from '../../registry/formats.js'
import { collect } from '../contracts/check.js'

/** What every simulated job copies. */
export type SimulatedRecord = {
  readonly id: number
  readonly key: string
  readonly note: string
  readonly amount: number | string
}

export interface SimulatedFormat {
  // biome-ignore lint/suspicious/noExplicitAny: formats of every record type can take part
  readonly format: ReadFormat<any> & WriteFormat<any>
  /** For a format that cannot hold rows as they are: what to write for a record, and the records in what is read. */
  readonly wrap?: { toOwn(record: SimulatedRecord): unknown; fromOwn(read: unknown): readonly Row[] } | undefined
}

const parseLines = (text: string): Row[] =>
  text
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line) as Row)

const WRAPS: Readonly<Record<string, SimulatedFormat['wrap']>> = {
  text: { toOwn: (record) => JSON.stringify(record), fromOwn: (line) => parseLines(line as string) },
  raw: {
    toOwn: (record) => Buffer.from(`${JSON.stringify(record)}\n`),
    fromOwn: (bytes) => parseLines(asBuffer(bytes as Uint8Array).toString()),
  },
  sequence: {
    toOwn: (record) => ({ key: record.id, value: JSON.stringify(record) }),
    fromOwn: (row) => parseLines((row as Row).value as string),
  },
  'debezium-json': { toOwn: (record) => record, fromOwn: (row) => [row as Row] },
  'canal-json': {
    toOwn: (record) => ({ line: JSON.stringify(record) }),
    fromOwn: (row) => parseLines((row as Row).line as string),
  },
}

/** The main formats come up more often. */
const BUILT_IN = [
  'jsonl',
  'csv',
  'parquet',
  'jsonl',
  'csv',
  'parquet',
  'tsv',
  'json',
  'avro',
  'orc',
  ...Object.keys(WRAPS),
]

export async function builtInFormats(): Promise<SimulatedFormat[]> {
  return Promise.all(
    BUILT_IN.map(async (name) => ({
      format: await loadFormat(name, formatEntry(name).magic ? { compression: 'snappy' } : {}),
      wrap: WRAPS[name],
    })),
  )
}

export async function builtInCompressions(): Promise<Compression[]> {
  return (await Promise.all(['gzip', 'deflate', 'zstd', 'bzip2', 'lzop'].map(loadCompression))) as Compression[]
}

/** Runs an action as one step of the simulation. */
export type Stepper = <Result>(action: () => Promise<Result>) => Promise<Result>

async function* stepwise<Item>(items: AsyncIterable<Item>, step: Stepper): AsyncIterable<Item> {
  const iterator = items[Symbol.asyncIterator]()
  for (let next = await step(() => iterator.next()); !next.done; next = await step(() => iterator.next()))
    yield next.value
}

async function* inChunks(bytes: Uint8Array, start: number, chunkBytes: number): AsyncIterable<Uint8Array> {
  for (let at = start; at < bytes.length; at += chunkBytes) yield Buffer.from(bytes.subarray(at, at + chunkBytes))
}

const preloaded = async (file: InputFile): Promise<InputFile> => fileInMemory(file.path, await file.read(0, Infinity))

function steppedWriter<Block>(writer: BlockWriter<Block>, step: Stepper): BlockWriter<Block> {
  return {
    writeBlock: (block) => step(() => writer.writeBlock(block)),
    finish: () => step(() => writer.finish()),
    ...(writer.snapshot && { snapshot: () => writer.snapshot!() }),
  }
}

/**
 * A codec may use the thread pool, whose timing no seed controls, so each of its calls becomes one step, on bytes that
 * were read beforehand. Blocks and chunks become tiny, so that a few records have many checkpoints among them.
 */
export function steppedFormat(format: AnyFormat, step: Stepper, blockRows: number): AnyFormat {
  const stepped: Record<string, unknown> = Object.create(format)
  if ('readStream' in format) {
    stepped.readStream = async function* (...[input, request]: Parameters<typeof format.readStream>) {
      const bytes = Buffer.concat(await collect(input.open(0)))
      yield* stepwise(
        format.readStream(
          { ...input, open: (start) => inChunks(bytes, start, blockRows * 60) },
          { ...request, live: true },
        ),
        step,
      )
    }
    const joined = joinedReadOf(format)
    if (joined !== undefined) withJoinedRead(stepped.readStream as object, joined)
  } else {
    stepped.readFile = async function* (...[file, request]: Parameters<typeof format.readFile>) {
      yield* stepwise(format.readFile(await preloaded(file), request), step)
    }
  }
  if ('createBulkWriter' in format) {
    stepped.blockRows = blockRows
    stepped.createBulkWriter = (...parameters: Parameters<typeof format.createBulkWriter>): BulkWriter => {
      const writer = format.createBulkWriter(...parameters)
      async function* copyBlocks(file: InputFile, minRows: number): ReturnType<NonNullable<BulkWriter['copyBlocks']>> {
        yield* stepwise(writer.copyBlocks!(await preloaded(file), minRows), step)
      }
      return { ...steppedWriter(writer, step), ...(writer.copyBlocks && { copyBlocks }) }
    }
  }
  return stepped as unknown as AnyFormat
}

export function steppedCompression(codec: Compression, step: Stepper): Compression {
  return {
    ...codec,
    async *decompress(chunks, path) {
      yield* stepwise(codec.decompress(inChunks(Buffer.concat(await collect(chunks)), 0, 4096), path), step)
    },
    createCompressor: (restore) => steppedWriter(codec.createCompressor!(restore), step),
  }
}

let versions = 0

/** The rows of one file, and its columns' types if it states them. Throws if any part of it is bad. */
export async function decodeFile(
  { format, wrap }: SimulatedFormat,
  codec: Compression | undefined,
  path: string,
  stored: Uint8Array,
): Promise<{ rows: Row[]; schema: string | undefined }> {
  const bytes = codec ? Buffer.concat(await collect(codec.decompress(inChunks(stored, 0, 65_536), path))) : stored
  const request = { start: 0, end: Infinity }
  const input = { path, version: `simulated-${versions++}`, open: (start: number) => inChunks(bytes, start, 65_536) }
  const results = await collect(
    'readFile' in format ? format.readFile(fileInMemory(path, bytes), request) : format.readStream(input, request),
  )
  for (const { bad } of results) if (bad?.[0] !== undefined) throw bad[0].error
  const rows = results
    .flatMap(({ batch }) => [...recordsOf(batch)])
    .flatMap((read) => wrap?.fromOwn(read) ?? [read as Row])
  const first = results[0]?.batch
  return {
    rows,
    schema: 'readFile' in format && first && 'schema' in first ? JSON.stringify(first.schema.fields) : undefined,
  }
}
