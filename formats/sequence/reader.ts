import { checkVersion } from '../../src/base/errors.js'
import { LIMITS, MiB } from '../../src/base/units.js'
import type { InputFile } from '../../src/contracts/file-system.js'
import type { ReadRequest, ReadResult } from '../../src/contracts/format.js'
import { ByteCursor } from '../binary/byte-cursor.js'
import { checkSize, Damage, locate } from '../binary/damage.js'
import { SYNC_BYTES } from '../binary/hadoop-framing.js'
import type { BlockCodec } from '../compression/blocks.js'
import { ChunkReader } from '../compression/chunk-reader.js'
import { cutShort, inFile, tooLarge } from '../compression/damage.js'
import { loadHadoopCodec } from './codecs.js'
import { readHeader, SYNC_ESCAPE } from './header.js'
import { readInt32, readLength, vlongBytes } from './primitives.js'
import { RecordCollector } from './records.js'

const POSITION_VERSION = 1
const MARK_BYTES = 4 + SYNC_BYTES
/** The lengths of the record and of its key. */
const RECORD_HEADER_BYTES = 8
const BATCH_BYTES = MiB

/** The start of the next record or sync mark. */
type Position = { readonly version: number; readonly offsetBytes: number }

/** The offset of the first sync mark that starts in the range, or the size of the file. */
async function findMark(file: InputFile, mark: Buffer, start: number, end: number): Promise<number> {
  let seen = Buffer.alloc(0)
  let seenStart = start
  const stop = Math.min(file.sizeBytes, end + MARK_BYTES - 1)
  for await (const chunk of start < stop ? file.stream(start, stop) : []) {
    const kept = seen.subarray(1 - MARK_BYTES)
    seenStart += seen.length - kept.length
    seen = Buffer.concat([kept, chunk])
    const found = seen.indexOf(mark)
    if (found >= 0) return seenStart + found
  }
  return file.sizeBytes
}

/** Reads on from a boundary. A split owns the records after each sync mark that starts in it. */
class SplitReader {
  readonly #input: ChunkReader
  readonly #start: number
  readonly #end: number
  readonly #fileBytes: number
  readonly #mark: Buffer
  readonly #codec: BlockCodec | undefined

  constructor(
    file: InputFile,
    { start, end }: { start: number; end: number },
    mark: Buffer,
    codec: BlockCodec | undefined,
  ) {
    this.#input = new ChunkReader(file.stream(start, file.sizeBytes))
    this.#start = start
    this.#end = end
    this.#fileBytes = file.sizeBytes
    this.#mark = mark
    this.#codec = codec
  }

  get offsetBytes(): number {
    return this.#start + this.#input.offsetBytes
  }

  async hasMore(): Promise<boolean> {
    if (this.offsetBytes >= this.#fileBytes) return false
    return this.offsetBytes < this.#end || !this.#mark.equals(await this.#input.peek(MARK_BYTES))
  }

  async readBlock(into: RecordCollector): Promise<void> {
    this.#checkMark(await this.#take(MARK_BYTES))
    const count = await this.#readLength()
    const sections: ByteCursor[] = []
    while (sections.length < 4) {
      const packed = await this.#take(checkSize('a block', await this.#readLength()))
      sections.push(this.#decompress(packed, LIMITS.blockBytes))
    }
    const [keyLengths, keys, valueLengths, values] = sections as [ByteCursor, ByteCursor, ByteCursor, ByteCursor]
    for (let index = 0; index < count; index++) into.add(keys, readLength(keyLengths), values, readLength(valueLengths))
    if (sections.some((section) => section.remaining > 0)) throw new Damage('a block has more records than it states')
  }

  /** Reads at least one record or mark. */
  async readRecords(into: RecordCollector): Promise<void> {
    const start = this.offsetBytes
    const firstBytes = sizeOfNext(new ByteCursor(await this.#input.peek(4)))
    const cursor = new ByteCursor(
      await this.#take(Math.max(firstBytes, Math.min(BATCH_BYTES, this.#fileBytes - start))),
    )
    while (cursor.remaining >= 4 && sizeOfNext(cursor) <= cursor.remaining && into.sizeBytes < BATCH_BYTES) {
      if (cursor.view.getInt32(cursor.at) !== SYNC_ESCAPE) this.#readRecord(cursor, into)
      else if (cursor.at > 0 && start + cursor.at >= this.#end) break
      else this.#checkMark(cursor.take(MARK_BYTES))
    }
    this.#input.unread(cursor.take(cursor.remaining))
  }

  close(): Promise<void> {
    return this.#input.close()
  }

  #readRecord(cursor: ByteCursor, into: RecordCollector): void {
    const [recordBytes, keyBytes] = [readInt32(cursor), readInt32(cursor)]
    if (keyBytes < 0 || keyBytes > recordBytes) throw new Damage('a key is longer than its record')
    if (this.#codec === undefined) {
      into.add(cursor, keyBytes, cursor, recordBytes - keyBytes)
      return
    }
    const key = new ByteCursor(cursor.take(keyBytes))
    const value = this.#decompress(cursor.take(recordBytes - keyBytes), LIMITS.recordBytes)
    into.add(key, keyBytes, value, value.remaining)
  }

  /** Some codecs write nothing for nothing. */
  #decompress(packed: Uint8Array, maxBytes: number): ByteCursor {
    return new ByteCursor(packed.length === 0 ? packed : this.#codec!.decompress(packed, maxBytes))
  }

  #checkMark(bytes: Uint8Array): void {
    if (!this.#mark.equals(bytes)) throw new Damage('a sync marker differs from the one in the header')
  }

  async #readLength(): Promise<number> {
    const [first = 0] = await this.#input.peek(1)
    return readLength(new ByteCursor(await this.#take(vlongBytes(first))))
  }

  #take(sizeBytes: number): Promise<Uint8Array> {
    if (this.offsetBytes + sizeBytes > this.#fileBytes) throw cutShort()
    return this.#input.take(sizeBytes)
  }
}

/** The size of the record or mark at the cursor, which does not move. */
function sizeOfNext(cursor: ByteCursor): number {
  if (cursor.remaining < 4) throw cutShort()
  const length = cursor.view.getInt32(cursor.at)
  if (length === SYNC_ESCAPE) return MARK_BYTES
  if (length >>> 0 > LIMITS.recordBytes) throw tooLarge('a record', LIMITS.recordBytes)
  return RECORD_HEADER_BYTES + length
}

/** With `keepsBytes`, keys and values come as they are serialized, whatever their classes. */
export async function* readSequence(
  file: InputFile,
  request: ReadRequest,
  keepsBytes = false,
): AsyncGenerator<ReadResult<never>> {
  const from = request.position as Position | undefined
  if (from !== undefined) checkVersion('the position in a SequenceFile', from.version, POSITION_VERSION, file.path)
  let reader: SplitReader | undefined
  try {
    const header = await readHeader(file)
    const codec = header.codecClass === undefined ? undefined : await loadHadoopCodec(header.codecClass)
    const records = new RecordCollector(header, request, keepsBytes)
    const mark = Buffer.concat([Buffer.alloc(4, SYNC_ESCAPE), header.sync])
    const { end } = request
    const start =
      from?.offsetBytes ??
      (request.start === 0
        ? header.sizeBytes
        : await findMark(file, mark, Math.max(request.start, header.sizeBytes), end))
    reader = new SplitReader(file, { start, end }, mark, codec)
    let hasMore = await reader.hasMore()
    do {
      if (hasMore) await (header.hasBlocks ? reader.readBlock(records) : reader.readRecords(records))
      const { offsetBytes } = reader
      yield {
        batch: records.take(),
        position: { version: POSITION_VERSION, offsetBytes },
        offsetBytes: Math.min(offsetBytes, end),
      }
      hasMore = await reader.hasMore()
    } while (hasMore)
  } catch (error) {
    throw inFile(locate(error, file.path, reader?.offsetBytes), file.path, 'a SequenceFile')
  } finally {
    await reader?.close()
  }
}
