import { forEachConcurrently } from '../../../src/base/concurrency.js'
import { KiB, MiB } from '../../../src/base/units.js'
import type { InputFile } from '../../../src/contracts/file-system.js'
import type { ColumnRange, ReadRequest } from '../../../src/contracts/format.js'
import { ColumnBatch } from '../../../src/records/batch.js'
import { fieldIndexes, findField, type Schema, sameType } from '../../../src/records/schema.js'
import { checkSize, Damage, inColumn } from '../../binary/damage.js'
import { loadDecompressor } from '../codecs.js'
import { assemble } from './assemble.js'
import { ChunkReader } from './chunk-reader.js'
import { type Chunk, type Footer, type RowGroup, readFooter } from './footer.js'
import { TimestampMisfit } from './logical.js'
import { type Leaf, type Node, readSchema, schemaOf } from './schema.js'
import { rangeOf } from './statistics.js'

const BATCH_ROWS = 16_384
const BATCH_BYTES = 2 * MiB
// Reading over a gap this small is cheaper than another request.
const MAX_GAP_BYTES = 64 * KiB
const MAX_REQUEST_BYTES = 16 * MiB
// Early parquet-mr left the dictionary page's header out of a chunk's size.
const UNCOUNTED_HEADER_BYTES = 100

type Selection = Pick<ReadRequest, 'columns' | 'declared'>

/** A file whose footer has been read, and the columns wanted from it. Its methods throw `Damage`. */
export class ParquetFile {
  readonly footer: Footer
  readonly schema: Schema
  readonly leaves: readonly Leaf[]
  readonly #input: InputFile
  readonly #declared: Schema | undefined
  readonly #allNodes: readonly Node[]
  readonly #nodes: readonly Node[]

  private constructor(input: InputFile, footer: Footer, selection: Selection, wideTimestamps: ReadonlySet<number>) {
    const wanted = selection.columns && new Set(selection.columns)
    this.footer = footer
    this.#input = input
    this.#declared = selection.declared
    this.#allNodes = readSchema(footer.schema, { declared: selection.declared, wideTimestamps })
    this.#nodes = this.#allNodes.filter((node) => wanted?.has(node.name) ?? true)
    this.schema = schemaOf(this.#nodes)
    this.leaves = this.#nodes.flatMap((node) => node.leaves)
    const allLeaves = this.#allNodes.flatMap((node) => node.leaves)
    for (const group of footer.rowGroups) checkRowGroup(group, allLeaves)
  }

  static async open(input: InputFile, selection: Selection = {}): Promise<ParquetFile> {
    const footer = await readFooter(input)
    const file = new ParquetFile(input, footer, selection, new Set())
    const wideTimestamps = await file.#findWideTimestamps()
    return wideTimestamps.size === 0 ? file : new ParquetFile(input, footer, selection, wideTimestamps)
  }

  rangeOf(group: RowGroup, column: string): ColumnRange | undefined {
    const node = this.#allNodes[fieldIndexes(this.#allNodes).get(column) ?? -1]
    if (node === undefined || node.children.length > 0) return undefined
    const leaf = node.leaves[0]!
    // The filter sees the values after the cast, where their order may be another.
    if (!sameType(findField(this.#declared, column)?.type ?? leaf.type, leaf.type)) return undefined
    return rangeOf(this.footer, leaf, group.chunks[leaf.index]!)
  }

  /** The rows of a row group from `firstRow` on, with the number of the row after each batch. */
  async *batches(group: RowGroup, firstRow = 0): AsyncGenerator<{ batch: ColumnBatch; nextRow: number }> {
    const readers = await this.#openChunks(group, this.leaves)
    const rowBytes = readers.reduce((sum, reader) => sum + reader.estimateBytes(), 0) / group.rows
    const batchRows = Math.max(1, Math.min(BATCH_ROWS, Math.floor(BATCH_BYTES / rowBytes)))
    for (let row = 0; row < group.rows; ) {
      const isSkipped = row < firstRow
      const rows = Math.min(batchRows, group.rows - row, isSkipped ? firstRow - row : batchRows)
      const stretches = new Map(this.leaves.map((leaf, index) => [leaf, readers[index]!.read(rows)]))
      row += rows
      if (row === group.rows) for (const reader of readers) reader.checkEnd()
      if (isSkipped) continue
      const columns = this.#nodes.map((node) => assemble(node, stretches))
      yield { batch: new ColumnBatch(this.schema, columns, rows), nextRow: row }
    }
  }

  /** The stored bytes of these leaves, each perhaps with some that follow it. Neighbours share a request. */
  async readChunks(group: RowGroup, leaves: readonly Leaf[]): Promise<Uint8Array[]> {
    const chunks = leaves.map((leaf) => readableChunk(group, leaf))
    const endOf = (chunk: Chunk): number =>
      Math.min(this.footer.offsetBytes, chunk.offsetBytes + chunk.sizeBytes + UNCOUNTED_HEADER_BYTES)
    const requests: { start: number; end: number; chunks: Chunk[] }[] = []
    for (const chunk of chunks.toSorted((a, b) => a.offsetBytes - b.offsetBytes)) {
      const last = requests.at(-1)
      if (last && chunk.offsetBytes <= last.end + MAX_GAP_BYTES && endOf(chunk) - last.start <= MAX_REQUEST_BYTES) {
        last.end = Math.max(last.end, endOf(chunk))
        last.chunks.push(chunk)
      } else {
        requests.push({ start: chunk.offsetBytes, end: endOf(chunk), chunks: [chunk] })
      }
    }
    const contents = new Map<Chunk, Uint8Array>()
    await forEachConcurrently(requests, 4, async ({ start, end, chunks: within }) => {
      const bytes = this.footer.content?.subarray(start, end) ?? (await this.#input.read(start, end))
      for (const chunk of within) contents.set(chunk, bytes.subarray(chunk.offsetBytes - start, endOf(chunk) - start))
    })
    return chunks.map((chunk) => contents.get(chunk)!)
  }

  async #openChunks(group: RowGroup, leaves: readonly Leaf[]): Promise<ChunkReader[]> {
    const contents = await this.readChunks(group, leaves)
    const readers: ChunkReader[] = []
    for (const [index, leaf] of leaves.entries()) {
      const chunk = group.chunks[leaf.index]!
      readers.push(new ChunkReader(leaf, chunk, contents[index]!, await loadDecompressor(chunk.codec)))
    }
    return readers
  }

  /**
   * The 96-bit timestamps that go where 64 bits of nanoseconds cannot, as Spark's 9999-12-31 does. Only the first row
   * group is asked, so that every split of the file finds the same types.
   */
  async #findWideTimestamps(): Promise<ReadonlySet<number>> {
    const wide = new Set<number>()
    const [group] = this.footer.rowGroups
    const leaves = this.leaves.filter((leaf) => leaf.longUnit === 'ns')
    if (group === undefined || leaves.length === 0) return wide
    for (const [index, reader] of (await this.#openChunks(group, leaves)).entries()) {
      try {
        for (let row = 0; row < group.rows; row += BATCH_ROWS) reader.read(Math.min(BATCH_ROWS, group.rows - row))
      } catch (error) {
        if (!(error instanceof TimestampMisfit)) throw error
        wide.add(leaves[index]!.index)
      }
    }
    return wide
  }
}

function checkRowGroup({ chunks, rows, offsetBytes, endBytes }: RowGroup, leaves: readonly Leaf[]): void {
  if (chunks.length !== leaves.length || chunks.length === 0)
    throw new Damage('a row group has other columns than the schema')
  for (const leaf of leaves) {
    const { physical, valueCount } = chunks[leaf.index]!
    if (physical !== leaf.physical || valueCount < rows || (leaf.repetition === 0 && valueCount > rows))
      throw inColumn(new Damage('the column disagrees with the schema or its row group'), leaf.name)
  }
  const sizeBytes = chunks.reduce((sum, chunk) => sum + (chunk.obstacle ? 0 : chunk.sizeBytes), 0)
  if (sizeBytes > Math.max(0, endBytes - offsetBytes) * 2) throw new Damage('the columns of a row group overlap')
}

function readableChunk(group: RowGroup, leaf: Leaf): Chunk {
  const chunk = group.chunks[leaf.index]!
  if (chunk.obstacle) throw inColumn(chunk.obstacle, leaf.name)
  checkSize('a column chunk', chunk.sizeBytes)
  return chunk
}
