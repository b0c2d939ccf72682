import { buffer } from 'node:stream/consumers'
import { MalformedFileError } from '../../base/errors.js'
import { MiB } from '../../base/units.js'
import { loadCompression } from '../../registry/formats.js'
import type { BatchCodecs } from './brokers.js'
import { type FetchedPartition, offsetAfter } from './fetch-response.js'
import { WireCursor } from './wire-cursor.js'

const BLOCK_BYTES = 1 * MiB
const CODEC_AT = 22
const CODEC_BITS = 0b111
const HAS_BROKER_TIME = 1 << 3
const IS_TRANSACTIONAL = 1 << 4
const IS_CONTROL = 1 << 5
const SNAPPY = 2
const ZSTD = 4
const SNAPPY_JAVA_MARK = '\x82SNAPPY\0'
const SNAPPY_JAVA_HEADER_BYTES = 16
const ABORT_MARKER = 0

/** Points into the bytes of its block. A length of -1 stands for null. */
export interface Message {
  readonly offset: number
  /** Negative if it has none. */
  readonly timestampMs: number
  readonly keyAt: number
  readonly keyLength: number
  readonly valueAt: number
  readonly valueLength: number
}

export interface MessageBlock {
  readonly bytes: Buffer
  /** Of the batches that the messages are from. `bytes` may hold more. */
  readonly sizeBytes: number
  readonly messages: readonly Message[]
  /** Where to go on after these, and after the markers and aborted messages among them. */
  readonly nextOffset: number
}

export interface Stretch {
  readonly from: number
  readonly end: number
}

interface RecordBatch {
  readonly baseOffset: number
  readonly attributes: number
  readonly baseTimestampMs: number
  readonly maxTimestampMs: number
  readonly producerId: bigint
  readonly count: number
  readonly body: Buffer
}

export function bytesOfValue(bytes: Buffer, { valueAt, valueLength }: Message): Buffer {
  return bytes.subarray(valueAt, valueAt + Math.max(0, valueLength))
}

export function headersOf(bytes: Buffer, { valueAt, valueLength }: Message): [key: Buffer, value: Buffer | null][] {
  const cursor = new WireCursor(bytes, valueAt + Math.max(0, valueLength))
  return Array.from({ length: cursor.zigzag() }, () => {
    const key = cursor.take(cursor.zigzag())
    const length = cursor.zigzag()
    return [key, length < 0 ? null : cursor.take(length)]
  })
}

function readHeader(stored: Buffer, codecs: BatchCodecs): RecordBatch {
  const cursor = new WireCursor(stored)
  const [baseOffset, _length, _leaderEpoch] = [cursor.int64(), cursor.int32(), cursor.int32()]
  if (cursor.take(1)[0] !== 2) throw new Error('it is in the format of Kafka 0.10 or earlier')
  if (cursor.int32() >>> 0 !== codecs.crc32c(stored.subarray(cursor.at)) >>> 0) throw new Error('it fails its checksum')
  const [attributes, _lastOffsetDelta] = [cursor.int16(), cursor.int32()]
  const [baseTimestampMs, maxTimestampMs, producerId] = [
    cursor.int64(),
    cursor.int64(),
    cursor.take(8).readBigInt64BE(),
  ]
  const [_producerEpoch, _baseSequence, count] = [cursor.int16(), cursor.int32(), cursor.int32()]
  const body = stored.subarray(cursor.at)
  return { baseOffset, attributes, baseTimestampMs, maxTimestampMs, producerId, count, body }
}

/** Java's producers frame their blocks. Others send a bare one. */
function snappyBlocks(body: Buffer): Buffer[] {
  if (body.toString('latin1', 0, SNAPPY_JAVA_MARK.length) !== SNAPPY_JAVA_MARK) return [body]
  const cursor = new WireCursor(body, SNAPPY_JAVA_HEADER_BYTES)
  const blocks: Buffer[] = []
  while (cursor.at < body.length) blocks.push(cursor.take(cursor.int32()))
  return blocks
}

async function decompress({ attributes, body }: RecordBatch, codecs: BatchCodecs): Promise<Buffer> {
  const codec = attributes & CODEC_BITS
  const algorithm = codecs.compressionsAlgorithmsByBitmask[codec]
  if (algorithm === undefined) throw new Error(`its codec ${codec} is unknown`)
  if (codec === SNAPPY) return Buffer.concat(snappyBlocks(body).map((block) => algorithm.decompressSync(block)))
  if (codec !== ZSTD) return algorithm.decompressSync(body)
  const chunks = (async function* () {
    yield body
  })()
  return buffer((await loadCompression('zstd'))!.decompress(chunks, 'a batch'))
}

/** `shift` is where the batch's body will lie in the block. */
function readMessages(batch: RecordBatch, { from, end }: Stretch, shift: number, into: Message[]): void {
  const { baseOffset, baseTimestampMs, attributes, count, body } = batch
  const cursor = new WireCursor(body)
  for (let index = 0; index < count; index++) {
    const next = cursor.zigzag() + cursor.at
    cursor.skip(1)
    const createdMs = baseTimestampMs + cursor.zigzag()
    const offset = baseOffset + cursor.zigzag()
    const keyLength = cursor.zigzag()
    const keyAt = shift + cursor.skip(Math.max(0, keyLength))
    const valueLength = cursor.zigzag()
    const valueAt = shift + cursor.skip(Math.max(0, valueLength))
    cursor.skip(next - cursor.at)
    const timestampMs = attributes & HAS_BROKER_TIME ? batch.maxTimestampMs : createdMs
    if (offset >= from && offset < end) into.push({ offset, timestampMs, keyAt, keyLength, valueAt, valueLength })
  }
}

function isAbortMarker(batch: RecordBatch): boolean {
  const markers: Message[] = []
  readMessages(batch, { from: 0, end: Infinity }, 0, markers)
  return markers.some(({ keyAt }) => batch.body.readInt16BE(keyAt + 2) === ABORT_MARKER)
}

/** The batches as one buffer, if they lie in one, in order and uncompressed. Their blocks then need no copy. */
function spanOf(batches: readonly Buffer[]): Buffer | undefined {
  const [first, last] = [batches[0], batches.at(-1)]
  if (first === undefined || last === undefined) return undefined
  const isInPlace = batches.every(
    ({ buffer, byteOffset }, index) =>
      buffer === first.buffer &&
      byteOffset >= (batches[index - 1]?.byteOffset ?? 0) &&
      (batches[index]![CODEC_AT]! & CODEC_BITS) === 0,
  )
  const length = last.byteOffset + last.length - first.byteOffset
  return isInPlace ? Buffer.from(first.buffer, first.byteOffset, length) : undefined
}

/** The messages within the stretch, without markers and aborted transactions, in blocks of a convenient size. */
export async function* blocksOf(
  { batches, aborted }: Pick<FetchedPartition, 'batches' | 'aborted'>,
  stretch: Stretch,
  codecs: BatchCodecs,
  path: string,
): AsyncIterable<MessageBlock> {
  const ahead = aborted.toSorted((a, b) => b.firstOffset - a.firstOffset)
  const aborting = new Set<bigint>()
  let block = { bodies: [] as Buffer[], sizeBytes: 0, messages: [] as Message[] }
  let span = spanOf(batches)
  for (const stored of batches) {
    const nextOffset = offsetAfter(stored)
    while ((ahead.at(-1)?.firstOffset ?? Infinity) < nextOffset) aborting.add(ahead.pop()!.producerId)
    try {
      const batch = readHeader(stored, codecs)
      if (batch.attributes & IS_CONTROL) {
        if (isAbortMarker(batch)) aborting.delete(batch.producerId)
      } else if (batch.count > 0 && !(batch.attributes & IS_TRANSACTIONAL && aborting.has(batch.producerId))) {
        const body = batch.attributes & CODEC_BITS ? await decompress(batch, codecs) : batch.body
        const shift = span ? body.byteOffset - span.byteOffset : block.sizeBytes
        readMessages({ ...batch, body }, stretch, shift, block.messages)
        block.bodies.push(body)
        block.sizeBytes += body.length
      }
    } catch (cause) {
      const problem = `the batch that ends at offset ${nextOffset - 1} cannot be read: ${(cause as Error).message}`
      throw new MalformedFileError({ path, problem, remedy: "Check the broker's log files", cause })
    }
    if (block.sizeBytes < BLOCK_BYTES && stored !== batches.at(-1)) continue
    const end = span && stored.byteOffset + stored.length - span.byteOffset
    yield {
      bytes: span?.subarray(0, end) ?? Buffer.concat(block.bodies),
      sizeBytes: block.sizeBytes,
      messages: block.messages,
      nextOffset: Math.max(stretch.from, Math.min(nextOffset, stretch.end)),
    }
    block = { bodies: [], sizeBytes: 0, messages: [] }
    span = span?.subarray(end)
  }
}
