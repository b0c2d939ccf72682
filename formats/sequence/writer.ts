import { checkVersion, SchemaError } from '../../src/base/errors.js'
import type { Json } from '../../src/base/json.js'
import { formatSize, KiB, LIMITS, MiB } from '../../src/base/units.js'
import type { BulkWriter } from '../../src/contracts/format.js'
import type { ColumnBatch } from '../../src/records/batch.js'
import { ByteBuffer } from '../../src/records/byte-buffer.js'
import { syncMarkerFor } from '../binary/hadoop-framing.js'
import type { BlockCodec } from '../compression/blocks.js'
import { loadHadoopCodec } from './codecs.js'
import { SYNC_ESCAPE, writeHeader } from './header.js'
import type { Layout, Side } from './layout.js'
import { writeInt32, writeLength } from './primitives.js'

export const BLOCK_ROWS = 65_536
export const BLOCK_BYTES = MiB

const STATE_VERSION = 1
/** Between records, as in Hadoop. */
const SYNC_INTERVAL_BYTES = 100 * KiB

export interface WriterSettings {
  readonly codecClass: string | undefined
  readonly hasBlocks: boolean
  readonly metadata: readonly (readonly [string, string])[]
}

type State = {
  readonly version: number
  readonly codecClass: string | undefined
  readonly hasBlocks: boolean
  /** In hexadecimal. */
  readonly sync: string
  readonly hasHeader: boolean
}

function checkRecordSize(sizeBytes: number): void {
  if (sizeBytes <= LIMITS.recordBytes) return
  const problem = `a record has ${formatSize(sizeBytes)}, and the limit is ${formatSize(LIMITS.recordBytes)}`
  throw new SchemaError({ column: 'value', problem, remedy: 'Split the record' })
}

/** The lengths and the bytes of all keys, or of all values. */
function sectionsOf(side: Side, batch: ColumnBatch): Uint8Array[] {
  const [lengths, content] = [new ByteBuffer(), new ByteBuffer()]
  for (let row = 0; row < batch.length; row++) {
    const start = content.length
    side.write(batch, row, content)
    writeLength(lengths, content.length - start)
  }
  return [lengths.view(), content.view()]
}

export class SequenceWriter implements BulkWriter {
  readonly #layout: Layout
  readonly #metadata: WriterSettings['metadata']
  #state: State

  constructor(
    path: string,
    layout: Layout,
    { codecClass, hasBlocks, metadata }: WriterSettings,
    restore: Json | undefined,
  ) {
    const sync = syncMarkerFor(path).toString('hex')
    this.#layout = layout
    this.#metadata = metadata
    this.#state = (restore ?? { version: STATE_VERSION, codecClass, hasBlocks, sync, hasHeader: false }) as State
    checkVersion('the state of a SequenceFile', this.#state.version, STATE_VERSION)
  }

  async writeBlock(batch: ColumnBatch): Promise<Uint8Array[]> {
    if (batch.length === 0) return []
    const { codecClass, hasBlocks } = this.#state
    const codec = codecClass === undefined ? undefined : await loadHadoopCodec(codecClass)
    const out = this.#start()
    this.#writeMark(out)
    await (hasBlocks ? this.#writeSections(batch, codec!, out) : this.#writeRecords(batch, codec, out))
    this.#state = { ...this.#state, hasHeader: true }
    return [out.view()]
  }

  snapshot(): Json {
    return this.#state
  }

  async finish(): Promise<Uint8Array[]> {
    return [this.#start().view()]
  }

  #start(): ByteBuffer {
    const out = new ByteBuffer()
    const { key, value } = this.#layout
    const { codecClass, hasBlocks, sync, hasHeader } = this.#state
    if (hasHeader) return out
    const metadata = new Map([...this.#metadata, ...this.#layout.metadata])
    writeHeader(out, {
      keyClass: key.className,
      valueClass: value.className,
      codecClass,
      hasBlocks,
      metadata,
      sync: Buffer.from(sync, 'hex'),
    })
    return out
  }

  #writeMark(out: ByteBuffer): void {
    writeInt32(out, SYNC_ESCAPE)
    out.writeBytes(Buffer.from(this.#state.sync, 'hex'))
  }

  async #writeSections(batch: ColumnBatch, codec: BlockCodec, out: ByteBuffer): Promise<void> {
    writeLength(out, batch.length)
    for (const section of [...sectionsOf(this.#layout.key, batch), ...sectionsOf(this.#layout.value, batch)]) {
      const packed = await codec.compress!(section)
      writeLength(out, packed.length)
      out.writeBytes(packed)
    }
  }

  async #writeRecords(batch: ColumnBatch, codec: BlockCodec | undefined, out: ByteBuffer): Promise<void> {
    const [key, value] = [new ByteBuffer(), new ByteBuffer()]
    for (let row = 0, markEnd = out.length; row < batch.length; row++) {
      if (out.length - markEnd >= SYNC_INTERVAL_BYTES) {
        this.#writeMark(out)
        markEnd = out.length
      }
      key.length = 0
      value.length = 0
      this.#layout.key.write(batch, row, key)
      this.#layout.value.write(batch, row, value)
      const stored = codec === undefined ? value.view() : await codec.compress!(value.view())
      checkRecordSize(key.length + Math.max(value.length, stored.length))
      writeInt32(out, key.length + stored.length)
      writeInt32(out, key.length)
      out.writeBytes(key.bytes, 0, key.length)
      out.writeBytes(stored)
    }
  }
}
