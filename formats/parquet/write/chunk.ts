import { crc32 } from 'node:zlib'
import { KiB, MiB } from '../../../src/base/units.js'
import { ByteBuffer } from '../../../src/records/byte-buffer.js'
import type { PageCompressor } from '../codecs.js'
import { bitWidthOf, Encoding, PageType } from '../constants.js'
import { levelKernel } from '../kernel.js'
import type { ChunkSummary } from './footer.js'
import type { Leaf } from './layout.js'
import { physicalValues } from './physical.js'
import { writeHybrid, writeRun } from './rle.js'
import type { Shredded } from './shred.js'
import { type Struct, serialize } from './thrift.js'
import type { Dictionary, Values } from './values.js'

// Small enough to stay in the processor's cache between encoding and compressing.
const PAGE_BYTES = 256 * KiB
const PAGE_LEVELS = 64 * 1024

interface PageRange {
  readonly levelStart: number
  readonly levelEnd: number
  readonly valueStart: number
  readonly valueEnd: number
}

let page = new ByteBuffer()

/** Appends a column chunk's pages to `output`. It works in shared memory, so calls must not overlap. */
export async function writeChunk(
  leaf: Leaf,
  shredded: Shredded,
  { codec, compress }: PageCompressor,
  output: Uint8Array[],
): Promise<ChunkSummary> {
  const values = physicalValues(leaf, shredded.column, shredded.rows)
  const dictionary = chooseDictionary(values)
  const encoding = dictionary ? Encoding.plainDictionary : Encoding.plain
  let sizeBytes = 0
  let uncompressedBytes = 0
  const endPage = async (type: number, details: Struct): Promise<void> => {
    const body = await compress(page.view())
    const sizes = { field_2: page.length, field_3: body.length, field_4: crc32(body) | 0 }
    const header = serialize({ field_1: type, ...sizes, ...details })
    output.push(header, body)
    sizeBytes += header.length + body.length
    uncompressedBytes += header.length + page.length
  }

  if (dictionary) {
    page.length = 0
    dictionary.entries.writePlain(page, 0, dictionary.entries.count)
    await endPage(PageType.dictionary, { field_7: { field_1: dictionary.entries.count, field_2: encoding } })
  }
  const dictionaryBytes = sizeBytes
  for (const range of pageRanges(leaf, shredded, dictionary ? undefined : values)) {
    page.length = 0
    writeLevels(shredded.repetitions, leaf.maxRepetition, range)
    writeLevels(shredded.definitions, leaf.maxDefinition, range)
    if (dictionary) writeIndexes(dictionary, range)
    else values.writePlain(page, range.valueStart, range.valueEnd)
    const levelCount = range.levelEnd - range.levelStart
    const details = { field_1: levelCount, field_2: encoding, field_3: Encoding.rle, field_4: Encoding.rle }
    await endPage(PageType.data, { field_5: details })
  }
  if (page.bytes.length > 4 * MiB) page = new ByteBuffer()

  return {
    codec,
    encodings: [encoding, Encoding.rle],
    valueCount: shredded.levelCount,
    nullCount: shredded.levelCount - values.count,
    bounds: (dictionary?.entries ?? values).bounds(),
    sizeBytes,
    uncompressedBytes,
    dictionaryBytes,
  }
}

function indexWidth({ entries }: Dictionary): number {
  return Math.max(1, bitWidthOf(entries.count - 1))
}

function chooseDictionary(values: Values): Dictionary | undefined {
  const dictionary = values.toDictionary()
  if (dictionary === undefined) return undefined
  // Indexes hardly compress and plain values do, so a narrow win is none.
  const sizeBytes = dictionary.entries.plainBytes + (values.count * indexWidth(dictionary)) / 8
  return sizeBytes + 16 < values.plainBytes * 0.75 ? dictionary : undefined
}

/** Cuts a chunk into pages of bounded size that start at rows. */
function* pageRanges(leaf: Leaf, shredded: Shredded, plain: Values | undefined): Generator<PageRange> {
  const { levelCount, definitions, repetitions } = shredded
  const { maxDefinition } = leaf
  for (let levelStart = 0, valueStart = 0; levelStart < levelCount; ) {
    const levelLimit = Math.min(levelCount, levelStart + PAGE_LEVELS)
    const fitting = plain?.endWithin(valueStart, PAGE_BYTES)
    const valueLimit = fitting === undefined || fitting === plain?.count ? levelCount : fitting
    let levelEnd = definitions
      ? levelStart +
        passValues(definitions.subarray(levelStart, levelLimit), maxDefinition, valueLimit - valueStart).levels
      : Math.min(levelLimit, valueLimit)
    const nextRow = repetitions?.indexOf(0, levelEnd) ?? levelEnd
    levelEnd = nextRow < 0 ? levelCount : nextRow
    const valueEnd = definitions
      ? valueStart + passValues(definitions.subarray(levelStart, levelEnd), maxDefinition).values
      : levelEnd
    yield { levelStart, levelEnd, valueStart, valueEnd }
    levelStart = levelEnd
    valueStart = valueEnd
  }
}

/** Goes through levels until `most` values have gone by, and tells how many of each it passed. */
function passValues(
  definitions: Uint8Array,
  maxDefinition: number,
  most = definitions.length,
): { readonly levels: number; readonly values: number } {
  const space = levelKernel.open(definitions.length)
  const values = space.calls.countLevels(space.put(definitions), definitions.length, maxDefinition, most)
  return { levels: space.calls.passed(), values }
}

function writeLevels(levels: Uint8Array | undefined, maxLevel: number, { levelStart, levelEnd }: PageRange): void {
  if (maxLevel === 0) return
  const lengthAt = page.length
  page.reserve(4)
  page.length += 4
  if (levels === undefined) writeRun(page, maxLevel, levelEnd - levelStart, bitWidthOf(maxLevel))
  else writeHybrid(page, levels.subarray(levelStart, levelEnd), bitWidthOf(maxLevel))
  page.bytes.writeInt32LE(page.length - lengthAt - 4, lengthAt)
}

function writeIndexes(dictionary: Dictionary, { valueStart, valueEnd }: PageRange): void {
  page.writeByte(indexWidth(dictionary))
  writeHybrid(page, dictionary.indexes.subarray(valueStart, valueEnd), indexWidth(dictionary))
}
