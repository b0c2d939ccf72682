import { alpDecode } from 'hyparquet/src/alp.js'
import { MiB } from '../../../src/base/units.js'
import { bytesOf, viewOf } from '../../../src/records/byte-buffer.js'
import { ByteCursor, copyRun, Overrun } from '../../binary/byte-cursor.js'
import { checkSize, Damage, decodeWith } from '../../binary/damage.js'
import { Encoding, Physical } from '../constants.js'
import { levelKernel } from '../kernel.js'
import { type ByteRuns, readDeltaLengths, readDeltaPrefixes, readDeltas } from './delta.js'
import { readHybrid, unpack } from './rle.js'
import type { Leaf } from './schema.js'

const MIN_KERNEL_VALUES = 128
const MAX_KERNEL_BYTES = 8 * MiB

/** Values in their physical type, one after another. A boolean takes a byte. Only byte arrays have offsets. */
export interface PhysicalValues {
  readonly bytes: Uint8Array
  readonly offsets?: Int32Array
}

/** Decodes values that are in any encoding but a dictionary's. */
export function readPhysical(cursor: ByteCursor, leaf: Leaf, encoding: number, count: number): PhysicalValues {
  const { physical, widthBytes } = leaf
  if (count === 0) return { bytes: new Uint8Array(0), offsets: new Int32Array(1) }
  checkSize('a page', count * (physical === Physical.bytes ? 4 : widthBytes))
  const is = (wanted: number, ...types: number[]): boolean => encoding === wanted && types.includes(physical)
  if (is(Encoding.plain, Physical.bytes)) return readLengthPrefixed(cursor, count)
  if (is(Encoding.plain, Physical.boolean)) {
    const start = cursor.skip(Math.ceil(count / 8))
    const bytes = new Uint8Array(count)
    unpack(cursor.bytes, start, 1, bytes, 0, count)
    return { bytes }
  }
  if (encoding === Encoding.plain) return { bytes: cursor.take(count * widthBytes) }
  if (is(Encoding.rle, Physical.boolean)) {
    const bytes = new Uint8Array(count)
    readHybrid(new ByteCursor(cursor.take(cursor.uint32())), 1, 1, bytes)
    return { bytes }
  }
  if (is(Encoding.deltaBinaryPacked, Physical.int32, Physical.int64))
    return { bytes: bytesOf(readDeltas(cursor, count, widthBytes / 4)) }
  if (is(Encoding.deltaLengthByteArray, Physical.bytes)) return readDeltaLengths(cursor, count)
  if (is(Encoding.deltaByteArray, Physical.bytes)) return readDeltaPrefixes(cursor, count)
  if (is(Encoding.deltaByteArray, Physical.fixed)) {
    const { bytes, offsets } = readDeltaPrefixes(cursor, count)
    if (offsets.some((offset, index) => offset !== index * widthBytes)) throw new Damage('a value has the wrong length')
    return { bytes }
  }
  if (is(Encoding.byteStreamSplit, Physical.int32, Physical.int64, Physical.float, Physical.double, Physical.fixed))
    return { bytes: joinStreams(cursor, count, widthBytes) }
  if (is(Encoding.alp, Physical.float, Physical.double)) {
    const reader = { view: viewOf(cursor.take(cursor.remaining)), offset: 0 }
    const type = physical === Physical.float ? 'FLOAT' : 'DOUBLE'
    return {
      bytes: bytesOf(decodeWith('a page is not valid ALP', () => alpDecode(reader, count, type) as Float64Array)),
    }
  }
  throw new Damage(
    `encoding ${encoding} is unknown for this type`,
    'If the file is not damaged, write it again with plain encoding',
  )
}

function readLengthPrefixed(cursor: ByteCursor, count: number): ByteRuns {
  const roomBytes = cursor.remaining - count * 4
  if (roomBytes < 0) throw new Overrun(count * 4)
  const offsets = new Int32Array(count + 1)
  if (count >= MIN_KERNEL_VALUES && cursor.remaining <= MAX_KERNEL_BYTES) {
    const space = levelKernel.open(cursor.remaining * 2)
    const [text, ends] = [space.take(roomBytes), space.take(count * 4)]
    const page = space.put(cursor.bytes.subarray(cursor.at, cursor.at + cursor.remaining))
    // The loop below says what is wrong.
    if (space.calls.readPlainRuns(page, count, roomBytes, text, ends)) {
      offsets.set(space.wordsAt(ends, count), 1)
      return { bytes: space.copyOf(text, offsets[count]!), offsets }
    }
  }
  const bytes = new Uint8Array(roomBytes)
  const source = cursor.view
  const target = viewOf(bytes)
  for (let index = 0, from = cursor.at, at = 0; index < count; index++) {
    const length = source.getInt32(from, true)
    if (length < 0 || length > roomBytes - at) throw new Overrun(length)
    copyRun(source, from + 4, length, target, at)
    from += 4 + length
    at += length
    offsets[index + 1] = at
  }
  return { bytes, offsets }
}

/** BYTE_STREAM_SPLIT: the first bytes of all values, then all second bytes, and so on. */
function joinStreams(cursor: ByteCursor, count: number, widthBytes: number): Uint8Array {
  const streams = cursor.take(count * widthBytes)
  if (cursor.remaining > 0) throw new Damage('a page holds more values than it states')
  const bytes = new Uint8Array(streams.length)
  for (let stream = 0, from = 0; stream < widthBytes; stream++)
    for (let at = stream; at < bytes.length; at += widthBytes) bytes[at] = streams[from++]!
  return bytes
}
