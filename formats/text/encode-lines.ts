import { excerpt, SchemaError } from '../../src/base/errors.js'
import { misfit } from '../../src/records/append-value.js'
import { type Batch, ColumnBatch, recordsOf } from '../../src/records/batch.js'
import { asBuffer, type ByteBuffer } from '../../src/records/byte-buffer.js'
import { type Column, hasZero } from '../../src/records/column.js'
import { valueToText } from '../../src/records/scalars.js'
import { CR, LF } from '../characters/ascii.js'
import { onlyColumn, onlyValue } from '../printing/only-column.js'
import { Output } from '../printing/output.js'
import { stageText } from '../text-kernel/kernel.js'

/** False, with nothing written, if some value needs a closer look. */
function encodeColumn({ type, values, offsets, valid, length }: Column, out: ByteBuffer, lineBreak: string): boolean {
  if (type.kind !== 'string' || hasZero(valid)) return false
  const text = asBuffer(values as Uint8Array).subarray(offsets[0], offsets[length])
  if (text.includes(LF) || text.includes(CR)) return false
  const sizeBytes = text.length + length * lineBreak.length
  const space = stageText(text, sizeBytes + length * 4)
  const [starts, lines] = [space.put(offsets.subarray(0, length + 1)), space.take(sizeBytes)]
  space.calls.joinLines(starts, length, lines, Buffer.from(lineBreak).readIntLE(0, lineBreak.length), lineBreak.length)
  out.writeBytes(space.bytesAt(lines, sizeBytes))
  return true
}

function lineOf(record: unknown): string {
  const line = valueToText(onlyValue('text', record))
  if (!line.isWellFormed()) throw misfit('line', { kind: 'string' }, line)
  if (!/[\r\n]/.test(line)) return line
  throw new SchemaError({
    problem: `${excerpt(line)} holds a line break, so it would read back as several records`,
    remedy: 'Remove the line break, or write another format such as csv or jsonl',
  })
}

export function encodeLines(batch: Batch<unknown>, buffer: ByteBuffer, lineBreak: string): void {
  if (batch.length === 0) return
  if (batch instanceof ColumnBatch && encodeColumn(onlyColumn('text', batch), buffer, lineBreak)) return
  const out = new Output(buffer)
  for (const record of recordsOf(batch)) {
    out.writeText(lineOf(record))
    out.writeAscii(lineBreak)
  }
  out.finish()
}
