import type { MalformedRecordError, Place } from '../base/errors.js'
import type { Json } from '../base/json.js'
import type { Batch, ColumnBatch } from '../records/batch.js'
import type { ByteBuffer } from '../records/byte-buffer.js'
import type { Row, Schema } from '../records/schema.js'
import type { InputFile } from './file-system.js'
import type { Merger } from './merger.js'

interface NamedFormat {
  /** As `--from` and `--to` spell it. */
  readonly name: string
  /** The options that change what is read or written. A job compares them with those of its saved state. */
  readonly settings?: Json
}

/** The smallest and largest value of a column in a block, as JavaScript values. What is unknown is left out. */
export interface ColumnRange {
  readonly min?: unknown
  readonly max?: unknown
  readonly hasNulls?: boolean
  readonly hasValues?: boolean
  /** @internal False if no row has the value that this text spells, as a hash partition can tell. */
  readonly mayHold?: (text: string, isQuoted: boolean) => boolean
}

export interface ReadRequest {
  /** The split. It owns the records (or blocks) whose first byte is at or after `start` and before `end`. */
  readonly start: number
  /** `Infinity` if the split runs to the end of the file. */
  readonly end: number
  /** Continue after the result that carried this position. */
  readonly position?: Json | undefined
  /** Types that the user fixed, for all columns or a few. A value that does not fit is a bad record. */
  readonly declared?: Schema | undefined
  /** Types inferred so far, also from other files. A reader that infers starts from them and only ever widens them. */
  readonly inferred?: Schema | undefined
  /** Whether the destination stores this column as text. A reader that infers should then leave its cells as written. */
  readonly prefersText?: ((column: string) => boolean) | undefined
  /** The columns wanted. A hint: the source drops any others. */
  readonly columns?: readonly string[] | undefined
  /** False if no row within these ranges passes the user's filter, so that the block can be skipped. A hint. */
  readonly mayMatch?: ((rangeOf: (column: string) => ColumnRange | undefined) => boolean) | undefined
  /** The file is still being appended to: a last record without its terminator is left for a later read. */
  readonly growing?: boolean | undefined
  /** The input arrives as it is made (stdin): yield what is there instead of waiting for a full batch. */
  readonly live?: boolean | undefined
  /** Told what the reader guessed (delimiter, character set, …). A key that starts with `warning` holds a sentence. */
  readonly onDetected?: ((guesses: Readonly<Record<string, string>>) => void) | undefined
}

export interface BadRecord {
  readonly error: MalformedRecordError
  /** The record's bytes as the file has them. A record that has none of its own is JSON. */
  readonly raw: Uint8Array
  /** What a transform had made of it, as JSON, if that is what was refused. */
  readonly output?: string | undefined
  /** Of a replayable source: the position from which it gave the record's page. */
  readonly position?: Json | undefined
}

/** Where in its file a record stands, and its bytes there if it has any of its own. */
export interface RecordOrigin extends Pick<Place, 'offsetBytes' | 'line' | 'row'> {
  readonly raw?: Uint8Array | undefined
}

export interface ReadResult<T> {
  /** May be empty. Its memory is never reused. */
  readonly batch: Batch<T>
  /** Records in the same stretch of input that could not be read. The source fails, skips or quarantines. */
  readonly bad?: readonly BadRecord[]
  /** For a row of the batch that a later step refuses. It is only called before the next result is asked for. */
  readonly originOf?: ((row: number) => RecordOrigin) | undefined
  /** Where to continue after this result. */
  readonly position: Json
  /** About how far into the input reading has come, for progress. */
  readonly offsetBytes: number
}

/** A file's content, already decompressed. */
export interface StreamInput {
  readonly path: string
  /** Changes with the content, so that facts about a file can be cached between its splits. */
  readonly version: string
  /** Chunks of any size from this offset on. Cheap unless the file is compressed. The caller owns each chunk. */
  open(offsetBytes: number): AsyncIterable<Uint8Array>
}

/** Reads a file from front to back: text lines, CSV, JSON Lines. Compressed files work without its help. */
export interface StreamFormat<T = Row> extends NamedFormat {
  /** Whether it can find the first record after any byte offset. If not, it only ever gets whole files. */
  readonly splittable: boolean
  /** Whether it guesses column types from the values. Otherwise its batches state the file's own types. */
  readonly infersTypes?: boolean
  readStream(input: StreamInput, request: ReadRequest): AsyncIterable<ReadResult<T>>
}

/** @internal A column of a file. Its children are in the order of `childFields`. */
export type StoredField = {
  readonly name: string
  readonly id?: number | undefined
  readonly children: readonly StoredField[]
}

/** Reads a file by random access, in blocks: Parquet, ORC, Avro. A file without rows yields its schema's empty batch. */
export interface BulkFormat<T = Row> extends NamedFormat {
  readonly splittable: boolean
  readFile(file: InputFile, request: ReadRequest): AsyncIterable<ReadResult<T>>
  /** @internal The file's columns as `readFile` gives them, with the field ids that it has. */
  readFieldIds?(file: InputFile): Promise<readonly StoredField[]>
}

export type ReadFormat<T = Row> = StreamFormat<T> | BulkFormat<T>

interface FileFormat extends NamedFormat {
  /** With its dot: `.csv`. */
  readonly extension: string
  /** Output types that the format's own options declare. */
  readonly schema?: Schema | undefined
  /** Turns a record as another library shapes it into a plain row of `schema`, or throws a `SchemaError`. */
  toRow?(record: unknown): unknown
}

/** Turns records into bytes, one after another. It keeps no state, so a new one can continue a file. */
export interface Encoder<T = Row> {
  header?(out: ByteBuffer): void
  /** Appends the batch, or throws a `SchemaError`. `rowsBefore` rows are in the file already. */
  encode(batch: Batch<T>, out: ByteBuffer, rowsBefore: number): void
  footer?(out: ByteBuffer): void
}

/** A row format: its files can be cut after any record, and compressed. */
export interface EncoderFormat<T = Row> extends FileFormat {
  /** If true, the encoder gets a schema and only column batches of that schema. If not, it gets batches of any kind. */
  readonly needsSchema: boolean
  createEncoder(schema: Schema | undefined): Encoder<T>
}

/**
 * Turns blocks of input into the next bytes of one file. It does no I/O and buffers nothing: the sink collects the
 * blocks, and persists what is too little for one. Calls never overlap. The first result includes the file's header.
 */
export interface BlockWriter<Block> {
  /** The block's memory is reused once this resolves, so the result must not point into it. */
  writeBlock(block: Block): Promise<readonly Uint8Array[]>
  /** What a new writer needs to continue after the bytes so far. Without it, files close at every checkpoint. */
  snapshot?(): Json
  /** The last bytes. Without any block before, a whole and valid empty file. */
  finish(): Promise<readonly Uint8Array[]>
}

/**
 * What a written file holds in one scalar column. Plain JSON, because checkpoints store it.
 *
 * No value is below `min` or above `max`. Both are left out where they are unknown: without values, with NaN, for
 * `json`, and for ORC's `binary`, `uuid` and infinities. Text and bytes are ordered byte by byte, and long ones are cut
 * to bounds that no row need have. A float bound of zero covers both zeros.
 *
 * Booleans, safe integers and finite floats are themselves. Any other bound is text, which `storeScalar` reads back
 * exactly: `'9007199254740993'`, `'-0.0'`, `'Infinity'`, a decimal's digits, ISO 8601, a UUID, or Base64 for bytes.
 */
export type ColumnStatistics = {
  /** The names from the top-level column down. Inside a list that is `element`, and inside a map `key` or `value`. */
  readonly path: readonly string[]
  /** The field id. */
  readonly id?: number | undefined
  /**
   * The number of rows, unless the column is inside a list or a map. There Parquet counts each value, null and empty
   * collection, while ORC counts only the values and gives no `nullCount`.
   */
  readonly valueCount: number
  /** How many of `valueCount` are not values, also because a struct around them is null. */
  readonly nullCount?: number | undefined
  readonly min?: Json | undefined
  readonly max?: Json | undefined
}

/** Writes row groups, stripes or blocks of rows. */
export interface BulkWriter extends BlockWriter<ColumnBatch> {
  /**
   * For compaction: goes through a file of this format. A block that is large enough and compatible comes as the next
   * bytes of the output, which the caller writes before it goes on. The rest comes decoded, for `writeBlock`.
   */
  copyBlocks?(file: InputFile, minRows: number): AsyncIterable<CopiedBlock>
  /** @internal Of the whole file, in the order of its scalar columns. Called at most once, after `finish`. */
  statistics?(): Promise<readonly ColumnStatistics[]>
}

export type CopiedBlock =
  { readonly bytes: readonly Uint8Array[]; readonly rows: number } | { readonly batch: ColumnBatch }

export interface BulkWriterFormat extends FileFormat {
  /** A block is written when it has this many rows, or this many bytes in memory. */
  readonly blockRows: number
  readonly blockBytes: number
  /** Throws a `SchemaError` that names the column if the format cannot hold the schema. */
  createBulkWriter(file: { readonly path: string; readonly schema: Schema; readonly restore?: Json }): BulkWriter
  /** @internal For `compact`. The files keep their codec unless the format's options name one. */
  loadMerger?(): Promise<Merger>
}

export type WriteFormat<T = Row> = EncoderFormat<T> | BulkWriterFormat

/** A codec for whole files. */
export interface Compression {
  readonly name: string
  /** With its dot: `.gz`. */
  readonly extension: string
  /** Reads all concatenated members, with back-pressure. Damage or truncation gives a `MalformedFileError`. */
  decompress(chunks: AsyncIterable<Uint8Array>, path: string): AsyncIterable<Uint8Array>
  /** Absent if the codec is only read. */
  createCompressor?(restore?: Json): BlockWriter<Uint8Array>
}

/** One file inside an archive such as ZIP. */
export interface ArchiveEntry {
  readonly name: string
  /** The decompressed content from its start. */
  open(): AsyncIterable<Uint8Array>
}
