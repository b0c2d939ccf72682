import type { RecordOrigin } from '../../src/contracts/format.js'
import type { JoinedBatch } from '../../src/io/joined-read.js'
import type { ColumnBatch } from '../../src/records/batch.js'
import { asBuffer, ByteBuffer, viewOf } from '../../src/records/byte-buffer.js'
import { countLineBreaks, isLineBreak, LF, SLACK_BYTES } from '../characters/ascii.js'
import { detectCharset, UTF8 } from '../characters/charset.js'
import type { Scan } from './read-records.js'
import type { Block } from './window.js'

/** The lines of many files in one block. */
export interface JoinedText {
  readonly block: Block
  /** The end of each file, without its byte-order mark and header. */
  readonly texts: readonly Uint8Array[]
  /** Where each file's lines end. */
  readonly ends: readonly number[]
}

/** The files without their byte-order marks. Undefined unless all are UTF-8. */
export function utf8Texts(files: readonly Uint8Array[], statedCharset: string | undefined): Uint8Array[] | undefined {
  const texts: Uint8Array[] = []
  for (const file of files) {
    const { charset, markBytes } = detectCharset(file, statedCharset)
    if (charset !== UTF8) return undefined
    texts.push(markBytes === 0 ? file : file.subarray(markBytes))
  }
  return texts
}

const scratch = new ByteBuffer()

/** Good until the next call. */
export function joinTexts(texts: readonly Uint8Array[]): JoinedText {
  scratch.reserve(texts.reduce((sum, text) => sum + text.length + 1, SLACK_BYTES))
  const { bytes } = scratch
  let length = 0
  const ends = texts.map((text) => {
    bytes.set(text, length)
    length += text.length
    if (text.length > 0 && !isLineBreak(text[text.length - 1])) bytes[length++] = LF
    return length
  })
  bytes[length] = 0
  return { block: { bytes, view: viewOf(bytes), length, isLast: true }, texts, ends }
}

/**
 * Shares a scan's rows out among the files. Undefined unless it took them all without a fault, and a record starts where
 * each file does: an open quote could otherwise have swallowed the start of the next.
 */
export function rowsOfFiles(
  files: readonly Uint8Array[],
  { block, texts, ends }: JoinedText,
  scan: Scan<never>,
  startOf: (row: number) => number,
): JoinedBatch | undefined {
  const batch = scan.batch as ColumnBatch
  if (scan.rejected.length > 0 || scan.fatal !== undefined || scan.consumedBytes < block.length) return undefined
  const rowEnds: number[] = []
  let row = 0
  for (const end of ends) {
    for (let high = batch.length; row < high; ) {
      const middle = (row + high) >> 1
      if (startOf(middle) < end) row = middle + 1
      else high = middle
    }
    if (end !== (row < batch.length ? startOf(row) : block.length)) return undefined
    rowEnds.push(row)
  }
  const originOf = (wanted: number): RecordOrigin => {
    const index = rowEnds.findIndex((end) => wanted < end)
    const { start, end } = scan.extentOf(wanted)
    const file = asBuffer(files[index]!)
    const offsetBytes = file.length - texts[index]!.length + start - (ends[index - 1] ?? 0)
    const raw = Buffer.from(block.bytes.subarray(start, end))
    return { offsetBytes, line: 1 + countLineBreaks(file, 0, offsetBytes), raw }
  }
  return { batch, rowEnds, originOf }
}
