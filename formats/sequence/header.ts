import { KiB, LIMITS } from '../../src/base/units.js'
import type { InputFile } from '../../src/contracts/file-system.js'
import type { ByteBuffer } from '../../src/records/byte-buffer.js'
import { ByteCursor, Overrun } from '../binary/byte-cursor.js'
import { Damage } from '../binary/damage.js'
import { SYNC_BYTES } from '../binary/hadoop-framing.js'
import { readInt32, readText, writeInt32, writeText } from './primitives.js'

const MAGIC = Buffer.from('SEQ')
const VERSION = 6
const FIRST_READ_BYTES = 4 * KiB

/** In place of a record's length, this says that the sync marker follows. */
export const SYNC_ESCAPE = -1
/** The metadata entry which says that each value is a whole row as JSON, and in what schema. */
export const SCHEMA_ENTRY = 'millrace.schema'

export interface Header {
  readonly keyClass: string
  readonly valueClass: string
  /** Undefined if nothing is compressed. */
  readonly codecClass: string | undefined
  /** Whether many records are compressed together, instead of each value. */
  readonly hasBlocks: boolean
  readonly metadata: ReadonlyMap<string, string>
  readonly sync: Uint8Array
}

export function writeHeader(
  out: ByteBuffer,
  { keyClass, valueClass, codecClass, hasBlocks, metadata, sync }: Header,
): void {
  out.writeBytes(MAGIC)
  out.writeByte(VERSION)
  writeText(out, keyClass)
  writeText(out, valueClass)
  out.writeByte(Number(codecClass !== undefined))
  out.writeByte(Number(hasBlocks))
  if (codecClass !== undefined) writeText(out, codecClass)
  writeInt32(out, metadata.size)
  for (const text of [...metadata].flat()) writeText(out, text)
  out.writeBytes(sync)
}

function parseHeader(cursor: ByteCursor): Header {
  if (!MAGIC.equals(cursor.take(MAGIC.length))) throw new Damage('it is not a SequenceFile', 'Name its format (--from)')
  const version = cursor.byte()
  if (version !== VERSION)
    throw new Damage(`it is a SequenceFile of version ${version}, not ${VERSION}`, 'Write it again with Hadoop')
  const [keyClass, valueClass] = [readText(cursor), readText(cursor)]
  const [isCompressed, hasBlocks] = [cursor.byte() !== 0, cursor.byte() !== 0]
  if (hasBlocks && !isCompressed) throw new Damage('the header is damaged')
  const codecClass = isCompressed ? readText(cursor) : undefined
  const metadata = new Map<string, string>()
  for (let count = readInt32(cursor); count > 0; count--) metadata.set(readText(cursor), readText(cursor))
  return { keyClass, valueClass, codecClass, hasBlocks, metadata, sync: cursor.take(SYNC_BYTES) }
}

export async function readHeader(file: InputFile): Promise<Header & { readonly sizeBytes: number }> {
  // The header does not state its size.
  for (let end = FIRST_READ_BYTES; ; end *= 4) {
    const cursor = new ByteCursor(await file.read(0, end))
    try {
      return { ...parseHeader(cursor), sizeBytes: cursor.at }
    } catch (error) {
      const limit = Math.min(file.sizeBytes, LIMITS.recordBytes)
      if (!(error instanceof Overrun) || error.wantedBytes < 0 || end >= limit || cursor.at + error.wantedBytes > limit)
        throw error
    }
  }
}
