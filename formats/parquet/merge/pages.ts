import { crc32 } from 'node:zlib'
import { checkKnownFields, Unmergeable } from '../../../src/contracts/merger.js'
import { loadCompressor, loadDecompressor } from '../codecs.js'
import { PageType } from '../constants.js'
import type { Chunk } from '../read/footer.js'
import { type StoredPage, storedPages } from '../read/pages.js'
import { DataPageV2, PageHeader } from './fields.js'
import { RawStruct } from './raw-struct.js'

export interface CopiedPage {
  /** Where the page was in its own file. */
  readonly sourceOffset: number
  readonly header: Uint8Array
  readonly body: Uint8Array
  readonly uncompressedBytes: number
}

/** The same encoded values under another codec. */
async function recompress(
  header: RawStruct,
  page: StoredPage,
  from: number,
  to: number,
): Promise<Pick<CopiedPage, 'header' | 'body'>> {
  // A version 2 page has its levels in front, never compressed, and may have its values so too.
  const v2 = page.type === PageType.dataV2 ? header.struct(PageHeader.dataV2) : undefined
  const levelBytes = (v2?.number(DataPageV2.definitionBytes) ?? 0) + (v2?.number(DataPageV2.repetitionBytes) ?? 0)
  const stored = page.body.subarray(levelBytes)
  const values = v2?.isFalse(DataPageV2.isCompressed)
    ? stored
    : (await loadDecompressor(from))(stored, page.uncompressedBytes - levelBytes)
  const body = Buffer.concat([page.body.subarray(0, levelBytes), await (await loadCompressor(to)).compress(values)])
  const changed = header.with({
    [PageHeader.sizeBytes]: body.length,
    [PageHeader.checksum]: crc32(body) | 0,
    [PageHeader.dataV2]: v2?.with({ [DataPageV2.isCompressed]: true }),
  })
  return { header: changed.encode(), body }
}

/** The pages of a column chunk: byte for byte if it has this codec already. */
export async function copyPages(chunk: Chunk, content: Uint8Array, codec: number): Promise<CopiedPage[]> {
  const pages: CopiedPage[] = []
  let start = 0
  for (const page of storedPages(content, chunk.valueCount)) {
    const stored = { header: content.subarray(start, page.endBytes - page.body.length), body: page.body }
    const header = RawStruct.read(stored.header)
    // The reader passes over pages of other types.
    if (header.number(PageHeader.type) !== page.type) throw new Unmergeable('it has a page of an unknown type')
    checkKnownFields('a page', header.ids, Object.values(PageHeader))
    const copy = codec === chunk.codec ? stored : await recompress(header, page, chunk.codec, codec)
    const uncompressedBytes = copy.header.length + page.uncompressedBytes
    pages.push({ ...copy, sourceOffset: chunk.offsetBytes + start, uncompressedBytes })
    start = page.endBytes
  }
  return pages
}
