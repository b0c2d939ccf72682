import type { MergedPart } from '../../../src/contracts/merger.js'
import { checkKnownFields, Unmergeable } from '../../../src/contracts/merger.js'
import { MAGIC } from '../constants.js'
import type { Chunk } from '../read/footer.js'
import { ColumnChunk, ColumnMetaData, FileMetaData, OffsetIndex, PageLocation, RowGroup } from './fields.js'
import { withRowCount } from './metadata.js'
import { copyPages } from './pages.js'
import { RawStruct } from './raw-struct.js'
import type { SourceFile } from './source-file.js'

type PagePlace = { readonly offset: number; readonly sizeBytes: number }

/** The page index of a column chunk. All are written just before the footer, where readers fetch them at once. */
type PageIndex = { readonly columnIndex: Uint8Array | undefined; readonly offsetIndex: Uint8Array | undefined }

/** The new place of each page of a chunk, by its offset in its own file. */
class PagePlaces extends Map<number, PagePlace> {
  of(sourceOffset: number | undefined): PagePlace {
    const place = this.get(sourceOffset ?? -1)
    if (place === undefined) throw new Unmergeable('its metadata points at a page where none starts')
    return place
  }

  /** Writers put 0, or nothing, for a page that is not there. */
  moved(sourceOffset: number | undefined): number | undefined {
    return sourceOffset && this.of(sourceOffset).offset
  }
}

function moveOffsetIndex(bytes: Uint8Array, places: PagePlaces): Uint8Array {
  const index = RawStruct.read(bytes)
  checkKnownFields('an offset index', index.ids, Object.values(OffsetIndex))
  const pages = index.structs(OffsetIndex.pages).map((page) => {
    checkKnownFields('an offset index', page.ids, Object.values(PageLocation))
    const { offset, sizeBytes } = places.of(page.number(PageLocation.offset))
    return page.with({ [PageLocation.offset]: offset, [PageLocation.sizeBytes]: sizeBytes })
  })
  return index.with({ [OffsetIndex.pages]: pages }).encode()
}

/** Row groups copied from other files, under the footer of the first. Only offsets, sizes and counts change in it. */
export class MergedFile {
  readonly #codec: number | undefined
  /** The entries stay encoded, because thousands of parsed ones would take many times the memory. */
  readonly #rowGroups: { readonly entry: Uint8Array; readonly indexes: readonly PageIndex[] }[] = []
  #footer: RawStruct | undefined
  #unsent: Uint8Array[] = []
  #sizeBytes = 0
  #rows = 0

  /** Without a codec, each column chunk keeps its own. */
  constructor(codec: number | undefined) {
    this.#codec = codec
    this.#write(Buffer.from(MAGIC))
  }

  async *append(source: SourceFile): AsyncGenerator<MergedPart> {
    const { parsed } = source
    this.#footer ??= source.footer
    for (const [index, group] of parsed.footer.rowGroups.entries()) {
      const contents = await parsed.readChunks(group, parsed.leaves)
      await this.#copyRowGroup(source, source.rowGroups[index]!, group.chunks, contents)
      this.#rows += group.rows
      yield this.#take(group.rows)
    }
  }

  finish(): MergedPart {
    const place = (kind: keyof PageIndex): (number | undefined)[][] =>
      this.#rowGroups.map(({ indexes }) => indexes.map(({ [kind]: bytes }) => bytes && this.#write(bytes)))
    const [columnIndexes, offsetIndexes] = [place('columnIndex'), place('offsetIndex')]
    const rowGroups = this.#rowGroups.map(({ entry, indexes }, ordinal) => {
      const group = RawStruct.read(entry)
      const columns = group.structs(RowGroup.columns).map((chunk, column) =>
        chunk.with({
          [ColumnChunk.columnIndexOffset]: columnIndexes[ordinal]![column],
          [ColumnChunk.columnIndexBytes]: indexes[column]!.columnIndex?.length,
          [ColumnChunk.offsetIndexOffset]: offsetIndexes[ordinal]![column],
          [ColumnChunk.offsetIndexBytes]: indexes[column]!.offsetIndex?.length,
        }),
      )
      return group.with({ [RowGroup.columns]: columns, [RowGroup.ordinal]: ordinal })
    })
    const footer = withRowCount(this.#footer!, this.#rows)
      .with({ [FileMetaData.rowGroups]: rowGroups })
      .encode()
    const length = Buffer.alloc(4)
    length.writeUInt32LE(footer.length)
    for (const bytes of [footer, length, Buffer.from(MAGIC)]) this.#write(bytes)
    return this.#take(0)
  }

  async #copyRowGroup(
    source: SourceFile,
    group: RawStruct,
    chunks: readonly Chunk[],
    contents: readonly Uint8Array[],
  ): Promise<void> {
    const start = this.#sizeBytes
    const copies: { chunk: RawStruct; details: RawStruct; places: PagePlaces }[] = []
    for (const [column, chunk] of group.structs(RowGroup.columns).entries())
      copies.push({ chunk, ...(await this.#copyChunk(chunk, chunks[column]!, contents[column]!)) })
    const sizeBytes = this.#sizeBytes - start

    const columns: RawStruct[] = []
    const indexes: PageIndex[] = []
    for (const { chunk, details, places } of copies) {
      const bloomFilter = await source.readBloomFilter(details)
      const metadata = details.with({ [ColumnMetaData.bloomFilterOffset]: bloomFilter && this.#write(bloomFilter) })
      // The deprecated offset led to a second copy of the metadata, if anywhere. The specification asks for 0 without one.
      columns.push(chunk.with({ [ColumnChunk.metadata]: metadata, [ColumnChunk.metadataOffset]: 0 }))
      const read = (offset: number, size: number): Promise<Uint8Array | undefined> =>
        source.readIndex(chunk.number(offset), chunk.number(size))
      const columnIndex = await read(ColumnChunk.columnIndexOffset, ColumnChunk.columnIndexBytes)
      const offsetIndex = await read(ColumnChunk.offsetIndexOffset, ColumnChunk.offsetIndexBytes)
      indexes.push({ columnIndex, offsetIndex: offsetIndex && moveOffsetIndex(offsetIndex, places) })
    }
    const entry = group.with({ [RowGroup.columns]: columns, [RowGroup.offset]: start, [RowGroup.sizeBytes]: sizeBytes })
    this.#rowGroups.push({ entry: entry.encode(), indexes })
  }

  async #copyChunk(
    entry: RawStruct,
    chunk: Chunk,
    content: Uint8Array,
  ): Promise<{ details: RawStruct; places: PagePlaces }> {
    const start = this.#sizeBytes
    const codec = this.#codec ?? chunk.codec
    const pages = await copyPages(chunk, content, codec)
    const places = new PagePlaces()
    for (const { sourceOffset, header, body } of pages) {
      places.set(sourceOffset, { offset: this.#write(header), sizeBytes: header.length + body.length })
      this.#write(body)
    }
    const stored = entry.struct(ColumnChunk.metadata)!
    const details = stored.with({
      [ColumnMetaData.codec]: codec,
      [ColumnMetaData.sizeBytes]: this.#sizeBytes - start,
      [ColumnMetaData.uncompressedBytes]: pages.reduce((sum, page) => sum + page.uncompressedBytes, 0),
      [ColumnMetaData.dataOffset]: places.moved(stored.number(ColumnMetaData.dataOffset)),
      [ColumnMetaData.dictionaryOffset]: places.moved(stored.number(ColumnMetaData.dictionaryOffset)),
    })
    return { details, places }
  }

  /** Returns the offset of the bytes. */
  #write(bytes: Uint8Array): number {
    this.#unsent.push(bytes)
    this.#sizeBytes += bytes.length
    return this.#sizeBytes - bytes.length
  }

  #take(rows: number): MergedPart {
    const bytes = this.#unsent
    this.#unsent = []
    return { bytes, rows }
  }
}
