// Both run-length encodings of integers. Values are pairs of 32-bit words, low word first, to spare a `bigint` for each.
import type { ByteCursor } from '../../binary/byte-cursor.js'
import { Damage } from '../../binary/damage.js'
import type { StreamReader } from '../stream.js'

const MIN_RUN = 3
const MAX_RUN = 512
/** A full run of 64-bit values with its header and patches. */
const MAX_RUN_BYTES = MAX_RUN * 8 + 300
const WIDE_BITS = [26, 28, 30, 32, 40, 48, 56, 64]

const patches = new Int32Array(2 * 32)

function widthOf(code: number): number {
  return code < 24 ? code + 1 : WIDE_BITS[code - 24]!
}

/** Reads big-endian values of `bits` each into the slots from `first` up to `end`. */
function unpack(cursor: ByteCursor, bits: number, words: Int32Array, first: number, end: number): void {
  const { bytes } = cursor
  let at = cursor.skip(Math.ceil(((end - first) * bits) / 8))
  let buffer = 0
  let buffered = 0
  const take = (count: number): number => {
    for (; buffered < count; buffered += 8) buffer = (buffer << 8) | bytes[at++]!
    buffered -= count
    return (buffer >>> buffered) & ((1 << count) - 1)
  }
  const takeWord = (count: number): number => (count <= 24 ? take(count) : (take(count - 16) << 16) | take(16))
  for (let index = first * 2; index < end * 2; index += 2) {
    words[index + 1] = bits > 32 ? takeWord(bits - 32) : 0
    words[index] = takeWord(Math.min(bits, 32))
  }
}

function unzigzagAll(words: Int32Array, count: number): void {
  for (let index = 0; index < count * 2; index += 2) {
    const low = words[index]!
    const high = words[index + 1]!
    const sign = -(low & 1)
    words[index] = ((low >>> 1) | (high << 31)) ^ sign
    words[index + 1] = (high >>> 1) ^ sign
  }
}

/** Sets slot `to` to slot `from` plus a 64-bit number. */
function add(words: Int32Array, to: number, from: number, low: number, high: number): void {
  const before = words[from * 2]!
  const sum = (before + low) | 0
  words[to * 2 + 1] = words[from * 2 + 1]! + high + (sum >>> 0 < before >>> 0 ? 1 : 0)
  words[to * 2] = sum
}

function readVarint(cursor: ByteCursor, isSigned: boolean, words: Int32Array, slot: number): void {
  words[slot * 2] = isSigned ? cursor.zigzag64() : cursor.varint64()
  words[slot * 2 + 1] = cursor.high
}

function readRunV1(cursor: ByteCursor, isSigned: boolean, words: Int32Array): number {
  const header = cursor.byte()
  if (header >= 128) {
    for (let slot = 0; slot < 256 - header; slot++) readVarint(cursor, isSigned, words, slot)
    return 256 - header
  }
  const step = (cursor.byte() << 24) >> 24
  readVarint(cursor, isSigned, words, 0)
  for (let slot = 1; slot < header + MIN_RUN; slot++) add(words, slot, slot - 1, step, step >> 31)
  return header + MIN_RUN
}

function readDeltas(cursor: ByteCursor, isSigned: boolean, words: Int32Array, code: number, count: number): void {
  readVarint(cursor, isSigned, words, 0)
  const low = cursor.zigzag64()
  const { high } = cursor
  for (let slot = 1; slot < (code === 0 ? count : 2); slot++) add(words, slot, slot - 1, low, high)
  if (code === 0) return
  // The further steps have the sign of the first.
  unpack(cursor, widthOf(code), words, 2, count)
  for (let slot = 2; slot < count; slot++) {
    const stepLow = words[slot * 2]!
    const stepHigh = words[slot * 2 + 1]!
    if (high < 0) add(words, slot, slot - 1, -stepLow | 0, ~stepHigh + (stepLow === 0 ? 1 : 0))
    else add(words, slot, slot - 1, stepLow, stepHigh)
  }
}

function readPatched(cursor: ByteCursor, words: Int32Array, bits: number, count: number): void {
  const [third, fourth] = [cursor.byte(), cursor.byte()]
  const baseBits = ((third >> 5) + 1) * 8
  const patchBits = widthOf(third & 31)
  const entryBits = patchBits + (fourth >> 5) + 1
  const patchCount = fourth & 31
  if (entryBits > 64) throw new Damage('a run of integers is damaged')
  const unsigned = new BigUint64Array(patches.buffer)
  unpack(cursor, baseBits, patches, 0, 1)
  // The base has a sign bit and a magnitude.
  const magnitude = BigInt.asUintN(baseBits - 1, unsigned[0]!)
  const base = magnitude === unsigned[0] ? magnitude : -magnitude
  unpack(cursor, bits, words, 0, count)
  unpack(cursor, entryBits <= 24 ? entryBits : WIDE_BITS.find((width) => width >= entryBits)!, patches, 0, patchCount)
  const values = new BigUint64Array(words.buffer)
  let slot = 0
  for (const entry of unsigned.subarray(0, patchCount)) {
    slot += Number(entry >> BigInt(patchBits))
    if (slot >= count) throw new Damage('a run of integers is damaged')
    values[slot]! |= BigInt.asUintN(patchBits, entry) << BigInt(bits)
  }
  const [low, high] = [Number(BigInt.asIntN(32, base)), Number(base >> 32n)]
  for (slot = 0; slot < count; slot++) add(words, slot, slot, low, high)
}

function readRunV2(cursor: ByteCursor, isSigned: boolean, words: Int32Array): number {
  const header = cursor.byte()
  const encoding = header >> 6
  if (encoding === 0) {
    const repeats = (header & 7) + MIN_RUN
    unpack(cursor, ((header >> 3) + 1) * 8, words, 0, 1)
    if (isSigned) unzigzagAll(words, 1)
    for (let slot = 1; slot < repeats; slot++) add(words, slot, 0, 0, 0)
    return repeats
  }
  const code = (header >> 1) & 31
  const count = (((header & 1) << 8) | cursor.byte()) + 1
  if (encoding === 1) {
    unpack(cursor, widthOf(code), words, 0, count)
    if (isSigned) unzigzagAll(words, count)
  } else if (encoding === 2) readPatched(cursor, words, widthOf(code), count)
  else readDeltas(cursor, isSigned, words, code, count)
  return count
}

export class IntegerReader {
  readonly #stream: StreamReader
  readonly #isSigned: boolean
  readonly #readRun: typeof readRunV1
  readonly #run = new Int32Array(MAX_RUN * 2)
  #at = 0
  #end = 0

  constructor(stream: StreamReader, { isSigned, isV2 }: { isSigned: boolean; isV2: boolean }) {
    this.#stream = stream
    this.#isSigned = isSigned
    this.#readRun = isV2 ? readRunV2 : readRunV1
  }

  /** How many values can surely be read: 0 only at the end of the stream. */
  available(): number {
    if (this.#at === this.#end && this.#stream.window(1).remaining > 0) this.#nextRun()
    return (this.#end - this.#at) / 2
  }

  readWords(count: number): Int32Array<ArrayBuffer> {
    const words = new Int32Array(count * 2)
    const run = this.#run
    for (let to = 0; to < words.length; ) {
      if (this.#at === this.#end) this.#nextRun()
      const end = Math.min(this.#end, this.#at + words.length - to)
      for (let from = this.#at; from < end; ) words[to++] = run[from++]!
      this.#at = end
    }
    return words
  }

  readLongs(count: number): BigInt64Array {
    return new BigInt64Array(this.readWords(count).buffer)
  }

  #nextRun(): void {
    this.#end = 2 * this.#readRun(this.#stream.window(MAX_RUN_BYTES), this.#isSigned, this.#run)
    this.#at = 0
  }
}
