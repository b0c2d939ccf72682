import type { ByteBuffer } from '../../../src/records/byte-buffer.js'
import { putVarint } from '../../binary/byte-cursor.js'
import { levelKernel } from '../kernel.js'

/** Appends numbers of 1 to 24 bits in the hybrid of run lengths and bit packing. */
export function writeHybrid(out: ByteBuffer, values: Uint8Array | Int32Array, width: number): void {
  // Eight numbers take 24 bytes and a header at most.
  const mostBytes = values.length * 4 + 32
  const space = levelKernel.open(values.byteLength + mostBytes)
  const [from, to] = [space.put(values), space.take(mostBytes)]
  out.writeBytes(space.bytesAt(to, space.calls.writeHybrid(from, values.BYTES_PER_ELEMENT, values.length, width, to)))
}

export function writeRun(out: ByteBuffer, value: number, count: number, width: number): void {
  out.reserve(8)
  out.length = putVarint(out.bytes, out.length, count << 1)
  for (let shift = 0; shift < width; shift += 8) out.bytes[out.length++] = value >> shift
}

/** Appends flags as bits, the lowest first. */
export function writeBits(out: ByteBuffer, flags: Uint8Array): void {
  const space = levelKernel.open(flags.length * 2)
  const [from, to] = [space.put(flags), space.take(flags.length)]
  out.writeBytes(space.bytesAt(to, space.calls.writeBits(from, flags.length, to)))
}
