// Written here because the libraries either need the whole input and its decompressed size, or cannot pause.
import { MiB } from '../../src/base/units.js'
import { ByteBuffer } from '../../src/records/byte-buffer.js'
import {
  BLOCK_BYTES_PER_LEVEL,
  BLOCK_MAGIC,
  bzip2Crc,
  combineCrc,
  END_MAGIC,
  GROUP_SYMBOLS,
  MAX_TABLES,
  moveToFront,
  STREAM_MAGIC,
} from './bzip2-format.js'
import { derandomize } from './bzip2-randomized.js'
import { cutShort, DamageError, trailingBytes } from './damage.js'
import type { PushDecoder } from './push-decoder.js'

const MAX_CODE_BITS = 20
const MAX_RUN_BYTES = 4 + 255
/** More than 900,000 symbols of the longest code take: with this much input, a block is whole. */
const MAX_ENCODED_BLOCK_BYTES = 2.5 * MiB

/** Shared by all decoders, none of which pauses while using it. A SequenceFile has a stream for each record. */
const workSpace = new Uint32Array(9 * BLOCK_BYTES_PER_LEVEL)

function damaged(): DamageError {
  return new DamageError('a bzip2 block is damaged')
}

class BitReader {
  readonly input = new ByteBuffer()
  positionBits = 0

  get remainingBytes(): number {
    return this.input.length - Math.ceil(this.positionBits / 8)
  }

  /** Up to 24 bits. Those past the end of the input are arbitrary. */
  peek(count: number): number {
    const { bytes } = this.input
    const at = this.positionBits >>> 3
    const word = (bytes[at]! << 24) | (bytes[at + 1]! << 16) | (bytes[at + 2]! << 8) | bytes[at + 3]!
    return (word << (this.positionBits & 7)) >>> (32 - count)
  }

  skip(count: number): void {
    this.positionBits += count
    if (this.positionBits > this.input.length * 8) throw cutShort()
  }

  read(count: number): number {
    const value = this.peek(count)
    this.skip(count)
    return value
  }

  append(bytes: Uint8Array): void {
    const consumedBytes = this.positionBits >>> 3
    if (consumedBytes > 0) this.input.bytes.copyWithin(0, consumedBytes, this.input.length)
    this.input.length -= consumedBytes
    this.positionBits &= 7
    this.input.writeBytes(bytes)
  }
}

/** A canonical Huffman code. */
class HuffmanTable {
  /** By code length: the first code that is longer, padded to the longest length. */
  readonly #limits = new Int32Array(MAX_CODE_BITS + 1)
  /** By code length: what to add to a code to get its index among the symbols. */
  readonly #bases = new Int32Array(MAX_CODE_BITS + 1)
  readonly #symbols: number[] = []

  constructor(bits: BitReader, symbolCount: number) {
    let length = bits.read(5)
    const lengths = Array.from({ length: symbolCount }, () => {
      while (length >= 1 && length <= MAX_CODE_BITS) {
        if (bits.read(1) === 0) return length
        length += bits.read(1) === 0 ? 1 : -1
      }
      throw damaged()
    })
    for (let codeBits = 1, code = 0; codeBits <= MAX_CODE_BITS; codeBits++, code *= 2) {
      this.#bases[codeBits] = this.#symbols.length - code
      for (let symbol = lengths.indexOf(codeBits); symbol >= 0; symbol = lengths.indexOf(codeBits, symbol + 1)) {
        this.#symbols.push(symbol)
        code++
      }
      this.#limits[codeBits] = code << (MAX_CODE_BITS - codeBits)
    }
  }

  decode(bits: BitReader): number {
    const padded = bits.peek(MAX_CODE_BITS)
    for (let length = 1; length <= MAX_CODE_BITS; length++) {
      if (padded >= this.#limits[length]!) continue
      bits.skip(length)
      return this.#symbols[(padded >>> (MAX_CODE_BITS - length)) + this.#bases[length]!]!
    }
    throw damaged()
  }
}

function readUsedBytes(bits: BitReader): Uint8Array {
  const used: number[] = []
  const ranges = bits.read(16)
  for (let range = 0; range < 16; range++) {
    const members = ranges & (0x8000 >> range) ? bits.read(16) : 0
    for (let member = 0; member < 16; member++) if (members & (0x8000 >> member)) used.push(range * 16 + member)
  }
  if (used.length === 0) throw damaged()
  return Uint8Array.from(used)
}

/** The table of each group of symbols. */
function readTables(bits: BitReader, symbolCount: number): HuffmanTable[] {
  const tableCount = bits.read(3)
  if (tableCount < 2 || tableCount > MAX_TABLES) throw damaged()
  const recent = Uint8Array.of(0, 1, 2, 3, 4, 5)
  const selectors = Array.from({ length: bits.read(15) }, () => {
    for (let index = 0; index < tableCount; index++) if (bits.read(1) === 0) return moveToFront(recent, index)
    throw damaged()
  })
  const tables = Array.from({ length: tableCount }, () => new HuffmanTable(bits, symbolCount))
  return selectors.map((selector) => tables[selector]!)
}

/** Undoes the Huffman, zero-run and move-to-front stages. Returns the filled part of `block`. */
function readLastColumn(bits: BitReader, block: Uint32Array): Uint32Array {
  const recent = readUsedBytes(bits)
  const endSymbol = recent.length + 1
  let length = 0
  let runWeight = 1
  for (const table of readTables(bits, endSymbol + 1)) {
    for (let index = 0; index < GROUP_SYMBOLS; index++) {
      const symbol = table.decode(bits)
      if (symbol === endSymbol) return block.subarray(0, length)
      const end = length + (symbol < 2 ? runWeight << symbol : 1)
      if (end > block.length) throw damaged()
      const byte = symbol < 2 ? recent[0]! : moveToFront(recent, symbol - 1)
      while (length < end) block[length++] = byte
      runWeight = symbol < 2 ? runWeight * 2 : 1
    }
  }
  throw damaged()
}

/** Undoes the Burrows-Wheeler transform. */
function restoreOrder(rows: Uint32Array, origin: number): Uint8Array {
  if (origin >= rows.length) throw damaged()
  const starts = new Int32Array(257)
  for (let row = 0; row < rows.length; row++) starts[rows[row]! + 1]!++
  for (let byte = 1; byte < 256; byte++) starts[byte]! += starts[byte - 1]!
  // Above its byte, each entry gets the index of the next.
  for (let row = 0; row < rows.length; row++) rows[starts[rows[row]! & 255]!++]! |= row << 8
  const block = new Uint8Array(rows.length)
  for (let at = 0, entry = rows[origin]!; at < block.length; at++) {
    entry = rows[entry >>> 8]!
    block[at] = entry
  }
  return block
}

/** Expands runs, which can make a block 50 times as large, until about 1 MiB is there. */
function expandRuns(block: Uint8Array): { piece: Uint8Array; rest: Uint8Array } {
  const piece = new Uint8Array(Math.min(MiB, block.length * 2) + MAX_RUN_BYTES)
  let length = 0
  let at = 0
  while (at < block.length && length + MAX_RUN_BYTES <= piece.length) {
    const byte = block[at]!
    let run = 0
    for (; run < 4 && at < block.length && block[at] === byte; run++, at++) piece[length++] = byte
    if (run < 4 || at === block.length) continue
    for (const end = length + block[at++]!; length < end; ) piece[length++] = byte
  }
  return { piece: piece.subarray(0, length), rest: block.subarray(at) }
}

export class Bzip2Decoder implements PushDecoder {
  readonly #bits = new BitReader()
  #blockBytes = 0
  /** Undefined between streams. */
  #streamCrc: number | undefined
  #finishedStreams = 0;

  *push(input: Uint8Array): Generator<Uint8Array> {
    for (let start = 0; start < input.length; start += MiB) {
      this.#bits.append(input.subarray(start, start + MiB))
      while (this.#bits.remainingBytes > MAX_ENCODED_BLOCK_BYTES) yield* this.#step()
    }
  }

  *end(): Generator<Uint8Array> {
    while (this.#bits.remainingBytes > 0 || this.#streamCrc !== undefined || this.#finishedStreams === 0) {
      yield* this.#step()
    }
  }

  *#step(): Generator<Uint8Array> {
    const bits = this.#bits
    if (this.#streamCrc === undefined) return this.#startStream()
    const [high, low] = [bits.read(24), bits.read(24)]
    const expectedCrc = (bits.read(16) << 16) | bits.read(16)
    if (high === END_MAGIC[0] && low === END_MAGIC[1]) {
      if (expectedCrc !== this.#streamCrc) throw new DamageError('a checksum does not match')
      bits.skip(-bits.positionBits & 7)
      this.#streamCrc = undefined
      this.#finishedStreams++
      return
    }
    if (high !== BLOCK_MAGIC[0] || low !== BLOCK_MAGIC[1]) throw damaged()
    const [isRandomized, origin] = [bits.read(1) === 1, bits.read(24)]
    const block = restoreOrder(readLastColumn(bits, workSpace.subarray(0, this.#blockBytes)), origin)
    if (isRandomized) derandomize(block)
    this.#streamCrc = combineCrc(this.#streamCrc, expectedCrc)
    for (let unexpanded = block, crc = 0; unexpanded.length > 0; ) {
      const { piece, rest } = expandRuns(unexpanded)
      crc = bzip2Crc(piece, crc)
      if (rest.length === 0 && crc !== expectedCrc) throw new DamageError('a checksum does not match')
      unexpanded = rest
      yield piece
    }
  }

  #startStream(): void {
    const bits = this.#bits
    const isFirst = this.#finishedStreams === 0
    if (!isFirst && bits.peek(8) === 0) {
      bits.skip(8)
      return
    }
    const level = bits.read(24) === STREAM_MAGIC ? bits.read(8) - 0x30 : 0
    if (level < 1 || level > 9) throw isFirst ? new DamageError('it does not start like a bzip2 file') : trailingBytes()
    this.#blockBytes = level * BLOCK_BYTES_PER_LEVEL
    this.#streamCrc = 0
  }
}
