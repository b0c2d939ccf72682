import { KiB, LIMITS, MiB } from '../../src/base/units.js'
import type { InputFile } from '../../src/contracts/file-system.js'
import { asBuffer, sizeOf } from '../../src/records/byte-buffer.js'
import { ByteCursor, Overrun } from '../binary/byte-cursor.js'
import { checkSize, Damage } from '../binary/damage.js'
import { SYNC_BYTES } from '../binary/hadoop-framing.js'
import { Output } from './output.js'

const MAGIC = 'Obj\x01'
export const SCHEMA_KEY = 'avro.schema'
export const CODEC_KEY = 'avro.codec'

const HEADER_GUESS_BYTES = 64 * KiB
const READ_AHEAD_BYTES = 2 * MiB
const MAX_BLOCK_HEADER_BYTES = 20

export interface Header {
  readonly schemaText: string
  readonly codec: string
  readonly sync: Buffer
  readonly sizeBytes: number
}

/** The metadata includes the schema and the codec. */
export type StoredHeader = Header & { readonly metadata: ReadonlyMap<string, Buffer> }

/** A block as the file has it. */
export interface StoredBlock {
  readonly offsetBytes: number
  /** After its sync marker. */
  readonly endBytes: number
  readonly rows: number
  readonly body: Uint8Array
}

/** The framing of a container file. Its methods throw `Damage`. */
export class Container {
  readonly #file: InputFile
  #window: Buffer = Buffer.alloc(0)
  #windowStart = 0

  constructor(file: InputFile) {
    this.#file = file
  }

  async readHeader(): Promise<StoredHeader> {
    for (let length = HEADER_GUESS_BYTES; ; ) {
      const bytes = await this.#from(0, length, length)
      if (bytes.toString('latin1', 0, MAGIC.length) !== MAGIC)
        throw new Damage('the file does not start as an Avro container file does', 'Name its format (--from)')
      const cursor = new ByteCursor(bytes, MAGIC.length)
      try {
        return parseHeader(cursor)
      } catch (error) {
        if (!(error instanceof Overrun) || error.wantedBytes < 0) throw error
        const neededBytes = Math.max(cursor.at + error.wantedBytes, bytes.length + 1)
        if (neededBytes > Math.min(this.#file.sizeBytes, LIMITS.recordBytes))
          throw new Damage('the header is cut short or too large')
        length = neededBytes * 2
      }
    }
  }

  /** Where the first block at or after `start` begins, or an offset at or after `end` if none does before that. */
  async findBlock({ sync, sizeBytes }: Header, start: number, end: number): Promise<number> {
    if (start <= sizeBytes) return sizeBytes
    const stop = Math.min(end, this.#file.sizeBytes)
    for (let at = start - SYNC_BYTES; at + SYNC_BYTES < stop; ) {
      const bytes = await this.#from(at, SYNC_BYTES)
      const found = bytes.indexOf(sync)
      if (found >= 0) return at + found + SYNC_BYTES
      at += bytes.length - SYNC_BYTES + 1
    }
    return stop
  }

  async readBlock({ sync }: Header, offsetBytes: number): Promise<StoredBlock> {
    const cursor = new ByteCursor(await this.#from(offsetBytes, MAX_BLOCK_HEADER_BYTES))
    const [rows, sizeBytes] = [cursor.zigzag(), cursor.zigzag()]
    const endBytes = offsetBytes + cursor.at + sizeBytes + SYNC_BYTES
    if (rows < 0 || sizeBytes < 0) throw new Damage('a block has a negative size')
    if (endBytes > this.#file.sizeBytes) throw new Damage('the file ends inside a block')
    const bytes = await this.#from(offsetBytes + cursor.at, checkSize('a block', sizeBytes) + SYNC_BYTES)
    if (!bytes.subarray(sizeBytes, sizeBytes + SYNC_BYTES).equals(sync))
      throw new Damage("a block does not end with the file's sync marker")
    return { offsetBytes, endBytes, rows, body: bytes.subarray(0, sizeBytes) }
  }

  /** At least `length` bytes from `start` on, unless the file ends before. */
  async #from(start: number, length: number, readAheadBytes = READ_AHEAD_BYTES): Promise<Buffer> {
    const end = Math.min(start + length, this.#file.sizeBytes)
    if (start < this.#windowStart || end > this.#windowStart + this.#window.length) {
      const readEnd = Math.max(end + MAX_BLOCK_HEADER_BYTES, start + readAheadBytes)
      this.#window = asBuffer(await this.#file.read(start, Math.min(readEnd, this.#file.sizeBytes)))
      this.#windowStart = start
    }
    return this.#window.subarray(start - this.#windowStart)
  }
}

function parseHeader(cursor: ByteCursor): StoredHeader {
  const metadata = new Map<string, Buffer>()
  const sized = (): Buffer => asBuffer(cursor.take(cursor.zigzag()))
  for (let count = cursor.zigzag(); count !== 0; count = cursor.zigzag()) {
    if (count < 0) cursor.zigzag()
    for (let left = Math.abs(count); left > 0; left--) metadata.set(sized().toString(), sized())
  }
  const sync = Buffer.from(cursor.take(SYNC_BYTES))
  const schemaText = metadata.get(SCHEMA_KEY)?.toString()
  if (schemaText === undefined) throw new Damage('the header has no schema')
  return { schemaText, codec: metadata.get(CODEC_KEY)?.toString() ?? 'null', metadata, sync, sizeBytes: cursor.at }
}

export function encodeHeader(metadata: ReadonlyMap<string, Uint8Array>, sync: Uint8Array): Uint8Array {
  const out = new Output()
  out.writeText(MAGIC)
  out.writeInt(metadata.size)
  for (const [key, value] of metadata) {
    out.writeString(key)
    out.writeInt(value.length)
    out.writeBytes(value)
  }
  out.writeInt(0)
  out.writeBytes(sync)
  return out.view()
}

export function encodeBlock(rows: number, body: readonly Uint8Array[], sync: Uint8Array): Uint8Array[] {
  const counts = new Output()
  counts.writeInt(rows)
  counts.writeInt(sizeOf(body))
  return [counts.view(), ...body, Buffer.from(sync)]
}
