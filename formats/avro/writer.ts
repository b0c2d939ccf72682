import { SerialQueue } from '../../src/base/concurrency.js'
import { checkVersion } from '../../src/base/errors.js'
import type { Json } from '../../src/base/json.js'
import { KiB, MiB } from '../../src/base/units.js'
import type { InputFile } from '../../src/contracts/file-system.js'
import type { BulkWriter, CopiedBlock } from '../../src/contracts/format.js'
import type { ColumnBatch } from '../../src/records/batch.js'
import { type Column, makeColumn } from '../../src/records/column.js'
import { conformBatch } from '../../src/records/conform.js'
import { locate } from '../binary/damage.js'
import { syncMarkerFor } from '../binary/hadoop-framing.js'
import type { Shape } from '../schemas/avro-shape.js'
import { compressBlock } from './codecs.js'
import { CODEC_KEY, Container, encodeBlock, encodeHeader, SCHEMA_KEY } from './container.js'
import { encoderFor } from './encode.js'
import { encodeFlat } from './encode-flat.js'
import { type FileSchema, hasSameEncoding } from './file-schema.js'
import { Output } from './output.js'
import { RowDecoder } from './row-decoder.js'

const SNAPSHOT_VERSION = 1
// Other writers' blocks are rarely larger, and larger ones hardly compress better.
const LARGE_BLOCK_BYTES = 16 * KiB

type Snapshot = { readonly version: number; readonly sync: string; readonly hasHeader: boolean }

// All writers of a thread share one work buffer, so they encode in turn.
const encoding = new SerialQueue()
let block = new Output()

function encodeAny(shape: Shape, rows: Column): Uint8Array {
  if (block.bytes.length > 8 * MiB) block = new Output()
  block.length = 0
  const encode = encoderFor(shape, rows, '', block)
  for (let row = 0; row < rows.length; row++) encode(row)
  return block.view()
}

export class AvroWriter implements BulkWriter {
  readonly #schema: FileSchema
  readonly #codec: string
  #state: Snapshot

  constructor(path: string, schema: FileSchema, codec: string, restore: Json | undefined) {
    this.#schema = schema
    this.#codec = codec
    const sync = syncMarkerFor(path).toString('base64')
    this.#state = (restore as Snapshot) ?? { version: SNAPSHOT_VERSION, sync, hasHeader: false }
    checkVersion('the state of an Avro file', this.#state.version, SNAPSHOT_VERSION)
  }

  async writeBlock(batch: ColumnBatch): Promise<readonly Uint8Array[]> {
    if (batch.length === 0) return []
    const { shape, schema } = this.#schema
    const rows = makeColumn(shape.type, batch.length, { children: conformBatch(batch, schema).columns })
    const body = await encoding.run(() => compressBlock(this.#codec, encodeFlat(shape, rows) ?? encodeAny(shape, rows)))
    return this.#frame(batch.length, body)
  }

  async *copyBlocks(file: InputFile, minRows: number): AsyncGenerator<CopiedBlock> {
    let at: number | undefined
    try {
      const container = new Container(file)
      const header = await container.readHeader()
      const decoder = await RowDecoder.open(header)
      const canCopy =
        header.codec === this.#codec && hasSameEncoding(this.#schema, header.schemaText, decoder.writerShape)
      for (at = header.sizeBytes; at < file.sizeBytes; ) {
        const stored = await container.readBlock(header, at)
        const { rows, body } = stored
        if (canCopy && rows > 0 && rows < 2 ** 31 && (rows >= minRows || body.length >= LARGE_BLOCK_BYTES)) {
          if (decoder.pendingRows > 0) yield { batch: decoder.flush() }
          yield { bytes: this.#frame(rows, [body]), rows }
        } else {
          for (const { batch } of decoder.decode(stored)) yield { batch }
        }
        at = stored.endBytes
      }
      if (decoder.pendingRows > 0) yield { batch: decoder.flush() }
    } catch (error) {
      throw locate(error, file.path, at)
    }
  }

  snapshot(): Json {
    return this.#state
  }

  async finish(): Promise<readonly Uint8Array[]> {
    return this.#state.hasHeader ? [] : [this.#header()]
  }

  #header(): Uint8Array {
    const metadata = new Map([
      [SCHEMA_KEY, Buffer.from(this.#schema.text)],
      [CODEC_KEY, Buffer.from(this.#codec)],
    ])
    return encodeHeader(metadata, Buffer.from(this.#state.sync, 'base64'))
  }

  /** Records a block, and returns the file's next bytes. */
  #frame(rows: number, body: readonly Uint8Array[]): Uint8Array[] {
    const header = this.#state.hasHeader ? [] : [this.#header()]
    this.#state = { ...this.#state, hasHeader: true }
    return [...header, ...encodeBlock(rows, body, Buffer.from(this.#state.sync, 'base64'))]
  }
}
