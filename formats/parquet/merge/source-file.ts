import type { InputFile } from '../../../src/contracts/file-system.js'
import { checkKnownFields, Unmergeable } from '../../../src/contracts/merger.js'
import { ByteCursor } from '../../binary/byte-cursor.js'
import { checkSize, Damage } from '../../binary/damage.js'
import { ParquetFile } from '../read/parquet-file.js'
import { required } from '../read/thrift.js'
import { BloomFilterHeader, ColumnChunk, ColumnMetaData, FileMetaData, RowGroup } from './fields.js'
import { RawStruct } from './raw-struct.js'
import { checkElement } from './schema.js'

const MAX_BLOOM_HEADER_BYTES = 256

function checkChunk(chunk: RawStruct): void {
  checkKnownFields('a column chunk', chunk.ids, Object.values(ColumnChunk))
  const details = required(chunk.struct(ColumnChunk.metadata), 'the details of a column')
  checkKnownFields('a column chunk', details.ids, Object.values(ColumnMetaData))
  if (details.structs(ColumnMetaData.metadata).length > 0)
    throw new Unmergeable('a column chunk has metadata of its own, which may point into the file')
  if ((details.number(ColumnMetaData.indexOffset) ?? 0) > 0) throw new Unmergeable('it has index pages')
}

/** A file to copy from, all of whose footer is understood. Its methods throw `Damage` or `Unmergeable`. */
export class SourceFile {
  readonly parsed: ParquetFile
  readonly footer: RawStruct
  /** Those that have rows, as in the parsed footer. */
  readonly rowGroups: readonly RawStruct[]
  readonly #input: InputFile
  /** From the first page index that was asked for up to the footer. The others follow it, so one request does. */
  #indexes: { readonly start: number; readonly bytes: Uint8Array } | undefined

  private constructor(input: InputFile, parsed: ParquetFile) {
    this.#input = input
    this.parsed = parsed
    this.footer = RawStruct.read(parsed.footer.bytes)
    this.rowGroups = this.footer.structs(FileMetaData.rowGroups).filter((group) => group.number(RowGroup.rows)! > 0)
  }

  static async open(input: InputFile): Promise<SourceFile> {
    const file = new SourceFile(input, await ParquetFile.open(input))
    const { footer, parsed } = file
    for (const { chunks } of parsed.footer.rowGroups) for (const { obstacle } of chunks) if (obstacle) throw obstacle
    checkKnownFields('its footer', footer.ids, Object.values(FileMetaData))
    for (const element of footer.structs(FileMetaData.schema)) checkElement(element)
    for (const group of footer.structs(FileMetaData.rowGroups)) {
      checkKnownFields('a row group', group.ids, Object.values(RowGroup))
      for (const chunk of group.structs(RowGroup.columns)) checkChunk(chunk)
    }
    // Some readers believe the one number, and some the other.
    if (footer.number(FileMetaData.rows) !== parsed.footer.rowGroups.reduce((sum, { rows }) => sum + rows, 0))
      throw new Unmergeable('its footer and its row groups disagree on the number of rows')
    return file
  }

  /** A column index or an offset index, if the chunk has it. */
  async readIndex(start: number | undefined, sizeBytes: number | undefined): Promise<Uint8Array | undefined> {
    if (!start || !sizeBytes) return undefined
    const end = this.parsed.footer.offsetBytes
    if (start < (this.#indexes?.start ?? Infinity)) this.#indexes = { start, bytes: await this.#read(start, end) }
    if (sizeBytes < 0 || start + sizeBytes > end) throw outside()
    const { start: first, bytes } = this.#indexes!
    return Buffer.from(bytes.subarray(start - first, start - first + sizeBytes))
  }

  /** A chunk's Bloom filter with its header, if it has one. */
  async readBloomFilter(details: RawStruct): Promise<Uint8Array | undefined> {
    const start = details.number(ColumnMetaData.bloomFilterOffset)
    if (!start) return undefined
    const statedBytes = details.number(ColumnMetaData.bloomFilterBytes)
    if (statedBytes !== undefined) return this.#read(start, start + statedBytes)
    const headerEnd = Math.min(start + MAX_BLOOM_HEADER_BYTES, this.parsed.footer.offsetBytes)
    const cursor = new ByteCursor(await this.#read(start, headerEnd))
    const bitsetBytes = RawStruct.read(cursor).number(BloomFilterHeader.sizeBytes) ?? 0
    return this.#read(start, start + cursor.at + bitsetBytes)
  }

  async #read(start: number, end: number): Promise<Uint8Array> {
    const { content, offsetBytes } = this.parsed.footer
    if (start < 0 || start > end || end > offsetBytes) throw outside()
    checkSize('an index', end - start)
    return content?.subarray(start, end) ?? this.#input.read(start, end)
  }
}

function outside(): Damage {
  return new Damage('an index or a Bloom filter lies outside the data')
}
