// Read here because fflate either takes the whole archive in memory or ignores the directory, and checks no CRC.

import { isUtf8 } from 'node:buffer'
import { LIMITS } from '../../src/base/units.js'
import type { InputFile } from '../../src/contracts/file-system.js'
import { asBuffer } from '../../src/records/byte-buffer.js'
import { DamageError, tooLarge } from './damage.js'

const FIRST_SIGNATURE = Buffer.from('PK\x03\x04')
const END_SIGNATURE = Buffer.from('PK\x05\x06')
const END_BYTES = 22
const MAX_COMMENT_BYTES = 0xffff
const LOCATOR_SIGNATURE = 0x07064b50
const LOCATOR_BYTES = 20
const END64_SIGNATURE = 0x06064b50
const END64_BYTES = 56
const ENTRY_SIGNATURE = 0x02014b50
const ENTRY_BYTES = 46
const ZIP64_FIELD = 1
/** Stands for a value that is in the ZIP64 field. */
const OVERFLOW = 0xffffffff

export interface DirectoryEntry {
  readonly name: string
  readonly isEncrypted: boolean
  readonly method: number
  readonly crc: number
  readonly sizeBytes: number
  readonly packedBytes: number
  readonly headerOffset: number
}

interface Directory {
  readonly count: number
  readonly start: number
  readonly end: number
  /** What stands before the archive, such as a self-extractor, and is not counted in its offsets. */
  readonly prefixBytes: number
}

function damaged(): DamageError {
  return new DamageError('its directory is damaged')
}

function uint64(bytes: Buffer, at: number): number {
  return Number(bytes.readBigUInt64LE(at))
}

function findEndRecord(tail: Buffer): number {
  for (let at = tail.length - END_BYTES; at > -1; at--) {
    at = tail.lastIndexOf(END_SIGNATURE, at)
    if (at >= 0 && at + END_BYTES + tail.readUInt16LE(at + 20) === tail.length) return at
  }
  throw new DamageError('it does not end with a directory, so it is cut short or not an archive')
}

async function locateDirectory(file: InputFile): Promise<Directory> {
  const tailStart = Math.max(0, file.sizeBytes - END64_BYTES - LOCATOR_BYTES - END_BYTES - MAX_COMMENT_BYTES)
  const tail = asBuffer(await file.read(tailStart, file.sizeBytes))
  const endAt = findEndRecord(tail)
  const end64At = endAt - LOCATOR_BYTES - END64_BYTES
  const isZip64 = end64At >= 0 && tail.readUInt32LE(endAt - LOCATOR_BYTES) === LOCATOR_SIGNATURE
  if (isZip64 && tail.readUInt32LE(end64At) !== END64_SIGNATURE) throw damaged()
  const [disk, count, sizeBytes, offset] = isZip64
    ? [
        tail.readUInt32LE(end64At + 16),
        uint64(tail, end64At + 32),
        uint64(tail, end64At + 40),
        uint64(tail, end64At + 48),
      ]
    : [
        tail.readUInt16LE(endAt + 4),
        tail.readUInt16LE(endAt + 10),
        tail.readUInt32LE(endAt + 12),
        tail.readUInt32LE(endAt + 16),
      ]
  if (disk !== 0) throw new DamageError('it is one part of a split archive', 'Join the parts, as with `zip -s 0`')
  const end = tailStart + (isZip64 ? end64At : endAt)
  if (offset + sizeBytes > end) throw damaged()
  if (sizeBytes > LIMITS.blockBytes) throw tooLarge('its directory', LIMITS.blockBytes)
  return { count, start: end - sizeBytes, end, prefixBytes: end - sizeBytes - offset }
}

function zip64Values(extra: Buffer): number[] {
  for (let at = 0; at + 4 <= extra.length; at += 4 + extra.readUInt16LE(at + 2)) {
    if (extra.readUInt16LE(at) !== ZIP64_FIELD) continue
    const field = extra.subarray(at + 4, at + 4 + extra.readUInt16LE(at + 2))
    return Array.from({ length: field.length >> 3 }, (_, index) => uint64(field, index * 8))
  }
  return []
}

/** Many tools write UTF-8 without setting the flag for it. The format's own default is the code page of DOS. */
async function decodeName(bytes: Buffer): Promise<string> {
  const name = isUtf8(bytes) ? bytes.toString() : (await import('iconv-lite')).default.decode(bytes, 'cp437')
  return name.replaceAll('\\', '/')
}

/** Entries that share bytes would deliver records twice, and are how small archives expand without limit. */
function checkDisjoint(entries: readonly DirectoryEntry[], directoryStart: number): void {
  let limit = directoryStart
  for (const entry of entries.toSorted((a, b) => b.headerOffset - a.headerOffset)) {
    if (entry.headerOffset + entry.packedBytes >= limit) throw new DamageError('its entries overlap')
    limit = entry.headerOffset
  }
}

export async function readDirectory(file: InputFile): Promise<DirectoryEntry[]> {
  const { count, start, end, prefixBytes } = await locateDirectory(file)
  if (prefixBytes >= END_BYTES && asBuffer(await file.read(0, 4)).equals(FIRST_SIGNATURE))
    throw new DamageError('it is several archives joined, and lists only the last', 'Keep them as separate files')
  const bytes = asBuffer(await file.read(start, end))
  const entries: DirectoryEntry[] = []
  for (let at = 0; at < bytes.length; ) {
    if (at + ENTRY_BYTES > bytes.length || bytes.readUInt32LE(at) !== ENTRY_SIGNATURE) throw damaged()
    const nameEnd = at + ENTRY_BYTES + bytes.readUInt16LE(at + 28)
    const extraEnd = nameEnd + bytes.readUInt16LE(at + 30)
    const wide = zip64Values(bytes.subarray(nameEnd, extraEnd))
    const widen = (value: number): number => (value === OVERFLOW ? (wide.shift() ?? value) : value)
    entries.push({
      name: await decodeName(bytes.subarray(at + ENTRY_BYTES, nameEnd)),
      isEncrypted: (bytes[at + 8]! & 1) === 1,
      method: bytes.readUInt16LE(at + 10),
      crc: bytes.readUInt32LE(at + 16),
      // In the order of the ZIP64 field.
      sizeBytes: widen(bytes.readUInt32LE(at + 24)),
      packedBytes: widen(bytes.readUInt32LE(at + 20)),
      headerOffset: widen(bytes.readUInt32LE(at + 42)) + prefixBytes,
    })
    at = extraEnd + bytes.readUInt16LE(at + 32)
  }
  // Some tools let the count wrap instead of switching to ZIP64.
  if ((entries.length - count) % 0x10000 !== 0) throw damaged()
  checkDisjoint(entries, start)
  return entries
}
