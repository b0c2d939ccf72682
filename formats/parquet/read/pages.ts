import { crc32 } from 'node:zlib'
import { ByteCursor } from '../../binary/byte-cursor.js'
import { checkSize, Damage } from '../../binary/damage.js'
import type { PageDecompressor } from '../codecs.js'
import { bitWidthOf, Encoding, PageType } from '../constants.js'
import { readHybrid, readLegacyLevels } from './rle.js'
import type { Leaf } from './schema.js'
import { readStruct, required, type Struct } from './thrift.js'

/** A dictionary or data page as the file has it. */
export interface StoredPage {
  readonly type: number
  /** The header's part for this type of page. */
  readonly details: Struct
  /** Dictionary entries, or levels. */
  readonly count: number
  readonly encoding: number
  readonly uncompressedBytes: number
  readonly body: Uint8Array
  /** Where it ends in the chunk. */
  readonly endBytes: number
}

export interface OpenPage {
  /** Undefined if every level is the highest. */
  readonly definitions: Uint8Array | undefined
  readonly repetitions: Uint8Array | undefined
  readonly values: ByteCursor
}

const DETAILS_FIELDS: Readonly<Record<number, number>> = {
  [PageType.data]: 5,
  [PageType.dictionary]: 7,
  [PageType.dataV2]: 8,
}

/** The pages of a column chunk up to its last value, with their checksums verified. */
export function* storedPages(chunk: Uint8Array, valueCount: number): Generator<StoredPage, undefined> {
  const cursor = new ByteCursor(chunk)
  for (let left = valueCount; left > 0; ) {
    const header = readStruct(cursor)
    const body = cursor.take(header.count(3))
    const checksum = header.number(4)
    if (checksum !== undefined && crc32(body) !== checksum >>> 0) throw new Damage('a page fails its checksum')
    const type = header.count(1)
    if (DETAILS_FIELDS[type] === undefined) continue
    const details = required(header.struct(DETAILS_FIELDS[type]), 'the details of a page')
    const count = details.count(1)
    checkSize('a page', count * 4)
    if (type !== PageType.dictionary) left -= count
    if (left < 0) throw new Damage('the pages hold more values than the footer states')
    const encoding = details.count(type === PageType.dataV2 ? 4 : 2)
    yield { type, details, count, encoding, uncompressedBytes: header.count(2), body, endBytes: cursor.at }
  }
}

/** Decompresses a data page and decodes its levels. */
export function openPage(page: StoredPage, leaf: Leaf, decompress: PageDecompressor): OpenPage {
  const { details, count } = page
  if (page.type === PageType.data) {
    const values = new ByteCursor(decompress(page.body, page.uncompressedBytes))
    const repetitions = readLevels(values, details.number(4), leaf.repetition, count)
    return { repetitions, definitions: readDefinitions(values, details.number(3), leaf, count), values }
  }
  const body = new ByteCursor(page.body)
  const repetitions = readRuns(body.take(details.count(6)), leaf.repetition, count)
  const definitionRuns = body.take(details.count(5))
  const valueBytes = page.uncompressedBytes - body.at
  const stored = body.take(body.remaining)
  return {
    repetitions,
    definitions: isAllPresent(definitionRuns, leaf, count)
      ? undefined
      : readRuns(definitionRuns, leaf.definition, count),
    values: new ByteCursor(details.boolean(7) === false ? stored : decompress(stored, valueBytes)),
  }
}

function readDefinitions(
  cursor: ByteCursor,
  encoding: number | undefined,
  leaf: Leaf,
  count: number,
): Uint8Array | undefined {
  if (leaf.definition === 0 || encoding !== Encoding.rle) return readLevels(cursor, encoding, leaf.definition, count)
  const runs = cursor.take(cursor.uint32())
  return isAllPresent(runs, leaf, count) ? undefined : readRuns(runs, leaf.definition, count)
}

/** Most columns have no nulls, which one run says. */
function isAllPresent(runs: Uint8Array, leaf: Leaf, count: number): boolean {
  const cursor = new ByteCursor(runs)
  return runs.length > 0 && cursor.varint() === count * 2 && runs[cursor.at] === leaf.definition
}

function readLevels(
  cursor: ByteCursor,
  encoding: number | undefined,
  max: number,
  count: number,
): Uint8Array | undefined {
  if (max === 0) return undefined
  if (encoding === Encoding.rle) return readRuns(cursor.take(cursor.uint32()), max, count)
  if (encoding !== Encoding.bitPacked) throw new Damage(`encoding ${encoding} is unknown for levels`)
  const levels = new Uint8Array(count)
  readLegacyLevels(cursor, bitWidthOf(max), max, levels)
  return levels
}

function readRuns(runs: Uint8Array, max: number, count: number): Uint8Array | undefined {
  if (max === 0) return undefined
  const levels = new Uint8Array(count)
  readHybrid(new ByteCursor(runs), bitWidthOf(max), max, levels)
  return levels
}
