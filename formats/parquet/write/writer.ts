import { SerialQueue } from '../../../src/base/concurrency.js'
import { checkVersion } from '../../../src/base/errors.js'
import type { Json } from '../../../src/base/json.js'
import type { InputFile } from '../../../src/contracts/file-system.js'
import type { BulkWriter, ColumnStatistics, CopiedBlock } from '../../../src/contracts/format.js'
import type { ColumnBatch } from '../../../src/records/batch.js'
import type { Schema } from '../../../src/records/schema.js'
import { loadCompressor } from '../codecs.js'
import { MAGIC } from '../constants.js'
import { writeChunk } from './chunk.js'
import { type ChunkSummary, describeRowGroup, encodeFooter } from './footer.js'
import { type Layout, layOut } from './layout.js'
import { shred } from './shred.js'

const SNAPSHOT_VERSION = 1

type Snapshot = {
  readonly version: number
  readonly sizeBytes: number
  readonly rows: number
  /** The footer's entry for each finished row group, as Thrift in Base64. */
  readonly rowGroups: readonly string[]
}

// All writers of a thread share one set of work buffers, so they encode in turn.
const encoding = new SerialQueue()

export class ParquetWriter implements BulkWriter {
  readonly #schema: Schema
  readonly #layout: Layout
  readonly #codec: number
  #state: Snapshot

  constructor(schema: Schema, codec: number, restore: Json | undefined) {
    this.#schema = schema
    this.#layout = layOut(schema)
    this.#codec = codec
    this.#state = (restore as Snapshot) ?? { version: SNAPSHOT_VERSION, sizeBytes: 0, rows: 0, rowGroups: [] }
    checkVersion('the state of a Parquet file', this.#state.version, SNAPSHOT_VERSION)
  }

  async writeBlock(batch: ColumnBatch): Promise<readonly Uint8Array[]> {
    if (batch.length === 0) return []
    const compressor = await loadCompressor(this.#codec)
    const pages: Uint8Array[] = []
    const chunks: ChunkSummary[] = []
    await encoding.run(async () => {
      for (const shredded of shred(this.#schema.fields, batch))
        chunks.push(await writeChunk(this.#layout.leaves[chunks.length]!, shredded, compressor, pages))
    })
    return this.#append(chunks, batch.length, pages)
  }

  async *copyBlocks(file: InputFile, minRows: number): AsyncGenerator<CopiedBlock> {
    const { rowGroupsToCopy } = await import('../read/copy.js')
    const target = { schema: this.#schema, leaves: this.#layout.leaves, codec: this.#codec }
    for await (const item of rowGroupsToCopy(file, target, minRows))
      yield 'batch' in item ? item : { bytes: this.#append(item.chunks, item.rows, item.content), rows: item.rows }
  }

  snapshot(): Json {
    return this.#state
  }

  async finish(): Promise<readonly Uint8Array[]> {
    return [...this.#header(), encodeFooter(this.#layout, this.#state.rowGroups, this.#state.rows)]
  }

  async statistics(): Promise<readonly ColumnStatistics[]> {
    const { fileStatistics } = await import('./file-statistics.js')
    return fileStatistics(this.#schema, this.#state.rowGroups)
  }

  #header(): Uint8Array[] {
    return this.#state.sizeBytes === 0 ? [Buffer.from(MAGIC)] : []
  }

  /** Records a row group, and returns the file's next bytes. */
  #append(chunks: readonly ChunkSummary[], rows: number, content: readonly Uint8Array[]): Uint8Array[] {
    const bytes = [...this.#header(), ...content]
    const offsetBytes = this.#state.sizeBytes || MAGIC.length
    const entry = Buffer.from(describeRowGroup(this.#layout.leaves, chunks, rows, offsetBytes)).toString('base64')
    this.#state = {
      version: SNAPSHOT_VERSION,
      sizeBytes: chunks.reduce((sum, chunk) => sum + chunk.sizeBytes, offsetBytes),
      rows: this.#state.rows + rows,
      rowGroups: [...this.#state.rowGroups, entry],
    }
    return bytes
  }
}
