import type { TopicPartition } from './topics.js'
import { WireCursor } from './wire-cursor.js'

export const OFFSET_OUT_OF_RANGE = 1

const BATCH_PREFIX_BYTES = 12
const MAGIC_AT = 16
const LAST_DELTA_AT = 23

export interface AbortedTransaction {
  readonly producerId: bigint
  readonly firstOffset: number
}

export interface FetchedPartition extends TopicPartition {
  readonly errorCode: number
  readonly highWatermark: number
  readonly lastStableOffset: number
  readonly aborted: readonly AbortedTransaction[]
  /** Whole record batches, as the broker stores them. */
  readonly batches: readonly Buffer[]
}

function compactBytes(cursor: WireCursor): Buffer {
  return cursor.take(Math.max(0, cursor.unsigned() - 1))
}

function compactArray<T>(cursor: WireCursor, readItem: () => T): T[] {
  return Array.from({ length: Math.max(0, cursor.unsigned() - 1) }, () => {
    const item = readItem()
    for (let tags = cursor.unsigned(); tags > 0; tags--) {
      cursor.unsigned()
      cursor.skip(cursor.unsigned())
    }
    return item
  })
}

/** The broker cuts the last batch off at the size limit. */
function wholeBatches(records: Buffer): Buffer[] {
  const batches: Buffer[] = []
  for (let at = 0; at + BATCH_PREFIX_BYTES <= records.length; ) {
    const end = at + BATCH_PREFIX_BYTES + records.readUInt32BE(at + 8)
    if (end <= records.length) batches.push(records.subarray(at, end))
    at = end
  }
  return batches
}

function readPartition(cursor: WireCursor, topic: string): FetchedPartition {
  const [partition, errorCode] = [cursor.int32(), cursor.int16()]
  const [highWatermark, lastStableOffset, _logStartOffset] = [cursor.int64(), cursor.int64(), cursor.int64()]
  const aborted = compactArray(cursor, () => ({
    producerId: cursor.take(8).readBigInt64BE(),
    firstOffset: cursor.int64(),
  }))
  // The preferred replica.
  cursor.int32()
  return {
    topic,
    partition,
    errorCode,
    highWatermark,
    lastStableOffset,
    aborted,
    batches: wholeBatches(compactBytes(cursor)),
  }
}

/** Version 12 of the answer to a fetch. */
export function parseFetchResponse(bytes: Buffer): FetchedPartition[] {
  const cursor = new WireCursor(bytes)
  const [_throttleMs, errorCode, _sessionId] = [cursor.int32(), cursor.int16(), cursor.int32()]
  if (errorCode !== 0) throw new Error(`the broker refused a fetch with error ${errorCode}`)
  return compactArray(cursor, () => {
    const topic = compactBytes(cursor).toString()
    return compactArray(cursor, () => readPartition(cursor, topic))
  }).flat()
}

/** The offset after a batch, which counts messages that compaction has since removed. */
export function offsetAfter(batch: Buffer): number {
  const cursor = new WireCursor(batch)
  const isCurrentFormat = batch[MAGIC_AT] === 2 && batch.length >= LAST_DELTA_AT + 4
  return cursor.int64() + (isCurrentFormat ? batch.readInt32BE(LAST_DELTA_AT) : 0) + 1
}
