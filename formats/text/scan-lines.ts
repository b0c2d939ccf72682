import { isUtf8 } from 'node:buffer'
import { ColumnBatch } from '../../src/records/batch.js'
import { makeColumn } from '../../src/records/column.js'
import { ColumnBuilder } from '../../src/records/column-builder.js'
import type { DataType, Schema } from '../../src/records/schema.js'
import { MAX_REJECTED } from '../cells/misfits.js'
import { afterLineBreak, CR, LF } from '../characters/ascii.js'
import { NOT_UTF8 } from '../characters/charset.js'
import { type Extent, type Rejection, type Scan, type ScanProgress, utf8Check } from '../text-input/read-records.js'
import type { Block } from '../text-input/window.js'
import { stageText } from '../text-kernel/kernel.js'

const STRING: DataType = { kind: 'string' }
const LINE_SCHEMA: Schema = { fields: [{ name: 'line', type: STRING, nullable: true }] }

function forEachLine(block: Block, stop: number, take: (start: number, end: number) => void): ScanProgress {
  const bytes = block.bytes.subarray(0, block.length)
  const isSound = utf8Check(block)
  const rejected: Rejection[] = []
  const find = (byte: number, from: number): number => {
    const found = bytes.indexOf(byte, from)
    return found < 0 ? bytes.length : found
  }
  let [start, lines, nextFeed, nextReturn] = [0, 0, -1, -1]
  for (; start < stop && rejected.length < MAX_REJECTED; lines++) {
    if (nextFeed < start) nextFeed = find(LF, start)
    if (nextReturn < start) nextReturn = find(CR, start)
    const end = Math.min(nextFeed, nextReturn)
    if (isSound(start, end)) take(start, end)
    else rejected.push({ start, end, fault: NOT_UTF8 })
    start = afterLineBreak(bytes, end)
  }
  return { rejected, consumedBytes: start, lines }
}

/** Finds the lines again, since few batches have a record that is refused. */
function extentsOf(block: Block, stop: number): (row: number) => Extent {
  const extents: Extent[] = []
  return (row) => {
    if (extents.length === 0) forEachLine(block, stop, (start, end) => extents.push({ start, end }))
    return extents[row]!
  }
}

export function scanLines(block: Block, stop: number): Scan<string> {
  const batch: string[] = []
  return {
    ...forEachLine(block, stop, (start, end) => batch.push(block.bytes.toString('utf8', start, end))),
    batch,
    extentOf: extentsOf(block, stop),
  }
}

export function scanLineColumn(block: Block, stop: number): Scan<never> {
  const text = block.bytes.subarray(0, block.length)
  if (!isUtf8(text)) {
    const builder = new ColumnBuilder(STRING)
    const scan = forEachLine(block, stop, (start, end) => builder.appendBytes(text, start, end))
    return {
      ...scan,
      batch: new ColumnBatch(LINE_SCHEMA, [builder.view()], builder.length),
      extentOf: extentsOf(block, stop),
    }
  }
  const space = stageText(text, text.length * 5)
  const [content, ends] = [space.take(text.length), space.take(text.length * 4)]
  const lines = space.calls.splitLines(stop, content, ends)
  const offsets = new Int32Array(lines + 1)
  offsets.set(space.wordsAt(ends, lines), 1)
  const column = makeColumn(STRING, lines, { values: space.copyOf(content, offsets[lines]!), offsets })
  const batch = new ColumnBatch(LINE_SCHEMA, [column], lines)
  return { batch, rejected: [], consumedBytes: space.calls.reached(), lines, extentOf: extentsOf(block, stop) }
}
