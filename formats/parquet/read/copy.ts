import { MiB } from '../../../src/base/units.js'
import type { InputFile } from '../../../src/contracts/file-system.js'
import type { ColumnBatch } from '../../../src/records/batch.js'
import { type Schema, sameColumns } from '../../../src/records/schema.js'
import { forColumn, locate } from '../../binary/damage.js'
import { Encoding, PageType } from '../constants.js'
import type { ChunkSummary } from '../write/footer.js'
import type { Leaf as WrittenLeaf } from '../write/layout.js'
import type { RowGroup } from './footer.js'
import { storedPages } from './pages.js'
import { ParquetFile } from './parquet-file.js'
import type { Leaf } from './schema.js'
import { nullCountOf, trustedBounds } from './statistics.js'

const LARGE_ROW_GROUP_BYTES = 8 * MiB

/** The file that row groups are copied into. */
export interface CopyTarget {
  readonly schema: Schema
  readonly leaves: readonly WrittenLeaf[]
  readonly codec: number
}

export interface StoredRowGroup {
  readonly rows: number
  readonly chunks: readonly ChunkSummary[]
  readonly content: readonly Uint8Array[]
}

/** A file's row groups in order: as they are stored if they are large and suit the target, and otherwise decoded. */
export async function* rowGroupsToCopy(
  input: InputFile,
  target: CopyTarget,
  minRows: number,
): AsyncGenerator<StoredRowGroup | { batch: ColumnBatch }> {
  let place: number | undefined
  try {
    const file = await ParquetFile.open(input)
    const hasSameLayout =
      sameColumns(file.schema, target.schema) &&
      file.leaves.length === target.leaves.length &&
      file.leaves.every((leaf, index) => isStoredAlike(leaf, target.leaves[index]!))
    for (const group of file.footer.rowGroups) {
      place = group.offsetBytes
      const uncompressedBytes = group.chunks.reduce((sum, chunk) => sum + chunk.uncompressedBytes, 0)
      const isLarge = group.rows >= minRows || uncompressedBytes >= LARGE_ROW_GROUP_BYTES
      if (isLarge && hasSameLayout && group.chunks.every((chunk) => chunk.codec === target.codec)) {
        yield await readStored(file, group)
      } else {
        for await (const { batch } of file.batches(group)) yield { batch }
      }
    }
  } catch (error) {
    throw locate(error, input.path, place)
  }
}

function isStoredAlike(leaf: Leaf, written: WrittenLeaf): boolean {
  return (
    leaf.physical === written.physical &&
    leaf.widthBytes === (written.widthBytes ?? leaf.widthBytes) &&
    leaf.definition === written.maxDefinition &&
    leaf.repetition === written.maxRepetition
  )
}

/** Walks the pages, so that checksums and counts are verified and the sizes in the new footer are true. */
async function readStored(file: ParquetFile, group: RowGroup): Promise<StoredRowGroup> {
  const contents = await file.readChunks(group, file.leaves)
  const chunks = file.leaves.map((leaf): ChunkSummary => {
    const chunk = group.chunks[leaf.index]!
    const encodings = new Set<number>([Encoding.rle])
    const sizes = { sizeBytes: 0, uncompressedBytes: 0, dictionaryBytes: 0 }
    forColumn(leaf.name, () => {
      for (const page of storedPages(contents[leaf.index]!, chunk.valueCount)) {
        encodings.add(page.encoding)
        sizes.uncompressedBytes += page.endBytes - sizes.sizeBytes - page.body.length + page.uncompressedBytes
        sizes.sizeBytes = page.endBytes
        if (page.type === PageType.dictionary) sizes.dictionaryBytes = page.endBytes
      }
    })
    const statistics = { nullCount: nullCountOf(chunk), bounds: trustedBounds(file.footer, leaf, chunk) }
    return { codec: chunk.codec, valueCount: chunk.valueCount, encodings: [...encodings], ...sizes, ...statistics }
  })
  return {
    rows: group.rows,
    chunks,
    content: contents.map((bytes, index) => bytes.subarray(0, chunks[index]!.sizeBytes)),
  }
}
