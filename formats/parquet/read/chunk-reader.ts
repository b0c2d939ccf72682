import { LIMITS } from '../../../src/base/units.js'
import { type Column, columnBytes, layoutOf, sliceColumn } from '../../../src/records/column.js'
import { ColumnBuilder } from '../../../src/records/column-builder.js'
import { textBytesOf } from '../../../src/records/gather.js'
import { ByteCursor } from '../../binary/byte-cursor.js'
import { checkSize, Damage, inColumn } from '../../binary/damage.js'
import { countEqual } from '../../binary/nulls.js'
import type { PageDecompressor } from '../codecs.js'
import { Encoding, PageType } from '../constants.js'
import { Scratch } from '../kernel.js'
import type { Chunk } from './footer.js'
import { toLogical } from './logical.js'
import { openPage, type StoredPage, storedPages } from './pages.js'
import { readPhysical } from './physical.js'
import { readHybrid } from './rle.js'
import type { Leaf } from './schema.js'

/** Some rows of one leaf. */
export interface Stretch {
  readonly levelCount: number
  /** Undefined if every level is the leaf's highest. */
  readonly definitions: Uint8Array | undefined
  readonly repetitions: Uint8Array | undefined
  /** Without the nulls. */
  readonly values: Column
}

interface DecodedPage extends Stretch {
  /** If set, the values are these entries of the dictionary. */
  readonly indexes: Int32Array | undefined
  levelAt: number
  valueAt: number
}

/** Decodes a column chunk, holding one page at a time. */
export class ChunkReader {
  readonly #leaf: Leaf
  readonly #chunk: Chunk
  readonly #pages: Iterator<StoredPage, undefined>
  readonly #decompress: PageDecompressor
  readonly #indexes = new Scratch<Int32Array>(Int32Array)
  #dictionary: Column | undefined
  #page: DecodedPage | undefined

  constructor(leaf: Leaf, chunk: Chunk, bytes: Uint8Array, decompress: PageDecompressor) {
    this.#leaf = leaf
    this.#chunk = chunk
    this.#pages = storedPages(bytes, chunk.valueCount)
    this.#decompress = decompress
  }

  /** About how much memory the whole chunk takes once decoded. */
  estimateBytes(): number {
    const page = this.#currentPage()
    const valueBytes = page && page.values.length > 0 ? columnBytes(page.values) / page.values.length : 8
    return Math.max(this.#chunk.uncompressedBytes, this.#chunk.valueCount * valueBytes)
  }

  read(rows: number): Stretch {
    const parts: Stretch[] = []
    let sizeBytes = 0
    let left = rows
    // Only the start of the next row shows that a list has ended.
    while (left > 0 || this.#leaf.repetition > 0) {
      const page = this.#currentPage()
      if (page === undefined) break
      const { repetitions, levelCount, levelAt } = page
      let end = levelAt
      if (repetitions === undefined) {
        end = Math.min(levelCount, levelAt + left)
        left -= end - levelAt
      } else {
        if (parts.length === 0 && repetitions[end] !== 0) throw this.#damage('the column starts inside a list')
        for (; end < levelCount && (left > 0 || repetitions[end] !== 0); end++) if (repetitions[end] === 0) left--
      }
      if (end === levelAt) break
      parts.push(this.#take(page, end))
      sizeBytes = checkSize('a batch of rows', sizeBytes + end - levelAt + columnBytes(parts.at(-1)!.values))
    }
    if (left > 0) throw this.#damage('the column has fewer rows than its row group')
    return parts.length === 1 ? parts[0]! : this.#join(parts)
  }

  checkEnd(): void {
    if (this.#currentPage() !== undefined) throw this.#damage('the column has more rows than its row group')
  }

  #damage(problem: string): unknown {
    return inColumn(new Damage(problem), this.#leaf.name)
  }

  #currentPage(): DecodedPage | undefined {
    try {
      while (this.#page === undefined || this.#page.levelAt === this.#page.levelCount) {
        const stored = this.#pages.next().value
        if (stored === undefined) return undefined
        if (stored.type === PageType.dictionary) this.#dictionary = this.#decodeDictionary(stored)
        else if (stored.count > 0) this.#page = this.#decode(stored)
      }
      return this.#page
    } catch (error) {
      throw inColumn(error, this.#leaf.name)
    }
  }

  #decodeDictionary({ body, uncompressedBytes, count }: StoredPage): Column {
    if (this.#dictionary !== undefined) throw new Damage('the column has two dictionaries')
    const cursor = new ByteCursor(this.#decompress(body, uncompressedBytes))
    return toLogical(this.#leaf, readPhysical(cursor, this.#leaf, Encoding.plain, count), count)
  }

  #decode(stored: StoredPage): DecodedPage {
    const leaf = this.#leaf
    const { definitions, repetitions, values: cursor } = openPage(stored, leaf, this.#decompress)
    const count = definitions ? countEqual(definitions, leaf.definition) : stored.count
    const page = { levelCount: stored.count, definitions, repetitions, levelAt: 0, valueAt: 0 }
    const { encoding } = stored
    if (count === 0 || (encoding !== Encoding.plainDictionary && encoding !== Encoding.rleDictionary))
      return {
        ...page,
        values: toLogical(leaf, readPhysical(cursor, leaf, encoding, count), count),
        indexes: undefined,
      }
    if (this.#dictionary === undefined) throw new Damage('a page refers to a dictionary that is not there')
    const indexes = this.#indexes.take(count)
    readHybrid(cursor, cursor.byte(), this.#dictionary.length - 1, indexes)
    return { ...page, values: this.#dictionary, indexes }
  }

  #take(page: DecodedPage, end: number): Stretch {
    const { levelAt, valueAt, indexes } = page
    const definitions = page.definitions?.subarray(levelAt, end)
    const count = definitions ? countEqual(definitions, this.#leaf.definition) : end - levelAt
    page.levelAt = end
    page.valueAt += count
    return {
      levelCount: end - levelAt,
      definitions: count === end - levelAt ? undefined : definitions,
      repetitions: page.repetitions?.subarray(levelAt, end),
      values: indexes
        ? lookUp(page.values, indexes.subarray(valueAt, page.valueAt))
        : sliceColumn(page.values, valueAt, page.valueAt),
    }
  }

  #join(parts: readonly Stretch[]): Stretch {
    const { type, definition, repetition } = this.#leaf
    const levelCount = parts.reduce((sum, part) => sum + part.levelCount, 0)
    const hasNulls = parts.some((part) => part.definitions !== undefined)
    const definitions = hasNulls ? new Uint8Array(levelCount).fill(definition) : undefined
    const repetitions = repetition > 0 ? new Uint8Array(levelCount) : undefined
    const values = new ColumnBuilder(type, levelCount)
    if (values.layout === 'bytes')
      values.reserveBytes(parts.reduce((sum, part) => sum + part.values.offsets.at(-1)! - part.values.offsets[0]!, 0))
    let at = 0
    for (const part of parts) {
      if (part.definitions) definitions!.set(part.definitions, at)
      if (part.repetitions) repetitions!.set(part.repetitions, at)
      values.appendRange(part.values, 0, part.values.length)
      at += part.levelCount
    }
    return { levelCount, definitions, repetitions, values: values.view() }
  }
}

function lookUp(dictionary: Column, indexes: Int32Array): Column {
  const mayBeHuge =
    layoutOf(dictionary.type) === 'bytes' && dictionary.values.length * indexes.length > LIMITS.blockBytes
  if (mayBeHuge) checkSize('a batch of rows', textBytesOf(dictionary, indexes))
  const builder = new ColumnBuilder(dictionary.type)
  builder.appendRows(dictionary, indexes)
  return builder.view()
}
